"""A file that stacks imputed data sets, as R's mice, SAS, Stata and SPSS write them."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import fastpseudo as fp

from .._input.checks import warn
from .._input.stacked import Purpose
from .._messages import Message, listed
from .files import Table
from .input import check_stacking, open_table

_NUMBER = re.compile(r"([0-9]{1,9})(?:[.,]0*)?")


def open_imputations(
    arguments: Namespace, columns: list[str], purpose: Purpose
) -> tuple[Table, np.ndarray | None, dict[str, Any]]:
    """The table, the number of each row's data set if they are to be pooled, and the result of `check_stacking`."""
    handled = [] if arguments.imputation is None else [arguments.imputation]
    table, numbers = open_table(arguments, [*columns, *handled]), None
    if handled:
        table, numbers = _read_imputations(table, arguments.imputation)
    return table, numbers, check_stacking(table, purpose, handled)


def _read_imputations(table: Table, name: str) -> tuple[Table, np.ndarray]:
    """The rows of the imputed data sets, and the number of each row's.

    The unimputed copy, number 0, goes before any other column is read, so nothing in it is an error or a level.
    """
    numbers = _number_imputations(table, name)
    distinct, sizes = np.unique(numbers[numbers > 0], return_counts=True)
    unimputed = np.count_nonzero(numbers == 0)
    if len(distinct) < 2:
        raise ValueError(
            f"The column {name!r} numbers {'only one' if len(distinct) else 'no'} imputed data set"
            f"{', beside the unimputed copy 0' if unimputed else ''}, and pooling needs at least two."
        )
    if sizes.max() == 1:
        raise ValueError(f"The column {name!r} differs in every row. Give --imputation the number of the data set.")
    if unimputed > sizes.max():
        raise ValueError(
            f"The unimputed copy has {unimputed:,} rows and no imputed data set has over {sizes.max():,}, so they may "
            "hold only the rows that were incomplete. Stack whole data sets, as Stata's mi convert flong does, or "
            f"delete the rows where {name!r} is 0 if they are whole already."
        )
    if sizes.min() < sizes.max():
        warn(
            f"The imputed data sets differ in size: number {distinct[sizes.argmin()]} has {sizes.min():,} rows, and "
            f"number {distinct[sizes.argmax()]} has {sizes.max():,}. Check that the file is whole."
        )
    if unimputed:
        print(f"Left out the unimputed copy: the {unimputed:,} rows where {name!r} is 0.", file=sys.stderr)
        table = table.take(np.flatnonzero(numbers))
    return table, numbers[numbers > 0]


def pool_fits(fit_rows: Callable[[np.ndarray], Any], numbers: np.ndarray, arms: pd.Categorical | None = None) -> Any:
    """Comparisons, which have `arms`, or regressions."""
    data_sets = {number: np.flatnonzero(numbers == number) for number in np.unique(numbers).tolist()}
    for number, rows in data_sets.items():
        if arms is not None and (absent := [arm for arm, size in arms[rows].value_counts().items() if size == 0]):
            raise ValueError(f"Imputed data set {number} has nobody in arm {listed(absent)}. Each needs every arm.")
    fits = []
    for number, rows in data_sets.items():
        try:
            fits.append(fit_rows(rows))
        except ValueError as error:
            cause = error.args[0] if len(error.args) == 1 and isinstance(error.args[0], str) else str(error)
            raise ValueError(Message(f"In imputed data set {number}: ", cause)) from error
    return fp.pool(fits)


def _number_imputations(table: Table, name: str) -> np.ndarray:
    """From the codes themselves, whatever labels they carry."""
    column = table.column(name)
    numbers = []
    for position, text in enumerate(column.texts):
        if not (found := _NUMBER.fullmatch(text)):
            raise ValueError(
                f"The column {name!r} holds {column.cite(position)}, which is not the number of an imputed data set. "
                "Number them 1, 2, 3 and so on, with 0 for any unimputed copy."
            )
        numbers.append(int(found[1]))
    if (missing := column.distinct.codes < 0).any():
        raise ValueError(
            f"The column {name!r} is empty in row {table.rows[missing.argmax()]}. Every row needs the number of its "
            "imputed data set, or 0 for the unimputed copy."
        )
    return column.by_row(numbers, -1)

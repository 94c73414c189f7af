"""What the commands read from the file."""

from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.checks import warn
from .._input.choices import EstimandName
from .._input.columns import FromColumn
from .._input.missing import complete_rows, listed_gaps
from .._input.stacked import Purpose, numbers_imputations, warn_of_stacking
from .arguments import UsageError
from .files import Column, ReadOptions, Table, na_option, read_covariate, read_events, read_file, read_numbers

if TYPE_CHECKING:  # formulaic is slow to import, and the pseudo command does without it
    from .._input.formula import Formula


class Outcome(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    cause: int | None
    estimands: list[EstimandName]


def open_table(arguments: Namespace, other_columns: Sequence[str] | None = None) -> Table:
    """With `other_columns`, only those and the outcome's need be read."""
    if arguments.cause is not None and arguments.event_value:
        raise UsageError("Give --event-value for one kind of event, or --cause for competing events, not both.")
    options = ReadOptions(
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        quotes=arguments.quotes,
        sheet=arguments.sheet,
        skip_rows=arguments.skip_rows,
        missing_values=arguments.na,
        similar_labels=arguments.similar_labels,
        only_wanted=other_columns is not None,
    )
    wanted = [arguments.time, arguments.event, *arguments.strata, *(other_columns or ())]
    wanted += [] if arguments.sample_weight is None else [arguments.sample_weight]
    return read_file(arguments.file, wanted, options)


def read_outcome(table: Table, arguments: Namespace) -> Outcome:
    if table.position(arguments.time) == table.position(arguments.event):
        raise UsageError("--time and --event name the same column.")
    time = read_not_negative(table, arguments.time, "a follow-up time")
    event_column = table.column(arguments.event)
    event, cause = read_events(event_column, arguments.event_value, arguments.censored_value, arguments.cause)
    estimands: list[Any] = list(dict.fromkeys(arguments.estimand or ["survival" if cause is None else "cif"]))
    if cause is None and {"cif", "rmtl"}.intersection(estimands):
        cause = 1  # the only kind of event
    return Outcome(time, event, cause, estimands)


def read_not_negative(table: Table, name: str, noun: str) -> np.ndarray:
    column = table.column(name)
    numbers = read_numbers(column)
    if (negative := numbers < 0).any():
        position = column.distinct.codes[negative.argmax()]
        raise ValueError(
            f"The column {name!r} holds {column.cite(position)}, but {noun} cannot be "
            f"negative. Correct it, or give {na_option(column.texts[position])} if it means missing."
        )
    return numbers


def read_sample_weight(table: Table, arguments: Namespace, roles: dict[str, Any]) -> np.ndarray | None:
    """If there are any, they join the columns in `roles`."""
    if arguments.sample_weight is None:
        return None
    roles[arguments.sample_weight] = read_not_negative(table, arguments.sample_weight, "a sampling weight")
    return roles[arguments.sample_weight]


def read_covariates(table: Table, names: list[str], formulas: list["Formula"], factors: list[str]) -> dict[str, Any]:
    """Columns take the formulas' spelling, so that nothing from the file ever enters a formula."""
    positions = {name: table.position(name) for name in names}
    if unused := [name for name in factors if table.position(name) not in positions.values()]:
        raise UsageError(f"--factor {unused[0]!r} is in no formula. Add it to --covariates.")
    declared = {table.position(name) for name in chain(factors, *(formula.factors for formula in formulas))}
    return {name: read_covariate(table.column(name), positions[name] in declared) for name in names}


def from_column(table: Table, name: str, values: np.ndarray, covariates: Iterable[str]) -> FromColumn:
    """Under the formulas' spelling if they use the column too, so that the fit sees that it is the same."""
    position = table.position(name)
    return FromColumn(next((other for other in covariates if table.position(other) == position), name), values)


def check_stacking(table: Table, purpose: Purpose, handled: Sequence[str] = ()) -> dict[str, Any]:
    """Warn of stacked imputations, unless their column is `handled`. A fit that gets the result warns alike."""
    skipped = set(map(table.position, handled))
    numberings = {}
    for position, cells in table.cells.items():
        if numbers_imputations(name := table.names[position]) and position not in skipped:
            codes = Column(table, name, cells).distinct.codes
            numberings[name] = np.where(codes < 0, np.nan, codes)
    warn_of_stacking([pd.DataFrame(numberings)], purpose)
    return numberings


def check_missing(
    table: Table, columns: Mapping[str, Any], missing: str, needed: np.ndarray | bool = True
) -> np.ndarray:
    """Which rows have every value, or are not `needed`. The others stop the run, or are counted in a warning."""
    gaps = {f"column {name!r}": np.asarray(pd.isna(values)) & needed for name, values in columns.items()}
    complete = complete_rows(gaps, missing, table.rows)
    if left_out := np.count_nonzero(~complete):
        listing = listed_gaps(gaps, table.rows)
        warn(f"{left_out:,} of {len(complete):,} rows are left out for missing values: {listing}.")
    return complete

"""What both commands read from the file."""

import warnings
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._files import ReadOptions, Table, read_events, read_numbers, read_table
from .arguments import UsageError


class Outcome(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    cause: int | None
    estimands: list[str]


def open_table(arguments: Namespace, other_columns: Sequence[str] = ()) -> Table:
    if arguments.cause is not None and arguments.event_value:
        raise UsageError("give --event-value for one kind of event, or --cause for competing events, not both")
    options = ReadOptions(
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        sheet=arguments.sheet,
        missing_values=arguments.na,
        similar_labels=arguments.similar_labels,
    )
    return read_table(arguments.file, [arguments.time, arguments.event, *arguments.strata, *other_columns], options)


def read_outcome(table: Table, arguments: Namespace) -> Outcome:
    time_column, event_column = table.column(arguments.time), table.column(arguments.event)
    if time_column.cells.name == event_column.cells.name:
        raise UsageError("--time and --event name the same column")
    time = read_numbers(time_column)
    if (negative := time < 0).any():
        raise ValueError(
            f"column {arguments.time!r} holds {time_column.cite(time_column.codes[negative.argmax()])}, "
            "but a follow-up time cannot be negative; correct it, or name it with --na if it means missing"
        )
    event, cause = read_events(event_column, arguments.event_value, arguments.censored_value, arguments.cause)
    estimands = list(dict.fromkeys(arguments.estimand or ["survival" if cause is None else "cif"]))
    if cause is None and {"cif", "rmtl"}.intersection(estimands):
        cause = 1  # the only kind of event
    return Outcome(time, event, cause, estimands)


def complete_rows(table: Table, columns: Mapping[str, Any], missing: str) -> np.ndarray:
    """Which rows have every value. The others stop the run, or are counted in a warning."""
    gaps = {name: gap for name, values in columns.items() if (gap := np.asarray(pd.isna(values))).any()}
    if not gaps:
        return np.ones(len(table.cells), bool)
    complete = ~np.any(list(gaps.values()), axis=0)
    counts = ", ".join(
        f"{gap.sum():,} in column {name!r} (first in row {table.cells.index[gap.argmax()]})"
        for name, gap in gaps.items()
    )
    if not complete.any():
        raise ValueError(f"every row has a missing value: {counts}")
    if missing == "raise":
        raise ValueError(f"values are missing: {counts}; fill them in, or give --missing drop")
    share = f"{np.count_nonzero(~complete):,} of {len(complete):,} rows"
    warnings.warn(f"{share} are left out for missing values: {counts}", stacklevel=2)
    return complete

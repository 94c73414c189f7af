"""A column as event codes. Nothing counts as censored merely because it is not the event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._input.messages import listed
from .labels import find_label, read_labels
from .table import Column

FLAGS = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1}


def read_events(
    column: Column, event_values: Sequence[str], censored_values: Sequence[str], cause: str | None
) -> tuple[np.ndarray, int | None]:
    """Each row's code (0 for censored, NaN for missing), and the code of ``cause`` if one is named."""
    if not (event_values or censored_values or cause) and column.value_labels:
        return read_events(replace(column, value_labels={}), (), (), None)
    labels = read_labels(column)
    censored = [find_label("--censored-value", typed, column, labels) for typed in censored_values]
    events = [find_label("--event-value", typed, column, labels) for typed in event_values]
    if cause is not None:
        cause = find_label("--cause", cause, column, labels)
    if both := [level for level in censored if level in events or level == cause]:
        raise ValueError(f"{listed(both)} cannot mean both an event and censoring")

    if cause is not None:
        codes = _cause_codes(column, labels, censored)
    elif events or censored:
        codes = _named_codes(column, list(labels.categories), events, censored)
    else:
        codes = _flag_codes(column, list(labels.categories))
    per_level = np.array([codes[level] for level in labels.categories] + [np.nan])
    return per_level[labels.codes], None if cause is None else codes[cause]


def _flag_codes(column: Column, levels: list[str]) -> dict[str, int]:
    if strays := [level for level in levels if level.casefold() not in FLAGS]:
        row = column.cells.index[np.argmax(read_labels(column) == strays[0])]
        raise ValueError(
            f"column {column.name!r} must be 1 for an event and 0 for censored, but it holds "
            f"{listed(levels)} ({strays[0]!r} first in row {row}); name the event with --event-value, "
            "or with --cause if there are competing events"
        )
    return {level: FLAGS[level.casefold()] for level in levels}


def _named_codes(column: Column, levels: list[str], events: list[str], censored: list[str]) -> dict[str, int]:
    """Naming one side is enough if that leaves a single value for the other."""
    rest = [level for level in levels if level not in events + censored]
    if len(rest) > (0 if events and censored else 1):
        raise ValueError(
            f"column {column.name!r} also holds {listed(rest)}; name each with --event-value, "
            "--censored-value or --na (each can be repeated)"
        )
    return {level: int(level in events if events else level not in censored) for level in levels}


def _cause_codes(column: Column, labels: pd.Categorical, censored: list[str]) -> dict[str, int]:
    levels = list(labels.categories)
    if not censored and all(level.isdecimal() for level in levels):
        return {level: int(level) for level in levels}
    if not censored:
        raise ValueError(
            f"column {column.name!r} holds {listed(levels)}; say which means censored with --censored-value"
        )
    if all(level in censored or (level.isdecimal() and int(level)) for level in levels):
        return {level: 0 if level in censored else int(level) for level in levels}
    causes = [level for level in levels if level not in censored]
    return dict.fromkeys(censored, 0) | {level: code for code, level in enumerate(causes, start=1)}

"""Wording that the library and the command line share."""

from collections.abc import Iterable
from difflib import get_close_matches


def unknown_column(name: object, columns: Iterable[object]) -> str:
    """Say that there is no such column, and suggest the nearest or list what there is."""
    columns = list(columns)
    by_spelling = {str(column).strip().casefold(): column for column in columns}
    nearest = get_close_matches(str(name).strip().casefold(), by_spelling, n=1)
    if nearest:
        return f"there is no column {name!r}; did you mean {by_spelling[nearest[0]]!r}?"
    return f"there is no column {name!r}; the columns are {listed(columns, limit=20)}"


def listed(values: Iterable[object], limit: int = 6) -> str:
    """The first few values, as Python would write them."""
    values = list(values)
    shown = ", ".join(map(repr, values[:limit]))
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"

"""The cells of a file as they were saved, and how a name finds its column."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._input.messages import listed, unknown_column

# "None" and "Unknown" are left out: in a registry they are often real levels.
MISSING = {"", ".", "na", "n/a", "nan", "null", "<na>", "#n/a", "#null!", "#div/0!", "#value!", "#ref!"}
MISSING |= {"#name?", "#num!"} | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # Stata's and SAS's
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # ASCII as East Asian keyboards type it
HEADER_SEARCH_ROWS = 100


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about a file. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing_values: Sequence[str] = ()
    similar_labels: str | None = None  # "merge" or "keep"


@dataclass(frozen=True)
class Table:
    """Columns are numbered, as names can repeat. The index is the row number that the user's editor shows."""

    names: list[str]
    cells: pd.DataFrame
    options: ReadOptions
    delimiter: str | None = None
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)

    def column(self, name: str) -> "Column":
        """The column of this name, whatever its letter case and stray spaces."""
        alike = [j for j, header in enumerate(self.names) if fold(header) == fold(name)]
        found = [j for j in alike if self.names[j] == name] or alike
        if not found:
            raise ValueError(unknown_column(name, self.names))
        if len(found) > 1:
            places = " and ".join(str(j + 1) for j in found)
            raise ValueError(f"columns {places} are all named {name!r}; rename all but one in the file")
        return Column(self, name, self.cells[found[0]], self.value_labels.get(self.names[found[0]], {}))


@dataclass(frozen=True)
class Column:
    """One column, under the name that the user gave. Readers work on its distinct values."""

    table: Table
    name: str
    cells: pd.Series
    value_labels: dict[Any, str]

    @cached_property
    def _factorized(self) -> tuple[np.ndarray, list[Any]]:
        codes, distinct = pd.factorize(self.cells)
        if str(distinct.dtype).lower() == "float32":
            # Stata saves 0.1 as 0.100000001..., which would fall after a time of 0.1.
            distinct = np.asarray(distinct, np.float32).astype(str).astype(np.float64)
        values = [tidy(value) if isinstance(value, str) else value for value in distinct.tolist()]
        declared = {fold(value) for value in self.table.options.missing_values}
        if declared or not pd.api.types.is_numeric_dtype(distinct):
            missing = MISSING | declared
            is_missing = np.array([as_text(value).casefold() in missing for value in values] + [True])
            if self.value_labels:
                is_missing[:-1] |= [fold(self.value_labels.get(value, "")) in declared for value in values]
            codes = np.where(is_missing, -1, np.cumsum(~is_missing) - 1)[codes]
            values = [value for value, gone in zip(values, is_missing) if not gone]
        return codes, values

    @property
    def codes(self) -> np.ndarray:
        """Each row's position in ``values``, or -1 where it is missing."""
        return self._factorized[0]

    @property
    def values(self) -> list[Any]:
        """The values that are not missing, in order of first appearance, with text tidied."""
        return self._factorized[1]

    def spread(self, per_value: Iterable[Any], missing: Any) -> np.ndarray:
        """From one result for each of ``values`` to one for each row."""
        return np.array([*per_value, missing])[self.codes]

    def cite(self, position: int) -> str:
        """One of ``values`` and where it first occurs, for a message."""
        return f"{as_text(self.values[position])!r} (row {self.cells.index[np.argmax(self.codes == position)]})"

    def listing(self) -> str:
        return listed(dict.fromkeys(map(as_text, self.values)))


def tidy(text: str) -> str:
    """Text without the differences that cannot be seen."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE).translate(FULL_WIDTH))
    return " ".join(text.split())


def fold(text: str) -> str:
    return tidy(text).casefold()


def as_text(value: Any) -> str:
    """A value as it would be typed: 3 for 3.0."""
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)


def find_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """Which of the first rows is the header, and how sure that is, as a score to compare.

    It is the first with the most of the wanted names, and among those the most cells that are not blank.
    """
    names = set(map(fold, wanted))
    scores = []
    for row in rows[:HEADER_SEARCH_ROWS]:
        cells = [text for cell in row if (text := fold(as_text(cell)))]
        scores.append((len(names.intersection(cells)), len(cells)))
    best = max(scores, default=(0, 0))
    if best[0] == 0:  # every name is misspelt: pass over a title, but not over a header with a blank cell
        return next((i for i, score in enumerate(scores) if 2 * score[1] > best[1]), 0), best
    return scores.index(best), best

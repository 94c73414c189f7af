"""A column as numbers, under one decimal mark."""

import re
import warnings
from decimal import Decimal
from typing import Any

import numpy as np

from .table import Column, Table, tidy

EVIDENCE_ROWS = 2000
OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{OTHER_MARK[mark]} '’][0-9]{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


GRAMMAR = {mark: _grammar(mark) for mark in OTHER_MARK}
TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", f"{other} '’") for mark, other in OTHER_MARK.items()}
DATE = re.compile(r"\d{1,4}([-/. ])(\d{1,2}|[a-z]{3,9})\1\d{2,4}\b|\d{1,2}[a-z]{3}\d{4}|\d+:\d\d", re.IGNORECASE)


def is_number(value: Any) -> bool:
    """Whether a value is a number under either decimal mark."""
    if isinstance(value, str):
        return any(grammar.fullmatch(value) for grammar in GRAMMAR.values())
    return isinstance(value, int | float | Decimal)


def is_date(value: Any) -> bool:
    return bool(DATE.match(value)) if isinstance(value, str) else hasattr(value, "isoformat")


def read_numbers(column: Column, remedy: str = "") -> np.ndarray:
    """One float for each row, NaN where it is missing. ``remedy`` adds to the advice about a stray word."""
    readings = {}
    for mark in column.table.options.decimal or ".,":
        readings[mark] = np.array([_parse(value, mark) for value in column.values], np.float64)
    unreadable = np.flatnonzero(~np.isfinite(list(readings.values())).any(axis=0))
    if len(unreadable):
        raise ValueError(_not_a_number(column, unreadable[0], remedy))
    _refuse_labelled_codes(column, remedy)

    mark = _decimal_mark(column, readings)
    if not column.table.options.decimal:
        _warn_of_thousands(column, mark, readings[mark])
    return column.spread(readings[mark], np.nan)


def _parse(value: Any, mark: str) -> float:
    if isinstance(value, str):
        return float(value.translate(TO_PYTHON[mark])) if GRAMMAR[mark].fullmatch(value) else np.nan
    return float(value) if is_number(value) else np.nan


def _not_a_number(column: Column, position: int, remedy: str) -> str:
    value, found = column.values[position], f"column {column.name!r} holds {column.cite(position)}"
    if is_date(value):
        return f"{found}, a date or a time of day; it must be a number, such as the days since diagnosis"
    if isinstance(value, str) and is_number(value) and (mark := column.table.options.decimal):
        return f"{found}, which is not a number under --decimal {mark!r}"
    return f"{found}, which is not a number; correct it, or give --na {str(value)!r} if it means missing{remedy}"


def _refuse_labelled_codes(column: Column, remedy: str) -> None:
    """In Stata, a label on one value of a measurement usually marks a code such as 999, "unknown"."""
    for position, value in enumerate(column.values if column.value_labels else ()):
        if label := column.value_labels.get(value):
            raise ValueError(
                f"column {column.name!r} holds {column.cite(position)}, a code labelled {label!r}; "
                f"remove the label if it is a real number, or give --na {label!r} if it means missing{remedy}"
            )


def _decimal_mark(column: Column, readings: dict[str, np.ndarray]) -> str:
    possible = [mark for mark, numbers in readings.items() if np.isfinite(numbers).all()]
    if not possible:
        first, second = sorted(int(np.argmax(np.isnan(numbers))) for numbers in readings.values())
        raise ValueError(
            f"column {column.name!r} mixes decimal points and commas, as in {column.cite(first)} and "
            f"{column.cite(second)}; use one of them throughout"
        )
    if len(possible) == 1 or np.array_equal(readings["."], readings[","]):
        return possible[0]

    position = int(np.argmax(readings["."] != readings[","]))
    marks = _marks_in(column.table)
    if len(marks) == 1:
        return marks.pop()
    if not marks and column.table.delimiter == "," and not any("," in value for value in column.values):
        return "."
    raise ValueError(
        f"in column {column.name!r}, {column.cite(position)} could be {readings['.'][position]:g} or "
        f"{readings[','][position]:g}; give --decimal . or --decimal , to say which mark is the decimal one"
    )


def _marks_in(table: Table) -> set[str]:
    """The decimal marks that the file's unambiguous numbers use."""
    marks = set()
    for j in table.cells:
        texts = [tidy(cell) for cell in table.cells[j].iloc[:EVIDENCE_ROWS].unique() if isinstance(cell, str)]
        numbers = list(filter(is_number, texts))
        fitting = [mark for mark, grammar in GRAMMAR.items() if all(map(grammar.fullmatch, numbers))]
        if len(fitting) == 1 and 2 * len(numbers) > len(texts):
            marks.add(fitting[0])
    return marks


def _warn_of_thousands(column: Column, mark: str, numbers: np.ndarray) -> None:
    for position, value in enumerate(column.values):
        if isinstance(value, str) and OTHER_MARK[mark] in value and mark not in value:
            warnings.warn(
                f"in column {column.name!r}, {column.cite(position)} was read as {numbers[position]:.15g}; "
                f"--decimal {mark} confirms that",
                stacklevel=3,
            )
            return

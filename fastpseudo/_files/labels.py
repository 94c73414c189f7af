"""A column as labels, and the choice between labels and numbers for a covariate."""

import re
from collections import Counter, defaultdict
from decimal import Decimal

import numpy as np
import pandas as pd

from .._input.messages import listed
from .numbers import is_date, is_number, read_numbers
from .table import Column, as_text, fold, tidy

PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?")
MEASUREMENT = re.compile(r"(\D*?)-?[0-9][0-9.,]*(\D*)")
MOST_LEVELS_WITH_DIGITS = 12


def read_labels(column: Column) -> pd.Categorical:
    """Text labels in the file's own order if it has one, and otherwise sorted, numbers by value."""
    labels = _unify_spellings(column, [_label(column, value) for value in column.values])
    if isinstance(column.cells.dtype, pd.CategoricalDtype):
        stored = [_identity(as_text(level)) for level in column.cells.cat.categories]
        keys: list = [stored.index(_identity(label)) for label in labels]
    elif column.value_labels:
        keys = column.values
    elif all(map(PLAIN_NUMBER.fullmatch, labels)):
        keys = [_identity(label) for label in labels]
    else:
        keys = labels
    levels = list(dict.fromkeys(label for _, label in sorted(zip(keys, labels))))
    position = {level: code for code, level in enumerate(levels)}
    return pd.Categorical.from_codes(column.spread(map(position.get, labels), -1), levels)


def find_label(option: str, typed: str, column: Column, labels: pd.Categorical) -> str:
    """The label that the user means by ``typed``: itself, another spelling of it, or its Stata code."""
    levels = list(labels.categories)
    found = [level for level in levels if level == typed]
    found = found or [level for level in levels if _identity(level) == _identity(typed)]
    coded = [tidy(label) for code, label in column.value_labels.items() if as_text(code) == typed]
    found = found or [level for level in levels if level in coded]
    if len(found) != 1:
        raise ValueError(f"{option} {typed!r} is not in column {column.name!r}, which holds {listed(levels, 12)}")
    return found[0]


def read_covariate(column: Column, is_factor: bool) -> np.ndarray | pd.Categorical:
    """Numbers or a factor. A column that looks like numbers gone wrong is a factor only if declared one."""
    values = column.values
    is_labelled = bool(column.value_labels) and all(value in column.value_labels for value in values)
    if is_factor or is_labelled or isinstance(column.cells.dtype, pd.CategoricalDtype):
        return read_labels(column)
    if all(isinstance(value, str) and fold(value) in ("true", "false") for value in values):
        return column.spread([float(fold(value) == "true") for value in values], np.nan)

    declare = f"--factor {column.name!r} if it is a factor"
    if any(is_number(value) or is_date(value) for value in values):
        return read_numbers(column, remedy=f", or {declare}")
    if _looks_measured([as_text(value) for value in values]):
        raise ValueError(
            f"column {column.name!r} looks like numbers with units or other text ({column.listing()}); "
            f"keep only the numbers, or give {declare}"
        )
    return read_labels(column)


def _looks_measured(texts: list[str]) -> bool:
    """Many levels with digits, or numbers that all carry one unit, such as "12 mm" and "$40"."""
    if sum(any(map(str.isdigit, text)) for text in texts) > MOST_LEVELS_WITH_DIGITS:
        return True
    affixes = {match.groups() if (match := MEASUREMENT.fullmatch(text)) else None for text in texts}
    if len(texts) < 3 or len(affixes) > 1 or not (affix := affixes.pop()):
        return False
    return not any(map(str.isalpha, affix[0]))  # "T1" and "Stage 2" are labels


def _label(column: Column, value: object) -> str:
    if value in column.value_labels:
        return tidy(column.value_labels[value])
    text = as_text(value)
    return re.sub(r"[.,]00?$", "", text) if PLAIN_NUMBER.fullmatch(text) else text


def _identity(label: str) -> Decimal | str:
    """What two spellings of one label share."""
    label = fold(label).rstrip(".,;")
    return Decimal(label.replace(",", ".")) if PLAIN_NUMBER.fullmatch(label) else label.replace(" ", "")


def _unify_spellings(column: Column, labels: list[str]) -> list[str]:
    choice = column.table.options.similar_labels
    if choice == "keep":
        return labels
    spellings: dict[Decimal | str, Counter[str]] = defaultdict(Counter)
    for label, rows in zip(labels, np.bincount(column.codes + 1)[1:]):
        spellings[_identity(label)][label] += rows
    for counts in spellings.values():
        if len(counts) > 1 and choice != "merge":
            first, second = (column.cite(labels.index(label)) for label in list(counts)[:2])
            raise ValueError(
                f"column {column.name!r} holds both {first} and {second}; correct the file, or give "
                "--similar-labels merge if they are the same, or --similar-labels keep if they differ"
            )
    return [spellings[_identity(label)].most_common(1)[0][0] for label in labels]

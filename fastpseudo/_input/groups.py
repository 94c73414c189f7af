"""Strata and clusters: from labels, in one column or several, to codes. Nothing here imports pandas."""

from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array

from .checks import as_array, check_length, is_missing


def is_columns(values: Any) -> bool:
    """Whether a list or tuple holds arrays or Series, which are then columns. Plain lists in it are rows."""
    return isinstance(values, list | tuple) and any(hasattr(item, "dtype") and np.ndim(item) for item in values[:20])


def combine_codes(columns: list[Array]) -> Array:
    """Number the distinct combinations of non-negative codes from 0."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        codes = np.unique(codes * (int(column.max(initial=0)) + 1) + column, return_inverse=True)[1]
    return codes


def _split(name: str, values: Any) -> list[Any]:
    if is_columns(values):
        return list(values)
    if hasattr(values, "columns"):
        return values.get_columns() if hasattr(values, "get_columns") else [column for _, column in values.items()]
    if hasattr(values, "factorize") or hasattr(values, "to_physical"):
        return [values]
    # A list keeps its objects: NumPy would turn 1 and NaN into "1" and "nan" beside text.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else as_array(name, values)
    return list(array.T) if array.ndim == 2 else [array]


def _codes(name: str, column: Any) -> Array:
    if np.ndim(column) != 1:
        raise ValueError(f"{name} must have one label a row, but has shape {np.shape(column)}.")
    if isinstance(column, np.ndarray) and column.dtype.kind != "O" and not np.ma.isMaskedArray(column):
        return np.where(column != column, -1, np.unique(column, return_inverse=True)[1])
    seen: dict[Any, int] = {}
    try:
        if hasattr(column, "factorize"):  # pandas
            return column.factorize()[0]
        labels = column.tolist() if isinstance(column, np.ndarray) else column
        codes = np.array([seen.setdefault(label, len(seen)) for label in labels], dtype=np.intp)
    except TypeError as error:
        raise TypeError(f"{name} must hold plain labels, one a row ({error}).") from error
    return np.where(np.array([is_missing(label) for label in seen], dtype=bool)[codes], -1, codes)


def read_groups(name: str, values: Any, rows: int, *, allow_missing: bool = False) -> Array | None:
    """A code for each combination of labels, or -1 where one is missing."""
    if values is None:
        return None
    columns = [_codes(name, column) for column in _split(name, values)]
    for column in columns or [np.empty(0)]:
        check_length(name, len(column), rows)
    missing = np.min(columns, axis=0) < 0
    if missing.any() and not allow_missing:
        raise ValueError(f"{name} is missing at row {missing.argmax()}. Drop such rows or give them a label.")
    return np.where(missing, -1, combine_codes([column + 1 for column in columns]))

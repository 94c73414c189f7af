"""Columns of a data frame: find them, and decide whether each holds numbers or a factor."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_complex_dtype, is_numeric_dtype

from .messages import listed, unknown_column

NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from one, from a polars frame or from a mapping of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: as_series(column) for column in data.get_columns()})
    if not isinstance(data, dict):
        raise TypeError(f"data must be a pandas or polars DataFrame or a dict of columns, not {type(data).__name__}.")
    return pd.DataFrame(data)


def as_series(values: Any) -> pd.Series:
    if hasattr(values, "to_physical"):  # polars, whose own conversion needs pyarrow
        order: Any = getattr(values.dtype, "categories", None)
        # NumPy would turn whole numbers into floats beside a null.
        array = np.array(values.to_list(), dtype=object) if values.null_count() else values.to_numpy()
        return pd.Series(pd.Categorical(array, order.to_list()) if hasattr(order, "to_list") else array)
    return pd.Series(values)


def get_column(data: pd.DataFrame | None, name: str | int, argument: str) -> pd.Series:
    if data is None:
        raise TypeError(f"{argument} is the name {name!r}, so data= must give the data frame that holds it.")
    if name not in data.columns:
        raise ValueError(f"{argument}: {unknown_column(name, data.columns)}")
    if isinstance(data[name], pd.DataFrame):
        raise ValueError(f"{argument}: data has several columns named {name!r}. Rename them.")
    return data[name]


def is_names(value: Any, data: pd.DataFrame | None) -> bool:
    """Whether a list holds column names, and not one label for each row."""
    if data is None or not isinstance(value, list | tuple | pd.Index | np.ndarray):
        return False
    if not all(isinstance(item, str) for item in value):
        return False
    return len(value) != len(data) or all(item in data.columns for item in value)


def plain_column(name: str, column: pd.Series, is_bare: bool) -> np.ndarray | pd.Categorical:
    """Numbers as float64, so that powers cannot overflow, and text as categories that all occur."""
    if column.ndim != 1:
        raise ValueError(f"the data have several columns named {name!r}; rename all but one")
    if isinstance(column.dtype, pd.CategoricalDtype):
        factor = column.array.remove_unused_categories()
    elif (is_numeric_dtype(column) and not is_complex_dtype(column)) or infer_dtype(column) in NUMBER_KINDS:
        return column.to_numpy(np.float64, na_value=np.nan)
    else:
        factor = _text_factor(name, column, is_bare)
    if is_bare:
        refuse_identifier(factor, f"the covariate {name!r}")
    return factor


def _text_factor(name: str, column: pd.Series, is_bare: bool) -> pd.Categorical:
    column = column.astype(object)  # so that Arrow's dictionaries and dates are seen for what they hold
    kind = infer_dtype(column)
    if kind.startswith(("date", "time", "period")):
        raise ValueError(
            f"the covariate {name!r} holds dates or durations; convert it to a number first, "
            "such as the calendar year or the days since a fixed date"
        )
    if kind != "string":
        raise ValueError(
            f"the covariate {name!r} is neither all numbers nor all text: it holds "
            f"{listed(column.groupby(column.map(type).astype(str).to_numpy()).first())}; correct the stray "
            "values, or use .astype('category') if it is a factor"
        )
    factor = pd.Categorical(column)
    is_number = pd.to_numeric(factor.categories, errors="coerce").notna()
    if is_bare and is_number.any():
        words = f", beside {listed(factor.categories[~is_number], 3)}" if not is_number.all() else ""
        raise ValueError(
            f"the covariate {name!r} holds numbers as text ({listed(factor.categories[is_number], 3)})"
            f"{words}; convert it with pd.to_numeric or, if it is a factor, use .astype('category') or C({name})"
        )
    return factor


def refuse_identifier(factor: pd.Categorical, subject: str) -> None:
    levels = len(factor.categories)
    if levels > 2000 or levels > max(50, len(factor) / 2):
        raise ValueError(
            f"{subject} has {levels:,} levels in {len(factor):,} rows, too many for a factor; "
            "leave it out if it is an identifier, or group its levels"
        )

"""Covariates as the user gave them, and the numeric matrix that they stand for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from fastpseudo_kernels._jit import Array

from ._checks import as_numbers
from ._messages import unknown_column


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
        array = values.to_numpy()
        return pd.Series(pd.Categorical(array, order.to_list()) if hasattr(order, "to_list") else array)
    return pd.Series(values)


def get_column(data: pd.DataFrame | None, name: str, argument: str) -> pd.Series:
    if data is None:
        raise TypeError(f"{argument} is the name {name!r}, so data= must give the data frame that holds it.")
    if name not in data.columns:
        raise ValueError(f"{argument}: {unknown_column(name, data.columns)}")
    if isinstance(data[name], pd.DataFrame):
        raise ValueError(f"{argument}: data has several columns named {name!r}. Rename them.")
    return data[name]


def is_names(value: Any, data: pd.DataFrame | None) -> bool:
    """Whether a list holds column names, and not one label for each row."""
    if data is None or not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
        return False
    return len(value) != len(data) or all(item in data.columns for item in value)


def is_factor(column: pd.Series) -> bool:
    return not types.is_numeric_dtype(column.dtype)


@dataclass(frozen=True)
class Covariates:
    table: pd.DataFrame  # our own copy of the original columns
    formula: str | None = None

    def take(self, rows: Array) -> "Covariates":
        return replace(self, table=self.table.iloc[rows])

    def missing(self) -> dict[str, Array]:
        """The rows that are missing, for each column that has any."""
        if self._all_floats() and np.isfinite(np.einsum("ik->", self.table.to_numpy())):
            return {}
        gaps = {}
        for name, column in self.table.items():
            if not is_factor(column) and np.isinf(values := column.to_numpy(float, na_value=np.nan)).any():
                raise ValueError(f"Covariate {name!r} is infinite at row {np.isinf(values).argmax()}. Correct it.")
            if column.hasnans:
                gaps[f"covariate {name!r}"] = column.isna().to_numpy()
        return gaps

    def matrix(self) -> Array:
        """(N, p) float64, without the intercept."""
        if self.formula is not None:
            from ._formula import design_matrix

            matrix = design_matrix(self.formula, self.table)[0]
        elif self._all_floats():
            matrix = self.table.to_numpy(np.float64)
        else:
            matrix = np.column_stack(
                [np.empty((len(self.table), 0)), *(values for _, values in self.columns(first_level=1))]
            )
        matrix = np.ascontiguousarray(matrix).view()
        matrix.flags.writeable = False  # one array type for the kernels, whichever pandas made it
        return matrix

    def columns(self, first_level: int = 0) -> Iterator[tuple[str, Array]]:
        """Each numeric column, and an indicator for each level of each factor, as (name, values)."""
        for name, column in self.table.items():
            if is_factor(column) or re.search(rf"\bC\(\s*`?{re.escape(str(name))}`?\s*[,)]", self.formula or ""):
                codes, levels = pd.factorize(column, sort=True)
                for code in range(first_level, len(levels)):
                    yield f"{name}: {levels[code]}", (codes == code).astype(np.float64)
            else:
                yield str(name), column.to_numpy(np.float64)

    def _all_floats(self) -> bool:
        return all(dtype == np.float64 for dtype in self.table.dtypes)


def read_covariates(value: Any, data: pd.DataFrame | None, rows: int, argument: str) -> Covariates:
    if value is None:
        return Covariates(pd.DataFrame(index=pd.RangeIndex(rows)))
    if isinstance(value, str):
        if data is None:
            raise TypeError(f"{argument} is a formula, so data= must give the data frame that it refers to.")
        from ._formula import formula_columns

        return Covariates(data[formula_columns(value, data)].copy(), value)
    if is_names(value, data):
        table = pd.DataFrame({name: get_column(data, name, argument) for name in value}, getattr(data, "index", None))
    elif isinstance(value, pd.Series):
        table = value.to_frame("x0" if value.name is None else value.name)
    elif hasattr(value, "columns") or isinstance(value, dict):
        table = as_frame(value)
    else:
        matrix = as_numbers(argument, value, "Pass a DataFrame or a formula to use factors.")
        if matrix.ndim not in (1, 2):
            raise ValueError(f"{argument} must have one row a subject, but has shape {matrix.shape}.")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        return Covariates(pd.DataFrame(matrix, columns=[f"x{k}" for k in range(matrix.shape[1])], copy=False))
    return Covariates(_checked_types(table.copy(), argument))


def _checked_types(table: pd.DataFrame, argument: str) -> pd.DataFrame:
    if table.columns.has_duplicates:
        raise ValueError(f"{argument} has several columns named {table.columns[table.columns.duplicated()][0]!r}.")
    for name, column in table.items():
        kind = types.infer_dtype(column, skipna=True)
        if kind in ("string", "categorical", "empty") or column.dtype.kind in "biuf":
            continue
        hint = "Make the column all numbers, or all text for a factor."
        table[name] = as_numbers(f"{argument} column {name!r}", column, hint)
    return table

"""Tidy tables of curves and contrasts."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input.checks import check_choice
from .._variance.bands import Band
from .._variance.intervals import Series, degrees_of_freedom, p_values, quantile, spread_for_limits
from .._variance.sandwich import Estimates


def check_interval(confidence_level: Any, band: Any) -> None:
    check_choice("band", band, ("pointwise", "simultaneous"))
    if not isinstance(confidence_level, numbers.Real) or not 0 < float(confidence_level) < 1:
        raise ValueError(f"confidence_level must be between 0 and 1, such as 0.95, not {confidence_level!r}.")


def describe(series: Series, estimates: Estimates, units: int, level: float, band: Band | None) -> dict[str, Array]:
    error = np.sqrt(series.variance(estimates.covariance))
    spread, freedom = (spread_for_limits(series, estimates, error), degrees_of_freedom(series, estimates, units))
    below = above = quantile(0.5 + level / 2, freedom) * spread
    if band is not None:
        in_band, band_below, band_above = band.margins(series, spread, level, freedom)
        below, above = np.maximum(below, band_below), np.maximum(above, band_above)
    estimate = series.natural(series.centre)
    columns = {"estimate": estimate, "std_error": error * estimate if series.logarithmic else error}
    columns["lower"], columns["upper"] = series.limits(below, above)
    if len(series.arms) > 1:
        columns["p_value"] = p_values(series.centre, spread, freedom)
    if band is not None:
        columns["in_band"] = in_band
    return columns


def stack(
    estimand: str, labels: list, series: list[Series], described: list[dict[str, Array]], grid: Array, places: Array
) -> pd.DataFrame:
    """One block of rows for each series, with the times as the caller gave them: `grid[places]`."""
    table: dict[str, Any] = {"estimand": pd.Index([estimand]).repeat(len(series) * len(places))}
    for name, codes in zip(("arm", "reference"), zip(*(one.arms for one in series))):
        table[name] = pd.Index(labels, tupleize_cols=False).take(np.repeat(codes, len(places)))
    table["time"] = np.tile(grid[places], len(series))
    for name in sorted(described[0], key=lambda name: name == "in_band"):
        table[name] = np.concatenate([columns[name][places] for columns in described])
    return pd.DataFrame(table, copy=False)

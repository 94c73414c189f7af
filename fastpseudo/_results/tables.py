"""Tidy tables of curves and contrasts."""

import numbers
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input.checks import check_choice, warn
from .._input.choices import BandName, ScaleName
from .._input.sample import find_arm
from .._models.estimator import listed_times
from .._variance import intervals
from .._variance.bands import Band
from .._variance.intervals import Series
from .._variance.sandwich import Estimates
from .analysis import Analysis, Grid

Columns = dict[str, Array]


def curves(analysis: Analysis, times: Any, estimand: str | None, level: float, band: str) -> pd.DataFrame:
    check_interval(level, band)
    grid = analysis.read_grid(times, estimand)
    estimates, joint = analysis.estimates(grid, band == "simultaneous")
    ceiling = grid.estimand.ceiling(grid.times)
    series = [intervals.curve(estimates.value, arm, ceiling) for arm in range(len(analysis.labels))]
    described = describe_all(series, estimates, analysis, level, joint)
    for columns, at_risk in zip(described, analysis.follow_up.at_risk(grid.times).T):
        columns["at_risk"] = at_risk
    return stack(analysis.labels, [one.arms for one in series], described, grid)


def contrasts(
    analysis: Analysis, times: Any, estimand: str | None, scale: str, reference: Any, level: float, band: str
) -> pd.DataFrame:
    check_interval(level, band)
    check_choice("scale", scale, ScaleName)
    chosen = pairs(analysis.labels, reference)
    grid = analysis.read_grid(times, estimand)
    estimates, joint = analysis.estimates(grid, band == "simultaneous")
    contrast = intervals.ratio if scale == "ratio" else intervals.difference
    series = [contrast(estimates.value, arm, base, grid.estimand.ceiling(grid.times)) for arm, base in chosen]
    if scale == "ratio":
        _warn_about_ratios(analysis, series, grid)
    described = describe_all(series, estimates, analysis, level, joint)
    return stack(analysis.labels, [one.arms for one in series], described, grid)


def check_interval(confidence_level: Any, band: Any = "pointwise") -> None:
    check_choice("band", band, BandName)
    if not isinstance(confidence_level, numbers.Real) or not 0 < float(confidence_level) < 1:
        raise ValueError(f"confidence_level must be between 0 and 1, such as 0.95, not {confidence_level!r}.")


def pairs(labels: list, reference: Any) -> list[tuple[int, int]]:
    """Each (arm, reference): without a reference, every later arm against every earlier one."""
    if reference is None:
        return [(arm, base) for base, arm in combinations(range(len(labels)), 2)]
    base = find_arm("reference", reference, labels)
    return [(arm, base) for arm in range(len(labels)) if arm != base]


def describe_all(
    series: list[Series], estimates: Estimates, analysis: Analysis, level: float, band: Band | None
) -> list[Columns]:
    units = analysis.sandwich.units.count
    return [_describe(one, estimates, units, level, band) for one in series]


def _describe(series: Series, estimates: Estimates, units: int, level: float, band: Band | None) -> Columns:
    error = np.sqrt(series.variance(estimates.covariance))
    widened = intervals.error_for_limits(series, estimates, error)
    freedom = intervals.degrees_of_freedom(series, estimates, units)
    below = above = intervals.quantile(0.5 + level / 2, freedom) * widened
    if band is not None:
        in_band, band_below, band_above = band.margins(series, widened, level, freedom)
        below, above = np.maximum(below, band_below), np.maximum(above, band_above)
    estimate = series.natural(series.centre)
    columns = {"estimate": estimate, "std_error": error * estimate if series.logarithmic else error}
    columns["lower"], columns["upper"] = series.limits(below, above)
    if len(series.arms) > 1:
        columns["p_value"] = intervals.p_values(series.centre, widened, freedom)
    if band is not None:
        columns["in_band"] = in_band
    return columns


def stack(labels: list, arms: list[list[int]], described: list[Columns], grid: Grid) -> pd.DataFrame:
    """One block of rows for each arm, or arm and reference, with the times as the caller gave them."""
    places = grid.places
    table: dict[str, Any] = {"estimand": pd.Index([grid.estimand.name]).repeat(len(arms) * len(places))}
    for name, codes in zip(("arm", "reference"), zip(*arms)):
        table[name] = label_column(labels, np.repeat(codes, len(places)))
    table["time"] = np.tile(grid.asked, len(arms))
    for name in sorted(described[0], key=lambda name: name == "in_band"):
        table[name] = np.concatenate([columns[name][places] for columns in described])
    return pd.DataFrame(table, copy=False)


def label_column(labels: list, codes: Array) -> pd.Index:
    return pd.Index(labels, tupleize_cols=False).take(codes)


def _warn_about_ratios(analysis: Analysis, series: list[Series], grid: Grid) -> None:
    defined = ~np.isnan([one.centre for one in series])
    if (undefined := ~defined.all(axis=0)).any():
        warn(f"A ratio is NaN at time {listed_times(grid.times[undefined])}, where an arm's estimate is not positive.")
    if grid.estimand.incidence:
        none = analysis.follow_up.events(grid.times, grid.estimand) == 0
        if (hollow := (defined & [none[:, one.arms].any(axis=1) for one in series]).any(axis=0)).any():
            warn(
                f"A ratio means nothing at time {listed_times(grid.times[hollow])}: an arm has had no event of the "
                "cause, and its estimate differs from 0 only through the pooled curve. Use the difference."
            )

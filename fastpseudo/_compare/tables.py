"""Tidy tables of curves and contrasts, from one analysis or pooled over one for each imputation."""

from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import pairs, stack
from .._inference import intervals
from .._inference.e_values import as_risks, warn_of_undefined_risk_ratios, with_e_values
from .._inference.intervals import Series, describe
from .._input.checks import check_choice, check_interval, warn
from .._input.choices import ScaleName
from .._input.repeats import warning_once
from .._messages import Argument, Message, listed_times
from .analysis import Analysis, Grid, default_times


@warning_once
def curves(analyses: list[Analysis], times: Any, estimand: str | None, level: float, band: str) -> pd.DataFrame:
    check_interval(level, band)
    grid = _shared_grid(analyses, times, estimand, band)
    labels = analyses[0].labels
    by_fit = []
    joint = None
    for analysis in analyses:
        estimates, joint = analysis.estimates(grid, band == "simultaneous")
        series = (intervals.curve(estimates.value, arm, grid.ceiling) for arm in range(len(labels)))
        by_fit.append([intervals.uncertainty(one, estimates, analysis.units) for one in series])
    described = describe([intervals.pooled(fits) for fits in zip(*by_fit)], level, [joint] * len(by_fit[0]))
    for columns, counts in zip(described, at_risk(analyses, grid.times).T):
        columns["at_risk"] = counts
    return stack(labels, [(arm,) for arm in range(len(labels))], described, grid.estimand.name, grid.asked, grid.places)


@warning_once
def contrasts(
    analyses: list[Analysis], times: Any, estimand: str | None, scale: str, reference: Any, level: float, band: str
) -> pd.DataFrame:
    check_interval(level, band)
    check_choice("scale", scale, ScaleName)
    chosen = pairs(analyses[0].labels, reference)
    grid = _shared_grid(analyses, times, estimand, band)
    contrast = intervals.ratio if scale == "ratio" else intervals.difference
    by_fit = []
    joint = None
    for analysis in analyses:
        estimates, joint = analysis.estimates(grid, band == "simultaneous")
        series = [contrast(estimates.value, arm, base, grid.ceiling) for arm, base in chosen]
        if scale == "ratio":
            _warn_about_ratios(analysis, series, grid)
        by_fit.append([intervals.uncertainty(one, estimates, analysis.units) for one in series])
    described = describe([intervals.pooled(fits) for fits in zip(*by_fit)], level, [joint] * len(by_fit[0]))
    return stack(analyses[0].labels, chosen, described, grid.estimand.name, grid.asked, grid.places)


@warning_once
def e_values(analyses: list[Analysis], times: Any, reference: Any, level: float) -> pd.DataFrame:
    check_interval(level)
    labels = analyses[0].labels
    chosen, grid = pairs(labels, reference), _shared_grid(analyses, times, None, "pointwise")
    by_fit = []
    for analysis in analyses:
        events = analysis.follow_up.events(grid.times, grid.estimand)
        risks = as_risks(analysis.estimates(grid)[0], grid.estimand.incidence, events)
        series = (intervals.ratio(risks.value, *pair, grid.ceiling) for pair in chosen)
        by_fit.append([intervals.uncertainty(one, risks, analysis.units) for one in series])
    described = describe([intervals.pooled(fits) for fits in zip(*by_fit)], level)
    table = stack(labels, chosen, described, "risk", grid.asked, grid.places)
    warn_of_undefined_risk_ratios(table)
    return with_e_values(table)


def at_risk(analyses: list[Analysis], times: Array) -> Array:
    """(G, J). Trimming can make it differ between imputations, and then it is their rounded mean."""
    return np.rint(np.mean([analysis.follow_up.at_risk(times) for analysis in analyses], axis=0)).astype(np.int64)


def shared_end(analyses: list[Analysis]) -> float:
    return min(analysis.follow_up.shared_end for analysis in analyses)


def _shared_grid(analyses: list[Analysis], times: Any, estimand: str | None, band: str) -> Grid:
    if band == "simultaneous" and len(analyses) > 1:
        raise ValueError(Message(Argument("band", band), " is not available for pooled fits. Use pointwise limits."))
    times = default_times(shared_end(analyses)) if times is None else times
    return min(analyses, key=lambda analysis: analysis.follow_up.end).read_grid(times, estimand)


def _warn_about_ratios(analysis: Analysis, series: list[Series], grid: Grid) -> None:
    defined = ~np.isnan([one.centre for one in series])
    if (undefined := ~defined.all(axis=0)).any():
        warn(intervals.undefined_ratio(grid.times[undefined]))
    if grid.estimand.incidence:
        none = analysis.follow_up.events(grid.times, grid.estimand) == 0
        if (hollow := (defined & [none[:, one.arms].any(axis=1) for one in series]).any(axis=0)).any():
            warn(
                f"A ratio means nothing at time {listed_times(grid.times[hollow])}: an arm has had no event of the "
                "cause, and its estimate differs from 0 only through the pooled curve. Use the difference."
            )

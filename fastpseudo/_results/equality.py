"""Tests that all the arms have the same curve."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from .._input.checks import warn
from .._models.hazards import log_rank
from .._pseudo.estimands import ESTIMANDS
from .._variance import intervals
from .._variance.bands import FEWEST
from .._variance.intervals import Uncertainty
from .._variance.sandwich import Estimates
from .analysis import Analysis, Grid
from .tables import pairs

Row = tuple[str, float, float, float]


def tests_table(analysis: Analysis, times: Any) -> pd.DataFrame:
    grid = analysis.read_grid(times, None)
    area = grid._replace(estimand=ESTIMANDS["rmtl" if grid.estimand.incidence else "rmst"])
    rows = [
        _wald("log-rank", analysis, analysis.of_tallies(log_rank)),
        _wald(area.estimand.name, analysis, analysis.estimates(area)[0]),
        _supremum(analysis, grid),
    ]
    return pd.DataFrame(rows, columns=["test", "statistic", "df", "p_value"])


def _differences(analysis: Analysis, estimates: Estimates) -> list[Uncertainty]:
    unbounded = np.full(len(estimates.value), np.inf)
    series = (intervals.difference(estimates.value, *pair, unbounded) for pair in pairs(analysis.labels, None))
    return [intervals.uncertainty(one, estimates, analysis.units) for one in series]


def _wald(name: str, analysis: Analysis, estimates: Estimates) -> Row:
    """That the arms' statistics at the last time are equal. In small samples, against F."""
    freedom = len(analysis.labels) - 1
    against_first = np.column_stack([-np.ones(freedom), np.eye(freedom)])
    covariance = estimates.covariance[-1]
    gaps, of_gaps = against_first @ estimates.value[-1], against_first @ covariance @ against_first.T
    variances = np.linalg.eigvalsh(of_gaps) if np.isfinite(of_gaps).all() else np.zeros(1)
    if not variances[0] > 1e-12 * variances[-1]:
        warn(f"The {name} test is NaN: there are too few events, or clusters, to give every difference a variance.")
        return name, np.nan, freedom, np.nan
    if estimates.unseen is not None:
        of_gaps += against_first * estimates.unseen[-1] @ against_first.T
    statistic = gaps @ np.linalg.solve(of_gaps, gaps)
    small = [one.freedom[-1] for one in _differences(analysis, estimates) if one.freedom is not None]
    return (
        name,
        statistic,
        freedom,
        fdtrc(freedom, min(small), statistic / freedom) if small else chdtrc(freedom, statistic),
    )


def _supremum(analysis: Analysis, grid: Grid) -> Row:
    estimates, band = analysis.estimates(grid, simultaneous=True)
    assert band is not None
    statistic, p_value = band.supremum_test(_differences(analysis, estimates))
    if np.isnan(statistic):
        warn(
            f"The supremum test is NaN: at none of the times do two arms each have {FEWEST} events and {FEWEST} "
            "subjects at risk, allowing for the weights, so no time is in a band."
        )
    return "supremum", statistic, np.nan, p_value

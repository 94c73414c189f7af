"""Tests that all the arms are alike. See docs/derivations.md, "Tests where data are thin"."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtrc, fdtrc

from fastpseudo_kernels._jit import Array

from .._display.tables import pairs
from .._estimators.hazards import RiskSets, informative_events, log_rank, null_covariance, own_covariance
from .._inference import intervals
from .._inference.intervals import Uncertainty
from .._inference.sandwich import Estimates
from .._inference.thin import Side, least_scores
from .._input.checks import warn
from .._input.repeats import warning_once
from .._messages import listed
from .._pseudo.estimands import ESTIMANDS
from .._thresholds import FEWEST_IN_BAND
from .analysis import Analysis, Grid

_NEEDED_FOR_A_BAND = f"{FEWEST_IN_BAND} events and {FEWEST_IN_BAND} subjects at risk, allowing for the weights"


class _Result(NamedTuple):
    statistic: float
    df: float
    p_value: float


@warning_once
def tests_table(analysis: Analysis, times: Any, *, explain_gaps: bool = True) -> pd.DataFrame:
    """With `explain_gaps`, a warning gives the reason for any test that is NaN."""
    grid = analysis.read_grid(times, None)
    area = grid._replace(estimand=ESTIMANDS["rmtl" if grid.estimand.incidence else "rmst"])
    whole = 0.0, float(analysis.follow_up.arm_ends.max())
    rows = [
        ("log-rank", *_equal_hazards(analysis, subdistribution=False), *whole),
        (area.estimand.name, *_equal_means(analysis, analysis.estimates(area)[0]), 0.0, grid.asked.max()),
        ("supremum", *_supremum(analysis, grid)),
    ]
    if analysis.cause is not None:
        rows.append(("gray", *_equal_hazards(analysis, subdistribution=True), *whole))
    table = pd.DataFrame(rows, columns=["test", "statistic", "df", "p_value", "start", "stop"])
    if explain_gaps:
        _explain_gaps(table["test"][table["p_value"].isna()].tolist())
    return table


def _explain_gaps(names: list[str]) -> None:
    if names == ["supremum"]:
        warn(
            f"The supremum test is NaN: at none of the times do two arms each have {_NEEDED_FOR_A_BAND}, so no time "
            "is in a band. Use the other tests, which hold with few events."
        )
    elif names:
        warn(
            f"The test is NaN for {listed(names)}: there are too few events, or clusters, to give every difference a "
            "variance. Report the curves and their limits."
        )


def _differences(analysis: Analysis, estimates: Estimates) -> list[Uncertainty]:
    unbounded = np.full(len(estimates.value), np.inf)
    series = (intervals.difference(estimates.value, *pair, unbounded) for pair in pairs(analysis.labels, None))
    return [intervals.uncertainty(one, estimates, analysis.units) for one in series]


def _small_sample_freedom(analysis: Analysis, estimates: Estimates) -> float:
    """The fewest of any pair of arms at the last time, or infinity for another variance."""
    by_pair = (one.freedom[-1] for one in _differences(analysis, estimates) if one.freedom is not None)
    return min(by_pair, default=np.inf)


def _quadratic_form(values: Array, covariance: Array) -> float:
    """For the hypothesis that the values are all equal. It is NaN unless every difference has a variance."""
    against_first = np.column_stack([-np.ones(len(values) - 1), np.eye(len(values) - 1)])
    gaps, of_gaps = against_first @ values, against_first @ covariance @ against_first.T
    variances = np.linalg.eigvalsh(of_gaps) if len(gaps) and np.isfinite(of_gaps).all() else np.zeros(1)
    return float(gaps @ np.linalg.solve(of_gaps, gaps)) if variances[0] > 1e-12 * variances[-1] else np.nan


def _referred(statistic: float, df: int, freedom: float) -> _Result:
    """To chi-squared or, if the variance has finite degrees of `freedom`, to F."""
    return _Result(statistic, df, chdtrc(df, statistic) if np.isinf(freedom) else fdtrc(df, freedom, statistic / df))


def _equal_hazards(analysis: Analysis, subdistribution: bool) -> _Result:
    """The log-rank test, or Gray's. With few events, the subjects' own terms give way to what is expected of them."""
    model = analysis.model
    sets = RiskSets(model.cohort.tallies, subdistribution)
    is_ordinary = sets.tallies.is_unweighted and model.sample.cluster is None and not subdistribution
    statistic, null = log_rank(sets), null_covariance(sets)
    arms = np.flatnonzero((sets.at_risk * sets.hazard).any(axis=1))  # as in R, the others are left out
    if 1 < len(arms) < len(analysis.labels):
        absent = listed(label for code, label in enumerate(analysis.labels) if code not in arms)
        warn(f"The tests of equal hazards leave out arm {absent}, which has nobody at risk at any event.")
    arms = arms if len(arms) > 1 else np.arange(len(analysis.labels))

    def form(covariance: Array) -> float:
        return _quadratic_form(statistic.value[arms], covariance[np.ix_(arms, arms)])

    if is_ordinary:
        return _referred(form(null), len(arms) - 1, np.inf)
    estimates = analysis.of_tallies(log_rank, sets)
    covariance = sandwich = estimates.covariance[0]
    if subdistribution and analysis.resampling is None:
        # The terms sum to the statistic, and are centred here. The log-rank test follows R's coxph, and does not.
        covariance = sandwich - np.outer(statistic.value, statistic.value) / len(model.cohort.arm)
    thinness = analysis.thin_rule.thinness(informative_events(sets).effective)[arms].max()
    if thinness and np.isfinite(sandwich).all():
        # Fitted weights and clusters may add to the null variance. What they take away scales with the events seen.
        sizes, directions = np.linalg.eigh(sandwich - own_covariance(model, sets, statistic))
        added = directions * np.maximum(sizes, 0.0) @ directions.T
        covariance = (1 - thinness) * covariance + thinness * (null + added)
    noise = thinness / analysis.thin_rule.freedom.min() + (1 - thinness) / _small_sample_freedom(analysis, estimates)
    return _referred(form(covariance), len(arms) - 1, 1 / noise if noise else np.inf)


def _equal_means(analysis: Analysis, estimates: Estimates) -> _Result:
    """Wald's test at the last time. Where data are thin, each arm's margin stands in for its standard error.

    The margin is that towards the other arms, at the score that the test itself reaches. So with two arms the p-value
    is that of their difference.
    """
    values, df = estimates.value[-1], len(analysis.labels) - 1
    covariance = estimates.covariance[-1] + (0.0 if estimates.unseen is None else np.diag(estimates.unseen[-1]))
    freedom = _small_sample_freedom(analysis, estimates)
    assert estimates.proportions is not None and estimates.ceiling is not None
    proportions = estimates.proportions.take(-1)
    if not (proportions.thinness.any() and np.isfinite(covariance).all()):
        return _referred(_quadratic_form(values, covariance), df, freedom)

    arms = Side(proportions, np.full(df + 1, estimates.ceiling[-1]), np.sqrt(np.maximum(np.diag(covariance), 0.0)))
    errors = arms.whole_error
    correlation = covariance / np.outer(errors, errors)
    np.fill_diagonal(correlation, 1.0)
    margin = arms.margin(upward=values < np.average(values, weights=errors**-2.0))

    def excess(scores: Array) -> Array:
        margins = margin(scores, _as_root_of_f(scores, df, freedom)) + 1e-9 * errors
        form = _quadratic_form(values, correlation * np.outer(margins, margins))
        return np.array([form**-0.5 - 1 if form > 0 else 0.0 if form == 0 else -1.0])

    score = least_scores(excess, np.array([2.0]))
    return _Result(_as_root_of_f(score, df, freedom)[0] ** 2, df, chdtrc(df, score[0] ** 2))


def _as_root_of_f(scores: Array, df: int, freedom: float) -> Array:
    """The root of df times the quantile of F, at the tail that chi-squared has beyond the squares of the scores."""
    if np.isinf(freedom):
        return scores
    return np.sqrt(freedom * (1 / np.maximum(betaincinv(freedom / 2, df / 2, chdtrc(df, scores**2)), 1e-100) - 1))


def _supremum(analysis: Analysis, grid: Grid) -> tuple[float, ...]:
    """The statistic, no degrees of freedom, the p-value, and the first and last times that are used."""
    estimates, band = analysis.estimates(grid, simultaneous=True)
    assert band is not None
    statistic, p_value, in_band = band.supremum_test(_differences(analysis, estimates))
    used = grid.asked[in_band[:, grid.places].any(axis=0)]
    if len(used) == 0:
        return (np.nan,) * 5
    labels = analysis.labels
    left_out = [pair for pair, inside in zip(pairs(labels, None), in_band) if not inside.any()]
    if left_out:
        whole = [arm for arm in range(len(labels)) if sum(arm in pair for pair in left_out) == len(labels) - 1]
        parts = [f"arm {listed((labels[arm] for arm in whole), 20)}"] * bool(whole)
        parts += [f"{labels[a]!r} against {labels[b]!r}" for a, b in left_out if a not in whole and b not in whole][:20]
        warn(
            f"The supremum test leaves out {', and '.join(parts)}: it compares two arms only at times when each has "
            f"{_NEEDED_FOR_A_BAND}. For all the arms, use the other tests."
        )
    return statistic, np.nan, p_value, used.min(), used.max()

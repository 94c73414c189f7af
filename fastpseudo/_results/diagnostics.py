"""Checks of the assumptions: balance, overlap, and censoring that is independent."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._input.messages import listed
from .._models.cox import fit_cox
from .._models.model import Model, censoring_design

POOR_BALANCE = 0.1


def balance_table(model: Model) -> pd.DataFrame:
    sample = model.sample
    counts, members = (sample.arm_counts(), [np.flatnonzero(sample.arm == j) for j in range(len(sample.labels))])
    weightings = (1 / counts[sample.arm], model.in_input_order(model.weighting.shares))
    rows = []
    for name, values in sample.covariates.columns():
        values = values - values[0]  # so that a constant is exactly 0
        spread = np.sqrt(np.mean([values[inside].var(ddof=int(len(inside) > 1)) for inside in members]))
        gaps = [np.ptp(np.bincount(sample.arm, shares * values)) for shares in weightings]
        standardized = [gap / spread if spread else np.inf if gap else 0.0 for gap in gaps]
        ranks, levels = pd.factorize(values, sort=True)
        distances = []
        for shares in weightings:
            cumulative = [np.bincount(ranks[inside], shares[inside], len(levels)).cumsum() for inside in members]
            distances.append(max(abs(first - second).max() for first, second in combinations(cumulative, 2)))
        rows.append((name, *standardized, *distances))
    return pd.DataFrame(rows, columns=["covariate", "mpasd_unweighted", "mpasd", "ks_unweighted", "ks"])


def warn_about_fit(model: Model, small_sample: bool) -> None:
    sample = model.sample
    _warn_about_overlap(model)
    _warn_about_outliers(model)
    if sample.cluster is not None and (clusters := sample.cluster.max() + 1) < 10 and not small_sample:
        warn(f"With only {clusters} clusters, limits are too narrow. Use variance='small-sample'.")
    for label, arm in zip(sample.labels, model.arms):
        units = arm.members if sample.cluster is None else sample.cluster[model.order[arm.members]]
        if units.min() == units.max():
            unit = "row" if sample.cluster is None else "cluster"
            warn(f"Arm {label!r} has a single {unit}, so its standard errors are far too small.")
        if arm.regression is not None and arm.regression.extrapolates:
            warn(
                f"The outcome model of arm {label!r} leaves out a covariate or level that does not vary in that "
                "arm, so its predictions for other rows are extrapolations."
            )


def _warn_about_overlap(model: Model) -> None:
    weighting, tilt = model.weighting, model.arms[0].tilt
    # Had such a row been in that arm, it would have outweighed all the rest: the arm has nobody like it.
    unrepresented = max(tilt[tilt > scores].sum() for scores in weighting.scores.T)
    remedy = "so the estimates may be biased. Use overlap weights, or trim."
    if weighting.separated.any():
        levels = _absent_levels(model, model.in_input_order(weighting.separated))[:10]
        weighted = tilt[weighting.separated].sum() > 1e-5
        warn(
            f"Rows have no counterpart in some arm (partial separation, in {weighting.separated.sum()} of {len(tilt)})"
            + "".join(f"; {level}" for level in levels)
            + (
                f". This target includes them, {remedy}"
                if weighted
                else ". They get no weight, so the results do not apply to them."
            )
        )
    elif unrepresented > 0.1:
        warn(
            f"Overlap is poor: {unrepresented:.0%} of the target population has next to no chance of some arm, {remedy}"
        )


def _warn_about_outliers(model: Model) -> None:
    """One wild value, such as a code for missing, can flatten a coefficient and leave the rest unadjusted."""
    design = model.weighting.design
    if (
        design is None
        or len(design) < 100
        or max(design.max(), -design.min()) ** 2 < 0.8 * len(design) / design.shape[1]
    ):
        return
    for name, values in model.sample.covariates.columns():
        squares = (values - values.mean()) ** 2
        row = squares.argmax()
        if squares[row] > 0.8 * squares.sum() and np.ptp(np.delete(values, row)) > 0:
            warn(
                f"Covariate {name!r} has one outlying value, {values[row]:g}, which holds most of its variance and can "
                "spoil the adjustment for it. Correct the value, or transform the covariate."
            )


def _absent_levels(model: Model, separated: Array) -> list[str]:
    sample, found = model.sample, []
    for name, values in sample.covariates.columns():
        levels = pd.unique(values)
        is_indicator = name not in map(str, sample.covariates.table.columns)
        for level in [1.0] if is_indicator else levels if len(levels) <= 20 else []:
            rows = values == level
            absent = np.flatnonzero(np.bincount(sample.arm[rows], minlength=len(sample.labels)) == 0)
            if len(absent) and separated[rows].all():
                shown = name if is_indicator else f"{name} = {level:g}"
                found.append(f"{shown} never occurs in arm {listed(sample.labels[j] for j in absent)}")
    return found


class CensoringTest(NamedTuple):
    """A likelihood-ratio test in a Cox model for censoring."""

    statistic: float
    freedom: int
    spread: float  # the ratio of censoring hazards, two standard deviations of the predictor apart

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.freedom, self.statistic))

    @property
    def matters(self) -> bool:
        """A large registry detects any dependence, so it must have some size too."""
        return self.p_value < 0.01 and self.spread > 1.1


def censoring_tests(model: Model) -> dict[str, CensoringTest | None]:
    """Test the arm, then the covariates given the arm, within strata. None marks a fit that failed."""
    sample, workers = model.sample, model.settings.workers
    strata = np.zeros_like(sample.arm) if sample.strata is None else sample.strata
    order = np.lexsort((sample.event == 0, sample.time, strata))
    time, censored, strata = sample.time[order], sample.event[order] == 0, strata[order]
    starts = np.searchsorted(strata, np.arange(strata[-1] + 2))
    nothing = np.empty((len(time), 0))
    smaller = fit_cox(time, censored, np.zeros((len(time), 1)), starts)
    tests: dict[str, CensoringTest | None] = {}
    rank = 0
    for name, covariates in (("the arm", nothing), ("the covariates", sample.covariates.matrix())):
        larger = fit_cox(time, censored, censoring_design(sample, covariates, order, workers), starts, workers)
        if not larger.converged:
            return tests | {name: None}
        freedom = int((np.linalg.eigvalsh(larger.information) > 1e-9 * len(time)).sum()) - rank
        statistic = max(0.0, 2 * (larger.log_likelihood - smaller.log_likelihood))
        if freedom > 0 or statistic > 1e-6:  # an arm that is never censored has no information left
            change = np.log(larger.risk / smaller.risk)
            change -= (np.bincount(strata, change) / np.diff(starts))[strata]
            tests[name] = CensoringTest(statistic, max(freedom, 1), float(np.exp(2 * change.std())))
        smaller, rank = larger, rank + max(freedom, 0)
    return tests

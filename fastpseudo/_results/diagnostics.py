"""Checks of the assumptions: balance and overlap."""

from itertools import combinations

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._input.covariates import Covariates
from .._input.messages import Argument, Message, listed
from .._models.cohort import Cohort
from .tables import label_column

POOR_BALANCE = 0.1
_FEWEST_EFFECTIVE = 3
SMALL_SAMPLE = Argument("variance", "small-sample")


def balance_table(cohort: Cohort) -> pd.DataFrame:
    sample = cohort.sample
    counts = sample.arm_counts()
    members = [np.flatnonzero(sample.arm == j) for j in range(len(sample.labels))]
    weightings = (1 / counts[sample.arm], cohort.in_input_order(cohort.weighting.shares))
    rows = []
    for name, values in sample.covariates.columns():
        values = values - values[0]  # so that a constant is exactly 0
        deviation = np.sqrt(np.mean([values[inside].var(ddof=int(len(inside) > 1)) for inside in members]))
        gaps = [np.ptp(np.bincount(sample.arm, shares * values)) for shares in weightings]
        standardized = [gap / deviation if deviation else np.inf if gap else 0.0 for gap in gaps]
        ranks, levels = pd.factorize(values, sort=True)
        distances = []
        for shares in weightings:
            cumulative = [np.bincount(ranks[inside], shares[inside], len(levels)).cumsum() for inside in members]
            distances.append(max(abs(first - second).max() for first, second in combinations(cumulative, 2)))
        rows.append((name, *standardized, *distances))
    return pd.DataFrame(rows, columns=["covariate", "mpasd_unweighted", "mpasd", "ks_unweighted", "ks"])


def characteristics_table(cohort: Cohort) -> pd.DataFrame:
    names, rows = [], []
    members = [cohort.order[arm.members] for arm in cohort.arms]
    even = [np.full(len(inside), 1 / len(inside)) for inside in members]
    for name, values in cohort.sample.covariates.columns():
        names.append(name)
        for arm, inside, equal_shares in zip(cohort.arms, members, even):
            own = values[inside]
            rows.append((*_mean_and_sd(own, equal_shares), *_mean_and_sd(own, arm.shares)))
    table = pd.DataFrame(rows, columns=["mean_unweighted", "sd_unweighted", "mean", "sd"], dtype=float)
    table.insert(0, "covariate", pd.Index(names).repeat(len(members)))
    table.insert(1, "arm", label_column(cohort.sample.labels, np.tile(np.arange(len(members)), len(names))))
    return table


def _mean_and_sd(values: Array, shares: Array) -> tuple[float, float]:
    """The variance is divided by 1 - the sum of squared shares, which for equal shares is the usual (n - 1) / n."""
    gaps = values - values[0]  # so that a constant has no variance
    mean = np.einsum("i,i->", shares, gaps)
    gaps -= mean
    divisor = 1 - np.einsum("i,i->", shares, shares)
    return values[0] + mean, np.sqrt(np.einsum("i,i,i->", shares, gaps, gaps) / divisor) if divisor > 1e-12 else np.nan


def warn_about_fit(cohort: Cohort) -> None:
    sample = cohort.sample
    _warn_about_overlap(cohort)
    if cohort.weighting.design is not None and _has_extreme_values(cohort.weighting.design):
        warn_about_outlying_values(sample.covariates)
    if sample.cluster is not None and (clusters := cohort.weighted_units) < 10 and not cohort.settings.small_sample:
        warn(Message(f"With only {clusters} clusters, limits are too narrow. Use ", SMALL_SAMPLE, "."))
    for label, arm in zip(sample.labels, cohort.arms):
        weighted = arm.members[arm.shares > 0]
        units = weighted if sample.cluster is None else sample.cluster[cohort.order[weighted]]
        if units.min() == units.max():
            unit = "row" if sample.cluster is None else "cluster"
            warn(f"Arm {label!r} has a single {unit} with any weight, so its standard errors are far too small.")
        elif (size := cohort.effective_size[arm.code]) < min(_FEWEST_EFFECTIVE, (len(arm.members) + 1) / 2):
            warn(
                f"The weights leave arm {label!r} an effective sample size of {size:.1f}, so its estimates rest "
                "on one or two rows and its standard errors are far too small. Use overlap weights, or trim."
            )
        if arm.regression is not None and arm.regression.extrapolates:
            warn(
                f"The outcome model of arm {label!r} leaves out a covariate or level that does not vary in that "
                "arm, so its predictions for other rows are extrapolations."
            )


def _warn_about_overlap(cohort: Cohort) -> None:
    weighting = cohort.weighting
    remedy = "so the estimates may be biased. Use overlap weights, or trim."
    if weighting.separated.any():
        levels = _absent_levels(cohort, cohort.in_input_order(weighting.separated))[:10]
        weighted = weighting.tilt[weighting.separated].sum() > 1e-5
        count = f"{weighting.separated.sum()} of {len(cohort.arm)}"
        warn(
            f"Rows have no counterpart in some arm (partial separation, in {count})"
            + "".join(f"; {level}" for level in levels)
            + (
                f". This target includes them, {remedy}"
                if weighted
                else ". They get no weight, so the results do not apply to them."
            )
        )
    elif (unrepresented := weighting.unrepresented) > 0.1:
        warn(
            f"Overlap is poor: {unrepresented:.0%} of the target population has next to no chance of some arm, {remedy}"
        )


def _has_extreme_values(design: Array) -> bool:
    return len(design) >= 100 and max(design.max(), -design.min()) ** 2 >= 0.4 * len(design) / design.shape[1]


def warn_about_outlying_values(covariates: Covariates) -> None:
    """One wild value, such as a code for missing, can flatten a coefficient and leave the rest unadjusted."""
    for name, values in covariates.columns():
        squares = (values - values.mean()) ** 2
        row = squares.argmax()
        if squares[row] > 0.8 * squares.sum() and np.ptp(np.delete(values, row)) > 0:
            warn(
                f"Covariate {name!r} has one outlying value, {values[row]:g}, which holds most of its variance and can "
                "spoil the adjustment for it. Correct the value, or transform the covariate."
            )


def _absent_levels(cohort: Cohort, separated: Array) -> list[str]:
    sample = cohort.sample
    found = []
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

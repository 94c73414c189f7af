"""Checks of the assumptions: balance and overlap."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import label_column
from .._estimators.cohort import Cohort
from .._input.checks import warn
from .._input.outliers import warn_about_outlying_values
from .._messages import Argument, Message, listed
from .._thresholds import (
    FEWEST_CLUSTERS,
    FEWEST_EFFECTIVE_SUBJECTS,
    FEWEST_ROWS_FOR_LEVERAGE,
    HIGH_LEVERAGE,
    POOR_OVERLAP,
)

SMALL_SAMPLE = Argument("variance", "small-sample")


class _Group(NamedTuple):
    """The rows of an arm that describe a covariate, and their weights, which sum to 1."""

    rows: Array
    shares: Array

    def among(self, chosen: Array) -> "_Group":
        shares = self.shares[chosen]
        return _Group(self.rows[chosen], shares / shares.sum())


def _described(cohort: Cohort) -> Iterator[tuple[str, Array, list[_Group], list[_Group]]]:
    """Each covariate's name and values, and each arm's rows that have one, before and after balancing."""
    source = cohort.sample.given or cohort.sample
    shares = cohort.given_rows(cohort.weighting.shares)
    members = [np.flatnonzero(source.arm == arm.code) for arm in cohort.arms]
    sampled = np.ones(len(shares)) if source.sample_weight is None else np.nan_to_num(source.sample_weight)
    sampled = sampled / sampled.max()
    before = [_Group(rows, sampled[rows]).among(sampled[rows] > 0) for rows in members]
    after = [_Group(rows, shares[rows]).among(shares[rows] > 0) for rows in members]
    for name, values in source.covariates.columns():
        if (known := ~np.isnan(values)).all():
            yield name, values, before, after
        else:
            unweighted, weighted = ([arm.among(known[arm.rows]) for arm in arms] for arms in (before, after))
            yield name, values, unweighted, weighted


def balance_table(cohort: Cohort) -> pd.DataFrame:
    rows = []
    for name, values, *weightings in _described(cohort):
        before, after = ([arm for arm in arms if len(arm.rows)] for arms in weightings)
        if len(before) < 2:
            rows.append((name, *[np.nan] * 4))
            continue
        values = values - values[before[0].rows[0]]  # so that a constant is exactly 0
        deviation = np.sqrt(
            np.mean([np.nan_to_num(_mean_and_sd(values[arm.rows], arm.shares)[1]) ** 2 for arm in before])
        )
        standardized = [_gap_in_means(values, arms, deviation) for arms in (before, after)]
        ranks, levels = pd.factorize(values, sort=True)
        distances = [_gap_in_distributions(ranks, len(levels), arms) for arms in (before, after)]
        rows.append((name, *standardized, *distances))
    return pd.DataFrame(rows, columns=["covariate", "mpasd_unweighted", "mpasd", "ks_unweighted", "ks"])


def _gap_in_means(values: Array, arms: list[_Group], deviation: float) -> float:
    if len(arms) < 2:
        return np.nan
    gap = np.ptp([np.einsum("i,i->", arm.shares, values[arm.rows]) for arm in arms])
    return gap / deviation if deviation else np.inf if gap else 0.0


def _gap_in_distributions(ranks: Array, levels: int, arms: list[_Group]) -> float:
    cumulative = [np.bincount(ranks[arm.rows], arm.shares, levels).cumsum() for arm in arms]
    return max((abs(first - second).max() for first, second in combinations(cumulative, 2)), default=np.nan)


def characteristics_table(cohort: Cohort) -> pd.DataFrame:
    names, rows = [], []
    for name, values, before, after in _described(cohort):
        names.append(name)
        for pair in zip(before, after):
            rows.append([moment for arm in pair for moment in _mean_and_sd(values[arm.rows], arm.shares)])
    arms = len(cohort.arms)
    table = pd.DataFrame(rows, columns=["mean_unweighted", "sd_unweighted", "mean", "sd"], dtype=float)
    table.insert(0, "covariate", pd.Index(names).repeat(arms))
    table.insert(1, "arm", label_column(cohort.sample.labels, np.tile(np.arange(arms), len(names))))
    return table


def _mean_and_sd(values: Array, shares: Array) -> tuple[float, float]:
    """The variance is divided by 1 - the sum of squared shares, which for equal shares is the usual (n - 1) / n."""
    if not len(values):
        return np.nan, np.nan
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
    for concern in cluster_concerns(cohort, FEWEST_CLUSTERS):
        warn(concern)
    _warn_about_thin_arms(cohort)
    if arms := [arm.label for arm in cohort.arms if arm.regression is not None and arm.regression.extrapolates]:
        warn(
            f"The outcome model of {_arms(arms)} leaves out a covariate or level that does not vary in "
            f"{'that arm' if len(arms) == 1 else 'the arm'}, so its predictions for other rows are extrapolations."
        )


def cluster_concerns(cohort: Cohort, enough: int) -> list[str]:
    """An arm with a single cluster has a warning of its own."""
    arm, fewest = cohort.clusters_for_arms.argmin(), cohort.clusters_for_arms.min()
    is_of_one_arm = fewest < cohort.weighted_units
    if fewest >= enough or cohort.settings.small_sample or (is_of_one_arm and fewest == 2):
        return []
    count = f"{fewest // 2} clusters in arm {cohort.arms[arm].label!r}" if is_of_one_arm else f"{fewest} clusters"
    fault = (
        f"With only {count}, standard errors are too small. Limits allow for that, but an arm's own can still be too "
        "narrow if the clusters differ much. Use "
    )
    return [Message(fault, SMALL_SAMPLE, ", and rely on the contrasts.")]


def _arms(labels: list) -> str:
    return f"{'arm' if len(labels) == 1 else 'arms'} {listed(labels, len(labels))}"


def _warn_about_thin_arms(cohort: Cohort) -> None:
    cluster = cohort.sample.cluster
    single, lopsided = [], {}
    for arm in cohort.arms:
        weighted = arm.members[arm.shares > 0]
        units = weighted if cluster is None else cluster[cohort.order[weighted]]
        if units.min() == units.max():
            single.append(arm.label)
        elif (size := cohort.effective_size[arm.code]) < min(FEWEST_EFFECTIVE_SUBJECTS, (len(arm.members) + 1) / 2):
            lopsided[arm.label] = f"{size:.1f}"
    if single:
        subject, has, its = ("Arm", "has", "its") if len(single) == 1 else ("Arms", "each have", "their")
        warn(
            f"{subject} {listed(single, len(single))} {has} a single {'row' if cluster is None else 'cluster'} with "
            f"any weight, so {its} standard errors are far too small."
        )
    if lopsided:
        sizes, its = ("an effective sample size", "its") if len(lopsided) == 1 else ("effective sample sizes", "their")
        warn(
            f"The weights leave {_arms(list(lopsided))} {sizes} of {', '.join(lopsided.values())}, so {its} estimates "
            f"rest on one or two rows and {its} standard errors are far too small. Use overlap weights, or trim."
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
    elif (unrepresented := weighting.unrepresented) > POOR_OVERLAP:
        warn(
            f"Overlap is poor: {unrepresented:.0%} of the target population has next to no chance of some arm, {remedy}"
        )


def _has_extreme_values(design: Array) -> bool:
    largest = max(design.max(), -design.min()) ** 2 * design.shape[1] / len(design)  # a bound on any row's leverage
    return len(design) >= FEWEST_ROWS_FOR_LEVERAGE and largest >= HIGH_LEVERAGE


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

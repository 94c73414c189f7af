"""Warnings about a fit: its overlap, its clusters and its thin arms."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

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
        levels = islice(_absent_levels(cohort, cohort.in_input_order(weighting.separated)), 10)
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
    leverage = 2 * np.einsum("ik,ik->i", design, design).max() / len(design)  # a column's variance can be a half
    return len(design) >= FEWEST_ROWS_FOR_LEVERAGE and leverage >= HIGH_LEVERAGE


def _absent_levels(cohort: Cohort, separated: Array) -> Iterator[str]:
    sample = cohort.sample
    numeric = set(map(str, sample.covariates.names))
    for name, values in sample.covariates.columns():
        levels = pd.unique(values)
        is_indicator = name not in numeric
        for level in [1.0] if is_indicator else levels if len(levels) <= 20 else []:
            rows = values == level
            absent = np.flatnonzero(np.bincount(sample.arm[rows], minlength=len(sample.labels)) == 0)
            if len(absent) and separated[rows].all():
                shown = name if is_indicator else f"{name} = {level:g}"
                yield f"{shown} never occurs in arm {listed(sample.labels[j] for j in absent)}"

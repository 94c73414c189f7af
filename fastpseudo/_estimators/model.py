"""Fit the parts that a comparison asks for, and assemble each arm's influence from their terms."""

from collections.abc import Callable

import numpy as np

from fastpseudo_kernels._jit import Array

from .._fitting.design import standardized_design
from .._fitting.options import Settings
from .._fitting.propensity import fit_scores
from .._inference.linearization import Linearization, Linearized
from .._inference.terms import time_chunks
from .._input.sample import Sample
from .._input.sampling import with_mean_one
from .._linalg import ROWS_PER_THREAD
from .._pseudo.estimands import Estimand
from .._resources import in_threads
from .cohort import Cohort
from .estimator import ArmEstimate, Estimator
from .product_limit import ProductLimit
from .pseudo_values import PseudoValues
from .weighted_outcomes import WeightedOutcomes

_ESTIMATORS: dict[str, Callable[[Cohort], Estimator]] = {
    "pseudo-values": PseudoValues,
    "kaplan-meier": ProductLimit,
    "paper": WeightedOutcomes,
}


def trim_sample(sample: Sample, settings: Settings) -> tuple[Sample, Array]:
    """The rows whose propensity scores are all clear of the threshold, and the mask that marks them."""
    rows = len(sample.time)
    if not settings.trim:
        return sample, np.ones(rows, dtype=bool)
    scores = sample.scores
    if scores is None:
        design = standardized_design(sample.covariates.matrix(), np.arange(rows), settings.workers)
        weights = with_mean_one(sample.sample_weight)
        scores = fit_scores(design, sample.arm, len(sample.labels), settings.workers, weights)[0].fitted
    kept = (scores.min(axis=1) >= settings.trim) & (scores.max(axis=1) <= 1 - settings.trim)
    sample = sample.take(np.flatnonzero(kept))
    sample.check_arms(f"Trimming at {settings.trim:g}", "Lower trim, or use overlap weights.")
    return sample, kept


class Model:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort, self.sample, self.settings = cohort, cohort.sample, cohort.settings
        self.estimator = _ESTIMATORS[self.settings.estimator](cohort)
        self.workers = self.settings.workers if len(cohort.arm) > ROWS_PER_THREAD else 1

    def values(self, times: Array, estimand: Estimand) -> tuple[Array, Array]:
        """The estimates alone, and where the outcome model gave way to a simpler one: both (G, J)."""
        arms = self.cohort.arms
        structured = self.estimator.structured_part(times, estimand)
        values = np.column_stack([structured(arm).value for arm in arms])
        simplified = np.zeros(values.shape, dtype=bool)
        for columns in time_chunks(len(times), len(self.cohort.arm)) if self.estimator.has_dense_part else []:
            for code, estimate in enumerate(map(self.estimator.dense_part(times[columns], estimand), arms)):
                values[columns, code] += estimate.value
                simplified[columns, code] = estimate.simplified
        return values, simplified

    def linearize(self, times: Array, estimand: Estimand) -> Linearization:
        """Each arm's estimate and influence."""
        arms = self.cohort.arms
        structured = self.estimator.structured_part(times, estimand)

        def dense(columns: Array) -> list[Linearized]:
            part = self.estimator.dense_part(times[columns], estimand)
            return [self.with_propensity(part(arm)) for arm in arms]

        whole = in_threads(lambda arm: self.with_propensity(structured(arm)), arms, self.workers)
        return Linearization(whole, dense if self.estimator.has_dense_part else None)

    def with_propensity(self, estimate: ArmEstimate) -> Linearized:
        """Complete an estimate's influence with the effect of fitting the propensity scores."""
        by_case_weight, by_weight, by_tilt = estimate.differentiate()
        influence = by_case_weight + self.cohort.weighting.influence(by_weight, by_tilt)
        return Linearized(
            estimate.value, influence, by_weight if self.settings.small_sample else [], estimate.simplified
        )

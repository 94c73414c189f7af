"""Each subject's own outcome, where the closing date lets it be known, weighted for loss to follow-up.

See docs/derivations.md, "Regression with a closing date".
"""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from fastpseudo_kernels._jit import Array

from .._estimators.known_outcomes import own_outcomes
from .._fitting.censoring import Censoring, fit_censoring
from .._fitting.design import standardized_design
from .._input.closing import check_reach, find_lost
from .._input.sample import Sample
from .._input.sampling import among, with_mean_one
from .outcomes import GroupSums, Residuals, Specification


class KnownOutcomes:
    """Subjects are sorted by when they leave the risk of being lost, with the lost last at a tie."""

    def __init__(self, sample: Sample, times: Array, unit: Array, specification: Specification) -> None:
        self._times, self._unit, self._specification = times, unit, specification
        self.closing = find_lost(sample.time, sample.event, sample.closing, times)
        check_reach(sample.time, self.closing, times)
        self.reach: Array | float = self.closing.reach
        leaving = np.minimum(sample.time, self.closing.reach)
        self.order = np.lexsort((self.closing.lost, leaving))
        self._leaving, self._time = leaving[self.order], sample.time[self.order]
        self._reach, self._lost = self.closing.reach[self.order], self.closing.lost[self.order]
        self._counted = specification.counts(sample.event[self.order])
        self._cuts = np.searchsorted(self._leaving, times)  # someone censored exactly at a time is known to outlive it
        self._sample_weight = among(with_mean_one(sample.sample_weight), self.order)
        self.loss_model = self.fit_losses(None if sample.censoring is None else sample.censoring.matrix())

    def fit_losses(self, covariates: Array | None) -> Censoring | None:
        """The Cox model on `covariates`, which are in the sample's order. There is none if nobody is lost."""
        if not self._lost.any():
            return None
        workers, design = self._specification.workers, np.empty((len(self.order), 0))
        if covariates is not None:
            design = standardized_design(covariates, self.order, workers)[:, 1:].copy()
        return fit_censoring(self._leaving, self._lost, design, workers, self._sample_weight)

    def with_model(self, loss_model: Censoring) -> "KnownOutcomes":
        other = copy(self)
        other.loss_model = loss_model
        return other

    def values(self, column: int) -> Array:
        values = own_outcomes(self._time, self._counted, self._times[[column]], self._specification.estimand)
        return values[:, 0] / (self._unit[column] or 1.0)

    def weights(self, column: int) -> Array:
        is_known = self._reach >= self._times[column]
        is_known[: self._cuts[column]] &= ~self._lost[: self._cuts[column]]
        return np.exp(self._log_weights(column) * is_known) * is_known

    def derivatives(self, columns: Sequence[int], residuals: Callable[[int], Residuals], design: Array) -> Array:
        """The subject's own term and, with the full variance, its effect on everyone's weights."""
        model = self.loss_model if self._specification.variance == "full" else None
        own, by_final_hazard, by_log_risk = np.zeros((3, len(design)))
        by_hazard_at_cut = []
        for column in columns:
            residual, slope = residuals(column)
            own += (by_log_weight := slope * residual)
            if model is not None and (cut := self._cuts[column]):
                by_log_risk += by_log_weight * self._log_weights(column)
                by_exposure = by_log_weight * model.cox.risk
                by_final_hazard[:cut] += by_exposure[:cut]
                by_hazard_at_cut.append((cut - 1, np.einsum("i,ik->k", by_exposure[cut:], design[cut:])))
        by_subject = design * own[:, None]
        if model is not None:
            by_hazard = design * by_final_hazard[:, None]
            for row, sums in by_hazard_at_cut:
                by_hazard[row] += sums
            model.add_influence_on_sums(by_hazard, by_log_risk, design, by_subject)
        return by_subject

    def of_groups(self, weights: Array) -> GroupSums:
        estimand, by_time = self._specification.estimand, []
        for column, (unit, start) in enumerate(zip(self._unit, estimand.start(self._times))):
            known, values = self.weights(column), self.values(column) * (unit or 1.0)
            columns = np.array([known, known * values, known**2, (known > 0) & (values != start)])
            by_time.append(np.einsum("ci,ki->ck", columns, weights))
        total, of_values, of_squares, events = np.transpose(by_time, (1, 0, 2)) + np.finfo(float).tiny
        return GroupSums(of_values / total, total / of_squares * total, events)

    def _log_weights(self, column: int) -> Array:
        """The risk, times the baseline hazard met before the time."""
        cut = self._cuts[column]
        if self.loss_model is None or cut == 0:
            return np.zeros(len(self.order))
        hazard = self.loss_model.hazard
        return self.loss_model.cox.risk * np.minimum(hazard, hazard[cut - 1])

"""Fit the parts that a comparison asks for, and assemble each arm's influence from their terms."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.sample import Sample
from .._pseudo.estimands import Estimand
from .._pseudo.risk_table import RiskTable
from .._resources import CHUNK_ELEMENTS, in_threads
from .design import standardized_design
from .estimator import Arm, ArmEstimate, dense_estimate, structured_estimate
from .options import Settings
from .outcome import Regression
from .propensity import Weighting, fit_scores
from .responses import PseudoValues, WeightedOutcomes
from .terms import Term


class Linearized(NamedTuple):
    value: Array
    influence: list[Term]
    residuals: list[Term]  # the part of the influence that is weight x residual


def trim_sample(sample: Sample, settings: Settings) -> tuple[Sample, Array]:
    """The rows whose propensity scores are all clear of the threshold, and the mask that marks them."""
    rows = len(sample.time)
    if not settings.trim:
        return sample, np.ones(rows, dtype=bool)
    scores = sample.scores
    if scores is None:
        design = standardized_design(sample.covariates.matrix(), np.arange(rows), settings.workers)
        scores = fit_scores(design, sample.arm, len(sample.labels), settings.workers)[0].fitted
    kept = (scores.min(axis=1) >= settings.trim) & (scores.max(axis=1) <= 1 - settings.trim)
    sample = sample.take(np.flatnonzero(kept))
    sample.check_arms(f"Trimming at {settings.trim:g}", "Lower trim, or use overlap weights.")
    return sample, kept


class Model:
    """Inside the model, subjects are in the order `order`, in which they leave the risk set."""

    def __init__(self, sample: Sample, settings: Settings, second_order: bool = True) -> None:
        self.sample, self.settings, workers = sample, settings, settings.workers
        self.response: PseudoValues | WeightedOutcomes
        if sample.censoring is None:
            table = RiskTable(sample.time, sample.event, sample.strata, settings.cause)
            self.order = order = table.order().astype(np.intp)
            self.response = PseudoValues(table, table.cell[order], second_order)
        else:
            self.order = order = np.lexsort((sample.event == 0, sample.time))
            design = censoring_design(sample, sample.censoring.matrix(), order, workers)
            time, event = sample.time[order], sample.event[order]
            self.response = WeightedOutcomes(time, event, settings.cause, design, settings.normalize, workers)

        self.arm = sample.arm[order]
        if sample.scores is None:
            design = standardized_design(sample.covariates.matrix(), order, workers)
            self.weighting = Weighting(self.arm, sample.labels, design, None, settings)
        else:
            self.weighting = Weighting(self.arm, sample.labels, None, sample.scores[order], settings)

        outcome = None if sample.outcome is None else standardized_design(sample.outcome.matrix(), order, workers)
        tilt = self.weighting.tilt / self.weighting.tilt.sum()
        self.arms = []
        for code, label in enumerate(sample.labels):
            inside = self.arm == code
            members = np.flatnonzero(inside)
            regression = None if outcome is None else Regression(outcome, members, label, settings.link, tilt)
            self.arms.append(Arm(members, self.weighting.shares * inside, tilt, regression))

    @property
    def structured(self) -> bool:
        """Whether a whole grid can be handled with no N x G array."""
        return isinstance(self.response, PseudoValues) and self.settings.link == "identity"

    @cached_property
    def effective_size(self) -> Array:
        return 1 / np.bincount(self.arm, self.weighting.shares**2)

    def in_input_order(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self.order] = values
        return result

    def chunks(self, times: Array) -> list[Array]:
        """Split a grid so that N x times stays small, but wide enough to repay a pass over the design."""
        return np.array_split(times, -(-len(times) // max(8, CHUNK_ELEMENTS // len(self.arm))))

    def residual_powers(self, times: Array, estimand: Estimand) -> Array:
        """Each arm's sums of squares, cubes and fourth powers of weighted residuals: (3, G, J)."""
        parts = [times] if isinstance(self.response, PseudoValues) else self.chunks(times)
        grids = (self.response.on_grid(part, estimand) for part in parts)
        powers = [[grid.residual_powers(arm.members, arm.shares) for arm in self.arms] for grid in grids]
        return np.concatenate([np.stack(arms, axis=2) for arms in powers], axis=1)

    def values(self, times: Array, estimand: Estimand) -> Array:
        """The estimates alone: (G, J)."""
        estimate = self._estimator(times, estimand)
        return np.column_stack([estimate(arm).value for arm in self.arms])

    def linearize(
        self, times: Array, estimand: Estimand, workers: int = 1, residuals: bool = False
    ) -> list[Linearized]:
        estimate = self._estimator(times, estimand)

        def linearize_arm(arm: Arm) -> Linearized:
            value, differentiate = estimate(arm)
            by_case_weight, by_weight, by_tilt = differentiate()
            influence = by_case_weight + self.weighting.influence(by_weight, by_tilt)
            return Linearized(value, influence, by_weight if residuals else [])

        return in_threads(linearize_arm, self.arms, workers)

    def infinitesimal(self) -> "Model":
        """The variant whose influence is exactly the derivative in each case weight."""
        model = copy(self)
        if isinstance(self.response, PseudoValues):
            model.response = self.response._replace(infinitesimal=True)
        return model

    def _estimator(self, times: Array, estimand: Estimand) -> Callable[[Arm], ArmEstimate]:
        if self.structured:
            assert isinstance(self.response, PseudoValues)
            pseudo = self.response.on_grid(times, estimand)
            return lambda arm: structured_estimate(pseudo, arm)
        response = self.response.on_grid(times, estimand)
        return lambda arm: dense_estimate(response, arm, times, estimand)


def censoring_design(sample: Sample, covariates: Array, order: Array, workers: int) -> Array:
    """The arm and the covariates, standardized, without the intercept."""
    matrix = np.column_stack([sample.arm[:, None] == np.arange(1, len(sample.labels)), covariates])
    matrix.flags.writeable = False
    return standardized_design(matrix, order, workers)[:, 1:].copy()

"""The Cox model, with Efron's ties."""

from dataclasses import dataclass

import numpy as np

from fastpseudo_kernels._cox import accumulate, risk_sets
from fastpseudo_kernels._jit import Array

from .design import gram
from .newton import Point, maximize


@dataclass(frozen=True)
class RiskSets:
    """Rows sorted by time within strata. Unflagged rows ahead of a tie's flagged rows have left it."""

    time: Array
    flag: Array
    starts: Array

    def totals_and_means(self, risk: Array, design: Array) -> tuple[Array, Array]:
        totals, means = np.empty_like(risk), np.empty_like(design)
        risk_sets(self.time, self.flag, risk, design, self.starts, totals, means)
        return totals, means

    def accumulate(self, steps: Array) -> tuple[Array, Array]:
        """Each row's exposure to the flagged rows' steps, and the mean step of its own tie."""
        columns = steps.reshape(len(steps), -1)
        exposed, shared = np.empty_like(columns), np.empty_like(columns)
        accumulate(self.time, self.flag, self.starts, columns, exposed, shared)
        return exposed.reshape(steps.shape), shared.reshape(steps.shape)


@dataclass(frozen=True)
class CoxFit:
    sets: RiskSets
    design: Array
    coefficients: Array
    information: Array
    inverse_information: Array
    log_likelihood: float
    converged: bool
    risk: Array
    steps: Array  # each flagged row's part of the baseline hazard

    @property
    def hazard(self) -> Array:
        """The cumulative baseline hazard just after each row, for a fit without strata."""
        return np.cumsum(self.steps)

    def score_residuals(self) -> Array:
        """The derivative of the score in each row's case weight."""
        sets, means = self.sets, self.sets.totals_and_means(self.risk, self.design)[1]
        residuals = self.design * (sets.flag - self.risk * sets.accumulate(self.steps)[0])[:, None]
        residuals -= sets.accumulate(means)[1]
        means *= self.steps[:, None]
        exposed = sets.accumulate(means)[0]
        exposed *= self.risk[:, None]
        residuals += exposed
        return residuals


def fit_cox(time: Array, flag: Array, design: Array, starts: Array | None = None, workers: int = 1) -> CoxFit:
    """Fit on rows sorted as `RiskSets` needs. `design` has no intercept, and should be standardized."""
    sets = RiskSets(time, flag, np.array([0, len(time)]) if starts is None else starts)

    def evaluate(coefficients: Array) -> Point:
        predictor = np.einsum("ik,k->i", design, coefficients)
        risk = np.exp(predictor)
        totals, means = sets.totals_and_means(risk, design)
        steps = flag / totals
        expected = risk * sets.accumulate(steps)[0]
        value = (predictor - np.log(totals))[flag].sum()
        return Point(
            value if np.isfinite(value + expected.sum()) else -np.inf,
            np.einsum("i,ik->k", flag - expected, design),
            lambda: gram(design, expected, workers) - gram(means, None, workers),
            (risk, steps),
        )

    with np.errstate(all="ignore"):  # a step that overflows is halved
        best = maximize(evaluate, np.zeros(design.shape[1]), len(time))
    return CoxFit(
        sets, design, best.coefficients, best.information, best.inverse, best.value, best.converged, *best.fitted
    )

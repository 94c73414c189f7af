"""The Cox model, with Efron's ties. Rows are sorted by time, and unflagged rows ahead of a tie have left it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._cox import Rows, accumulate, risk_sets
from fastpseudo_kernels._jit import Array

from .design import gram
from .newton import Point, maximize


class Accumulated(NamedTuple):
    exposed: Array  # each row's sum over the steps that it was at risk for
    shared: Array  # the mean step of a flagged row's tie


def accumulated(rows: Rows, steps: Array) -> Accumulated:
    columns = steps.reshape(len(steps), -1)
    exposed, shared = np.empty_like(columns), np.empty_like(columns)
    accumulate(rows, columns, exposed, shared)
    return Accumulated(exposed.reshape(steps.shape), shared.reshape(steps.shape))


def _totals_and_means(rows: Rows, risk: Array, design: Array) -> tuple[Array, Array]:
    totals, means = np.empty_like(risk), np.empty_like(design)
    risk_sets(rows, risk, design, totals, means)
    return totals, means


@dataclass(frozen=True)
class CoxFit:
    rows: Rows
    design: Array
    coefficients: Array
    information: Array
    inverse_information: Array
    converged: bool
    bounded: bool
    risk: Array
    steps: Array  # each flagged row's part of the baseline hazard

    @property
    def hazard(self) -> Array:
        """The cumulative baseline hazard just after each row."""
        return np.cumsum(self.steps)

    def residuals_and_drift(self) -> tuple[Array, Array]:
        """The score's derivative in each row's case weight, and minus the gradient of the baseline that it met."""
        means = _totals_and_means(self.rows, self.risk, self.design)[1]
        expected = self.risk * accumulated(self.rows, self.steps).exposed
        residuals = self.design * (self.rows.flag - expected)[:, None]
        residuals -= accumulated(self.rows, means).shared
        means *= self.steps[:, None]
        drift = accumulated(self.rows, means).exposed
        residuals += np.multiply(drift, self.risk[:, None], out=means)
        return residuals, drift


def fit_cox(
    time: Array, flag: Array, design: Array, workers: int = 1, *, penalty: float = 0.0, widest: float = np.inf
) -> CoxFit:
    """Maximize the partial likelihood less penalty * |coefficients|^2 / 2.

    `design` has no intercept, and should be standardized. The fit gives up once its log risks span more than `widest`.
    """
    rows = Rows(time, flag)
    no_columns = np.empty((len(time), 0))

    def evaluate(coefficients: Array) -> Point:
        predictor = np.einsum("ik,k->i", design, coefficients)
        risk = np.exp(predictor)
        totals = _totals_and_means(rows, risk, no_columns)[0]
        steps = flag / totals
        expected = risk * accumulated(rows, steps).exposed
        value = (predictor - np.log(totals))[flag].sum() - penalty * coefficients @ coefficients / 2

        def information() -> Array:
            means = _totals_and_means(rows, risk, design)[1]
            return gram(design, expected, workers) - gram(means, None, workers) + penalty * np.eye(len(coefficients))

        return Point(
            value if np.isfinite(value + expected.sum()) else -np.inf,
            np.einsum("i,ik->k", flag - expected, design) - penalty * coefficients,
            information,
            (risk, steps),
            hopeless=np.ptp(predictor) > widest,
        )

    with np.errstate(all="ignore"):  # a step that overflows is halved
        best = maximize(evaluate, np.zeros(design.shape[1]), len(time))
    return CoxFit(
        rows, design, best.coefficients, best.information, best.inverse, best.converged, best.bounded, *best.fitted
    )

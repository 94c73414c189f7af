"""One arm's estimate, and its derivatives.

    estimate = tilted mean of the outcome model's predictions + weighted mean of the arm's residuals

Without an outcome model the predictions are 0. There are two routes to the same formula. When each
pseudo-value enters with a weight that does not change over time, everything stays two-piece or of low rank.
Otherwise the matrices are written out, for a few times at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._pseudo.estimands import Estimand
from .outcome import Regression
from .responses import PseudoGrid, WeightedGrid
from .terms import Dense, Features, LowRank, Term


class Arm(NamedTuple):
    members: Array
    shares: Array  # (N,): the weights, which sum to 1 and are 0 in other arms
    tilt: Array  # (N,): sums to 1
    regression: Regression | None


class Derivatives(NamedTuple):
    """Of the estimate, for each subject."""

    by_case_weight: list[Term]  # with the propensity scores held fixed
    by_log_weight: list[Term]
    by_log_tilt: list[Term]


class ArmEstimate(NamedTuple):
    value: Array
    differentiate: Callable[[], Derivatives]


def structured_estimate(response: PseudoGrid, arm: Arm) -> ArmEstimate:
    mean, regression = response.total(arm.shares), arm.regression
    if regression is None:
        return ArmEstimate(
            response.origin + mean,
            lambda: Derivatives([response.linearized(arm.shares, mean)], [response.scaled(arm.shares, mean)], []),
        )

    design, ones, inside = regression.design, np.ones((len(arm.shares), 1)), np.zeros_like(arm.shares)
    inside[arm.members] = 1
    coefficients = regression.solve(response.scaled(inside, 0.0).weigh(ones, design))
    target_mean, arm_mean = (np.einsum("i,ik->k", weights, design) for weights in (arm.tilt, arm.shares))
    predicted, correction = coefficients @ target_mean, mean - coefficients @ arm_mean

    def differentiate() -> Derivatives:
        def product(weights: Array, columns: Array, loadings: Array) -> LowRank:
            return LowRank(Features(weights.reshape(-1, 1), columns), loadings)

        by_value = arm.shares + inside * np.einsum("ik,k->i", design, regression.solve(target_mean - arm_mean))
        centred = coefficients.copy()
        centred[:, 0] -= predicted
        by_case_weight: list[Term] = [
            response.linearized(by_value, predicted),
            product(arm.tilt - by_value, design, centred),
            product(arm.shares, ones, -correction[:, None]),
        ]
        by_weight: list[Term] = [
            response.scaled(arm.shares, predicted + correction),
            product(arm.shares, design, -centred),
        ]
        return Derivatives(by_case_weight, by_weight, [product(arm.tilt, design, centred)])

    return ArmEstimate(response.origin + predicted + correction, differentiate)


def dense_estimate(response: PseudoGrid | WeightedGrid, arm: Arm, times: Array, estimand: Estimand) -> ArmEstimate:
    members, regression = arm.members, arm.regression
    values, weights = response.observe(members)
    shares = arm.shares[members, None] * weights
    with np.errstate(invalid="ignore"):  # NaN, which is reported, if the whole arm has been censored
        shares /= np.einsum("ig->g", shares)
    residuals, predicted = values, response.origin
    if regression is not None:
        fit = regression.predict(values + response.origin, weights, times, estimand)
        predicted = fit.mean[0] + np.einsum("i,ig->g", arm.tilt, fit.mean - fit.mean[0])
        residuals = values + response.origin - fit.mean[members]
    correction = np.einsum("ig,ig->g", np.broadcast_to(shares, values.shape), residuals)

    def differentiate() -> Derivatives:
        by_weight = shares * (residuals - correction)
        by_value, own = np.broadcast_to(shares, values.shape), by_weight
        by_tilt: list[Term] = []
        if regression is not None:
            design, slope = regression.design[members], fit.slope[members]
            pull = (arm.tilt[:, None] * fit.slope).T @ regression.design - (shares * slope).T @ design
            leverage = weights * slope * (design @ np.einsum("gab,gb->ag", fit.inverse, pull))
            by_value, own = shares + leverage, by_weight + leverage * residuals
            by_tilt = [Dense(arm.tilt[:, None] * (fit.mean - predicted))]
        through_response = response.influence(members, values, by_value, own)
        return Derivatives([Dense(own, members), *by_tilt, *through_response], [Dense(by_weight, members)], by_tilt)

    return ArmEstimate(predicted + correction, differentiate)

"""From arms' estimates to curves and contrasts with limits."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from fastpseudo_kernels._jit import Array

from .sandwich import Estimates


class Series(NamedTuple):
    """One curve or contrast over time. Its limits are symmetric about `centre`: for a ratio, its logarithm."""

    centre: Array
    arms: list[int]
    gradient: Array  # (G, len(arms)): of the centre, in those arms' estimates
    lowest: Array
    highest: Array
    logarithmic: bool = False

    def variance(self, covariance: Array) -> Array:
        block = covariance[:, self.arms][:, :, self.arms]
        return np.maximum(np.einsum("gj,gjk,gk->g", self.gradient, block, self.gradient), 0.0)

    def natural(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.logarithmic else values

    def limits(self, below: Array, above: Array) -> tuple[Array, Array]:
        """Cut to the range, but never past the estimate, which may honestly lie outside it."""
        lower = np.maximum(self.centre - below, np.minimum(self.lowest, self.centre))
        upper = np.minimum(self.centre + above, np.maximum(self.highest, self.centre))
        return self.natural(lower), self.natural(upper)


def curve(values: Array, arm: int, ceiling: Array) -> Series:
    return Series(values[:, arm], [arm], np.ones((len(values), 1)), np.zeros_like(ceiling), ceiling)


def difference(values: Array, arm: int, reference: int, ceiling: Array) -> Series:
    gradient = np.tile([1.0, -1.0], (len(values), 1))
    return Series(values[:, arm] - values[:, reference], [arm, reference], gradient, -ceiling, ceiling)


def ratio(values: Array, arm: int, reference: int, ceiling: Array) -> Series:
    pair = values[:, [arm, reference]]
    pair = np.where(pair > 1e-14 * ceiling[:, None], pair, np.nan)  # less than that is a rounded 0
    unbounded = np.full_like(ceiling, np.inf)
    return Series(np.log(pair[:, 0] / pair[:, 1]), [arm, reference], [1, -1] / pair, -unbounded, unbounded, True)


def error_for_limits(series: Series, estimates: Estimates, error: Array) -> Array:
    if estimates.unseen is None:
        return error
    unseen = (series.gradient**2 * estimates.unseen[:, series.arms]).sum(axis=1)
    return np.where(error > 0, np.sqrt(error**2 + unseen), error)


def degrees_of_freedom(series: Series, estimates: Estimates, units: int) -> Array | None:
    """Satterthwaite's, from the variance of the squared influences. None stands for the normal limit."""
    if estimates.fourth is None:
        return None
    balanced, lopsided = estimates.fourth[:, 0], estimates.fourth[:, 1]
    fourth = np.zeros(len(balanced))
    for a, j in zip(series.gradient.T, series.arms):
        for b, k in zip(series.gradient.T, series.arms):
            if j == k:
                fourth += a**4 * balanced[:, j, j]
            else:
                fourth += 3 * (a * b) ** 2 * balanced[:, j, k] + 4 * a**3 * b * lopsided[:, j, k]
    squared = series.variance(estimates.covariance) ** 2
    excess = fourth - squared / units
    freedom = np.divide(2 * squared, excess, out=np.full_like(excess, np.inf), where=excess > 0)
    return np.clip(freedom, 1, units - 1)


def quantile(probability: float, freedom: Array | None) -> Array:
    return ndtri(probability) if freedom is None else stdtrit(freedom, probability)


def p_values(centre: Array, error: Array, freedom: Array | None) -> Array:
    statistic = -abs(centre) / np.where(error > 0, error, np.nan)
    return 2 * (ndtr(statistic) if freedom is None else stdtr(freedom, statistic))

"""Simultaneous bands, and the supremum test that agrees with them.

The critical value is that of a Gaussian process with the estimates' correlation. Few events make an
estimate skewed and its variance noisy, so each time's limits are corrected for both, and the sparsest
times are left out of the band.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from fastpseudo_kernels._jit import Array

from .._thresholds import FEWEST_IN_BAND
from .intervals import Uncertainty, p_values
from .knots import Knots
from .maximum import Maximum, Variables
from .sandwich import BetweenTimes


class _Shape(NamedTuple):
    """How an estimate departs from the normal, at the times in its band."""

    inside: Array  # (G,)
    freedom: Array
    skew: Array  # the growth of the variance for each unit that the truth lies above the estimate


class Band:
    """For J statistics at G times, and any contrast of them.

    at_each    (G, J, J)  the covariance at each time
    powers     (3, G, J)  sums of the squares, cubes and fourth powers of weighted residuals
    counts     (G, J)     the lesser of the events so far and the effective subjects at risk
    """

    def __init__(self, between: BetweenTimes, at_each: Array, powers: Array, counts: Array) -> None:
        self.powers = powers
        self._enough = (powers[0] ** 2 > FEWEST_IN_BAND * powers[2]) & (counts >= FEWEST_IN_BAND)
        self.knots = Knots(between, at_each, self._enough)

    def inside(self, estimate: Uncertainty) -> Array:
        """Which times are in the band."""
        return self._enough[:, estimate.series.arms].all(axis=1) & (estimate.widened > 0)

    def margins(self, estimate: Uncertainty, level: float) -> tuple[Array, Array, Array]:
        """Which times are in the band, and how far it reaches below and above the centre. Elsewhere, 0.

        A limit at distance d solves d^2 = critical^2 * (variance + d * skew / 2). Taking the variance halfway to the
        limit is what a square root does for a Poisson count.
        """
        inside, freedom, skew = self._shape(estimate)
        below, above = np.zeros((2, len(inside)))
        if inside.any():
            gaussian = self.maximum([estimate], inside[None]).quantile(level)
            critical = -stdtrit(freedom, ndtr(-gaussian))
            shift = critical**2 * skew / 4
            reach = np.hypot(shift, critical * estimate.widened[inside])
            below[inside], above[inside] = reach - shift, reach + shift
        return inside, below, above

    def supremum_test(self, differences: list[Uncertainty]) -> tuple[float, float, Array]:
        """The largest standardized difference in any pair's band, and the least level at which a band excludes 0.

        The bands here hold for all pairs at once. `differences` starts with those of each arm from the first.
        The third result says which times are in each pair's band.
        """
        shapes = [self._shape(estimate) for estimate in differences]
        in_band = np.array([shape.inside for shape in shapes])
        if not in_band.any():
            return np.nan, np.nan, in_band
        statistic = 0.0
        gaussians = []
        pointwise = []
        for estimate, (inside, freedom, skew) in zip(differences, shapes):
            centre = estimate.series.centre[inside]
            statistic = (abs(centre) / estimate.error[inside]).max(initial=statistic)
            variance = np.maximum(estimate.widened[inside] ** 2 - centre * skew / 2, 1e-300)
            gaussians.append(-ndtri(stdtr(freedom, -abs(centre) / np.sqrt(variance))))
            pointwise.append(p_values(estimate)[inside])
        together = self.maximum(differences, in_band).exceedance(np.concatenate(gaussians))
        return statistic, float(np.maximum(together, np.concatenate(pointwise)).min()), in_band

    def maximum(self, estimates: list[Uncertainty], in_band: Array) -> Maximum:
        """Over one series, or over the differences of `supremum_test`, at the times that `in_band` marks for each."""
        knots = self.knots
        varies = in_band & np.array([knots.varies(estimate.series) for estimate in estimates])
        is_drawn = varies[:, knots.columns]
        anywhere = np.flatnonzero(is_drawn.any(axis=0))
        # The differences from the first arm are drawn, and any other is the difference of two of them.
        basis = [estimate.series for estimate in estimates[: max(1, self.powers.shape[2] - 1)]]
        elements = np.arange(-len(anywhere), len(basis) * len(anywhere)).clip(-1).reshape(len(basis) + 1, len(anywhere))
        parts = []
        for estimate, inside, drawn in zip(estimates, varies, is_drawn):
            first, second = elements[estimate.series.arms if len(estimates) > 1 else [1, 0]][:, drawn[anywhere]]
            parts.append((first, second, knots.allowances(estimate.series, inside, np.flatnonzero(drawn))))
        variables = Variables(*map(np.concatenate, zip(*parts)))
        return Maximum(knots.covariance(basis, anywhere), variables, int(in_band.sum()))

    def _shape(self, estimate: Uncertainty) -> _Shape:
        series, inside = estimate.series, self.inside(estimate)
        squares, cubes, fourth = (
            (series.gradient[inside] ** power * sums[inside][:, series.arms]).sum(axis=1)
            for power, sums in enumerate(self.powers, start=2)
        )
        most = np.inf if estimate.freedom is None else estimate.freedom[inside]  # few clusters can leave fewer
        return _Shape(inside, np.minimum(2 * squares**2 / fourth, most), cubes / squares)

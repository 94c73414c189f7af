"""A bounded number of times that stand for a whole grid. See docs/derivations.md, "Knots"."""

import numpy as np

from fastpseudo_kernels._jit import Array

from .._resources import check_memory
from .intervals import Series
from .sandwich import BetweenTimes

_COUNTS = (64, 128, 256)  # of the knots, besides the times at which a band starts or stops
_MOST_SKIPPED = 0.75  # of the squared steps between two knots. With more, the next count is tried
_CANCELLED = 1e-10  # of the arms' variances: what is left of a contrast's is then rounding error
_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi): what a Brownian path's maximum gains on a random walk's, in steps


class Knots:
    """`at_each` is the (G, J, J) covariance at each time. `wanted` marks where each statistic can be in a band."""

    def __init__(self, between: BetweenTimes, at_each: Array, wanted: Array) -> None:
        self._at_each, self._with_next = at_each, None
        self.columns = np.flatnonzero(wanted.any(axis=1))
        if len(self.columns) > _COUNTS[0]:
            self._with_next = between.with_next()
            self.columns = _spread(at_each, self._with_next, wanted)
        count, knots = wanted.shape[1], len(self.columns)
        check_memory(f"A band for {count} arms", 48.0 * (count * knots) ** 2, "Ask for a few times only.")
        # A NaN, as where most resamples failed, is at a time that is in no band of that statistic.
        self._covariance = np.nan_to_num(between.among(self.columns)) if knots else np.empty((count, 0, count, 0))

    def varies(self, series: Series) -> Array:
        """Where the series has a variance. Two arms can cancel, and rounding error has no correlation to speak of."""
        parts = (series.gradient**2 * self._at_each[:, series.arms, series.arms]).sum(axis=1)
        return series.variance(self._at_each) > _CANCELLED * parts

    def covariance(self, series: list[Series], chosen: Array) -> Array:
        """Of each series at each of the knots `chosen`, with every other."""
        arms = np.unique([one.arms for one in series])
        gradients = np.zeros((len(series), len(arms), len(chosen)))
        for gradient, one in zip(gradients, series):
            own = np.where(self.varies(one)[:, None], one.gradient, 0.0)
            gradient[np.searchsorted(arms, one.arms)] = own[self.columns[chosen]].T
        of_arms = self._covariance[np.ix_(arms, chosen, arms, chosen)]
        half = np.einsum("sjg,jgkh->sgkh", gradients, of_arms)
        return np.einsum("sgkh,tkh->sgth", half, gradients).reshape((len(series) * len(chosen),) * 2)

    def allowances(self, series: Series, inside: Array, chosen: Array) -> Array:
        """What the other times `inside` add to the maximum, near each of the knots `chosen`: (V12)."""
        if self._with_next is None or len(chosen) < 2:
            return np.zeros(len(chosen))
        columns, gradient = self.columns[chosen], np.where(inside[:, None], series.gradient, 0.0)

        def of_series(covariance: Array, early: Array, late: Array) -> Array:
            return np.einsum("gj,gjk,gk->g", early, covariance[:, series.arms][:, :, series.arms], late)

        variances = of_series(self._at_each, gradient, gradient)
        steps = _distances(variances, of_series(self._with_next, gradient[:-1], gradient[1:]))[: columns[-1]]
        with_next_knot = self._covariance[:, chosen[:-1], :, chosen[1:]]
        chords = _distances(
            variances[columns], of_series(with_next_knot, gradient[columns[:-1]], gradient[columns[1:]])
        )
        length, squares, cubes = np.add.reduceat([steps, steps**2, steps**2 * steps], columns[:-1], axis=1)
        roughness = np.clip(_ratio(length**2 - chords**2, length**2 - squares), 0.0, 1.0)
        gains = _OVERSHOOT * np.sqrt(roughness) * (np.sqrt(squares) - _ratio(cubes, squares))
        weights = chords**2 * (squares > 0)
        return _ratio(np.convolve(gains * weights, [1, 1]), np.convolve(weights, [1, 1]))  # a mean of the two sides


def _spread(at_each: Array, with_next: Array, wanted: Array) -> Array:
    """Times at equal intervals of the clock (V11), and those at which a statistic's band starts or stops."""
    first, second = np.triu_indices(wanted.shape[1])
    less = first != second  # so that these are the statistics themselves, and the differences of any two

    def of_differences(covariance: Array) -> Array:
        more = covariance[:, second, second] - covariance[:, first, second] - covariance[:, second, first]
        return covariance[:, first, first] + less * more

    variances = of_differences(at_each)
    is_real = variances > _CANCELLED * (at_each[:, first, first] + at_each[:, second, second])
    variances = np.where(is_real & wanted[:, first] & wanted[:, second], variances, 0.0)
    squares = _distances(variances, of_differences(with_next)) ** 2
    largest = squares.max(axis=1)
    clock = np.cumsum(sum(_ratio(part, part.sum()) for part in (largest, np.sqrt(largest))))
    varies = np.pad(variances > 0, ((1, 1), (0, 0)))
    is_end = (varies[1:-1] & ~(varies[:-2] & varies[2:])).any(axis=1)
    for count in _COUNTS:
        is_knot = np.array(is_end)
        is_knot[1 + np.searchsorted(clock, clock[-1] * np.arange(1, count) / count)] = True
        skipped = np.add.reduceat(squares * ~is_knot[1:, None], np.append(0, np.flatnonzero(is_knot[:-1])))
        if skipped.max() <= _MOST_SKIPPED:
            break
    return np.flatnonzero(is_knot)


def _distances(variances: Array, with_next: Array) -> Array:
    """The standard deviation of a standardized value's change from each time to the next, or 0 if it has none."""
    errors = np.sqrt(np.maximum(variances, 0.0))
    both = errors[:-1] * errors[1:]
    squares = 2 * _ratio(both - with_next, both)
    return np.sqrt(np.where(squares > 1e-12, squares, 0.0))  # less than that is a repeated value's rounding


def _ratio(top: Array, bottom: Array) -> Array:
    """0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)

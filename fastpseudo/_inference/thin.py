"""Limits where data are thin: few events, few survivors, few at risk or few clusters.

A Wald interval takes its width from the events seen, so with none it has no width. Here each arm is treated as a
proportion, with half a subject added at each end of its range, and a contrast recovers its limits from its two arms'.
The correction fades out as the data grow. See docs/derivations.md, "Limits where data are thin".
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, stdtrit

from fastpseudo_kernels._jit import Array

from .._thresholds import AMPLE_CLUSTERS, AMPLE_COUNT

_FARTHEST_SCORE = 37.0  # the normal tail beyond it is below 1e-299
_TINY = 1e-300

Margin = Callable[[Array, Array], Array]  # at a normal score, and the score that Wald's limits have at that level


def thinness(count: Array, clusters: Array | float = np.inf) -> Array:
    """The part of the correction that applies: 1 where data are thin, and 0 where they are ample or `count` is NaN."""
    by_count = np.nan_to_num(2 - 2 * count / AMPLE_COUNT)
    return np.clip(np.maximum(by_count, 3 - 3 * clusters / AMPLE_CLUSTERS), 0.0, 1.0)


def cluster_freedom(cluster: Array, weights: Array) -> float:
    """The degrees of freedom for the noise that clustering adds to a variance: infinite for clusters of one."""
    clusters, rows = (weights.sum() ** 2 / np.square(sums).sum() for sums in (np.bincount(cluster, weights), weights))
    noise = 1 / max(clusters - 1, 1.0) - 1 / max(rows - 1, 1.0)
    return 1 / noise if noise > 1e-12 else np.inf


def effective_count(fraction: Array, variance: Array) -> Array:
    """How many events, or survivors if they are fewer, would give a proportion this precise."""
    nearer_end = np.clip(np.minimum(fraction, 1 - fraction), 0.0, None)
    return np.divide(nearer_end**2, variance, out=0.0 * variance, where=variance > 0)


def uncensored(time: Array, censored: Array, weights: Array) -> Array:
    """The weighted reverse Kaplan-Meier curve before each row, and after the last: (n + 1,).

    The rows are sorted by time, with events ahead of censorings, and weigh more than 0. Past the last of them the
    curve is carried forward, as the estimates are.
    """
    leaving = weights / weights[::-1].cumsum()[::-1] * (censored & (time < time[-1]))
    return np.cumprod(np.append(1.0, 1 - leaving))


def followed_to(time: Array, chance: Array, times: Array, averaged: bool) -> Array:
    """The `chance` of being `uncensored` just before each of `times` or, if `averaged`, its mean up to them."""
    passed = np.searchsorted(time, times)
    if not averaged:
        return chance[passed]
    since = np.append(0.0, time)
    area = np.append(0.0, np.cumsum(chance[:-1] * np.diff(since)))[passed] + chance[passed] * (times - since[passed])
    return np.divide(area, times, out=np.ones_like(area), where=times > 0)


def as_t(score: Array, freedom: Array | None) -> Array:
    """The quantile of t that has the same tail as a normal score."""
    if freedom is None or np.isinf(freedom).all():
        return score
    return np.abs(stdtrit(freedom, ndtr(-score)))


class Proportion(NamedTuple):
    """Estimates as fractions of their range. All the arrays have one shape."""

    fraction: Array
    variance: Array
    size: Array  # one over the part that a typical subject has in the fraction
    thinness: Array
    freedom: Array  # of the variance: infinite unless it comes from clusters or imputations

    def take(self, index: Any) -> "Proportion":
        return Proportion(*(values[index] for values in self))

    @property
    def added_variance(self) -> Array:
        """That of the two half subjects."""
        fraction = np.clip(self.fraction, 0.0, 1.0)
        return (fraction**2 + (1 - fraction) ** 2) / (2 * (self.size + 1) ** 2)

    def limit(self, upward: Array) -> Callable[[Array], Array]:
        """The beta quantile above or below the centre, at any normal score, but never past the estimate."""
        fraction, size = np.clip(self.fraction, 0.0, 1.0), self.size
        mean = fraction + (1 - 2 * fraction) / (2 * (size + 1))
        variance = self.variance * (size / (size + 1)) ** 2 + self.added_variance
        # Noise from censoring can exceed what so few events could give. Such a beta would collapse on its end.
        least = np.minimum(np.sqrt(variance / 2), 0.5)
        mean = np.clip(mean, least, 1 - least)
        total = np.maximum(mean * (1 - mean) / variance - 1, 1e-3)
        near = np.where(upward, 1 - mean, mean)  # an upper quantile is the mirror image of a lower one
        shapes, freedom = (near * total, (1 - near) * total), None if np.isinf(self.freedom).all() else self.freedom

        def at(score: Array) -> Array:
            quantile = betaincinv(*shapes, ndtr(-as_t(score, freedom)))
            return np.where(upward, np.maximum(1 - quantile, self.fraction), np.minimum(quantile, self.fraction))

        return at


class Side(NamedTuple):
    """One arm's part in a curve or contrast."""

    proportion: Proportion
    slope: Array  # of the curve or contrast, in the fraction
    error: Array  # the arm's part of the standard error behind Wald's limits
    logarithmic: bool = False  # whether it is the fraction's logarithm that enters

    def take(self, rows: Array) -> "Side":
        return Side(self.proportion.take(rows), self.slope[rows], self.error[rows], self.logarithmic)

    @property
    def whole_error(self) -> Array:
        """With the half subjects, who are independent of every other arm."""
        return np.sqrt(self.error**2 + self.proportion.thinness * self.slope**2 * self.proportion.added_variance)

    def margin(self, upward: Array) -> Margin:
        """How far this arm can raise or lower the curve or contrast."""
        fraction, thinness = self.proportion.fraction, self.proportion.thinness
        of_wald, of_beta = (1 - thinness) * self.error, thinness * abs(self.slope)
        if not thinness.any():
            return lambda score, wald_score: wald_score * of_wald
        rows = np.flatnonzero(thinness)  # beta quantiles are slow
        limit = self.proportion.take(rows).limit((upward == (self.slope > 0))[rows])
        fraction, of_beta = fraction[rows], of_beta[rows]

        def at(score: Array, wald_score: Array) -> Array:
            end = limit(score[rows] if len(score) > 1 else score)
            distance = fraction * np.log(np.maximum(end, _TINY) / fraction) if self.logarithmic else end - fraction
            margin = wald_score * of_wald
            margin[rows] += of_beta * abs(distance)
            return margin

        return at


class Thin(NamedTuple):
    """The one or two sides of a curve or contrast."""

    sides: tuple[Side, ...]
    covariance: Array  # between the two sides' parts
    between: Array  # the variance between imputations

    @property
    def applies(self) -> Array:
        return np.any([side.proportion.thinness > 0 for side in self.sides], axis=0)

    def take(self, rows: Array) -> "Thin":
        return Thin(tuple(side.take(rows) for side in self.sides), self.covariance[rows], self.between[rows])

    def margin(self, upward: Array) -> Margin:
        """Zou and Donner's recovery: the sides' margins combine as their standard errors would."""
        margins = [side.margin(upward) for side in self.sides]
        correlation = np.zeros_like(self.covariance)
        if len(margins) == 2:
            errors = self.sides[0].whole_error * self.sides[1].whole_error
            correlation = np.clip(np.divide(self.covariance, errors, out=correlation, where=errors > 0), -1.0, 1.0)

        def at(score: Array, wald_score: Array) -> Array:
            parts = [margin(score, wald_score) for margin in margins]
            squares = sum(part**2 for part in parts) + wald_score**2 * self.between
            return np.sqrt(np.maximum(squares + 2 * correlation * parts[0] * parts[-1], 0.0))

        return at


def pooled_thin(imputations: Sequence[Thin], between: Array, freedom: Array) -> Thin:
    """The imputations' mean sides, with Rubin's variance between them and his degrees of freedom."""

    def mean(sides: Sequence[Side]) -> Side:
        proportions, slopes, errors, logarithmic = zip(*sides)
        proportion = Proportion(*np.mean(proportions, axis=0))
        proportion = proportion._replace(freedom=np.minimum(proportion.freedom, freedom))
        slope = 1 / np.mean(np.reciprocal(slopes), axis=0) if logarithmic[0] else np.mean(slopes, axis=0)
        return Side(proportion, slope, np.sqrt(np.mean(np.square(errors), axis=0)), logarithmic[0])

    sides, covariances, _ = zip(*imputations)
    return Thin(tuple(map(mean, zip(*sides))), np.mean(covariances, axis=0), between)


def least_scores(excess: Callable[[Array], Array], guess: Array) -> Array:
    """For each row, the normal score from 0 up at which `excess(scores)` rises through 0. The guess may be NaN.

    Margins are nearly linear in the score, so the secant method needs few steps. A step that would leave the
    bracket halves it instead.
    """
    low, high = np.zeros(len(guess)), np.full(len(guess), np.inf)
    previous: Array = low
    at_previous = excess(low)
    going = at_previous < 0
    score = np.clip(np.nan_to_num(guess, nan=2.0), 0.1, 6.0) * going
    for step in range(100):
        if not going.any():
            break
        value = excess(score)
        low, high = np.where(value < 0, score, low), np.where(value < 0, high, score)
        with np.errstate(all="ignore"):
            secant = score - value * (score - previous) / (value - at_previous)
        is_sound = (low <= secant) & (secant <= high) & (step < 12)
        following = np.minimum(np.where(is_sound, secant, np.minimum((low + high) / 2, 2 * low + 2)), _FARTHEST_SCORE)
        previous, at_previous, score = score, value, np.where(going, following, score)
        # What is left after a secant step is far less than the step.
        going &= abs(score - previous) > np.where(is_sound, 1e-6, 1e-9)
    return score

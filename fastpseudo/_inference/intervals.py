"""From arms' estimates to curves and contrasts with limits."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from fastpseudo_kernels._jit import Array

from .._messages import listed_times
from .sandwich import Estimates
from .thin import Side, Thin, as_t, least_scores, pooled_thin

if TYPE_CHECKING:
    from .bands import Band

Columns = dict[str, Array]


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


class Uncertainty(NamedTuple):
    series: Series
    error: Array  # the standard error of the centre
    widened: Array  # the one behind limits and p-values, which is larger in small samples
    freedom: Array | None  # None stands for the normal limit
    thin: Thin | None = None  # what replaces Wald's limits where data are thin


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


def undefined_ratio(times: Array) -> str:
    fault = f"A ratio is NaN at time {listed_times(times)}, where an arm's estimate is not positive."
    return f"{fault} Use the difference there."


def uncertainty(series: Series, estimates: Estimates, units: int) -> Uncertainty:
    error = widened = np.sqrt(series.variance(estimates.covariance))
    unseen = np.zeros_like(series.gradient)
    if estimates.unseen is not None:
        unseen = series.gradient**2 * estimates.unseen[:, series.arms]
        widened = np.sqrt(error**2 + unseen.sum(axis=1))
    freedom = None if estimates.fourth is None else _satterthwaite(series, error**2, estimates.fourth, units)
    return Uncertainty(series, error, widened, freedom, _thin(series, estimates, unseen))


def _thin(series: Series, estimates: Estimates, unseen: Array) -> Thin | None:
    if estimates.proportions is None or estimates.ceiling is None:
        return None
    sides = []
    for arm, gradient, more in zip(series.arms, series.gradient.T, unseen.T):
        error = np.sqrt((gradient * estimates.errors[:, arm]) ** 2 + more)
        proportion = estimates.proportions.take(np.s_[:, arm])
        sides.append(Side(proportion, gradient * estimates.ceiling, error, series.logarithmic))
    covariance = series.gradient.prod(axis=1) * estimates.covariance[:, series.arms[0], series.arms[-1]]
    return Thin(tuple(sides), covariance, np.zeros_like(covariance))


def _satterthwaite(series: Series, variance: Array, sums: Array, units: int) -> Array:
    """Degrees of freedom, from how much the squared influences vary."""
    balanced, lopsided = sums[:, 0], sums[:, 1]
    fourth = np.zeros(len(balanced))
    for a, j in zip(series.gradient.T, series.arms):
        for b, k in zip(series.gradient.T, series.arms):
            if j == k:
                fourth += a**4 * balanced[:, j, j]
            else:
                fourth += 3 * (a * b) ** 2 * balanced[:, j, k] + 4 * a**3 * b * lopsided[:, j, k]
    excess = fourth - variance**2 / units
    freedom = np.divide(2 * variance**2, excess, out=np.full_like(excess, np.inf), where=excess > 0)
    return np.clip(freedom, 1, units - 1)


def pooled(imputations: tuple[Uncertainty, ...]) -> Uncertainty:
    """Rubin's rules. In small samples, the degrees of freedom are never more than the fits' own."""
    if len(imputations) == 1:
        return imputations[0]
    series, errors, widened, own_freedom, thin = zip(*imputations)
    centres = np.array([one.centre for one in series])
    between = (1 + 1 / len(centres)) * (centres - centres[0]).var(axis=0, ddof=1)
    variance, for_limits = (np.mean(np.square(within), axis=0) + between for within in (errors, widened))
    ratios = np.divide(variance, between, out=np.full_like(variance, np.inf), where=between > 0)
    rubin = (len(centres) - 1) * np.minimum(ratios, 1e8) ** 2
    return Uncertainty(
        series[0]._replace(centre=centres.mean(axis=0)),
        np.sqrt(variance),
        np.sqrt(for_limits),
        rubin if own_freedom[0] is None else np.minimum(rubin, np.mean(own_freedom, axis=0)),
        None if None in thin or len({len(one.sides) for one in thin}) > 1 else pooled_thin(thin, between, rubin),
    )


def margins(estimate: Uncertainty, level: float) -> tuple[Array, Array]:
    """How far the pointwise limits lie below and above the centre."""
    probability = 0.5 + level / 2
    score = ndtri(probability)
    wald = estimate.widened * (score if estimate.freedom is None else stdtrit(estimate.freedom, probability))
    below, above = wald, wald.copy()
    if len(rows := _thin_rows(estimate)):
        margin = _thin_margin(estimate, np.tile(rows, 2), np.repeat([False, True], len(rows)))
        below[rows], above[rows] = margin(np.full(2 * len(rows), score)).reshape(2, -1)
    return below, above


def p_values(estimate: Uncertainty) -> Array:
    """The least level at which the pointwise limits exclude 0."""
    centre = estimate.series.centre
    statistic = -abs(centre) / np.where(estimate.widened > 0, estimate.widened, np.nan)
    tails = ndtr(statistic) if estimate.freedom is None else stdtr(estimate.freedom, statistic)
    if len(rows := _thin_rows(estimate)):
        margin, distance = _thin_margin(estimate, rows, centre[rows] < 0), abs(centre[rows])
        tails[rows] = ndtr(-least_scores(lambda scores: margin(scores) - distance, -statistic[rows]))
    return 2 * tails


def _thin_rows(estimate: Uncertainty) -> Array:
    if estimate.thin is None:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(estimate.thin.applies & np.isfinite(estimate.series.centre + estimate.widened))


def _thin_margin(estimate: Uncertainty, rows: Array, upward: Array) -> Callable[[Array], Array]:
    assert estimate.thin is not None
    margin = estimate.thin.take(rows).margin(upward)
    freedom = None if estimate.freedom is None else estimate.freedom[rows]
    return lambda scores: margin(scores, as_t(scores, freedom))


def describe(
    estimates: Sequence[Uncertainty], level: float, bands: Sequence["Band | None"] = (), *, tested: bool = False
) -> list[Columns]:
    """For each, the columns of a table: the estimate, its standard error, its limits and a p-value.

    The last is for contrasts, or whatever is `tested`. Limits are simultaneous for those that have one of `bands`.
    """
    tested = tested or len(estimates[0].series.arms) > 1
    pointwise = _together(lambda one: (*margins(one, level), p_values(one) if tested else one.error), estimates)
    described = []
    for estimate, (below, above, p_value), band in zip_longest(estimates, pointwise, bands):
        series = estimate.series
        if band is not None:
            in_band, band_below, band_above = band.margins(estimate, level)
            below, above = np.maximum(below, band_below), np.maximum(above, band_above)
        value = series.natural(series.centre)
        columns = {"estimate": value, "std_error": estimate.error * value if series.logarithmic else estimate.error}
        columns["lower"], columns["upper"] = series.limits(below, above)
        if tested:
            columns["p_value"] = p_value
        if band is not None:
            columns["in_band"] = in_band
        described.append(columns)
    return described


def _together(function: Callable[[Uncertainty], tuple[Array, ...]], estimates: Sequence[Uncertainty]) -> list[Array]:
    """`function` of each, as rows. Like ones are laid end to end, since many short arrays cost far more than one."""
    alike: dict[tuple, list[int]] = {}
    for place, one in enumerate(estimates):
        sides = () if one.thin is None else (side.logarithmic for side in one.thin.sides)
        alike.setdefault((len(one.error), one.freedom is None, *sides), []).append(place)
    results: dict[int, Array] = {}
    for places in alike.values():
        values = np.array(function(_end_to_end([estimates[place] for place in places])))
        results.update(zip(places, np.split(values, len(places), axis=1)))
    return [results[place] for place in range(len(estimates))]


def _end_to_end(parts: Sequence[Any]) -> Any:
    """Of nested tuples of one form, the arrays joined. Whatever else they hold is the first one's."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, tuple):
        return getattr(first, "_make", tuple)(map(_end_to_end, zip(*parts)))
    return first

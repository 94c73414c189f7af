"""What a fitted regression supplies, whether its effects are constant or vary with time."""

from typing import NamedTuple, Protocol

import numpy as np

from fastpseudo_kernels._jit import Array

from .._fitting.least_squares import LinkFit
from .._inference.bands import Band
from .._inference.sandwich import BetweenTimes, is_rounding_error
from .._messages import listed, listed_times
from .problem import Problem


class Effects(Protocol):
    """G is the number of times, p that of terms with the intercept, and `rank` that of the basis.

    A redundant term has zeros throughout, and a time without a fit has NaN.
    """

    coefficients: Array  # (G, rank): of the basis
    variances: Array  # (G, p): of the terms' coefficients

    def by_time(self) -> Array:
        """The covariance of `coefficients` at each time: (G, rank, rank)."""

    def covariance(self) -> Array:
        """Of the terms' distinct coefficients, by term and then by time."""

    def band(self, term: int) -> Band:
        """For a term that has a coefficient at each time."""

    def influence(self, columns: Array, gradients: Array) -> Array:
        """Each subject's on K statistics at each of some times: (N, times, K).

        `gradients` is (times, K, rank): their derivatives in `coefficients` at their own time.
        """

    def to_effects(self, column: int) -> Array:
        """From the equations at one time to the coefficients of all terms but the intercept: (rank, p - 1)."""


class Escape(NamedTuple):
    """What ran off to infinity."""

    columns: Array
    terms: list[str]

    @property
    def clause(self) -> str:
        return f", where the coefficient of {listed(self.terms)} runs off to infinity" if self.terms else ""


def find_escape(problem: Problem, fit: LinkFit, names: list[str]) -> Escape:
    """The terms that move the linear predictor most, or else the times whose intercepts do."""
    assert fit.escape is not None
    basis = problem.basis
    times = len(fit.escape) + 1 - basis.to_terms.shape[1]
    by_time = abs(fit.escape[:times] - np.median(fit.escape[:times]) * fit.escape[times:].any())
    by_term = abs(basis.to_terms[1:, 1:] @ fit.escape[times:]) * basis.deviations[1:]
    notable = 0.3 * max(by_time.max(), by_term.max(initial=0.0))
    ranked = np.argsort(-by_term)[: np.count_nonzero(by_term > notable)]
    return Escape(np.flatnonzero(by_time > notable), [names[1 + term] for term in ranked])


def explain_escape(problem: Problem) -> str:
    link = problem.specification.link
    label = problem.specification.estimand.label.lower()
    return (
        f"The {link} link cannot reach an end of the range of the {label}, as it would have to before the first "
        "event or in a group without events, and it can overfit when events are few. Choose times with more events, "
        "merge rare levels, or use fewer terms."
    )


def unreached(problem: Problem, columns: list[int], names: list[str]) -> tuple[list[int], str]:
    """Those of the times at which some group has nobody who could have been followed, and what to say of them."""
    reach = problem.reach
    late = [column for column in columns if reach.min() < problem.times[column]]
    absent = {
        column: one for column in late if (one := problem.unmoved_directions(reach >= problem.times[column])).size
    }
    if not absent:
        return [], ""
    terms = [names[term] for term in problem.basis.terms_along(absent[max(absent)])]
    return list(absent), (
        f"Nobody in a group that {listed(terms)} sets apart could have been followed to time "
        f"{listed_times(problem.times[list(absent)])}, so there is no fit. Use constant effects and an earlier time "
        "too, or make the date of entry a number and not a factor."
    )


def bread(problem: Problem, columns: range, coefficients: Array, fit: LinkFit, workers: int = 1) -> Array:
    """The inverse derivative of the equations. The first-order one leaves out the link's curvature, as GEE does."""
    if problem.is_full or problem.link.is_linear or not fit.inverse.any():
        return fit.inverse

    def squared_slopes(time: int) -> Array:
        slope = problem.link.means(np.einsum("ik,k->i", problem.design, coefficients[time])).slope
        return problem.weights(columns[time]) * slope**2

    return np.linalg.inv(problem.least_squares(columns, workers).products(squared_slopes))


def term_variances(variances: Array, problem: Problem, mean_squares: Array, inverse: Array) -> Array:
    """With 0 for those that are rounding error, beside what residuals with those mean squares would give."""
    return np.where(
        is_rounding_error(variances, mean_squares[:, None] * problem.basis.variances(inverse)), 0.0, variances
    )


def band_of(problem: Problem, between: BetweenTimes, variances: Array, powers: Array) -> Band:
    """From one term's variances, and the (3, G) sums of powers of its weighted residuals."""
    return Band(between, variances[:, None, None], powers[:, :, None], np.minimum(*problem.counts())[:, None])

"""Square the influence: the one place where terms become a covariance.

Two-piece and low-rank terms are squared through their moments, in O(N + G). Anything else is written
out, a few times at once, in O(N G) time and O(N) memory.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fastpseudo_kernels._jit import Array

from .._models.design import ROWS_PER_THREAD, product
from .._models.model import Linearized, Model
from .._models.terms import LowRank, add_up
from .._pseudo.estimands import Estimand
from .._pseudo.two_piece import TwoPiece
from .._resources import in_threads

_JOINT_ELEMENTS = 1 << 26


class Estimates(NamedTuple):
    value: Array  # (G, J)
    covariance: Array  # (G, J, J)
    # For small samples:
    fourth: Array | None = None  # (G, 2, J, J): the sums of a^2 b^2 and of a^3 b over the influences
    unseen: Array | None = None  # (G, J): variance to allow for outcomes too rare to have been seen


class Moments:
    """What the sums of products of structured influences reduce to."""

    def __init__(self, arms: list[Linearized], workers: int) -> None:
        self.pieces = [next(term for term in arm.influence if isinstance(term, TwoPiece)) for arm in arms]
        low_rank = [[term for term in arm.influence if isinstance(term, LowRank)] for arm in arms]
        features = list(dict.fromkeys(term.features for terms in low_rank for term in terms))
        edges = np.cumsum([0, *(block.width for block in features)])
        place = {block: slice(*edges[k : k + 2]) for k, block in enumerate(features)}
        self.loadings = np.zeros((len(arms), len(arms[0].value), edges[-1]))
        for j, terms in enumerate(low_rank):
            for term in terms:
                self.loadings[j, :, place[term.features]] += term.loadings
        gram = np.empty((edges[-1], edges[-1]))
        for a, b in combinations_with_replacement(features, 2):
            gram[place[a], place[b]] = block = a.gram if a is b else a.inner(b.multipliers, b.design)
            gram[place[b], place[a]] = block.T
        # The low-rank part's square and its cross term with the two-piece part are together
        # loadings . partners + partners . loadings.
        self.partners = np.empty_like(self.loadings)

        def find_partner(j: int) -> None:
            self.partners[j] = product(self.loadings[j], gram / 2)
            for block in features:
                self.partners[j, :, place[block]] += self.pieces[j].weigh(block.multipliers, block.design)

        in_threads(find_partner, range(len(arms)), workers)
        self._pairs, self._workers = list(combinations_with_replacement(range(len(arms)), 2)), workers

    def at_each_time(self) -> Array:
        half = np.einsum("jgk,lgk->gjl", self.loadings, self.partners)
        covariance = half + half.transpose(0, 2, 1)
        inner = in_threads(lambda pair: self.pieces[pair[0]].inner(self.pieces[pair[1]]), self._pairs, self._workers)
        for (j, k), products in zip(self._pairs, inner):
            covariance[:, k, j] = covariance[:, j, k] = covariance[:, j, k] + products
        return covariance

    def between_times(self) -> Array:
        half = np.tensordot(self.loadings, self.partners, (2, 2))
        covariance = half + half.transpose(2, 3, 0, 1)
        for j, first in enumerate(self.pieces):
            for k, second in enumerate(self.pieces):
                forward = first.inner_with_later(second)
                covariance[j, :, k] += np.triu(forward)
                covariance[k, :, j] += np.triu(forward, 1).T
        return covariance


class Sandwich:
    """Closed-form covariances. A unit is a subject or, if there are clusters, a cluster."""

    def __init__(self, model: Model, small_sample: bool = False) -> None:
        self.model, self.small_sample = model, small_sample
        rows, cluster = len(model.arm), model.sample.cluster
        self._cluster = None if cluster is None else cluster[model.order]
        self._cluster_sums = None if cluster is None else csr_array((np.ones(rows), (self._cluster, np.arange(rows))))
        self.units = rows if cluster is None else int(cluster.max()) + 1
        self._by_moments = model.structured and cluster is None and not small_sample
        self._workers = model.settings.workers if rows > ROWS_PER_THREAD else 1

    def estimates(self, times: Array, estimand: Estimand) -> Estimates:
        if self._by_moments:
            arms = self.model.linearize(times, estimand, self._workers)
            return Estimates(_values(arms), Moments(arms, self._workers).at_each_time())

        def square(part: Array) -> tuple[Array, ...]:
            values, influence = self._unit_influence(part, estimand)
            covariance = _sum_products(influence, influence)
            if not self.small_sample:
                return values, covariance
            squares = influence**2
            fourth = [_sum_products(squares, squares), _sum_products(squares * influence, influence)]
            return values, covariance, np.stack(fourth, axis=1), self._unseen(values, estimand.ceiling(part))

        return Estimates(*map(np.concatenate, zip(*self._in_chunks(square, times))))

    def between_times(self, times: Array, estimand: Estimand) -> Array:
        """The covariance of every arm and time with every other: (J, G, J, G)."""
        if self._by_moments:
            return Moments(self.model.linearize(times, estimand, self._workers), self._workers).between_times()

        def influence(part: Array) -> Array:
            pieces = self._in_chunks(lambda few: self._unit_influence(few, estimand)[1], part)
            return np.concatenate([piece.transpose(0, 2, 1) for piece in pieces], axis=1)

        # Beyond a few hundred megabytes, the influence is recomputed and not kept.
        arms = len(self.model.arms)
        parts = np.array_split(np.arange(len(times)), -(-len(times) // max(8, _JOINT_ELEMENTS // (arms * self.units))))
        spans = [slice(part[0], part[-1] + 1) for part in parts]
        covariance = np.empty((arms, len(times), arms, len(times)))
        for k, early in enumerate(spans):
            first = influence(times[early]).reshape(-1, self.units)
            for late in spans[k:]:
                second = first if late == early else influence(times[late]).reshape(-1, self.units)
                block = (first @ second.T).reshape(arms, early.stop - early.start, arms, -1)
                covariance[:, early, :, late], covariance[:, late, :, early] = (block, block.transpose(2, 3, 0, 1))
        return covariance

    def influence(self, times: Array, estimand: Estimand) -> tuple[Array, Array]:
        """The estimates and the influence, in the caller's order of rows and times."""
        arms, order = len(self.model.arms), self.model.order
        values, influence = np.empty((len(times), arms)), np.empty((arms, len(order), len(times)))
        for columns in self.model.chunks(np.argsort(times)):
            values[columns], influence[:, order[:, None], columns] = self._subject_influence(times[columns], estimand)
        return values, influence

    def _subject_influence(self, times: Array, estimand: Estimand) -> tuple[Array, Array]:
        """The estimates, and the influence written out as (J, N, G) in the model's order."""
        arms = self.model.linearize(times, estimand, residuals=self.small_sample)
        influence = np.zeros((len(arms), len(self.model.arm), len(times)))
        for arm, out, fitted in zip(arms, influence, self.model.arms):
            if self.small_sample:
                add_up(arm.residuals, out)
                out *= self._inflation(fitted.shares)[:, None] - 1
            add_up(arm.influence, out)
        return _values(arms), influence

    def _inflation(self, shares: Array) -> Array:
        """A unit pulls its arm's mean towards itself, which shrinks its residual by 1 - its share."""
        if self._cluster is not None:
            shares = np.bincount(self._cluster, shares)[self._cluster]
        return 1 / np.where(shares < 1 - 1e-12, 1 - shares, 1.0)

    def _unseen(self, values: Array, ceiling: Array) -> Array:
        """Near an end of the range, residuals understate the spread: allow for half a subject at the other."""
        gap = ceiling[:, None] - 2 * np.clip(values, 0, ceiling[:, None])
        return (0.5 * gap / self.model.effective_size) ** 2

    def _unit_influence(self, times: Array, estimand: Estimand) -> tuple[Array, Array]:
        values, influence = self._subject_influence(times, estimand)
        if self._cluster_sums is not None:
            influence = np.stack([self._cluster_sums @ arm for arm in influence])
        return values, influence

    def _in_chunks(self, work: Callable[[Array], object], times: Array) -> list:
        return in_threads(work, self.model.chunks(times), self._workers)


def without_noise(estimates: Estimates, model: Model, times: Array, estimand: Estimand) -> Estimates:
    """Set to 0 a variance that is only rounding error, which would otherwise give a p-value.

    That happens when an arm's pseudo-values are all equal but the terms that make them up are not. The
    threshold is a millionth of the standard error that those terms would give if they did not cancel.
    """
    risk = np.fmax.reduce(abs(estimates.value - estimand.start(times)[:, None]), axis=1)
    noise = (1e-6 * risk + 1e-14 * estimand.ceiling(times))[:, None] ** 2 / model.effective_size
    real = ~(np.einsum("gjj->gj", estimates.covariance) <= noise)
    return estimates._replace(covariance=np.where(real[:, :, None] & real[:, None], estimates.covariance, 0.0))


def _values(arms: list[Linearized]) -> Array:
    return np.column_stack([arm.value for arm in arms])


def _sum_products(left: Array, right: Array) -> Array:
    return np.stack([np.stack([np.einsum("ig,ig->g", a, b) for b in right], axis=1) for a in left], axis=1)

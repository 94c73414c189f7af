"""Jackknife pseudo-values as a regression's outcomes. See docs/derivations.md, "Regression"."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._moments import sum_by_unit

from .._estimators.second_order import SecondOrder
from .._inference.thin import followed_to, uncensored
from .._input.sample import Sample
from .._input.sampling import among, in_safe_scale, weighted, with_mean_one
from .._pseudo.factors import Factors
from .._pseudo.risk_table import sort_subjects
from .._pseudo.two_piece import TwoPiece
from .._resources import in_threads
from .outcomes import GroupSums, Residuals, Specification


class PseudoOutcomes:
    """Subjects are sorted by stratum, then by time, with events ahead of censorings."""

    def __init__(self, sample: Sample, times: Array, unit: Array, specification: Specification) -> None:
        self._sample, self._times, self._unit, self._specification = sample, times, unit, specification
        weights = in_safe_scale(sample.sample_weight)
        self.table, self.order = sort_subjects(sample.time, sample.event, sample.strata, specification.cause, weights)
        self.reach: Array | float = np.inf
        self.factors = Factors(self.table, times, specification.estimand, infinitesimal=specification.infinitesimal)
        self._second_order = SecondOrder(self.factors)
        # Apart from the curve, a value is exact before the first event, and does not depend on the other times.
        self._curves = self.factors.curve()
        self._deviation = self.factors.by_cell(self.factors.deviation())
        self._rounding = 1e-13 * specification.estimand.ceiling(times)
        self._ones = np.ones(len(self.order))

    def values(self, column: int) -> Array:
        by_cell = _at(self._deviation, column) + np.repeat(self._curves[:, column], np.diff(self._deviation.starts))
        by_cell[abs(by_cell) < self._rounding[column]] = 0.0  # or a link would fit the rounding
        return (by_cell / (self._unit[column] or 1.0)).take(self._second_order.cell)

    def weights(self, column: int) -> Array:
        return self._ones

    def derivatives(self, columns: Sequence[int], residuals: Callable[[int], Residuals], design: Array) -> Array:
        """Subject i adds design[i] * own[i] + through_others[cell of i]."""
        second_order, workers = self._second_order, self._specification.workers

        def at(column: int) -> tuple[Array, Array | float]:
            residual, slope = residuals(column)
            if self._specification.variance != "full":
                return slope * residual, 0.0
            unit, sums = self._unit[column] or 1.0, np.zeros((self.table.cells, design.shape[1]))
            sum_by_unit(slope[:, None] / unit, design, second_order.cell, sums[:, None])
            own_pair = (_at(second_order.own_pair, column) / unit).take(second_order.cell)
            return slope * (residual + own_pair), second_order.all_pairs(sums, np.full(design.shape[1], column))

        own, through_others = np.zeros(len(design)), np.zeros((self.table.cells, design.shape[1]))
        for first in range(0, len(columns), workers):
            for more, more_through_others in in_threads(at, columns[first : first + workers], workers):
                own += more
                through_others += more_through_others
        by_subject = second_order.by_subject(through_others)
        by_subject += design * own[:, None]
        return by_subject

    def of_groups(self, weights: Array) -> GroupSums:
        """Censoring is assumed not to depend on the covariates, so one curve of it serves every group."""
        first_rows, grid = self.table.first_row[:-1], len(self._times)
        by_cell = np.add.reduceat(weights, first_rows, axis=1).T.copy()
        mean = self._deviation.weigh(np.ones((len(by_cell), 1)), by_cell)
        mean += self._curves.T @ np.add.reduceat(by_cell, self._deviation.starts[:-1])

        specification, first_of_cell = self._specification, self.order[first_rows]
        side: Literal["left", "right"] = "right" if specification.estimand.integrated else "left"
        counted_from = np.searchsorted(self._times, self._sample.time[first_of_cell], side)
        counted_from[~specification.counts(self._sample.event[first_of_cell])] = grid
        events = np.column_stack([np.bincount(counted_from, own, grid + 1)[:-1].cumsum() for own in by_cell.T])
        return GroupSums(mean, np.broadcast_to(self._followed[:, None], mean.shape), events)

    @cached_property
    def _followed(self) -> Array:
        time, censored = self._sample.time, self._sample.event == 0
        order = self.order if self._sample.strata is None else np.lexsort((censored, time))
        weights = weighted(self._ones, among(with_mean_one(self._sample.sample_weight), order))
        chance = uncensored(time[order], censored[order], weights)
        return followed_to(time[order], chance, self._times, self._specification.estimand.integrated)


def _at(matrix: TwoPiece, column: int) -> Array:
    return matrix.take_times(np.array([column])).dense()[:, 0]

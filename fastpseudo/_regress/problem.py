"""What every regression starts from: the design, the outcomes and the link."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fastpseudo_kernels._jit import Array

from .._fitting.least_squares import FEW_TIMES, LeastSquares, LinkFit
from .._fitting.links import choose_link
from .._inference.lightness import event_lightness
from .._inference.sandwich import Sandwich
from .._inference.terms import Units
from .._input.sample import Sample
from .._input.sampling import among, weighted, with_mean_one
from .._linalg import ROWS_PER_THREAD, Basis, gram, serial_eigh
from .known_outcomes import KnownOutcomes
from .outcomes import Outcomes, Residuals, Specification
from .pseudo_outcomes import PseudoOutcomes

_FARTHEST = 100.0  # a linear predictor that has moved this far from a constant is on its way to infinity
_REDUNDANT = 1e-7  # what earlier columns leave of a column's standard deviation, as in R's lm


class Problem:
    """Subjects are in `order`. The `times` are distinct and sorted, and a `column` is a position among them."""

    def __init__(self, sample: Sample, matrix: Array, times: Array, specification: Specification) -> None:
        self.sample, self.times, self.specification = sample, times, specification
        self.workers = specification.workers if len(matrix) > ROWS_PER_THREAD else 1
        estimand = specification.estimand
        self.link = choose_link(specification.link, estimand.incidence)
        self.needs_events = self.link.is_bounded or (estimand.incidence and not self.link.is_linear)
        self.ceiling = estimand.ceiling(times)
        self.unit = self.ceiling if self.link.is_bounded else np.ones_like(times)  # of what the link applies to
        self.is_full = specification.variance == "full"
        self.is_counted = specification.counts(sample.event)

        kind = PseudoOutcomes if sample.closing is None and sample.censoring is None else KnownOutcomes
        self.outcomes: Outcomes = kind(sample, times, self.unit, replace(specification, workers=self.workers))
        self.order = self.outcomes.order
        self.reach = np.broadcast_to(self.outcomes.reach, self.is_counted.shape)  # in the sample's order
        self.units = Units(len(matrix), None if sample.cluster is None else sample.cluster[self.order])
        self.sandwich = Sandwich(self.units, 1)
        weights = with_mean_one(sample.sample_weight)
        self.sample_weight = among(weights, self.order)
        self.basis = Basis(matrix, self.workers, lambda deviations: _REDUNDANT * deviations, weights)
        self.design = self.basis.design(matrix[self.order])

    def weights(self, column: int) -> Array:
        return weighted(self.outcomes.weights(column), self.sample_weight)

    def event_lightness(self, group: Array, groups: int) -> Array:
        return event_lightness(self.sample_weight, self.is_counted[self.order], group, groups)

    def least_squares(self, columns: range, workers: int = 1) -> LeastSquares:
        def by_place(make: Callable[[int], Array]) -> Callable[[int], Array]:
            return list(map(make, columns)).__getitem__ if len(columns) <= FEW_TIMES else lambda k: make(columns[k])

        values, weights = by_place(self.outcomes.values), by_place(self.weights)
        return LeastSquares(self.design, self.link, values, weights, len(columns), workers)

    def fit(self, columns: range, workers: int = 1) -> LinkFit:
        """A group without events has no finite fit under a link that cannot reach a risk of 0.

        Yet the equations can have a root, since censoring leaves such a group's pseudo-risks on both sides of 0.
        """
        fit = self.least_squares(columns, workers).fit(_FARTHEST)
        if fit.is_finite and self.needs_events:
            directions = self.unmoved_directions(self.has_had_event(columns))
            if directions.size:
                intercept, *effects = directions.sum(axis=1)
                return fit._replace(inverse=fit.inverse * np.nan, escape=np.array([intercept] * len(columns) + effects))
        return fit

    def has_had_event(self, columns: range) -> Array:
        """One that moves the estimand at any of those times at which the subject counts. The rows are the sample's."""
        times = np.append(self.times[columns.start : columns.stop], np.nan)
        passed = np.searchsorted(
            times[:-1], self.sample.time, "right" if self.specification.estimand.integrated else "left"
        )
        return self.is_counted & (times[passed] <= self.reach)

    def unmoved_directions(self, chosen: Array) -> Array:
        """The K directions in which the coefficients move none of the sample's `chosen` rows: (rank, K)."""
        sizes, directions = serial_eigh(gram(self.design[chosen[self.order]]))
        return directions[:, sizes <= 1e-12 * sizes[-1]]

    def residuals(self, column: int, coefficients: Array) -> Residuals:
        mean, slope, _ = self.link.means(np.einsum("ik,k->i", self.design, coefficients))
        return Residuals(self.outcomes.values(column) - mean, slope * self.weights(column))

    def equations(self, columns: Sequence[int], coefficients: Array, design: Array) -> Array:
        """Each subject's part in the equations of some columns of a design, summed over some times: (N, K).

        `coefficients` has a row for each of all the times.
        """
        return self.outcomes.derivatives(columns, lambda column: self.residuals(column, coefficients[column]), design)

    def counts(self) -> tuple[Array, Array]:
        """The events so far that move the estimand, and the subjects at risk, at each time."""
        reach = self.reach
        time, counted = np.minimum(self.sample.time, reach), self.is_counted & (self.sample.time <= reach)
        events = np.searchsorted(np.sort(time[counted]), self.times, side="right")
        events -= np.searchsorted(np.sort(reach[counted]), self.times)  # their subjects no longer count
        return events, len(time) - np.searchsorted(np.sort(time), self.times)

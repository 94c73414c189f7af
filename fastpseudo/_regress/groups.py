"""Limits for a term that rests on few events. See docs/derivations.md, "Limits where data are thin".

A least-squares coefficient is a weighted sum of the values. The rows that raise it and those that lower it are two
groups, and the coefficient is their contrast, so it takes its limits as a contrast of two arms does.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._inference.lightness import relative_weight
from .._inference.thin import Proportion, Side, Thin, cluster_freedom, effective_count, thinness
from .._input.sampling import weighted
from .._linalg import serial_product
from .._resources import in_threads
from .._thresholds import AMPLE_COUNT
from .problem import Problem

_TERMS_AT_ONCE = 4


class _Group(NamedTuple):
    """The rows whose weights in a coefficient have one sign. Each counts by the square of its weight."""

    multiple: float  # the coefficient moves by this, times the change in the group's mean
    size: float  # of a group of equal weights with the same variance and skewness
    mean: Array  # (G,): of the values
    followed: Array  # (G,): the part whose outcome is known
    events: Array  # (G,): so far, in such a group
    freedom: float
    lightness: Array  # see `event_lightness`


class Groups:
    """Links that cannot reach a risk of 0 stretch their limits near it already, and are left as they are."""

    def __init__(self, problem: Problem, matrix: Array) -> None:
        self._problem = problem
        self.has_begun = (problem.times > 0) | problem.has_had_event(range(1)).any()
        columns = () if problem.needs_events else matrix.T
        two_valued = [len(set(column[:64])) <= 2 and len(pd.unique(column)) <= 2 for column in columns]
        self._marks_group = [all(two_valued), *two_valued]  # the intercept is then the reference group's

    def of_term(self, term: int, errors: Array) -> Thin | None:
        """`errors` are the term's standard errors at each time."""
        problem = self._problem
        is_constant = problem.specification.effects == "constant" and len(problem.times) > 1
        if problem.needs_events or (is_constant and term == 0):
            return None
        # A measurement, or the end of a spline, is no group. It is thin only while the whole sample is.
        in_all = self._half_of_sample
        may_be_thin = self._marks_group[term] | (
            (np.full(len(errors), in_all.max()) if is_constant else in_all) < AMPLE_COUNT
        )
        may_be_thin &= is_constant | self.has_begun
        if not may_be_thin.any() or not (groups := self._groups[term]):
            return None

        def over_times(values: Array) -> Array:
            return np.full(len(values), values.mean()) if is_constant else values

        ceiling = over_times(problem.ceiling)
        fractions = [over_times(group.mean) / np.where(ceiling > 0, ceiling, 1.0) for group in groups]
        slopes = [group.multiple * self._slope(fraction, ceiling) for group, fraction in zip(groups, fractions)]
        # The groups share the variance as two proportions would.
        parts = np.array([np.maximum(x * (1 - x), 1e-12) * s**2 / g.size for g, x, s in zip(groups, fractions, slopes)])
        sides = []
        for group, fraction, slope, part in zip(groups, fractions, slopes, parts / parts.sum(axis=0)):
            events = np.full(len(errors), group.events.max()) if is_constant else group.events
            error, size = errors * np.sqrt(part), group.size * over_times(group.followed)
            size = size / relative_weight(group.lightness, fraction, problem.specification.estimand.incidence)
            sides.append(self._side(fraction, slope, error, errors, size, may_be_thin, events, group.freedom))
        return Thin(tuple(sides), np.zeros(len(errors)), np.zeros(len(errors)))

    def of_predictions(self, design: Array, means: Array, errors: Array) -> Thin | None:
        """For new rows at each time, flattened. `errors` are those of the linear predictor: (M, G), as `means` is."""
        problem = self._problem
        if problem.needs_events:
            return None
        fraction = means / np.where(problem.ceiling > 0, problem.ceiling, 1.0)
        size = np.outer(len(problem.design) / np.einsum("ik,ik->i", design, design), self.followed)
        if (weights := problem.sample_weight) is not None:
            lightness = problem.event_lightness(np.zeros(len(weights), np.intp), 1)
            size /= np.mean(weights**2) * relative_weight(lightness, fraction, problem.specification.estimand.incidence)
        side = self._side(fraction, self._slope(fraction, problem.ceiling), errors, errors, size, self.has_begun)
        flat = Side(Proportion(*map(np.ravel, side.proportion)), side.slope.ravel(), errors.ravel(), side.logarithmic)
        return Thin((flat,), np.zeros(errors.size), np.zeros(errors.size))

    def _slope(self, fraction: Array, ceiling: Array) -> Array:
        """Of the linear predictor, in the fraction."""
        if self._problem.link.is_linear:
            return np.broadcast_to(np.where(ceiling > 0, ceiling, 1.0), fraction.shape)
        return 1 / np.where(fraction > 0, fraction, 1.0)

    def _side(
        self,
        fraction: Array,
        slope: Array,
        error: Array,
        total: Array,
        size: Array,
        may_be_thin: Array,
        events: Array | float = np.inf,
        df: float = np.inf,
    ) -> Side:
        """`error` is the side's part of the standard error `total`."""
        problem = self._problem
        variance = (error / slope) ** 2
        count = np.minimum(effective_count(fraction, variance), np.minimum(size, events))
        # However thin a group is, it does not matter if one of its subjects is nothing to the whole standard error.
        count = np.maximum(count, (total * size / slope) ** 2)
        applies = may_be_thin & (problem.link.is_linear | (fraction > 0))
        inflated, freedom = variance * (1 + 1 / df), np.full(fraction.shape, df)
        proportion = Proportion(np.where(applies, fraction, 1.0), inflated, size, thinness(count) * applies, freedom)
        return Side(proportion, slope, error, not problem.link.is_linear)

    @cached_property
    def _half_of_sample(self) -> Array:
        """Of its events so far, or of its other subjects who are still followed if they are fewer."""
        events, at_risk = self._problem.counts()
        sample = self._problem.sample
        competing = np.sort(sample.time[(sample.event > 0) & ~self._problem.is_counted]).searchsorted(
            self._problem.times
        )
        return np.minimum(events, at_risk + competing) / 2

    @cached_property
    def followed(self) -> Array:
        """The effective part of the sample whose outcome is known at each time."""
        subjects = len(self._problem.design)
        parts = weighted(np.full(subjects, 1 / subjects), self._problem.sample_weight)
        return self._problem.outcomes.of_groups(parts[None]).followed[:, 0]

    @cached_property
    def _groups(self) -> list[list[_Group]]:
        """Each term's groups: none for a redundant term, and one for a plain mean."""
        problem, cluster, sample_weight = self._problem, self._problem.units.cluster, self._problem.sample_weight

        def of_terms(to_terms: Array) -> list[list[_Group]]:
            weights = weighted(serial_product(problem.design, to_terms.T / len(problem.design)), sample_weight).T
            scales = np.tile(abs(weights).max(axis=1) + np.finfo(float).tiny, 2)
            parts = np.maximum(np.vstack([weights, -weights]) / scales[:, None], 0.0)  # those that raise, then lower
            squares = parts * parts
            second, third = squares.sum(axis=1), np.einsum("ki,ki->k", squares, parts)
            # A mean is that of the population, in which a row counts by its sampling weight and not by its square.
            counts = squares if sample_weight is None else squares / sample_weight
            sums = problem.outcomes.of_groups(counts / np.maximum(counts.sum(axis=1), np.finfo(float).tiny)[:, None])
            found: list[list[_Group]] = [[] for _ in to_terms]
            for k in np.flatnonzero(parts.max(axis=1) > 1e-9):
                lowers, term = divmod(k, len(to_terms))
                multiple, size = (-1) ** lowers * scales[k] * second[k] ** 2 / third[k], second[k] ** 3 / third[k] ** 2
                mean, followed, events = (one[:, k] for one in sums)
                freedom = np.inf if cluster is None else cluster_freedom(cluster, squares[k])
                lightness = np.ones(1) if sample_weight is None else problem.event_lightness(1 * (parts[k] > 0), 2)[1:]
                found[term].append(
                    _Group(multiple, size, mean, followed, size * events / lightness, freedom, lightness)
                )
            return found

        to_terms = problem.basis.to_terms
        batches = np.array_split(to_terms, -(-len(to_terms) // _TERMS_AT_ONCE))
        return [groups for batch in in_threads(of_terms, batches, problem.workers) for groups in batch]

"""An intercept for each time, and effects that all times share."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastpseudo_kernels._jit import Array

from .._inference.bands import Band
from .._inference.sandwich import Known, without_noise
from .._messages import listed_times
from .._resources import check_memory, in_threads
from .effects import band_of, bread, explain_escape, find_escape, term_variances, unreached
from .problem import Problem

_SPAN_ELEMENTS = 1 << 19  # of the intercepts' equations, which are written out a few times at once


class ConstantEffects:
    def __init__(self, problem: Problem, names: list[str]) -> None:
        self._problem = problem
        times = len(problem.times)
        rank = problem.design.shape[1]
        check_memory(f"A model with {times:,} intercepts", 80.0 * (times + rank) ** 2, "Ask for fewer times.")
        fit = problem.fit(range(times), problem.workers)
        if not fit.is_finite:
            if reason := unreached(problem, [0], names)[1]:
                raise ValueError(reason)
            escape = find_escape(problem, fit, names)
            place = f" at time {listed_times(problem.times[escape.columns])}" if len(escape.columns) else ""
            raise ValueError(
                f"The regression does not converge to a finite fit{place}{escape.clause}. {explain_escape(problem)}"
            )
        # Where each time's coefficients are among all of them.
        self._places = np.column_stack([np.arange(times), np.tile(times + np.arange(rank - 1), (times, 1))])
        self.coefficients = fit.coefficients[self._places]
        self._bread = bread(problem, range(times), self.coefficients, fit, problem.workers)
        self._covariance = self._bread @ self._meat() @ self._bread

        variances = problem.basis.variances(self.by_time())
        variation = np.full(times, fit.variation)
        self.variances = term_variances(variances, problem, variation, self._at_each_time(self._bread))

    def by_time(self) -> Array:
        return self._at_each_time(self._covariance)

    def covariance(self) -> Array:
        to_terms = self._problem.basis.to_terms
        times = len(self._places)
        intercepts = np.hstack([np.eye(times), np.tile(to_terms[0, 1:], (times, 1))])
        whole = np.vstack([intercepts, np.hstack([np.zeros((len(to_terms) - 1, times)), to_terms[1:, 1:]])])
        is_noise = np.append(self.variances[:, 0], self.variances[0, 1:]) == 0
        return without_noise(whole @ self._covariance @ whole.T, is_noise)

    def band(self, term: int) -> Band:
        """Of the intercepts. Each is as noisy as a count of the events so far."""
        events = self._problem.counts()[0]
        covariance = self.covariance()[: len(events), : len(events)]
        return band_of(self._problem, Known(covariance), self.variances[:, 0], np.array([events, 0.0 * events, events]))

    def influence(self, columns: Array, gradients: Array) -> Array:
        by_equation = np.einsum("gka,gab->bgk", gradients, self._bread[self._places[columns]])
        by_equation = np.roll(by_equation, -len(self._places), axis=0).reshape(len(self._bread), -1)
        influence, done = np.zeros((len(self._problem.design), by_equation.shape[1])), 0
        for make in self._parts():
            part = make()
            influence += part @ by_equation[done : done + part.shape[1]]
            done += part.shape[1]
        return influence.reshape(-1, *gradients.shape[:2])

    def to_effects(self, column: int) -> Array:
        return self._bread[self._places[column], len(self._places) :] @ self._problem.basis.to_terms[1:, 1:].T

    def _at_each_time(self, matrix: Array) -> Array:
        return matrix[self._places[:, :, None], self._places[:, None]]

    def _meat(self) -> Array:
        """The sum over units of the products of their parts in the equations."""
        meat = self._problem.sandwich.of_written(self._parts())
        return np.roll(meat, len(self._places), axis=(0, 1))

    def _parts(self) -> list[Callable[[], Array]]:
        """The subjects' parts in the equations: first the effects', so as to be made once, then the intercepts'."""
        problem = self._problem
        times = len(self._places)
        subjects, rank = problem.design.shape
        ones = np.ones((subjects, 1))

        def intercepts(span: Array) -> Array:
            return np.hstack(
                in_threads(lambda column: problem.equations([column], self.coefficients, ones), span, problem.workers)
            )

        def effects() -> Array:
            return problem.equations(range(times), self.coefficients, problem.design)[:, 1:]

        spans = np.array_split(np.arange(times), -(-times // max(rank, 8, _SPAN_ELEMENTS // subjects)))
        return [effects, *(partial(intercepts, span) for span in spans)]

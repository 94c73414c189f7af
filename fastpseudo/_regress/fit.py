"""A fitted regression, and its tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._inference import intervals
from .._inference.bands import Band
from .._inference.intervals import Columns, Series, Uncertainty, describe
from .._inference.thin import Thin
from .._input.checks import warn
from .._input.sample import Sample
from .._messages import Argument, Message, listed
from .._resources import check_memory, in_threads
from .censoring import censoring_shifts
from .coding import code_terms
from .constant import ConstantEffects
from .diagnostics import check_problem, sparse_indicators, warn_about_fit
from .effects import Effects
from .follow_up import check_follow_up
from .groups import Groups
from .outcomes import Specification
from .problem import Problem
from .pseudo_outcomes import PseudoOutcomes
from .varying import LinearEffects, VaryingEffects


class Fit:
    """`times` are the caller's. The problem's are distinct and sorted, and `places` finds the former among them."""

    def __init__(self, sample: Sample, times: Array, matched: Array, specification: Specification) -> None:
        """`matched` are the times as they are compared with the follow-up."""
        self.times = times
        self.is_varying = specification.effects == "varying"
        distinct, self.places = np.unique(matched, return_inverse=True)
        self.coding, matrix = code_terms(sample.covariates)
        self.names = self.coding.names
        problem = self.problem = Problem(sample, matrix, distinct, specification)
        sparse = sparse_indicators(problem, matrix)
        self.groups = Groups(problem, matrix)
        del matrix  # before the fit needs the room
        check_problem(problem, self.names)
        check_follow_up(problem)
        is_two_piece = problem.link.is_linear and isinstance(problem.outcomes, PseudoOutcomes)
        varying = LinearEffects if is_two_piece else VaryingEffects
        self.effects: Effects = (varying if self.is_varying else ConstantEffects)(problem, self.names)
        self._missing = np.where(problem.basis.is_kept, 0.0, np.nan)
        self.estimates = self.effects.coefficients @ problem.basis.to_terms.T + self._missing
        self.errors = np.sqrt(self.effects.variances) + self._missing
        self._bands: dict[int, Band] = {}
        warn_about_fit(problem, self.names, sparse, self.estimates, self.errors)

    def exact(self) -> "Fit":
        """The variant whose influence is exactly the derivative in each case weight, for the tests."""
        problem = self.problem
        specification = replace(problem.specification, infinitesimal=True)
        return Fit(problem.sample, self.times, problem.times[self.places], specification)

    def coefficients(
        self, level: float, exponentiate: bool, band: str, terms: list[int] | None = None, others: Sequence["Fit"] = ()
    ) -> pd.DataFrame:
        """Pooled with any `others`, which are the fits to the other imputed data sets."""
        if exponentiate and self.problem.link.is_linear:
            advice = " gives no ratios with the identity link, whose coefficients are differences. Use another link."
            warn(Message(Argument("exponentiate", True), advice))
        terms = list(range(len(self.names))) if terms is None else terms
        if band == "simultaneous":
            self._make_bands([term for term in terms if self._has_times(term)])
        estimates = [
            intervals.pooled(tuple(fit._of_term(term, exponentiate) for fit in (self, *others))) for term in terms
        ]
        bands = [self._bands.get(term) for term in terms] if band == "simultaneous" else []
        described = describe(estimates, level, bands, tested=True)
        for estimate, columns in zip(estimates, described) if bands else ():
            columns.setdefault("in_band", estimate.error > 0)  # one interval holds for a constant at all times at once
        parts = [self._at_given_times(term, columns) for term, columns in zip(terms, described)]
        sizes = [len(part["time"]) for part in parts]
        table = {"term": np.repeat(np.array(self.names, dtype=object)[terms], sizes)}
        return pd.DataFrame(table | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def covariance(self) -> Array:
        times, terms = self.estimates.shape
        if self.is_varying:
            rows = (times * np.arange(terms)[:, None] + self.places).ravel()
            missing = self._missing.repeat(len(self.places))
        else:
            rows = np.append(self.places, times + np.arange(terms - 1))
            missing = np.append(np.zeros(len(self.places)), self._missing[1:])
        check_memory(f"A covariance of {len(rows):,} coefficients", 40.0 * len(rows) ** 2, "Fit fewer times or terms.")
        covariance = self.effects.covariance()[np.ix_(rows, rows)]
        covariance += missing
        covariance += missing[:, None]
        return covariance

    def predictions(self, data: Any, level: float, others: Sequence["Fit"] = ()) -> pd.DataFrame:
        problem = self.problem
        pooled = intervals.pooled(tuple(fit._predictor(data) for fit in (self, *others)))
        predictor, error = (values.reshape(-1, len(problem.times)) for values in (pooled.series.centre, pooled.error))
        mean, slope, _ = problem.link.means(predictor)
        unit, ceiling, estimate = problem.unit, problem.ceiling, problem.unit * mean
        below, above = intervals.margins(pooled, level)
        ends = (predictor + margin.reshape(predictor.shape) for margin in (-below, above))
        lower, upper = np.sort([unit * problem.link.means(end).mean for end in ends], axis=0)
        columns = {
            "estimate": estimate,
            "std_error": unit * abs(slope) * error,
            "lower": np.maximum(lower, np.minimum(0.0, estimate)),
            "upper": np.minimum(upper, np.maximum(ceiling, estimate)),
        }
        table = {"row": np.arange(len(predictor)).repeat(len(self.times)), "time": np.tile(self.times, len(predictor))}
        return pd.DataFrame(table | {name: one[:, self.places].ravel() for name, one in columns.items()})

    def _predictor(self, data: Any) -> Uncertainty:
        """On the link's scale, by row and then by time."""
        problem = self.problem
        matrix = self.coding.matrix_of(data)
        size = len(matrix) * len(self.places)
        check_memory(f"A table of {size:,} predictions", 200.0 * size, "Predict for fewer rows at once.")
        design = problem.basis.design(matrix)
        if not (estimable := problem.basis.is_estimable(matrix)).all():
            design[~estimable] = np.nan
            warn(
                f"Predictions are NaN at row {listed(np.flatnonzero(~estimable).tolist())} of data. They depend on "
                f"{listed(self.redundant())}, which the fit could not tell apart from its other terms."
            )
        predictor = design @ self.effects.coefficients.T
        variances = np.column_stack([((design @ one) * design).sum(axis=1) for one in self.effects.by_time()])
        error = np.sqrt(np.maximum(variances, 0.0))
        thin = self.groups.of_predictions(design, problem.unit * problem.link.means(predictor).mean, error)
        return _uncertainty(predictor.ravel(), error.ravel(), thin)

    def check_censoring(self) -> pd.DataFrame:
        rows = self.places if self.is_varying else [0]
        gap, shift, caution = (one[rows] for one in censoring_shifts(self.problem, self.effects, self.is_varying))
        estimate = self.estimates[rows, 1:]
        table = {
            "term": np.array(self.names[1:], dtype=object),
            "time": self.times[:, None] if self.is_varying else np.nan,
            "estimate": estimate,
            "adjusted": estimate + gap,
            "shift": shift + self._missing[1:],
            "caution": caution,
        }
        return pd.DataFrame({name: np.broadcast_to(one, gap.shape).T.ravel() for name, one in table.items()})

    def _has_times(self, term: int) -> bool:
        return self.is_varying or term == 0

    def redundant(self) -> list[str]:
        return [name for name, is_kept in zip(self.names, self.problem.basis.is_kept) if not is_kept]

    def _make_bands(self, terms: list[int]) -> None:
        terms = [term for term in terms if term not in self._bands]
        self._bands.update(zip(terms, in_threads(self.effects.band, terms, self.problem.workers)))

    def _of_term(self, term: int, exponentiate: bool) -> Uncertainty:
        thin = self.groups.of_term(term, self.errors[:, term])
        return _uncertainty(self.estimates[:, term], self.errors[:, term], thin, exponentiate)

    def _at_given_times(self, term: int, columns: Columns) -> Columns:
        has_times = self._has_times(term)
        rows = self.places if has_times else [0]
        time = self.times if has_times else np.array([np.nan])
        return {"time": time} | {name: values[rows] for name, values in columns.items()}


def _uncertainty(centre: Array, error: Array, thin: Thin | None, logarithmic: bool = False) -> Uncertainty:
    unbounded = np.full(len(centre), np.inf)
    series = Series(centre, [0], np.ones((len(centre), 1)), -unbounded, unbounded, logarithmic)
    return Uncertainty(series, error, error, None, thin)

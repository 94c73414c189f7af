"""Standardized curves: the mean prediction, with everyone given one treatment.

See docs/derivations.md, "Standardized curves".
"""

from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import pairs, stack
from .._inference import intervals
from .._inference.lightness import relative_weight
from .._inference.sandwich import Estimates, is_rounding_error, without_noise
from .._inference.thin import Proportion, cluster_freedom, effective_count, thinness
from .._input.checks import check_choice, check_interval, warn
from .._input.choices import ScaleName
from .._input.sample import read_arms
from .._input.sampling import weighted
from .._messages import listed, unknown_column
from .._resources import check_memory
from .fit import Fit

_SPAN_ELEMENTS = 1 << 24  # of the influence


class Standardized:
    def __init__(self, fit: Fit, treatment: Any) -> None:
        self._fit, table = fit, fit.coding.covariates.table
        if treatment not in table.columns:
            raise ValueError(
                f"treatment must be one of the model's columns, but {unknown_column(treatment, table.columns)}"
            )
        self._arm, labels = read_arms(table[treatment])
        self._labels = [int(one) if isinstance(one, float) and one % 1 == 0 else one for one in labels]
        subjects, rank = fit.problem.design.shape
        check_memory(
            f"Standardizing {len(self._labels)} arms", 8.0 * len(self._labels) * subjects * rank, "Group them."
        )

        designs, unknown = [], []
        for code, label in enumerate(self._labels):
            treated = table.copy(deep=False)
            treated[treatment] = table[treatment].array.take(np.full(subjects, np.argmax(self._arm == code)))
            matrix = fit.coding.matrix_of(treated)[fit.problem.order]
            designs.append(fit.problem.basis.design(matrix))
            if not fit.problem.basis.is_estimable(matrix).all():
                designs[-1][:] = np.nan
                unknown.append(label)
        self._concerns = [
            f"The curve of arm {listed(unknown)} is NaN. It depends on {listed(fit.redundant())}, which the fit could "
            "not tell apart from its other terms. Simplify the terms that involve the treatment."
        ] * bool(unknown)
        self._estimates = self._estimate(designs)

    def curves(self, level: float) -> pd.DataFrame:
        check_interval(level)
        problem, arms = self._fit.problem, range(len(self._labels))
        described = [
            self._describe(intervals.curve(self._estimates.value, arm, problem.ceiling), level) for arm in arms
        ]
        for arm, columns in zip(arms, described):
            own = np.sort(problem.sample.time[self._arm == arm])
            columns["at_risk"] = len(own) - np.searchsorted(own, problem.times)
        return self._table([(arm,) for arm in arms], described)

    def contrasts(self, scale: str, reference: Any, level: float) -> pd.DataFrame:
        check_interval(level)
        check_choice("scale", scale, ScaleName)
        problem, chosen = self._fit.problem, pairs(self._labels, reference)
        contrast = intervals.ratio if scale == "ratio" else intervals.difference
        series = [contrast(self._estimates.value, *pair, problem.ceiling) for pair in chosen]
        is_fitted = np.isfinite(self._estimates.value).all(axis=1)
        if (undefined := is_fitted & np.isnan([one.centre for one in series]).any(axis=0)).any():
            warn(intervals.undefined_ratio(problem.times[undefined]))
        return self._table(chosen, [self._describe(one, level) for one in series])

    def _describe(self, series: intervals.Series, level: float) -> intervals.Columns:
        units = self._fit.problem.units.count
        return intervals.describe(intervals.uncertainty(series, self._estimates, units), level, None)

    def _table(self, arms: list[Any], described: list[intervals.Columns]) -> pd.DataFrame:
        for concern in self._concerns:
            warn(concern)
        fit = self._fit
        return stack(self._labels, arms, described, fit.problem.specification.estimand.name, fit.times, fit.places)

    def _estimate(self, designs: list[Array]) -> Estimates:
        """The influence is a subject's own prediction less the mean, plus its effect on the coefficients."""
        problem, effects, weights = self._fit.problem, self._fit.effects, self._fit.problem.sample_weight
        (subjects, rank), times, arms = problem.design.shape, len(problem.times), len(designs)
        value, covariance = np.empty((times, arms)), np.empty((times, arms, arms))
        for span in np.array_split(np.arange(times), -(-times // max(1, _SPAN_ELEMENTS // (arms * subjects)))):
            own, gradients = np.empty((subjects, len(span), arms)), np.empty((len(span), arms, rank))
            for place, column in enumerate(span):
                for arm, design in enumerate(designs):
                    mean, slope, _ = problem.link.means(np.einsum("ik,k->i", design, effects.coefficients[column]))
                    value[column, arm] = problem.unit[column] * (
                        centre := mean[0] + weighted(mean - mean[0], weights).mean()
                    )
                    own[:, place, arm] = weighted(mean - centre, weights) / subjects
                    gradients[place, arm] = np.einsum("i,ik->k", weighted(slope, weights), design) / subjects
            own += effects.influence(span, gradients)
            for place, column in enumerate(span):
                covariance[column] = problem.unit[column] ** 2 * problem.sandwich.of_written([own[:, place].copy])
        usual = (1e-4 * problem.ceiling[:, None]) ** 2 / subjects
        covariance = without_noise(covariance, is_rounding_error(np.einsum("gjj->gj", covariance), usual))
        estimates = Estimates(value, covariance, np.zeros(value.shape, dtype=bool), ceiling=problem.ceiling)
        return estimates._replace(proportions=self._proportions(estimates))

    def _proportions(self, estimates: Estimates) -> Proportion:
        """An arm's data are thin as they would be in a comparison, unless the model borrows enough from elsewhere."""
        problem = self._fit.problem
        arm = self._arm[problem.order]
        members = weighted(1.0 * (arm[:, None] == np.arange(len(self._labels))), problem.sample_weight).T
        totals = members.sum(axis=1)
        _, followed, events = problem.outcomes.of_groups(members / totals[:, None])
        sizes = totals**2 / np.square(members).sum(axis=1)
        lightness = problem.event_lightness(arm, len(self._labels))
        unit = np.where(problem.ceiling > 0, problem.ceiling, 1.0)[:, None]
        fraction, variance = estimates.value / unit, (estimates.errors / unit) ** 2
        borrowed = np.divide(fraction * (1 - fraction), variance, out=np.zeros_like(variance), where=variance > 0)
        size = sizes * followed / relative_weight(lightness, fraction, problem.specification.estimand.incidence)
        count = effective_count(fraction, variance)
        if problem.specification.effects == "constant" and len(problem.times) > 1:
            size, events = np.maximum(size, borrowed), events.max(axis=0)
        cluster = problem.units.cluster
        freedom = np.array([np.inf if cluster is None else cluster_freedom(cluster, own) for own in members])
        applies = (
            thinness(np.minimum(count, np.minimum(size, sizes * events / lightness)))
            * self._fit.groups.has_begun[:, None]
        )
        return Proportion(fraction, variance * (1 + 1 / freedom), size, applies, np.broadcast_to(freedom, size.shape))

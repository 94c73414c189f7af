"""Standardized curves: the mean prediction, with everyone given one treatment.

See docs/derivations.md, "Standardized curves".
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import pairs, stack
from .._inference import intervals
from .._inference.e_values import as_risks, warn_of_undefined_risk_ratios, with_e_values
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


def read_treatment(fits: list[Fit], treatment: Any) -> list[tuple[Array, list]]:
    """Each fit's codes of the arms, and their labels."""
    if not isinstance(treatment, str | int):
        raise TypeError("treatment must be the name of one of the model's columns.")
    if treatment not in (columns := fits[0].coding.covariates.table.columns):
        raise ValueError(f"treatment must be one of the model's columns, but {unknown_column(treatment, columns)}")
    by_fit = [read_arms(fit.coding.covariates.table[treatment]) for fit in fits]
    for place, (_, own) in enumerate(by_fit):
        if own != by_fit[0][1]:
            raise ValueError(
                f"The arms of {treatment!r} are {listed(by_fit[0][1])} in fit 0, and {listed(own)} in fit {place}. "
                "Every imputed data set needs the same arms."
            )
    labels = [int(one) if isinstance(one, float) and one % 1 == 0 else one for one in by_fit[0][1]]
    return [(arm, labels) for arm, _ in by_fit]


class Standardized:
    """The tables, from one fit or pooled over one for each imputation."""

    def __init__(self, fits: list[Fit], treatment: Any) -> None:
        arms = read_treatment(fits, treatment)
        self.treatment, self.labels = treatment, arms[0][1]
        self._fit, self._parts = fits[0], [_OfFit(fit, treatment, *own) for fit, own in zip(fits, arms)]

    def curves(self, level: float) -> pd.DataFrame:
        check_interval(level)
        arms = [(arm,) for arm in range(len(self.labels))]
        described = self._describe(intervals.curve, arms, [part.estimates for part in self._parts], level)
        for columns, counts in zip(described, self.at_risk(self._fit.problem.times).T):
            columns["at_risk"] = counts
        return self._table(arms, described)

    def contrasts(self, scale: str, reference: Any, level: float) -> pd.DataFrame:
        check_interval(level)
        check_choice("scale", scale, ScaleName)
        chosen, by_fit = pairs(self.labels, reference), [part.estimates for part in self._parts]
        described = self._describe(intervals.ratio if scale == "ratio" else intervals.difference, chosen, by_fit, level)
        is_fitted = np.isfinite([estimates.value for estimates in by_fit]).all(axis=(0, 2))
        if (undefined := is_fitted & np.isnan([columns["estimate"] for columns in described]).any(axis=0)).any():
            warn(intervals.undefined_ratio(self._fit.problem.times[undefined]))
        return self._table(chosen, described)

    def e_values(self, reference: Any, level: float) -> pd.DataFrame:
        estimand, chosen = self._fit.problem.specification.estimand, pairs(self.labels, reference)
        if estimand.integrated:
            raise ValueError(
                f"E-values are of risk ratios, and {estimand.name!r} gives no risks. Regress survival or 'cif'."
            )
        risks = [as_risks(part.estimates, estimand.incidence, part.events()) for part in self._parts]
        table = self._table(chosen, self._describe(intervals.ratio, chosen, risks, level)).assign(estimand="risk")
        warn_of_undefined_risk_ratios(table)
        return with_e_values(table)

    def at_risk(self, times: Array) -> Array:
        """(G, J): the rounded mean, if it differs between imputations."""
        return np.rint(np.mean([part.at_risk(times) for part in self._parts], axis=0)).astype(np.int64)

    def _describe(
        self, series: Callable[..., intervals.Series], arms: list[Any], by_fit: list[Estimates], level: float
    ) -> list[intervals.Columns]:
        def pooled(own: tuple[int, ...]) -> intervals.Uncertainty:
            each = zip(by_fit, (part.units for part in self._parts))
            return intervals.pooled(
                tuple(intervals.uncertainty(series(one.value, *own, one.ceiling), one, units) for one, units in each)
            )

        return intervals.describe([pooled(own) for own in arms], level)

    def _table(self, arms: list[Any], described: list[intervals.Columns]) -> pd.DataFrame:
        for concern in dict.fromkeys(concern for part in self._parts for concern in part.concerns):
            warn(concern)
        fit = self._fit
        return stack(self.labels, arms, described, fit.problem.specification.estimand.name, fit.times, fit.places)


class _OfFit:
    def __init__(self, fit: Fit, treatment: Any, arm: Array, labels: list) -> None:
        self._fit, self._arm, self._labels, self.units = fit, arm, labels, fit.problem.units.count
        table = fit.coding.covariates.table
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
        self.concerns = [
            f"The curve of arm {listed(unknown)} is NaN. It depends on {listed(fit.redundant())}, which the fit could "
            "not tell apart from its other terms. Simplify the terms that involve the treatment."
        ] * bool(unknown)
        self.estimates = self._estimate(designs)

    def at_risk(self, times: Array) -> Array:
        return np.bincount(self._arm) - self._ended(slice(None), times, "left")

    def events(self) -> Array:
        """Each arm's up to each of the fit's times: (G, J)."""
        return self._ended(self._fit.problem.is_counted, self._fit.problem.times, "right")

    def _ended(self, rows: Array | slice, times: Array, side: Literal["left", "right"]) -> Array:
        time, arm = self._fit.problem.sample.time[rows], self._arm[rows]
        return np.column_stack(
            [np.sort(time[arm == code]).searchsorted(times, side) for code in range(len(self._labels))]
        )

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

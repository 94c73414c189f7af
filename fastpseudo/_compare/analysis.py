"""A fitted model with its variance: the estimates on a grid, and the warnings that concern them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._estimators.cohort import Cohort
from .._estimators.hazards import RiskSets, Statistic, linearize_statistic
from .._estimators.model import Model
from .._estimators.product_limit import dominance_concerns
from .._fitting.options import CENSORING_FOR_STRATA
from .._inference.bands import Band
from .._inference.bootstrap import from_draws
from .._inference.lightness import relative_weight
from .._inference.sandwich import Estimates, Sandwich, is_rounding_error, without_noise
from .._inference.terms import Units, time_chunks
from .._input.checks import read_times, warn
from .._input.rounding import match_rounded
from .._messages import Argument, Message, listed, listed_times
from .._pseudo.estimands import Estimand, read_estimand
from .._pseudo.risk_table import EndOfFollowUp
from .._resources import check_memory
from .follow_up import FollowUp
from .resampling import Resampling
from .thin_rule import ThinRule

DEFAULT_TIMES = 200
_INSTEAD_OF_STRATA = Message(
    CENSORING_FOR_STRATA,
    " With ",
    Argument("extend", True),
    ", it would count as free of events, which biases the curves.",
)
OfTallies = Callable[[RiskSets], Statistic]


class Grid(NamedTuple):
    times: Array  # distinct and in order
    places: Array  # where the caller's times are among them
    estimand: Estimand
    asked: Array  # the caller's times, which differ from times[places] only beside float32 follow-up

    @property
    def ceiling(self) -> Array:
        return self.estimand.ceiling(self.times)


class _Remembered(NamedTuple):
    times: Array
    estimates: Estimates
    concerns: list[str]
    band: Band | None


class Analysis:
    def __init__(self, model: Model, resampling: Resampling | None, extend: bool) -> None:
        cohort = model.cohort
        self.model, self.resampling, self.extend = model, resampling, extend
        self.labels, self.cause = model.sample.labels, model.settings.cause
        self.follow_up = FollowUp(cohort, model.estimator.needs_survivor)
        cluster = model.sample.cluster
        units = Units(len(cohort.arm), None if cluster is None else cluster[cohort.order])
        inflation = _inflation(cohort, units) if model.settings.small_sample else None
        self.sandwich = Sandwich(units, model.workers, inflation)
        self.units = max(2, cohort.weighted_units)
        self.thin_rule = ThinRule(cohort, self.follow_up)
        self.default_estimand = read_estimand(None, self.cause)
        self._latest: dict[Estimand, _Remembered] = {}
        self._of_tallies: dict[tuple[OfTallies, bool], Estimates] = {}
        self._draws: dict[Estimand, tuple[Array, Array]] = {}

    def exact(self) -> "Analysis":
        """The variant whose influence is exactly the derivative in each case weight, for the tests."""
        cohort = Cohort(self.model.sample, replace(self.model.settings, infinitesimal=True))
        return Analysis(Model(cohort), None, self.extend)

    def read_grid(self, times: Any, estimand: str | None) -> Grid:
        chosen = read_estimand(estimand, self.cause)
        if times is None:
            times = default_times(self.follow_up.shared_end)
        sample = self.model.sample
        asked = read_times(times).ravel()
        distinct, places = np.unique(match_rounded(asked, sample.rounded), return_inverse=True)
        if len(ends := self.model.cohort.table.ends) > 1:
            size = 80.0 * (1 + len(self.labels)) * len(ends) * len(distinct)
            check_memory(f"A grid of {len(distinct):,} times in {len(ends):,} strata", size, "Use fewer.")
        if not self.extend:
            EndOfFollowUp.find(ends, sample.strata, sample.strata_labels).check(distinct, _INSTEAD_OF_STRATA)
        return Grid(distinct, places, chosen, asked)

    def estimates(self, grid: Grid, simultaneous: bool = False) -> tuple[Estimates, Band | None]:
        """The arms' curves, with any warnings. Curves and contrasts on one grid share the work."""
        known = self._latest.get(grid.estimand)
        if known is None or not np.array_equal(known.times, grid.times) or (simultaneous and known.band is None):
            known = self._latest[grid.estimand] = self._remember(grid.times, grid.estimand, simultaneous)
        for concern in known.concerns:
            warn(concern)
        return known.estimates, known.band if simultaneous else None

    def influence(self, grid: Grid) -> Array:
        """(J, N, G), in the caller's order of rows and times."""
        order = self.model.cohort.order
        shape = (len(self.labels), len(order), len(grid.places))
        check_memory(f"An influence of shape {shape}", 8 * np.prod(shape, dtype=float), "Ask for fewer times.")
        linearization = self.model.linearize(grid.times, grid.estimand)
        influence = np.empty(shape)
        by_time = np.argsort(grid.places)
        for few in time_chunks(len(by_time), len(order)):
            written = self.sandwich.influence(linearization, grid.places[by_time[few]], Units(len(order)))
            influence[:, order[:, None], by_time[few]] = written
        return influence

    def of_tallies(self, statistic: OfTallies, sets: RiskSets) -> Estimates:
        """A statistic for each arm, as estimates at a single time, with any warnings."""
        key = statistic, sets.is_subdistribution
        if key not in self._of_tallies:
            self._of_tallies[key] = self._compute_of_tallies(statistic, sets)
        estimates = self._of_tallies[key]
        for concern in dominance_concerns(self.model.cohort, np.inf) + self._resampling_concerns(estimates):
            warn(concern)
        return estimates

    def compute(self, times: Array, estimand: Estimand, joint: bool = False) -> Estimates:
        """The arms' curves, without warnings or memory."""
        model = self.model
        if self.resampling is None:
            estimates = self.sandwich.estimates(model.linearize(times, estimand), joint)
        else:
            estimates = from_draws(*model.values(times, estimand), self._resampled(times, estimand), joint)
        estimates = _without_noise(estimates, model.cohort.effective_size, times, estimand)
        ceiling = estimand.ceiling(times)
        if model.settings.small_sample:
            estimates = estimates._replace(unseen=_unseen(estimates, model.cohort, ceiling, estimand.incidence))
        return estimates._replace(ceiling=ceiling, proportions=self.thin_rule.proportions(estimates, times, estimand))

    def concerns(self, times: Array, estimand: Estimand, estimates: Estimates) -> list[str]:
        return [
            *self.model.estimator.concerns(times, estimand, estimates.value, estimates.errors),
            *self._simplified_concerns(estimates.simplified, times),
            *self._resampling_concerns(estimates),
        ]

    def _remember(self, times: Array, estimand: Estimand, simultaneous: bool) -> _Remembered:
        estimates = self.compute(times, estimand, simultaneous)
        band = None
        if estimates.between_times is not None:
            powers = np.stack(self.model.estimator.residual_powers(times, estimand), axis=2)
            counts = np.minimum(self.follow_up.events(times, estimand), self.follow_up.effective_at_risk(times))
            band = Band(estimates.between_times, estimates.covariance, powers, counts)
        concerns = self.follow_up.concerns(times) + self.concerns(times, estimand, estimates)
        return _Remembered(times, estimates._replace(between_times=None), concerns, band)

    def _compute_of_tallies(self, statistic: OfTallies, sets: RiskSets) -> Estimates:
        fitted = statistic(sets)
        if self.resampling is None:
            return self.sandwich.estimates(linearize_statistic(self.model, sets, fitted))

        def refitted(model: Model) -> Array:
            return statistic(RiskSets(model.cohort.tallies, sets.is_subdistribution)).value[None]

        self.model.cohort.weighting.check_target()
        value = fitted.value[None]
        draws = self.resampling.draw(refitted, value.shape)
        draws[(np.isnan(draws) != np.isnan(value)).any(axis=2)] = np.nan  # they may start from another arm
        return from_draws(value, np.zeros(value.shape, dtype=bool), draws, joint=False)

    def _resampling_concerns(self, estimates: Estimates) -> list[str]:
        if self.resampling is None or not estimates.failed_resamples:
            return []
        return [
            f"Up to {estimates.failed_resamples} of {self.resampling.count} bootstrap resamples could not be fitted "
            "(an empty arm, separation or a failed model) and are left out, so standard errors may be too small. "
            "They are NaN where more than half failed."
        ]

    def _resampled(self, times: Array, estimand: Estimand) -> Array:
        assert self.resampling is not None
        known, draws = self._draws.get(estimand, (np.empty(0), np.empty(0)))
        if not np.isin(times, known).all():
            self.model.cohort.weighting.check_target()
            draws = self.resampling.draw(lambda model: model.values(times, estimand)[0], (len(times), len(self.labels)))
            known = times
            self._draws[estimand] = known, draws
        return draws[:, np.searchsorted(known, times)]

    def _simplified_concerns(self, simplified: Array, times: Array) -> list[str]:
        if not simplified.any():
            return []
        arms = [label for label, own in zip(self.labels, simplified.T) if own.any()]
        return [
            f"The outcome model has no finite fit in arm {listed(arms)} at time "
            f"{listed_times(times[simplified.any(axis=1)])}, so a simpler one stands in there: the identity link or, "
            "failing that, a constant. Those estimates are still consistent if the propensity model is right."
        ]


def default_times(end: float) -> Array:
    return np.linspace(0, end, DEFAULT_TIMES + 1)[1:]


def _inflation(cohort: Cohort, units: Units) -> Array:
    """A unit pulls its arm's mean towards itself, which shrinks its residual by 1 - its share."""
    shares = cohort.weighting.shares
    if units.cluster is not None:
        arm_in_cluster = units.cluster * len(cohort.arms) + cohort.arm
        shares = np.bincount(arm_in_cluster, shares)[arm_in_cluster]
    return 1 / np.where(shares < 1 - 1e-12, 1 - shares, 1.0)


def _unseen(estimates: Estimates, cohort: Cohort, ceiling: Array, incidence: bool) -> Array:
    """Near an end of the range, residuals understate the variance: allow for half a subject at the other.

    It widens Wald's limits alone. Those for thin data have half subjects of their own, and take its place.
    """
    gap = ceiling[:, None] - 2 * np.clip(estimates.value, 0, ceiling[:, None])
    has_begun = (estimates.errors > 0).any(axis=1, keepdims=True)
    fraction = estimates.value / np.where(ceiling > 0, ceiling, 1.0)[:, None]
    part = relative_weight(cohort.event_lightness[incidence], fraction, incidence) / cohort.effective_size
    return (0.5 * gap * part) ** 2 * has_begun


def _without_noise(estimates: Estimates, effective_size: Array, times: Array, estimand: Estimand) -> Estimates:
    """The terms of an arm's influence are about as large as the risk, or as the rounding of the estimand's range."""
    risk = np.fmax.reduce(abs(estimates.value - estimand.start(times)[:, None]), axis=1)
    usual = (risk + 1e-8 * estimand.ceiling(times))[:, None] ** 2 / effective_size
    is_noise = is_rounding_error(np.einsum("gjj->gj", estimates.covariance), usual)
    return estimates._replace(covariance=without_noise(estimates.covariance, is_noise))

"""What is averaged: pseudo-values, or outcomes weighted by a model for censoring.

A response fixes the order of the subjects. On a grid it gives its values less an `origin`, so that
small differences keep their digits, and the term that estimating it adds to the influence.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._cox import baseline_influence, censoring_weights
from fastpseudo_kernels._jit import Array

from .._pseudo.estimands import Estimand
from .._pseudo.factors import Factors, Sweep
from .._pseudo.risk_table import RiskTable
from .._pseudo.two_piece import TwoPiece
from .._resources import CHUNK_ELEMENTS
from .cox import fit_cox
from .terms import Dense, Features, LowRank, Term


class PseudoValues(NamedTuple):
    table: RiskTable
    cell: Array  # of the sorted subjects
    second_order: bool
    infinitesimal: bool = False  # makes the influence an exact derivative, for the tests

    def on_grid(self, times: Array, estimand: Estimand) -> "PseudoGrid":
        return PseudoGrid(self, times, estimand)


class PseudoGrid:
    def __init__(self, source: PseudoValues, times: Array, estimand: Estimand) -> None:
        self._source = source
        self._factors = Factors(source.table, times, estimand, infinitesimal=source.infinitesimal)
        curves = self._factors.curve()
        self.origin, self._offsets = curves[0], curves - curves[0]
        self._sweep = self._factors.deviation()
        self._deviation = self._factors.by_cell(self._sweep)

    def total(self, weights: Array) -> Array:
        sums = np.add.reduceat(weights, self._source.table.first_row[:-1])
        within = self._deviation.weigh(np.ones((len(sums), 1)), sums.reshape(-1, 1))[:, 0]
        return within + np.einsum("s,sg->g", np.add.reduceat(sums, self._deviation.starts[:-1]), self._offsets)

    def scaled(self, weights: Array, centre: Array | float) -> TwoPiece:
        """weights * (values - centre)"""
        return self._factors.by_subject(weights, self._sweep, self._offsets - centre, pairs=False)

    def linearized(self, weights: Array, centre: Array) -> TwoPiece:
        """`scaled`, plus each subject's effect on the others' weighted pseudo-values."""
        if not self._source.second_order:
            return self.scaled(weights, centre)
        return self._factors.by_subject(weights, self._own_effect, self._offsets - centre, pairs=True)

    @cached_property
    def _own_effect(self) -> Sweep:
        return self._factors.less_own_pair(self._factors.deviation())

    def residual_powers(self, members: Array, shares: Array) -> Array:
        """The subjects of a cell have one residual, so only cells are written out."""
        cells, place = np.unique(self._source.cell[members], return_inverse=True)
        weights = np.array([np.bincount(place, shares[members] ** power) for power in (2, 3, 4)])
        strata = np.searchsorted(self._deviation.starts, cells, side="right") - 1
        offsets, sums = self._offsets - self.total(shares), np.zeros((3, len(self.origin)))
        size = max(1, CHUNK_ELEMENTS // (8 * len(self.origin)))
        for start in range(0, len(cells), size):
            rows = slice(start, start + size)
            residuals = offsets[strata[rows]]
            residuals += self._deviation.fill(cells[rows], np.empty_like(residuals))
            sums += _power_sums(weights[:, rows], residuals)
        return sums

    def observe(self, members: Array) -> tuple[Array, Array]:
        values = self.scaled(np.ones(len(self._source.cell)), 0.0)
        return values.fill(members.astype(np.int32), np.empty((len(members), len(self.origin)))), np.ones(
            (len(members), 1)
        )

    def influence(self, members: Array, values: Array, by_value: Array, by_log_weight: Array) -> list[Term]:
        """The second-order term, one time after another because its weights change with time."""
        if not self._source.second_order:
            return []
        source, term = self._source, np.empty((len(self._source.cell), len(self.origin)))
        weights = np.zeros(len(source.cell))
        for g, time in enumerate(self._factors.times):
            weights[members] = by_value[:, g]
            factors = Factors(
                source.table, np.array([time]), self._factors.estimand, infinitesimal=source.infinitesimal
            )
            term[:, g] = factors.by_subject(weights, None, pairs=True).dense()[:, 0]
        return [Dense(term)]


class WeightedOutcomes:
    """Subjects sorted by time, with events ahead of censorings. `design` has no intercept."""

    def __init__(
        self, time: Array, event: Array, cause: int | None, design: Array, normalize: bool, workers: int
    ) -> None:
        self.time, self.censored, self.of_cause, self.normalize = time, event == 0, event == cause, normalize
        self.cox = cox = fit_cox(time, self.censored, design, workers=workers)
        if not cox.converged:
            raise ValueError(
                "The Cox model for censoring did not converge. A covariate, such as the date of entry, may fix the "
                "censoring time exactly, and then no weights exist. Leave it out of CoxCensoring, or coarsen it."
            )
        self.hazard = cox.hazard
        # Nobody outlasts the final censoring, so nobody could stand in for it: those subjects stay at risk.
        self.exit_time = np.where(self.censored & (time == time[-1]), np.inf, time)

    @cached_property
    def sensitivities(self) -> tuple[Features, Array]:
        """The score residuals, and the `jumps` of `baseline_influence`."""
        cox, squares = self.cox, self.cox.steps**2
        efron = np.cumsum(squares) - cox.sets.accumulate(squares)[0]
        jumps = np.column_stack([cox.sets.accumulate(cox.steps)[1], efron * self.censored, squares])
        return Features(np.ones((len(squares), 1)), cox.score_residuals()), jumps

    def on_grid(self, times: Array, estimand: Estimand) -> "WeightedGrid":
        return WeightedGrid(self, times, estimand)

    def cuts_and_hazard(self, times: Array, estimand: Estimand) -> tuple[Array, Array]:
        """How many have left by each time. Time lived up to t is known even if censored at t."""
        cuts = np.searchsorted(self.exit_time, times, side="left" if estimand.integrated else "right")
        return cuts, np.where(cuts > 0, self.hazard[cuts - 1], 0.0)

    def largest_weights(self, times: Array, estimand: Estimand) -> Array:
        cuts, hazard = self.cuts_and_hazard(times, estimand)
        risk = self.cox.risk
        among_left = np.maximum.accumulate(np.append(0.0, risk * self.hazard * ~self.censored))
        among_rest = np.maximum.accumulate(np.append(risk, 0.0)[::-1])[::-1]
        return np.exp(np.maximum(among_left[cuts], among_rest[cuts] * hazard))

    def share_beyond_reach(self, times: Array, estimand: Estimand, shares: Array, weight: float) -> Array:
        """The share of an arm that would need a larger weight, were it still followed. Few such are ever seen."""
        order = np.argsort(-self.cox.risk)
        with np.errstate(divide="ignore"):
            riskiest = np.log(weight) / self.cuts_and_hazard(times, estimand)[1]
        return np.append(0.0, np.cumsum(shares[order]))[np.searchsorted(-self.cox.risk[order], -riskiest)]


class WeightedGrid:
    def __init__(self, source: WeightedOutcomes, times: Array, estimand: Estimand) -> None:
        self._source, self._times, self._estimand = source, times, estimand
        self._cuts, self._hazard = source.cuts_and_hazard(times, estimand)
        self.origin = estimand.start(times)

    def observe(self, members: Array) -> tuple[Array, Array]:
        """The members' values and their weights in the mean."""
        source, estimand = self._source, self._estimand
        weights = np.empty((len(members), len(self._times)))
        censoring_weights(members, self._cuts, source.censored, source.cox.risk, source.hazard, self._hazard, weights)
        values = np.zeros_like(weights)
        events = np.flatnonzero((source.of_cause if estimand.incidence else ~source.censored)[members])
        elapsed = self._times - source.time[members[events], None]
        lost = np.maximum(elapsed, 0.0) if estimand.integrated else 1.0 * (elapsed >= 0)
        values[events] = lost if estimand.incidence else -lost
        if source.normalize:
            return values, weights
        return weights * (values + self.origin) - self.origin, np.ones((len(members), 1))

    def residual_powers(self, members: Array, shares: Array) -> Array:
        values, weights = self.observe(members)
        weights = weights * shares[members, None]
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        return _power_sums(np.ones((3, len(members))), weights * (values - (weights * values).sum(axis=0)))

    def influence(self, members: Array, values: Array, by_value: Array, by_log_weight: Array) -> list[Term]:
        """The effect of fitting the baseline hazard and the coefficients."""
        source, cox = self._source, self._source.cox
        sensitivity = by_log_weight if source.normalize else by_value * (values + self.origin)
        scores, jumps = source.sensitivities
        baseline, pull = (np.empty((len(cox.risk), len(self._times))) for _ in range(2))
        baseline_influence(
            members, sensitivity, self._cuts, cox.risk, source.hazard, self._hazard, jumps, baseline, pull
        )
        gradient = Dense(pull).weigh(scores.multipliers, cox.design)
        return [Dense(baseline), LowRank(scores, gradient @ cox.inverse_information)]


def _power_sums(weights: Array, residuals: Array) -> Array:
    squares = residuals * residuals
    powers = (squares, squares * residuals, squares * squares)
    return np.array([np.einsum("i,ig->g", weight, power) for weight, power in zip(weights, powers)])

"""Hazard ratios and the log-rank statistic, as smooth functions of the arms' tallies.

With a cause, both are cause-specific. See docs/derivations.md, "Hazard ratios and the log-rank test".
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._tallies import OF_CAUSE, Slopes

from .estimator import ArmEstimate
from .model import Linearization, Model
from .newton import Point, maximize
from .tallies import ArmTallies
from .terms import Dense, Derivatives, Units, written_out


class Statistic(NamedTuple):
    """One number for each arm."""

    value: Array  # (J,)
    by_events: Array  # (J, arm, E): the derivatives in each arm's weighted events, with its risk set held fixed
    by_at_risk: Array  # (J, arm, E)


def log_rank(tallies: ArmTallies) -> Statistic:
    """Each arm's weighted events, less those expected if all arms had one hazard."""
    events = tallies.totals[:, :, OF_CAUSE]
    at_risk = tallies.totals.sum(axis=2)
    total = at_risk.sum(axis=0)
    parts, hazard = (np.divide(x, total, out=np.zeros_like(x), where=total > 0) for x in (at_risk, events.sum(axis=0)))
    by_events = np.eye(len(events))[:, :, None] - parts[:, None]
    return Statistic((events - at_risk * hazard).sum(axis=1), by_events, -by_events * hazard)


def log_hazards(tallies: ArmTallies) -> Statistic:
    """A weighted Cox model on the arm, with Efron's ties as R weights them.

    It is NaN for arms that run off to infinity, and 0 for the first of the others.
    """
    count = len(tallies.totals)
    result = Statistic(np.full(count, np.nan), *np.zeros((2, count, *tallies.totals.shape[:2])))
    arms = _comparable_arms(tallies.totals)
    if len(arms) < 2:
        return result

    # A row for each event: the l-th of k tied ones counts their mean weight, and sees l / k of them gone.
    ties = tallies.event_counts(arms)
    time = np.repeat(np.arange(len(ties)), ties)
    fraction = (np.arange(len(time)) - np.repeat(np.cumsum(ties) - ties, ties)) / ties[time]
    events = tallies.totals[arms, :, OF_CAUSE]
    present = tallies.totals[arms].sum(axis=2)[:, time] - fraction * events[:, time]
    mean_weight = events.sum(axis=0)[time] / ties[time]
    unit = mean_weight.mean()  # so that the tolerance does not depend on the scale of the weights

    def evaluate(coefficients: Array) -> Point:
        predictor = np.append(0.0, coefficients)
        risk = np.exp(predictor)
        total = np.einsum("j,jl->l", risk, present)
        parts = risk[:, None] * present / total
        expected = parts * mean_weight / unit

        def information() -> Array:
            return (np.diag(expected.sum(axis=1)) - np.einsum("jl,kl->jk", expected, parts))[1:, 1:]

        value = (events.sum(axis=1) @ predictor - (mean_weight * np.log(total)).sum()) / unit
        gradient = events.sum(axis=1) / unit - expected.sum(axis=1)
        return Point(
            value if np.isfinite(value) else -np.inf, gradient[1:], information, (risk[:, None] / total, parts)
        )

    with np.errstate(all="ignore"):  # a step that overflows is halved
        best = maximize(evaluate, np.zeros(len(arms) - 1), 1.0)
    if not (best.converged and best.bounded):
        return result
    per_weight, parts = best.fitted
    result.value[arms] = np.append(0.0, best.coefficients)
    for place, arm in enumerate(arms):
        # The score's derivatives in this arm's tallies, through the inverse information.
        residual = best.inverse / unit @ ((np.arange(1, len(arms)) == place)[:, None] - parts[1:])
        by_at_risk = -residual * mean_weight * per_weight[place]
        by_events = residual / ties[time] - fraction * by_at_risk
        for other, of_events, of_at_risk in zip(arms[1:], by_events, by_at_risk):
            result.by_events[other, arm] = np.bincount(time, of_events, len(ties))
            result.by_at_risk[other, arm] = np.bincount(time, of_at_risk, len(ties))
    return result


def _comparable_arms(totals: Array) -> Array:
    """The largest set of arms with finite hazard ratios: each has events while others are at risk, and the reverse."""
    meets = (totals[:, None, :, OF_CAUSE] > 0) & (totals.sum(axis=2) > 0)
    group = connected_components(meets.any(axis=2), connection="strong")[1]
    return np.flatnonzero(group == np.bincount(group).argmax())


def linearize_statistic(model: Model, statistic: Statistic) -> Linearization:
    """As one statistic for each arm, at a single time."""
    count, _, event_times = statistic.by_events.shape
    subjects = Units(len(model.cohort.arm))

    def slopes(arm: int) -> Slopes:
        by_tally = np.repeat(statistic.by_at_risk[:, arm, :, None], 3, axis=2)
        by_tally[:, :, OF_CAUSE] += statistic.by_events[:, arm]
        return Slopes(by_tally, np.eye(count), np.full(count, event_times))

    def differentiate() -> Derivatives:
        """The statistics stand in for the times of a grid. There are few, so they are written out."""
        terms = model.cohort.tallies.differentiate({arm: slopes(arm) for arm in range(count)})[:2]
        by_case_weight, by_weight = (written_out(some, subjects, np.zeros((subjects.count, count))) for some in terms)
        return Derivatives([Dense(by_case_weight)], [Dense(by_weight)], [])

    together = model.with_propensity(ArmEstimate(statistic.value, differentiate))
    return Linearization([together.at(np.array([arm])) for arm in range(count)])

"""Who is at risk when, and what that means for the times asked for."""

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._models.model import Model
from .._models.responses import PseudoValues
from .._pseudo.estimands import Estimand
from .._pseudo.risk_table import stratum_ends

_EXTREME_CENSORING_WEIGHT = 50
_NEGLIGIBLE_SHARE = 0.02


def show_times(times: Array) -> str:
    shown = ", ".join(f"{time:g}" for time in times[:8])
    return shown if len(times) <= 8 else f"{shown} and {len(times) - 8} more, up to {times[-1]:g}"


class FollowUp:
    def __init__(self, model: Model) -> None:
        self._model, sample = model, model.sample
        self._times = [np.sort(sample.time.compress(sample.arm == code)) for code in range(len(sample.labels))]
        self.end = float(stratum_ends(sample.time, sample.strata).min())
        self._arm_ends = np.array([times[-1] for times in self._times])
        self._known_until = self._arm_ends
        if sample.censoring is not None:  # these weights need someone at risk beyond the time
            early = (self._arm_ends < self.end) & (self._arm_ends > 0)
            self._known_until = np.where(early, np.nextafter(self._arm_ends, 0), self._arm_ends)

    @property
    def shared_end(self) -> float:
        """The last time at which every arm and stratum has someone at risk."""
        return min(self.end, float(self._known_until.min()))

    def at_risk(self, times: Array, arm: int) -> Array:
        return len(self._times[arm]) - np.searchsorted(self._times[arm], times)

    def events(self, times: Array, estimand: Estimand) -> Array:
        """Each arm's events, of the kind that moves the estimand, up to each time: (G, J)."""
        sample = self._model.sample
        counted = sample.event == self._model.settings.cause if estimand.incidence else sample.event > 0
        by_arm = (np.sort(sample.time[counted & (sample.arm == code)]) for code in range(len(sample.labels)))
        return np.column_stack([np.searchsorted(own, times, side="right") for own in by_arm])

    def effective_at_risk(self, times: Array) -> Array:
        """Kish's effective size of each arm's weighted risk set: (G, J)."""
        sizes, time = [], self._model.sample.time[self._model.order]
        for arm in self._model.arms:
            shares, passed = arm.shares[arm.members], np.searchsorted(times, time[arm.members], side="right")
            total, squares = (np.bincount(passed, w, len(times) + 1)[:0:-1].cumsum()[::-1] for w in (shares, shares**2))
            sizes.append(total**2 / np.maximum(squares, 1e-300))
        return np.column_stack(sizes)

    def warn_about(self, times: Array, estimand: Estimand) -> None:
        """`times` are sorted."""
        response = self._model.response
        for label, end, known in zip(self._model.sample.labels, self._arm_ends, self._known_until):
            if times[-1] > known:
                warn(
                    f"Arm {label!r} has nobody at risk after its last time, {end:g}, so its estimates at "
                    f"{show_times(times[times > known])} are extrapolations."
                )
        if isinstance(response, PseudoValues):
            lone = response.table.lone_event_time()
            if times[-1] > lone or (times[-1] == lone and not estimand.integrated):
                warn(
                    f"The last subject at risk is alone and has an event at time {lone:g}. From then on, that "
                    "one pseudo-value can swamp an arm's mean. Prefer earlier times."
                )
        else:
            largest = response.largest_weights(times, estimand)
            if (extreme := largest > _EXTREME_CENSORING_WEIGHT).any():
                warn(
                    f"Censoring weights are extreme from time {times[extreme][0]:g}: the largest is "
                    f"{largest.max():.3g}. None was cut, so a few subjects may dominate. Prefer earlier times."
                )
            unseen = np.max(
                [
                    response.share_beyond_reach(times, estimand, arm.shares, _EXTREME_CENSORING_WEIGHT)
                    for arm in self._model.arms
                ],
                axis=0,
            )
            if (lost := unseen > _NEGLIGIBLE_SHARE).any():
                warn(
                    f"From time {times[lost][0]:g}, up to {unseen.max():.0%} of an arm has next to no chance of still "
                    "being followed (positivity fails), so the censoring weights count their early events but never "
                    "their survival, and the estimates may be badly biased. Prefer earlier times."
                )

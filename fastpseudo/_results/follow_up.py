"""Who is at risk when, and what that means for the times asked for. Subjects without weight do not count."""

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.messages import listed_times
from .._models.cohort import Cohort
from .._pseudo.estimands import Estimand


class FollowUp:
    def __init__(self, cohort: Cohort, needs_survivor: bool) -> None:
        self._cohort = cohort
        self._members = [arm.members if arm.shares.all() else arm.members[arm.shares > 0] for arm in cohort.arms]
        time = cohort.time
        self._times = [np.sort(time[members], kind="stable") for members in self._members]
        self.end = float(cohort.table.ends.min())
        self.arm_ends = np.array([times[-1] for times in self._times])
        early = needs_survivor & (self.arm_ends < self.end) & (self.arm_ends > 0)
        self._known_until = np.where(early, np.nextafter(self.arm_ends, 0), self.arm_ends)

    @property
    def shared_end(self) -> float:
        """The last time at which every arm and stratum has someone at risk."""
        return min(self.end, float(self._known_until.min()))

    def at_risk(self, times: Array) -> Array:
        """(G, J)"""
        return np.column_stack([len(own) - np.searchsorted(own, times) for own in self._times])

    def event_times(self, estimand: Estimand) -> list[Array]:
        """Those of each arm's events that are of the kind that moves the estimand, in order."""
        time, event = self._cohort.time, self._cohort.event
        counted = event == self._cohort.settings.cause if estimand.incidence else event > 0
        return [np.sort(time[members[counted[members]]]) for members in self._members]

    def events(self, times: Array, estimand: Estimand) -> Array:
        """The number of those up to each time: (G, J)."""
        return np.column_stack([np.searchsorted(own, times, side="right") for own in self.event_times(estimand)])

    def effective_at_risk(self, times: Array) -> Array:
        """Kish's effective size of each arm's weighted risk set: (G, J)."""
        sizes = []
        time = self._cohort.time
        for arm in self._cohort.arms:
            passed = np.searchsorted(times, time[arm.members], side="right")
            total, squares = (np.bincount(passed, arm.shares**k, len(times) + 1)[:0:-1].cumsum()[::-1] for k in (1, 2))
            sizes.append(total**2 / np.maximum(squares, 1e-300))
        return np.column_stack(sizes)

    def concerns(self, times: Array) -> list[str]:
        """`times` are sorted."""
        return [
            f"Arm {arm.label!r} has nobody at risk after its last time, {end:g}, so its estimates at "
            f"{listed_times(times[times > known])} are extrapolations."
            for arm, end, known in zip(self._cohort.arms, self.arm_ends, self._known_until)
            if times[-1] > known
        ]

"""How thin each arm's data are. See docs/derivations.md, "Limits where data are thin"."""

from functools import cached_property

import numpy as np

from fastpseudo_kernels._jit import Array

from .._estimators.cohort import Cohort
from .._inference.lightness import relative_weight
from .._inference.sandwich import Estimates
from .._inference.thin import Proportion, cluster_freedom, effective_count, thinness
from .._pseudo.estimands import Estimand
from .follow_up import FollowUp


class ThinRule:
    def __init__(self, cohort: Cohort, follow_up: FollowUp) -> None:
        self._cohort, self._follow_up = cohort, follow_up

    @cached_property
    def freedom(self) -> Array:
        """Of each arm's variance, as far as clusters lower it."""
        cohort, cluster = self._cohort, self._cohort.sample.cluster
        if cluster is None:
            return np.full(len(cohort.arms), np.inf)
        return np.array([cluster_freedom(cluster[cohort.order[arm.members]], arm.shares) for arm in cohort.arms])

    @property
    def inflation(self) -> Array:
        """The sandwich of C clusters is too small by (C - 1) / C. The small-sample variance has mended that."""
        return 1 + (not self._cohort.settings.small_sample) / self.freedom

    def thinness(self, counts: Array) -> Array:
        """From each arm's effective count. The small-sample variance has its own allowance for few clusters."""
        clusters = self._cohort.clusters_for_arms
        return thinness(counts, np.full(len(clusters), np.inf) if self._cohort.settings.small_sample else clusters)

    def proportions(self, estimates: Estimates, times: Array, estimand: Estimand) -> Proportion:
        """Each (G, J)."""
        cohort, ceiling = self._cohort, estimand.ceiling(times)
        unit = np.where(ceiling > 0, ceiling, 1.0)[:, None]
        fraction, variance = estimates.value / unit, (estimates.errors / unit) ** 2
        followed, events = self._follow_up.uncensored(times, estimand), self._follow_up.events(times, estimand)
        # The plain count is there because pooled pseudo-values can give an arm without events a precise risk.
        count = np.minimum(effective_count(fraction, variance), np.minimum(cohort.effective_size * followed, events))
        has_begun = (times > 0) | (events.any(axis=1) & (not estimand.integrated))
        # A half subject weighs as those do who make up the variance: the heavy ones are those whose absence misleads.
        sizes = 1 / cohort.effective_size / [np.einsum("i,i,i->", *[arm.shares] * 3) for arm in cohort.arms]
        return Proportion(
            fraction,
            variance * self.inflation,
            sizes
            * followed
            / relative_weight(cohort.event_lightness[estimand.incidence], fraction, estimand.incidence),
            self.thinness(count) * has_begun[:, None],
            np.broadcast_to(self.freedom, fraction.shape),
        )

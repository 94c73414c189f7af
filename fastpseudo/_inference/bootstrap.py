"""Covariances from the statistics of resamples."""

from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .sandwich import Estimates


class _Deviations(NamedTuple):
    values: Array  # (B, G, J): scaled so that their products sum to covariances

    def with_next(self) -> Array:
        return np.einsum("bgj,bgk->gjk", self.values[:, :-1], self.values[:, 1:])

    def among(self, columns: Array) -> Array:
        by_statistic = self.values[:, columns].transpose(0, 2, 1)
        return np.tensordot(by_statistic, by_statistic, (0, 0))


def from_draws(value: Array, simplified: Array, draws: Array, joint: bool) -> Estimates:
    """`draws` is (B, G, J). A covariance is NaN where more than half of them failed."""
    usable = np.isfinite(draws)
    counts = usable.sum(axis=0)
    failed = int(len(draws) - counts[np.isfinite(value)].min(initial=len(draws)))
    counts = np.where(counts >= max(2, len(draws) / 2), counts, np.nan)
    draws = np.where(usable, draws, 0.0)
    deviations = np.where(usable, draws - draws.sum(axis=0) / counts, 0.0) / np.sqrt(counts - 1)
    between_times = _Deviations(deviations) if joint else None
    covariance = np.einsum("bgj,bgk->gjk", deviations, deviations)
    return Estimates(value, covariance, simplified, between_times=between_times, failed_resamples=failed)

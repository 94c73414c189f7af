"""Covariances from refits on resampled subjects or clusters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from fastpseudo_kernels._jit import Array

from .._input.sample import Sample
from .._models.model import Model, trim_sample
from .._models.options import Bootstrap, Settings
from .._resources import in_threads
from .sandwich import Estimates


class Resampling:
    """Only seeds are stored, so every call sees the same resamples, whatever the number of threads."""

    def __init__(self, untrimmed: Sample, settings: Settings, options: Bootstrap) -> None:
        self._sample, self._settings, self._progress = untrimmed, settings, options.progress
        self.count = options.n_resamples
        self._seeds = np.random.default_rng(options.rng).integers(2**63, size=self.count)

    def draw(self, statistic: Callable[[Model], Array], shape: tuple[int, ...]) -> Array:
        """The statistic of each resample, or NaN if it cannot be fitted: (B, *shape)."""
        sample = self._sample
        settings = replace(self._settings, workers=1)
        cluster = np.arange(len(sample.time)) if sample.cluster is None else sample.cluster
        units = cluster.max() + 1

        def refit(seed: int) -> Array:
            copies = np.bincount(np.random.default_rng(seed).integers(units, size=units), minlength=units)
            resample = sample.take(np.repeat(np.arange(len(cluster)), copies[cluster]))
            try:
                resample.check_arms("Resampling", "")
                return statistic(Model(trim_sample(resample, settings)[0], settings))
            except ValueError:
                return np.full(shape, np.nan)
            finally:
                bar.update()

        delay = 0 if self._progress else 1
        with tqdm(total=self.count, desc="Bootstrap", delay=delay, disable=self._progress is False, leave=False) as bar:
            return np.stack(in_threads(refit, self._seeds, self._settings.workers))


def from_draws(value: Array, simplified: Array, draws: Array, joint: bool) -> Estimates:
    """`draws` is (B, G, J). A covariance is NaN where more than half of them failed."""
    usable = np.isfinite(draws)
    counts = usable.sum(axis=0)
    failed = int(len(draws) - counts[np.isfinite(value)].min(initial=len(draws)))
    counts = np.where(counts >= max(2, len(draws) / 2), counts, np.nan)
    draws = np.where(usable, draws, 0.0)
    deviations = np.where(usable, draws - draws.sum(axis=0) / counts, 0.0) / np.sqrt(counts - 1)
    by_statistic = deviations.transpose(0, 2, 1)
    between_times = np.tensordot(by_statistic, by_statistic, (0, 0)) if joint else None
    covariance = np.einsum("bgj,bgk->gjk", deviations, deviations)
    return Estimates(value, covariance, simplified, between_times=between_times, failed_resamples=failed)

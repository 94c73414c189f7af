"""Refits of a comparison on resampled subjects or clusters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastpseudo_kernels._jit import Array

from .._estimators.cohort import Cohort
from .._estimators.model import Model, trim_sample
from .._fitting.options import Bootstrap, Settings
from .._input.sample import Sample
from .._resources import in_threads


class Resampling:
    """Only seeds are stored, so every call sees the same resamples, whatever the number of threads."""

    def __init__(self, untrimmed: Sample, settings: Settings, options: Bootstrap) -> None:
        self._sample, self._settings, self._progress = untrimmed, settings, options.progress
        self.count = options.n_resamples
        self._seeds = np.random.default_rng(options.rng).integers(2**63, size=self.count)

    def draw(self, statistic: Callable[[Model], Array], shape: tuple[int, ...]) -> Array:
        """The statistic of each resample, or NaN if it cannot be fitted: (B, *shape)."""
        from tqdm.auto import tqdm

        sample = self._sample
        settings = replace(self._settings, workers=1)
        cluster = np.arange(len(sample.time)) if sample.cluster is None else sample.cluster
        units = cluster.max() + 1

        def refit(seed: int) -> Array:
            copies = np.bincount(np.random.default_rng(seed).integers(units, size=units), minlength=units)
            resample = sample.take(np.repeat(np.arange(len(cluster)), copies[cluster]))
            try:
                resample.check_arms("Resampling", "")
                return statistic(Model(Cohort(trim_sample(resample, settings)[0], settings)))
            except ValueError:
                return np.full(shape, np.nan)
            finally:
                bar.update()

        delay = 0 if self._progress else 1
        with tqdm(total=self.count, desc="Bootstrap", delay=delay, disable=self._progress is False, leave=False) as bar:
            return np.stack(in_threads(refit, self._seeds, self._settings.workers))

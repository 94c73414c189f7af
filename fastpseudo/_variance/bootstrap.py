"""Covariances from refits on resampled subjects or clusters."""

from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._input.sample import Sample
from .._models.model import Model, trim_sample
from .._models.options import Bootstrap
from .._pseudo.estimands import Estimand
from .._resources import in_threads
from .sandwich import Estimates


class Resampling:
    """Only seeds are stored, so every call sees the same resamples, whatever the number of threads."""

    def __init__(self, model: Model, untrimmed: Sample, options: Bootstrap) -> None:
        self.model, self._sample, self._progress = model, untrimmed, options.progress
        self._seeds = np.random.default_rng(options.rng).integers(2**63, size=options.n_resamples)
        self._latest: dict[Estimand, tuple[Array, Array]] = {}

    def estimates(self, times: Array, estimand: Estimand) -> Estimates:
        draws = self._deviations(times, estimand)
        return Estimates(_values(self.model, times, estimand), np.einsum("bgj,bgk->gjk", draws, draws))

    def between_times(self, times: Array, estimand: Estimand) -> Array:
        draws = self._deviations(times, estimand).transpose(0, 2, 1)
        return np.tensordot(draws, draws, (0, 0))

    def _deviations(self, times: Array, estimand: Estimand) -> Array:
        """The refits about their mean, scaled so that their products sum to the covariance: (B, G, J)."""
        known, draws = self._latest.get(estimand, (np.empty(0), np.empty(0)))
        if not np.isin(times, known).all():
            known, draws = self._latest[estimand] = times, self._refit_all(times, estimand)
        draws = draws[:, np.searchsorted(known, times)]
        usable = np.isfinite(draws)
        counts = usable.sum(axis=0)
        if (failed := len(draws) - counts.min()) > 0:
            warn(
                f"Up to {failed} of {len(draws)} bootstrap resamples could not be fitted (an empty arm, separation "
                "or a failed model) and are left out, so standard errors may be too small. They are NaN where "
                "more than half failed."
            )
        counts = np.where(counts >= max(2, len(draws) / 2), counts, np.nan)
        return np.where(usable, draws - np.nansum(draws, axis=0) / counts, 0.0) / np.sqrt(counts - 1)

    def _refit_all(self, times: Array, estimand: Estimand) -> Array:
        sample, settings = self._sample, replace(self.model.settings, workers=1)
        cluster = np.arange(len(sample.time)) if sample.cluster is None else sample.cluster
        units = cluster.max() + 1

        def refit(seed: int) -> Array:
            copies = np.bincount(np.random.default_rng(seed).integers(units, size=units), minlength=units)
            resample = sample.take(np.repeat(np.arange(len(cluster)), copies[cluster]))
            try:
                resample.check_arms("Resampling", "")
                return _values(Model(trim_sample(resample, settings)[0], settings), times, estimand)
            except ValueError:
                return np.full((len(times), len(sample.labels)), np.nan)
            finally:
                bar.update()

        delay, silent = (0 if self._progress else 1), self._progress is False
        with tqdm(total=len(self._seeds), desc="Bootstrap", delay=delay, disable=silent, leave=False) as bar:
            return np.stack(in_threads(refit, self._seeds, self.model.settings.workers))


def _values(model: Model, times: Array, estimand: Estimand) -> Array:
    parts = [times] if model.structured else model.chunks(times)
    return np.concatenate([model.values(part, estimand) for part in parts])

"""Simultaneous bands.

The critical value is that of a Gaussian process with the estimates' correlation. Few events make an
estimate skewed and its variance noisy, so each time's limits are corrected for both, and the sparsest
times are left out of the band.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from fastpseudo_kernels._jit import Array

from .intervals import Series

FEWEST = 10  # events, effective events, and effective subjects at risk, in every arm involved
_DRAWS = 10_000


class Band(NamedTuple):
    covariance: Array  # (J, G, J, G)
    powers: Array  # (3, G, J): sums of the squares, cubes and fourth powers of weighted residuals
    events: Array  # (G, J): so far
    at_risk: Array  # (G, J): in effective subjects

    def margins(self, series: Series, error: Array, level: float, freedom: Array | None) -> tuple[Array, Array, Array]:
        """Which times are in the band, and how far it reaches below and above the centre. Elsewhere, 0."""
        enough = (self.powers[0] ** 2 > FEWEST * self.powers[2]) & (np.minimum(self.events, self.at_risk) >= FEWEST)
        inside = enough[:, series.arms].all(axis=1) & (error > 0)
        below, above = np.zeros_like(error), np.zeros_like(error)
        if inside.any():
            gradient = series.gradient[inside]
            block = self.covariance[np.ix_(series.arms, inside, series.arms, inside)]
            gaussian = critical_value(np.einsum("gj,jgkh,hk->gh", gradient, block, gradient), level)
            squares, cubes, fourth = (
                (gradient**power * sums[inside][:, series.arms]).sum(axis=1)
                for power, sums in enumerate(self.powers, start=2)
            )
            most = np.inf if freedom is None else freedom[inside]  # few clusters can leave fewer
            critical = -stdtrit(np.minimum(2 * squares**2 / fourth, most), ndtr(-gaussian))
            # The variance grows by cubes / squares for each unit that the truth lies above the estimate.
            # Taking it halfway between the two is what a square root does for a Poisson count.
            shift = critical**2 * cubes / squares / 4
            reach = np.hypot(shift, critical * error[inside])
            below[inside], above[inside] = reach - shift, reach + shift
        return inside, below, above


@lru_cache(maxsize=1)
def _normal_draws(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, _DRAWS), dtype=np.float32)


def critical_value(covariance: Array, level: float) -> float:
    """The quantile of the largest standardized value of a Gaussian vector, from fixed draws."""
    size, scale = len(covariance), np.sqrt(np.diag(covariance))
    pointwise, independent = ndtri(0.5 + level / 2), ndtri(0.5 + level ** (1 / size) / 2)
    if (1 - level) * _DRAWS < 20:  # too far out for the draws; Sidak's bound always holds
        return float(independent)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root does not depend on the eigenvectors' signs, so like data give a like band.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    paths = root.astype(np.float32) @ _normal_draws(256 * (size // 256 + 1))[:size]
    largest = np.abs(paths, out=paths).max(axis=0)
    return float(np.clip(np.quantile(largest, level), pointwise, independent))

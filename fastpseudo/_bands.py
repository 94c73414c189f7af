"""Simultaneous bands."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fastpseudo_kernels._jit import Array

from ._estimands import Estimand
from ._intervals import Series
from ._model import Model
from ._sandwich import chunks
from ._terms import add_up

FEWEST_EVENTS = 5.0
FEWEST_AT_RISK = 10.0


class Band(NamedTuple):
    covariance: Array  # (J, G, J, G)
    powers: Array  # (3, G, J): sums of the squares, cubes and fourth powers of weighted residuals
    at_risk: Array  # (G, J), in effective subjects

    def margins(self, series: Series, error: Array, level: float) -> tuple[Array, Array, Array]:
        """Which times are in the band, and how far it reaches below and above the centre. Elsewhere, 0."""
        squares, cubes, fourth = self.powers[:, :, series.arms]
        dense = (squares**2 > FEWEST_EVENTS * fourth) & (self.at_risk[:, series.arms] >= FEWEST_AT_RISK)
        inside = dense.all(axis=1) & (error > 0)
        below, above = np.zeros_like(error), np.zeros_like(error)
        if inside.any():
            gradient, error = series.gradient[inside], error[inside]
            block = self.covariance[np.ix_(series.arms, inside, series.arms, inside)]
            critical = critical_value(np.einsum("gj,jgkh,hk->gh", gradient, block, gradient), level)
            growth = (gradient**3 * cubes[inside]).sum(axis=1) / (gradient**2 * squares[inside]).sum(axis=1)
            shift = critical**2 * growth / 3
            reach = np.hypot(shift, critical * error)
            below[inside], above[inside] = reach - shift, reach + shift
        return inside, below, above


def residual_powers(model: Model, times: Array, estimand: Estimand) -> Array:
    powers = np.empty((3, len(times), len(model.arms)))
    done = 0
    for part in chunks(model, times):
        for j, arm in enumerate(model.linearize(part, estimand, residuals=True)):
            r = add_up(arm.residuals, np.zeros((len(model.arm), len(part))))[model.arms[j].members]
            s = r * r
            powers[:, done : done + len(part), j] = s.sum(0), (s * r).sum(0), (s * s).sum(0)
        done += len(part)
    return powers


@lru_cache(maxsize=1)
def _normal_draws(count: int, size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, count), dtype=np.float32)


def critical_value(covariance: Array, level: float) -> float:
    """The quantile of the largest standardized value of a Gaussian vector, from fixed draws."""
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root does not depend on the eigenvectors' signs, so like data give a like band.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    largest = abs(root.astype(np.float32) @ _normal_draws(10_000, len(scale))).max(axis=0)
    return float(max(np.quantile(largest, level), ndtri(0.5 + level / 2)))

"""Links of the outcome model. Each gives the mean and its first two derivatives in the linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from fastpseudo_kernels._jit import Array

MeanAndSlopes = tuple[Array, Array, Array]


class Link(NamedTuple):
    mean: Callable[[Array], MeanAndSlopes]
    predictor: Callable[[float], float]


def _identity(predictor: Array) -> MeanAndSlopes:
    return predictor, np.ones_like(predictor), np.zeros_like(predictor)


def _log(predictor: Array) -> MeanAndSlopes:
    mean = np.exp(predictor)
    return mean, mean, mean


def _logit(predictor: Array) -> MeanAndSlopes:
    mean, rest = expit(predictor), expit(-predictor)
    return mean, mean * rest, mean * rest * (rest - mean)


def _cloglog(predictor: Array) -> MeanAndSlopes:
    hazard = np.exp(np.minimum(predictor, 100.0))  # the mean is exactly 1 long before this
    slope = hazard * np.exp(-hazard)
    return -np.expm1(-hazard), slope, slope * (1 - hazard)


def _loglog(predictor: Array) -> MeanAndSlopes:
    mean, slope, curvature = _cloglog(predictor)
    return 1 - mean, -slope, -curvature


LINKS = {
    "identity": Link(_identity, float),
    "log": Link(_log, np.log),
    "logit": Link(_logit, logit),
    "cloglog": Link(_cloglog, lambda mean: np.log(-np.log1p(-mean))),
}


def choose_link(name: str, incidence: bool) -> Link:
    """For survival, cloglog applies to the risk 1 - S, so that it models a log cumulative hazard."""
    if name == "cloglog" and not incidence:
        return Link(_loglog, lambda mean: np.log(-np.log(mean)))
    return LINKS[name]

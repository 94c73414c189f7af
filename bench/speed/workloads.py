"""What is timed: the simulated registry, and the analysis of it."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import fastpseudo as fp
from fastpseudo._input.formula import design_matrix

REGISTRY_ROWS = 44_551
TIMES = np.arange(1, 221) / 2
DENSE_TIMES = np.arange(1, 2201) / 20


class Cohort(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    arm: np.ndarray
    covariates: np.ndarray  # 31 columns: the intercept is added


@cache
def follow_up(rows: int = REGISTRY_ROWS) -> tuple[np.ndarray, np.ndarray]:
    men = fp.datasets.simulate_registry(rows, rng=0)
    return men["months"].to_numpy(), men["died"].to_numpy()


@cache
def causes() -> np.ndarray:
    """The registry's deaths, split at random into two causes."""
    return follow_up()[1] * np.random.default_rng(0).integers(1, 3, REGISTRY_ROWS)


@cache
def cohort(rows: int = REGISTRY_ROWS) -> Cohort:
    men = fp.datasets.simulate_registry(rows, rng=0)
    covariates = np.ascontiguousarray(design_matrix(fp.datasets.REGISTRY_FORMULA, men)[0])
    return Cohort(men["months"].to_numpy(), men["died"].to_numpy(), men["treatment"].cat.codes.to_numpy(), covariates)


@cache
def with_hospitals(columns: int) -> Cohort:
    """The registry, with indicators of a random hospital that bring the intercept and covariates to `columns`."""
    data = cohort()
    levels = columns - data.covariates.shape[1]
    hospital = np.random.default_rng(0).integers(levels, size=REGISTRY_ROWS)
    return data._replace(covariates=np.column_stack([data.covariates, hospital[:, None] == np.arange(1, levels)]))


def analysis(data: Cohort, times: np.ndarray = TIMES, band: str = "pointwise", **options: Any) -> list:
    """The fit from arrays, then curves and contrasts for survival and RMST."""
    with warnings.catch_warnings(action="ignore", category=fp.AnalysisWarning):
        return _tables(fp.compare(*data, **options), times, band)


def from_frame() -> Callable[[], list]:
    men = fp.datasets.simulate_registry(rng=0)
    return lambda: _tables(
        fp.compare("months", "died", "treatment", fp.datasets.REGISTRY_FORMULA, data=men), TIMES, "pointwise"
    )


def summary(data: Cohort) -> str:
    return fp.compare(*data).summary([12, 36, 60])


def report(data: Cohort) -> list:
    fit = fp.compare(*data)
    return [fit.hazard_ratios(), fit.quantiles(0.1), fit.characteristics()]


def _tables(fit: Any, times: np.ndarray, band: str) -> list:
    return [
        table(times, estimand, band=band) for estimand in ("survival", "rmst") for table in (fit.curves, fit.contrasts)
    ]

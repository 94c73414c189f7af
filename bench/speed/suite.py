"""Each piece of work beside the limit that it is measured against.

python -m pytest bench/speed/suite.py
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytest
import statsmodels.api as sm

import fastpseudo as fp

from .workloads import DENSE_TIMES, REGISTRY_ROWS, TIMES, analysis, causes, cohort, follow_up

Prepare = Callable[[], Callable[[], Any]]  # makes the inputs, and returns the call to time


class Target(NamedTuple):
    name: str
    work: Prepare
    against: str
    baseline: Prepare
    limit: float
    aim: float | None = None
    rounds: int = 15


def _matrix(estimand: str) -> Target:
    def work() -> Callable[[], Any]:
        time, event = follow_up()
        return partial(
            getattr(fp, f"pseudo_{estimand}"), time, causes() if estimand in ("cif", "rmtl") else event, TIMES
        )

    def fill() -> Callable[[], Any]:
        return partial(np.full, (REGISTRY_ROWS, len(TIMES)), 0.5)

    return Target(f"the pseudo-value matrix, {estimand}", work, "`np.full` of the same shape", fill, 1.5, 1.1, 100)


def _one_time(rows: int, all_events: bool = False) -> Target:
    def work() -> Callable[[], Any]:
        time, event = follow_up(rows)
        return partial(fp.pseudo_survival, time, event | all_events, 60.0)

    def sort() -> Callable[[], Any]:
        return partial(np.argsort, follow_up(rows)[0])

    name = f"one time, N = {rows:,}" + ", all events" * all_events
    return Target(name, work, "`np.argsort` of the times", sort, 3, 1.5, 5)


def _analysis(rows: int = REGISTRY_ROWS, **options: Any) -> Prepare:
    return lambda: partial(analysis, cohort(rows), **options)


def _with_model(argument: str, model: Callable[[np.ndarray], Any]) -> Prepare:
    return lambda: partial(analysis, cohort(), **{argument: model(cohort().covariates)})


def _logit() -> Callable[[], Any]:
    design = sm.add_constant(cohort().covariates)
    return lambda: sm.MNLogit(cohort().arm, design).fit(disp=False)


_LOGIT = ("statsmodels' `MNLogit` fit", _logit)
TARGETS = [
    *map(_matrix, ("survival", "rmst", "cif", "rmtl")),
    _one_time(10**6),
    _one_time(10**7),
    _one_time(10**7, all_events=True),
    Target("the analysis", _analysis(), *_LOGIT, 0.4, 0.15),
    Target("the analysis with bands", _analysis(band="simultaneous"), *_LOGIT, 1.5, rounds=7),
    Target("the analysis, augmented", _with_model("outcome", fp.OutcomeModel), *_LOGIT, 1.5, rounds=7),
    Target("the analysis with Cox censoring", _with_model("censoring", fp.CoxCensoring), *_LOGIT, 4, rounds=5),
    Target("the analysis on 2,200 times", _analysis(times=DENSE_TIMES), "on 220", _analysis(), 1.5, 1.1, 25),
    Target("the analysis on 10× the rows", _analysis(10 * REGISTRY_ROWS), "on 1×", _analysis(), 13, 10, 9),
]


@pytest.mark.parametrize("side", ["work", "baseline"])
@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.name)
def test_speed(benchmark: Any, target: Target, side: str) -> None:
    benchmark.group = target.name
    result = benchmark.pedantic(getattr(target, side)(), rounds=target.rounds, warmup_rounds=2)
    assert result is not None

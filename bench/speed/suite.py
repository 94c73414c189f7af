"""Each piece of work, and what it is measured against.

python -m pytest bench/speed/suite.py
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytest
import statsmodels.api as sm

import fastpseudo as fp

from .regression import constant_effects, varying_effects
from .workloads import DENSE_TIMES, REGISTRY_ROWS, TIMES, analysis, causes, cohort, follow_up, from_frame, report

HOSPITALS = 1300


class Work(NamedTuple):
    prepare: Callable[[], Callable[[], Any]]  # makes the inputs, and returns the call to time
    against: str | None = None  # the name of another
    rounds: int = 9


def _matrix(estimand: str) -> Callable[[], Any]:
    time, event = follow_up()
    return partial(getattr(fp, f"pseudo_{estimand}"), time, causes() if estimand in ("cif", "rmtl") else event, TIMES)


def _one_time(rows: int, all_events: bool = False) -> Callable[[], Any]:
    time, event = follow_up(rows)
    return partial(fp.pseudo_survival, time, event | all_events, 60.0)


def _logit() -> Callable[[], Any]:
    design = sm.add_constant(cohort().covariates)
    return lambda: sm.MNLogit(cohort().arm, design).fit(disp=False)


def _analysis(rows: int = REGISTRY_ROWS, cox: bool = False, link: Any = None, clusters: int = 0, **options: Any) -> Any:
    def prepare() -> Callable[[], Any]:
        data = cohort(rows)
        return partial(
            analysis,
            data,
            censoring=fp.CoxCensoring(data.covariates) if cox else None,
            outcome=fp.OutcomeModel(data.covariates, link) if link else None,
            cluster=np.random.default_rng(0).permutation(rows) % clusters if clusters else None,
            **options,
        )

    return prepare


FILL, LOGIT = "`np.full` of the same shape", "statsmodels' `MNLogit` fit"
DEFAULT, CLUSTERS, COX = "the default analysis", f"{HOSPITALS:,} clusters", "Cox censoring"
CONSTANT = "`regress`: cloglog, constant effects, five times"
_BANDS: dict[str, Any] = {"band": "simultaneous"}
_TENFOLD = 10 * REGISTRY_ROWS

BASELINES = {
    FILL: Work(lambda: partial(np.full, (REGISTRY_ROWS, len(TIMES)), 0.5), rounds=100),
    **{
        f"`np.argsort` of {n:,} times": Work(lambda n=n: partial(np.argsort, follow_up(n)[0]), rounds=3)
        for n in (10**6, 10**7)
    },
    LOGIT: Work(_logit, rounds=15),
}
PSEUDO_VALUES = {
    **{f"the matrix, {name}": Work(partial(_matrix, name), FILL, 100) for name in ("survival", "rmst", "cif", "rmtl")},
    "one time, N = 1,000,000": Work(partial(_one_time, 10**6), "`np.argsort` of 1,000,000 times", 5),
    "one time, N = 10,000,000": Work(partial(_one_time, 10**7), "`np.argsort` of 10,000,000 times", 3),
    "the same, all events": Work(partial(_one_time, 10**7, True), "`np.argsort` of 10,000,000 times", 3),
}
ANALYSES = {
    DEFAULT: Work(_analysis(), LOGIT, 25),
    '`estimator="kaplan-meier"`': Work(_analysis(estimator="kaplan-meier"), LOGIT, 25),
    "from a data frame and the formula": Work(from_frame, LOGIT, 15),
    CLUSTERS: Work(_analysis(clusters=HOSPITALS), LOGIT, 15),
    f"{CLUSTERS}, with bands": Work(_analysis(clusters=HOSPITALS, **_BANDS), LOGIT),
    "clusters of two": Work(_analysis(clusters=REGISTRY_ROWS // 2), LOGIT),
    "bands": Work(_analysis(**_BANDS), LOGIT),
    "augmented": Work(_analysis(link="identity"), LOGIT),
    COX: Work(_analysis(cox=True), LOGIT),
    f"{COX}, with bands": Work(_analysis(cox=True, **_BANDS), LOGIT, 5),
    "small-sample": Work(_analysis(variance="small-sample"), LOGIT, 5),
    f"{COX}, augmented": Work(_analysis(cox=True, link="identity"), LOGIT, 3),
    "augmented with cloglog": Work(_analysis(link="cloglog"), LOGIT, 3),
    "the fit, hazard ratios, a quantile and the characteristics": Work(lambda: partial(report, cohort()), LOGIT),
    CONSTANT: Work(lambda: partial(constant_effects, REGISTRY_ROWS), LOGIT),
    "`regress`: identity, varying effects, 220 times": Work(lambda: partial(varying_effects, REGISTRY_ROWS), LOGIT),
}
SCALING = {
    "2,200 times": Work(_analysis(times=DENSE_TIMES), DEFAULT, 15),
    "10× the rows": Work(_analysis(_TENFOLD), DEFAULT, 5),
    "10× the rows and clusters": Work(_analysis(_TENFOLD, clusters=10 * HOSPITALS), CLUSTERS, 3),
    "10× the rows, Cox censoring": Work(_analysis(_TENFOLD, cox=True), COX, 3),
    "10× the rows, `regress`": Work(lambda: partial(constant_effects, _TENFOLD), CONSTANT, 3),
}
ALL = BASELINES | ANALYSES | SCALING | PSEUDO_VALUES


@pytest.mark.parametrize("name", ALL)
def test_speed(benchmark: Any, name: str) -> None:
    assert benchmark.pedantic(ALL[name].prepare(), rounds=ALL[name].rounds, warmup_rounds=1) is not None

"""Each piece of work, and what it is measured against.

python -m bench.speed.suite NAME ...     times some of them, and changes no page
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

import fastpseudo as fp

from .regression import constant_effects, varying_effects
from .timing import Seconds, duration, interleaved, with_range
from .workloads import (
    DENSE_TIMES,
    REGISTRY_ROWS,
    TIMES,
    Cohort,
    analysis,
    causes,
    cohort,
    follow_up,
    from_frame,
    report,
    summary,
    with_hospitals,
)

HOSPITALS = 1300


class Work(NamedTuple):
    prepare: Callable[[], Callable[[], Any]]  # makes the inputs, and returns the call to time
    against: str | None = None  # the name of another
    calls: int = 1  # in each round, whose median is taken
    compiles: bool = True  # and so is called once beforehand


def _matrix(estimand: str) -> Callable[[], Any]:
    time, event = follow_up()
    return partial(getattr(fp, f"pseudo_{estimand}"), time, causes() if estimand in ("cif", "rmtl") else event, TIMES)


def _one_time(rows: int, all_events: bool = False) -> Callable[[], Any]:
    time, event = follow_up(rows)
    return partial(fp.pseudo_survival, time, event | all_events, 60.0)


def _logit() -> Callable[[], Any]:
    design = sm.add_constant(cohort().covariates)
    return lambda: sm.MNLogit(cohort().arm, design).fit(disp=False)


def _scikit_learn(data: Cohort) -> Callable[[], Any]:
    def fit() -> Any:
        with warnings.catch_warnings(action="ignore"):
            return LogisticRegression(C=np.inf, solver="newton-cholesky").fit(data.covariates, data.arm)

    return fit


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


FILL, LOGIT, SCIKIT = "`np.full` of the same shape", "statsmodels' `MNLogit` fit", "scikit-learn's fit"
DEFAULT, BANDS, CLUSTERS, COX = "the default analysis", "bands", f"{HOSPITALS:,} clusters", "Cox censoring"
CONSTANT = "`regress`: cloglog, constant effects, five times"
_BANDS: dict[str, Any] = {"band": "simultaneous"}
_TENFOLD = 10 * REGISTRY_ROWS
_WIDTHS = (300, 1000)

BASELINES = {
    FILL: Work(lambda: partial(np.full, (REGISTRY_ROWS, len(TIMES)), 0.5), calls=20),
    **{f"`np.argsort` of {n:,} times": Work(lambda n=n: partial(np.argsort, follow_up(n)[0])) for n in (10**6, 10**7)},
    LOGIT: Work(_logit, calls=3),
    SCIKIT: Work(lambda: _scikit_learn(cohort()), calls=3),
    **{f"{SCIKIT}, {n:,} columns": Work(lambda n=n: _scikit_learn(with_hospitals(n)), compiles=False) for n in _WIDTHS},
}
PSEUDO_VALUES = {
    **{f"the matrix, {name}": Work(partial(_matrix, name), FILL, 20) for name in ("survival", "rmst", "cif", "rmtl")},
    "one time, N = 1,000,000": Work(partial(_one_time, 10**6), "`np.argsort` of 1,000,000 times"),
    "one time, N = 10,000,000": Work(partial(_one_time, 10**7), "`np.argsort` of 10,000,000 times"),
    "the same, all events": Work(partial(_one_time, 10**7, True), "`np.argsort` of 10,000,000 times"),
}
ANALYSES = {
    DEFAULT: Work(_analysis(), LOGIT, 7),
    "the fit and `summary` at three times": Work(lambda: partial(summary, cohort()), LOGIT, 3),
    BANDS: Work(_analysis(**_BANDS), LOGIT, 5),
    '`estimator="kaplan-meier"`': Work(_analysis(estimator="kaplan-meier"), LOGIT, 5),
    "from a data frame and the formula": Work(from_frame, LOGIT, 3),
    CLUSTERS: Work(_analysis(clusters=HOSPITALS), LOGIT, 3),
    f"{CLUSTERS}, with bands": Work(_analysis(clusters=HOSPITALS, **_BANDS), LOGIT, 3),
    "clusters of two": Work(_analysis(clusters=REGISTRY_ROWS // 2), LOGIT, 3),
    "augmented": Work(_analysis(link="identity"), LOGIT, 3),
    COX: Work(_analysis(cox=True), LOGIT, 3),
    f"{COX}, with bands": Work(_analysis(cox=True, **_BANDS), LOGIT),
    "small-sample": Work(_analysis(variance="small-sample"), LOGIT),
    f"{COX}, augmented": Work(_analysis(cox=True, link="identity"), LOGIT),
    "augmented with cloglog": Work(_analysis(link="cloglog"), LOGIT),
    "the fit, hazard ratios, a quantile and the characteristics": Work(lambda: partial(report, cohort()), LOGIT, 3),
    CONSTANT: Work(lambda: partial(constant_effects, REGISTRY_ROWS), LOGIT, 3),
    "`regress`: identity, varying effects, 220 times": Work(lambda: partial(varying_effects, REGISTRY_ROWS), LOGIT, 3),
}
SCALING = {
    "sampling weights": Work(lambda: partial(analysis, cohort(), sample_weight=10 - 9 * cohort().event), DEFAULT, 7),
    "2,200 times": Work(_analysis(times=DENSE_TIMES), DEFAULT, 5),
    "bands at 2,200 times": Work(_analysis(times=DENSE_TIMES, **_BANDS), BANDS, 3),
    "10× the rows": Work(_analysis(_TENFOLD), DEFAULT),
    "10× the rows and clusters": Work(_analysis(_TENFOLD, clusters=10 * HOSPITALS), CLUSTERS),
    "10× the rows, Cox censoring": Work(_analysis(_TENFOLD, cox=True), COX),
    "10× the rows, `regress`": Work(lambda: partial(constant_effects, _TENFOLD), CONSTANT),
}
WIDE = {
    f"{n:,} columns": Work(lambda n=n: partial(analysis, with_hospitals(n)), f"{SCIKIT}, {n:,} columns")
    for n in _WIDTHS
}
ALL = BASELINES | ANALYSES | SCALING | WIDE | PSEUDO_VALUES


def measure(names: Iterable[str]) -> Seconds:
    """Those pieces of work, each in the same rounds as what it is measured against, and soon after that."""
    chosen = dict.fromkeys(one for name in names for one in (ALL[name].against, name) if one is not None)
    works = {name: ALL[name].prepare() for name in chosen}
    for name, work in works.items():
        if ALL[name].compiles:
            work()
    return interleaved(works, {name: ALL[name].calls for name in works})


if __name__ == "__main__":
    seconds = measure(sys.argv[1:])
    for name, own in seconds.items():
        print(name, duration(own), with_range(own / seconds[ALL[name].against or name]), sep="\t")

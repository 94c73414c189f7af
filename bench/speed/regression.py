"""What is timed of `regress` on the simulated registry, and statsmodels' GEE beside it."""

import warnings
from importlib import metadata

import numpy as np
import pandas as pd

import fastpseudo as fp

from .peers import Answer, Peer, import_peer
from .timing import timed
from .workloads import REGISTRY_ROWS, TIMES, cohort

FIVE_TIMES = np.array([12.0, 24.0, 36.0, 48.0, 60.0])


def constant_effects(rows: int, variance: str = "full") -> pd.DataFrame:
    """Hazard ratios for all the columns, from survival at five times."""
    time, event, _, covariates = cohort(rows)
    return fp.regress(time, event, covariates, FIVE_TIMES, link="cloglog", variance=variance).coefficients()


def varying_effects(rows: int) -> pd.DataFrame:
    """Differences in survival for all the columns, at each of 220 times."""
    time, event, _, covariates = cohort(rows)
    return fp.regress(time, event, covariates, TIMES, effects="varying").coefficients()


def _our_first_order(rows: int) -> np.ndarray:
    return constant_effects(rows, "first-order")[["estimate", "std_error"]].to_numpy().T


def _gee(rows: int) -> Answer:
    """The fit alone, given the long table. It starts from the curve with no effects, as `regress` does."""
    sm, (time, event, _, covariates) = import_peer("statsmodels.api"), cohort(rows)
    risk = 1 - fp.pseudo_survival(time, event, FIVE_TIMES)
    patient = np.repeat(np.arange(rows), len(FIVE_TIMES))
    design = np.column_stack([np.tile(np.eye(len(FIVE_TIMES)), (rows, 1)), covariates[patient]])
    start = np.append(np.log(-np.log1p(-risk.mean(axis=0))), np.zeros(covariates.shape[1]))
    with warnings.catch_warnings(action="ignore"):  # statsmodels finds this link unusual for a Gaussian
        family = sm.families.Gaussian(sm.families.links.CLogLog(), check_link=False)
        fit, seconds = timed(lambda: sm.GEE(risk.ravel(), design, patient, family=family).fit(start_params=start))
    return Answer(np.array([fit.params, fit.bse]), seconds, metadata.version("statsmodels"))


GEE_PEER = Peer("`statsmodels`' GEE, cloglog, five times", REGISTRY_ROWS, _gee, _our_first_order, 1e-4)

"""What is timed of `regress` on the simulated registry, and statsmodels' GEE beside it."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import fastpseudo as fp

from .workloads import REGISTRY_ROWS, TIMES, cohort

FIVE_TIMES = np.array([12.0, 24.0, 36.0, 48.0, 60.0])


def constant_cloglog(rows: int = REGISTRY_ROWS) -> pd.DataFrame:
    """Hazard ratios for all the columns, from survival at five times."""
    time, event, _, covariates = cohort(rows)
    return fp.regress(time, event, covariates, FIVE_TIMES, link="cloglog").coefficients()


def varying_identity(rows: int = REGISTRY_ROWS) -> pd.DataFrame:
    """Differences in survival for all the columns, at each of 220 times."""
    time, event, _, covariates = cohort(rows)
    return fp.regress(time, event, covariates, TIMES, effects="varying").coefficients()


def statsmodels_gee(rows: int = REGISTRY_ROWS) -> Callable[[], object]:
    """Return what is timed, once it has agreed with `constant_cloglog`: GEE alone, given the long table.

    It starts from the curve with no effects, as `regress` does. Raises ImportError without statsmodels.
    """
    import statsmodels.api as sm

    time, event, _, covariates = cohort(rows)
    risk = 1 - fp.pseudo_survival(time, event, FIVE_TIMES)
    patient = np.repeat(np.arange(rows), len(FIVE_TIMES))
    design = np.column_stack([np.tile(np.eye(len(FIVE_TIMES)), (rows, 1)), covariates[patient]])
    start = np.append(np.log(-np.log1p(-risk.mean(axis=0))), np.zeros(covariates.shape[1]))

    def fit() -> object:
        with warnings.catch_warnings(action="ignore"):  # statsmodels finds this link unusual for a Gaussian
            family = sm.families.Gaussian(sm.families.links.CLogLog(), check_link=False)
            return sm.GEE(risk.ravel(), design, patient, family=family).fit(start_params=start)

    theirs = fit()
    ours = fp.regress(time, event, covariates, FIVE_TIMES, link="cloglog", variance="first-order").coefficients()
    for name, other in (("estimate", theirs.params), ("std_error", theirs.bse)):
        if not (gap := np.max(abs(ours[name].to_numpy() - other) / ours["std_error"].to_numpy())) < 1e-3:
            raise AssertionError(f"GEE's {name} differs from that of regress by {gap:.2g} standard errors.")
    return fit

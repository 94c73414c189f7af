"""What an analyst would otherwise use for weighted curves, hazard ratios, regression and treatment effects."""

from functools import cache
from importlib import metadata

import numpy as np
import pandas as pd

import fastpseudo as fp

from .peers import Answer, Peer, import_peer, in_r
from .timing import timed
from .workloads import REGISTRY_ROWS, TIMES, cohort

_HORIZON = np.array([60.0])
_EFFECT_ROWS = 5000  # binregATE needs over 12 GB for the whole registry


@cache
def _weights(rows: int) -> np.ndarray:
    return fp.compare(*cohort(rows)).weights


def _columns(rows: int) -> dict[str, np.ndarray]:
    time, event, arm, covariates = cohort(rows)
    named = {f"x{k}": column for k, column in enumerate(covariates.T)}
    return {"time": time, "event": event, "arm": arm, "w": _weights(rows), **named}


def _formula(rows: int) -> str:
    return " + ".join(f"x{k}" for k in range(cohort(rows).covariates.shape[1]))


def _weighted(rows: int) -> fp.Comparison:
    return fp.compare(*cohort(rows)[:3], weights=_weights(rows), estimator="kaplan-meier")


def _our_curves(rows: int) -> np.ndarray:
    return _weighted(rows).curves(TIMES)[["estimate", "std_error"]].to_numpy().T


def _survfit(rows: int) -> Answer:
    call = "summary(survfit(Surv(time, event) ~ arm, d, weights = w, robust = TRUE, timefix = FALSE), times)"
    return in_r("survival", _columns(rows), TIMES, call, "c(fit$surv, fit$std.err)")


def _our_log_hazard_ratios(rows: int) -> np.ndarray:
    table = _weighted(rows).hazard_ratios(reference=0)
    return np.array([np.log(table["estimate"]), table["std_error"] / table["estimate"]])


def _coxph(rows: int) -> Answer:
    call = "coxph(Surv(time, event) ~ factor(arm), d, weights = w, robust = TRUE, timefix = FALSE)"
    return in_r("survival", _columns(rows), TIMES, call, "c(coef(fit), sqrt(diag(vcov(fit))))")


def _lifelines_cox(rows: int) -> Answer:
    fitter = import_peer("lifelines").CoxPHFitter
    data = pd.get_dummies(pd.DataFrame(_columns(rows)).iloc[:, :4], columns=["arm"], drop_first=True, dtype=float)
    fit, seconds = timed(lambda: fitter().fit(data, "time", "event", weights_col="w", robust=True))
    return Answer(np.array([fit.params_, fit.standard_errors_]), seconds, metadata.version("lifelines"))


def _our_log_odds(rows: int) -> pd.DataFrame:
    time, event, _, covariates = cohort(rows)
    return fp.regress(time, event, covariates, _HORIZON, cause=1, link="logit").coefficients()


def _in_errors(table: pd.DataFrame, estimates: np.ndarray | None = None) -> np.ndarray:
    """Two estimators of one quantity agree only to within their noise, so they are compared in our standard errors."""
    return ((table["estimate"] if estimates is None else estimates) / table["std_error"]).to_numpy()


def _binreg(rows: int) -> Answer:
    call = f"binreg(Event(time, event) ~ {_formula(rows)}, d, time = times)"
    answer = in_r("mets", _columns(rows), _HORIZON, call, "fit$coef")
    return answer._replace(values=_in_errors(_our_log_odds(rows), answer.values))


def _our_risks(rows: int) -> pd.DataFrame:
    data = cohort(rows)
    return fp.compare(*data, target="ipw", cause=1, outcome=fp.OutcomeModel(data.covariates)).curves(_HORIZON)


def _binreg_ate(rows: int) -> Answer:
    call = (
        f"binregATE(Event(time, event) ~ arm + {_formula(rows)}, transform(d, arm = factor(arm)), time = times, "
        f"treat.model = arm ~ {_formula(rows)})"
    )
    answer = in_r("mets", _columns(rows), _HORIZON, call, "fit$riskDR")
    return answer._replace(values=_in_errors(_our_risks(rows), answer.values))


MODEL_PEERS = [
    Peer("R `survfit`, weighted curves with robust errors", REGISTRY_ROWS, _survfit, _our_curves),
    Peer("R `coxph`, weighted, with robust errors", REGISTRY_ROWS, _coxph, _our_log_hazard_ratios, 1e-6),
    Peer("`lifelines`' Cox fit, the same", REGISTRY_ROWS, _lifelines_cox, _our_log_hazard_ratios, 1e-4),
    Peer("R `mets::binreg`, logit, one time †", REGISTRY_ROWS, _binreg, lambda n: _in_errors(_our_log_odds(n)), 2),
    Peer("R `mets::binregATE`, one time †", _EFFECT_ROWS, _binreg_ate, lambda n: _in_errors(_our_risks(n)), 2),
]

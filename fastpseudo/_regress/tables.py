"""A regression's coefficients and predictions, from one fit or pooled over one for each imputation."""

from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._inference.e_values import with_e_values
from .._input.repeats import warning_once
from .._messages import Argument, Message
from .fit import Fit


def coefficients(
    fits: list[Fit], level: float, exponentiate: bool, band: str, terms: list[int] | None = None
) -> pd.DataFrame:
    if band == "simultaneous" and len(fits) > 1:
        raise ValueError(Message(Argument("band", band), " is not available for pooled fits. Use pointwise limits."))
    return fits[0].coefficients(level, exponentiate, band, terms, fits[1:])


@warning_once
def predictions(fits: list[Fit], data: Any, level: float) -> pd.DataFrame:
    return fits[0].predictions(data, level, fits[1:])


def covariance(fits: list[Fit]) -> Array:
    """By Rubin's rules, if there are several."""
    if len(fits) == 1:
        return fits[0].covariance()
    estimates = [fit.coefficients(0.95, False, "pointwise")["estimate"] for fit in fits]
    within = sum(fit.covariance() for fit in fits) / len(fits)
    return within + (1 + 1 / len(fits)) * np.cov(estimates, rowvar=False)


def are_risk_ratios(fit: Fit) -> bool:
    specification = fit.problem.specification
    return (specification.estimand.name, specification.link) == ("cif", "log")


def e_values(fits: list[Fit], level: float) -> pd.DataFrame:
    if not are_risk_ratios(fits[0]):
        raise ValueError(
            "The effects are risk ratios only for the cumulative incidence with the log link. For the E-values of "
            "standardized risks, give treatment=, the name of one of the model's columns."
        )
    return with_e_values(coefficients(fits, level, True, "pointwise")[len(fits[0].times) :].reset_index(drop=True))

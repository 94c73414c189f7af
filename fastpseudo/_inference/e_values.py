"""E-values of risk ratios (VanderWeele and Ding 2017)."""

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._messages import listed_times
from .sandwich import Estimates


def as_risks(estimates: Estimates, incidence: bool, events: Array) -> Estimates:
    """Curves of survival or `incidence` as risks: NaN where an arm has had no `events`, which are (G, J) counts.

    Such an arm's estimate differs from 0 only by what it borrows from the others.
    """
    value, proportions = estimates.value, estimates.proportions
    if not incidence:
        value = 1 - value
        proportions = None if proportions is None else proportions._replace(fraction=1 - proportions.fraction)
    return estimates._replace(value=np.where(events > 0, value, np.nan), proportions=proportions)


def warn_of_undefined_risk_ratios(table: pd.DataFrame) -> None:
    if len(times := np.unique(table["time"][table["estimate"].isna()])):
        warn(
            f"A risk ratio and its E-values are NaN at time {listed_times(times)}, where an arm has had no event or "
            "its risk is not positive. Use later times."
        )


def with_e_values(ratios: pd.DataFrame) -> pd.DataFrame:
    """Of the estimate, and of the point within its limits that is nearest to 1."""
    nearest = np.clip(1.0, ratios["lower"].to_numpy(), ratios["upper"].to_numpy())
    return ratios.assign(e_value=_e_value(ratios["estimate"].to_numpy()), e_value_limit=_e_value(nearest))


def _e_value(ratio: Array) -> Array:
    away = np.maximum(ratio, 1 / ratio)
    return away + np.sqrt(away * (away - 1))

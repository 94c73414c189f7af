"""The options of `compare`, and the checks that they make sense together."""

import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.checks import check_choice, check_count, check_flag
from .links import LINKS
from .targets import TARGETS


@dataclass(frozen=True, eq=False)
class CoxCensoring:
    """Weight by a Cox model for censoring, on the arm and `covariates`, in place of the jackknife.

    `covariates` takes the forms that `compare` does. With `normalize`, each arm's weighted mean is
    divided by its sum of weights; without, it is the paper's estimator, which is noisier.
    """

    covariates: Any = None
    normalize: bool = True

    def __post_init__(self) -> None:
        check_flag("normalize", self.normalize)


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """Augment the weighting with a regression on `covariates`, fitted in each arm at each time.

    `link` is "identity", "log", "logit" or "cloglog".
    """

    covariates: Any = None
    link: str = "identity"

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Take standard errors from refits on resampled rows, or clusters.

    `rng` is a seed or a NumPy Generator. `progress` shows a bar on standard error; by default it
    appears once a run has taken a second.
    """

    n_resamples: int = 1000
    rng: Any = None
    _: KW_ONLY
    progress: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_resamples", check_count("n_resamples", self.n_resamples, least=2))
        try:
            np.random.default_rng(self.rng)
        except (TypeError, ValueError) as error:
            raise type(error)(f"rng must be a non-negative seed or a NumPy Generator, not {self.rng!r}.") from None


@dataclass(frozen=True)
class Settings:
    """What is fitted, apart from the data."""

    target: str | Callable[[Array], Any]
    focal: int | None
    trim: float | None
    cause: int | None
    normalize: bool
    link: str
    workers: int


def check_options(
    target: Any, focal: Any, trim: Any, strata: Any, censoring: Any, outcome: Any, variance: Any, missing: Any
) -> None:
    if not callable(target):
        check_choice("target", target, TARGETS)
    if focal is not None and target != "treated":
        raise ValueError("focal applies only to target='treated'. For the baseline of a contrast, use reference.")
    if trim is not None and not (isinstance(trim, numbers.Real) and 0 <= float(trim) < 0.5):
        raise ValueError(f"trim must be a propensity threshold from 0 to below 0.5, such as 0.03, not {trim!r}.")
    if censoring is not None and not isinstance(censoring, CoxCensoring):
        raise TypeError("censoring must be None or fastpseudo.CoxCensoring(covariates).")
    if outcome is not None and not isinstance(outcome, OutcomeModel):
        raise TypeError("outcome must be None or fastpseudo.OutcomeModel(covariates).")
    if censoring is not None and strata is not None:
        raise ValueError(
            "strata cannot be combined with censoring=CoxCensoring, which uses no pooled curve. "
            "Add the strata to its covariates instead."
        )
    if not isinstance(variance, Bootstrap):
        check_choice("variance, unless a fastpseudo.Bootstrap,", variance, ("full", "first-order", "small-sample"))
    check_choice("missing", missing, ("raise", "drop"))

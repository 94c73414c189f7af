"""The entry point of the analysis."""

from collections.abc import Callable
from typing import Any

from fastpseudo_kernels._jit import Array

from ._input.checks import check_flag, read_cause
from ._input.sample import find_arm, read_sample
from ._models.model import Model, trim_sample
from ._models.options import Bootstrap, CoxCensoring, OutcomeModel, Settings, check_options
from ._resources import read_workers
from ._results.comparison import Comparison
from ._results.diagnostics import warn_about_fit
from ._variance.bootstrap import Resampling
from ._variance.sandwich import Sandwich


def compare(
    time: Any,
    event: Any,
    treatment: Any,
    covariates: Any = None,
    *,
    data: Any = None,
    target: str | Callable[[Array], Any] = "overlap",
    focal: Any = None,
    propensity: Any = None,
    trim: float | None = None,
    strata: Any = None,
    cluster: Any = None,
    cause: int | None = None,
    extend: bool = False,
    censoring: CoxCensoring | None = None,
    outcome: OutcomeModel | None = None,
    variance: str | Bootstrap = "full",
    missing: str = "raise",
    workers: int | None = None,
) -> Comparison:
    """Compare two or more treatments by propensity-score weighting of pseudo-values.

    Parameters
    ----------
    time, event, treatment : array-like, or column names in `data`
        Follow-up; 0 for censored, else 1 or the cause; and the arm. Arms keep a categorical's order,
        and are otherwise sorted.
    covariates : array, DataFrame, list of column names, or formula, optional
        For the propensity model, which always has an intercept. A formula is evaluated as Python.
    target : "overlap", "ipw", "treated", "matching", "entropy", or a function
        The target population. A function maps (N, J) scores to the (N,) tilts, row by row.
    focal : label
        The arm that "treated" means. It may be left out if the arms are 0 and 1.
    propensity : (N, J) array, optional
        Your own scores, in the order of the arms. They are treated as known.
    trim : float, optional
        Drop rows with a score below `trim` or above 1 - `trim`, then refit.
    strata, cluster : labels or column names, optional
        Groups with their own pooled curve, and groups that are sampled together.
    cause : int, optional
        The cause of interest, with competing risks.
    extend : bool
        Allow times after the end of follow-up, by carrying the curves forward.
    censoring : CoxCensoring, optional
        For censoring that depends on the arm or on covariates.
    outcome : OutcomeModel, optional
        For the augmented estimator.
    variance : "full", "first-order", "small-sample", or Bootstrap
    missing : "raise" or "drop"
    workers : int, optional
        Threads to use, by default one for each processor. The results do not depend on it.
    """
    check_options(target, focal, trim, strata, censoring, outcome, variance, missing)
    cause, extend, threads = read_cause(cause), check_flag("extend", extend), read_workers(workers)
    columns = {
        "time": time,
        "event": event,
        "treatment": treatment,
        "strata": strata,
        "cluster": cluster,
        "propensity": propensity,
    }
    models = {"covariates": covariates}
    models |= {name: model.covariates for name, model in (("censoring", censoring), ("outcome", outcome)) if model}
    whole, complete = read_sample(columns, models, data, cause, missing)
    settings = Settings(
        target=target,
        focal=_focal_arm(focal, whole.labels) if target == "treated" else None,
        trim=trim,
        cause=cause,
        normalize=censoring is None or censoring.normalize,
        link="identity" if outcome is None else outcome.link,
        workers=threads,
    )
    sample, untrimmed = trim_sample(whole, settings)
    if sample.cluster is not None and sample.cluster.max() == 0:
        raise ValueError("cluster has a single value, and a variance needs at least two clusters.")
    model = Model(sample, settings, second_order=variance != "first-order")
    warn_about_fit(model, small_sample=variance == "small-sample")
    resampling = Resampling(model, whole, variance) if isinstance(variance, Bootstrap) else None
    trimmed = whole.arm_counts() - sample.arm_counts()
    sandwich = Sandwich(model, small_sample=variance == "small-sample")
    return Comparison(sandwich, resampling, variance, extend, complete, untrimmed, trimmed)


def _focal_arm(focal: Any, labels: list) -> int:
    if focal is None and labels != [0, 1]:
        raise ValueError(f"target='treated' needs focal, the treated arm. The arms are {', '.join(map(repr, labels))}.")
    return find_arm("focal", 1 if focal is None else focal, labels)

"""A comparison in words and small tables."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.checks import recorded_warnings
from .._input.messages import Argument, Message, listed
from .._models.model import Model
from .._models.options import CENSORING, Bootstrap
from .._models.targets import TARGETS
from .._pseudo.estimands import ESTIMANDS
from . import tables
from .analysis import Analysis
from .censoring_check import CensoringCheck, all_known_causes
from .diagnostics import POOR_BALANCE, SMALL_SAMPLE, balance_table
from .origin import Origin
from .text import Summary, layout, paragraphs, sections, show_p, with_limits

_FEW_CLUSTERS = 30


def summarize(analysis: Analysis, origin: Origin, times: Any) -> Summary:
    if times is None:
        end = analysis.follow_up.shared_end
        times = np.unique([float(f"{part * end:.2g}") for part in (0.25, 0.5, 0.75)])
    estimands = ("survival", "rmst") if analysis.cause is None else ("cif", "rmtl")
    with recorded_warnings() as concerns:
        results = [_results(analysis, times, estimand) for estimand in estimands]
    warnings = (Message("Warning: ", text) for text in dict.fromkeys(origin.warnings + concerns))
    return sections(
        paragraphs(*_methods(analysis, origin)),
        _arms(analysis.model, origin),
        paragraphs(_balance(analysis.model), _censoring(analysis, times, estimands), *warnings),
        *results,
    )


def _methods(analysis: Analysis, origin: Origin) -> list[str]:
    model = analysis.model
    sample, settings = model.sample, model.settings
    lines = [
        f"Comparison of {len(sample.labels)} arms in {len(sample.time):,} patients, "
        f"followed up to time {analysis.follow_up.end:g}"
    ]
    if dropped := int((~origin.complete).sum()):
        lines.append(f"Dropped for missing values: {dropped:,} of {len(origin.complete):,} rows.")
    if callable(settings.target):
        population = "defined by your own tilting function"
    else:
        focal = None if settings.focal is None else sample.labels[settings.focal]
        population = TARGETS[settings.target].population.format(focal=focal)
    trimmed = f", after trimming propensity scores at {settings.trim:g}" if settings.trim else ""
    lines.append(f"Target population: {population}{trimmed}.")
    names = list(sample.covariates.table.columns)
    if sample.scores is not None:
        lines.append("Propensity scores: supplied, and treated as known.")
    elif names:
        lines.append(f"Propensity scores: logistic model on {sample.covariates.formula or listed(names, 12)}.")
    else:
        lines.append("Propensity scores: no covariates, so the arms are not weighted.")
    lines.append(f"Outcome: {model.estimator.method}")
    if sample.outcome is not None:
        lines.append(f"Augmented by an outcome model in each arm, with the {settings.link} link.")
    return [*lines, _variance(model)]


def _variance(model: Model) -> str:
    sample, variance, weighting = model.sample, model.settings.variance, model.cohort.weighting
    if isinstance(variance, Bootstrap):
        text = f"Variance: bootstrap, refitting every model in {variance.n_resamples:,} resamples."
    else:
        parts = ["the fitted propensity scores"] * (weighting.design is not None and not weighting.is_constant)
        parts += ["the outcome model"] * (sample.outcome is not None) + model.estimator.allows_for
        text = f"Variance: {variance}, in closed form" + (f", allowing for {' and '.join(parts)}." if parts else ".")
        if model.settings.small_sample:
            text += " Residuals are corrected for leverage, and limits use the t distribution."
    if sample.cluster is not None:
        clusters = sample.cluster.max() + 1
        text += f" Rows are grouped in {clusters:,} clusters."
        if clusters < _FEW_CLUSTERS and not model.settings.small_sample:
            return Message(text, " With so few, limits are too narrow: use ", SMALL_SAMPLE, ".")
    return text


def _arms(model: Model, origin: Origin) -> str:
    sample, settings, cohort = model.sample, model.settings, model.cohort
    counts = sample.arm_counts()
    table: dict[str, Any] = {"arm": sample.labels, "patients": counts}
    if settings.trim:
        table["trimmed"] = origin.trimmed
    table["events"] = np.bincount(sample.arm[sample.event > 0], minlength=len(counts))
    if settings.cause is not None:
        of_cause = sample.arm[sample.event == settings.cause]
        table[f"of cause {settings.cause}"] = np.bincount(of_cause, minlength=len(counts))
    table["effective sample size"] = [f"{size:.1f}" for size in cohort.effective_size]
    by_arm = [cohort.weighting.weights[arm.members] for arm in cohort.arms]
    table["largest weight"] = [f"{own.max():.3g} ({own.max() / own.mean():.1f} x mean)" for own in by_arm]
    return layout(table)


def _balance(model: Model) -> str:
    table = balance_table(model.cohort).set_index("covariate")
    if table.empty:
        return "Balance: there are no covariates to check."
    text = (
        f"Balance: the largest standardized difference is {table['mpasd'].max():.3f} after weighting, from "
        f"{table['mpasd_unweighted'].max():.3f} before. "
        f"The largest gap between distributions is {table['ks'].max():.3f}."
    )
    if len(poor := table.index[table["mpasd"] > POOR_BALANCE]):
        text += f" Balance is poor (above {POOR_BALANCE}) for {listed(poor)}."
    chance = 1.63 * np.sqrt(np.sort(1 / model.cohort.effective_size)[-2:].sum())  # Kolmogorov's 1% point
    if len(unlike := table.index[table["ks"] > max(POOR_BALANCE, chance)]):
        text += f" Caution: the arms still differ in the distribution of {listed(unlike)}. Try a spline."
    return text


def _censoring(analysis: Analysis, times: Any, estimands: tuple[str, str]) -> str:
    sample = analysis.model.sample
    if sample.event.all():
        return "Censoring: nobody is censored."
    try:
        check = CensoringCheck(analysis, all_known_causes(analysis.model))
        table = pd.concat([check.table(analysis.read_grid(times, name)) for name in estimands], ignore_index=True)
    except ValueError as error:  # the results stand without the check
        return Message("Censoring: its effect could not be checked. ", error.args[0])
    sizes = table["shift"].abs().fillna(0)
    if not table["caution"].any():
        return (
            "Censoring: letting it depend on the arm and the covariates moves the estimates below by at most "
            f"{sizes.max():.1f} standard errors" + (", which chance can explain." if sizes.max() > 0.5 else ".")
        )
    worst = table.loc[sizes[table["caution"]].idxmax()]
    remedy: list[str | Argument] = ["Use ", CENSORING, ", with the variables that set follow-up."]
    if sample.censoring is not None:
        remedy = ["Add the propensity model's covariates to ", CENSORING, ", in its default form."]
    return Message(
        f"Caution: letting censoring depend on the arm and the covariates moves {table['caution'].sum()} of the "
        f"{len(table)} estimates below. The most is {abs(worst['shift']):.1f} standard errors: {worst['estimand']} in "
        f"arm {worst['arm']} at time {worst['time']:g} goes from {worst['estimate']:.4g} to {worst['adjusted']:.4g}. ",
        *remedy,
    )


def _results(analysis: Analysis, times: Any, estimand: str) -> str:
    curves = tables.curves(analysis, times, estimand, 0.95, "pointwise")
    contrasts = tables.contrasts(analysis, times, estimand, "difference", None, 0.95, "pointwise")
    largest = curves["time"].max() if ESTIMANDS[estimand].integrated else 1.0
    digits = int(np.clip(3 - np.floor(np.log10(largest or 1.0)), 1, 9))
    curves, contrasts = (table.sort_values("time", kind="stable") for table in (curves, contrasts))
    by_arm = {
        "time": [f"{time:g}" for time in curves["time"]],
        "arm": curves["arm"],
        "estimate (95% CI)": with_limits(curves, f".{digits}f"),
        "at risk": curves["at_risk"],
    }
    differences = {
        "time": [f"{time:g}" for time in contrasts["time"]],
        "contrast": [f"{arm} vs {reference}" for arm, reference in zip(contrasts["arm"], contrasts["reference"])],
        "difference (95% CI)": with_limits(contrasts, f".{digits}f"),
        "p": map(show_p, contrasts["p_value"]),
    }
    return f"{ESTIMANDS[estimand].label}\n{layout(by_arm)}\n\n{layout(differences)}"

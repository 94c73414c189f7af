"""A comparison in words and small tables."""

from typing import Any

import numpy as np
import pandas as pd

from .._input.checks import recorded_warnings
from .._input.messages import Argument, Message, listed
from .._models.model import Model
from .._models.options import CENSORING, Bootstrap
from .._models.tallies import ExtremeWeightError
from .._models.targets import TARGETS
from .._pseudo.estimands import ESTIMANDS
from . import tables
from .analysis import Analysis
from .censoring_check import CensoringCheck, all_known_causes
from .diagnostics import POOR_BALANCE, SMALL_SAMPLE, balance_table
from .equality import tests_table
from .origin import Origin
from .quantiles import quantile_table
from .text import FEW_CLUSTERS, Summary, layout, paragraphs, sections, show_p, with_limits

_MOST_WORK_FOR_MEDIANS = 5e7  # units x event times, where the variance is written out


def summarize(analyses: list[Analysis], origins: list[Origin], times: Any, reference: Any) -> Summary:
    """With several imputations, the weights and the checks are those of the first."""
    first = analyses[0]
    if times is None:
        times = np.unique([float(f"{part * tables.shared_end(analyses):.2g}") for part in (0.25, 0.5, 0.75)])
    estimands = ("survival", "rmst") if first.cause is None else ("cif", "rmtl")
    with recorded_warnings() as concerns:
        results = [_results(analyses, times, estimand, reference) for estimand in estimands]
        results += _whole_curves(analyses, times, reference)
    warnings = dict.fromkeys([text for origin in origins for text in origin.warnings] + concerns)
    pooling = (
        f"Pooled over {len(analyses)} imputed data sets by Rubin's rules. The counts, weights and checks below are "
        "those of the first."
    )
    return sections(
        paragraphs(*_methods(first, origins[0]), *[pooling] * (len(analyses) > 1)),
        _arms(first.model, origins[0]),
        paragraphs(
            _balance(first.model),
            _censoring(first, times, estimands),
            *(Message("Warning: ", text) for text in warnings),
        ),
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
    if sample.weights is None:
        lines += _target_and_scores(model)
    else:
        lines.append("Weights: supplied, and treated as known. They set the target population.")
    lines.append(f"Outcome: {model.estimator.method}")
    if sample.outcome is not None:
        lines.append(f"Augmented by an outcome model in each arm, with the {settings.link} link.")
    return [*lines, _variance(model)]


def _target_and_scores(model: Model) -> list[str]:
    sample, settings = model.sample, model.settings
    if callable(settings.target):
        population = "defined by your own tilting function"
    else:
        focal = None if settings.focal is None else sample.labels[settings.focal]
        population = TARGETS[settings.target].population.format(focal=focal)
    trimmed = f", after trimming propensity scores at {settings.trim:g}" if settings.trim else ""
    if sample.scores is not None:
        source = "supplied, and treated as known"
    elif names := list(sample.covariates.table.columns):
        source = f"logistic model on {sample.covariates.formula or listed(names, 12)}"
    else:
        source = "no covariates, so the arms are not weighted"
    return [f"Target population: {population}{trimmed}.", f"Propensity scores: {source}."]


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
        clusters = model.cohort.weighted_units
        text += f" Rows are grouped in {clusters:,} clusters."
        if clusters < FEW_CLUSTERS and not model.settings.small_sample:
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
        table[f"of cause {settings.cause_label}"] = np.bincount(of_cause, minlength=len(counts))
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


def _results(analyses: list[Analysis], times: Any, estimand: str, reference: Any) -> str:
    curves = tables.curves(analyses, times, estimand, 0.95, "pointwise")
    contrasts = tables.contrasts(analyses, times, estimand, "difference", reference, 0.95, "pointwise")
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
        "contrast": _pair_names(contrasts),
        "difference (95% CI)": with_limits(contrasts, f".{digits}f"),
        "p": map(show_p, contrasts["p_value"]),
    }
    return f"{ESTIMANDS[estimand].label}\n{layout(by_arm)}\n\n{layout(differences)}"


def _pair_names(table: pd.DataFrame) -> list[str]:
    return [f"{arm} vs {reference}" for arm, reference in zip(table["arm"], table["reference"])]


def _whole_curves(analyses: list[Analysis], times: Any, reference: Any) -> list[str]:
    """Hazard ratios and, for a single fit, the tests and the medians. The text gives the reason for any NaN."""
    first = analyses[0]
    try:
        with recorded_warnings(quiet=True):
            ratios = tables.hazard_ratios(analyses, reference, 0.95)
            more = [_tests(first, times), _medians(first)] if len(analyses) == 1 else []
    except ExtremeWeightError:  # the paper's form has warned of it
        return []
    title = "Hazard ratios" if first.cause is None else "Cause-specific hazard ratios"
    table = {
        "contrast": _pair_names(ratios),
        "ratio (95% CI)": with_limits(ratios, ".3f"),
        "p": map(show_p, ratios["p_value"]),
    }
    if first.model.sample.strata is not None or first.model.sample.outcome is not None:
        title += " (without the strata or outcome model)"
    return [f"{title}, averaged over all follow-up\n{layout(table)}", *([paragraphs(*more)] if more else [])]


def _tests(analysis: Analysis, times: Any) -> str:
    table = tests_table(analysis, times)
    names = ("log-rank", f"{table['test'][1].upper()} at time {np.max(times):g}", "supremum over the times above")
    return f"P-values for equal curves: {'; '.join(f'{name} {show_p(p)}' for name, p in zip(names, table['p_value']))}."


def _medians(analysis: Analysis) -> str:
    model = analysis.model
    costly = model.estimator.has_dense_part or model.settings.small_sample or model.sample.cluster is not None
    rows = len(model.cohort.arm) if model.estimator.has_dense_part else analysis.units
    if costly and rows * len(model.cohort.table.slot_time) > _MOST_WORK_FOR_MEDIANS:
        return "Medians: left out, since with these options they take a while. Ask for the quantiles."

    def show(time: float) -> str:
        return "not reached" if np.isnan(time) else f"{time:.4g}"

    medians = [
        f"{row.arm} {show(row.estimate)}" + f" ({show(row.lower)} to {show(row.upper)})" * (not np.isnan(row.estimate))
        for row in quantile_table(analysis, 0.5, 0.95).itertuples()
    ]
    return f"Median time to the event (95% CI): {'; '.join(medians)}."

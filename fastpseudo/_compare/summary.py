"""A comparison in words and small tables."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.text import Summary, censoring_verdict, layout, paragraphs, sections, show_p, with_limits
from .._estimators.cohort import Cohort
from .._estimators.model import Model
from .._estimators.tallies import ExtremeWeightError
from .._fitting.options import CENSORING, Bootstrap
from .._fitting.targets import TARGETS
from .._input.checks import recorded_warnings
from .._input.closing import CLOSING
from .._input.repeats import distinct, warning_once
from .._input.sampling import SAMPLE_WEIGHT, among, describe_sampling, weighted
from .._messages import Argument, Message, listed
from .._pseudo.estimands import ESTIMANDS
from .._thresholds import AMPLE_CLUSTERS, KOLMOGOROV_ONE_PERCENT, POOR_BALANCE
from . import tables
from .analysis import Analysis
from .censoring_check import CensoringCheck, all_known_causes
from .diagnostics import balance_table, cluster_concerns
from .equality import tests_table
from .hazard_ratios import HazardName, hazard_ratio_table
from .origin import Origin
from .quantiles import quantile_table

_MOST_WORK_FOR_MEDIANS = 5e7  # units x event times, where the variance is written out
_STANDARDIZE = Message(
    "That mends the contrasts. If follow-up ends at a closing date, an arm's own curve stays a little biased: for "
    "that, use the standardized curves of regress with ",
    CLOSING,
    ".",
)


def summarize(analyses: list[Analysis], origins: list[Origin], times: Any, reference: Any, tested: Any) -> Summary:
    """The tests are those of `tests_table` at the times `tested`. With several imputations, checks show the worst."""
    first = analyses[0]
    if times is None:
        times = np.unique([float(f"{part * tables.shared_end(analyses):.2g}") for part in (0.25, 0.5, 0.75)])
    estimands = ("survival", "rmst") if first.cause is None else ("cif", "rmtl")
    with recorded_warnings() as concerns:
        results = _results(analyses, times, estimands, reference)
        with recorded_warnings(quiet=True):  # nobody asked for these numbers, so only the text speaks of them
            censoring = _censoring(analyses, times, estimands)
            results += _whole_curves(analyses, tested, reference)
    concerns += cluster_concerns(first.model.cohort, AMPLE_CLUSTERS)
    warnings = distinct([text for origin in origins for text in origin.warnings] + concerns)
    pooling = (
        f"Pooled over {len(analyses)} imputed data sets by Rubin's rules. The counts below are those of the first. "
        "The weights and the checks show the worst of them all."
    )
    models = [analysis.model for analysis in analyses]
    return sections(
        paragraphs(*_methods(first, origins[0]), *[pooling] * (len(analyses) > 1)),
        _arms(models, origins[0]),
        paragraphs(_balance(models), censoring, *(Message("Warning: ", text) for text in warnings)),
        *results,
    )


def _methods(analysis: Analysis, origin: Origin) -> list[str]:
    model = analysis.model
    sample, settings = model.sample, model.settings
    lines = [
        f"Comparison of {len(sample.labels)} arms in {len(sample.time):,} patients, "
        f"followed up to time {analysis.follow_up.end:g}"
    ]
    balanced = "weighted" if sample.sample_weight is None else "balanced"
    if dropped := int((~origin.complete).sum()):
        lines.append(f"Dropped for missing values: {dropped:,} of {len(origin.complete):,} rows.")
    if origin.weightless:
        lines.append(f"Left out for having a weight of 0: {origin.weightless:,} rows.")
    if sample.sample_weight is not None:
        lines.append(describe_sampling(sample.sample_weight))
    if sample.weights is not None:
        lines.append("Weights: supplied, and treated as known. They set the target population.")
    elif model.cohort.weighting.is_constant:
        advice = f"The arms are not {balanced}, so unless they were randomized a difference may be due to confounding."
        lines.append(f"The comparison is unadjusted: there are no covariates that vary. {advice}")
    else:
        lines += _target_and_scores(model)
    if sample.outcome is not None and model.cohort.weighting.is_constant:
        lines[-1] = f"The arms are not {balanced}: the outcome model alone adjusts them, to all the patients."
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
    else:
        source = f"logistic model on {sample.covariates.formula or listed(sample.covariates.table.columns, 12)}"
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
        text += f" Rows are grouped in {model.cohort.weighted_units:,} clusters."
    return text


def _arms(models: list[Model], origin: Origin) -> str:
    sample, settings = models[0].sample, models[0].settings
    counts = sample.arm_counts()
    table: dict[str, Any] = {"arm": sample.labels, "patients": counts}
    if settings.trim:
        table["trimmed"] = origin.trimmed
    table["events"] = np.bincount(sample.arm[sample.event > 0], minlength=len(counts))
    if settings.cause is not None:
        of_cause = sample.arm[sample.event == settings.cause]
        table[f"of cause {settings.cause_label}"] = np.bincount(of_cause, minlength=len(counts))
    cohorts = [model.cohort for model in models]
    if sample.sample_weight is not None or not all(cohort.weighting.is_constant for cohort in cohorts):
        sizes = np.min([cohort.effective_size for cohort in cohorts], axis=0)
        table["effective sample size"] = [f"{size:.1f}" for size in sizes]
        table["largest weight"] = [_largest_weight(cohorts, arm) for arm in range(len(counts))]
    return layout(table)


def _largest_weight(cohorts: list[Cohort], arm: int) -> str:
    def in_arm(cohort: Cohort) -> Array:
        members = cohort.arms[arm].members
        return weighted(cohort.weighting.weights[members], among(cohort.sample.sample_weight, cohort.order[members]))

    multiple, weight = max((own.max() / own.mean(), own.max()) for own in map(in_arm, cohorts))
    return f"{weight:.3g} ({multiple:.1f} x mean)"


def _balance(models: list[Model]) -> str:
    table = pd.concat([balance_table(model.cohort) for model in models]).groupby("covariate", sort=False).max()
    if table["mpasd"].isna().all():
        return "Balance: there are no covariates to check."
    text = (
        f"Balance: the largest standardized difference is {table['mpasd'].max():.3f} after weighting, from "
        f"{table['mpasd_unweighted'].max():.3f} before. "
        f"The largest gap between distributions is {table['ks'].max():.3f}."
    )
    is_poor = table["mpasd"] > POOR_BALANCE
    chance = KOLMOGOROV_ONE_PERCENT * np.sqrt(np.sort(1 / models[0].cohort.effective_size)[-2:].sum())
    is_unlike = table["ks"] > max(POOR_BALANCE, chance)
    if is_poor.any():
        text += f" Balance is poor (above {POOR_BALANCE}) for {listed(table.index[is_poor])}."
    if is_unlike.any():
        text += f" Caution: the arms still differ in the distribution of {listed(table.index[is_unlike])}."
    if not (is_poor | is_unlike).any():
        return text
    return Message(text, " ", _how_to_balance(models[0], set(table.index[is_unlike])))


def _how_to_balance(model: Model, unlike: set[str]) -> Message:
    """`unlike` names the covariates whose distributions differ."""
    sample, settings = model.sample, model.settings
    if sample.weights is not None or sample.scores is not None:
        given = Argument("propensity" if sample.weights is None else "weights")
        made = "scores" if sample.weights is None else "weights"
        return Message(f"Remake the {made} with these covariates, or leave out ", given, " to have them fitted here.")
    steps: list[str | Message] = []
    curved = [name for name, values in sample.covariates.columns() if name in unlike and len(pd.unique(values)) > 5]
    if curved:
        written = curved[0] if curved[0].isidentifier() else f"`{curved[0]}`"
        is_spline = f"ns({written}," in "".join((sample.covariates.formula or "").split())
        steps.append(
            f"give the spline of {written} more degrees of freedom" if is_spline else f"use a spline, ns({written}, 4)"
        )
    if settings.target != "overlap":
        steps.append(Message("use ", Argument("target", "overlap"), ", whose weights are the least extreme"))
    if sample.covariates.table.shape[1] > 1 or not steps:
        steps.append("add interactions between these covariates and the others that decide the treatment")
    return Message("To mend that, ", *[part for step in steps for part in (", or ", step)][1:], ".")


def _censoring(analyses: list[Analysis], times: Any, estimands: tuple[str, str]) -> str:
    sample = analyses[0].model.sample
    if all(analysis.model.sample.event.all() for analysis in analyses):
        return "Censoring: nobody is censored."

    def checked(analysis: Analysis) -> pd.DataFrame:
        check = CensoringCheck(analysis, all_known_causes(analysis.model))
        table = pd.concat([check.table(analysis.read_grid(times, name)) for name in estimands], ignore_index=True)
        return table.assign(size=table["shift"].abs().fillna(0))

    try:
        table = max(map(checked, analyses), key=lambda one: ((one["size"] * one["caution"]).max(), one["size"].max()))
    except ValueError as error:  # the results stand without the check
        return Message("Censoring: its effect could not be checked. ", error.args[0])
    causes = "the arm and the covariates" if sample.covariates.table.shape[1] else "the arm"
    causes += " (with missing values filled in)" * bool(sample.covariates.missing())
    remedy = Message("Use ", CENSORING, ", with the variables that set follow-up. ", _STANDARDIZE)
    if sample.weights is not None and sample.sample_weight is None:
        remedy = Message("If the weights are sampling weights, give them as ", SAMPLE_WEIGHT, ". If not: ", remedy)
    if sample.censoring is not None:
        remedy = Message("Add the propensity model's covariates to ", CENSORING, ", in its default form.")

    def describe(row: Any) -> str:
        place = f"{row['estimand']} in arm {row['arm']} at time {row['time']:g}"
        return f"{place} goes from {row['estimate']:.4g} to {row['adjusted']:.4g}"

    return censoring_verdict(table, causes, "estimates", describe, remedy)


@warning_once
def _results(analyses: list[Analysis], times: Any, estimands: tuple[str, str], reference: Any) -> list[str]:
    return [_at_times(analyses, times, estimand, reference) for estimand in estimands]


def _at_times(analyses: list[Analysis], times: Any, estimand: str, reference: Any) -> str:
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


def _whole_curves(analyses: list[Analysis], tested: Any, reference: Any) -> list[str]:
    """Hazard ratios and, for a single fit, the tests and the medians."""
    first = analyses[0]
    kinds = ("cause-specific",) if first.cause is None else get_args(HazardName)
    try:
        ratios = [_hazard_ratios(analyses, kind, reference) for kind in kinds]
        return ratios + ([paragraphs(*_tests(first, tested), _medians(first))] if len(analyses) == 1 else [])
    except ExtremeWeightError:  # the unnormalized form has warned of it
        return []


def _hazard_ratios(analyses: list[Analysis], kind: str, reference: Any) -> str:
    sample = analyses[0].model.sample
    ratios = hazard_ratio_table(analyses, kind, reference, 0.95)
    title = "Hazard ratios" if analyses[0].cause is None else f"{kind.capitalize()} hazard ratios"
    title += " (Fine-Gray)" * (kind == "subdistribution")
    if sample.strata is not None or sample.outcome is not None:
        title += " (without the strata or outcome model)"
    table = {
        "contrast": _pair_names(ratios),
        "ratio (95% CI)": with_limits(ratios, ".3f"),
        "p": map(show_p, ratios["p_value"]),
    }
    return f"{title}, averaged over all follow-up\n{layout(table)}"


def _tests(analysis: Analysis, times: Any) -> list[str]:
    hazards, means, supremum, *gray = tests_table(analysis, times, explain_gaps=False).itertuples()
    span = f" at time {supremum.stop:g}" if supremum.start == supremum.stop else ""
    span = span or f" from time {supremum.start:g} to {supremum.stop:g}" * (not np.isnan(supremum.stop))

    def show(name: str, row: Any) -> str:
        return f"{name} {show_p(row.p_value)}{' (too few events)' * bool(np.isnan(row.p_value))}"

    of_curves = [
        show("Gray's test", *gray) if gray else show("log-rank", hazards),
        show(f"{means.test.upper()} at time {means.stop:g}", means),
        show(f"supremum{span}", supremum),
    ]
    lines = [f"P-values for equal curves: {'; '.join(of_curves)}."]
    if gray:
        lines.append(f"P-value for equal cause-specific hazards: {show('cause-specific log-rank', hazards)}.")
    return lines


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

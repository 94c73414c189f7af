"""A comparison in words and small tables."""

from typing import Any, get_args

import numpy as np

from fastpseudo_kernels._jit import Array

from .._display.labels import Words
from .._display.results import contrast_columns, curve_columns, show_quantile
from .._display.text import Summary, layout, left_out, paragraphs, sections, show_count, show_p
from .._estimators.cohort import Cohort
from .._estimators.counts import event_counts, mean_counts, row_counts
from .._estimators.model import Model
from .._estimators.tallies import ExtremeWeightError
from .._fitting.options import Bootstrap
from .._input.checks import recorded_warnings
from .._input.repeats import distinct, warning_once
from .._input.sampling import among, describe_sampling, weighted
from .._messages import Message
from .._pseudo.estimands import ESTIMANDS
from .._thresholds import AMPLE_CLUSTERS
from . import description, findings, tables
from .analysis import Analysis
from .diagnostics import cluster_concerns
from .equality import tests_table
from .hazard_ratios import HazardName, hazard_ratio_table
from .origin import Origin
from .quantiles import are_slow, is_out_of_reach, quantile_table


def summarize(
    analyses: list[Analysis], origins: list[Origin], times: Any, reference: Any, tested: Any, words: Words
) -> Summary:
    """The tests are those of `tests_table` at the times `tested`. With several imputations, checks show the worst."""
    first = analyses[0]
    times = findings.usual_times(analyses) if times is None else times
    with recorded_warnings() as concerns:
        results = _results(analyses, times, reference, words)
        with recorded_warnings(quiet=True):  # nobody asked for these numbers, so only the text speaks of them
            censoring = findings.censoring(analyses, times, words)
            results += _whole_curves(analyses, tested, reference, words)
    concerns += cluster_concerns(first.model.cohort, AMPLE_CLUSTERS)
    warnings = distinct([text for origin in origins for text in origin.warnings] + concerns)
    pooling = (
        f"Pooled over {len(analyses)} imputed data sets by Rubin's rules. Counts are their means. "
        "The weights and the checks show the worst of them all."
    )
    rows = mean_counts([row_counts(one.model.sample, origin.trimmed) for one, origin in zip(analyses, origins)])
    checks = findings.balance(analyses, words).text, censoring.text
    return sections(
        paragraphs(*_methods(first, rows, words), *[pooling] * (len(analyses) > 1)),
        _arms(analyses, rows, words),
        paragraphs(*checks, *(Message("Warning: ", text) for text in warnings), *words.key_to(warnings)),
        *results,
    )


def _methods(analysis: Analysis, rows: dict[str, Array], words: Words) -> list[str]:
    model = analysis.model
    sample, settings = model.sample, model.settings
    lines = [
        f"Comparison of {len(sample.labels)} arms in {show_count(rows['analysed'].sum(), ',')} patients, "
        f"followed up to time {analysis.follow_up.end:g}",
        *left_out(rows),
    ]
    balanced = "weighted" if sample.sample_weight is None else "balanced"
    if sample.sample_weight is not None:
        lines.append(describe_sampling(sample.sample_weight))
    if sample.weights is not None:
        lines.append("Weights: supplied, and treated as known. They set the target population.")
    elif model.cohort.weighting.is_constant:
        lines.append(findings.unadjusted(model))
    else:
        lines += _target_and_scores(model, words)
    if sample.outcome is not None and model.cohort.weighting.is_constant:
        lines[-1] = f"The arms are not {balanced}: the outcome model alone adjusts them, to all the patients."
    lines.append(f"Outcome: {model.estimator.method}")
    if sample.outcome is not None:
        lines.append(f"Augmented by an outcome model in each arm, with the {settings.link} link.")
    return [*lines, _variance(model)]


def _target_and_scores(model: Model, words: Words) -> list[str]:
    sample, settings = model.sample, model.settings
    trimmed = f", after trimming propensity scores at {settings.trim:g}" if settings.trim else ""
    if sample.scores is not None:
        source = "supplied, and treated as known"
    else:
        source = f"logistic model on {words.model(sample.covariates)}"
    return [f"Target population: {findings.population(model, words)}{trimmed}.", f"Propensity scores: {source}."]


def _variance(model: Model) -> str:
    sample, variance = model.sample, model.settings.variance
    if isinstance(variance, Bootstrap):
        text = f"Variance: bootstrap, refitting every model in {variance.n_resamples:,} resamples."
    else:
        parts = findings.allowances(model)
        text = f"Variance: {variance}, in closed form" + (f", allowing for {' and '.join(parts)}." if parts else ".")
        if model.settings.small_sample:
            text += " Residuals are corrected for leverage, and limits use the t distribution."
    if sample.cluster is not None:
        text += f" Rows are grouped in {model.cohort.weighted_units:,} clusters."
    return text


def _arms(analyses: list[Analysis], rows: dict[str, Array], words: Words) -> str:
    sample, settings = analyses[0].model.sample, analyses[0].model.settings
    ends = mean_counts([event_counts(analysis.model.sample, analysis.cause) for analysis in analyses])
    counts = {"patients": ends["patients"]} | ({"trimmed": rows["trimmed"][:-1]} if settings.trim else {})
    counts["events"] = ends["events"] + ends["competing"]
    if words.cause is not None:
        counts[f"of {words.cause}"] = ends["events"]
    table: dict[str, Any] = {"arm": map(words.arm, sample.labels)}
    table |= {name: map(show_count, by_arm) for name, by_arm in counts.items()}
    cohorts = [analysis.model.cohort for analysis in analyses]
    if sample.sample_weight is not None or not all(cohort.weighting.is_constant for cohort in cohorts):
        table["effective sample size"] = [f"{size:.1f}" for size in description.effective_size(analyses)]
        table["largest weight"] = [_largest_weight(cohorts, arm) for arm in range(len(sample.labels))]
    return layout(words.headed(table))


def _largest_weight(cohorts: list[Cohort], arm: int) -> str:
    def in_arm(cohort: Cohort) -> Array:
        members = cohort.arms[arm].members
        return weighted(cohort.weighting.weights[members], among(cohort.sample.sample_weight, cohort.order[members]))

    multiple, weight = max((own.max() / own.mean(), own.max()) for own in map(in_arm, cohorts))
    return f"{weight:.3g} ({multiple:.1f} x mean)"


@warning_once
def _results(analyses: list[Analysis], times: Any, reference: Any, words: Words) -> list[str]:
    return [_at_times(analyses, times, name, reference, words) for name in findings.usual_estimands(analyses[0])]


def _at_times(analyses: list[Analysis], times: Any, estimand: str, reference: Any, words: Words) -> str:
    curves = tables.curves(analyses, times, estimand, 0.95, "pointwise")
    contrasts = tables.contrasts(analyses, times, estimand, "difference", reference, 0.95, "pointwise")
    by_arm, by_pair = curve_columns(curves, words, 0.95), contrast_columns(contrasts, words, 0.95, "difference")
    return f"{words.quantity(ESTIMANDS[estimand])}\n{layout(words.headed(by_arm))}\n\n{layout(words.headed(by_pair))}"


def _whole_curves(analyses: list[Analysis], tested: Any, reference: Any, words: Words) -> list[str]:
    """Hazard ratios and, for a single fit, the tests and the medians."""
    first = analyses[0]
    kinds = ("cause-specific",) if first.cause is None else get_args(HazardName)
    try:
        ratios = [_hazard_ratios(analyses, kind, reference, words) for kind in kinds]
        return ratios + ([paragraphs(*_tests(first, tested), _medians(first, words))] if len(analyses) == 1 else [])
    except ExtremeWeightError:  # the unnormalized form has warned of it
        return []


def _hazard_ratios(analyses: list[Analysis], kind: str, reference: Any, words: Words) -> str:
    columns = contrast_columns(hazard_ratio_table(analyses, kind, reference, 0.95), words, 0.95, "ratio")
    return f"{findings.name_hazard_ratios(analyses[0], kind)}, averaged over all follow-up\n{layout(columns)}"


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


def _medians(analysis: Analysis, words: Words) -> str:
    rows: Any = [(arm, np.nan, np.nan, np.nan) for arm in analysis.labels]
    if not is_out_of_reach(analysis, 0.5):
        if are_slow(analysis):
            return findings.SLOW_MEDIANS
        rows = quantile_table(analysis, 0.5, 0.95)[["arm", "estimate", "lower", "upper"]].itertuples(index=False)
    medians = "; ".join(f"{words.arm(arm)} {show_quantile(*times)}" for arm, *times in rows)
    return f"Median time to {words.cause or 'the event'} (95% CI): {medians}."

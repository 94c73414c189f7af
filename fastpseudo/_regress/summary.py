"""A regression in words and a small table."""

from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.labels import Words
from .._display.results import coefficient_columns
from .._display.terms import term_names
from .._display.text import (
    Finding,
    Summary,
    censoring_verdict,
    layout,
    left_out,
    paragraphs,
    sections,
    show_count,
    worst_shifts,
)
from .._estimators.counts import event_counts, mean_counts, row_counts
from .._fitting.options import CENSORING
from .._input.closing import CLOSING
from .._input.sample import Sample
from .._input.sampling import describe_sampling
from .._messages import Message, listed_times
from .._thresholds import AMPLE_CLUSTERS
from .fit import Fit
from .follow_up import USE_WEIGHTS, WEIGHTS_FOR_STRATA
from .known_outcomes import KnownOutcomes
from .outcomes import Specification
from .pseudo_outcomes import PseudoOutcomes
from .tables import coefficients

MOST_TIMES_SHOWN = 5
_DRIFT = "Late times are fitted to early entrants, so if prognosis has changed, the date of entry must be a covariate."
_CARRIED_FORWARD = "After time {:g} a curve is carried forward, as if nobody had an event, which biases the fit."
_FEW_CLUSTERS = "With so few, limits are too narrow."
_QUANTITIES = {
    "survival": "the survival probability",
    "rmst": "RMST (restricted mean survival time)",
    "cif": "the cumulative incidence",
    "rmtl": "RMTL (restricted mean time lost)",
}
_CLOGLOG = {
    "survival": "hazard ratio",
    "rmst": "ratio of -log(RMST / time)",
    "cif": "subdistribution hazard ratio",
    "rmtl": "ratio of -log(1 - RMTL / time)",
}
_LOGIT = {
    "survival": "odds ratio of survival",
    "rmst": "odds ratio of RMST / time",
    "cif": "odds ratio of the cumulative incidence",
    "rmtl": "odds ratio of RMTL / time",
}


def measure(specification: Specification) -> str:
    """What an effect is: the coefficient with the identity link, and otherwise its exponential."""
    name, link = specification.estimand.name, specification.link
    if link in ("identity", "log"):
        return f"{'difference in' if link == 'identity' else 'ratio of'} {_QUANTITIES[name]}"
    if link == "cloglog" and specification.effects == "varying" and not specification.estimand.integrated:
        return f"cumulative {_CLOGLOG[name]}"
    return (_LOGIT if link == "logit" else _CLOGLOG)[name]


def name_outcome(fit: Fit, words: Words) -> str:
    estimand = fit.problem.specification.estimand
    of_cause = "" if words.cause is None else f" of {words.cause}" if estimand.incidence else ", free of any event"
    return f"{estimand.label.lower()}{of_cause}".replace("lost of", "lost to", 1)


def usual_times(fit: Fit) -> Array:
    distinct = np.unique(fit.places, return_index=True)[1]
    steps = np.arange(1, MOST_TIMES_SHOWN + 1) * len(distinct) // MOST_TIMES_SHOWN - 1
    return fit.times[distinct if len(distinct) <= MOST_TIMES_SHOWN else distinct[steps]]


def carried_forward_after(fits: list[Fit]) -> float | None:
    """Where the pooled curve ends, if that is before the last time. Strata have a warning of their own."""
    problems = [fit.problem for fit in fits if fit.problem.sample.strata is None]
    ends = [one.outcomes.table.known_until()[0] for one in problems if isinstance(one.outcomes, PseudoOutcomes)]
    return min(ends) if ends and fits[0].problem.times[-1] > min(ends) else None


def cautions(fits: list[Fit]) -> list[str]:
    """What the summary says among its methods, for a page to put first."""
    problem, found = fits[0].problem, []
    if (end := carried_forward_after(fits)) is not None:
        found.append(_CARRIED_FORWARD.format(end))
    if problem.sample.cluster is not None and problem.units.count < AMPLE_CLUSTERS:
        found.append(f"Rows are grouped in {problem.units.count} clusters. {_FEW_CLUSTERS}")
    if isinstance(problem.outcomes, KnownOutcomes) and problem.sample.closing is None:
        found.append(_losses(problem.sample, problem.outcomes))
    return found


def summarize(fits: list[Fit], warnings: list[str], words: Words) -> Summary:
    shown, names = usual_times(fits[0]), term_names(fits[0].names, words)
    pooling = (
        f"Pooled over {len(fits)} imputed data sets by Rubin's rules. Counts of patients and events are their means. "
        "The check of censoring shows the worst of them all."
    )
    checks = meaning(fits[0]), censoring(fits, shown, names).text
    return sections(
        paragraphs(*_methods(fits, words), *[pooling] * (len(fits) > 1)),
        paragraphs(*checks, *(Message("Warning: ", text) for text in warnings)),
        _results(fits, shown, names, words),
    )


def _methods(fits: list[Fit], words: Words) -> list[str]:
    fit, problem = fits[0], fits[0].problem
    sample, specification, outcomes = problem.sample, problem.specification, problem.outcomes
    kind = "known outcomes" if isinstance(outcomes, KnownOutcomes) else "pseudo-values"
    ends = mean_counts([event_counts(one.problem.sample, specification.cause) for one in fits])
    counts = ends["patients"], ends["events"] + ends["competing"], ends["events"]
    patients, events, of_cause = (show_count(count.sum(), ",") for count in counts)
    lines = [f"Regression on {kind} in {patients} patients, with {events} events"]
    if specification.estimand.incidence and words.cause is not None:
        lines[0] += f", {of_cause} of {words.cause}"
    lines += left_out(mean_counts([row_counts(one.problem.sample) for one in fits]))
    if sample.sample_weight is not None:
        lines.append(describe_sampling(sample.sample_weight))
    lines.append(f"Outcome: {name_outcome(fit, words)}, at time {listed_times(problem.times)}")
    allows_for = ", allowing for the second-order term"
    if isinstance(outcomes, PseudoOutcomes):
        curve = "the pooled curve" if sample.strata is None else f"each of {sample.strata.max() + 1:,} strata"
        lines[-1] += f", by the {'infinitesimal ' * specification.infinitesimal}jackknife of {curve}."
        if (end := carried_forward_after(fits)) is not None:
            lines[-1] += f" {_CARRIED_FORWARD.format(end)}"
    elif isinstance(outcomes, KnownOutcomes):
        lines[-1] += ", in those who could have been followed that long." if sample.closing is not None else "."
        lines.append(Message(_losses(sample, outcomes), _weights_for_loss(sample, outcomes, words)))
        allows_for = "" if outcomes.loss_model is None else ", allowing for the model for loss"
    effects = "effects that vary with time" if fit.is_varying else "an intercept for each time and constant effects"
    lines.append(f"Model: {words.model(sample.covariates)}, with the {specification.link} link, {effects}.")
    fixed = ", with the weights treated as known" * isinstance(outcomes, KnownOutcomes)
    variance = f"full{allows_for}" if problem.is_full else f"first-order, as in GEE{fixed}"
    lines.append(f"Variance: {variance}.")
    if sample.cluster is not None:
        lines[-1] += f" Rows are grouped in {problem.units.count:,} clusters."
        lines[-1] += f" {_FEW_CLUSTERS}" * (problem.units.count < AMPLE_CLUSTERS)
    return lines


def _losses(sample: Sample, outcomes: KnownOutcomes) -> str:
    censored, lost = np.count_nonzero(sample.event == 0), np.count_nonzero(outcomes.closing.lost)
    text: str = (
        f"Follow-up: of {censored:,} censored patients, {censored - lost:,} closed and {lost:,} lost before that."
    )
    if sample.closing is None:
        fault = f"Follow-up: all {lost:,} censored patients count as lost. With a closing date that is wrong"
        text = Message(fault, ": give ", CLOSING, ".")
    elif lowered_by := outcomes.closing.lowered_by:
        text += (
            f" Many fell just short of their closing, as by rounding, so everyone's was lowered by {lowered_by:.3g}."
        )
    return text


def _weights_for_loss(sample: Sample, outcomes: KnownOutcomes, words: Words) -> str:
    if outcomes.loss_model is None:
        return " No weights are needed."
    terms = "no covariates" if sample.censoring is None else words.model(sample.censoring)
    return f" Outcomes are weighted by a Cox model for loss, on {terms}.{outcomes.loss_model.caveat}"


def meaning(fit: Fit) -> str:
    specification = fit.problem.specification
    what = measure(specification)
    subject = "A coefficient" if fit.problem.link.is_linear else "The exponential of a coefficient"
    text = (
        f"{subject} is {'an' if what[0] == 'o' else 'a'} {what}, for one unit more of its term with the others fixed."
    )
    if specification.link == "cloglog" and specification.estimand.integrated:
        more = "more time lost" if specification.estimand.incidence else "less time lived"
        text += f" Above 1 means {more}."
    return text


def censoring(fits: list[Fit], shown: Array, names: dict[str, str]) -> Finding:
    fit = fits[0]
    sample, outcomes = fit.problem.sample, fit.problem.outcomes
    if not (sample.time[sample.event == 0] < fit.problem.times[-1]).any():
        return Finding("Censoring: nobody is censored before the last time.")
    within = "" if sample.strata is None else " within strata"
    assumption = f"Censoring is assumed to be independent of the event time and the covariates{within}."
    remedy = Message("To mend that, ", USE_WEIGHTS if sample.strata is None else WEIGHTS_FOR_STRATA)
    if isinstance(outcomes, KnownOutcomes):
        assumption = "Loss is assumed to be independent of the event time, given the covariates of its model."
        remedy = Message("Add the regression's covariates to ", CENSORING, ".")
        if sample.closing is None:
            remedy = Message("If follow-up ends at a closing date, give ", CLOSING, " first. ", remedy)
        else:
            assumption = _DRIFT if outcomes.loss_model is None else f"{assumption} {_DRIFT}"
        if outcomes.loss_model is None:
            return Finding(assumption)
    if fit.problem.design.shape[1] == 1:
        return Finding(assumption)
    try:
        table = worst_shifts(_at_times(one.check_censoring(), shown) for one in fits)
    except ValueError as error:  # the results stand without the check
        return Finding(Message(f"{assumption} That could not be checked. ", error.args[0]), is_caution=True)

    def describe(row: Any) -> str:
        place = f" at time {row['time']:g}" if fit.is_varying else ""
        return (
            f"the coefficient of {names[row['term']]}{place} "
            f"goes from {row['estimate']:.4g} to about {row['adjusted']:.4g}"
        )

    verdict = censoring_verdict(table, f"the covariates{within}", "effects", describe, remedy)
    return verdict if sample.closing is None else verdict._replace(text=Message(verdict.text, " ", _DRIFT))


def _at_times(table: pd.DataFrame, times: Array) -> pd.DataFrame:
    return table[table["time"].isna() | table["time"].isin(times)].drop_duplicates()


def _results(fits: list[Fit], shown: Array, names: dict[str, str], words: Words) -> str:
    fit = fits[0]
    table = _at_times(coefficients(fits, 0.95, False, "pointwise"), shown)
    ratios = None if fit.problem.link.is_linear else coefficients(fits, 0.95, True, "pointwise").loc[table.index]
    columns = words.headed(coefficient_columns(table, ratios, names, 0.95))
    times = len(fit.problem.times)
    return f"Coefficients{f', at {len(shown)} of the {times:,} times' * (len(shown) < times)}\n{layout(columns)}"

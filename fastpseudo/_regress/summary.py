"""A regression in words and a small table."""

from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.text import Summary, censoring_verdict, layout, paragraphs, sections, show_p, with_limits
from .._fitting.options import CENSORING
from .._input.closing import CLOSING
from .._input.covariates import Covariates
from .._input.sample import Sample
from .._input.sampling import describe_sampling
from .._messages import Message, listed, listed_times
from .._thresholds import AMPLE_CLUSTERS
from .fit import Fit
from .follow_up import USE_WEIGHTS, WEIGHTS_FOR_STRATA
from .known_outcomes import KnownOutcomes
from .outcomes import Specification
from .pseudo_outcomes import PseudoOutcomes

MOST_TIMES_SHOWN = 5
_DRIFT = "Late times are fitted to early entrants, so if prognosis has changed, the date of entry must be a covariate."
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


def summarize(fit: Fit, complete: Array, warnings: list[str]) -> Summary:
    distinct = np.unique(fit.places, return_index=True)[1]
    steps = np.arange(1, MOST_TIMES_SHOWN + 1) * len(distinct) // MOST_TIMES_SHOWN - 1
    shown = distinct if len(distinct) <= MOST_TIMES_SHOWN else distinct[steps]
    return sections(
        paragraphs(*_methods(fit, complete)),
        paragraphs(_meaning(fit), _censoring(fit, shown), *(Message("Warning: ", text) for text in warnings)),
        _results(fit, shown),
    )


def _methods(fit: Fit, complete: Array) -> list[str]:
    problem = fit.problem
    sample, specification = problem.sample, problem.specification
    estimand, cause = specification.estimand, specification.cause_label
    of_cause = "" if cause is None else f" of cause {cause}" if estimand.incidence else ", free of any event"
    outcomes = problem.outcomes
    kind = "known outcomes" if isinstance(outcomes, KnownOutcomes) else "pseudo-values"
    lines = [f"Regression on {kind} in {len(sample.time):,} patients, with {np.count_nonzero(sample.event):,} events"]
    if estimand.incidence:
        lines[0] += f", {problem.is_counted.sum():,} of cause {cause}"
    if dropped := int((~complete).sum()):
        lines.append(f"Dropped for missing values: {dropped:,} of {len(complete):,} rows.")
    if sample.given is not None:
        lines.append(f"Left out for having a weight of 0: {np.count_nonzero(~sample.given.has_weight):,} rows.")
    if sample.sample_weight is not None:
        lines.append(describe_sampling(sample.sample_weight))
    lines.append(f"Outcome: {estimand.label.lower()}{of_cause}, at time {listed_times(problem.times)}")
    allows_for = ", allowing for the second-order term"
    if isinstance(outcomes, PseudoOutcomes):
        curve = "the pooled curve" if sample.strata is None else f"each of {sample.strata.max() + 1:,} strata"
        lines[-1] += f", by the {'infinitesimal ' * specification.infinitesimal}jackknife of {curve}."
        if sample.strata is None and problem.times[-1] > (end := outcomes.table.known_until()[0]):
            lines[-1] += (
                f" After time {end:g} a curve is carried forward, as if nobody had an event, which biases the fit."
            )
    elif isinstance(outcomes, KnownOutcomes):
        lines[-1] += ", in those who could have been followed that long." if sample.closing is not None else "."
        lines.append(_losses(sample, outcomes))
        allows_for = "" if outcomes.loss_model is None else ", allowing for the model for loss"
    effects = "effects that vary with time" if fit.is_varying else "an intercept for each time and constant effects"
    lines.append(f"Model: {_terms(sample.covariates)}, with the {specification.link} link, {effects}.")
    fixed = ", with the weights treated as known" * isinstance(outcomes, KnownOutcomes)
    variance = f"full{allows_for}" if problem.is_full else f"first-order, as in GEE{fixed}"
    lines.append(f"Variance: {variance}.")
    if sample.cluster is not None:
        lines[-1] += f" Rows are grouped in {problem.units.count:,} clusters."
        lines[-1] += " With so few, limits are too narrow." * (problem.units.count < AMPLE_CLUSTERS)
    return lines


def _losses(sample: Sample, outcomes: KnownOutcomes) -> Message:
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
    if outcomes.loss_model is None:
        return Message(text, " No weights are needed.")
    terms = "no covariates" if sample.censoring is None else _terms(sample.censoring)
    return Message(text, f" Outcomes are weighted by a Cox model for loss, on {terms}.{outcomes.loss_model.caveat}")


def _terms(covariates: Covariates) -> str:
    return covariates.formula or listed(covariates.table.columns, 12) or "no covariates"


def _meaning(fit: Fit) -> str:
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


def _censoring(fit: Fit, shown: Array) -> str:
    sample, outcomes = fit.problem.sample, fit.problem.outcomes
    if not (sample.time[sample.event == 0] < fit.problem.times[-1]).any():
        return "Censoring: nobody is censored before the last time."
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
            return assumption
    if fit.problem.design.shape[1] == 1:
        return assumption
    try:
        table = fit.check_censoring()
    except ValueError as error:  # the results stand without the check
        return Message(f"{assumption} That could not be checked. ", error.args[0])

    def describe(row: Any) -> str:
        place = f" at time {row['time']:g}" if fit.is_varying else ""
        return f"the coefficient of {row['term']}{place} goes from {row['estimate']:.4g} to about {row['adjusted']:.4g}"

    verdict = censoring_verdict(
        _at_times(table, fit.times[shown]), f"the covariates{within}", "effects", describe, remedy
    )
    return Message(verdict, " ", _DRIFT) if sample.closing is not None else verdict


def _at_times(table: pd.DataFrame, times: Array) -> pd.DataFrame:
    return table[table["time"].isna() | table["time"].isin(times)].drop_duplicates()


def _results(fit: Fit, shown: Array) -> str:
    table = _at_times(fit.coefficients(0.95, False, "pointwise"), fit.times[shown])
    rows = table.index
    columns: dict[str, Any] = {
        "term": table["term"],
        "time": ["all" if np.isnan(time) else f"{time:g}" for time in table["time"]],
        "coefficient (95% CI)": with_limits(table, ".4g"),
    }
    if not fit.problem.link.is_linear:
        ratios = with_limits(fit.coefficients(0.95, True, "pointwise").iloc[rows], ".4g")
        columns["ratio (95% CI)"] = np.where(rows < len(fit.times), "", ratios)
    columns["p"] = map(show_p, table["p_value"])
    times = len(fit.problem.times)
    return f"Coefficients{f', at {len(shown)} of the {times:,} times' * (len(shown) < times)}\n{layout(columns)}"

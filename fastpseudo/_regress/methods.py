"""A regression's methods, as a paragraph for a paper."""

import pandas as pd

from .._display.labels import Words
from .._display.page.methods import DEPENDENCE, closing_sentences, joined, pseudo_values, rows_and_weights, terms_of
from .._display.request import Request
from .._display.text import show_count
from .fit import Fit
from .known_outcomes import KnownOutcomes
from .summary import carried_forward_after, meaning, name_outcome

_MOST_TIMES_LISTED = 8


def methods_paragraph(fits: list[Fit], flow: pd.DataFrame, has_e_values: bool, request: Request, words: Words) -> str:
    fit = fits[0]
    sample, specification, times = fit.problem.sample, fit.problem.specification, fit.problem.times
    when = f"time{'s' * (len(times) > 1)} {joined(f'{time:g}' for time in times)}"
    if len(times) > _MOST_TIMES_LISTED:
        when = f"{len(times):,} times from {times[0]:g} to {times[-1]:g}"
    terms = terms_of(sample.covariates, words) if sample.covariates.table.shape[1] else "an intercept alone"
    effects = "Each time had its own intercept, and all shared the same effects."
    if fit.is_varying:
        effects = "Each time was fitted separately, so effects could vary with time."
    standardized = (
        f"Curves for each value of {words.of_argument('treatment')} were standardized, as the mean prediction if "
        "every patient had had that value. Their standard errors allowed for the sampling of the covariates too."
    )
    sentences = [
        f"In {show_count(flow['analysed'].sum(), ',')} patients, we regressed the {name_outcome(fit, words)} at "
        f"{when} on {terms}, with the {specification.link} link, by estimating equations with working independence.",
        *rows_and_weights(flow, sample.sample_weight is not None),
        *[f"Any event but {words.cause} was a competing risk."]
        * (words.cause is not None and specification.estimand.incidence),
        *[effects] * (len(times) > 1),
        meaning(fit),
        *_outcomes(fits, words),
        _variance(fit),
        *[standardized] * bool(words.vocabulary.arms),
        _limits(fit, bool(words.vocabulary.arms)),
        *closing_sentences(request.level, request.band, len(fits), has_e_values),
    ]
    return " ".join(sentences)


def _outcomes(fits: list[Fit], words: Words) -> list[str]:
    problem = fits[0].problem
    sample, outcomes = problem.sample, problem.outcomes
    if not isinstance(outcomes, KnownOutcomes):
        strata = None if sample.strata is None else sample.strata.max() + 1
        values = pseudo_values(problem.specification.infinitesimal, problem.specification.estimand.incidence, strata)
        within = "" if strata is None else ", within strata"
        end = carried_forward_after(fits)
        return [
            f"The outcomes were {values}.",
            *([] if end is None else [f"A curve was carried forward after time {end:g}."]),
            f"Censoring was assumed to be independent of the event time and the covariates{within}.",
        ]
    sentences = ["We used each patient's own outcome where it was known, and counted every censoring as a loss."]
    if sample.closing is not None:
        sentences = [
            "At each time, we used the observed outcomes of those patients whom the closing date allowed to be "
            "followed so long. A patient who was censored before that date counted as lost."
        ]
        if lowered_by := outcomes.closing.lowered_by:
            sentences.append(
                f"To allow for rounding, each patient's possible follow-up was lowered by {lowered_by:.3g}."
            )
    if outcomes.loss_model is None:
        return [*sentences, "No patient was lost, so no weights for loss were needed."]
    has_terms = sample.censoring is not None and sample.censoring.table.shape[1] > 0
    terms = terms_of(sample.censoring, words) if sample.censoring is not None and has_terms else "no covariates"
    return [
        *sentences,
        "Outcomes were weighted by one over the chance of not having been lost (Robins and Finkelstein 2000), from a "
        f"Cox model on {terms}.{outcomes.loss_model.caveat}",
        f"Loss was assumed to be independent of the event time{', given those covariates' * has_terms}.",
    ]


def _variance(fit: Fit) -> str:
    problem, outcomes = fit.problem, fit.problem.outcomes
    text = "Standard errors came from a sandwich estimator"
    text += f", summed within {problem.units.count:,} clusters" * (problem.sample.cluster is not None)
    if not isinstance(outcomes, KnownOutcomes):
        verb = "allowed" if problem.is_full else "did not allow"
        return f"{text}, which {verb} for {DEPENDENCE}."
    if outcomes.loss_model is None:
        return f"{text}."
    return f"{text}, which {'allowed for the model for loss' if problem.is_full else 'took the weights as known'}."


def _limits(fit: Fit, is_standardized: bool) -> str:
    corrected = "corrected where events were few"
    if not fit.problem.needs_events:
        return f"Confidence limits were Wald's, {corrected}."
    return "Confidence limits were Wald's" + f", and for the standardized curves {corrected}" * is_standardized + "."

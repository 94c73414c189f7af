"""A comparison's methods, as a paragraph for a paper."""

from collections.abc import Collection

import pandas as pd

from .._display.labels import Words
from .._display.page.methods import DEPENDENCE, closing_sentences, joined, pseudo_values, rows_and_weights, terms_of
from .._display.request import Request
from .._display.text import show_count
from .._estimators.model import Model
from .._fitting.options import Bootstrap
from .analysis import Analysis
from .findings import allowances, population


def methods_paragraph(
    analyses: list[Analysis], flow: pd.DataFrame, parts: Collection[str], request: Request, words: Words
) -> str:
    """`parts` names what the page holds, among "hazard ratios", "tests" and "extension"."""
    model = analyses[0].model
    arms = joined(map(words.arm_alone, model.sample.labels))
    competing = f"The outcome was {words.cause}, and any other event was a competing risk."
    clusters = f"The patients were grouped in {model.cohort.weighted_units:,} clusters."
    extension = f"Curves were carried forward after time {min(one.follow_up.end for one in analyses):g}."
    sentences = [
        f"We compared {len(model.sample.labels)} arms ({arms}) in {show_count(flow['analysed'].sum(), ',')} patients.",
        *rows_and_weights(flow, model.sample.sample_weight is not None),
        *[clusters] * (model.sample.cluster is not None),
        *[competing] * (words.cause is not None),
        *_weights(model, words),
        *_curves(model, words),
        *[extension] * ("extension" in parts),
        *_whole_curves(model, parts),
        *_variance(model),
        *closing_sentences(request.level, request.band, len(analyses), has_e_values=True),
    ]
    return " ".join(sentences)


def _weights(model: Model, words: Words) -> list[str]:
    sample, settings = model.sample, model.settings
    if sample.weights is not None:
        return ["The arms were weighted by balancing weights that were made elsewhere, and treated as known."]
    if model.cohort.weighting.is_constant:
        unadjusted = ", so the comparison is unadjusted" * (sample.outcome is None)
        return [f"The arms were not weighted for any covariate{unadjusted}."]
    is_multiple = len(sample.labels) > 2
    scores = "Propensity scores were made elsewhere, and treated as known."
    if sample.scores is None:
        regression = "multinomial logistic" if is_multiple else "logistic"
        scores = f"Propensity scores were estimated by {regression} regression on {terms_of(sample.covariates, words)}."
    trimming = []
    if settings.trim:
        refit = ", and the model was fitted again" * (sample.scores is None)
        trimming = [
            f"Patients with any score below {settings.trim:g} or above {1 - settings.trim:g} were trimmed{refit}."
        ]
    source = "Li and Li 2019" if is_multiple else "Li, Morgan and Zaslavsky 2018"
    target = "defined by a custom function of the scores" if callable(settings.target) else population(model, words)
    among = ", among those left after trimming" * bool(settings.trim)
    return [scores, *trimming, f"The arms were weighted ({source}) to a target population: {target}{among}."]


def _curves(model: Model, words: Words) -> list[str]:
    sample, settings, censoring = model.sample, model.settings, model.cohort.censoring
    is_sampled, has_cause = sample.sample_weight is not None, settings.cause is not None
    weighted = "weighted " * (is_sampled or censoring is not None or not model.cohort.weighting.is_constant)
    if settings.estimator == "pseudo-values":
        strata = None if sample.strata is None else sample.strata.max() + 1
        values = pseudo_values(settings.infinitesimal, has_cause, strata)
        curve = f"a {weighted}mean of pseudo-values (Zeng, Li, Hu and Li 2021). These were {values}"
        given = "" if strata is None else ", within strata"
        assumption = f"the event time, the arm and the covariates{given}"
    else:
        curve = f"its {weighted}" + ("Aalen-Johansen curve" if has_cause else "Kaplan-Meier curve")
        curve += " (Xie and Liu 2005)" * (not has_cause and not model.cohort.weighting.is_constant)
        assumption = "the event time and the covariates, within each arm"
    if settings.estimator == "paper":
        curve = "the unnormalized weighted mean of its observed outcomes (Zeng, Li, Hu and Li 2021)"
    sentences = [f"Each arm's curve was {curve}."]
    if sample.censoring is not None and censoring is not None:
        terms = f"the arm and on {terms_of(sample.censoring, words)}" if sample.censoring.table.shape[1] else "the arm"
        source = "Inverse-probability-of-censoring weights (Robins and Finkelstein 2000)"
        sentences.append(f"{source} came from a Cox model on {terms}.{censoring.caveat}")
        assumption = "the event time, given the covariates of that model"
    sentences.append(f"Censoring was assumed to be independent of {assumption}.")
    if sample.outcome is not None:
        terms = terms_of(sample.outcome, words) if sample.outcome.table.shape[1] else "an intercept alone"
        whom = ", which standardized them to all the patients" * model.cohort.weighting.is_constant
        sentences.append(
            f"The curves were augmented by a regression of the outcome on {terms}, with the {settings.link} link, in "
            f"each arm at each time{whom}."
        )
        if settings.estimator == "kaplan-meier" and censoring is None:
            sentences.append("It weighted the observed outcomes by a Cox model for censoring on the arm alone.")
    return [*sentences, "Restricted means were estimated in the same way."]


def _whole_curves(model: Model, parts: Collection[str]) -> list[str]:
    sample, has_cause = model.sample, model.settings.cause is not None
    kinds = {
        "balancing": not model.cohort.weighting.is_constant,
        "sampling": sample.sample_weight is not None,
        "censoring": sample.censoring is not None,
    }
    weights = f"with the {joined(filter(kinds.get, kinds))} weights" if any(kinds.values()) else "without weights"
    sentences, users = [], []
    if "hazard ratios" in parts:
        sentences.append(f"{'Cause-specific h' if has_cause else 'H'}azard ratios came from a Cox model on the arm")
        sentences[0] += (
            ", and subdistribution hazard ratios from a Fine-Gray model (Fine and Gray 1999)" * has_cause + "."
        )
        users.append("Hazard ratios")
    if "tests" in parts:
        tests = ["the log-rank test", *["Gray's test (Gray 1988)"] * has_cause]
        sentences.append(
            f"We tested for no difference by {joined([*tests, 'a test of restricted means', 'a supremum test'])}."
        )
        users += ["the log-rank test", *["Gray's test"] * has_cause]
    if users:
        unused = ["the strata"] * (sample.strata is not None) + ["the outcome model"] * (sample.outcome is not None)
        apart = f", and took no account of {' or '.join(unused)}" * bool(unused)
        sentences.append(f"{joined(users) if 'tests' in parts else 'They'} were computed {weights}{apart}.")
    return sentences


def _variance(model: Model) -> list[str]:
    sample, variance, weighting = model.sample, model.settings.variance, model.cohort.weighting
    units = "patients" if sample.cluster is None else "clusters"
    thin = "Confidence limits were Wald's, corrected where events, patients at risk or clusters were few."
    if isinstance(variance, Bootstrap):
        refits = "repeating the trimming and refitting" if model.settings.trim else "refitting"
        resamples = f"{variance.n_resamples:,} bootstrap resamples of the {units}"
        return [f"Standard errors came from {resamples}, {refits} every model in each.", thin]
    parts = allowances(model)
    text = "Standard errors came from a sandwich estimator" + f", summed within {units}" * (sample.cluster is not None)
    text += f", which allowed for {joined(parts)}." if parts else "."
    if model.settings.estimator == "pseudo-values":
        verb = "is" if model.settings.second_order else "was left out: it is"
        text += f" The second-order term {verb} {DEPENDENCE}."
    small = "For the small sample, residuals were corrected for leverage, and limits used the t distribution."
    is_trimmed = bool(model.settings.trim) and not weighting.is_constant
    return [
        text,
        *["The trimmed sample was treated as fixed."] * is_trimmed,
        *[small] * model.settings.small_sample,
        thin,
    ]

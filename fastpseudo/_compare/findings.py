"""What the checks of a comparison found, and the other sentences that its summary and its page share."""

from typing import Any

import numpy as np
import pandas as pd

from .._display.labels import Words
from .._display.text import Finding, censoring_verdict, worst_shifts
from .._estimators.model import Model
from .._fitting.options import CENSORING
from .._fitting.targets import TARGETS
from .._input.closing import CLOSING
from .._input.sampling import SAMPLE_WEIGHT
from .._messages import Argument, Message, listed
from .._thresholds import KOLMOGOROV_ONE_PERCENT, POOR_BALANCE
from . import description, tables
from .analysis import Analysis
from .censoring_check import CensoringCheck, all_known_causes

SLOW_MEDIANS = "Medians: left out, since with these options they take a while. Ask for the quantiles."
_STANDARDIZE = Message(
    "That mends the contrasts. If follow-up ends at a closing date, an arm's own curve stays a little biased: for "
    "that, use the standardized curves of regress with ",
    CLOSING,
    ".",
)


def usual_times(analyses: list[Analysis]) -> list[float]:
    return sorted({float(f"{part * tables.shared_end(analyses):.2g}") for part in (0.25, 0.5, 0.75)})


def usual_estimands(analysis: Analysis) -> tuple[str, str]:
    return ("survival", "rmst") if analysis.cause is None else ("cif", "rmtl")


def population(model: Model, words: Words) -> str:
    settings = model.settings
    if callable(settings.target):
        return "defined by your own tilting function"
    focal = None if settings.focal is None else words.arm(model.sample.labels[settings.focal])
    return TARGETS[settings.target].population.format(focal=focal)


def allowances(model: Model) -> list[str]:
    """What a variance in closed form allows for."""
    weighting = model.cohort.weighting
    parts = ["the fitted propensity scores"] * (weighting.design is not None and not weighting.is_constant)
    return parts + ["the outcome model"] * (model.sample.outcome is not None) + model.estimator.allows_for


def unadjusted(model: Model) -> str:
    balanced = "weighted" if model.sample.sample_weight is None else "balanced"
    advice = f"The arms are not {balanced}, so unless they were randomized a difference may be due to confounding."
    return f"The comparison is unadjusted: there are no covariates that vary. {advice}"


def name_hazard_ratios(analysis: Analysis, kind: str) -> str:
    sample = analysis.model.sample
    title = "Hazard ratios" if analysis.cause is None else f"{kind.capitalize()} hazard ratios"
    title += " (Fine-Gray)" * (kind == "subdistribution")
    return title + " (without the strata or outcome model)" * (sample.strata is not None or sample.outcome is not None)


def balance(analyses: list[Analysis], words: Words) -> Finding:
    model, table = analyses[0].model, description.balance(analyses).set_index("covariate")
    if table["mpasd"].isna().all():
        return Finding("Balance: there are no covariates to check.")
    text = (
        f"Balance: the largest standardized difference is {table['mpasd'].max():.3f} after weighting, from "
        f"{table['mpasd_unweighted'].max():.3f} before. "
        f"The largest gap between distributions is {table['ks'].max():.3f}."
    )
    is_poor = table["mpasd"] > POOR_BALANCE
    chance = KOLMOGOROV_ONE_PERCENT * np.sqrt(np.sort(1 / model.cohort.effective_size)[-2:].sum())
    is_unlike = table["ks"] > max(POOR_BALANCE, chance)
    if is_poor.any():
        text += f" Balance is poor (above {POOR_BALANCE}) for {listed(map(words.covariate, table.index[is_poor]))}."
    if is_unlike.any():
        unlike = listed(map(words.covariate, table.index[is_unlike]))
        text += f" Caution: the arms still differ in the distribution of {unlike}."
    if not (is_poor | is_unlike).any():
        return Finding(text)
    return Finding(Message(text, " ", _how_to_balance(model, set(table.index[is_unlike]))), is_caution=True)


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
    if len(sample.covariates.names) > 1 or not steps:
        steps.append("add interactions between these covariates and the others that decide the treatment")
    return Message("To mend that, ", *[part for step in steps for part in (", or ", step)][1:], ".")


def censoring(analyses: list[Analysis], times: Any, words: Words) -> Finding:
    sample, estimands = analyses[0].model.sample, usual_estimands(analyses[0])
    if all(analysis.model.sample.event.all() for analysis in analyses):
        return Finding("Censoring: nobody is censored.")

    def checked(analysis: Analysis) -> pd.DataFrame:
        check = CensoringCheck(analysis, all_known_causes(analysis.model))
        return pd.concat([check.table(analysis.read_grid(times, name)) for name in estimands], ignore_index=True)

    try:
        table = worst_shifts(map(checked, analyses))
    except ValueError as error:  # the results stand without the check
        return Finding(Message("Censoring: its effect could not be checked. ", error.args[0]), is_caution=True)
    causes = "the arm and the covariates" if sample.covariates.names else "the arm"
    causes += " (with missing values filled in)" * bool(sample.covariates.missing())
    remedy = Message("Use ", CENSORING, ", with the variables that set follow-up. ", _STANDARDIZE)
    if sample.weights is not None and sample.sample_weight is None:
        remedy = Message("If the weights are sampling weights, give them as ", SAMPLE_WEIGHT, ". If not: ", remedy)
    if sample.censoring is not None:
        remedy = Message("Add the propensity model's covariates to ", CENSORING, ", in its default form.")

    def describe(row: Any) -> str:
        place = f"{row['estimand']} in arm {words.arm(row['arm'])} at time {row['time']:g}"
        return f"{place} goes from {row['estimate']:.4g} to {row['adjusted']:.4g}"

    return censoring_verdict(table, causes, "estimates", describe, remedy)

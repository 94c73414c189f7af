"""A regression as a page. It lays out the tables that the fit's own methods give."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._display.labels import Words
from .._display.page import results
from .._display.page.baseline import Stage, baseline_tables
from .._display.page.blocks import Block, Page, table_of
from .._display.page.methods import references, subtitle
from .._display.page.patients import POOLED, flow_blocks, follow_up_table
from .._display.request import Request
from .._display.results import coefficient_columns
from .._display.terms import terms_in_words
from .._input.checks import read_times, recorded_warnings
from .._input.repeats import distinct
from .._messages import listed_times
from . import description, figures, summary, tables
from .fit import Fit
from .methods import methods_paragraph
from .standardized import Standardized


def read_shown(fit: Fit, times: Any) -> list[float]:
    if times is None:
        return summary.usual_times(fit).tolist()
    asked = read_times(times).ravel()
    if len(others := np.setdiff1d(asked, fit.times)):
        raise ValueError(
            f"times must be among the fit's own, which are {listed_times(np.unique(fit.times))}, but has "
            f"{listed_times(others)}. For other times, fit the regression again."
        )
    return asked.tolist()


def regression_page(
    fits: list[Fit], warnings: list[str], arms: Standardized | None, request: Request, words: Words
) -> Page:
    fit, is_pooled, treatment = fits[0], len(fits) > 1, None if arms is None else arms.treatment
    is_sampled, names = fit.problem.sample.sample_weight is not None, terms_in_words(fit.names, words)
    request = results.with_time_axis(request, words)
    confounding: list[Block] = []
    with recorded_warnings() as concerns:
        effects = [_coefficients(fits, names, request, words)]
        standardized = [] if arms is None else list(_standardized(fits, arms, request, words))
        with recorded_warnings(quiet=True):  # nobody asked for these numbers, so only the page speaks of them
            if arms is not None and not fit.problem.specification.estimand.integrated:
                confounding = results.e_value_blocks(arms.e_values(request.reference, request.level), request, words)
            if tables.are_risk_ratios(fit) and len(fit.names) > 1:
                blocks = results.e_value_blocks(tables.e_values(fits, request.level), request, words, names)
                confounding = confounding[:1] + blocks  # with one explanation, at the end
    effects += [picture for _, picture in figures.of_effects(fits, request, words, paged=True)]
    if arms is not None:
        standardized += [picture for _, picture in figures.of_arms(fits, arms, request, words)]

    check = summary.censoring(fits, np.array(request.shown), names)
    cautions = [check.text] * check.is_caution + summary.cautions(fits) + distinct(warnings + concerns)
    flow = description.flow(fits, treatment)
    methods = methods_paragraph(fits, flow, bool(confounding), request, words)
    note = "All but the counts use the sampling weights. " * is_sampled + POOLED * is_pooled
    sections: dict[str, list[Block]] = {
        "Methods": [methods],
        "Patients": [
            *baseline_tables(description.characteristics(fits, treatment), [Stage("", "")], words, note),
            *flow_blocks(flow, description.missing_values(fits, treatment), words, is_pooled),
            follow_up_table(description.follow_up(fits, treatment), words, is_sampled, is_pooled),
        ],
        "Checks": [check.text] * (not check.is_caution),
        "Effects": effects,
        "Standardized curves": standardized,
        "Unmeasured confounding": confounding,
    }
    title = f"Regression of {summary.name_outcome(fit, words)}"
    kind = f"With {'varying' if fit.is_varying else 'constant'} effects and the {fit.problem.specification.link} link"
    return Page(title, subtitle(kind, len(fits), words), cautions, sections, references(methods))


def _coefficients(fits: list[Fit], names: dict[str, str], request: Request, words: Words) -> Block:
    def table(exponentiate: bool) -> pd.DataFrame:
        return request.rows(tables.coefficients(fits, request.level, exponentiate, request.band))

    fit = fits[0]
    columns = coefficient_columns(
        table(False), None if fit.problem.link.is_linear else table(True), names, request.level
    )
    shown, times = len(set(request.shown)), len(fit.problem.times)
    caption = f"Coefficients{f', at {shown} of the {times:,} times' * (shown < times)}."
    return table_of(caption, columns, results.titles(words), summary.meaning(fit), request.band)


def _standardized(fits: list[Fit], arms: Standardized, request: Request, words: Words) -> Iterator[Block]:
    request, weights = request._replace(band="pointwise"), figures.weighting(fits[0])
    yield results.curves_table(arms.curves(request.level), request, words, weights)
    for scale in dict.fromkeys(["difference", request.scale]):
        table = arms.contrasts(scale, request.reference, request.level)
        yield results.contrasts_table(table, scale, request, words, weights)

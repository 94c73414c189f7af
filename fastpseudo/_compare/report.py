"""A comparison as a page. It lays out the tables that the fit's own methods give."""

from collections.abc import Iterable, Iterator
from typing import get_args

from .._display.labels import Words
from .._display.page import results
from .._display.page.baseline import Stage, baseline_tables
from .._display.page.blocks import Block, Page
from .._display.page.methods import references, subtitle
from .._display.page.patients import flow_blocks, follow_up_table
from .._display.request import Panel, Request
from .._display.text import Finding
from .._estimators.tallies import ExtremeWeightError
from .._input.checks import recorded_warnings, warn
from .._input.repeats import distinct, warning_once
from .._messages import Message
from .._resources import TooLargeError
from .._thresholds import AMPLE_CLUSTERS, POOR_BALANCE
from . import description, figures, findings, tables
from .analysis import Analysis
from .diagnostics import cluster_concerns
from .equality import tests_table
from .hazard_ratios import HazardName, hazard_ratio_table
from .methods import methods_paragraph
from .origin import Origin
from .quantiles import are_slow, quantile_table


def comparison_page(analyses: list[Analysis], origins: list[Origin], request: Request, words: Words) -> Page:
    first, is_pooled = analyses[0], len(analyses) > 1
    usual, panels = findings.usual_estimands(first), request.panels or [Panel(first.default_estimand.name)]
    request = results.with_time_axis(request, words)
    few = request._replace(times=findings.usual_times(analyses)) if request.times is None else request
    with recorded_warnings() as concerns:
        estimands = dict.fromkeys([*usual, *(panel.estimand for panel in panels)])
        at_times = _at_times(analyses, estimands, few, words)
        with recorded_warnings(quiet=True):  # nobody asked for these numbers, so only the page speaks of them
            e_values = tables.e_values(analyses, few.times, request.reference, request.level)
            checks = [findings.balance(analyses, words), findings.censoring(analyses, few.shown or few.times, words)]
            whole = _whole_curves(analyses, request, words)
    for panel in panels:
        at_times[panel.estimand] += [picture for _, picture in figures.over_time(analyses, [panel], request, words)]

    concerns += cluster_concerns(first.model.cohort, AMPLE_CLUSTERS)
    warnings = distinct([text for origin in origins for text in origin.warnings] + concerns)
    if first.model.cohort.weighting.is_constant and first.model.sample.outcome is None:
        checks.insert(0, Finding(findings.unadjusted(first.model), is_caution=True))
    cautions = [check.text for check in checks if check.is_caution] + warnings
    cautions += words.key_to(warnings)

    flow = description.flow(analyses, origins)
    is_extended = max(few.times) > min(analysis.follow_up.end for analysis in analyses)
    methods = methods_paragraph(analyses, flow, [*whole, *["extension"] * is_extended], request, words)
    sections: dict[str, list[Block]] = {
        "Methods": [methods],
        "Patients": [
            *_baseline(analyses, words),
            *flow_blocks(flow, description.missing_values(analyses), words, is_pooled),
            follow_up_table(
                description.follow_up(analyses), words, first.model.sample.sample_weight is not None, is_pooled
            ),
        ],
        "Checks": [
            *(check.text for check in checks if not check.is_caution),
            *(picture for _, picture in figures.of_weights(analyses, words)),
        ],
        "Results": [block for blocks in (*at_times.values(), *whole.values()) for block in blocks],
        "Unmeasured confounding": results.e_value_blocks(e_values, few, words),
    }
    title = f"{words.quantity(first.default_estimand)}, by {words.of_argument('treatment') or 'arm'}"
    kind = f"A comparison of {len(first.labels)} arms ({figures.weighting(first)})"
    return Page(title, subtitle(kind, len(analyses), words), cautions, sections, references(methods))


def _baseline(analyses: list[Analysis], words: Words) -> list[Block]:
    sample = analyses[0].model.sample
    gaps = description.balance(analyses).set_index("covariate")
    step = "weighting" if sample.sample_weight is None else "balancing"
    stages = [Stage(f"Before {step}", "_unweighted", None, gaps["mpasd_unweighted"])]
    pairs = "the largest gap between two arms' means" if len(sample.labels) > 2 else "the gap between the arms' means"
    note = f"SMD, standardized difference: {pairs}, in standard deviations. Above {POOR_BALANCE} is poor."
    if not analyses[0].model.cohort.weighting.is_constant:
        stages.append(Stage(f"After {step}", "", description.effective_size(analyses).tolist(), gaps["mpasd"]))
        note += " ESS, effective sample size."
    if sample.sample_weight is not None:
        note += " All but the counts use the sampling weights, in every column."
    if analyses[0].model.settings.trim:
        note += " Trimmed patients are in no column."
    if sample.weights is not None and sample.given is not None:
        note += f" The columns before {step} include the rows of balancing weight 0."
    if len(analyses) > 1:
        note += " SMD and ESS are the worst in any imputed data set, and the rest are means over them."
    return [*baseline_tables(description.characteristics(analyses), stages, words, note)]


@warning_once
def _at_times(
    analyses: list[Analysis], estimands: Iterable[str], request: Request, words: Words
) -> dict[str, list[Block]]:
    weights, limits = figures.weighting(analyses[0]), (request.level, request.band)
    blocks: dict[str, list[Block]] = {}
    for name in estimands:
        blocks[name] = [
            results.curves_table(tables.curves(analyses, request.times, name, *limits), request, words, weights)
        ]
        for scale in dict.fromkeys(["difference", request.scale]):
            table = tables.contrasts(analyses, request.times, name, scale, request.reference, *limits)
            blocks[name].append(results.contrasts_table(table, scale, request, words, weights))
    return blocks


def _whole_curves(analyses: list[Analysis], request: Request, words: Words) -> dict[str, list[Block]]:
    """What uses all the follow-up. The results at the times asked for stand without any of it."""
    first = analyses[0]

    def hazard_ratios() -> Iterator[Block]:
        for kind in ["cause-specific"] if first.cause is None else get_args(HazardName):
            table = hazard_ratio_table(analyses, kind, request.reference, request.level)
            caption = findings.name_hazard_ratios(first, kind) + f", for {words.cause}" * (words.cause is not None)
            caption += f" ({figures.weighting(first)})" * (not first.model.cohort.weighting.is_constant)
            note = "A hazard ratio is an average over all follow-up. Where curves cross, it can hide a difference."
            yield results.ratios_table(f"{caption}.", table, request.level, words, note)

    def tests() -> Iterator[Block]:
        yield results.tests_table(tests_table(first, request.times, explain_gaps=False), words)

    def quantiles() -> Iterator[Block]:
        if request.probabilities is None and are_slow(first):
            yield findings.SLOW_MEDIANS
        else:
            table = quantile_table(first, request.probabilities or 0.5, request.level)
            yield results.quantiles_table(table, request.level, words, figures.weighting(first))

    parts = {"hazard ratios": hazard_ratios} | ({"tests": tests, "quantiles": quantiles} if len(analyses) == 1 else {})
    blocks = {}
    for name, part in parts.items():
        try:
            blocks[name] = list(part())
        except (ExtremeWeightError, TooLargeError) as error:
            warn(Message(f"The {name} are left out. ", error.args[0]))
    return blocks

"""A comparison's figures: what they say of its weights, and the set that a report or a folder holds."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._display.labels import Words
from .._display.page.blocks import Picture
from .._display.request import Panel, Request
from .._input.checks import recorded_warnings
from .._pseudo.estimands import ESTIMANDS
from . import description, tables
from .analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._display.figures import AxisLabels, Design

_FEWEST_TIMES_FOR_A_CURVE = 10


def weighting(analysis: Analysis) -> str:
    """How the arms were made alike, in a word or two."""
    sample, target = analysis.model.sample, analysis.model.settings.target
    if not analysis.model.cohort.weighting.is_constant:
        is_named = sample.weights is None and isinstance(target, str) and target != "treated"
        return f"{'inverse-probability' if target == 'ipw' else target}-weighted" if is_named else "weighted"
    reasons = ["sampling"] * (sample.sample_weight is not None) + ["censoring"] * (sample.censoring is not None)
    text = f"weighted for {' and '.join(reasons)} only" if reasons else "unweighted"
    return text if sample.outcome is None else f"standardized, {text}"


def draw_curves(analyses: list[Analysis], table: pd.DataFrame, design: "Design", ax: "Axes | None") -> "Axes":
    from .._display.figures import AtRisk, plot_curves

    exits = np.unique(np.concatenate([analysis.model.cohort.time for analysis in analyses]))
    at_risk = AtRisk(exits, tables.at_risk(analyses, np.append(exits, np.inf)), analyses[0].model.sample.rounded)
    return plot_curves(table, at_risk, design, ax)


def draw_overlap(analysis: Analysis, shown: int, words: Words, labels: "AxisLabels", ax: "Axes | None") -> "Axes":
    from .._display.figures import plot_overlap

    cohort = analysis.model.cohort
    if (scores := cohort.weighting.scores) is None:
        raise ValueError("There are no propensity scores to plot, because the weights were supplied.")
    return plot_overlap(scores[:, shown], cohort.arm, shown, words, labels, ax)


def draw_balance(analyses: list[Analysis], words: Words, labels: "AxisLabels", ax: "Axes | None") -> "Axes":
    from .._display.figures import plot_balance

    stages = "Unweighted", "Weighted"
    if analyses[0].model.sample.sample_weight is not None:
        stages = "Sampling weights alone", "With balancing weights"
    title = f"Worst of {len(analyses)} imputations" * (len(analyses) > 1)
    return plot_balance(description.balance(analyses), stages, title, words, labels, ax)


def over_time(
    analyses: list[Analysis], panels: Sequence[Panel], request: Request, words: Words
) -> Iterator[tuple[str, Picture]]:
    """The curves and then the contrasts, with the `panels` one above another."""
    from .._display.figures import blank_figure, design_of, plot_contrasts

    grid = request.times and sorted(request.times)
    if grid and len(grid) < _FEWEST_TIMES_FOR_A_CURVE:  # draw a curve, but not past the period asked about
        grid = [grid[-1] * (step / 200) for step in range(1, 201)]
    arms, weights = len(analyses[0].labels), weighting(analyses[0])
    pairs = math.comb(arms, 2) if request.reference is None else arms - 1
    curves, contrasts = (blank_figure(min(9, 4 + 0.2 * series), len(panels)) for series in (arms, pairs))
    for panel, above, below in zip(panels, curves.axes, contrasts.axes):
        asked = analyses, grid, panel.estimand
        with recorded_warnings(quiet=True):  # the tables have warned about the times that were asked for
            by_arm = tables.curves(*asked, request.level, request.band)
            by_pair = tables.contrasts(*asked, request.scale, request.reference, request.level, request.band)
        draw_curves(analyses, by_arm, design_of(request, panel.curves, words, weights), above)
        plot_contrasts(by_pair, request.scale, design_of(request, panel.contrasts, words, weights), below)
    for name, figure, scale in (("curves", curves, None), ("contrasts", contrasts, request.scale)):
        quantities = "; ".join(words.quantity(ESTIMANDS[panel.estimand], scale) for panel in panels)
        yield name, Picture(f"{quantities} ({weights}).", figure)


def of_weights(analyses: list[Analysis], words: Words) -> Iterator[tuple[str, Picture]]:
    """Overlap and balance, where there is something to check."""
    from .._display.figures import AxisLabels, blank_figure

    first, usual = analyses[0], AxisLabels(None, None)
    if not (covariates := len(description.balance(analyses))):
        return
    if len(analyses) == 1 and first.model.sample.weights is None:
        draw_overlap(first, len(first.labels) - 1, words, usual, (figure := blank_figure(3.6)).axes[0])
        yield "overlap", Picture("Propensity scores in each arm, before weighting.", figure)
    draw_balance(analyses, words, usual, (figure := blank_figure(1.6 + covariates / 5)).axes[0])
    yield "balance", Picture("The largest standardized difference between two arms, in each covariate.", figure)

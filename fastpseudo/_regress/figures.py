"""A regression's figures: what they call its effects, and the set that a report or a folder holds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display.labels import Words
from .._display.page.blocks import Picture
from .._display.request import Panel, Request
from .._display.terms import terms_in_words
from .._display.text import capitalized
from .._input.checks import recorded_warnings
from .fit import Fit
from .standardized import Standardized
from .summary import measure
from .tables import coefficients

if TYPE_CHECKING:
    from .._display.figures.coefficients import Effects

_MOST_PANELS = 6  # of a figure that fits on a page


def weighting(fit: Fit) -> str:
    return "standardized" + ", weighted for sampling" * (fit.problem.sample.sample_weight is not None)


def has_one_effect(fit: Fit) -> bool:
    """Whether each term has a single coefficient, as a forest plot needs."""
    return not fit.is_varying or len(fit.problem.times) == 1


def draw_forest(fits: list[Fit], terms: list[int], level: float, exponentiate: bool, words: Words, ax: Any) -> Any:
    from .._display.figures.coefficients import plot_forest

    table = coefficients(fits, level, exponentiate, "pointwise", terms).drop_duplicates("term")
    return plot_forest(table, _effects(fits[0], level, exponentiate, terms_in_words(fits[0].names, words), words), ax)


def draw_coefficients(
    fits: list[Fit],
    terms: list[int],
    request: Request,
    exponentiate: bool,
    names: dict[str, str],
    words: Words,
    ax: Any,
) -> Any:
    from .._display.figures.coefficients import plot_coefficients

    tables = [coefficients(fits, request.level, exponentiate, request.band, [term]) for term in terms]
    effects = _effects(fits[0], request.level, exponentiate, names, words)
    return plot_coefficients(tables, fits[0].times, effects._replace(time=request.xlabel or effects.time), ax)


def _effects(fit: Fit, level: float, exponentiate: bool, names: dict[str, str], words: Words) -> "Effects":
    from .._display.figures.coefficients import Effects

    what = measure(fit.problem.specification)
    if words.cause is not None:
        what += f", for {words.cause}" if fit.problem.specification.estimand.incidence else ", free of any event"
    on_own_scale = exponentiate != fit.problem.link.is_linear
    quantity = capitalized(what) if on_own_scale else "exp(coefficient)" if exponentiate else f"Log {what}"
    quantity += ", weighted for sampling" * (fit.problem.sample.sample_weight is not None)
    return Effects(quantity, exponentiate, level, names, words.time)


def of_effects(fits: list[Fit], request: Request, words: Words, *, paged: bool) -> Iterator[tuple[str, Picture]]:
    """A forest plot, or a panel for each term: in several figures if they are to be `paged`."""
    from matplotlib.figure import Figure

    from .._display.figures import blank_figure
    from .._display.figures.coefficients import new_panels

    fit = fits[0]
    terms, are_ratios = list(range(1, len(fit.names))), not fit.problem.link.is_linear
    if terms and has_one_effect(fit):
        figure = blank_figure(1 + 0.28 * len(terms))
        draw_forest(fits, terms, request.level, are_ratios, words, figure.axes[0])
        yield "forest", Picture("The effect of each term, with the others fixed.", figure)
    elif terms:
        step = _MOST_PANELS if paged else len(terms)
        for some in (terms[start : start + step] for start in range(0, len(terms), step)):
            panels = new_panels(len(some), Figure, 2 if paged else 4)
            draw_coefficients(fits, some, request, are_ratios, terms_in_words(fit.names, words), words, panels)
            yield "coefficients", Picture("The effect of each term over time, with the others fixed.", panels[0].figure)


def of_arms(fits: list[Fit], arms: Standardized, request: Request, words: Words) -> Iterator[tuple[str, Picture]]:
    """The standardized curves and their contrasts."""
    from .._display.figures import AtRisk, blank_figure, design_of, plot_contrasts, plot_curves

    estimand, weights = fits[0].problem.specification.estimand, weighting(fits[0])
    (panel,) = request.panels or [Panel(estimand.name)]
    with recorded_warnings(quiet=True):  # the tables have warned
        by_arm, by_pair = arms.curves(request.level), arms.contrasts(request.scale, request.reference, request.level)
    exits = np.unique(np.concatenate([fit.problem.sample.time for fit in fits]))
    at_risk = AtRisk(exits, arms.at_risk(np.append(exits, np.inf)), fits[0].problem.sample.rounded)
    curves, contrasts = (blank_figure(min(9, 4 + 0.2 * len(arms.labels))) for _ in range(2))
    plot_curves(by_arm, at_risk, design_of(request, panel.curves, words, weights), curves.axes[0])
    yield "curves", Picture(f"{words.quantity(estimand)} ({weights}).", curves)
    plot_contrasts(by_pair, request.scale, design_of(request, panel.contrasts, words, weights), contrasts.axes[0])
    yield "contrasts", Picture(f"{words.quantity(estimand, request.scale)} ({weights}).", contrasts)

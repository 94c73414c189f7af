"""Numbers at risk, in a strip inside the axes, so that no layout can cut them off."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .style import CHARACTER_WIDTH, size_of, small_font

AtRisk = Callable[[np.ndarray], np.ndarray]  # from (G,) times to (G, J) counts

_ROUND_STEPS = [1, 2, 2.5, 5, 10]
_LINE_SPACING = 1.35


def add_numbers_at_risk(ax: Axes, at_risk: AtRisk, last_time: float, styles: list[dict[str, Any]]) -> float:
    """Make room under what is drawn, and return the strip's height as a fraction of the axes'."""
    width, height = size_of(ax)
    arms = range(len(styles))
    lines = len(arms) + 1.6  # with the heading and some padding
    font = min(small_font(), 0.45 * height / (lines * _LINE_SPACING))
    line = _LINE_SPACING * font / height
    _reserve_below(ax, lines * line, height)

    largest = at_risk(np.zeros(1)).max()
    column = (len(f"{largest:,}") + 1) * CHARACTER_WIDTH * font / width
    ticks = _round_values(0, last_time or 1, int(np.clip(0.6 / column, 1, min(8, width / 45))))
    margin = (last_time or 1) * min(0.25, 0.01 + 0.6 * column)
    ax.set_xticks(ticks)
    ax.set_xlim(-margin, (last_time or 1) + margin)

    text: dict[str, Any] = {"fontsize": font, "va": "center"}
    ax.text(0.01, (len(arms) + 0.8) * line, "Number at risk (unweighted)", transform=ax.transAxes, **text)
    for arm, style in enumerate(styles):
        y = (len(arms) - arm - 0.2) * line
        # The arm's line stands for its name, which might not fit in the margin.
        key = [-16 / width] if "marker" in style else [-26 / width, -4 / width]
        ax.plot(key, [y] * len(key), transform=ax.transAxes, clip_on=False, **style)
        for time, count in zip(ticks, at_risk(ticks)[:, arm]):
            place = ("data", "axes fraction")
            ax.annotate(f"{count:,}", (time, y), xycoords=place, annotation_clip=True, ha="center", **text)
    return lines * line


def _reserve_below(ax: Axes, strip: float, height: float) -> None:
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    ax.set_yticks(_round_values(low, high, int(np.clip(height * (1 - strip) / 25, 2, 7))))
    ax.set_ylim(low - (high - low) * strip / (1 - strip), high)
    ax.spines["left"].set_bounds(low, high)


def _round_values(low: float, high: float, most_steps: int) -> np.ndarray:
    values = np.asarray(MaxNLocator(most_steps, steps=_ROUND_STEPS).tick_values(low, high))
    values = np.array([float(f"{value:.12g}") for value in values])  # 0.3, as a follow-up time would be
    return values[(values >= low) & (values <= high)]

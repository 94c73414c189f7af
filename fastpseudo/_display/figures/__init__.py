"""The figures. Each draws on one Axes, and leaves matplotlib's settings alone."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        'Figures need matplotlib, which comes with fastpseudo\'s `plot` extra: run pip install ".[plot]" '
        "in a clone of fastpseudo, or pip install matplotlib."
    ) from error

from .at_risk import AtRisk
from .over_time import Design, design_of, plot_contrasts, plot_curves
from .style import AxisLabels, blank_figure, read_axis_labels, read_range
from .weights import plot_balance, plot_overlap

__all__ = [
    "AtRisk",
    "AxisLabels",
    "Design",
    "blank_figure",
    "design_of",
    "plot_balance",
    "plot_contrasts",
    "plot_curves",
    "plot_overlap",
    "read_axis_labels",
    "read_range",
]

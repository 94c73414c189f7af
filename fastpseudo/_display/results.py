"""Tables of results as columns of text, which the summary and the page both lay out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._pseudo.estimands import ESTIMANDS
from .labels import Words
from .tables import INTERCEPT
from .text import show_count, show_p, with_limits

Columns = dict[str, list[str]]


def interval(level: float) -> str:
    return f"({100 * level:g}% CI)"


def curve_columns(table: pd.DataFrame, words: Words, level: float) -> Columns:
    table = table.sort_values("time", kind="stable")
    return {
        "time": show_times(table),
        "arm": list(map(words.arm, table["arm"])),
        f"estimate {interval(level)}": _marked(table, _style(table)),
        "at risk": list(map(show_count, table["at_risk"])),
    }


def contrast_columns(table: pd.DataFrame, words: Words, level: float, scale: str) -> Columns:
    """Without a column of times for hazard ratios, which have none."""
    table = table.sort_values("time", kind="stable") if "time" in table else table
    return ({"time": show_times(table)} if "time" in table else {}) | {
        "contrast": list(map(words.pair, table["arm"], table["reference"])),
        f"{scale} {interval(level)}": _marked(table, _style(table) if scale == "difference" else ".3f"),
        "p": list(map(show_p, table["p_value"])),
    }


def coefficient_columns(
    table: pd.DataFrame, ratios: pd.DataFrame | None, names: Mapping[str, str], level: float
) -> Columns:
    """`ratios` has the same rows, exponentiated."""
    columns = {
        "term": [names[term] for term in table["term"]],
        "time": show_times(table),
        f"coefficient {interval(level)}": _marked(table, ".4g"),
    }
    if ratios is not None:
        columns[f"ratio {interval(level)}"] = np.where(table["term"] == INTERCEPT, "", _marked(ratios, ".4g")).tolist()
    return columns | {"p": list(map(show_p, table["p_value"]))}


def show_times(table: pd.DataFrame) -> list[str]:
    return ["all" if np.isnan(time) else f"{time:g}" for time in table["time"]]


def show_quantile(estimate: float, lower: float, upper: float) -> str:
    first, *limits = ("not reached" if np.isnan(time) else f"{time:.4g}" for time in (estimate, lower, upper))
    return first if np.isnan(estimate) else f"{first} ({' to '.join(limits)})"


def _style(table: pd.DataFrame) -> str:
    largest = table["time"].max() if ESTIMANDS[table["estimand"].iloc[0]].integrated else 1.0
    return f".{int(np.clip(3 - np.floor(np.log10(largest or 1.0)), 1, 9))}f"


def _marked(table: pd.DataFrame, style: str) -> list[str]:
    """A dagger marks the pointwise limits among simultaneous ones."""
    in_band = table["in_band"] if "in_band" in table else [True] * len(table)
    return [text if inside else f"{text} †" for text, inside in zip(with_limits(table, style), in_band)]

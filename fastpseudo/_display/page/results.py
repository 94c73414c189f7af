"""The page's tables of results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._pseudo.estimands import ESTIMANDS
from ..labels import Words
from ..request import Request
from ..results import Columns, contrast_columns, curve_columns, interval, show_quantile, show_times
from ..text import show_p, with_limits
from .blocks import Block, Table, table_of

_HOW_TO_READ = (
    "An E-value is the least risk ratio that an unmeasured confounder would need, with both the treatment and the "
    "outcome and beyond the measured covariates, to explain the observed ratio away. That of the limit is what it "
    "would need to bring the confidence interval to 1, and is 1 if the interval includes 1 already. The larger an "
    "E-value, the harder the result is to put down to confounding. It says nothing of any other bias."
)


def titles(words: Words) -> dict[str, str]:
    """Of the columns that name a table's rows."""
    name = words.vocabulary.names.get("time", "time")
    time = words.time if words.time != "Time" or name.lower() == "time" else f"Time ({name})"
    return {"term": "Term", "time": time, "arm": words.of_argument("treatment") or "Arm", "contrast": "Contrast"}


def with_time_axis(request: Request, words: Words) -> Request:
    """Unless it was given, a figure's time axis is labelled as the tables' column is."""
    return request if request.xlabel is not None else request._replace(xlabel=titles(words)["time"])


def curves_table(table: pd.DataFrame, request: Request, words: Words, weighting: str) -> Table:
    caption = f"{words.quantity(ESTIMANDS[table['estimand'].iloc[0]])} ({weighting})."
    note = "Numbers at risk are counts of patients."
    if ESTIMANDS[table["estimand"].iloc[0]].integrated:
        note = f"Each mean is restricted to the time in its row, and is in the unit of that time. {note}"
    return table_of(
        caption, curve_columns(request.rows(table), words, request.level), titles(words), note, request.band
    )


def contrasts_table(table: pd.DataFrame, scale: str, request: Request, words: Words, weighting: str) -> Table:
    caption = f"{words.quantity(ESTIMANDS[table['estimand'].iloc[0]], scale)} ({weighting})."
    columns = _paired(contrast_columns(request.rows(table), words, request.level, scale), table, words)
    return table_of(caption, columns, titles(words), band=request.band)


def ratios_table(caption: str, table: pd.DataFrame, level: float, words: Words, note: str) -> Table:
    return table_of(caption, _paired(contrast_columns(table, words, level, "ratio"), table, words), titles(words), note)


def _paired(columns: Columns, table: pd.DataFrame, words: Words) -> Columns:
    """A bare "1 vs 0" would say nothing once the table has left its page."""
    pairs = set(zip(table["arm"], table["reference"]))
    alone = {words.pair(*pair): words.pair_alone(*pair) for pair in pairs}
    return columns | {"contrast": [alone[text] for text in columns["contrast"]]}


def tests_table(table: pd.DataFrame, words: Words) -> Table:
    has_cause = "gray" in set(table["test"])
    curves = "cumulative incidence" if has_cause else "survival"
    hypotheses = {
        "log-rank": ("Log-rank", "Equal cause-specific hazards" if has_cause else "Equal hazards"),
        "rmst": ("Restricted mean", "Equal restricted mean survival time"),
        "rmtl": ("Restricted mean", "Equal restricted mean time lost"),
        "supremum": ("Supremum", f"Equal {curves}"),
        "gray": ("Gray's", f"Equal {curves}"),
    }
    spans = zip(table["start"], table["stop"])
    columns = {
        "test": [hypotheses[test][0] for test in table["test"]],
        "hypothesis": [hypotheses[test][1] for test in table["test"]],
        "time": ["n/a" if np.isnan(end) else f"{start:g} to " * (start < end) + f"{end:g}" for start, end in spans],
        "statistic": ["n/a" if np.isnan(value) else f"{value:.2f}" for value in table["statistic"]],
        "degrees of freedom": ["" if np.isnan(df) else f"{df:g}" for df in table["df"]],
        "p": list(map(show_p, table["p_value"])),
    }
    note = "The supremum test takes the largest standardized difference between two arms, over those times at which "
    note += "both have enough events and patients at risk."
    note += " A test with too few events is n/a." * bool(table["p_value"].isna().any())
    names = {"test": "Test", "hypothesis": "Hypothesis", "time": titles(words)["time"]}
    return table_of("Tests that the arms do not differ.", columns, names, note)


def quantiles_table(table: pd.DataFrame, level: float, words: Words, weighting: str) -> Table:
    columns = {
        "arm": list(map(words.arm, table["arm"])),
        "risk": [f"{100 * risk:g}%" for risk in table["probability"]],
        f"{words.time} {interval(level)}": list(map(show_quantile, table["estimate"], table["lower"], table["upper"])),
    }
    what = "Median" if (table["probability"] == 0.5).all() else "Quantiles of the"
    caption = f"{what} time to {words.cause or 'the event'} ({weighting})."
    return table_of(caption, columns, {"arm": titles(words)["arm"]}, "It is when the arm's curve reaches that risk.")


def e_value_blocks(
    table: pd.DataFrame, request: Request, words: Words, terms: Mapping[str, str] | None = None
) -> list[Block]:
    """Of pairs of arms or, with the names of `terms`, of a regression's coefficients."""
    table = request.rows(table).sort_values("time", kind="stable")
    columns = {"time": show_times(table)}
    if terms is None:
        columns["contrast"] = list(map(words.pair_alone, table["arm"], table["reference"]))
    else:
        columns["term"] = [terms[term] for term in table["term"]]
    columns[f"risk ratio {interval(request.level)}"] = with_limits(table, ".3f")
    for name, title in (("e_value", "E-value"), ("e_value_limit", "E-value of the nearer limit")):
        columns[title] = ["n/a" if np.isnan(value) else f"{value:.2f}" for value in table[name]]
    caption = f"Ratios of the risk of {words.cause or 'the event'} by each time, and their E-values."
    return [table_of(caption, columns, titles(words), "Limits are pointwise."), _HOW_TO_READ]

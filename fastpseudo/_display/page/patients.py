"""The page's tables of who was analysed: the flow of rows, missing values and follow-up."""

import numpy as np
import pandas as pd

from ..labels import Words
from ..text import show_count
from .blocks import Block, Heading, Row, Table

_STAGES = {
    "given": "Rows given",
    "dropped": "Dropped for missing values",
    "weightless": "Left out for a weight of 0",
    "trimmed": "Trimmed for an extreme propensity score",
    "analysed": "Patients analysed",
}
POOLED = "Each number is the mean over the imputed data sets."


def arm_heading(arm: object, words: Words) -> str:
    return "All patients" if not words.vocabulary.arms else "No arm" if arm is None else words.arm_alone(arm)


def flow_blocks(flow: pd.DataFrame, missing: pd.DataFrame, words: Words, is_pooled: bool) -> list[Block]:
    """Arms go across, with their total if there are several."""
    has_total = len(flow) > 1
    header = [*(Heading(arm_heading(arm, words)) for arm in flow["arm"]), *[Heading("Total")] * has_total]

    def across(counts: pd.Series) -> list[float]:
        return [*counts, *[counts.sum()] * has_total]

    stages = [name for name in _STAGES if flow[name].any() or name == "dropped"]
    rows = [
        Row([_STAGES[name], *map(show_count, across(flow[name]))], name not in ("given", "analysed")) for name in stages
    ]
    table = Table("From the rows given to the patients analysed.", [[Heading(""), *header]], rows, POOLED * is_pooled)
    imputed = " The fit cannot tell how many values were imputed, so report that too." * is_pooled
    if missing.empty:
        return [table, f"No variable in use lacked a value{' after imputation' * is_pooled}.{imputed}"]
    rows = [
        Row([words.column(name), *map(_with_percent, across(own["missing"]), across(flow["given"]))])
        for name, own in missing.groupby("variable", sort=False)
    ]
    note = f"No other variable in use lacked a value. {POOLED * is_pooled}{imputed}"
    return [table, Table("Missing values, n (% of the rows given).", [[Heading("Variable"), *header]], rows, note)]


def _with_percent(count: float, total: float) -> str:
    return f"{show_count(count)} ({100 * count / total:.1f}%)"


def follow_up_table(table: pd.DataFrame, words: Words, is_sampled: bool, is_pooled: bool) -> Table:
    titles = {"patients": "Patients", "events": "Events", "competing": "Competing events", "censored": "Censored"}
    if words.cause is None:
        del titles["competing"]
    else:
        titles["events"] = f"Events: {words.cause}"
    rows = [Row([title, *map(show_count, table[name])]) for name, title in titles.items()]
    medians = [
        "not reached" if np.isnan(time) else f"{time:{'.4g' if time < 1000 else '.0f'}}"
        for time in table["median_follow_up"]
    ]
    note = "The median is that of the reverse Kaplan-Meier curve, in which censoring is the event. "
    note += "It uses the sampling weights, and the counts do not." if is_sampled else "Nothing here is weighted."
    header = [Heading(""), *(Heading(arm_heading(arm, words)) for arm in table["arm"])]
    unit = f" ({name})" if (name := words.of_argument("time") or "time").lower() != "time" else ""
    rows.append(Row([f"Median follow-up{unit}", *medians]))
    return Table("Follow-up.", [header], rows, f"{note} {POOLED * is_pooled}")

"""A journal's Table 1, from the table of characteristics: arms across, and a row for each covariate or level."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..labels import Words
from ..text import show_count
from .blocks import Heading, Row, Table
from .patients import arm_heading

_MOST_ARMS_TWICE = 3  # with more, the stages do not fit side by side


class Stage(NamedTuple):
    """The patients before or after weighting."""

    title: str
    suffix: str  # of its columns in the table of characteristics
    effective_size: Sequence[float] | None = None  # if given, the stage is weighted and has no counts
    gaps: pd.Series | None = None  # each covariate's standardized difference


def baseline_tables(table: pd.DataFrame, stages: list[Stage], words: Words, note: str) -> list[Table]:
    if table.empty:
        return []
    if table["count"][table["level"].isna()].notna().any():
        note = f"For a variable of 0 and 1, or of false and true, the count is of 1 or true. {note}"
    if table["missing"].any():
        note = f"Each variable is described on its known values. {note}"
    if len(stages) > 1 and table["arm"].nunique() > _MOST_ARMS_TWICE:
        return [_table(table, [stage], words, f" {stage.title.lower()}", note) for stage in stages]
    return [_table(table, stages, words, f", before and {stages[-1].title.lower()}" * (len(stages) > 1), note)]


def _table(table: pd.DataFrame, stages: list[Stage], words: Words, when: str, note: str) -> Table:
    first = table[table["covariate"] == table["covariate"].iloc[0]]
    headings = [list(_headings(first, stage, words)) for stage in stages]
    header = [[Heading("Characteristic"), *(heading for own in headings for heading in own)]]
    if len(stages) > 1:
        header.insert(0, [Heading(""), *(Heading(stage.title, len(own)) for stage, own in zip(stages, headings))])
    rows = [row for _, own in table.groupby("variable", sort=False) for row in _rows(own, stages, words)]
    padded = [row._replace(cells=[*row.cells, *[""] * (len(header[-1]) - len(row.cells))]) for row in rows]
    return Table(f"Baseline characteristics{when}.", header, padded, note)


def _headings(arms: pd.DataFrame, stage: Stage, words: Words) -> Iterator[Heading]:
    sizes = [f"n = {show_count(size)}" for size in arms["known"] + arms["missing"]]
    if stage.effective_size is not None:
        sizes = [f"ESS = {size:.1f}" for size in stage.effective_size]
    yield from (Heading(arm_heading(arm, words), detail=size) for arm, size in zip(arms["arm"], sizes))
    if stage.gaps is not None:
        yield Heading("SMD")


def _rows(own: pd.DataFrame, stages: list[Stage], words: Words) -> Iterator[Row]:
    """Those of one variable."""
    variable = own["variable"].iloc[0]
    blocks = [block for _, block in own.groupby("covariate", sort=False)]

    def cells(block: pd.DataFrame, describe: Callable[[pd.DataFrame, Stage], list[str]], gap: bool = True) -> list[str]:
        texts = []
        for stage in stages:
            texts += describe(block, stage)
            if stage.gaps is not None:
                texts.append(_number(stage.gaps[block["covariate"].iloc[0]], 3) * gap)
        return texts

    if own["level"].notna().all():
        yield Row([f"{words.column(variable)}, n (%)"])
        for block in blocks:
            yield Row([words.value(variable, block["level"].iloc[0]), *cells(block, _percentages)], True)
    elif own["count"].notna().all():
        yield Row([f"{words.covariate(variable)}, n (%)", *cells(own, _percentages)])
    else:
        yield Row([f"{words.column(variable)}, mean (SD)", *cells(own, _means)])
        yield Row(["Median (quartiles)", *cells(own, _medians, gap=False)], True)
    if own["missing"].any():
        yield Row(["Missing, n", *cells(blocks[0], _missing, gap=False)], True)


def _percentages(block: pd.DataFrame, stage: Stage) -> list[str]:
    parts = ["n/a" if np.isnan(part) else f"{100 * part:.1f}%" for part in block[f"mean{stage.suffix}"]]
    if stage.effective_size is not None:
        return parts
    return [f"{show_count(count)} ({part})" for count, part in zip(block["count"], parts)]


def _means(block: pd.DataFrame, stage: Stage) -> list[str]:
    digits = _digits(block)
    pairs = block[[f"mean{stage.suffix}", f"sd{stage.suffix}"]].to_numpy()
    return [f"{_number(mean, digits)} ({_number(sd, digits)})" for mean, sd in pairs]


def _medians(block: pd.DataFrame, stage: Stage) -> list[str]:
    values = block[[f"{name}{stage.suffix}" for name in ("median", "q1", "q3")]].to_numpy()
    at_any_stage = block.filter(regex="^(median|q1|q3)").fillna(0)
    digits = _digits(block) if (at_any_stage % 1).any(axis=None) else 0
    return ["{} ({} to {})".format(*(_number(value, digits) for value in own)) for own in values]


def _missing(block: pd.DataFrame, stage: Stage) -> list[str]:
    return [show_count(count) * (stage.effective_size is None) for count in block["missing"]]


def _digits(block: pd.DataFrame) -> int:
    """Enough for two figures of the standard deviation, and of a skewed variable's quartiles."""
    spreads = [block["sd"].max(), (block["q3"] - block["q1"]).max()]
    spread = min((one for one in spreads if one > 0), default=abs(block["mean"]).max())
    return int(np.clip(1 - np.floor(np.log10(spread)), 1, 12)) if spread > 0 else 1


def _number(value: float, digits: int) -> str:
    return "n/a" if np.isnan(value) else f"{value:z.{digits}f}"

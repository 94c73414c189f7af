"""Laying out a summary: paragraphs, small tables and numbers."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._messages import Argument, Message, spelled
from .._thresholds import NOTABLE_SHIFT


class Summary(Message):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class Finding(NamedTuple):
    """What a check found."""

    text: str
    is_caution: bool = False


def sections(*texts: str) -> Summary:
    return Summary(*_separated(texts, "\n\n"))


def paragraphs(*texts: str) -> Message:
    return Message(*_separated(tuple(map(_filled, texts)), "\n"))


def left_out(rows: Mapping[str, Array]) -> list[str]:
    """A summary's lines on the rows that no model saw, from their counts by arm."""
    given, dropped, weightless = (show_count(rows[name].sum(), ",") for name in ("given", "dropped", "weightless"))
    lines = [f"Dropped for missing values: {dropped} of {given} rows."] * (dropped != "0")
    return lines + [f"Left out for having a weight of 0: {weightless} rows."] * (weightless != "0")


def layout(table: dict[str, Any]) -> str:
    columns = [[title, *map(str, values)] for title, values in table.items()]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in zip(*columns))


def with_limits(table: pd.DataFrame, style: str) -> list[str]:
    rows = table[["estimate", "lower", "upper"]].to_numpy()
    return [
        "n/a" if np.isnan(value) else f"{value:{style}} ({lower:{style}} to {upper:{style}})"
        for value, lower, upper in rows
    ]


def capitalized(text: str) -> str:
    """Unlike `str.capitalize`, it leaves RMST as it is."""
    return text[:1].upper() + text[1:]


def show_count(count: float, separator: str = "") -> str:
    """A mean over imputations need not be whole."""
    return f"{count:{separator}.{0 if abs(count - round(count)) < 1e-9 else 1}f}"


def show_p(p: float) -> str:
    return "n/a" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _separated(texts: tuple[str, ...], separator: str) -> list[str]:
    return [part for text in texts for part in (separator, text)][1:]


def _filled(text: str) -> Message:
    """Wrapped, and still carrying its arguments. They have no spaces, so no line breaks inside one."""
    arguments: list[Argument] = []

    def collect(argument: Argument) -> str:
        arguments.append(argument)
        return str(argument)

    rest = textwrap.fill(spelled(text, collect), 100, subsequent_indent="  ", break_on_hyphens=False)
    parts: list[str | Argument] = []
    for argument in arguments:
        head, _, rest = rest.partition(str(argument))
        parts += [head, argument]
    return Message(*parts, rest)


def worst_shifts(by_fit: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Of the imputations' checks of censoring, that with the largest shift: among the cautions, if there are any."""

    def largest(table: pd.DataFrame) -> tuple[float, float]:
        sizes = np.nan_to_num(abs(table["shift"].to_numpy()))
        return (sizes * table["caution"].to_numpy()).max(), sizes.max()

    return max(by_fit, key=largest)


def censoring_verdict(
    table: pd.DataFrame, causes: str, things: str, worst: Callable[[Any], str], remedy: str
) -> Finding:
    """What a check of censoring found, from its columns `shift` and `caution`. `worst` describes one of its rows."""
    sizes = table["shift"].abs().fillna(0)
    if not table["caution"].any():
        chance = ", which chance can explain" * bool(sizes.max() > NOTABLE_SHIFT)
        return Finding(
            f"Censoring: letting it depend on {causes} moves the {things} below by at most {sizes.max():.1f} standard "
            f"errors{chance}."
        )
    row = table.loc[sizes[table["caution"]].idxmax()]
    text = Message(
        f"Caution: letting censoring depend on {causes} moves {table['caution'].sum()} of the {len(table)} {things} "
        f"below. The most is {abs(row['shift']):.1f} standard errors: {worst(row)}. ",
        remedy,
    )
    return Finding(text, is_caution=True)

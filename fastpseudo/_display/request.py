"""What a report, or the command's folder, is asked to show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd


class Axis(NamedTuple):
    """A vertical axis. None stands for the figure's own choice."""

    label: str | None = None
    range: tuple[float, float] | None = None


class Panel(NamedTuple):
    """The figures of one estimand."""

    estimand: str
    curves: Axis = Axis()
    contrasts: Axis = Axis()


class Request(NamedTuple):
    times: Any  # of the tables. None stands for the fit's own choice
    reference: Any
    scale: str
    level: float
    band: str
    shown: Any = None  # the few of those times that fit on a page, or None for all
    panels: Sequence[Panel] = ()  # by default, one for the fit's own estimand
    probabilities: Any = None  # of the quantiles, if more than the median is wanted
    xlabel: str | None = None
    show_limits: bool = True

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Those for the page. A constant effect has no time, and is always among them."""
        if self.shown is not None:
            table = table[table["time"].isna() | table["time"].isin(self.shown)]
        return table.drop_duplicates([key for key in ("term", "arm", "reference", "time") if key in table])

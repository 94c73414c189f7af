"""Whether a table stacks imputed data sets, which are about to be analysed as one."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import pandas as pd

from .._messages import Argument, Message
from .checks import warn

_NUMBERING = {".imp", "_imputation_", "imputation_", "_mi_m"}  # of R's mice, SAS, SPSS and Stata
_NUMBERING |= {"x_imputation_", "x_mi_m"}  # after R's read.csv

Purpose = Literal["compare", "regress", "pseudo"]


def numbers_imputations(name: object) -> bool:
    return isinstance(name, str) and name.strip().casefold() in _NUMBERING


def warn_of_stacking(tables: Iterable[pd.DataFrame], purpose: Purpose) -> None:
    for name, values in _numberings(tables):
        if (count := values.nunique()) > 1:
            warn(
                Message(
                    f"The column {name!r} numbers {count:,} imputed data sets, but they are analysed as one, so each "
                    "patient counts several times, limits are too narrow and p-values too small. ",
                    *_remedy(name, purpose),
                )
            )
            return


def _numberings(tables: Iterable[pd.DataFrame]) -> Iterator[tuple[str, Any]]:
    for table in tables:
        for place, name in enumerate(table.columns.tolist()):
            if numbers_imputations(name):
                yield name, table.iloc[:, place]
        for place, name in enumerate(table.index.names):
            if numbers_imputations(name):
                yield str(name), table.index.get_level_values(place)


def _remedy(name: str, purpose: Purpose) -> list[str | Argument]:
    if purpose == "pseudo":
        return ["Give ", Argument("strata", name), ", and then analyse one data set at a time."]
    return ["Fit each data set and pool the fits, with ", Argument("imputation", name, instead="fp.pool"), "."]

"""A record of the rows that lacked a value, for the tables that count them. No estimate depends on it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .covariates import Covariates


class Incomplete(NamedTuple):
    """The input rows that lack any value, whether or not they were dropped for it."""

    gaps: dict[str, Array]  # a mask for each column that has any
    is_dropped: Array
    arm: Array  # -1 where it is missing
    covariates: pd.DataFrame


def incomplete_rows(
    gaps: Mapping[str, Array], gappy: Iterable[Covariates], complete: Array, arm: Array, covariates: Covariates
) -> Incomplete | None:
    """`gaps` has a mask under the name of each other column, and `gappy` are the models' covariates that have any."""
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    gaps |= {
        str(name): column.isna().to_numpy() for model in gappy for name, column in model.table.items() if column.hasnans
    }
    if not gaps:
        return None
    rows = np.flatnonzero(np.logical_or.reduce(list(gaps.values())))
    return Incomplete(
        {name: gap[rows] for name, gap in gaps.items()}, ~complete[rows], arm[rows], covariates.table.iloc[rows]
    )

"""Whether the regressions of several imputed data sets have coefficients that mean the same."""

from typing import Any

import numpy as np

from .._display.tables import INTERCEPT
from .._input.checks import warn
from .._messages import listed
from .fit import Fit

_ROWS_TO_COMPARE = 1000


def check_terms(fits: list[Fit]) -> None:
    first = _terms(fits[0])
    for place, fit in enumerate(fits[1:], 1):
        for name, value in _terms(fit).items():
            if value != first.get(name):
                raise ValueError(
                    f"The imputed data sets differ in {name}: the first has {listed(first.get(name, ()), 20)}, and "
                    f"number {place + 1} in order has {listed(value, 20)}. Merge a level that some of them lack with "
                    "another, and give each factor one order of levels."
                )
    if moved := _terms_that_move(fits):
        warn(
            f"The meaning of {listed(moved)} differs between the imputed data sets, since each has its own knots, "
            "centre or scale. So do not interpret those pooled coefficients. The others hold, and so do predictions "
            "and standardized curves."
        )


def _terms(fit: Fit) -> dict[str, Any]:
    levels = {f"the levels of {name!r}": own for name, own in fit.coding.covariates.levels().items()}
    return levels | {"their terms": fit.names}


def _terms_that_move(fits: list[Fit]) -> list[str]:
    """Those whose values, for the same rows, depend on which fit codes them."""
    first = fits[0].coding
    if "(" not in (first.covariates.formula or ""):
        return []
    table = first.covariates.table
    rows = table.iloc[:: -(-len(table) // _ROWS_TO_COMPARE)]
    try:
        coded = np.array([fit.coding.matrix_of(rows) for fit in fits])
    except ValueError:  # a term depends on all the rows at once, and cannot code others
        is_same = all(fit.coding.covariates.table.equals(table) for fit in fits)
        return [] if is_same else [INTERCEPT, *(name for name in first.names if "(" in name)]
    gaps, tolerance = coded - coded[0], 1e-9 * abs(coded[0]).max(axis=0)
    moved = np.ptp(gaps, axis=1).max(axis=0) > tolerance
    shifted = (abs(gaps).max(axis=(0, 1)) > tolerance) | moved
    # A term that moves in an interaction takes the main effects with it, as a shifted one takes the intercept.
    partners = {part for name, one in zip(first.names[1:], shifted) if one and ":" in name for part in name.split(":")}
    return [name for name, one in zip(first.names, [shifted.any(), *moved]) if one or name in partners]

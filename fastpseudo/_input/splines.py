"""The natural cubic spline that formulas call as ``ns``."""

import numpy as np
from formulaic.utils.stateful_transforms import stateful_transform
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline
from scipy.linalg import null_space


@stateful_transform
def ns(x: ArrayLike, df: int, *, _state: dict) -> dict[int, np.ndarray]:
    """Columns that, with an intercept, span the same space as R's ``splines::ns(x, df)``.

    The df - 1 inner knots are quantiles of x. Under heavy ties a knot can fall on the smallest or
    largest value, where it adds nothing (as in R 4.2), so that there are fewer than df columns.
    `_state` keeps the knots for new values, and the spline is linear beyond the outer ones.
    """
    if not isinstance(df, int) or df < 1:
        raise ValueError(f"df must be a whole number of at least 1, as in ns(age, 4), not {df!r}.")
    if getattr(x, "dtype", None) == "category":
        raise ValueError("A spline needs numbers, but this column holds text or categories.")
    x = np.asarray(x, dtype=np.float64)
    if bad := np.count_nonzero(~np.isfinite(x)):
        raise ValueError(f"Its argument is not finite in {bad:,} of {len(x):,} rows.")
    if "knots" not in _state:
        _state["knots"] = np.quantile(x, np.linspace(0, 1, df + 1))
    lowest, *inner, highest = _state["knots"]
    if lowest == highest:
        return {1: x - lowest}

    # On [0, 1], the second derivatives do not depend on the units of x.
    width = highest - lowest
    knots = [0.0] * 4 + [(knot - lowest) / width for knot in inner if lowest < knot < highest] + [1.0] * 4
    all_but_first = np.eye(len(knots) - 4)[:, 1:]  # the intercept stands in for the first B-spline
    curvature_at_ends = BSpline(knots, all_but_first, 3)([0.0, 1.0], nu=2)
    curvature_at_ends /= np.abs(curvature_at_ends).max(axis=1, keepdims=True)
    spline = BSpline(knots, all_but_first @ null_space(curvature_at_ends), 3)
    place = (x - lowest) / width
    inside = np.clip(place, 0.0, 1.0)
    basis = spline(inside)
    beyond = np.flatnonzero(place != inside)
    basis[beyond] += (place - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return dict(enumerate(basis.T, start=1))

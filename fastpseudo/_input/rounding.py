"""Follow-up in single precision, as Stata saves it: its 0.1 is 0.100000001..., which would fall after a time of 0.1."""

from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array

from .checks import is_single_precision


def rounded_follow_up(given: Any, time: Array) -> Array | None:
    """The distinct follow-up times in order, if they were `given` as float32. `time` is the same as float64."""
    return np.unique(time.astype(np.float32)) if is_single_precision(given) else None


def match_rounded(times: Array, rounded: Array | None) -> Array:
    """The times, with each that rounds to one of the `rounded` follow-up times set equal to it."""
    if rounded is None:
        return times
    with np.errstate(over="ignore"):
        single = times.astype(np.float32)
    nearest = rounded[np.minimum(np.searchsorted(rounded, single), len(rounded) - 1)]
    return np.where(nearest == single, single, times)

"""Where a step function reaches a probability."""

import numpy as np

from fastpseudo_kernels._jit import Array

EQUAL = 1.5e-8  # as in R


def first_reached(places: Array, heights: Array, probability: float, end: float) -> float:
    """Where the height equals the probability over a stretch, its midpoint. The last step lasts until `end`."""
    reached = np.flatnonzero(heights >= probability - EQUAL)
    if len(reached) == 0:
        return np.nan
    moved_on = np.flatnonzero(abs(heights[reached[0] :] - probability) > EQUAL)
    return (places[reached[0]] + (places[reached[0] + moved_on[0]] if len(moved_on) else end)) / 2

"""What the two simulators share."""

import operator

import numpy as np

Seed = int | np.random.SeedSequence | np.random.Generator | None


def check_size(n: int) -> int:
    try:
        size = operator.index(n)
    except TypeError:
        raise TypeError(f"n must be a whole number of rows, such as 1000, not {n!r}") from None
    if size < 1:
        raise ValueError(f"n must be at least 1, not {size}")
    return size


def draw_codes(probabilities: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw n category codes from one vector of probabilities, or from one row of them for each draw."""
    uniform = rng.random(n)
    codes = np.zeros(n, np.int8)
    for threshold in np.cumsum(probabilities, axis=-1).T[:-1]:
        codes += uniform >= threshold
    return codes

"""Newton's method, for the propensity, censoring and outcome models."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

_TOLERANCE = 1e-19  # the squared step, in standard errors
_FLAT = 1e-11  # information for each row, on a standardized design


class Point(NamedTuple):
    value: float
    gradient: Array
    information: Callable[[], Array]
    fitted: Any


class Optimum(NamedTuple):
    coefficients: Array
    value: float
    fitted: Any
    information: Array
    inverse: Array
    converged: bool
    bounded: bool  # False if some direction went flat, as when coefficients run off to infinity


def _invert(information: Array, flat: float) -> tuple[Array, bool]:
    """Invert in the directions that are not flat. Negative curvature is turned, so steps go uphill."""
    values, vectors = np.linalg.eigh(information)
    curved = abs(values) > flat
    return vectors[:, curved] / abs(values[curved]) @ vectors[:, curved].T, bool((values > flat).all())


def maximize(
    evaluate: Callable[[Array], Point], start: Array, rows: float, tolerance: float = _TOLERANCE
) -> Optimum:
    """The information costs far more than the gradient, so it is kept for as long as it works well."""
    coefficients, point = start, evaluate(start)
    previous, fresh, inverse = np.inf, False, None
    for _ in range(200):
        decrement = np.inf if inverse is None else point.gradient @ inverse @ point.gradient
        if not fresh and not tolerance < decrement < 0.02 * previous:
            information, fresh = point.information(), True
            if not np.isfinite(information).all():
                break
            inverse, bounded = _invert(information, _FLAT * rows)
            decrement = point.gradient @ inverse @ point.gradient
        assert inverse is not None
        # The second condition is rounding's floor, which rises with the number of rows.
        if fresh and (decrement <= tolerance or previous <= decrement < 1e-14):
            return Optimum(coefficients, point.value, point.fitted, information, inverse, True, bounded)
        step, previous = inverse @ point.gradient, decrement
        for _ in range(50):
            trial = evaluate(coefficients + step)
            if trial.value >= point.value - 1e-11 * (1 + abs(point.value)):
                break
            step = step / 2
        else:
            break
        coefficients, point, fresh = coefficients + step, trial, False
    unknown = np.full((len(start), len(start)), np.nan)
    return Optimum(coefficients, point.value, point.fitted, unknown, unknown, False, False)

"""Sampling weights: how many of the population each row stands for. Nothing here imports pandas."""

from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array

from .._messages import Argument, Message
from .._thresholds import FEWEST_EFFECTIVE_SAMPLED
from . import checks
from .choices import MethodName

SAMPLE_WEIGHT = Argument("sample_weight")
_LARGEST_TOTAL = 2.0**53  # beyond it, taking one subject from a total changes nothing


def read_sample_weight(values: Any, rows: int, *, allow_missing: bool = False) -> Array | None:
    if values is None:
        return None
    weights = checks.as_column("sample_weight", values).copy()
    checks.check_length("sample_weight", len(weights), rows)
    bad = (weights < 0) | np.isinf(weights) | (np.isnan(weights) & (not allow_missing))
    checks.refuse_rows("sample_weight", weights, bad, "Sampling weights must be finite and not negative.")
    if not weights.any():
        raise ValueError(Message(SAMPLE_WEIGHT, " is zero in every row, so there is nobody to analyse."))
    return weights


def _why_not_counts(weights: Array) -> str | None:
    """What keeps the weights from being read as repeated rows, if anything does."""
    if (fractional := weights > np.floor(weights)).any():
        return f"holds {weights[fractional.argmax()]:.12g}"
    is_large = weights.max() > _LARGEST_TOTAL or weights.sum() > _LARGEST_TOTAL
    return f"adds up to more than {_LARGEST_TOTAL:.0e}" if is_large else None


def is_infinitesimal(method: Any, weights: Array | None) -> bool:
    if method is None:
        return weights is not None
    checks.check_choice("method", method, MethodName)
    if method == "jackknife" and weights is not None and (not_counts := _why_not_counts(weights)):
        fault = Message("Leaving one subject out needs whole numbers, but ", SAMPLE_WEIGHT, f" {not_counts}. ")
        raise ValueError(Message(fault, "Use pseudo-values with ", Argument("method", "infinitesimal"), "."))
    return method == "infinitesimal"


def check_method_applies(method: Any, has_pseudo_values: bool) -> None:
    if method is not None and not has_pseudo_values:
        raise ValueError(
            Message(Argument("method"), " is that of pseudo-values, and this analysis uses none. Leave it out.")
        )


def describe_sampling(weights: Array) -> str:
    low, high, total = (
        f"{one:,.0f}" if 1e3 <= one < 1e12 else f"{one:.4g}" for one in (weights.min(), weights.max(), weights.sum())
    )
    return (
        f"Sampling weights: from {low} to {high}, adding up to {total}, with an effective sample size of "
        f"{_effective_size(weights):,.1f}. Every curve, model and mean uses them. Each row is one sampled patient, and "
        "counts of patients are not weighted."
    )


def warn_of_lopsided_sampling(weights: Array) -> None:
    """A heavy row pulls every fit to itself, and so leaves no residual to show its noise."""
    if (size := _effective_size(weights)) < min(FEWEST_EFFECTIVE_SAMPLED, len(weights) / 4):
        checks.warn(
            f"The sampling weights leave an effective sample size of {size:.1f} from {len(weights):,} rows, and one "
            f"row has {weights.max() / weights.sum():.0%} of them. The results rest on a few rows, and their standard "
            "errors are too small. Check the largest weights and, if they are right, cap them."
        )


def _effective_size(weights: Array) -> float:
    relative = weights / weights.max()
    return relative.sum() ** 2 / np.square(relative).sum()


def in_safe_scale(weights: Array | None) -> Array | None:
    """Counts as they are, and other weights with a mean of 1, so that no square overflows."""
    return with_mean_one(weights) if weights is not None and _why_not_counts(weights) else weights


def with_mean_one(weights: Array | None) -> Array | None:
    if weights is None:
        return None
    relative = weights / weights.max()
    return relative / relative.mean()


def weighted(values: Array, weights: Array | None) -> Array:
    """Each row of `values` times its weight. Without weights it is `values` itself, and no copy."""
    return values if weights is None else values * weights.reshape(-1, *[1] * (values.ndim - 1))


def among(weights: Array | None, rows: Array | slice) -> Array | None:
    return None if weights is None else weights[rows]


def or_empty(weights: Array | None) -> Array:
    """A kernel reads an empty array as equal weights, so that one compiled version serves."""
    return np.empty(0) if weights is None else weights

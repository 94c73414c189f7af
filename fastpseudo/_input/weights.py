"""Balancing weights that were made elsewhere, and whether they look like something else."""

from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array

from .._messages import Argument, Message
from . import checks
from .sampling import SAMPLE_WEIGHT

_LARGEST_COUNT = 1e12  # any float that is large enough is whole
_MEAN_OF_COUNTS = 3
_FEWEST_FOR_A_PATTERN = 10


def read_weights(values: Any) -> Array | None:
    if values is None:
        return None
    weights = checks.as_column("weights", values).copy()
    checks.refuse_rows(
        "weights", weights, (weights < 0) | np.isinf(weights), "Weights must be finite and not negative."
    )
    return weights


def warn_of_sampling(weights: Array, event: Array, cause: int | None) -> bool:
    """Whether it warned. No weight that is made from baseline covariates can tell who will have the event."""
    for counted in (event > 0, event == cause):
        of_events, of_others = weights[counted & (weights > 0)], weights[(event == 0) & (weights > 0)]
        if min(len(of_events), len(of_others)) < _FEWEST_FOR_A_PATTERN or of_events.min() < of_events.max():
            continue
        if np.mean(of_others > of_events[0]) > 0.9:
            fault = (
                f"Every event has the weight {of_events[0]:g}, and the censored weigh more, as in a case-cohort study. "
                "These only balance the arms, so as sampling weights they give wrong results. Give them as "
            )
            checks.warn(Message(fault, SAMPLE_WEIGHT, " in place of ", Argument("weights"), "."))
            return True
    return False


def warn_of_counts(weights: Array, arm: Array, column: str | None) -> None:
    """`column` is the weights' name in the data, if they have one."""
    if not _look_like_counts(weights, arm):
        return
    checks.warn(
        Message(
            f"The weights are whole numbers that add up to {weights.sum():,.0f} in {len(weights):,} rows, but a row "
            "is taken as one patient. If they are counts, the limits are too wide: repeat each row that many times "
            f"(in pandas, data.loc[data.index.repeat(data[{column or 'n'!r}])]) and leave out ",
            Argument("weights"),
            ". If they are sampling weights, give them as ",
            SAMPLE_WEIGHT,
            " instead.",
        )
    )


def _look_like_counts(weights: Array, arm: Array) -> bool:
    if not 1 < weights.max() < _LARGEST_COUNT or (weights != np.floor(weights)).any():
        return False
    is_large = np.mean(weights > 1) > 0.5 or weights.sum() >= _MEAN_OF_COUNTS * np.count_nonzero(weights)
    return bool(is_large) and not _are_matches(weights, arm)


def _are_matches(weights: Array, arm: Array) -> bool:
    """Whether the arms' totals are those of matching with replacement, to one arm's rows or to everyone."""
    totals, rows = np.bincount(arm, weights), np.bincount(arm, weights > 0)
    to_one_arm = any((totals % size == 0).all() for size in rows[totals == rows])
    return to_one_arm or bool((totals == rows.sum()).all() and (weights == 1).any())

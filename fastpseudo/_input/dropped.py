"""Whether the rows dropped for missing values differ from the rest in their outcome."""

from collections.abc import Iterator

import numpy as np

from fastpseudo_kernels._jit import Array

from .checks import warn

_FEWEST_FOR_A_PATTERN = 3
_STANDARD_ERRORS_BEYOND_CHANCE = 3


def warn_of_selective_dropping(
    complete: Array, event: Array, cause: int | None, arm: Array | None = None, labels: list | tuple = ()
) -> None:
    """Warn, with both shares, where dropping takes every event, or far more of one outcome than of the rows."""
    known = ~np.isnan(event)
    groups = {f"arm {label!r}": known & (arm == code) for code, label in enumerate(labels)} | {"the data": known}
    for group, inside in groups.items():
        for finding in _findings(~complete[inside], event[inside], cause):
            warn(
                f"In {group}, dropping rows with missing values removes {finding}. Values that are missing "
                "because of the outcome bias the estimates. Fill them in, or leave out the columns that lack them."
            )
            break


def _findings(dropped: Array, event: Array, cause: int | None) -> Iterator[str]:
    outcomes = {"events": event > 0, "censored rows": event == 0}
    if cause is not None:
        outcomes["events of the cause"] = event == cause
    for outcome, has_it in outcomes.items():
        total, lost = np.count_nonzero(has_it), np.count_nonzero(has_it & dropped)
        if not lost:
            continue
        of_outcome = lost / total
        of_rows = dropped.mean()
        chance = np.sqrt(of_rows * (1 - of_rows) * (1 - has_it.mean()) / total)  # if rows were dropped at random
        is_far = of_outcome > min(1.5 * of_rows + 0.02, of_rows + 0.1)
        is_pattern = lost >= _FEWEST_FOR_A_PATTERN and of_outcome - of_rows > _STANDARD_ERRORS_BEYOND_CHANCE * chance
        if (is_far and is_pattern) or (lost == total and outcome != "censored rows"):
            yield f"{of_outcome:.0%} of the {outcome} ({lost:,} of {total:,}) and {of_rows:.0%} of the rows"

"""Interleaved rounds, and how their medians and ranges are shown."""

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

ROUNDS = 5
Seconds = dict[str, np.ndarray]  # for each piece of work, one time for each round


def timed(work: Callable[[], Any], calls: int = 1) -> tuple[Any, float]:
    """The result, and the median time."""
    seconds = []
    for _ in range(calls):
        result, start = None, perf_counter()
        result = work()
        seconds.append(perf_counter() - start)
    return result, float(np.median(seconds))


def interleaved(works: Mapping[str, Callable[[], Any]], calls: Mapping[str, int] | None = None) -> Seconds:
    """Each round times every piece in turn, so that a slow spell of the machine falls on both sides of a ratio."""
    rounds = [
        [timed(work, (calls or {}).get(name, 1))[1] for name, work in works.items()]
        for _ in tqdm(range(ROUNDS), next(iter(works)), unit="round")
    ]
    return dict(zip(works, np.transpose(rounds)))


def duration(seconds: float | np.ndarray) -> str:
    median = np.median(seconds)
    return f"{median * 1000:.3g} ms" if median < 0.9995 else f"{median:.3g} s"


def with_range(ratios: np.ndarray) -> str:
    digits = 2 if np.median(ratios) < 10 else 1 if np.median(ratios) < 100 else 0
    median, low, high = (f"{one:,.{digits}f}" for one in np.quantile(ratios, [0.5, 0, 1]))
    return f"{median}× ({low} to {high})"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"

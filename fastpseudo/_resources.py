"""Threads and memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar

from ._input.checks import check_count

Result = TypeVar("Result")

CHUNK_ELEMENTS = 1 << 19  # how much of an N x G matrix a thread handles at once


class TooLargeError(MemoryError, ValueError):
    """The result asked for cannot fit in this machine's memory."""


def read_workers(workers: Any) -> int:
    """The number of threads: by default, or for -1, the processors that this process may use."""
    if workers is None or workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return check_count("workers", workers)


def blocks(length: int, least: int) -> list[slice]:
    """Equal blocks of at least `least`. They depend on the data alone, so sums over them do too."""
    count = 1
    while count < 64 and length >= 2 * count * least:
        count *= 2
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


def in_threads(work: Callable[[Any], Result], items: Iterable[Any], workers: int) -> list[Result]:
    """Map in order. The threads last for one call, so there is no shared state and a fork is safe.

    The caller works too: for tasks of a millisecond, a pool's hand-offs would cost what its threads save.
    """
    tasks = deque(enumerate(items))
    results: list[Any] = [None] * len(tasks)
    failures: list[BaseException] = []

    def drain() -> None:
        while not failures:
            try:
                place, item = tasks.popleft()
            except IndexError:
                return
            try:
                results[place] = work(item)
            except BaseException as error:  # an interrupt too must stop the other threads
                failures.append(error)

    threads = [Thread(target=drain) for _ in range(min(workers, len(tasks)) - 1)]
    for thread in threads:
        thread.start()
    drain()
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]
    return results


@cache
def _memory_limit() -> float:
    limit = float("inf")
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limit = min(limit, int(Path(container_limit).read_text()))
    return limit


def check_memory(what: str, size: float, remedy: str) -> None:
    """Refuse at once: the system may grant such an allocation, then kill the process while it is filled."""
    if size > _memory_limit():
        raise TooLargeError(
            f"{what} needs {size / 1e9:,.1f} GB, and this machine has {_memory_limit() / 1e9:,.1f} GB "
            f"of memory. {remedy}"
        )

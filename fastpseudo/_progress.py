"""A count of steps on standard error, for work that turns out to take a while."""

import sys
import threading
from time import monotonic
from typing import Any

PATIENCE = 2.0  # seconds


class SlowProgress:
    """tqdm has a `delay` too, but importing it costs more than most fits. Only the main thread shows anything."""

    def __init__(self, description: str, unit: str) -> None:
        self._options = {"desc": description, "unit": f" {unit}", "leave": False}
        self._start, self._steps = monotonic(), 0
        self._bar: Any = None

    def __enter__(self) -> "SlowProgress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self) -> None:
        self._steps += 1
        if self._bar is not None:
            self._bar.update()
        elif (
            monotonic() - self._start > PATIENCE
            and sys.stderr
            and threading.current_thread() is threading.main_thread()
        ):
            from tqdm.auto import tqdm

            self._bar = tqdm(initial=self._steps, **self._options)

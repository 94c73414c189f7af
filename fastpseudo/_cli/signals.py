"""Ctrl-C, a scheduler's SIGTERM and a lost terminal's SIGHUP become exceptions, which let the run tidy up.

Python discards an exception that is raised in a finalizer or in a callback from C, and Numba's compiler is full of
both. So a signal is remembered, and its exception is raised again until it gets out.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 0.05
_received: list[signal.Signals] = []


class Stopped(BaseException):
    """A signal asked the program to end. Its number is the argument."""


def stop_if_signalled() -> None:
    """For the moment before results are given out."""
    if _received:
        raise KeyboardInterrupt if _received[0] == signal.SIGINT else Stopped(_received[0])


@contextmanager
def signals_raising() -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that has a handler of the caller's, is left alone."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(REPEAT_SECONDS):
            _thread.interrupt_main(_received[0])

    def stop(number: int, frame: object) -> None:
        if finished.is_set():
            return
        if not _received:
            _received.append(signal.Signals(number))
            repeater.start()
        if not _comes_from_signal(sys.exception()):  # or it would cut the tidying short
            stop_if_signalled()

    def report_discarded(discarded: Any) -> None:
        if not _received:
            usual_report(discarded)

    repeater = threading.Thread(target=repeat, daemon=True)
    endings = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    unhandled = [
        number for number in endings if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler)
    ]
    usual_handlers = {number: signal.signal(number, stop) for number in unhandled}
    usual_report, sys.unraisablehook = sys.unraisablehook, report_discarded
    try:
        try:
            yield
        finally:
            stop_if_signalled()  # in place of a success, or of any error that the discarded exception led to
    finally:
        finished.set()
        if repeater.is_alive():
            repeater.join()
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)
        sys.unraisablehook = usual_report
        _received.clear()


def _comes_from_signal(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, KeyboardInterrupt | Stopped):
        error = error.__context__
    return error is not None

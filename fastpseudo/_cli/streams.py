"""Standard output, which must take every byte of the results, and standard error, which may fail without harm."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TextIO

from .signals import stop_if_signalled


def write_results(data: Any) -> None:
    """Write text, or bytes of UTF-8."""
    stop_if_signalled()
    stream = sys.stdout
    if stream is None:
        raise OSError(errno.EBADF, "It is closed", "Standard output")
    try:
        if isinstance(data, str) or not hasattr(stream, "buffer"):
            stream.write(data if isinstance(data, str) else bytes(data).decode())
        else:
            stream.flush()
            unwritten = memoryview(data)
            while len(unwritten):  # under python -u, a write can be partial
                unwritten = unwritten[stream.buffer.write(unwritten) :]
        stream.flush()
    except OSError as error:
        _discard(stream)
        error.filename = "Standard output"
        raise


def _discard(stream: TextIO) -> None:
    """Or Python would try what is left in the buffer once more as it exits, and change the exit status."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Remarks(io.TextIOBase):
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):
            _discard(self._stream)
        return len(text)

    def __getattribute__(self, name: str) -> Any:
        asks_about_terminal = name in ("isatty", "fileno", "encoding")
        return getattr(self._stream, name) if asks_about_terminal else super().__getattribute__(name)


@contextmanager
def standard_streams() -> Iterator[None]:
    """With standard error closed, `print` would fall back on standard output, and a file could take its number."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Windows redirects in a code page that lacks some letters
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        remarks: Any = _Remarks(sys.stderr or nowhere)
        with redirect_stderr(remarks):
            yield

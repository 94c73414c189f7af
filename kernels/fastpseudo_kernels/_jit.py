"""The one place that chooses Numba's options.

Kernels are serial and release the GIL; callers supply the threads. Numba's own threading layers
either abort when two threads enter them or do not survive a fork.

Numba's cache watches only a function's own file, so a cached kernel does not call into another file,
unless it guards against stale code as `_embed` does.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Array = NDArray[Any]

# Matrix products this small do not make BLAS start threads of its own, which would fight the caller's.
BLOCK_PRODUCTS = 200_000


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full or no longer writable costs a compilation, and never the result."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index too, which may have been beyond repair
            super().save_overload(sig, data)


def _compiler(*, cache: bool, fastmath: bool | set[str]) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
        if cache and compiled is not function:  # which it is under NUMBA_DISABLE_JIT
            with suppress(RuntimeError):  # no cache folder is writable
                compiled._cache = _ForgivingCache(function)  # as cache=True does, with Numba's own class
        return compiled

    return decorate


kernel = _compiler(cache=True, fastmath=False)
# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning.
reduction = _compiler(cache=True, fastmath={"reassoc", "contract"})
# For functions that call kernels in other files.
uncached = _compiler(cache=False, fastmath=False)

"""The one place that chooses Numba's options.

Kernels are serial and release the GIL; callers supply the threads. Numba's own threading layers
either abort when two threads enter them or do not survive a fork.

Numba's cache watches only a function's own file, so a cached kernel does not call into another file,
unless it guards against stale code as `_embed` does.
"""

from collections.abc import Callable
from typing import Any

from numba import njit
from numpy.typing import NDArray

Array = NDArray[Any]

# Matrix products this small do not make BLAS start threads of its own, which would fight the caller's.
BLOCK_PRODUCTS = 200_000


def _compiler(*, cache: bool, fastmath: bool | set[str]) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
        try:
            return njit(cache=cache, **options)(function)
        except RuntimeError:  # no cache folder is writable
            return njit(**options)(function)

    return decorate


kernel = _compiler(cache=True, fastmath=False)
# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning.
reduction = _compiler(cache=True, fastmath={"reassoc", "contract"})
# For functions that call kernels in other files.
uncached = _compiler(cache=False, fastmath=False)

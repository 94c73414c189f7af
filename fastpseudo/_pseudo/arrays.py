"""Pseudo-values as arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastpseudo_kernels._jit import Array

from .._input import checks
from .._input.groups import read_groups
from .._resources import check_memory, read_workers
from .estimands import ESTIMANDS
from .factors import Factors
from .risk_table import RiskTable, check_follow_up


def read_table(time: Any, event: Any, strata: Any, cause: int | None) -> RiskTable:
    checks.check_indexes(checks.pandas_indexes({"time": time, "event": event, "strata": strata}))
    time, event = checks.read_time(time), checks.read_event(event, cause)
    checks.check_length("event", len(event), len(time))
    checks.warn_of_absent_cause(event, cause)
    return RiskTable(time, event, read_groups("strata", strata, len(time)), cause)


def read_method(method: str) -> bool:
    """Whether the method is the infinitesimal one."""
    checks.check_choice("method", method, ("jackknife", "infinitesimal"))
    return method == "infinitesimal"


def prepare_output(shape: tuple[int, ...], dtype: Any, out: Any) -> Array:
    try:
        known = np.dtype(dtype) in (np.float32, np.float64)
    except TypeError:
        known = False
    if not known:
        raise TypeError(f"dtype must be float64 or float32, not {dtype!r}.")
    if out is None:
        check_memory(
            f"A result of shape {shape}",
            np.prod(shape, dtype=float) * np.dtype(dtype).itemsize,
            "Use fastpseudo.Jackknife for products and a few rows at a time, or pass a memory map as out.",
        )
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(f"out must be a NumPy array or memory map, not {type(out).__name__}.")
    if out.dtype not in (np.float32, np.dtype(dtype)):
        raise TypeError(f"out has dtype {out.dtype}, but the result has dtype {np.dtype(dtype)}.")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has shape {shape}.")
    if not out.flags.writeable:
        raise ValueError("out is read-only: pass an array that can be written.")
    return out


def _pseudo(
    estimand: str,
    data: tuple[Any, Any, Any, int | None],
    times: Any,
    method: str,
    extend: bool,
    dtype: Any,
    out: Any,
    workers: int | None,
) -> Array:
    infinitesimal, threads, times = read_method(method), read_workers(workers), checks.read_times(times)
    table = read_table(*data)
    result = prepare_output((len(table.cell), *times.shape), dtype, out)
    if not checks.check_flag("extend", extend):
        check_follow_up(times, table.known_until(), len(table.ends) > 1)
    matrix = Factors(table, times.ravel(), ESTIMANDS[estimand], infinitesimal=infinitesimal).pseudo()
    plain = np.asarray(result)
    matrix.fill(table.cell, plain if times.ndim else plain[:, None], threads)
    return result


def pseudo_survival(
    time: ArrayLike,
    event: ArrayLike,
    times: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    method: str = "jackknife",
    extend: bool = False,
    dtype: DTypeLike = np.float64,
    out: Array | None = None,
    workers: int | None = None,
) -> Array:
    """Pseudo-values of P(T > t), from all N leave-one-out Kaplan-Meier curves.

    Parameters
    ----------
    time, event : (N,) array-like
        Follow-up, and 1 for an event or 0 for censoring. At a tie, events come first.
    times : number or (G,) array-like
        Where to evaluate, in any order.
    strata : (N,) or (N, k) labels, optional
        Each stratum gets its own curve.
    method : "jackknife" or "infinitesimal"
    extend : bool
        Allow times after the end of follow-up, by carrying the curve forward.
    dtype : float64 or float32
        The type of the result. The arithmetic is in float64 either way.
    out : ndarray or memory map, optional
        Where to write the result. A float32 array implies that dtype.
    workers : int, optional
        Threads to use, by default one for each processor. The result does not depend on it.

    Returns
    -------
    (N, G) ndarray in the caller's order of rows and times, or (N,) for a scalar time.
    """
    return _pseudo("survival", (time, event, strata, None), times, method, extend, dtype, out, workers)


def pseudo_rmst(
    time: ArrayLike,
    event: ArrayLike,
    times: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    method: str = "jackknife",
    extend: bool = False,
    dtype: DTypeLike = np.float64,
    out: Array | None = None,
    workers: int | None = None,
) -> Array:
    """Pseudo-values of the restricted mean survival time E min(T, t). See `pseudo_survival`."""
    return _pseudo("rmst", (time, event, strata, None), times, method, extend, dtype, out, workers)


def pseudo_cif(
    time: ArrayLike,
    event: ArrayLike,
    times: ArrayLike,
    *,
    cause: int = 1,
    strata: ArrayLike | None = None,
    method: str = "jackknife",
    extend: bool = False,
    dtype: DTypeLike = np.float64,
    out: Array | None = None,
    workers: int | None = None,
) -> Array:
    """Pseudo-values of a cause's cumulative incidence, from all N leave-one-out Aalen-Johansen curves.

    `event` is 0 for censored, else the cause. For the rest, see `pseudo_survival`.
    """
    data = (time, event, strata, checks.check_count("cause", cause))
    return _pseudo("cif", data, times, method, extend, dtype, out, workers)


def pseudo_rmtl(
    time: ArrayLike,
    event: ArrayLike,
    times: ArrayLike,
    *,
    cause: int = 1,
    strata: ArrayLike | None = None,
    method: str = "jackknife",
    extend: bool = False,
    dtype: DTypeLike = np.float64,
    out: Array | None = None,
    workers: int | None = None,
) -> Array:
    """Pseudo-values of the restricted mean time lost to a cause: the integral of `pseudo_cif`."""
    data = (time, event, strata, checks.check_count("cause", cause))
    return _pseudo("rmtl", data, times, method, extend, dtype, out, workers)

"""The public kernels: pseudo-values for use inside another package's compiled code."""

from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from ._jackknife import aalen_johansen, count_at_risk, join_integrals, kaplan_meier, removal_effects, sample_steps
from ._jit import Array, kernel, uncached
from ._risk import count_up_to, group_into_cells
from ._two_piece import Layout, Piece, expand


@uncached
def _checked_kinds(time: Array, event: Array, times: Array, cause: int) -> Array:
    if len(time) != len(event) or len(time) == 0 or len(times) == 0:
        raise ValueError("time and event must have the same length, and no array may be empty")
    for values in (time, times):
        for value in values:
            if not 0 <= value < np.inf:
                raise ValueError("time and times must be finite and not negative")
    kind = np.empty(len(time), np.int8)
    for i, code in enumerate(event):
        if not 0 <= code < np.inf or code != np.floor(code) or (cause == 0 and code > 1):
            raise ValueError("event must be 0 for censored, else 1 or, with competing risks, the cause")
        kind[i] = 2 if code == 0 else 0 if cause == 0 or code == cause else 1
    return kind


@uncached
def _pseudo(time: Array, event: Array, times: Array, cause: int, integrated: bool, extend: bool) -> Array:
    kind = _checked_kinds(time, event, times, cause)
    event_times = np.unique(time[kind < 2])
    size = len(event_times) + 1
    starts, counts = np.array([0, size]), np.zeros((size, 3), np.int32)
    cell, first_cell = np.empty(len(time), np.int32), np.empty(size + 1, np.int32)
    slots = np.empty((1, len(times)), np.int32)
    count_up_to(event_times, time, cell)
    count_up_to(event_times, times, slots[0])
    group_into_cells(cell, kind, counts, first_cell)

    at_risk, survivors, survival = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size)
    count_at_risk(counts, starts, at_risk, survivors)
    kaplan_meier(at_risk, survivors, starts, survival)
    if not extend and survivors[-1] > 0 and times.max() > time.max():
        raise ValueError("times go past the end of follow-up; pass extend=True to carry the curve forward")
    curve, shape = survival.copy(), survival.copy()
    if cause:
        aalen_johansen(counts, at_risk, survival, starts, np.bool_(False), curve)
        aalen_johansen(counts, at_risk, survival, starts, np.bool_(True), shape)
    cells, scale = first_cell[size], np.full(1, len(time) - 1.0)
    before, after = np.empty(size), np.empty((cells, 2))
    removal_effects(
        counts, at_risk, survivors, survival, shape, starts, cause > 0, curve, 1.0, scale, 1.0, before, after
    )

    ones, rows = np.ones((cells, 1)), np.hstack((np.zeros((cells, 1)), after))
    slot_time, integral = np.concatenate((np.zeros(1), event_times)), np.empty(size * integrated)
    before_times, after_times = np.empty((1, 1, len(times))), np.ones((1, 3, len(times)))
    for factor, steps in enumerate((before, np.ones(size), shape)):
        anchor, target = np.full(1, slots.max() if factor else 0), after_times if factor else before_times
        sample_steps(steps, slot_time, starts, anchor, slots, times, integral, factor, target)
        join_integrals(integral, first_cell, rows if factor else ones, factor, -1.0 if factor else 1.0, rows)
    cuts, out = np.empty_like(slots), np.empty((len(time), len(times)))
    for g, slot in enumerate(slots[0]):
        cuts[0, g] = first_cell[slot + 1] - (counts[slot, 2] > 0)
    expand(Piece(ones, before_times), Piece(rows, after_times), Layout(cuts, first_cell[starts]), cell, out)
    return out


def _cached_for(sources: int) -> Any:
    """Numba's cache does not notice changes in other files, but its key does include closure variables."""

    @kernel
    def pseudo(time: Array, event: Array, times: Array, cause: int, integrated: bool, extend: bool) -> Array:
        _ = sources
        return _pseudo(time, event, times, cause, integrated, extend)

    return pseudo


_cached_pseudo = _cached_for(sum(crc32(path.read_bytes()) for path in Path(__file__).parent.glob("*.py")))


@uncached
def _from_any_arrays(time: Array, event: Array, times: Array, cause: int, integrated: bool, extend: bool) -> Array:
    options = (np.int64(cause), np.bool_(integrated), np.bool_(extend))
    return _cached_pseudo(time.astype(np.float64), event.astype(np.float64), times.astype(np.float64), *options)


@uncached
def _positive(cause: int) -> int:
    if cause < 1 or cause != int(cause):
        raise ValueError("cause must be a whole number from 1 up")
    return int(cause)


@uncached
def pseudo_survival(time: Array, event: Array, times: Array, extend: bool = False) -> Array:
    """The (N, G) jackknife pseudo-values of survival, from 1-D arrays."""
    return _from_any_arrays(time, event, times, 0, False, extend)


@uncached
def pseudo_rmst(time: Array, event: Array, times: Array, extend: bool = False) -> Array:
    """The (N, G) jackknife pseudo-values of restricted mean survival time, from 1-D arrays."""
    return _from_any_arrays(time, event, times, 0, True, extend)


@uncached
def pseudo_cif(time: Array, event: Array, times: Array, cause: int = 1, extend: bool = False) -> Array:
    """The (N, G) jackknife pseudo-values of a cause's cumulative incidence, from 1-D arrays."""
    return _from_any_arrays(time, event, times, _positive(cause), False, extend)


@uncached
def pseudo_rmtl(time: Array, event: Array, times: Array, cause: int = 1, extend: bool = False) -> Array:
    """The (N, G) jackknife pseudo-values of restricted mean time lost to a cause, from 1-D arrays."""
    return _from_any_arrays(time, event, times, _positive(cause), True, extend)

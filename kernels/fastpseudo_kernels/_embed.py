"""The public kernels: pseudo-values for use inside another package's compiled code."""

import numpy as np

from ._jackknife import (
    aalen_johansen,
    count_at_risk,
    integrate_steps,
    join_integrals,
    kaplan_meier,
    removal_effects,
)
from ._jit import Array, uncached
from ._risk import count_up_to, group_into_cells
from ._two_piece import expand


@uncached
def _checked_kinds(time: Array, event: Array, times: Array, cause: int) -> Array:
    if len(time) != len(event) or len(time) == 0:
        raise ValueError("time and event must have the same length, of at least 1")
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
    slots = len(event_times) + 1
    starts, counts = np.array([0, slots]), np.zeros((slots, 3), np.int32)
    cell, first_cell, slot = (
        np.empty(len(time), np.int64),
        np.empty(slots + 1, np.int64),
        np.empty(len(times), np.int64),
    )
    count_up_to(event_times, time, cell)
    count_up_to(event_times, times, slot)
    group_into_cells(cell, kind, counts, first_cell)

    at_risk, survivors, survival = np.empty(slots), np.empty(slots), np.empty(slots)
    count_at_risk(counts, starts, at_risk, survivors)
    kaplan_meier(at_risk, survivors, starts, survival)
    if not extend and survivors[-1] > 0 and len(times) and times.max() > time.max():
        raise ValueError("times go past the end of follow-up; pass extend=True to carry the curve forward")
    curve, shape = survival.copy(), survival.copy()
    if cause:
        aalen_johansen(counts, at_risk, survival, starts, curve, shape)
    cells = first_cell[slots]
    before, rows, scale = np.empty(slots), np.zeros((cells, 3)), np.full(1, len(time) - 1.0)
    removal_effects(
        counts,
        at_risk,
        survivors,
        survival,
        curve,
        shape,
        starts,
        cause > 0,
        1.0,
        scale,
        1.0,
        before,
        rows[:, 1:],
    )

    steps = (before, np.ones(slots), shape)
    slot_time, integrals = np.concatenate((np.zeros(1), event_times)), np.empty((3, slots))
    factors, cuts = np.ones((4, len(times))), np.empty((1, len(times)), np.int64)
    for f in range(3):
        if integrated:
            anchor = np.full(1, slot.max() if f and len(times) else 0)
            integrate_steps(steps[f], slot_time, starts, anchor, integrals[f])
            if f:
                join_integrals(integrals[0], integrals[f], first_cell, f, rows)
        for g, k in enumerate(slot):
            value = steps[f][k]
            factors[f + 1 if f else 0, g] = (
                integrals[f, k] + value * (times[g] - slot_time[k]) if integrated else value
            )
            cuts[0, g] = first_cell[k + 1] - (counts[k, 2] > 0)
    out = np.empty((len(time), len(times)))
    expand(
        np.ones((cells, 1)), factors[None, :1], rows, factors[None, 1:], cuts, np.array([0, cells]), cell, out
    )
    return out


@uncached
def _from_any_arrays(
    time: Array, event: Array, times: Array, cause: int, integrated: bool, extend: bool
) -> Array:
    return _pseudo(
        time.astype(np.float64),
        event.astype(np.float64),
        times.astype(np.float64),
        np.int64(cause),
        np.bool_(integrated),
        np.bool_(extend),
    )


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

"""The risk table: all that the curves need to know about the subjects.

A *slot* is a distinct event time in a stratum, or the stratum's start. A subject belongs to the last slot
at or before its time. A *cell* is the subjects of one slot who leave in the same way, and so have the
same pseudo-values. Only event times are sorted.
"""

from functools import cached_property

import numpy as np

from fastpseudo_kernels._jackknife import aalen_johansen, count_at_risk, kaplan_meier
from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._risk import count_up_to, group_into_cells, order_by_cell


def _distinct(values: Array) -> Array:
    values.sort()
    keep = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=keep[1:])
    return values[keep]


def _counts_up_to(table: Array, values: Array) -> Array:
    counts = np.empty(len(values), dtype=np.int32)
    count_up_to(table, values, counts)
    return counts


def stratum_ends(time: Array, strata: Array | None) -> Array:
    """Each stratum's last follow-up time."""
    if strata is None:
        return time.max(keepdims=True)
    ends = np.zeros(strata.max() + 1)
    np.maximum.at(ends, strata, time)
    return ends


def check_follow_up(times: Array, end: float, stratified: bool) -> None:
    if times.max() > end:
        where = " in the stratum that ends first" if stratified else ""
        raise ValueError(
            f"times includes {times.max():.12g}, after the end of follow-up{where} at {end:.12g}. "
            "Ask for earlier times, or pass extend=True to carry the curve forward."
        )


class RiskTable:
    def __init__(self, time: Array, event: Array, strata: Array | None, cause: int | None) -> None:
        """`strata` holds codes from 0 with none unused."""
        if len(time) >= 2**30:  # counts and positions are 32-bit, to save memory
            raise ValueError(f"time has {len(time):,} rows, and the limit is {2**30 - 1:,}.")
        happened = event > 0
        self.slot_time = np.concatenate([[0.0], _distinct(time.compress(happened))])
        self._event_times = self.slot_time[1:]
        self.ends = stratum_ends(time, strata)
        self.cell = _counts_up_to(self._event_times, time)
        self.starts = np.array([0, len(self.slot_time)])
        self._keys = None
        if len(self.ends) > 1:
            assert strata is not None
            # One search serves all strata: lay their ranks end to end.
            stride = float(len(self.slot_time))
            keys = strata * stride + self.cell
            openings = np.arange(len(self.ends) + 1) * stride
            self._keys = _distinct(np.concatenate([openings[:-1], keys[happened]]))
            self.cell = _counts_up_to(self._keys, keys) - 1
            self.slot_time = self.slot_time[(self._keys % stride).astype(np.intp)]
            self.starts = np.searchsorted(self._keys, openings)

        kind = (~happened).view(np.int8)
        if cause is not None:
            kind = kind + (event != cause)
        slots = len(self.slot_time)
        self.counts = np.zeros((slots, 2 if cause is None else 3), dtype=np.int32)
        self.first_cell = np.empty(slots + 1, dtype=np.int32)
        group_into_cells(self.cell, kind, self.counts, self.first_cell)
        self.at_risk, self.survivors = np.empty((2, slots), dtype=np.int32)
        self.survival = np.empty(slots)
        count_at_risk(self.counts, self.starts, self.at_risk, self.survivors)
        kaplan_meier(self.at_risk, self.survivors, self.starts, self.survival)

    @property
    def cells(self) -> int:
        return int(self.first_cell[-1])

    @property
    def sizes(self) -> Array:
        """The number of subjects in each stratum."""
        return self.at_risk[self.starts[:-1]].astype(np.float64)

    @cached_property
    def first_row(self) -> Array:
        """Where each cell begins when subjects are sorted by cell, then the number of subjects."""
        return np.concatenate([[0], np.cumsum(self.counts[self.counts > 0])], dtype=np.int32)

    def order(self) -> Array:
        """The subjects, sorted by cell."""
        order = np.empty_like(self.cell)
        order_by_cell(self.cell, self.first_row.copy(), order)
        return order

    def curve(self, incidence: bool) -> Array:
        return self._incidence(from_end=False) if incidence else self.survival

    def shape(self, incidence: bool) -> Array:
        """The curve, less the constant that makes it shrink with the survivors."""
        return self._incidence(from_end=True) if incidence else self.survival

    def _incidence(self, from_end: bool) -> Array:
        values = np.empty_like(self.survival)
        aalen_johansen(self.counts, self.at_risk, self.survival, self.starts, from_end, values)
        return values

    def slots_at(self, times: Array) -> Array:
        """The slot in force in each stratum at each time: (strata, G)."""
        ranks = _counts_up_to(self._event_times, times)
        if self._keys is None:
            return ranks[None]
        keys = self._keys[self.starts[:-1], None] + ranks
        return _counts_up_to(self._keys, keys.ravel()).reshape(keys.shape) - 1

    def cuts_at(self, slots: Array) -> Array:
        """The first cell that is still at risk. Being censored changes nothing until the next event."""
        return self.first_cell[slots + 1] - (self.counts[slots, -1] > 0)

    def known_until(self) -> float:
        """The last time at which every stratum's curve is known. One that has reached 0 stays known."""
        return float(self.ends[self.survivors[self.starts[1:] - 1] > 0].min(initial=np.inf))

    def lone_event_time(self) -> float:
        """The first time at which a stratum's last subject, alone at risk, has an event."""
        last = self.starts[1:] - 1
        lone = (self.at_risk[last] == 1) & (self.survivors[last] == 0) & (self.sizes > 1)
        return float(self.slot_time[last[lone]].min(initial=np.inf))

"""Place subjects among the event times, without sorting the subjects."""

import numpy as np

from ._jit import Array, kernel

_BATCH = 512


@kernel
def _bits(value: float) -> int:
    """An integer that grows with a positive float, roughly as its logarithm."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@kernel
def count_up_to(table: Array, values: Array, out: Array) -> None:
    """For each value, count the entries of the sorted, non-negative `table` that do not exceed it.

    A directory of buckets narrows each search to a few neighbouring entries. Buckets are even in
    log(value + offset), which fills them about equally whether the times are uniform or skewed.
    """
    size = len(table)
    if size == 0:
        for i in range(len(out)):
            out[i] = 0
        return
    offset = 0.5 * table[size // 2] + 1e-300
    lowest = _bits(table[0] + offset)
    span = _bits(table[size - 1] + offset) - lowest
    shift = 0
    while span >> shift > min(2 * size + 16384, 4 * len(values)) + 1:
        shift += 1
    last = span >> shift
    directory = np.zeros(last + 2, np.int32)
    for k in range(size):
        directory[((_bits(table[k] + offset) - lowest) >> shift) + 1] += 1
    for bucket in range(last + 1):
        directory[bucket + 1] += directory[bucket]

    # Two loops a batch: the first has no branch to mispredict, so its cache misses overlap.
    limits = np.empty(_BATCH, np.int64)
    for start in range(0, len(values), _BATCH):
        stop = min(start + _BATCH, len(values))
        for i in range(start, stop):
            bucket = min(max(_bits(values[i] + offset) - lowest, 0) >> shift, last)
            low, high = directory[bucket], directory[bucket + 1]
            reached = (low < high) & (table[min(low, size - 1)] <= values[i])
            out[i] = low + reached
            limits[i - start] = low + reached * (high - low)
        for i in range(start, stop):
            low, high = np.int64(out[i]), limits[i - start]
            while low < high:
                middle = (low + high) >> 1
                if table[middle] <= values[i]:
                    low = middle + 1
                else:
                    high = middle
            out[i] = low


@kernel
def group_into_cells(place: Array, kind: Array, counts: Array, first_cell: Array) -> None:
    """Count subjects by slot and kind, and turn each one's slot in `place` into its cell.

    Cells are the occupied (slot, kind) pairs, numbered in order. The last kind is the censored.
    """
    slots, kinds = counts.shape
    for i in range(len(place)):
        counts[place[i], kind[i]] += 1
    cell_of = np.empty((slots, kinds), np.int32)
    cell = 0
    for slot in range(slots):
        first_cell[slot] = cell
        for k in range(kinds):
            cell_of[slot, k] = cell
            cell += counts[slot, k] > 0
    first_cell[slots] = cell
    for i in range(len(place)):
        place[i] = cell_of[place[i], kind[i]]


@kernel
def order_by_cell(cell: Array, next_row: Array, order: Array) -> None:
    """A stable counting sort. `next_row` holds the first row of each cell, and is used up."""
    for i in range(len(cell)):
        order[next_row[cell[i]]] = i
        next_row[cell[i]] += 1

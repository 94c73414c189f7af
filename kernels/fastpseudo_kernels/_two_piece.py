"""Expand and multiply two-piece matrices.

A piece is `rows` (n, factors) with `times` (strata, factors, G). A stratum owns the rows from
`starts[s]` to `starts[s + 1]`, in the order in which they leave: at time g, the rows below
`cuts[s, g]` take the "after" piece and the others the "before" piece.
"""

import numpy as np

from ._jit import BLOCK_PRODUCTS, Array, kernel


@kernel
def expand(
    before_rows: Array,
    before_times: Array,
    after_rows: Array,
    after_times: Array,
    cuts: Array,
    starts: Array,
    index: Array,
    out: Array,
) -> None:
    """Write the rows `index`. The times may be in any order.

    The first loop over times covers all the factors of a pseudo-value, so that each element is
    stored once and rounded once.
    """
    factors = after_rows.shape[1]
    third = min(2, factors - 1)
    for i in range(len(index)):
        row = index[i]
        s, high = 0, len(starts) - 1
        while high - s > 1:
            middle = (s + high) >> 1
            if starts[middle] <= row:
                s = middle
            else:
                high = middle
        b0, a0, a1 = before_rows[row, 0], after_rows[row, 0], after_rows[row, 1]
        a2 = after_rows[row, 2] if factors > 2 else 0.0
        for g in range(out.shape[1]):
            after = a0 * after_times[s, 0, g] + a1 * after_times[s, 1, g] + a2 * after_times[s, third, g]
            before = b0 * before_times[s, 0, g]
            out[i, g] = after if row < cuts[s, g] else before
        for f in range(3, factors):
            for g in range(out.shape[1]):
                out[i, g] += after_rows[row, f] * after_times[s, f, g] * (row < cuts[s, g])
        for f in range(1, before_rows.shape[1]):
            for g in range(out.shape[1]):
                out[i, g] += before_rows[row, f] * before_times[s, f, g] * (row >= cuts[s, g])


@kernel
def mix_rows(first_row: Array, shared: Array, own: Array, weights: Array, lead: int, out: Array) -> None:
    """Give each subject its cell's row factors, shared + weight * own, from column `lead` of a zeroed `out`."""
    cell = 0
    for row in range(len(out)):
        cell += row == first_row[cell + 1]
        for f in range(shared.shape[1]):
            out[row, lead + f] = shared[cell, f]
        out[row, lead] += weights[row] * own[cell, 0]
        out[row, lead + 1] += weights[row] * own[cell, 1]


@kernel
def sum_over_times(
    rows: Array, times: Array, cuts: Array, starts: Array, after: bool, vectors: Array, out: Array
) -> None:
    """Add one piece's share of matrix @ vectors to `out`. The times are sorted."""
    factors, grid, width = rows.shape[1], cuts.shape[1], vectors.shape[1]
    for s in range(len(starts) - 1):
        total = np.zeros((factors, width))
        g = grid - 1 if after else 0
        for step in range(starts[s + 1] - starts[s]):
            row = starts[s + 1] - 1 - step if after else starts[s] + step
            while 0 <= g < grid and (row < cuts[s, g]) == after:
                for f in range(factors):
                    for k in range(width):
                        total[f, k] += times[s, f, g] * vectors[g, k]
                g += -1 if after else 1
            for f in range(factors):
                for k in range(width):
                    out[row, k] += rows[row, f] * total[f, k]


@kernel
def sum_over_rows(
    rows: Array, times: Array, cuts: Array, starts: Array, after: bool, multipliers: Array, design: Array, out: Array
) -> None:
    """Add the sum over rows i of piece[i, g] * multipliers[i, c] * design[i, k] to out[s, g, c * width + k].

    The times are sorted, so one running total serves them all. If `out` has room for one stratum, the
    strata are summed.
    """
    factors, grid, count, width = rows.shape[1], cuts.shape[1], multipliers.shape[1], design.shape[1]
    size = min(256, max(16, BLOCK_PRODUCTS // max(1, factors * count * width)))
    buffer, product = np.empty(factors * count * size), np.empty((factors * count, width))
    total, addend = np.empty((factors, count * width)), product.reshape(factors, count * width)
    for s in range(len(starts) - 1):
        total.fill(0.0)
        edge, target = starts[s] if after else starts[s + 1], s if len(out) > 1 else 0
        for step in range(grid):
            g = step if after else grid - 1 - step
            low, high, edge = min(edge, cuts[s, g]), max(edge, cuts[s, g]), cuts[s, g]
            for start in range(low, high, size):
                length = min(size, high - start)
                place = np.uint64(0)  # unsigned indexes spare the test for a negative one
                for f in range(factors):
                    for c in range(count):
                        for i in range(np.uint64(start), np.uint64(start + length)):
                            buffer[place] = rows[i, f] * multipliers[i, c]
                            place += np.uint64(1)
                np.dot(buffer[:place].reshape(factors * count, length), design[start : start + length], product)
                for f in range(factors):
                    for k in range(count * width):
                        total[f, k] += addend[f, k]
            for f in range(factors):
                factor = times[s, f, g]
                for k in range(count * width):
                    out[target, np.uint64(g), k] += factor * total[f, k]

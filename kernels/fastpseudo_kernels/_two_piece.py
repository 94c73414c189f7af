"""Expand and multiply two-piece matrices.

A piece is `rows` (n, factors) with `times` (strata, factors, G). A stratum owns the rows from
`starts[s]` to `starts[s + 1]`, in the order in which they leave: at time g, the rows below
`cuts[s, g]` take the "after" piece and the others the "before" piece.
"""

import numpy as np

from ._jit import Array, kernel, reduction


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


@reduction
def sum_over_rows(
    rows: Array, times: Array, cuts: Array, starts: Array, after: bool, multipliers: Array, design: Array, out: Array
) -> None:
    """Add sum over rows i of piece[i, g] * multipliers[i, c] * design[i, k] to out[s, g, c, k].

    The times are sorted, so one running total serves them all. If `out` has room for one stratum, the
    strata are summed. Rows are taken four at a time, to load and store the total less often.
    """
    factors, grid, width = rows.shape[1], cuts.shape[1], design.shape[1]
    direction = 1 if after else -1
    group = np.zeros(4, np.uint64)
    for s in range(len(starts) - 1):
        total = np.zeros((factors, multipliers.shape[1], width))
        target = s if out.shape[0] > 1 else 0
        row = starts[s] if after else starts[s + 1] - 1
        for step in range(grid):
            g = step if after else grid - 1 - step
            stop = cuts[s, g] if after else cuts[s, g] - 1
            while row != stop:
                held = 0
                while held < 4 and row != stop:
                    group[held] = row
                    used = False  # an arm's own term is zero in the other arms' rows
                    for f in range(factors):
                        used |= rows[row, f] != 0.0
                    held += used
                    row += direction
                i0, i1, i2, i3 = group[0], group[1], group[2], group[3]
                for f in range(factors if held else 0):
                    r0 = rows[i0, f]
                    r1 = rows[i1, f] if held > 1 else 0.0
                    r2 = rows[i2, f] if held > 2 else 0.0
                    r3 = rows[i3, f] if held > 3 else 0.0
                    if r0 == 0.0 and r1 == 0.0 and r2 == 0.0 and r3 == 0.0:
                        continue
                    for c in range(multipliers.shape[1]):
                        w0, w1 = r0 * multipliers[i0, c], r1 * multipliers[i1, c]
                        w2, w3 = r2 * multipliers[i2, c], r3 * multipliers[i3, c]
                        for k in range(width):
                            total[f, c, k] += (
                                w0 * design[i0, k] + w1 * design[i1, k] + w2 * design[i2, k] + w3 * design[i3, k]
                            )
            for f in range(factors):
                factor = times[s, f, g]
                for c in range(multipliers.shape[1]):
                    for k in range(width):
                        out[target, g, c, k] += factor * total[f, c, k]

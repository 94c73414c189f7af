"""Expand and multiply two-piece matrices. See docs/derivations.md, "The two-piece matrix".

    matrix[i, g] = sum over f of piece.rows[i, f] * piece.times[s, f, g]

where s is the stratum of row i, and the piece is `before` until the row has left, and `after` from then on.
"""

from typing import NamedTuple

import numpy as np

from ._jit import BLOCK_PRODUCTS, Array, kernel


class Piece(NamedTuple):
    rows: Array  # (n, factors)
    times: Array  # (strata, factors, G)


class Layout(NamedTuple):
    """Rows run by stratum, and within it in the order in which they leave."""

    cuts: Array  # (strata, G): the first row that has not left
    starts: Array  # (strata + 1,): each stratum's first row, then the number of rows


class RowFeatures(NamedTuple):
    """Every product of a multiplier and a design column."""

    multipliers: Array  # (m, count)
    design: Array  # (m, width)
    subjects: Array  # (n,): where each row of the matrix is among the m. Empty if they are the same rows


@kernel
def expand(before: Piece, after: Piece, layout: Layout, index: Array, out: Array) -> None:
    """out[i, g] = matrix[index[i], g], for times in any order.

    The first loop over times covers all the factors of a pseudo-value, so that each element is
    stored once and rounded once.
    """
    cuts, starts = layout
    before_rows, before_times = before
    after_rows, after_times = after
    factors = after_rows.shape[1]
    second, third = min(1, factors - 1), min(2, factors - 1)
    for i in range(len(index)):
        row = index[i]
        s, high = 0, len(starts) - 1
        while high - s > 1:
            middle = (s + high) >> 1
            if starts[middle] <= row:
                s = middle
            else:
                high = middle
        b0, a0 = before_rows[row, 0], after_rows[row, 0]
        a1 = after_rows[row, 1] if factors > 1 else 0.0
        a2 = after_rows[row, 2] if factors > 2 else 0.0
        for g in range(out.shape[1]):
            if_gone = a0 * after_times[s, 0, g] + a1 * after_times[s, second, g] + a2 * after_times[s, third, g]
            if_present = b0 * before_times[s, 0, g]
            out[i, g] = if_gone if row < cuts[s, g] else if_present
        for f in range(3, factors):
            for g in range(out.shape[1]):
                out[i, g] += after_rows[row, f] * after_times[s, f, g] * (row < cuts[s, g])
        for f in range(1, before_rows.shape[1]):
            for g in range(out.shape[1]):
                out[i, g] += before_rows[row, f] * before_times[s, f, g] * (row >= cuts[s, g])


@kernel
def sum_over_times(piece: Piece, layout: Layout, gone: bool, vectors: Array, out: Array) -> None:
    """out[i, k] += sum over g of piece[i, g] * vectors[g, k], at the times when row i is `gone`, or is not.

    The times are sorted, so one running total serves all the rows. `vectors` is (G, width), `out` (n, width).
    """
    rows, times = piece
    cuts, starts = layout
    factors, grid, width = rows.shape[1], cuts.shape[1], vectors.shape[1]
    for s in range(len(starts) - 1):
        total = np.zeros((factors, width))
        g = grid - 1 if gone else 0
        for step in range(starts[s + 1] - starts[s]):
            row = starts[s + 1] - 1 - step if gone else starts[s] + step
            while 0 <= g < grid and (row < cuts[s, g]) == gone:
                for f in range(factors):
                    for k in range(width):
                        total[f, k] += times[s, f, g] * vectors[g, k]
                g += -1 if gone else 1
            for f in range(factors):
                for k in range(width):
                    out[row, k] += rows[row, f] * total[f, k]


@kernel
def sum_over_rows(piece: Piece, layout: Layout, gone: bool, features: RowFeatures, out: Array) -> None:
    """out[s, g, c * width + k] += sum over i of piece[i, g] * multipliers[i, c] * design[i, k].

    The sum is over the rows of stratum s that are `gone` at g, or are not. The times are sorted, so one
    running total serves them all. If `out` has room for one stratum, the strata are summed.
    """
    rows, times = piece
    cuts, starts = layout
    multipliers, design, index = features
    factors, grid, count, width = rows.shape[1], cuts.shape[1], multipliers.shape[1], design.shape[1]
    size = min(256, max(8, BLOCK_PRODUCTS // max(1, factors * count * width)))
    buffer, gathered = np.empty(factors * count * size), np.empty((size, width))
    product, total = np.empty((factors * count, width)), np.empty((factors, count * width))
    addend = product.reshape(factors, count * width)
    for s in range(len(starts) - 1):
        total.fill(0.0)
        edge = starts[s] if gone else starts[s + 1]
        target = s if len(out) > 1 else 0
        for step in range(grid):
            g = step if gone else grid - 1 - step
            for start in range(min(edge, cuts[s, g]), max(edge, cuts[s, g]), size):
                length = min(size, max(edge, cuts[s, g]) - start)
                block = gathered[:length] if len(index) else design[start : start + length]
                place = np.uint64(0)  # unsigned indexes spare the test for a negative one
                for row in range(np.uint64(start), np.uint64(start + length)):
                    source = np.uint64(index[row]) if len(index) else row
                    for f in range(factors):
                        for c in range(count):
                            buffer[place] = rows[row, f] * multipliers[source, c]
                            place += np.uint64(1)
                    for k in range(width if len(index) else 0):
                        gathered[row - np.uint64(start), k] = design[source, k]
                np.dot(buffer[:place].reshape(length, factors * count).T, block, product)
                for f in range(factors):
                    for k in range(count * width):
                        total[f, k] += addend[f, k]
            edge = cuts[s, g]
            for f in range(factors):
                factor = times[s, f, g]
                for k in range(count * width):
                    out[target, np.uint64(g), k] += factor * total[f, k]

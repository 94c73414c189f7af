"""The two-piece matrix, which holds an N x G quantity in O(N + G) memory.

Each row is a few (row factor x time factor) products until the subject leaves, and a few others from
then on. Pseudo-values, leave-one-out curves, the second-order term and most of the influence all have this
shape, so the code that expands, multiplies and squares them is here once.
"""

from dataclasses import dataclass, replace

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._two_piece import Layout, Piece, expand, sum_over_rows, sum_over_times

from .._resources import CHUNK_ELEMENTS, blocks, in_threads


@dataclass(frozen=True)
class TwoPiece:
    """Rows run by stratum, and in the order they leave. All but `fill` need the times sorted."""

    before: Piece
    after: Piece
    cuts: Array  # (strata, G): the first row that has not left
    starts: Array  # (strata + 1,): each stratum's first row

    def __len__(self) -> int:
        return len(self.after.rows)

    @property
    def layout(self) -> Layout:
        return Layout(self.cuts, self.starts)

    def take_times(self, index: Array) -> "TwoPiece":
        before, after = (Piece(rows, times.take(index, axis=2)) for rows, times in (self.before, self.after))
        return replace(self, before=before, after=after, cuts=self.cuts.take(index, axis=1))

    def fill(self, index: Array, out: Array, workers: int = 1) -> Array:
        """Write the rows `index` into `out`, which may have any layout."""

        def fill_block(rows: slice) -> None:
            target = out[rows]
            direct = target.flags.c_contiguous and target.flags.aligned
            block = target if direct else np.empty(target.shape, out.dtype)
            expand(self.before, self.after, self.layout, index[rows], block)
            if not direct:
                target[...] = block

        in_threads(fill_block, blocks(len(index), CHUNK_ELEMENTS // out.shape[1] + 1), workers)
        return out

    def dense(self) -> Array:
        return self.fill(np.arange(len(self), dtype=np.int32), np.empty((len(self), self.cuts.shape[1])))

    def add_to(self, out: Array) -> None:
        out += self.dense()

    def multiply(self, vectors: Array) -> Array:
        """matrix @ vectors, for (G, k) vectors."""
        out = np.zeros((len(self), vectors.shape[1]))
        for piece, after in ((self.before, False), (self.after, True)):
            sum_over_times(piece, self.layout, after, vectors, out)
        return out

    def weigh(self, multipliers: Array, design: Array) -> Array:
        """The sums over rows of matrix[i, g] * multipliers[i, c] * design[i, k], as (G, c * k)."""
        return self._sum([(self.before, False), (self.after, True)], multipliers, design, 1)[0]

    def _sum(self, parts: list[tuple[Piece, bool]], multipliers: Array, design: Array, strata: int) -> Array:
        out = np.zeros((strata, self.cuts.shape[1], multipliers.shape[1] * design.shape[1]))
        for piece, left in parts:
            sum_over_rows(piece, self.layout, left, multipliers, design, out)
        return out

    def _moments(self, piece: Piece, left: bool, rows: Array) -> Array:
        """Sums of piece x rows over those who have left, or have not: (strata, G, factors)."""
        return self._sum([(piece, left)], np.ones((len(self), 1)), rows, len(self.cuts))

    def inner(self, other: "TwoPiece") -> Array:
        """The sum over rows of self * other at each time. Both have the same cuts."""
        return sum(  # type: ignore[return-value]
            np.einsum("sgf,sfg->g", self._moments(mine, left, theirs.rows), theirs.times)
            for mine, theirs, left in ((self.before, other.before, False), (self.after, other.after, True))
        )

    def inner_with_later(self, other: "TwoPiece") -> Array:
        """The sum over rows of self[:, g] * other[:, h], as (G, G). It is valid for g <= h only."""
        # Take `other` as if all had left, then correct for those who at h, and so at g, have not.
        as_if_left = self._moments(self.after, True, other.after.rows)
        as_if_left += self._moments(self.before, False, other.after.rows)
        correction = other._moments(other.before, False, self.before.rows)
        correction -= other._moments(other.after, False, self.before.rows)
        return np.tensordot(as_if_left, other.after.times, ([0, 2], [0, 1])) + np.tensordot(
            self.before.times, correction, ([0, 1], [0, 2])
        )

"""From the risk table to two-piece matrices: pseudo-values, leave-one-out curves, the second-order term."""

from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jackknife import count_at_risk, join_integrals, removal_effects, sample_steps
from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._second_order import all_pairs, mix_rows, subtract_own_pair
from fastpseudo_kernels._two_piece import Piece

from .._resources import check_memory
from .estimands import Estimand
from .risk_table import RiskTable
from .two_piece import TwoPiece


class Sweep(NamedTuple):
    """What a sweep over the slots gives, before any grid is chosen."""

    before: Array  # (slots,): the value for those still at risk
    after: Array  # (cells, 2): a constant, and a multiple of the curve's shape


class Factors:
    """One estimand of one risk table, on one grid.

    With `infinitesimal`, removing a subject is replaced by the derivative in its case weight.
    """

    def __init__(self, table: RiskTable, times: Array, estimand: Estimand, *, infinitesimal: bool = False) -> None:
        strata = len(table.ends)
        check_memory(f"A grid of {len(times):,} times in {strata:,} strata", 80.0 * strata * len(times), "Use fewer.")
        self.table, self.times, self.estimand = table, times, estimand
        self._removed = 0.0 if infinitesimal else 1.0
        self._others = table.sizes - self._removed
        self._pair_scales = (table.sizes > 1) / np.maximum(self._others, 1.0)
        self._slots = table.slots_at(times)
        self._shape = table.shape(estimand.incidence)
        self._table_arrays = (
            table.counts,
            table.at_risk,
            table.survivors,
            table.survival,
            self._shape,
            table.starts,
            estimand.incidence,
        )

    def curve(self) -> Array:
        """The estimate in each stratum: (strata, G)."""
        values = np.empty((len(self._slots), 1, len(self.times)))
        self._sample(self.table.curve(self.estimand.incidence), self.table.starts[:-1], values, 0)
        return values[:, 0]

    def pseudo(self) -> TwoPiece:
        return self.by_cell(self._removal(self._others, 1.0), anchor_late=True)

    def leave_one_out(self) -> TwoPiece:
        return self.by_cell(self._removal(-np.ones_like(self._others), 1.0), anchor_late=True)

    def deviation(self) -> Sweep:
        """Pseudo-values minus the curve. Small variances keep their digits when built from these."""
        return self._removal(self._others, 0.0)

    def less_own_pair(self, sweep: Sweep | None = None) -> Sweep:
        """Take out of `sweep` a subject's pair with itself, which `by_subject` counts among all pairs."""
        sweep = sweep or Sweep(np.zeros_like(self._shape), np.zeros((self.table.cells, 2)))
        if self._removed:
            subtract_own_pair(*self._table_arrays, self._pair_scales, *sweep)
        return sweep

    def by_cell(self, sweep: Sweep, *, anchor_late: bool = False) -> TwoPiece:
        """A sweep on the grid, with a row for each cell."""
        before_rows, steps, rows = np.ones((self.table.cells, 1)), [sweep.before, self._shape], sweep.after
        del sweep
        if self.estimand.integrated:
            rows = np.concatenate([np.zeros_like(before_rows), rows], axis=1)
        return self._on_grid(before_rows, rows, steps, None, anchor_late)

    def by_subject(self, weights: Array, own: Sweep | None, offset: Array | None = None, *, pairs: bool) -> TwoPiece:
        """weights * (own + offset), plus with `pairs` the second-order term over all pairs.

        Subjects are sorted by cell. With no `own`, the result is the second-order term of the others alone.
        """
        table, lead = self.table, int(self.estimand.integrated)
        shared, steps = self._all_pairs(weights) if pairs else (np.empty((table.cells, 0)), [self._shape])
        rows = np.zeros((len(weights), lead + 2 + pairs + (offset is not None)))
        own = own or self.less_own_pair()
        mix_rows(table.first_row, shared, own.after, weights, lead, rows)
        steps.insert(0, own.before)
        del shared, own  # with a million distinct times, each of these is tens of megabytes
        before_rows = np.ones((len(weights), 1 + pairs))
        before_rows[:, 0] = weights
        del weights
        matrix = self._on_grid(before_rows, rows, steps, table.first_row, False)
        if offset is not None:
            rows[:, -1], matrix.after.times[:, -1] = before_rows[:, 0], offset
            matrix.before.times[:, 0] += offset
        return matrix

    def _removal(self, scales: Array, base: float) -> Sweep:
        sweep = Sweep(np.empty_like(self._shape), np.empty((self.table.cells, 2)))
        removal_effects(
            *self._table_arrays, self.table.curve(self.estimand.incidence), self._removed, scales, base, *sweep
        )
        return sweep

    def _all_pairs(self, weights: Array) -> tuple[Array, list[Array]]:
        table = self.table
        first_rows = table.first_row[table.first_cell[table.starts]]
        means = np.add.reduceat(weights, first_rows[:-1]) / table.sizes
        sums = np.zeros(table.counts.shape)
        sums[table.counts > 0] = np.add.reduceat(weights - np.repeat(means, np.diff(first_rows)), table.first_row[:-1])
        at_risk, left, before, drift = (np.empty_like(self._shape) for _ in range(4))
        count_at_risk(sums, table.starts, at_risk, left)
        after = np.empty((table.cells, 3))
        all_pairs(*self._table_arrays, sums, at_risk, left, self._pair_scales, before, drift, after)
        return after, [before, self._shape, drift]

    def _sample(self, steps: Array, anchors: Array, out: Array, factor: int) -> Array:
        """Put a step function, or its integral, on the grid. Return the integral at the slots."""
        table, integral = self.table, np.empty(len(steps) * self.estimand.integrated)
        sample_steps(steps, table.slot_time, table.starts, anchors, self._slots, self.times, integral, factor, out)
        return integral

    def _on_grid(
        self, before_rows: Array, rows: Array, steps: list[Array], first_row: Array | None, anchor_late: bool
    ) -> TwoPiece:
        """`steps`, which is used up, holds the time factors of "before", then those of "after" bar the constant.

        Integrating adds a first factor, whose row factor joins the pieces. Where the "after" integrals
        start only moves that factor. From 0, early variances keep their digits. From the end, late
        pseudo-values do, whose row factors are as large as N.
        """
        table, lead, openings = self.table, int(self.estimand.integrated), self.table.starts[:-1]

        slot_rows, cuts = table.first_cell, table.cuts_at(self._slots)
        if first_row is not None:
            slot_rows, cuts = first_row[slot_rows], first_row[cuts]

        def fill(piece: Piece, factor: int, values: Array, anchors: Array, sign: float) -> None:
            integral = self._sample(values, anchors, piece.times, factor)
            if lead:
                join_integrals(integral, slot_rows, piece.rows, factor, sign, rows)

        after, before = (Piece(r, np.empty((len(cuts), r.shape[1], len(self.times)))) for r in (rows, before_rows))
        for factor in range(before_rows.shape[1]):
            fill(before, factor, steps.pop(0), openings, 1.0)
        anchors = self._slots.max(axis=1).astype(openings.dtype) if anchor_late else openings
        for factor in range(lead + len(steps), lead, -1):
            fill(after, factor, steps.pop(), anchors, -1.0)
        if lead:  # the constant's integral is the time since the anchor
            elapsed = np.repeat(-table.slot_time[anchors], np.diff(table.starts))
            elapsed += table.slot_time
            join_integrals(elapsed, slot_rows, rows, 1, -1.0, rows)
            del elapsed
            np.subtract(self.times, table.slot_time[anchors, None], out=after.times[:, 1])
        after.times[:, 0] = 1.0
        return TwoPiece(before, after, cuts, slot_rows[table.starts])

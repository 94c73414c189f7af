"""From the risk table to two-piece matrices: pseudo-values, leave-one-out curves, the second-order term."""

import numpy as np

from fastpseudo_kernels._jackknife import count_at_risk, integrate_steps, join_integrals, removal_effects
from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._second_order import all_pairs, subtract_own_pair
from fastpseudo_kernels._two_piece import mix_rows

from ._estimands import Estimand
from ._resources import check_memory
from ._risk_table import RiskTable
from ._two_piece import Piece, TwoPiece


class Factors:
    """One estimand of one risk table, on one grid. Matrices have a row for each cell, except in `spread`.

    With `infinitesimal`, removing a subject is replaced by the derivative in its case weight.
    """

    def __init__(
        self, table: RiskTable, times: Array, estimand: Estimand, *, infinitesimal: bool = False
    ) -> None:
        strata = len(table.ends)
        check_memory(
            f"A grid of {len(times):,} times in {strata:,} strata", 80.0 * strata * len(times), "Use fewer."
        )
        self.table, self.times, self.estimand = table, times, estimand
        self._removed = 0.0 if infinitesimal else 1.0
        self._others = table.sizes - self._removed
        self._slots = table.slots_at(times)
        self._curve, self._shape = table.curve_and_shape(estimand.incidence)
        self._counts = (table.counts, table.at_risk, table.survivors, table.survival)

    def curve(self) -> Array:
        """The estimate in each stratum: (strata, G)."""
        return self._sample(self._curve, self.table.starts[:-1])[0]

    def pseudo(self) -> TwoPiece:
        return self._on_grid(*self._removal(self._others, 1.0), anchor_late=True)

    def leave_one_out(self) -> TwoPiece:
        return self._on_grid(*self._removal(-np.ones_like(self._others), 1.0), anchor_late=True)

    def deviation(self, *, less_own_pair: bool = False) -> TwoPiece:
        """Pseudo-values minus the curve. Small variances keep their digits when built from these."""
        before, after = self._removal(self._others, 0.0)
        if less_own_pair and self._removed:
            self._subtract_own_pair(before, after)
        return self._on_grid(before, after)

    def minus_own_pair(self) -> TwoPiece:
        """What takes the pair of a subject with itself out of `all_pairs`, for each unit of its weight."""
        before, after = np.zeros_like(self._curve), np.zeros((self.table.cells, 2))
        if self._removed:
            self._subtract_own_pair(before, after)
        return self._on_grid(before, after)

    def all_pairs(self, weights: Array) -> TwoPiece:
        """The second-order term with every pair in it, for weights that are sorted by cell."""
        table = self.table
        sums = np.zeros(table.counts.shape)
        sums[table.counts > 0] = np.add.reduceat(weights, table.first_row[:-1])
        means = np.add.reduceat(sums.ravel(), table.starts[:-1] * sums.shape[1]) / table.sizes
        sums -= np.repeat(means, np.diff(table.starts))[:, None] * table.counts
        at_risk, left, before, drift = (np.empty_like(self._curve) for _ in range(4))
        count_at_risk(sums, table.starts, at_risk, left)
        after = np.empty((table.cells, 3))
        curve = (self._shape, table.starts, self.estimand.incidence)
        all_pairs(*self._counts, *curve, sums, at_risk, left, self._pair_scales(), before, drift, after)
        del sums, at_risk, left
        return self._on_grid(before, after, drift)

    def spread(
        self, cell: Array, weights: Array, own: TwoPiece, offset: Array | float, pairs: TwoPiece | None = None
    ) -> TwoPiece:
        """weights * (own + offset) + pairs, with a row for each subject, sorted by `cell`.

        The "after" time factors of `own` are the first ones of `pairs`, so their row factors merge.
        """
        offset = np.broadcast_to(offset, own.cuts.shape)[:, None]
        before = Piece(weights[:, None].copy(), own.before.times + offset)
        shared, after_times = np.empty((len(own), 0)), own.after.times
        if pairs is not None:
            shared, after_times = pairs.after
            rows = np.ones((len(cell), 2))
            rows[:, 0] = weights
            before = Piece(rows, np.concatenate([before.times, pairs.before.times], axis=1))
        rows = np.zeros((len(cell), after_times.shape[1] + 1))
        mix_rows(cell, shared, own.after.rows, weights, rows)
        after = Piece(rows, np.concatenate([after_times, offset], axis=1))
        return TwoPiece(before, after, self.table.first_row[own.cuts], self.table.first_row[own.starts])

    def _pair_scales(self) -> Array:
        return (self.table.sizes > 1) / np.maximum(self._others, 1.0)

    def _subtract_own_pair(self, before: Array, after: Array) -> None:
        curve = (self._shape, self.table.starts, self.estimand.incidence)
        subtract_own_pair(*self._counts, *curve, self._pair_scales(), before, after)

    def _removal(self, scales: Array, base: float) -> tuple[Array, Array]:
        before, after = np.empty_like(self._curve), np.empty((self.table.cells, 2))
        curve = (self._curve, self._shape, self.table.starts, self.estimand.incidence)
        removal_effects(*self._counts, *curve, self._removed, scales, base, before, after)
        return before, after

    def _sample(self, steps: Array, anchors: Array) -> tuple[Array, Array]:
        """A step function on the grid and at the slots or, for an integrated estimand, its integral."""
        if not self.estimand.integrated:
            return steps[self._slots], steps
        table, integral = self.table, np.empty_like(steps)
        integrate_steps(steps, table.slot_time, table.starts, anchors, integral)
        elapsed = self.times - table.slot_time[self._slots]
        return integral[self._slots] + steps[self._slots] * elapsed, integral

    def _on_grid(self, before: Array, rows: Array, *more: Array, anchor_late: bool = False) -> TwoPiece:
        """Evaluate the step functions that a sweep produced. Integrating adds one constant factor.

        Where the "after" integrals start only moves that constant. From 0, early variances keep their
        digits. From the end, late pseudo-values do, whose row factors are as large as N.
        """
        table, extra = self.table, int(self.estimand.integrated)
        before_times, before_integral = self._sample(before, table.starts[:-1])
        anchors = self._slots.max(axis=1) if anchor_late else table.starts[:-1]
        times = np.ones((len(table.ends), rows.shape[1] + extra, len(self.times)))
        if extra:
            rows = np.concatenate([rows[:, :1], rows], axis=1)
        for factor, steps in enumerate([np.ones_like(before), self._shape, *more], start=extra):
            times[:, factor], integral = self._sample(steps, anchors)
            if extra:
                join_integrals(before_integral, integral, table.first_cell, factor, rows)
        return TwoPiece(
            Piece(np.ones((table.cells, 1)), before_times[:, None].copy()),
            Piece(rows, times),
            table.cuts_at(self._slots),
            table.first_cell[table.starts],
        )

"""The second-order term when the weights change with time. Subjects are sorted by cell."""

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._links import add_to_rows
from fastpseudo_kernels._pairs_at_times import Horizons, pairs_at_times

from .._input.sampling import weighted
from .._pseudo.factors import Factors


class SecondOrder:
    """Subject i's term is sample_weight[i] * all_pairs[cell of i] + weights[i] * own_pair[cell of i], at each time."""

    def __init__(self, factors: Factors) -> None:
        self._factors, table = factors, factors.table
        self.own_pair = factors.by_cell(factors.less_own_pair())
        self.cell = table.sorted_cells()

    def all_pairs(self, sums: Array, columns: Array) -> Array:
        """In place of the (cells, K) sums of weights, whose column k goes with the time columns[k]."""
        table, estimand = self._factors.table, self._factors.estimand
        horizons = Horizons(self._factors.times[columns], table.slot_time, estimand.incidence, estimand.integrated)
        pairs_at_times(table.tallies, table.survival, horizons, self._factors.pair_scales, sums)
        return sums

    def by_subject(self, all_pairs: Array) -> Array:
        return weighted(all_pairs.take(self.cell, axis=0), self._factors.table.sorted_weights)

    def add(self, members: Array, weights: Array, out: Array) -> None:
        """Add the term to the (N, G) `out`, for the members' weights at each time. Other subjects weigh 0."""
        cells = self.cell[members]
        sums = np.zeros((len(self.own_pair), weights.shape[1]))
        add_to_rows(cells, weights, sums)
        out += self.by_subject(self.all_pairs(sums, np.arange(weights.shape[1])))
        own = self.own_pair.dense().take(cells, axis=0)
        own *= weights
        add_to_rows(members, own, out)

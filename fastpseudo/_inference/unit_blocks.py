"""Sums of products of influences that are written out, a block of units at a time."""

from collections.abc import Callable

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._moments import sum_higher_products, sum_products

from .._resources import blocks, in_threads
from .terms import Term, Units

_BLOCK_ELEMENTS = 1 << 17  # stays in a core's cache
_JOINT_UNITS = 4096


class UnitBlocks:
    def __init__(self, influences: list[list[Term]], units: Units, times: int, workers: int) -> None:
        self._influences, self._units, self._times, self._workers = influences, units, times, workers
        self._writers = in_threads(lambda terms: [term.writer(units) for term in terms], influences, workers)

    def at_each_time(self, higher: bool = False) -> Array:
        """For influences a and b, the sums of a * b and, if `higher`, of a^2 * b^2 and a^3 * b: (G, 1 or 3, J, J)."""
        count = len(self._writers)
        shape = (3 if higher else 1, count, count, self._times)
        sums = np.moveaxis(self._sum(sum_higher_products if higher else sum_products, shape), 3, 0)
        sums[:, :2] += np.triu(sums[:, :2], 1).swapaxes(2, 3)
        return sums

    def with_next(self) -> Array:
        """(G - 1, J, J)"""

        def add(influence: Array, sums: Array) -> None:
            sums += products_with_next(influence)

        return self._sum(add, (self._times - 1, len(self._writers), len(self._writers)))

    def among(self, columns: Array) -> Array:
        """(J, K, J, K)"""
        some = self
        if len(columns) < self._times:
            influences = [[term.at(columns) for term in terms] for terms in self._influences]
            some = UnitBlocks(influences, self._units, len(columns), self._workers)
        size = len(self._writers) * len(columns)
        sums = np.zeros((size, size))
        for block in spans(self._units.count, _JOINT_UNITS):
            by_unit = some._write(block).transpose(1, 0, 2).reshape(-1, size)
            sums += by_unit.T @ by_unit
        return sums.reshape((len(self._writers), len(columns)) * 2)

    def _sum(self, add: Callable[[Array, Array], None], shape: tuple[int, ...]) -> Array:
        """`add` takes a block's influences, and the sums to add to."""
        size = max(16, _BLOCK_ELEMENTS // (len(self._writers) * self._times))

        def sum_over(part: slice) -> Array:
            sums = np.zeros(shape)
            for block in spans(part.stop, size, part.start):
                add(self._write(block), sums)
            return sums

        return np.sum(in_threads(sum_over, blocks(self._units.count, 2 * size), self._workers), axis=0)

    def _write(self, block: slice) -> Array:
        influence = np.zeros((len(self._writers), block.stop - block.start, self._times))
        for writers, out in zip(self._writers, influence):
            for write in writers:
                write(block, out)
        return influence


def products_with_next(influence: Array) -> Array:
    """From (J, units, G), the sums of each influence at one time times each at the next: (G - 1, J, J)."""
    return np.einsum("jug,kug->jkg", influence[..., :-1], influence[..., 1:]).transpose(2, 0, 1)


def spans(stop: int, most: int, start: int = 0) -> list[slice]:
    return [slice(low, min(low + most, stop)) for low in range(start, stop, most)]

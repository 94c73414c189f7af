"""The three kinds of N x G matrix that an influence is a sum of.

Each can be weighed (its transpose times row features) and added to a dense array. Subjects are in the
model's sorted order.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._linear import add_low_rank

from .._pseudo.two_piece import TwoPiece
from .design import weighted_products


@dataclass(eq=False)
class Features:
    """Every product of a multiplier and a design column, never written out. A model's scores have this form."""

    multipliers: Array
    design: Array
    workers: int = 1

    @property
    def width(self) -> int:
        return self.multipliers.shape[1] * self.design.shape[1]

    @cached_property
    def gram(self) -> Array:
        first, second = np.triu_indices(self.multipliers.shape[1])
        weights = self.multipliers.take(first, axis=1) * self.multipliers.take(second, axis=1)
        return symmetric_blocks(weights, self.design, self.multipliers.shape[1], self.workers)

    def inner(self, multipliers: Array, design: Array) -> Array:
        weights = (self.multipliers[:, :, None] * multipliers[:, None, :]).reshape(len(design), -1)
        products = weighted_products(weights, self.design, design, self.workers)
        products = products.reshape(self.multipliers.shape[1], multipliers.shape[1], *products.shape[1:])
        return products.transpose(0, 2, 1, 3).reshape(self.width, -1)


def symmetric_blocks(weights: Array, design: Array, count: int, workers: int) -> Array:
    """A symmetric matrix of count x count blocks, given the weights of those in its upper triangle."""
    width = design.shape[1]
    first, second = np.triu_indices(count)
    matrix = np.empty((count, width, count, width))
    matrix[first, :, second] = matrix[second, :, first] = weighted_products(weights, design, design, workers)
    return matrix.reshape(count * width, count * width)


class LowRank(NamedTuple):
    """features @ loadings.T"""

    features: Features
    loadings: Array  # (G, features.width)

    def weigh(self, multipliers: Array, design: Array) -> Array:
        return self.loadings @ self.features.inner(multipliers, design)

    def add_to(self, out: Array) -> None:
        multipliers, design = self.features.multipliers, self.features.design
        loadings = np.ascontiguousarray(self.loadings.T).reshape(multipliers.shape[1], design.shape[1], -1)
        add_low_rank(multipliers, design, loadings, out)


class Dense(NamedTuple):
    """Values written out for some rows, and zero in the rest. Callers keep the times few."""

    values: Array
    rows: Array | slice = slice(None)

    def weigh(self, multipliers: Array, design: Array) -> Array:
        products = weighted_products(multipliers[self.rows], self.values, design[self.rows])
        return products.transpose(1, 0, 2).reshape(self.values.shape[1], -1)

    def add_to(self, out: Array) -> None:
        out[self.rows] += self.values


Term = TwoPiece | LowRank | Dense


def add_up(terms: list[Term], out: Array) -> Array:
    for term in terms:
        term.add_to(out)
    return out

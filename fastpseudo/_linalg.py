"""Linear algebra over many rows, in blocks that threads share and that do not wake BLAS's own threads."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from fastpseudo_kernels._jit import BLOCK_PRODUCTS, Array
from fastpseudo_kernels._linear import cross_products

from ._resources import blocks, in_threads

ROWS_PER_THREAD = 8192
_ROWS_AT_ONCE = 256  # small enough to stay in the cache, and for BLAS to start no threads
ROUNDING = 1e-13  # variation below this part of a number's size is noise


def weighted_products(weights: Array, first: Array, second: Array, workers: int = 1) -> Array:
    """first.T @ diag(w) @ second for each column w of `weights`."""
    same = first is second
    height = first.shape[1]
    width = second.shape[1]

    def products(rows: slice) -> Array:
        out = np.zeros((weights.shape[1], height + height % 2, width + -width % 4))
        cross_products(weights[rows], first[rows], second[rows], same, out)
        return out

    sums = np.sum(in_threads(products, blocks(len(first), ROWS_PER_THREAD), workers), axis=0)[:, :height, :width]
    return np.where(np.tri(width, dtype=bool), sums.transpose(0, 2, 1), sums) if same else np.ascontiguousarray(sums)


def serial_product(first: Array, second: Array) -> Array:
    """first @ second without waking BLAS's threads, which would then spin in the way of ours."""
    out = np.empty((len(first), second.shape[1]))
    size = max(1, BLOCK_PRODUCTS // max(1, second.size))
    whole = len(first) // size * size
    np.matmul(
        first[:whole].reshape(whole // size, size, len(second)),
        second,
        out=out[:whole].reshape(whole // size, size, out.shape[1]),
    )
    np.matmul(first[whole:], second, out=out[whole:])
    return out


def serial_eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and vectors of a small symmetric matrix. NumPy's driver wakes BLAS's threads even for these."""
    return eigh(matrix, driver="ev", check_finite=False)


def positive_inverse(matrix: Array) -> Array | None:
    """The inverse of a symmetric matrix by Cholesky's method, or None if it is not positive definite."""
    if matrix.size == 0:
        return matrix
    factor, failure = lapack.dpotrf(matrix, lower=True)
    if failure or not np.isfinite(factor).all():
        return None
    lower = lapack.dpotri(factor, lower=True)[0]
    return np.ascontiguousarray(lower + np.tril(lower, -1).T)


def gram(design: Array, weights: Array | None = None, workers: int = 1) -> Array:
    column = np.ones((len(design), 1)) if weights is None else weights.reshape(-1, 1)
    return weighted_products(column, design, design, workers)[0]


def symmetric_blocks(weights: Array, design: Array, count: int, workers: int) -> Array:
    """A symmetric matrix of count x count blocks, given the weights of those in its upper triangle."""
    width = design.shape[1]
    first, second = np.triu_indices(count)
    matrix = np.empty((count, width, count, width))
    matrix[first, :, second] = matrix[second, :, first] = weighted_products(weights, design, design, workers)
    return matrix.reshape(count * width, count * width)


class Basis:
    """The intercept and the columns that earlier ones do not explain, as orthonormal columns of mean square 1.

    is_kept      (p,)       which terms have a coefficient, the intercept first
    to_terms     (p, rank)  from coefficients of the basis to those of the terms. A redundant term's row is 0
    deviations   (p,)       the terms' standard deviations
    """

    def __init__(
        self,
        matrix: Array,
        workers: int = 1,
        negligible: Callable[[Array], Array] | None = None,
        weights: Array | None = None,
    ) -> None:
        """A column is redundant if what earlier ones leave of it is rounding error, or has a standard deviation
        under `negligible(deviations)`. Means are taken with any `weights`, which have a mean of 1.
        """
        rows = len(matrix)
        self._centre = matrix.mean(axis=0) if weights is None else np.einsum("i,ik->k", weights, matrix) / rows

        def scaled(piece: Array) -> Array:
            centred = self._centred(matrix[piece[0] : piece[-1] + 1])
            return centred if weights is None else centred * np.sqrt(weights[piece, None])

        def triangle_of(part: slice) -> Any:
            pieces = np.array_split(np.arange(part.start, part.stop), -(-(part.stop - part.start) // _ROWS_AT_ONCE))
            return np.linalg.qr(np.vstack([np.linalg.qr(scaled(piece), "r") for piece in pieces]), "r")

        # QR resolves what the Gram matrix cannot, such as a year cubed.
        triangle = np.linalg.qr(np.vstack(in_threads(triangle_of, blocks(rows, 1024), workers)), "r") / np.sqrt(rows)
        with np.errstate(over="ignore"):
            self.deviations = np.linalg.norm(triangle, axis=0)
        if not np.isfinite(self.deviations).all():
            raise ValueError("covariates hold values too large to square. Rescale them.")
        rounding = ROUNDING * np.hypot(np.append(0.0, self._centre), self.deviations)
        self._noise = rounding if negligible is None else np.maximum(rounding, negligible(self.deviations))
        self.is_kept = _independent(triangle, self._noise, rounding)

        rotation, square = np.linalg.qr(triangle[:, self.is_kept])
        signs = np.sign(np.diag(square))
        self._from_centred = np.zeros((len(self.is_kept), len(square)))
        self._from_centred[self.is_kept] = np.triu(np.linalg.inv(square * signs[:, None]))
        self._from_centred[0, 0] = 1.0
        self.to_terms = self._from_centred.copy()
        self.to_terms[0] -= self._centre @ self._from_centred[1:]
        self._redundant = ((rotation * signs).T @ triangle)[:, ~self.is_kept]  # those columns, in the basis

    def design(self, matrix: Array) -> Array:
        return serial_product(self._centred(matrix), self._from_centred)

    @property
    def unseen_directions(self) -> Array:
        """The changes of the terms' coefficients that move no row: (p, p - rank)."""
        return np.eye(len(self.is_kept))[:, ~self.is_kept] - self._constants - self.to_terms @ self._redundant

    @property
    def _constants(self) -> Array:
        """The redundant columns' means, as multiples of the intercept."""
        return np.outer(np.arange(len(self.is_kept)) == 0, self._centre[~self.is_kept[1:]])

    def variances(self, covariances: Array) -> Array:
        """Of the terms' coefficients, (G, p), from the (G, rank, rank) covariances in the basis."""
        return np.einsum("ka,gab,kb->gk", self.to_terms, covariances, self.to_terms, optimize=True)

    def terms_along(self, directions: Array) -> list[int]:
        """The terms, other than the intercept, whose coefficients move along any of the (rank, K) directions."""
        moves = abs(self.to_terms @ directions) * self.deviations[:, None]
        return (1 + np.flatnonzero((moves[1:] > 1e-3 * moves[1:].max(axis=0)).any(axis=1))).tolist()

    def is_estimable(self, matrix: Array) -> Array:
        """For new rows, whether the redundant columns follow from the others as they did in the fit."""
        gaps = self._centred(matrix)[:, ~self.is_kept] - self.design(matrix) @ self._redundant
        return (abs(gaps) <= 1e3 * self._noise[~self.is_kept]).all(axis=1)

    def _centred(self, matrix: Array) -> Array:
        centred = np.ones((len(matrix), 1 + matrix.shape[1]))
        np.subtract(matrix, self._centre, out=centred[:, 1:])
        return centred


def _independent(columns: Array, noise: Array, rounding: Array) -> Array:
    """Which columns differ from any combination of earlier ones by more than their noise, and that combination's."""
    is_kept = np.zeros(columns.shape[1], dtype=bool)
    directions, triangle = np.empty_like(columns), np.zeros((columns.shape[1],) * 2)
    rank = 0
    for k, column in enumerate(columns.T):
        earlier, rest = directions[:, :rank], column
        for _ in range(2):  # once is not enough for nearly dependent columns
            rest = rest - earlier @ (rest @ earlier)
        parts, size = column @ earlier, np.linalg.norm(rest)
        multiples = solve_triangular(triangle[:rank, :rank], parts, check_finite=False) if rank else parts
        if size > max(noise[k], np.linalg.norm(multiples * rounding[is_kept])):
            is_kept[k] = True
            directions[:, rank], triangle[:rank, rank], triangle[rank, rank] = rest / size, parts, size
            rank += 1
    return is_kept

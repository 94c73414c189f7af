"""Design matrices that are safe to fit: standardized, of full rank, with the intercept first.

Only the span of the columns affects the results, so the basis is ours to choose.
"""

from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._linear import (
    add_low_rank,
    column_moments,
    cross_products,
    gather_standardized,
    invert_positive,
)

from .._resources import blocks, in_threads

ROWS_PER_THREAD = 8192
_ROUNDING = 1e-13  # variation below this share of a column's size is noise


def weighted_products(weights: Array, first: Array, second: Array, workers: int = 1) -> Array:
    """first.T @ diag(w) @ second for each column w of `weights`."""

    def products(rows: slice) -> Array:
        out = np.zeros((weights.shape[1], first.shape[1], second.shape[1]))
        if out.size:
            cross_products(weights[rows], first[rows], second[rows], out)
        return out

    return np.sum(in_threads(products, blocks(len(first), ROWS_PER_THREAD), workers), axis=0)


def serial_product(first: Array, second: Array) -> Array:
    """first @ second without waking BLAS's threads, which would then spin in the way of ours."""
    out = np.zeros((len(first), second.shape[1]))
    if out.size:
        add_low_rank(np.ones((len(first), 1)), np.ascontiguousarray(first), np.ascontiguousarray(second)[None], out)
    return out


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


def standardized_design(matrix: Array, order: Array, workers: int) -> Array:
    """A well-conditioned basis for the intercept and the columns of `matrix[order]`."""
    rows, width = matrix.shape
    sums, squares = np.zeros(width), np.zeros(width)
    column_moments(matrix, sums, squares)
    if not np.isfinite(squares).all():
        raise ValueError("covariates hold values too large to square. Rescale them.")
    centre = matrix[0] + sums / rows
    deviation = np.sqrt(np.maximum(squares / rows - (sums / rows) ** 2, 0))
    varies = deviation > _ROUNDING * abs(centre)
    if not varies.all():
        matrix, centre, deviation = matrix.compress(varies, axis=1), centre[varies], deviation[varies]
    design = np.empty((rows, 1 + len(centre)))
    in_threads(
        lambda part: gather_standardized(matrix, order[part], centre, 1 / deviation, design[part]),
        blocks(rows, ROWS_PER_THREAD),
        workers,
    )
    # Columns that are independent in a sample of the rows are independent in all of them.
    for sample in (np.ascontiguousarray(design[:: 1 + rows // 4096]), design):
        if invert_positive(gram(sample, None, workers) / len(sample) - 1e-3 * np.eye(sample.shape[1])):
            return design
    return _orthonormalize(design, np.concatenate([[1.0], deviation / np.hypot(centre, deviation)]))


def _orthonormalize(design: Array, precision: Array) -> Array:
    """Drop redundant directions by QR, which resolves what the Gram matrix cannot, such as a year cubed.

    `precision` is each column's deviation over its size before centring: the inverse of its rounding noise.
    """
    parts = blocks(len(design), ROWS_PER_THREAD)
    triangle: Any = np.linalg.qr(np.vstack([np.linalg.qr(design[part], mode="r") for part in parts]), mode="r")
    _, values, directions = np.linalg.svd(triangle[1:, 1:] * precision[1:], full_matrices=False)
    values /= np.sqrt(len(design))
    real = values > _ROUNDING
    basis = np.zeros((design.shape[1], 1 + real.sum()))
    basis[0, 0] = 1
    basis[1:, 1:] = precision[1:, None] * directions[real].T / values[real]
    basis[0, 1:] = -triangle[0, 1:] @ basis[1:, 1:] / triangle[0, 0]
    return design @ basis

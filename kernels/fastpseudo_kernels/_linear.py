"""Dense linear algebra over many rows, in blocks that stay in the cache."""

import numpy as np

from ._jit import BLOCK_PRODUCTS, Array, kernel


@kernel
def column_moments(matrix: Array, sums: Array, squares: Array) -> None:
    """Sums and sums of squares about the first row, which keeps their digits when the mean is large."""
    for i in range(len(matrix)):
        for k in range(matrix.shape[1]):
            gap = matrix[i, k] - matrix[0, k]
            sums[k] += gap
            squares[k] += gap * gap


@kernel
def gather_standardized(matrix: Array, order: Array, centre: Array, factor: Array, out: Array) -> None:
    """Write a column of ones, then (matrix[order] - centre) * factor."""
    for i in range(len(order)):
        source, target = matrix[order[i]], out[i, 1:]
        out[i, 0] = 1.0
        for k in range(len(centre)):
            target[k] = (source[k] - centre[k]) * factor[k]


@kernel
def cross_products(weights: Array, left: Array, right: Array, out: Array) -> None:
    """Add the sum over rows i of weights[i, w] * left[i, a] * right[i, b] to out[w, a, b]."""
    size = min(512, max(32, BLOCK_PRODUCTS // max(1, left.shape[1] * right.shape[1])))
    scaled, product = np.empty((size, left.shape[1])), np.empty((left.shape[1], right.shape[1]))
    for start in range(0, len(left), size):
        rows = min(size, len(left) - start)
        for w in range(weights.shape[1]):
            for i in range(rows):
                weight, source = weights[start + i, w], left[start + i]
                for a in range(len(source)):
                    scaled[i, a] = weight * source[a]
            np.dot(scaled[:rows].T, right[start : start + rows], product)
            for a in range(left.shape[1]):
                for b in range(right.shape[1]):
                    out[w, a, b] += product[a, b]


@kernel
def add_low_rank(multipliers: Array, design: Array, loadings: Array, out: Array) -> None:
    """Add the sum over c and k of multipliers[i, c] * design[i, k] * loadings[c, k, g] to out[i, g]."""
    size = min(512, max(32, BLOCK_PRODUCTS // max(1, design.shape[1] * out.shape[1])))
    product = np.empty((size, out.shape[1]))
    for start in range(0, len(design), size):
        rows = min(size, len(design) - start)
        for c in range(multipliers.shape[1]):
            np.dot(design[start : start + rows], loadings[c], product[:rows])
            for i in range(rows):
                weight, target = multipliers[start + i, c], out[start + i]
                for g in range(len(target)):
                    target[g] += weight * product[i, g]


@kernel
def invert_positive(matrix: Array) -> bool:
    """Invert a symmetric matrix in place by Gauss-Jordan, or return False if it is not positive definite."""
    size = len(matrix)
    row = np.empty(size)
    for k in range(size):
        if not matrix[k, k] > 0:
            return False
        share = 1.0 / matrix[k, k]
        matrix[k, k] = 1.0
        for b in range(size):
            row[b] = matrix[k, b] * share
        for a in range(size):
            multiple, matrix[a, k] = matrix[a, k], 0.0
            for b in range(size):
                matrix[a, b] -= multiple * row[b]
        for b in range(size):
            matrix[k, b] = row[b]
    return True

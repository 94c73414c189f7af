"""The multinomial logit, with the first arm as the baseline."""

import numpy as np

from ._jit import Array, reduction

_BATCH = 256


@reduction
def logit_pass(design: Array, arm: Array, coefficients: Array, scores: Array, gradient: Array) -> float:
    """Write the probabilities, add the log-likelihood's gradient, and return the log-likelihood."""
    others, width = coefficients.shape
    residual = np.empty((others, _BATCH))
    likelihood = 0.0
    for start in range(0, len(design), _BATCH):
        stop = min(start + _BATCH, len(design))
        logits = np.dot(coefficients, design[start:stop].T)
        product = 1.0
        for i in range(stop - start):
            row = start + i
            largest = 0.0
            for j in range(others):
                largest = max(largest, logits[j, i])
            # Shift only when overflow threatens: otherwise the baseline needs no exponential.
            # The floor, far below rounding, keeps reciprocals finite under separation.
            shift = largest if largest > 200.0 else 0.0
            total = scores[row, 0] = np.exp(-min(shift, 200.0)) if shift else 1.0
            for j in range(others):
                scores[row, j + 1] = np.exp(max(logits[j, i] - shift, -200.0))
                total += scores[row, j + 1]
            share = 1.0 / total
            scores[row, 0] *= share
            for j in range(others):
                scores[row, j + 1] *= share
                residual[j, i] = (arm[row] == j + 1) - scores[row, j + 1]
            product *= scores[row, arm[row]]
            if product < 1e-100:  # one logarithm serves many rows
                likelihood += np.log(product)
                product = 1.0
        likelihood += np.log(product)
        for j in range(others):
            part = np.dot(residual[j, : stop - start], design[start:stop])
            for k in range(width):
                gradient[j, k] += part[k]
    return likelihood

"""The multinomial logit, with the first arm as the baseline."""

import numpy as np

from ._jit import Array, reduction

_BATCH = 64


@reduction
def logit_pass(design: Array, arm: Array, coefficients: Array, scores: Array, gradient: Array) -> float:
    """Write the probabilities, add the log-likelihood's gradient, and return the log-likelihood.

    Rows go four at a time through the products, the last one repeated if need be.
    """
    others, width = coefficients.shape
    work = np.zeros((others, _BATCH))
    likelihood, product, last = 0.0, 1.0, len(design) - 1
    for start in range(0, len(design), _BATCH):
        count = min(_BATCH, len(design) - start)
        for i in range(0, count, 4):
            i0, i1 = np.uint64(start + i), np.uint64(min(start + i + 1, last))
            i2, i3 = np.uint64(min(start + i + 2, last)), np.uint64(min(start + i + 3, last))
            for j in range(others):
                s0 = s1 = s2 = s3 = 0.0
                for k in range(width):
                    s0 += design[i0, k] * coefficients[j, k]
                    s1 += design[i1, k] * coefficients[j, k]
                    s2 += design[i2, k] * coefficients[j, k]
                    s3 += design[i3, k] * coefficients[j, k]
                work[j, i], work[j, i + 1], work[j, i + 2], work[j, i + 3] = s0, s1, s2, s3
        for i in range(count):
            row = np.uint64(start + i)
            largest = 0.0
            for j in range(others):
                largest = max(largest, work[j, i])
            # Shift only when overflow threatens: otherwise the baseline needs no exponential.
            # The floor, far below rounding, keeps reciprocals finite under separation.
            shift = largest if largest > 200.0 else 0.0
            total = baseline = np.exp(-200.0) if shift else 1.0
            for j in range(others):
                work[j, i] = np.exp(max(work[j, i] - shift, -200.0))
                total += work[j, i]
            share = 1.0 / total
            scores[row, 0] = baseline * share
            for j in range(others):
                scores[row, j + 1] = work[j, i] * share
                work[j, i] = (arm[row] == j + 1) - work[j, i] * share
            product *= scores[row, arm[row]]
            if product < 1e-100:  # one logarithm serves many rows
                likelihood += np.log(product)
                product = 1.0
        for j in range(others):
            for i in range(count, _BATCH):
                work[j, i] = 0.0
        for i in range(0, count, 4):
            i0, i1 = np.uint64(start + i), np.uint64(min(start + i + 1, last))
            i2, i3 = np.uint64(min(start + i + 2, last)), np.uint64(min(start + i + 3, last))
            for j in range(others):
                r0, r1, r2, r3 = work[j, i], work[j, i + 1], work[j, i + 2], work[j, i + 3]
                for k in range(width):
                    gradient[j, k] += r0 * design[i0, k] + r1 * design[i1, k] + r2 * design[i2, k] + r3 * design[i3, k]
    return likelihood + np.log(product)

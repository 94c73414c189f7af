"""The multinomial logit, with the first arm as the baseline."""

import numpy as np

from ._jit import Array, reduction

_BATCH = 256
_REACH = 200.0  # logits are held within this, far beyond rounding, so that scores have finite reciprocals


@reduction
def logit_pass(design: Array, arm: Array, coefficients: Array, scores: Array, gradient: Array) -> float:
    """Write the probabilities, add the log-likelihood's gradient, and return the log-likelihood."""
    arms, likelihood, product = scores.shape[1], 0.0, 1.0
    part = np.empty_like(gradient)
    for start in range(0, len(design), _BATCH):
        block, own, out = design[start : start + _BATCH], arm[start : start + _BATCH], scores[start : start + _BATCH]
        rows = len(block)
        odds, shift, total = np.zeros((arms, rows)), np.zeros(rows), np.zeros(rows)
        np.dot(coefficients, block.T, odds[1:])
        for j in range(1, arms):
            for i in range(rows):
                shift[i] = max(shift[i], odds[j, i] - _REACH)
        for j in range(arms):
            for i in range(rows):
                logit = max(odds[j, i] - shift[i], -_REACH)
                odds[j, i] = np.exp(logit) if logit else 1.0  # the baseline seldom needs an exponential
                total[i] += odds[j, i]
        residuals = odds
        for j in range(arms):
            for i in range(rows):
                out[i, j] = odds[j, i] / total[i]
                residuals[j, i] = (own[i] == j) - out[i, j]
        for i in range(rows):
            product *= out[i, own[i]]
            if product < 1e-100:  # one logarithm serves many rows
                likelihood += np.log(product)
                product = 1.0
        np.dot(residuals[1:], block, part)
        for j in range(arms - 1):
            for k in range(design.shape[1]):
                gradient[j, k] += part[j, k]
    return likelihood + np.log(product)

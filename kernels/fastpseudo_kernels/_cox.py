"""The Cox model with Efron's ties, and the weights and influence that follow from it.

Rows are sorted by time within each stratum. Flagged rows of one time are adjacent; their risk set is
themselves and all later rows.
"""

import numpy as np

from ._jit import Array, kernel


@kernel
def risk_sets(time: Array, flag: Array, risk: Array, design: Array, starts: Array, totals: Array, means: Array) -> None:
    """For each flagged row, the total risk and the mean covariates of its risk set.

    The k-th of c tied rows counts the tied rows' risk with the fraction 1 - k / c.
    """
    width = design.shape[1]
    tied = np.empty(width)
    for s in range(len(starts) - 1):
        later, later_risk = np.zeros(width), 0.0
        stop = starts[s + 1]
        while stop > starts[s]:
            first = stop - 1
            while flag[first] and first > starts[s] and flag[first - 1] and time[first - 1] == time[first]:
                first -= 1
            tied_risk = risk[first]
            for k in range(width):
                tied[k] = risk[first] * design[first, k]
            for i in range(first + 1, stop):
                tied_risk += risk[i]
                for k in range(width):
                    tied[k] += risk[i] * design[i, k]
            for i in range(first, stop):
                fraction = (stop - i) / (stop - first)
                totals[i] = later_risk + fraction * tied_risk
                share = flag[i] / totals[i]
                for k in range(width):
                    means[i, k] = (later[k] + fraction * tied[k]) * share
            later_risk += tied_risk
            for k in range(width):
                later[k] += tied[k]
            stop = first


@kernel
def accumulate(time: Array, flag: Array, starts: Array, steps: Array, exposed: Array, shared: Array) -> None:
    """Sum the flagged rows' `steps`, which may have several columns, over time.

    `exposed` gets the sum over the steps that a row was at risk for, counting those of its own tie
    with Efron's fractions. `shared` gets the mean step of a flagged row's tie.
    """
    width = steps.shape[1]
    for s in range(len(starts) - 1):
        earlier, whole, part = np.zeros(width), np.zeros(width), np.zeros(width)
        first = starts[s]
        while first < starts[s + 1]:
            stop = first + 1
            while flag[first] and stop < starts[s + 1] and flag[stop] and time[stop] == time[first]:
                stop += 1
            for k in range(width):
                whole[k] = part[k] = 0.0
            for i in range(first, stop if flag[first] else first):
                fraction = (stop - i) / (stop - first)
                for k in range(width):
                    whole[k] += steps[i, k]
                    part[k] += fraction * steps[i, k]
            for i in range(first, stop):
                for k in range(width):
                    exposed[i, k] = earlier[k] + part[k]
                    shared[i, k] = whole[k] / (stop - first)
            for k in range(width):
                earlier[k] += whole[k]
            first = stop


@kernel
def censoring_weights(
    members: Array, cuts: Array, censored: Array, risk: Array, hazard: Array, hazard_at: Array, out: Array
) -> None:
    """One over the chance of staying uncensored until each time, or until the subject's event."""
    for i, row in enumerate(members):
        final = 0.0 if censored[row] else np.exp(risk[row] * hazard[row])
        for g in range(len(cuts)):
            out[i, g] = final if row < cuts[g] else np.exp(risk[row] * hazard_at[g])


@kernel
def baseline_influence(
    members: Array,
    sensitivity: Array,
    cuts: Array,
    risk: Array,
    hazard: Array,
    hazard_at: Array,
    jumps: Array,
    influence: Array,
    pull: Array,
) -> None:
    """How each subject moves an estimate through the baseline hazard of censoring.

    `sensitivity` is the estimate's derivative in each member's log weight. The columns of `jumps` are a
    row's effects on the hazard's step at its time: by being censored, by Efron's fractions, and, for each
    unit of risk, by being at risk. The gradient in the Cox coefficients is design.T @ pull.
    """
    grid = len(cuts)
    # What is still exposed at each row is summed from the end: risks span too many digits to subtract.
    remaining, drained = np.zeros(grid), np.zeros(grid)
    i = len(members) - 1
    for row in range(len(risk) - 1, -1, -1):
        if i >= 0 and members[i] == row:
            for g in range(grid):
                remaining[g] += sensitivity[i, g] * risk[row]
            i -= 1
        for g in range(grid):
            pull[row, g] = remaining[g] * (row < cuts[g])
    i = 0
    for row in range(len(risk)):
        for g in range(grid):
            left = pull[row, g]
            drained[g] += jumps[row, 2] * left
            through_risk = risk[row] * (jumps[row, 1] * left - drained[g])
            influence[row, g] = through_risk + jumps[row, 0] * left
            pull[row, g] = through_risk
        if i < len(members) and members[i] == row:
            for g in range(grid):
                pull[row, g] += sensitivity[i, g] * risk[row] * (hazard[row] if row < cuts[g] else hazard_at[g])
            i += 1

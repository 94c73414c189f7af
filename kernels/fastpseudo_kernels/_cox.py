"""The Cox model with Efron's ties, and the weights that follow from it. See docs/derivations.md, "The Cox model".

Rows are sorted by time. Flagged rows of one time are adjacent; their risk set is themselves and all later rows.
"""

from typing import NamedTuple

import numpy as np

from ._jit import Array, kernel


class Rows(NamedTuple):
    time: Array  # (N,)
    flag: Array  # (N,): whether the row ends in what is modelled


class Exposure(NamedTuple):
    """How much censoring hazard each row has met by each time."""

    risk: Array  # (N,)
    final: Array  # (N,): the baseline's sum when the row leaves
    current: Array  # (G,): its sum at each time
    cuts: Array  # (G,): the first row that has not left


class StepEffects(NamedTuple):
    """The derivatives of the baseline's steps in a row's case weight, each (N,)."""

    censored: Array  # of the steps at its time, by being censored
    tied: Array  # of those steps, for each unit of risk, by leaving among them
    present: Array  # of this row's step, for each unit of risk that is still there; with a minus sign


@kernel
def risk_sets(rows: Rows, risk: Array, design: Array, totals: Array, means: Array) -> None:
    """totals[i] = sum of fraction * risk over row i's risk set, and means[i] = its mean of `design`, so weighted.

    For the l-th of k tied flagged rows, the fraction is 1 - l / k for those rows, and 1 for later ones.
    `design` and `means` are (N, p), and the means of unflagged rows are 0.
    """
    time, flag = rows
    width = design.shape[1]
    tied, later = np.empty(width), np.zeros(width)
    later_risk = 0.0
    stop = len(time)
    while stop > 0:
        first = stop - 1
        while flag[first] and first > 0 and flag[first - 1] and time[first - 1] == time[first]:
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
            scale = flag[i] / totals[i]
            for k in range(width):
                means[i, k] = (later[k] + fraction * tied[k]) * scale
        later_risk += tied_risk
        for k in range(width):
            later[k] += tied[k]
        stop = first


@kernel
def accumulate(rows: Rows, steps: Array, exposed: Array, shared: Array) -> None:
    """exposed[i] = sum of fraction * steps over the flagged rows whose risk set holds i, with the fractions above.

    shared[i] = the mean of `steps` over a flagged row's tie, and 0 for other rows. All three are (N, p).
    """
    time, flag = rows
    width = steps.shape[1]
    earlier, whole, part = np.zeros(width), np.zeros(width), np.zeros(width)
    first = 0
    while first < len(time):
        stop = first + 1
        while flag[first] and stop < len(time) and flag[stop] and time[stop] == time[first]:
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
def outcome_weights(members: Array, censored: Array, exposure: Exposure, out: Array) -> None:
    """out[i, g] = exp(risk * current[g]) for row members[i] until it leaves.

    From then on it is exp(risk * final), or 0 if the row was censored. `out` is (members, G).
    """
    risk, final, current, cuts = exposure
    for i, row in enumerate(members):
        if_gone = 0.0 if censored[row] else np.exp(risk[row] * final[row])
        for g in range(len(cuts)):
            out[i, g] = if_gone if row < cuts[g] else np.exp(risk[row] * current[g])


@kernel
def baseline_influence(
    members: Array, by_exposure: Array, exposure: Exposure, effects: StepEffects, influence: Array
) -> None:
    """How each row moves an estimate through the baseline, given its derivatives in the hazard that the members meet.

    The estimate's derivative in the step at a row is by_step = sum of by_exposure over the members from that row on,
    until cuts[g]. With `by_exposure` (members, G) and `influence` (N, G):

        influence += censored * by_step + risk * (tied * by_step - sum over the rows so far of present * by_step)
    """
    risk, cuts = exposure.risk, exposure.cuts
    grid = len(cuts)
    remaining, drained = np.zeros((len(members) + 1, grid)), np.zeros(grid)
    for i in range(len(members) - 1, -1, -1):  # from the end: risks span too many digits to subtract
        for g in range(grid):
            remaining[i, g] = remaining[i + 1, g] + by_exposure[i, g]
    i = 0
    for row in range(len(risk)):
        own_risk, own_influence, to_come = risk[row], influence[row], remaining[i]
        censored, tied, present = effects.censored[row], effects.tied[row], effects.present[row]
        for g in range(grid):
            by_step = to_come[g] * (row < cuts[g])
            drained[g] += present * by_step
            own_influence[g] += censored * by_step + own_risk * (tied * by_step - drained[g])
        i += i < len(members) and members[i] == row

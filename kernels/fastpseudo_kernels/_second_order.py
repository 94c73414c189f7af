"""Second derivatives of the curves with respect to case weights, with no loop over pairs.

The tables and the form of the results are those of `_jackknife`. For a subject still at risk,
`first` is the derivative of log survival in its own weight, and `level` is a derivative of the incidence.
"""

from ._jit import Array, kernel


@kernel
def all_pairs(
    counts: Array,
    at_risk: Array,
    survivors: Array,
    survival: Array,
    shape: Array,
    starts: Array,
    incidence: bool,
    weights: Array,
    weight_at_risk: Array,
    weight_left: Array,
    scales: Array,
    before: Array,
    drift: Array,
    after: Array,
) -> None:
    """Factor scale * the sum over all l of weight[l] * the second derivative in the directions l and i.

    `weights` is laid out as `counts`, and sums to zero in each stratum. `drift` gets the curve's
    derivative along the weights, which is a third time factor for `after`.
    """
    censored = counts.shape[1] - 1
    cell = 0
    for s in range(len(starts) - 1):
        subjects = at_risk[starts[s]]
        outer, inner = scales[s] * subjects, scales[s] * subjects * subjects
        first = mixed = log_drift = moved = level = 0.0
        previous = 1.0
        for slot in range(starts[s], starts[s + 1]):
            size, left = at_risk[slot], survivors[slot]
            share = 1.0 / size
            mean_weight = weight_at_risk[slot] * share
            own = 0.0
            if incidence:
                hazard = counts[slot, 0] * share
                hazard_drift = weights[slot, 0] * share - hazard * mean_weight
                step_drift = previous * (log_drift * hazard + hazard_drift)
                moved += step_drift
                level += (first - share) * step_drift + previous * hazard * (mixed + mean_weight * share)
                own = previous * share * (log_drift - mean_weight)
            leaver_first, leaver_mixed = first - share, mixed + mean_weight * share
            if left > 0:
                left_share = 1.0 / left
                mean_left = weight_left[slot] * left_share
                first += (size - left) * share * left_share
                mixed = leaver_mixed - mean_left * left_share
                log_drift += mean_left - mean_weight
            if not incidence:
                moved = survival[slot] * log_drift
                level = survival[slot] * mixed + first * moved
            before[slot] = inner * level + outer * moved
            drift[slot] = moved
            for kind in range(censored + 1):
                if counts[slot, kind] == 0:
                    continue
                cell_first = first if kind == censored else leaver_first
                cell_mixed = mixed if kind == censored else leaver_mixed
                constant = level + (own if kind == 0 else 0.0) - cell_mixed * shape[slot] - cell_first * moved
                after[cell, 0] = inner * constant if incidence else 0.0
                after[cell, 1] = inner * cell_mixed
                after[cell, 2] = inner * cell_first + outer
                cell += 1
            previous = survival[slot]


@kernel
def subtract_own_pair(
    counts: Array,
    at_risk: Array,
    survivors: Array,
    survival: Array,
    shape: Array,
    starts: Array,
    incidence: bool,
    scales: Array,
    before: Array,
    after: Array,
) -> None:
    """Subtract scale * the second derivative in a subject's own direction from the factors given."""
    censored = counts.shape[1] - 1
    cell = 0
    for s in range(len(starts) - 1):
        subjects = at_risk[starts[s]]
        outer, inner = 2.0 * scales[s] * subjects, scales[s] * subjects * subjects
        first = second = level = 0.0
        previous = 1.0
        for slot in range(starts[s], starts[s + 1]):
            size, left = at_risk[slot], survivors[slot]
            share = 1.0 / size
            leaver_first, leaver_second = first - share, second + share * share
            leaver = inner * (leaver_first**2 + leaver_second) + outer * leaver_first
            level += previous * counts[slot, 0] * share * leaver
            own = previous * share * (2.0 * inner * leaver_first + outer)
            if left > 0:
                step = (size - left) * share / left
                first += step
                second -= step * (share + 1.0 / left)
            stayer = inner * (first**2 + second) + outer * first
            before[slot] -= level if incidence else stayer * survival[slot]
            for kind in range(censored + 1):
                if counts[slot, kind] == 0:
                    continue
                slope = stayer if kind == censored else leaver
                if incidence:
                    after[cell, 0] -= level + (own if kind == 0 else 0.0) - slope * shape[slot]
                after[cell, 1] -= slope
                cell += 1
            previous = survival[slot]


@kernel
def mix_rows(first_row: Array, shared: Array, own: Array, weights: Array, lead: int, out: Array) -> None:
    """Give each subject its cell's row factors, shared + weight * own, from column `lead` of a zeroed `out`."""
    cell = 0
    for row in range(len(out)):
        cell += row == first_row[cell + 1]
        for f in range(shared.shape[1]):
            out[row, lead + f] = shared[cell, f]
        out[row, lead] += weights[row] * own[cell, 0]
        out[row, lead + 1] += weights[row] * own[cell, 1]

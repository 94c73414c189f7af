"""Kaplan-Meier and Aalen-Johansen curves, and all their leave-one-out versions, in single sweeps.

`counts[slot]` holds the events of the cause, those of other causes if there are any, and last the
subjects censored before the next slot. A stratum owns the slots from `starts[s]` to `starts[s + 1]`.
With `incidence` the curve is the cause's cumulative incidence, otherwise survival free of any event.

A subject changes the curve in two ways: by a `level` reached at its own slot, and by a `relative`
change of the survivors, which scales all later movement. So from its slot on, its effect is
constant + relative * shape(t), where the shape is the curve up to a constant.
"""

from ._jit import Array, kernel


@kernel
def _add(total: float, carry: float, term: float) -> tuple[float, float]:
    """Kahan's sum: plain sums of ten million near-equal steps drift by about 1e-10."""
    term -= carry
    result = total + term
    return result, (result - total) - term


@kernel
def count_at_risk(counts: Array, starts: Array, at_risk: Array, survivors: Array) -> None:
    """Sum counts, or weights, over those at risk at each slot and those who outlive it."""
    censored = counts.shape[1] - 1
    for s in range(len(starts) - 1):
        total = 0.0
        for slot in range(starts[s + 1] - 1, starts[s] - 1, -1):
            total += counts[slot, censored]
            survivors[slot] = total
            for kind in range(censored):
                total += counts[slot, kind]
            at_risk[slot] = total


@kernel
def kaplan_meier(at_risk: Array, survivors: Array, starts: Array, survival: Array) -> None:
    for s in range(len(starts) - 1):
        value = 1.0
        for slot in range(starts[s], starts[s + 1]):
            value *= survivors[slot] / at_risk[slot]
            survival[slot] = value


@kernel
def aalen_johansen(counts: Array, at_risk: Array, survival: Array, starts: Array, from_end: bool, out: Array) -> None:
    """The incidence or, `from_end`, its shape: minus the incidence still to come.

    That shape shrinks with the survivors, whose relative changes grow, so their product keeps its digits.
    """
    for s in range(len(starts) - 1):
        first, last = starts[s], starts[s + 1] - 1
        out[last if from_end else first] = total = carry = 0.0
        for step in range(last - first):
            slot = last - step if from_end else first + 1 + step
            total, carry = _add(total, carry, survival[slot - 1] * counts[slot, 0] / at_risk[slot])
            out[slot - from_end] = -total if from_end else total


@kernel
def removal_effects(
    counts: Array,
    at_risk: Array,
    survivors: Array,
    survival: Array,
    shape: Array,
    starts: Array,
    incidence: bool,
    curve: Array,
    removed: float,
    scales: Array,
    base: float,
    before: Array,
    after: Array,
) -> None:
    """Factor base * curve + scale * (curve - curve without the subject).

    `removed` is 1 for the jackknife and 0 for its infinitesimal limit. `before` gets the value at each
    slot for those still at risk; `after` gets each cell's constant and its multiple of the shape.
    Only the differences are carried: subtracting two curves would lose log10(N) digits.
    """
    censored = counts.shape[1] - 1
    cell = 0
    for s in range(len(starts) - 1):
        scale = scales[s]
        relative = level = relative_carry = level_carry = 0.0
        previous = 1.0
        for slot in range(starts[s], starts[s + 1]):
            size, left = at_risk[slot], survivors[slot]
            alone = size == removed
            share = 0.0 if alone else 1.0 / (size - removed)
            others = previous * (1.0 - removed * relative)
            leaver = (relative * size - 1.0) * share
            if incidence:
                level, level_carry = _add(level, level_carry, previous * counts[slot, 0] / size * leaver)
            if left > 0:
                step = (1.0 - removed * relative) * (size - left) * share / left
                relative, relative_carry = _add(relative, relative_carry, step)
            before[slot] = base * curve[slot] + scale * (level if incidence else relative * curve[slot])
            for kind in range(censored + 1):
                if counts[slot, kind] == 0:
                    continue
                slope = relative if kind == censored else leaver
                # Without a subject who is alone at the end, the curve is carried forward.
                if incidence:
                    own = (previous if alone else others * share) if kind == 0 else 0.0
                    constant = level + own - slope * shape[slot]
                else:
                    constant = -others if alone and kind != censored else 0.0
                after[cell, 0] = scale * constant + base * (curve[slot] - shape[slot])
                after[cell, 1] = scale * slope + base
                cell += 1
            previous = survival[slot]


@kernel
def sample_steps(
    steps: Array,
    slot_time: Array,
    starts: Array,
    anchors: Array,
    slots: Array,
    times: Array,
    integral: Array,
    factor: int,
    out: Array,
) -> None:
    """Write a step function at `times`, which fall in `slots`, to out[:, factor].

    Unless `integral` is empty, write instead the integral from each stratum's anchor slot, and keep
    its values at the slots there.
    """
    for s in range(len(starts) - 1):
        if len(integral):
            integral[anchors[s]] = total = carry = 0.0
            for slot in range(anchors[s] + 1, starts[s + 1]):
                total, carry = _add(total, carry, steps[slot - 1] * (slot_time[slot] - slot_time[slot - 1]))
                integral[slot] = total
            total = carry = 0.0
            for slot in range(anchors[s] - 1, starts[s] - 1, -1):
                total, carry = _add(total, carry, steps[slot] * (slot_time[slot + 1] - slot_time[slot]))
                integral[slot] = -total
        for g in range(len(times)):
            slot = slots[s, g]
            value = steps[slot]
            out[s, factor, g] = integral[slot] + value * (times[g] - slot_time[slot]) if len(integral) else value


@kernel
def join_integrals(integral: Array, first_row: Array, rows: Array, factor: int, sign: float, out: Array) -> None:
    """Add one factor's share of the constant, in out[:, 0], that keeps a row's integral continuous."""
    for slot in range(len(integral)):
        for row in range(first_row[slot], first_row[slot + 1]):
            out[row, 0] += sign * rows[row, factor] * integral[slot]

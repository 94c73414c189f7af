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
def aalen_johansen(
    counts: Array, at_risk: Array, survival: Array, starts: Array, curve: Array, shape: Array
) -> None:
    """The incidence, and as its shape minus the incidence still to come.

    That shape shrinks with the survivors, whose relative changes grow, so their product keeps its digits.
    """
    for s in range(len(starts) - 1):
        total = carry = 0.0
        curve[starts[s]] = 0.0
        for slot in range(starts[s] + 1, starts[s + 1]):
            total, carry = _add(total, carry, survival[slot - 1] * counts[slot, 0] / at_risk[slot])
            curve[slot] = total
        total = carry = 0.0
        shape[starts[s + 1] - 1] = 0.0
        for slot in range(starts[s + 1] - 1, starts[s], -1):
            total, carry = _add(total, carry, survival[slot - 1] * counts[slot, 0] / at_risk[slot])
            shape[slot - 1] = -total


@kernel
def removal_effects(
    counts: Array,
    at_risk: Array,
    survivors: Array,
    survival: Array,
    curve: Array,
    shape: Array,
    starts: Array,
    incidence: bool,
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
def integrate_steps(values: Array, slot_time: Array, starts: Array, anchors: Array, out: Array) -> None:
    """Integrate a step function from each stratum's anchor slot to every other slot."""
    for s in range(len(starts) - 1):
        out[anchors[s]] = 0.0
        total = carry = 0.0
        for slot in range(anchors[s] + 1, starts[s + 1]):
            total, carry = _add(total, carry, values[slot - 1] * (slot_time[slot] - slot_time[slot - 1]))
            out[slot] = total
        total = carry = 0.0
        for slot in range(anchors[s] - 1, starts[s] - 1, -1):
            total, carry = _add(total, carry, values[slot] * (slot_time[slot + 1] - slot_time[slot]))
            out[slot] = -total


@kernel
def join_integrals(before: Array, integral: Array, first_cell: Array, factor: int, rows: Array) -> None:
    """Build up, in column 0, the constant that makes a cell's integral continuous at its slot."""
    for slot in range(len(integral)):
        for cell in range(first_cell[slot], first_cell[slot + 1]):
            start = before[slot] if factor == 1 else rows[cell, 0]
            rows[cell, 0] = start - rows[cell, factor] * integral[slot]

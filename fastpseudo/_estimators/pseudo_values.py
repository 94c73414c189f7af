"""The default estimator: each arm's weighted mean of jackknife pseudo-values."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._fitting.options import CENSORING_FOR_STRATA
from .._inference.cells import ByCell, Cells
from .._inference.terms import Derivatives, Features, LowRank, Piecewise, Term, power_sums
from .._input.sampling import weighted
from .._pseudo.concerns import late_concerns
from .._pseudo.estimands import Estimand
from .._pseudo.factors import Factors, Sweep
from .augmentation import Observed, correction
from .cohort import Arm, Cohort
from .estimator import ArmEstimate, Part
from .second_order import SecondOrder

_SUBJECTS_PER_CELL = 3


class _LinearAugmentation(NamedTuple):
    """All of a linear outcome model that does not depend on time."""

    design: Features
    target_mean: Array
    arm_mean: Array
    by_value: Array  # (N,): the estimate's derivative in each pseudo-value
    in_arm: Features  # the design, times the shares
    in_target: Features  # the design, times the tilt
    net: Features  # the design, times the tilt less by_value
    share_alone: Features  # the shares, as a single feature


class _ByArm(NamedTuple):
    arms: list[Cells]  # with their shares
    everyone: Cells  # with any sampling weights


class PseudoValues:
    needs_survivor = False

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, strata = cohort, cohort.sample.strata
        within = "all arms pooled" if strata is None else f"each of {strata.max() + 1:,} strata"
        kind = "infinitesimal jackknife" if cohort.settings.infinitesimal else "jackknife"
        self.method = f"{kind} pseudo-values from the curve of {within}."
        self.allows_for = ["the second-order term"] * cohort.settings.second_order
        augmented = cohort.sample.outcome is not None
        self.has_dense_part = augmented and cohort.settings.link != "identity"
        self._linear = _prepare_linear(cohort) if augmented and not self.has_dense_part else []
        self._cells = None if augmented else _group_by_cell(cohort)

    def structured_part(self, times: Array, estimand: Estimand) -> Part:
        grid = _ValuesOnGrid(self._cohort, times, estimand)
        if self._linear:
            return lambda arm: _linearly_augmented(grid, arm, self._linear[arm.code])
        return lambda arm: _weighted_mean(grid, arm, self._cells)

    def dense_part(self, times: Array, estimand: Estimand) -> Part:
        grid = _ValuesOnGrid(self._cohort, times, estimand)
        return lambda arm: correction(arm, self._cohort.tilt, grid.observe(arm.members), times, estimand)

    def residual_powers(self, times: Array, estimand: Estimand) -> list[Array]:
        grid = _ValuesOnGrid(self._cohort, times, estimand)
        return [grid.residual_powers(arm) for arm in self._cohort.arms]

    def concerns(self, times: Array, estimand: Estimand, values: Array, errors: Array) -> list[str]:
        cohort = self._cohort
        return late_concerns(cohort.table, times, estimand, cohort.settings.infinitesimal, CENSORING_FOR_STRATA)


class _ValuesOnGrid:
    """The pseudo-values on a grid, less `origin`, so that small differences keep their digits."""

    def __init__(self, cohort: Cohort, times: Array, estimand: Estimand) -> None:
        self._cohort = cohort
        self._factors = self._factors_at(times, estimand)
        curves = self._factors.curve()
        self.origin = curves[0]
        self._offsets = curves - self.origin
        self._sweep = self._factors.deviation()
        self._deviation = self._factors.by_cell(self._sweep)

    def mean(self, arm: Arm) -> Array:
        sums = self._cohort.shares_by_cell[arm.code]
        within = self._deviation.weigh(np.ones((len(sums), 1)), sums.reshape(-1, 1))[:, 0]
        return within + np.einsum("s,sg->g", np.add.reduceat(sums, self._deviation.starts[:-1]), self._offsets)

    def scaled(self, members: Array, weights: Array, centre: Array | float) -> Piecewise:
        """weights * (values - centre), for the members."""
        matrix = self._factors.by_subject(weights, self._sweep, self._offsets - centre, pairs=False, subjects=members)
        return Piecewise(matrix, members)

    def linearized(self, members: Array, weights: Array, centre: Array) -> Piecewise:
        """`scaled`, plus each subject's effect on the members' weighted pseudo-values."""
        if not self._cohort.settings.second_order:
            return self.scaled(members, weights, centre)
        everyone = self._with_zeros(members, weights)
        return Piecewise(self._factors.by_subject(everyone, self._own_effect, self._offsets - centre, pairs=True))

    def differentiate_by_cell(self, arm: Arm, cells: _ByArm, centre: Array) -> Derivatives:
        """`linearized` and `scaled` for the arm's shares, with a row for each cell."""
        factors, own = self._factors, cells.arms[arm.code]

        def centred(sweep: Sweep) -> ByCell:
            ones, examples = np.ones(len(own.first)), own.subjects[own.first]
            return ByCell(factors.by_subject(ones, sweep, self._offsets - centre, pairs=False, subjects=examples), own)

        residuals = centred(self._sweep)
        if not self._cohort.settings.second_order:
            return Derivatives([residuals], [residuals], [])
        pairs = factors.by_cell(factors.all_pairs(self._cohort.shares_by_cell[arm.code]))
        return Derivatives([centred(self._own_effect), ByCell(pairs, cells.everyone)], [residuals], [])

    def residual_powers(self, arm: Arm) -> Array:
        """The subjects of a cell have one residual."""
        squares = arm.shares**2
        weights = np.column_stack([self._by_cell(arm.members, squares * more) for more in (1, arm.shares, squares)])
        return power_sums(self._deviation, self._offsets - self.mean(arm), weights)

    def observe(self, members: Array) -> Observed:
        settings = self._cohort.settings
        term = SecondOrder(self._factors)
        cells = term.cell[members]

        def second_order(by_value: Array, by_log_weight: Array, out: Array) -> list[Term]:
            if settings.second_order:
                term.add(members, by_value, out)
            return []

        by_cell = self._deviation.dense() + (self._offsets + self.origin)[self._deviation.row_strata()]
        return Observed(by_cell.take(cells, axis=0), None, second_order)

    @cached_property
    def _own_effect(self) -> Sweep:
        return self._factors.less_own_pair(self._factors.deviation())

    def _factors_at(self, times: Array, estimand: Estimand) -> Factors:
        return Factors(self._cohort.table, times, estimand, infinitesimal=self._cohort.settings.infinitesimal)

    def _with_zeros(self, members: Array, weights: Array) -> Array:
        everyone = np.zeros(len(self._cohort.arm))
        everyone[members] = weights
        return everyone

    def _by_cell(self, members: Array, weights: Array) -> Array:
        return self._cohort.table.sum_by_cell(self._with_zeros(members, weights))


def _group_by_cell(cohort: Cohort) -> _ByArm | None:
    """None where it would not pay: with many cells, or a variance that needs a row for each subject anyway."""
    subjects, table = len(cohort.arm), cohort.table
    if cohort.sample.cluster is not None or cohort.settings.small_sample or _SUBJECTS_PER_CELL * table.cells > subjects:
        return None
    cell, weights = table.sorted_cells(), weighted(np.ones(subjects), table.sorted_weights)
    return _ByArm(
        [Cells(cell, arm.members, arm.shares) for arm in cohort.arms], Cells(cell, np.arange(subjects), weights)
    )


def _weighted_mean(grid: _ValuesOnGrid, arm: Arm, cells: _ByArm | None) -> ArmEstimate:
    mean = grid.mean(arm)

    def differentiate() -> Derivatives:
        if cells is not None:
            return grid.differentiate_by_cell(arm, cells, mean)
        by_case_weight = grid.linearized(arm.members, arm.shares, mean)
        return Derivatives([by_case_weight], [grid.scaled(arm.members, arm.shares, mean)], [])

    return ArmEstimate(grid.origin + mean, differentiate)


def _prepare_linear(cohort: Cohort) -> list[_LinearAugmentation]:
    """The arms share the features that they can, since features keep their products."""
    regression, tilt = cohort.arms[0].regression, cohort.tilt
    assert regression is not None
    design = regression.design
    everyone = Features(np.ones((len(tilt), 1)), design, cohort.settings.workers)
    in_target = replace(everyone, multipliers=tilt[:, None])
    target_mean = np.einsum("i,ik->k", tilt, design)

    def prepare(arm: Arm) -> _LinearAugmentation:
        assert arm.regression is not None
        shares, by_value = np.zeros((2, len(tilt)))
        shares[arm.members] = arm.shares
        arm_mean = np.einsum("i,ik->k", shares, design)
        leverage = np.einsum("ik,k->i", design, arm.regression.solve(target_mean - arm_mean))
        by_value[arm.members] = arm.shares + weighted(leverage[arm.members], arm.regression.sample_weight)
        in_arm, net = (replace(everyone, multipliers=weights[:, None]) for weights in (shares, tilt - by_value))
        alone = Features(in_arm.multipliers, everyone.multipliers)
        return _LinearAugmentation(everyone, target_mean, arm_mean, by_value, in_arm, in_target, net, alone)

    return [prepare(arm) for arm in cohort.arms]


def _linearly_augmented(grid: _ValuesOnGrid, arm: Arm, linear: _LinearAugmentation) -> ArmEstimate:
    """Each pseudo-value enters with a weight that does not change over time, so nothing need be written out."""
    assert arm.regression is not None
    members = arm.members
    counts = weighted(np.ones(len(members)), arm.regression.sample_weight)
    coefficients = arm.regression.solve(grid.scaled(members, counts, 0.0).weigh(linear.design))
    predicted = coefficients @ linear.target_mean
    residual = grid.mean(arm) - coefficients @ linear.arm_mean

    def differentiate() -> Derivatives:
        centred = coefficients.copy()
        centred[:, 0] -= predicted
        by_case_weight: list[Term] = [
            grid.linearized(members, linear.by_value[members], predicted),
            LowRank(linear.net, centred),
            LowRank(linear.share_alone, -residual[:, None]),
        ]
        by_weight: list[Term] = [
            grid.scaled(members, arm.shares, predicted + residual),
            LowRank(linear.in_arm, -centred),
        ]
        return Derivatives(by_case_weight, by_weight, [LowRank(linear.in_target, centred)])

    return ArmEstimate(grid.origin + predicted + residual, differentiate)

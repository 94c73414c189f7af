"""What an outcome model adds to an arm's estimate, written out for a few times.

    correction = mean prediction in the target population - weighted mean prediction in the arm

See docs/derivations.md, "The outcome model".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._links import Predictor, add_to_members, predict

from .._pseudo.estimands import Estimand
from .cohort import Arm
from .design import serial_product
from .estimator import ArmEstimate
from .outcome import Fits, Regression
from .terms import Dense, Derivatives, LowRank, Term, Units, written_out


class Observed(NamedTuple):
    """What an arm's outcome model is fitted to."""

    values: Array  # (members, G)
    weights: Array | None  # (members, G), or None for equal ones
    # The effect of having estimated those two, given the derivatives in the values and in the log weights.
    # It adds what is dense to its third argument, which is (N, G), and returns the other terms.
    influence: Callable[[Array, Array, Array], list[Term]]


class _Predicted(NamedTuple):
    """The predictions, and the correction's derivatives while they are held fixed."""

    correction: Array  # (G,)
    gradient: Array  # (G, p): of the correction, in the coefficients
    mean: Array  # (members, G)
    slope: Array | None  # (members, G): in the linear predictor. None stands for 1
    in_arm: Array  # (G,): the weighted mean of `mean`
    by_weight: Term
    by_tilt: Term


def correction(arm: Arm, tilt: Array, observed: Observed, times: Array, estimand: Estimand) -> ArmEstimate:
    members, regression = arm.members, arm.regression
    assert regression is not None
    fits = regression.fit(observed.values, observed.weights, times, estimand)
    if fits.is_linked.any():
        predicted = _predict_through_link(arm, tilt, regression, fits, estimand.ceiling(times))
    else:
        predicted = _predict_linearly(arm, tilt, regression, fits)

    def differentiate() -> Derivatives:
        direction = np.einsum("gab,gb->ag", fits.inverse, predicted.gradient @ regression.basis)
        by_value = serial_product(regression.own, direction)
        for factor in (observed.weights, predicted.slope):
            if factor is not None:
                by_value *= factor
        by_fit_weight = np.subtract(observed.values, predicted.mean)
        by_fit_weight *= by_value
        # All that is dense goes into one array, since each one costs a pass for every model in the variance.
        subjects = len(regression.design)
        dense = written_out([predicted.by_tilt], Units(subjects), np.zeros((subjects, len(times))))
        add_to_members(members, arm.shares, predicted.in_arm, predicted.mean, by_fit_weight, dense)
        others = observed.influence(by_value, by_fit_weight, dense)
        return Derivatives([Dense(dense), *others], [predicted.by_weight], [predicted.by_tilt])

    return ArmEstimate(predicted.correction, differentiate, fits.simplified)


def _predict_linearly(arm: Arm, tilt: Array, regression: Regression, fits: Fits) -> _Predicted:
    """Linear predictions have low rank, so only the members' are written out."""
    coefficients = fits.coefficients @ regression.basis.T
    in_target, in_arm = regression.weighted(tilt, arm.shares)
    gap = in_target.mean - in_arm.mean
    gap[0] = 0.0  # so that a constant prediction adds exactly 0

    def less(centre: Array) -> Array:
        return np.column_stack([-coefficients[:, 1:] @ centre[1:], coefficients[:, 1:]])

    return _Predicted(
        correction=coefficients @ gap,
        gradient=np.tile(gap, (len(coefficients), 1)),
        mean=serial_product(regression.own, fits.coefficients.T),
        slope=None,
        in_arm=coefficients @ in_arm.mean,
        by_weight=LowRank(in_arm.features, -less(in_arm.mean)),
        by_tilt=LowRank(in_target.features, less(in_target.mean)),
    )


def _predict_through_link(arm: Arm, tilt: Array, regression: Regression, fits: Fits, ceiling: Array) -> _Predicted:
    members, design = arm.members, regression.design
    net = tilt.copy()
    net[members] -= arm.shares
    mean, slope = np.empty((2, len(design), len(ceiling)))
    gradient = np.zeros((len(ceiling), design.shape[1]))
    model = Predictor(fits.link.code, regression.basis @ fits.coefficients.T, fits.is_linked, ceiling)
    predict(model, design, net, mean, slope, gradient)
    own_mean, first = mean.take(members, axis=0), mean[0].copy()
    mean -= first  # so that a constant prediction adds exactly 0
    own_centred = own_mean - first
    in_target, in_arm = np.einsum("i,ig->g", tilt, mean), np.einsum("i,ig->g", arm.shares, own_centred)
    mean -= in_target
    mean *= tilt[:, None]
    by_weight = Dense(arm.shares[:, None] * (in_arm - own_centred), members)
    own_slope = slope.take(members, axis=0)
    return _Predicted(in_target - in_arm, gradient, own_mean, own_slope, first + in_arm, by_weight, Dense(mean))

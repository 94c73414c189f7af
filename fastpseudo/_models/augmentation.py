"""What an outcome model adds to an arm's estimate, written out for a few times.

    correction = mean prediction in the target population - weighted mean prediction in the arm

See docs/derivations.md, "The outcome model".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._pseudo.estimands import Estimand
from .cohort import Arm
from .estimator import ArmEstimate
from .terms import Dense, Derivatives, Term


class Observed(NamedTuple):
    """What an arm's outcome model is fitted to."""

    values: Array  # (members, G)
    weights: Array  # (members, G), or (members, 1)
    # The effect of having estimated those two, given the derivatives in the values and in the log weights.
    influence: Callable[[Array, Array], list[Term]]


def correction(arm: Arm, tilt: Array, observed: Observed, times: Array, estimand: Estimand) -> ArmEstimate:
    members, regression = arm.members, arm.regression
    assert regression is not None
    fit = regression.predict(observed.values, observed.weights, times, estimand)
    centred = fit.mean - fit.mean[0]  # so that a constant prediction adds exactly 0
    in_target = np.einsum("i,ig->g", tilt, centred)
    in_arm = np.einsum("i,ig->g", arm.shares, centred[members])

    def differentiate() -> Derivatives:
        design, slope = regression.design[members], fit.slope[members]
        gradient = (tilt[:, None] * fit.slope).T @ regression.design - (arm.shares[:, None] * slope).T @ design
        by_value = observed.weights * slope * (design @ np.einsum("gab,gb->ag", fit.inverse, gradient))
        by_fit_weight = by_value * (observed.values - fit.mean[members])
        by_weight = Dense(arm.shares[:, None] * (in_arm - centred[members]), members)
        by_tilt = Dense(tilt[:, None] * (centred - in_target))
        own = Dense(by_weight.values + by_fit_weight, members)
        return Derivatives([own, by_tilt, *observed.influence(by_value, by_fit_weight)], [by_weight], [by_tilt])

    return ArmEstimate(in_target - in_arm, differentiate, fit.simplified)

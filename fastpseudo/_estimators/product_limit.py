"""Each arm's weighted Kaplan-Meier or Aalen-Johansen curve, with or without censoring weights.

See docs/derivations.md, "The weighted product limit".
"""

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._tallies import OF_CAUSE, OTHER, SURVIVORS, Slopes

from .._inference.terms import power_sums
from .._pseudo.estimands import Estimand
from .._thresholds import EXTREME_WEIGHT, RULING_PART
from .augmentation import correction
from .cohort import Arm, Cohort
from .estimator import ArmEstimate, Part
from .known_outcomes import KnownOutcomes
from .tallies import ArmTallies


class ProductLimit:
    needs_survivor = False

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._tallies, censoring = cohort, cohort.tallies, cohort.censoring
        name = "Kaplan-Meier" if cohort.settings.cause is None else "Aalen-Johansen"
        self.method = f"each arm's weighted {name} curve"
        self.method += "." if censoring is None else f", with weights from a Cox model for censoring.{censoring.caveat}"
        self.has_dense_part = cohort.sample.outcome is not None
        self.allows_for = ["the censoring model"] * (censoring is not None or self.has_dense_part)
        if self.has_dense_part:
            self._known = KnownOutcomes(cohort, censoring or cohort.fit_censoring(None))

    def structured_part(self, times: Array, estimand: Estimand) -> Part:
        def estimate(arm: Arm) -> ArmEstimate:
            value, slopes = product_limit(self._tallies, arm.code, times, estimand)
            return ArmEstimate(value, lambda: self._tallies.differentiate({arm.code: slopes}))

        return estimate

    def dense_part(self, times: Array, estimand: Estimand) -> Part:
        def estimate(arm: Arm) -> ArmEstimate:
            return correction(
                arm, self._cohort.tilt, self._known.observe(arm.members, times, estimand), times, estimand
            )

        return estimate

    def residual_powers(self, times: Array, estimand: Estimand) -> list[Array]:
        def powers(code: int) -> Array:
            terms = self._tallies.own_terms(code, product_limit(self._tallies, code, times, estimand)[1])
            return np.sum([power_sums(term.matrix) for term in terms], axis=0)

        return [powers(arm.code) for arm in self._cohort.arms]

    def concerns(self, times: Array, estimand: Estimand, values: Array, errors: Array) -> list[str]:
        return dominance_concerns(self._cohort, times[-1])


def dominance_concerns(cohort: Cohort, until: float) -> list[str]:
    first = cohort.tallies.first_dominated(EXTREME_WEIGHT, RULING_PART)
    if not (ruled := np.flatnonzero((first <= until) & (first < np.inf))).size:
        return []
    return [
        f"At time {first.min():g}, one subject with an extreme censoring weight outweighs all the others at risk in "
        f"arm {cohort.arms[first.argmin()].label!r}{', and later in another arm' * (len(ruled) > 1)}. No weight was "
        "truncated, so results that reach that time are unreliable. Ask for earlier times or, for a hazard ratio or "
        "the log-rank test, censor everyone before it."
    ]


def product_limit(tallies: ArmTallies, code: int, times: Array, estimand: Estimand) -> tuple[Array, Slopes]:
    """One arm's estimate, and its slopes in the arm's tallies.

    With log_step the logarithm of survival's factor at an event time u, and hazard that of the cause there:

        d survival(t)  = sum over u <= t of survival(t) * d log_step
        d incidence(t) = sum over u <= t of (incidence(t) - incidence(u)) * d log_step + survival(u-) * d hazard

    Integrating over t turns the time factors curve(t) and 1 into area(t) - area(u) and t - u.
    """
    totals = tallies.totals[code]
    event_times = tallies.event_times
    events = totals[:, OF_CAUSE] + totals[:, OTHER]
    survivors = totals[:, SURVIVORS]
    at_risk = events + survivors
    per_weight = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    survival = np.cumprod(np.append(1.0, np.divide(survivors, at_risk, out=np.ones_like(at_risk), where=events > 0)))

    # Once no survivor is left the curves cannot move, so that step's logarithm has no effect.
    log_step = np.zeros_like(totals)
    log_step[:, OF_CAUSE] = log_step[:, OTHER] = -per_weight * (survivors > 0)
    np.divide(events * per_weight, survivors, out=log_step[:, SURVIVORS], where=survivors > 0)

    curve = survival
    by_tally = [log_step]
    time_factors = [np.ones_like(times)]
    if estimand.incidence:
        hazard = totals[:, OF_CAUSE] * per_weight
        curve = np.minimum(np.append(0.0, np.cumsum(survival[:-1] * hazard)), 1.0)
        by_hazard = ((np.arange(3) == OF_CAUSE) - hazard[:, None]) * per_weight[:, None]
        by_tally.append(survival[:-1, None] * by_hazard - curve[1:, None] * log_step)
        time_factors.append(times if estimand.integrated else np.ones_like(times))

    counted = np.searchsorted(event_times, times, side="left" if estimand.integrated else "right")
    value = curve[counted]
    moved = value != curve[0]
    if estimand.integrated:
        since = np.append(0.0, event_times)
        area = np.append(0.0, np.cumsum(curve[:-1] * np.diff(since)))
        value = np.minimum(area[counted] + value * (times - since[counted]), times)
        by_tally.append(-sum(slope * start[1:, None] for slope, start in zip(by_tally, (area, since))))
        time_factors.append(np.ones_like(times))
    time_factors[0] = value
    # Until the curve moves, its terms cancel only to rounding.
    return np.where(moved, value, estimand.start(times)), Slopes(
        np.array(by_tally), np.array(time_factors) * moved, counted
    )

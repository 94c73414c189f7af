"""The table of hazard ratios, from one analysis or pooled over one for each imputation."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import label_column, pairs
from .._estimators.hazards import InformativeEvents, RiskSets, informative_events, log_hazards
from .._inference import intervals
from .._inference.intervals import Uncertainty, describe
from .._inference.thin import Proportion, Side, Thin
from .._input.checks import check_choice, check_interval, warn
from .._input.repeats import warning_once
from .._messages import Argument, Message, listed
from .analysis import Analysis

HazardName = Literal["cause-specific", "subdistribution"]
_MOMENT = 1e-6  # a hazard is the risk over a short time: this risk


@warning_once
def hazard_ratio_table(analyses: list[Analysis], kind: str, reference: Any, level: float) -> pd.DataFrame:
    check_interval(level)
    check_choice("kind", kind, HazardName)
    if kind == "subdistribution" and analyses[0].cause is None:
        remedy = " to compare. Without competing risks, the two kinds of hazard are the same."
        raise ValueError(Message(Argument("kind", kind), " needs a cause: give ", Argument("cause"), remedy))
    labels = analyses[0].labels
    chosen = pairs(labels, reference)
    by_fit = [_log_ratios(analysis, kind == "subdistribution", chosen) for analysis in analyses]
    described = describe([intervals.pooled(fits) for fits in zip(*by_fit)], level)
    table: dict[str, Any] = {
        name: label_column(labels, codes) for name, codes in zip(("arm", "reference"), zip(*chosen))
    }
    return pd.DataFrame(table | {name: np.concatenate([one[name] for one in described]) for name in described[0]})


def _log_ratios(analysis: Analysis, subdistribution: bool, chosen: list[tuple[int, int]]) -> list[Uncertainty]:
    sets = RiskSets(analysis.model.cohort.tallies, subdistribution)
    estimates = analysis.of_tallies(log_hazards, sets)
    if (infinite := np.isnan(estimates.value[0])).any():
        _warn_of_infinite_ratios(analysis, infinite)
    events = informative_events(sets)
    ratios = []
    for pair in chosen:
        series = intervals.difference(estimates.value, *pair, np.array([np.inf]))._replace(logarithmic=True)
        ratio = intervals.uncertainty(series, estimates, analysis.units)
        ratios.append(ratio._replace(thin=_thin(analysis, ratio, events)))
    return ratios


def _thin(analysis: Analysis, ratio: Uncertainty, events: InformativeEvents) -> Thin | None:
    """A ratio of two small risks, which share the variance of its logarithm as two counts of events would."""
    arms, rule = ratio.series.arms, analysis.thin_rule
    counts = events.effective[arms]
    if not (counts.all() and np.isfinite(ratio.error).all()):
        return None
    sides = []
    for arm, count, sign in zip(arms, counts, (1, -1)):
        variance = ratio.error**2 / count / (1 / counts).sum()
        # With few events the sandwich can be far too small, as when an arm's subjects all die first.
        at_least_poisson = np.maximum(variance, 1 / count)
        proportion = Proportion(
            np.array([_MOMENT]),
            _MOMENT**2 * at_least_poisson * rule.inflation[arm],
            np.array([events.total[arm] / (_MOMENT * events.expected_weight[arm])]),
            rule.thinness(1 / at_least_poisson)[[arm]],
            rule.freedom[[arm]],
        )
        sides.append(Side(proportion, np.array([sign / _MOMENT]), np.sqrt(variance), logarithmic=True))
    return Thin(tuple(sides), np.zeros(1), np.zeros(1))


def _warn_of_infinite_ratios(analysis: Analysis, infinite: Array) -> None:
    eventless = np.array([len(own) == 0 for own in analysis.follow_up.event_times(analysis.default_estimand)])

    def named(arms: Array) -> str:
        return listed(label for label, marked in zip(analysis.labels, arms) if marked)

    # With fewer than two arms that have events, the others are NaN only for want of a partner.
    apart = infinite & ~eventless & (np.count_nonzero(~eventless) > 1)
    reasons = [f"arm {named(eventless)} has no events"] * bool(eventless.any())
    reasons += [f"the events of arm {named(apart)} and another's do not overlap in time"] * bool(apart.any())
    of_cause = "" if analysis.cause is None else " for the cause"
    warn(f"Hazard ratios{of_cause} that would be 0 or infinite are NaN: {', and '.join(reasons)}. Compare the curves.")

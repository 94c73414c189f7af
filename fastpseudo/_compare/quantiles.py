"""The times at which each arm's curve, and its pointwise limits, reach given risks."""

from typing import Any

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import label_column
from .._estimators.quantile import EQUAL, first_reached
from .._inference import intervals
from .._inference.intervals import describe
from .._inference.sandwich import Estimates, joined
from .._input.checks import as_numbers, check_interval, refuse_rows, warn
from .analysis import Analysis

_MOST_FACTORS = 1 << 22  # strata x times at once
_MUCH_WORK = 5e7  # units x event times, where the variance is written out


def quantile_table(analysis: Analysis, probabilities: Any, level: float) -> pd.DataFrame:
    check_interval(level)
    wanted = as_numbers("probabilities", probabilities)
    if wanted.ndim > 1 or wanted.size == 0:
        raise ValueError(f"probabilities must be a number or a list of them, but has shape {wanted.shape}.")
    wanted = wanted.ravel()
    refuse_rows("probabilities", wanted, ~((wanted > 0) & (wanted < 1)), "Each must be between 0 and 1, such as 0.5.")

    times, estimates = _at_event_times(analysis, wanted.max(), level)
    ends = _ends(analysis)
    event_times = analysis.follow_up.event_times(analysis.default_estimand)
    rows = []
    for own_events, end, risks in zip(event_times, ends, _risks(analysis, estimates, level)):
        # Before its first event, an arm's pseudo-values move only with the pooled curve. Its upper limit of risk
        # can be high by then, if the arm is small.
        followed = times <= end
        begun = followed & (times >= own_events.min(initial=np.inf))
        spans = (begun, followed, begun)
        rows += [[first_reached(times[own], risk[own], one, end) for own, risk in zip(spans, risks)] for one in wanted]
    if found := [time for row in rows for time in row if not np.isnan(time)]:
        used = np.unique(np.searchsorted(times, found, side="right") - 1)
        for concern in analysis.concerns(times[used], analysis.default_estimand, estimates.at(used)):
            warn(concern)
    table = pd.DataFrame(rows, columns=["estimate", "lower", "upper"])
    table.insert(0, "arm", label_column(analysis.labels, np.repeat(np.arange(len(ends)), len(wanted))))
    table.insert(1, "probability", np.tile(wanted, len(ends)))
    return table


def is_out_of_reach(analysis: Analysis, probability: float) -> bool:
    """Whether no arm's risk gets that far. That needs no limits, so it is far quicker to find than the quantiles."""
    estimand, times = analysis.default_estimand, _event_times(analysis)
    if len(analysis.model.cohort.table.ends) * len(times) > _MOST_FACTORS or analysis.model.estimator.has_dense_part:
        return False
    values = analysis.model.values(times, estimand)[0]
    return bool((values if estimand.incidence else 1 - values).max() < probability - EQUAL)


def are_slow(analysis: Analysis) -> bool:
    model = analysis.model
    costly = model.estimator.has_dense_part or model.settings.small_sample or model.sample.cluster is not None
    rows = len(model.cohort.arm) if model.estimator.has_dense_part else analysis.units
    return costly and rows * len(model.cohort.table.slot_time) > _MUCH_WORK


def warn_of_unreached(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    unreached = [
        f"in arm {arm!r} never reaches {rows['probability'].min():g} up to time "
        f"{_ends(analysis)[analysis.labels.index(arm)]:g}"
        for arm, rows in table[table["estimate"].isna()].groupby("arm", sort=False)
    ]
    if unreached:
        warn(
            f"The risk {', and '.join(unreached)}, where its follow-up or a stratum's ends, so such a quantile is NaN. "
            "Report a lower one, or the restricted mean."
        )
    return table


def _ends(analysis: Analysis) -> Array:
    """How far each arm's curve goes."""
    return np.minimum(analysis.follow_up.arm_ends, np.inf if analysis.extend else analysis.follow_up.end)


def _event_times(analysis: Analysis) -> Array:
    times = np.unique(np.concatenate([[0.0], *analysis.follow_up.event_times(analysis.default_estimand)]))
    return times[times <= _ends(analysis).max()]


def _at_event_times(analysis: Analysis, enough: float, level: float) -> tuple[Array, Estimates]:
    """The curves at the event times, in batches, until every limit has passed the risk `enough`."""
    estimand, cohort = analysis.default_estimand, analysis.model.cohort
    times = _event_times(analysis)
    just_after = np.maximum(times, np.finfo(float).tiny)  # limits have no width at time 0 itself
    size = min(max(4096, len(cohort.arm) // 16), max(16, _MOST_FACTORS // len(cohort.table.ends)))
    batches = []
    passed = np.zeros(len(cohort.arms), dtype=bool)
    for start in range(0, len(times), size):
        batches.append(analysis.compute(just_after[start : start + size], estimand))
        passed |= (_risks(analysis, batches[-1], level)[:, 2] > enough + EQUAL).any(axis=1)
        if passed.all():
            break
    estimates = joined(batches)
    return times[: len(estimates.value)], estimates


def _risks(analysis: Analysis, estimates: Estimates, level: float) -> Array:
    """Each arm's risk, then its upper and its lower limit: (J, 3, G)."""
    ceiling = np.ones(len(estimates.value))
    series = (intervals.curve(estimates.value, arm, ceiling) for arm in range(len(analysis.labels)))
    described = describe([intervals.uncertainty(one, estimates, analysis.units) for one in series], level)
    curves = np.array([[one[name] for name in ("estimate", "upper", "lower")] for one in described])
    return curves if analysis.default_estimand.incidence else 1 - curves[:, [0, 2, 1]]

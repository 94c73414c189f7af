"""What makes pseudo-values at late times unsafe to average or regress on."""

from fastpseudo_kernels._jit import Array

from .._messages import Message, listed_times
from .estimands import Estimand
from .risk_table import RiskTable


def late_concerns(table: RiskTable, times: Array, estimand: Estimand, infinitesimal: bool, instead: str) -> list[str]:
    """`times` are sorted. `instead` says what to use in place of strata that end too soon."""
    found = []
    lone = table.lone_event_time()
    if not infinitesimal and (times[-1] > lone or (times[-1] == lone and not estimand.integrated)):
        found.append(
            f"The last subject at risk is alone and has an event at time {lone:g}. From then on, that "
            "one pseudo-value can swamp the others. Prefer earlier times."
        )
    known = table.known_until()
    if known.min() < times[-1] and len(known) > 1:
        fault = (
            f"A stratum has nobody at risk after time {known.min():g}, and counts as free of events from then on, so "
            f"estimates at {listed_times(times[times > known.min()])} are biased. Ask for earlier times, or "
        )
        found.append(Message(fault, instead))
    return found

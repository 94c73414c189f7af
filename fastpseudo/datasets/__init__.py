"""Three real data sets (see NOTICE for their credit and licence) and three simulators."""

from ._calendar import simulate_calendar_registry
from ._real import load_colon, load_mgus2, load_rotterdam
from ._registry import REGISTRY_FORMULA, simulate_registry
from ._study import simulate_study

__all__ = [
    "REGISTRY_FORMULA",
    "load_colon",
    "load_mgus2",
    "load_rotterdam",
    "simulate_calendar_registry",
    "simulate_registry",
    "simulate_study",
]

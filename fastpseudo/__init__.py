"""Exact jackknife pseudo-observations, and propensity-weighted comparisons built on them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._checks import AnalysisWarning
from ._pseudo import pseudo_cif, pseudo_rmst, pseudo_rmtl, pseudo_survival

if TYPE_CHECKING:
    from . import datasets
    from ._compare import compare
    from ._comparison import Comparison
    from ._jackknife import Jackknife
    from ._options import Bootstrap, CoxCensoring, OutcomeModel

__version__ = "0.1.0"
__all__ = [
    "AnalysisWarning",
    "Bootstrap",
    "Comparison",
    "CoxCensoring",
    "Jackknife",
    "OutcomeModel",
    "compare",
    "datasets",
    "pseudo_cif",
    "pseudo_rmst",
    "pseudo_rmtl",
    "pseudo_survival",
]

# Loaded on first use, so that pseudo-values alone need neither pandas nor formulaic.
_LAZY = {
    "Bootstrap": "_options",
    "Comparison": "_comparison",
    "CoxCensoring": "_options",
    "Jackknife": "_jackknife",
    "OutcomeModel": "_options",
    "compare": "_compare",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name in _LAZY:
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""The four estimands: one of two curves, integrated or not."""

from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.checks import check_choice


class Estimand(NamedTuple):
    name: str
    incidence: bool
    integrated: bool
    label: str

    def ceiling(self, times: Array) -> Array:
        """The top of the estimand's range; the bottom is 0."""
        return times if self.integrated else np.ones_like(times)

    def start(self, times: Array) -> Array:
        """The value while no event has happened."""
        return np.zeros_like(times) if self.incidence else self.ceiling(times)


ESTIMANDS = {
    "survival": Estimand("survival", False, False, "Survival probability"),
    "rmst": Estimand("rmst", False, True, "Restricted mean survival time"),
    "cif": Estimand("cif", True, False, "Cumulative incidence"),
    "rmtl": Estimand("rmtl", True, True, "Restricted mean time lost"),
}


def read_estimand(name: str | None, cause: int | None) -> Estimand:
    if name is None:
        name = "survival" if cause is None else "cif"
    check_choice("estimand", name, ESTIMANDS)
    if ESTIMANDS[name].incidence and cause is None:
        raise ValueError(f"estimand {name!r} needs a cause: pass cause=1, or the code of another cause.")
    return ESTIMANDS[name]

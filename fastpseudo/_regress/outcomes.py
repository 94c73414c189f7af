"""What is regressed: pseudo-values, or the outcomes that are known. The rest does not know which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fastpseudo_kernels._jit import Array

from .._pseudo.estimands import Estimand


@dataclass(frozen=True)
class Specification:
    """What is fitted, apart from the data."""

    estimand: Estimand
    cause: int | None
    cause_label: object  # as the caller gave it
    link: str
    effects: str
    variance: str
    workers: int
    infinitesimal: bool = False  # the method of the pseudo-values, with which the influence is an exact derivative

    def counts(self, event: Array) -> Array:
        """Which of these event codes move the estimand."""
        return event == self.cause if self.estimand.incidence else event > 0


class Residuals(NamedTuple):
    """At one time, each (N,)."""

    residual: Array
    slope: Array  # of the mean in the linear predictor, times the subject's weight


class GroupSums(NamedTuple):
    """Of groups of subjects at each time: each (G, groups)."""

    mean: Array  # of the outcome, in the estimand's own unit
    followed: Array  # the effective part of the group whose outcome is known
    events: Array  # the part that has had an event that moves the estimand


class Outcomes(Protocol):
    """Subjects are in the order `order`. A `column` is a position among the times, which are distinct and sorted."""

    order: Array
    reach: Array | float  # in the sample's order: the last time at which a subject counts

    def values(self, column: int) -> Array:
        """(N,), in the unit that the link applies to."""

    def weights(self, column: int) -> Array:
        """(N,), apart from any sampling weights."""

    def derivatives(self, columns: Sequence[int], residuals: Callable[[int], Residuals], design: Array) -> Array:
        """Of the sum of design * slope * residual over those times and all rows, in each log case weight: (N, K)."""

    def of_groups(self, weights: Array) -> GroupSums:
        """`weights` is (groups, N), and each group's sum to 1."""

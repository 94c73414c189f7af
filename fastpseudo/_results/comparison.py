"""The result of `compare`."""

from collections.abc import Callable
from copy import copy
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastpseudo_kernels._jit import Array

from .._input.checks import check_choice, read_times, warn
from .._input.sample import find_arm
from .._models.options import Bootstrap
from .._pseudo.estimands import Estimand, read_estimand
from .._pseudo.risk_table import check_follow_up
from .._resources import check_memory
from .._variance import intervals
from .._variance.bands import Band
from .._variance.bootstrap import Resampling
from .._variance.sandwich import Estimates, Sandwich, without_noise
from . import tables
from .diagnostics import balance_table
from .follow_up import FollowUp, show_times
from .summary import summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_TIMES = 200


class Comparison:
    """A fitted comparison of treatments. Make one with `compare`.

    In the methods, `times=None` is an even grid up to the last time at which every arm and stratum has
    someone at risk. `estimand` is "survival" or "rmst" and, with a cause, "cif" (then the default) or "rmtl".
    """

    def __init__(
        self,
        sandwich: Sandwich,
        resampling: Resampling | None,
        variance: str | Bootstrap,
        extend: bool,
        complete: Array,
        untrimmed: Array,
        trimmed: Array,
    ) -> None:
        self._sandwich, self._model, self._spread = sandwich, sandwich.model, resampling or sandwich
        self._variance, self._extend = variance, extend
        self._complete, self._untrimmed, self._trimmed = complete, untrimmed, trimmed
        self._follow_up = FollowUp(self._model)
        self._latest: dict[tuple, tuple[Array, Any]] = {}

    @property
    def arms(self) -> list:
        """The arms' labels, in the order of every result."""
        return list(self._model.sample.labels)

    @property
    def kept(self) -> Array:
        """A mask of the input rows that survive dropping and trimming."""
        kept = self._complete.copy()
        kept[self._complete] = self._untrimmed
        return kept

    @property
    def weights(self) -> Array:
        """Each kept row's tilt over the score of its own arm."""
        return self._model.in_input_order(self._model.weighting.weights)

    @property
    def propensity(self) -> Array:
        """The kept rows' scores: (N, J)."""
        return self._model.in_input_order(self._model.weighting.scores)

    @property
    def effective_size(self) -> Array:
        """Kish's effective sample size of each arm."""
        return self._model.effective_size.copy()

    @property
    def max_time(self) -> float:
        """The end of follow-up: the earliest over strata, if there are any."""
        return self._follow_up.end

    def curves(
        self,
        times: ArrayLike | None = None,
        estimand: str | None = None,
        *,
        confidence_level: float = 0.95,
        band: str = "pointwise",
    ) -> pd.DataFrame:
        """Each arm's curve. `band="simultaneous"` gives limits that hold at all the times marked `in_band`."""
        tables.check_interval(confidence_level, band)
        grid, places, kind = self._read(times, estimand)
        estimates = self._estimates(grid, kind)
        series = [intervals.curve(estimates.value, arm, kind.ceiling(grid)) for arm in range(len(self.arms))]
        described = self._describe(series, estimates, grid, kind, confidence_level, band)
        for arm, columns in enumerate(described):
            columns["at_risk"] = self._follow_up.at_risk(grid, arm)
        return tables.stack(kind.name, self.arms, series, described, grid, places)

    def contrasts(
        self,
        times: ArrayLike | None = None,
        estimand: str | None = None,
        *,
        scale: str = "difference",
        reference: Any = None,
        confidence_level: float = 0.95,
        band: str = "pointwise",
    ) -> pd.DataFrame:
        """`arm` minus, or over, `reference`. Without one, every pair, the later arm against the earlier."""
        tables.check_interval(confidence_level, band)
        check_choice("scale", scale, ("difference", "ratio"))
        pairs = list(combinations(range(len(self.arms)), 2))
        if reference is not None:
            base = find_arm("reference", reference, self.arms)
            pairs = [(base, arm) for arm in range(len(self.arms)) if arm != base]
        grid, places, kind = self._read(times, estimand)
        estimates = self._estimates(grid, kind)
        values, contrast = estimates.value, intervals.ratio if scale == "ratio" else intervals.difference
        series = [contrast(values, arm, base, kind.ceiling(grid)) for base, arm in pairs]
        if scale == "ratio":
            self._warn_about_ratios(series, values, grid, kind)
        described = self._describe(series, estimates, grid, kind, confidence_level, band)
        return tables.stack(kind.name, self.arms, series, described, grid, places)

    def covariance(self, times: ArrayLike | None = None, estimand: str | None = None) -> Array:
        """The covariance of the arms' estimates at each time: (G, J, J)."""
        grid, places, kind = self._read(times, estimand)
        return self._estimates(grid, kind).covariance[places]

    def influence(self, times: ArrayLike | None = None, estimand: str | None = None) -> Array:
        """Each kept row's influence on each arm's estimate: (J, N, G).

        Its products, after summing within any clusters, sum to the closed-form covariance.
        """
        grid, places, kind = self._read(times, estimand)
        shape = (len(self.arms), len(self._model.arm), len(places))
        check_memory(f"An influence of shape {shape}", 8 * np.prod(shape, dtype=float), "Ask for fewer times.")
        values, influence = self._sandwich.influence(grid[places], kind)
        self._warn_of_failures(values, grid[places])
        return influence

    def balance(self) -> pd.DataFrame:
        """The largest gaps between arms in each original covariate, before and after weighting.

        `mpasd` compares means, in standard deviations; above 0.1 is poor. `ks` compares distribution functions.
        """
        return balance_table(self._model)

    def summary(self, times: ArrayLike | None = None) -> str:
        """The methods, the weights, checks of the assumptions, and results at a few times, as text."""
        return summarize(self, times)

    def plot_curves(
        self,
        times: ArrayLike | None = None,
        estimand: str | None = None,
        *,
        confidence_level: float = 0.95,
        band: str = "pointwise",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw `curves`, with numbers at risk."""
        from .._plots import plot_curves

        return plot_curves(self, times, estimand, confidence_level, band, ax)

    def plot_contrasts(
        self,
        times: ArrayLike | None = None,
        estimand: str | None = None,
        *,
        scale: str = "difference",
        reference: Any = None,
        confidence_level: float = 0.95,
        band: str = "pointwise",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw `contrasts` over time."""
        from .._plots import plot_contrasts

        return plot_contrasts(self, times, estimand, scale, reference, confidence_level, band, ax)

    def plot_overlap(self, *, arm: Any = None, ax: "Axes | None" = None) -> "Axes":
        """Draw how propensity scores are distributed in each arm. `arm` chooses whose score is shown."""
        from .._plots import plot_overlap

        return plot_overlap(self, arm, ax)

    def plot_balance(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw `balance`."""
        from .._plots import plot_balance

        return plot_balance(self, ax)

    def __repr__(self) -> str:
        return f"<Comparison of arms {self.arms} in {len(self._model.arm):,} rows; see .summary()>"

    def _exact(self) -> "Comparison":
        """The variant whose influence the tests compare with a numerical derivative."""
        exact = copy(self)
        exact._model, exact._latest = self._model.infinitesimal(), {}
        exact._sandwich = exact._spread = Sandwich(exact._model)
        return exact

    def _read(self, times: Any, estimand: str | None) -> tuple[Array, Array, Estimand]:
        """The distinct times in order, where the caller's are among them, and the estimand."""
        kind = read_estimand(estimand, self._model.settings.cause)
        if times is None:
            times = np.linspace(0, self._follow_up.shared_end, _DEFAULT_TIMES + 1)[1:]
        grid, places = np.unique(read_times(times).ravel(), return_inverse=True)
        if not self._extend:
            check_follow_up(grid, self.max_time, self._model.sample.strata is not None)
        self._follow_up.warn_about(grid, kind)
        return grid, places, kind

    def _remembered(self, key: tuple, grid: Array, compute: Callable[[], Any]) -> Any:
        """Curves and contrasts on one grid share their work."""
        known, result = self._latest.get(key, (grid[:0], None))
        if not np.array_equal(known, grid):
            result = compute()
            self._latest[key] = grid, result
        return result

    def _estimates(self, grid: Array, kind: Estimand) -> Estimates:
        def compute() -> Estimates:
            return without_noise(self._spread.estimates(grid, kind), self._model, grid, kind)

        estimates = self._remembered(("estimates", kind), grid, compute)
        self._warn_of_failures(estimates.value, grid)
        return estimates

    def _warn_about_ratios(self, series: list[intervals.Series], values: Array, grid: Array, kind: Estimand) -> None:
        defined = ~np.isnan([one.centre for one in series])
        undefined = (~defined & [~np.isnan(values[:, one.arms].sum(axis=1)) for one in series]).any(axis=0)
        if undefined.any():
            warn(f"A ratio is NaN at time {show_times(grid[undefined])}, where an arm's estimate is not positive.")
        if kind.incidence:
            none = self._follow_up.events(grid, kind) == 0
            if (hollow := (defined & [none[:, one.arms].any(axis=1) for one in series]).any(axis=0)).any():
                warn(
                    f"A ratio means nothing at time {show_times(grid[hollow])}: an arm has had no event of the cause, "
                    "and its estimate differs from 0 only through the pooled curve. Use the difference."
                )

    def _warn_of_failures(self, values: Array, grid: Array) -> None:
        cause = "the outcome model failed" if self._model.sample.outcome else "all its rows are censored"
        for label, failed in zip(self.arms, np.isnan(values).T):
            if failed.any():
                warn(f"Arm {label!r} has NaN estimates at time {show_times(grid[failed])}, where {cause}.")

    def _describe(
        self, series: list[intervals.Series], estimates: Estimates, grid: Array, kind: Estimand, level: float, band: str
    ) -> list[dict[str, Array]]:
        def prepare_band() -> Band:
            size = 32.0 * (len(self.arms) * len(grid)) ** 2
            check_memory(f"A band over {len(grid):,} times", size, "Ask for fewer times.")
            return Band(
                self._spread.between_times(grid, kind),
                self._model.residual_powers(grid, kind),
                self._follow_up.events(grid, kind),
                self._follow_up.effective_at_risk(grid),
            )

        joint = self._remembered(("band", kind), grid, prepare_band) if band == "simultaneous" else None
        return [tables.describe(one, estimates, self._sandwich.units, level, joint) for one in series]

"""The result of `compare`. It documents and delegates."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from fastpseudo_kernels._jit import Array

from .._input.choices import BandName, EstimandName, ScaleName
from .._input.sample import find_arm
from . import tables
from .analysis import Analysis
from .censoring_check import CensoringCheck
from .diagnostics import balance_table
from .origin import Origin
from .shared_docs import documented
from .summary import summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison:
    """A fitted comparison of treatments. Make one with `compare`.

    N is the number of rows kept, G the number of times, and J the number of arms.

    Parameters
    ----------
    analysis, origin : private
        What `compare` has fitted. The constructor is not part of the public interface.
    """

    def __init__(self, analysis: Analysis, origin: Origin) -> None:
        self._analysis, self._origin = analysis, origin
        self._cohort = analysis.model.cohort

    @property
    def arms(self) -> list:
        """The arms' labels, in the order of every result."""
        return list(self._analysis.labels)

    @property
    def kept(self) -> Array:
        """A mask of the input rows that survive dropping and trimming."""
        return self._origin.kept.copy()

    @property
    def weights(self) -> Array:
        """Each kept row's balancing weight, which is its tilt over the score of its own arm: (N,)."""
        return self._cohort.in_input_order(self._cohort.weighting.weights)

    @property
    def propensity(self) -> Array:
        """The kept rows' propensity scores: (N, J)."""
        return self._cohort.in_input_order(self._cohort.weighting.scores)

    @property
    def effective_size(self) -> Array:
        """Kish's effective sample size of each arm: the squared sum of its weights over their sum of squares."""
        return self._cohort.effective_size.copy()

    @property
    def max_time(self) -> float:
        """The end of follow-up: the earliest over strata, if there are any."""
        return self._analysis.follow_up.end

    @documented
    def curves(
        self,
        times: ArrayLike | None = None,
        estimand: EstimandName | None = None,
        *,
        confidence_level: float = 0.95,
        band: BandName = "pointwise",
    ) -> pd.DataFrame:
        """Estimate each arm's curve in the target population.

        Parameters
        ----------
        {times}
        {estimand}
        {confidence_level}
        {band}

        Returns
        -------
        pandas.DataFrame
            A row for each arm and time: ``estimand``, ``arm``, ``time``, ``estimate``, ``std_error``, ``lower``,
            ``upper``, ``at_risk`` (a count of the subjects who have any weight) and, with a simultaneous band,
            ``in_band``. Limits are cut to the estimand's range. Estimates never are.
        """
        return tables.curves(self._analysis, times, estimand, confidence_level, band)

    @documented
    def contrasts(
        self,
        times: ArrayLike | None = None,
        estimand: EstimandName | None = None,
        *,
        scale: ScaleName = "difference",
        reference: Any = None,
        confidence_level: float = 0.95,
        band: BandName = "pointwise",
    ) -> pd.DataFrame:
        """Compare the arms' curves in pairs.

        Parameters
        ----------
        {times}
        {estimand}
        {scale}
        {reference}
        {confidence_level}
        {band}

        Returns
        -------
        pandas.DataFrame
            A row for each pair and time: ``estimand``, ``arm``, ``reference``, ``time``, ``estimate``, ``std_error``,
            ``lower``, ``upper``, ``p_value`` and, with a simultaneous band, ``in_band``. A ratio's standard error is on
            its own scale, and its limits and p-value come from the log scale. P-values are always pointwise.
        """
        return tables.contrasts(self._analysis, times, estimand, scale, reference, confidence_level, band)

    @documented
    def covariance(self, times: ArrayLike | None = None, estimand: EstimandName | None = None) -> Array:
        """Give the covariance of the arms' estimates at each time.

        Parameters
        ----------
        {times}
        {estimand}

        Returns
        -------
        numpy.ndarray
            Of shape (G, J, J).
        """
        grid = self._analysis.read_grid(times, estimand)
        return self._analysis.estimates(grid)[0].covariance[grid.places]

    @documented
    def influence(self, times: ArrayLike | None = None, estimand: EstimandName | None = None) -> Array:
        """Write out each kept row's influence on each arm's estimate.

        Parameters
        ----------
        {times}
        {estimand}

        Returns
        -------
        numpy.ndarray
            Of shape (J, N, G). Its products, after summing within any clusters, sum to the closed-form covariance.
        """
        return self._analysis.influence(self._analysis.read_grid(times, estimand))

    def balance(self) -> pd.DataFrame:
        """Measure the largest gaps between arms in each original covariate, before and after weighting.

        Returns
        -------
        pandas.DataFrame
            A row for each numeric column and each level of a factor: ``covariate``, ``mpasd_unweighted``, ``mpasd``,
            ``ks_unweighted`` and ``ks``. ``mpasd`` is the largest gap between two arms' means, in unweighted standard
            deviations, and above 0.1 is poor. ``ks`` is the largest gap between their distribution functions.
        """
        return balance_table(self._cohort)

    @documented
    def check_censoring(
        self, times: ArrayLike | None = None, estimand: EstimandName | None = None, *, covariates: Any = None
    ) -> pd.DataFrame:
        """Measure how far the curves would move if censoring were allowed to depend on covariates.

        The analysis is repeated with ``censoring=CoxCensoring(covariates)`` and no strata. That cannot reveal a cause
        of censoring that is not among the covariates.

        Parameters
        ----------
        {times}
        {estimand}
        covariates : array, DataFrame, list of column names, or formula, optional
            By default, those of the propensity model. Names refer to the `data` given to `compare`, as it is now.
            Arrays have a row for each input row, or for each kept row.

        Returns
        -------
        pandas.DataFrame
            A row for each arm and time: ``estimand``, ``arm``, ``time``, ``estimate``, ``adjusted``, ``shift`` and
            ``caution``. ``shift`` is (adjusted - estimate) over the estimate's standard error. ``caution`` is true
            where the shift exceeds 0.5 and the gap exceeds 2.5 standard errors of its own, provided that the arm has
            had an event and has someone at risk.
        """
        grid = self._analysis.read_grid(times, estimand)
        chosen = self._cohort.sample.covariates if covariates is None else self._origin.read_covariates(covariates)
        return CensoringCheck(self._analysis, chosen).table(grid)

    def summary(self, times: ArrayLike | None = None) -> str:
        """Describe the methods, the weights, checks of the assumptions, and the results at a few times.

        Parameters
        ----------
        times : number or array-like, optional
            By default, about a quarter, a half and three quarters of the follow-up that all arms share.

        Returns
        -------
        str
            Text for people to read, which repeats any warning that concerns its numbers. Its layout may change.
        """
        return summarize(self._analysis, self._origin, times)

    @documented
    def plot_curves(
        self,
        times: ArrayLike | None = None,
        estimand: EstimandName | None = None,
        *,
        confidence_level: float = 0.95,
        band: BandName = "pointwise",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw `curves`, with numbers at risk.

        Parameters
        ----------
        {times}
        {estimand}
        {confidence_level}
        {band}
        {ax}

        Returns
        -------
        {axes}
        """
        from .._plots import plot_curves

        table = self.curves(times, estimand, confidence_level=confidence_level, band=band)
        return plot_curves(table, self._analysis.cause, self._analysis.follow_up.at_risk, confidence_level, ax)

    @documented
    def plot_contrasts(
        self,
        times: ArrayLike | None = None,
        estimand: EstimandName | None = None,
        *,
        scale: ScaleName = "difference",
        reference: Any = None,
        confidence_level: float = 0.95,
        band: BandName = "pointwise",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw `contrasts` over time. Ratios get a log axis.

        Parameters
        ----------
        {times}
        {estimand}
        {scale}
        {reference}
        {confidence_level}
        {band}
        {ax}

        Returns
        -------
        {axes}
        """
        from .._plots import plot_contrasts

        table = tables.contrasts(self._analysis, times, estimand, scale, reference, confidence_level, band)
        return plot_contrasts(table, self._analysis.cause, scale, confidence_level, ax)

    @documented
    def plot_overlap(self, *, arm: Any = None, ax: "Axes | None" = None) -> "Axes":
        """Draw how propensity scores are distributed in each arm.

        Parameters
        ----------
        arm : label, optional
            Whose score is shown. By default, the last arm's.
        {ax}

        Returns
        -------
        {axes}
        """
        from .._plots import plot_overlap

        shown = len(self.arms) - 1 if arm is None else find_arm("arm", arm, self.arms)
        return plot_overlap(self.propensity[:, shown], self._cohort.sample.arm, self.arms, shown, ax)

    @documented
    def plot_balance(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the standardized differences of `balance`, before and after weighting.

        Parameters
        ----------
        {ax}

        Returns
        -------
        {axes}
        """
        from .._plots import plot_balance

        return plot_balance(self.balance(), ax)

    def __repr__(self) -> str:
        return f"<Comparison of arms {self.arms} in {len(self._cohort.arm):,} rows; see .summary()>"

    def _exact(self) -> "Comparison":
        """The variant whose influence the tests compare with a numerical derivative."""
        return Comparison(self._analysis.exact(), self._origin)

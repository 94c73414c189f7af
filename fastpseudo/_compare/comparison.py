"""The result of `compare`. It documents and delegates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastpseudo_kernels._jit import Array

from .._display.labels import Labels
from .._docstrings import documented
from .._input.choices import EstimandName
from .._input.leakage import warn_of_leakage
from .._input.sample import find_arm
from .._resources import check_memory
from .analysis import Analysis
from .censoring_check import CensoringCheck, without_gaps
from .equality import tests_table
from .figures import draw_overlap
from .origin import Origin
from .quantiles import quantile_table, warn_of_unreached
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Results):
    """A fitted comparison of treatments. Make one with `compare`.

    N is the number of rows kept, G the number of times, and J the number of arms.

    Parameters
    ----------
    analysis, origin : private
        What `compare` has fitted. The constructor is not part of the public interface.
    """

    def __init__(self, analysis: Analysis, origin: Origin) -> None:
        super().__init__([analysis], [origin])
        self._analysis, self._origin = analysis, origin
        self._cohort = analysis.model.cohort

    @property
    def kept(self) -> Array:
        """A mask of the input rows that survive dropping and trimming. Those of weight 0 do."""
        return self._origin.kept.copy()

    @property
    def weights(self) -> Array:
        """Each kept row's balancing weight, which is the target's tilting function over its own arm's score: (N,)."""
        return self._cohort.given_rows(self._cohort.weighting.weights)

    @property
    def propensity(self) -> Array | None:
        """The kept rows' propensity scores, (N, J), or None if `weights` were supplied. Rows of weight 0 have NaN."""
        scores = self._cohort.weighting.scores
        return None if scores is None else self._cohort.given_rows(scores, np.nan)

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
        grid = self._analysis.read_grid(times, estimand)
        if (given := self._cohort.sample.given) is None:
            return self._analysis.influence(grid)
        shape = (len(self.arms), len(given.has_weight), len(grid.places))
        check_memory(f"An influence of shape {shape}", 16 * np.prod(shape, dtype=float), "Ask for fewer times.")
        influence = np.zeros(shape)
        influence[:, given.has_weight] = self._analysis.influence(grid)
        return influence

    @documented
    def tests(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Test, in several ways, that the arms do not differ. Each allows for the fitted weights.

        - ``"log-rank"`` tests for equal hazards over the whole follow-up, and is cause-specific if there is a cause.
          Without weights or clusters it is R's ``survdiff``.
        - ``"rmst"``, or ``"rmtl"`` with a cause, tests for equal restricted means at the latest of `times`. With two
          arms, its p-value is that of `contrasts`.
        - ``"supremum"`` takes the largest standardized difference between two curves, over those of `times` that are
          in their band. It keeps its power where curves cross. With two arms, it rejects at 5% just when the 95%
          simultaneous band of the difference excludes 0 somewhere. A warning names any pair of arms that has no time
          in a band.
        - ``"gray"``, the last row if there is a cause, is Gray's test of equal cumulative incidence curves.

        Parameters
        ----------
        {times}

        Returns
        -------
        pandas.DataFrame
            A row for each test: ``test``, ``statistic``, ``df``, ``p_value``, and ``start`` and ``stop``, which are
            the times that it spans. The supremum test has no ``df``. The other statistics are chi-squared or, with the
            small-sample variance, ``df`` times an F. A test with too few events is NaN, with a warning.
        """
        return tests_table(self._analysis, times)

    @documented
    def quantiles(self, probabilities: ArrayLike = 0.5, *, confidence_level: float = 0.95) -> pd.DataFrame:
        """Find the median, or other quantiles, of the time to the event in each arm.

        A quantile is the first event time at which the fit's own curve reaches that risk: 1 - survival or, with a
        cause, its incidence. Where the curve equals it over a stretch, it is the midpoint, as in R. Its limits are
        the times at which the curve's pointwise limits reach it.

        Parameters
        ----------
        probabilities : number or array-like, default 0.5
            Risks between 0 and 1.
        {confidence_level}

        Returns
        -------
        pandas.DataFrame
            A row for each arm and probability: ``arm``, ``probability``, ``estimate``, ``lower`` and ``upper``. What
            is not reached during the arm's follow-up is NaN, with a warning if that is the estimate.
        """
        return warn_of_unreached(self._analysis, quantile_table(self._analysis, probabilities, confidence_level))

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
            By default, the `covariates` of `compare`. Any gaps in those get the median or the commonest level, and
            ten or more in a column also get an indicator. Names refer to the columns that `data` had in `compare`,
            which are not copied. Arrays have a row for each input row, or for each kept row.

        Returns
        -------
        pandas.DataFrame
            A row for each arm and time: ``estimand``, ``arm``, ``time``, ``estimate``, ``adjusted``, ``shift`` and
            ``caution``. ``shift`` is (adjusted - estimate) over the estimate's standard error. ``caution`` is true
            where the shift exceeds 0.5 and the gap exceeds 2.5 standard errors of its own, provided that the arm has
            had an event and has someone at risk.
        """
        grid = self._analysis.read_grid(times, estimand)
        sample = self._cohort.sample
        if covariates is None:
            chosen = without_gaps(sample.covariates)
        else:
            chosen = self._origin.read_covariates(covariates, sample.given)
            warn_of_leakage({"covariates": chosen}, sample.time, sample.event, self._analysis.cause, sample.roles)
        return CensoringCheck(self._analysis, chosen).table(grid)

    @documented
    def plot_overlap(
        self,
        *,
        arm: Any = None,
        labels: Labels = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw how propensity scores are distributed in each arm.

        Parameters
        ----------
        arm : label, optional
            Whose score is shown. By default, the last arm's.
        {labels}
        {axis_labels}
        {ax}

        Returns
        -------
        {axes}
        """
        from .._display.figures import read_axis_labels

        shown = len(self.arms) - 1 if arm is None else find_arm("arm", arm, self.arms)
        return draw_overlap(self._analysis, shown, self._words(labels), read_axis_labels(xlabel, ylabel), ax)

    def __repr__(self) -> str:
        return f"<Comparison of arms {self.arms} in {len(self._cohort.arm):,} rows; see .summary()>"

    def _exact(self) -> "Comparison":
        """The variant whose influence the tests compare with a numerical derivative."""
        return Comparison(self._analysis.exact(), self._origin)

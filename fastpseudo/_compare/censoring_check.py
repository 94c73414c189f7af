"""How far the estimates would move if censoring were allowed to depend on covariates."""

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.tables import stack
from .._estimators.model import Model
from .._inference.linearization import Linearization
from .._inference.terms import time_chunks
from .._input.columns import holds_numbers
from .._input.covariates import Covariates
from .._thresholds import BEYOND_CHANCE, NOTABLE_SHIFT
from .analysis import Analysis, Grid

_MOST_STRATA = 50
_FEWEST_GAPS = 10  # for an indicator: a coefficient fitted to fewer rows is noise, or infinite


class CensoringCheck:
    """An analysis beside the same one as a product limit, with a model for censoring on `covariates`."""

    def __init__(self, analysis: Analysis, covariates: Covariates) -> None:
        self._plain = analysis
        self.adjusted = Analysis(Model(analysis.model.cohort.with_censoring(covariates)), None, extend=True)

    def table(self, grid: Grid) -> pd.DataFrame:
        plain, times, estimand = self._plain, grid.times, grid.estimand
        estimates = plain.estimates(grid)[0]
        adjusted = self.adjusted.model.values(times, estimand)[0]
        gap = adjusted - estimates.value
        errors = estimates.errors
        shift = np.divide(
            gap, errors, out=np.where(abs(gap) <= 1e-12 * estimand.ceiling(times)[:, None], 0, np.nan), where=errors > 0
        )
        # Before an arm's first event or after its last subject, the product limit has nothing to say.
        caution = (plain.follow_up.events(times, estimand) > 0) & (plain.follow_up.at_risk(times) > 0)
        caution &= abs(shift) > NOTABLE_SHIFT
        if (doubtful := caution.any(axis=1)).any():
            caution[doubtful] &= abs(gap[doubtful]) > BEYOND_CHANCE * self._gap_errors(
                grid._replace(times=times[doubtful])
            )
        columns = {"estimate": estimates.value, "adjusted": adjusted, "shift": shift, "caution": caution}
        arms = range(len(plain.labels))
        by_arm = [{name: values[:, arm] for name, values in columns.items()} for arm in arms]
        return stack(plain.labels, [(arm,) for arm in arms], by_arm, estimand.name, grid.asked, grid.places)

    def _gap_errors(self, grid: Grid) -> Array:
        """From the difference of the two influences: (G, J)."""
        plain, adjusted = (one.model.linearize(grid.times, grid.estimand) for one in (self._plain, self.adjusted))
        errors = []
        for columns in time_chunks(len(grid.times), self._plain.sandwich.units.subjects):
            gap = _by_unit(self.adjusted, adjusted, columns) - _by_unit(self._plain, plain, columns)
            errors.append(np.sqrt(np.einsum("ujg,ujg->gj", gap, gap)))
        return np.concatenate(errors)


def _by_unit(analysis: Analysis, linearization: Linearization, columns: Array) -> Array:
    """(units, J, G), in an order that does not depend on the model."""
    units = analysis.sandwich.units
    influence = analysis.sandwich.influence(linearization, columns, units).transpose(1, 0, 2)
    return analysis.model.cohort.in_input_order(influence) if units.cluster is None else influence


def all_known_causes(model: Model) -> Covariates:
    """The propensity model's covariates, and whatever the fit already lets censoring depend on."""
    sample = model.sample
    more = None if sample.censoring is None else sample.censoring.matrix()
    if sample.strata is not None and sample.strata.max() < _MOST_STRATA:
        more = sample.strata[:, None] == np.arange(1, sample.strata.max() + 1)
    covariates = without_gaps(sample.covariates)
    if more is None or sample.censoring is sample.covariates:
        return covariates
    return Covariates(pd.DataFrame(np.column_stack([covariates.matrix(), more])))


def without_gaps(covariates: Covariates) -> Covariates:
    """Gaps get a typical value and, if they are many, an indicator, so that the check uses every row of the fit."""
    if not covariates.missing():
        return covariates
    table = covariates.table
    gaps = {name: column.isna().to_numpy() for name, column in table.items() if column.hasnans}
    filled = pd.DataFrame({name: _filled(column) if name in gaps else column for name, column in table.items()})
    indicators = [gap for gap in gaps.values() if gap.sum() >= _FEWEST_GAPS]
    return Covariates(pd.DataFrame(np.column_stack([Covariates(filled, covariates.formula).matrix(), *indicators])))


def _filled(column: pd.Series) -> pd.Series:
    """With a value that occurs, so that a formula can take its logarithm or use it as a level."""
    known = column.dropna()
    if known.empty:
        return pd.Series(1.0, column.index)
    typical = known.sort_values().iloc[len(known) // 2] if holds_numbers(column) else known.mode().iloc[0]
    return column.where(column.notna(), typical)

"""The subjects in the order in which they leave, with the models that weight them."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._fitting.censoring import Censoring, fit_censoring
from .._fitting.design import DesignCovariates, reversible_design, standardized_design
from .._fitting.options import Settings
from .._fitting.outcome import Regression
from .._fitting.propensity import Weighting
from .._inference.lightness import event_lightness
from .._input.covariates import Covariates
from .._input.sample import Sample
from .._input.sampling import among, in_safe_scale, weighted, with_mean_one
from .._pseudo.risk_table import sort_subjects
from .tallies import ArmTallies


class Arm(NamedTuple):
    code: int
    label: object
    members: Array
    shares: Array  # the members' weights, which sum to 1
    regression: Regression | None


class Cohort:
    """Subjects are in the order `order`: by stratum, then by time, with events ahead of censorings."""

    def __init__(self, sample: Sample, settings: Settings) -> None:
        self.settings = settings
        weights = in_safe_scale(sample.sample_weight)
        self.table, self.order = sort_subjects(sample.time, sample.event, sample.strata, settings.cause, weights)
        self.arm = sample.arm[self.order]
        self.sample_weight = with_mean_one(among(weights, self.order))

        covariates = sample.covariates
        stand_in, self._has_own_columns = None, False  # whether the design is the covariates, rescaled
        if sample.weights is not None:
            source = {"weights": sample.weights[self.order]}
        elif sample.scores is not None:
            source = {"scores": sample.scores[self.order]}
        else:
            design, scaling = reversible_design(covariates.matrix(), self.order, settings.workers)
            source = {"design": design}
            self._has_own_columns = scaling is not None
            if covariates.borrowed and scaling is not None:
                stand_in = DesignCovariates(covariates.names, design, self.order, scaling)
        self.sample = sample.owned(stand_in)
        self.weighting = Weighting(self.arm, sample.labels, settings, self.sample_weight, **source)
        self.censoring = None if self.sample.censoring is None else self.fit_censoring(self.sample.censoring)

        outcome = None
        if sample.outcome is not None:
            shared = sample.outcome is sample.covariates and self.weighting.design is not None
            outcome = self.weighting.design
            if not shared:
                outcome = standardized_design(sample.outcome.matrix(), self.order, settings.workers)
        self.arms = []
        shares = self.weighting.shares
        for code, label in enumerate(sample.labels):
            members = np.flatnonzero(self.arm == code)
            regression = None
            if outcome is not None:
                regression = Regression(outcome, members, label, settings.link, self.tilt, self.sample_weight)
            self.arms.append(Arm(code, label, members, shares[members], regression))

    @property
    def time(self) -> Array:
        return self.sample.time[self.order]

    @property
    def event(self) -> Array:
        return self.sample.event[self.order]

    @property
    def tilt(self) -> Array:
        """Each subject's part of the target population."""
        return self.weighting.tilt

    @cached_property
    def effective_size(self) -> Array:
        return np.array([1 / np.einsum("i,i->", arm.shares, arm.shares) for arm in self.arms])

    @cached_property
    def shares_by_cell(self) -> list[Array]:
        cell = self.table.sorted_cells()
        return [np.bincount(cell[arm.members], arm.shares, self.table.cells) for arm in self.arms]

    @cached_property
    def weighted_units(self) -> int:
        """The number of clusters, or else of subjects, that have any weight."""
        rows = self.order[self.weighting.weights > 0]
        return len(rows if self.sample.cluster is None else np.unique(self.sample.cluster[rows]))

    @cached_property
    def clusters_for_arms(self) -> Array:
        """How many clusters each arm's variance rests on, or infinity if there are none.

        An arm that has clusters to itself counts them twice, so that two such arms count as their total does.
        """
        cluster = self.sample.cluster
        if cluster is None:
            return np.full(len(self.arms), np.inf)
        own = [np.count_nonzero(np.bincount(cluster[self.order[arm.members]], arm.shares)) for arm in self.arms]
        return np.minimum(self.weighted_units, 2 * np.array(own))

    @cached_property
    def tallies(self) -> ArmTallies:
        # Without covariates the weights only even out the arms' sizes, which nobody would expect of a hazard ratio.
        weights = np.ones(len(self.arm)) if self.weighting.is_constant else self.weighting.weights
        weights = weighted(weights, self.sample_weight)
        weights = weights / weights.max()  # no result depends on their scale, but their squares could overflow
        lightness = self.event_lightness[self.settings.cause is not None]
        return ArmTallies(self.time, self.event, self.settings.cause, self.arm, weights, self.censoring, lightness)

    @cached_property
    def event_lightness(self) -> dict[bool, Array]:
        """Each arm's, for any event and then for one of the cause: that is, by whether the estimand is an incidence."""
        if self.sample_weight is None:
            return dict.fromkeys((False, True), np.ones(len(self.arms)))
        event = self.event
        counted = {False: event > 0, True: event == self.settings.cause}
        return {
            key: event_lightness(self.sample_weight, rows, self.arm, len(self.arms)) for key, rows in counted.items()
        }

    def with_censoring(self, covariates: Covariates) -> "Cohort":
        """The same patients and weights as product limits, with a model for censoring in place of any strata."""
        sample = replace(self.sample, censoring=covariates, strata=None)
        settings = replace(self.settings, estimator="kaplan-meier")
        if self.sample.strata is not None:  # the order changes
            self.weighting.check_target()
            return Cohort(sample, settings)
        other = copy(self)
        vars(other).pop("tallies", None)
        other.sample, other.settings, other.censoring = sample, settings, self.fit_censoring(covariates)
        return other

    def fit_censoring(self, covariates: Covariates | None) -> Censoring:
        """On the arm and any `covariates`."""
        columns, order = np.empty((len(self.arm), 0)), self.order
        arm = self.sample.arm
        if covariates is self.sample.covariates and self._has_own_columns and self.weighting.design is not None:
            arm, columns, order = self.arm, self.weighting.design[:, 1:], np.arange(len(order))
        elif covariates is not None:
            columns = covariates.matrix()
        matrix = np.column_stack([arm[:, None] == np.arange(1, len(self.sample.labels)), columns])
        matrix.flags.writeable = False  # as all matrices of covariates are, so that one compiled kernel serves
        design = standardized_design(matrix, order, self.settings.workers)[:, 1:].copy()
        return fit_censoring(self.time, self.event == 0, design, self.settings.workers, self.sample_weight)

    def in_input_order(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self.order] = values
        return result

    def given_rows(self, values: Array, fill: float = 0.0) -> Array:
        """In the order of the input, with `fill` for the rows that were set aside for having no weight."""
        if (given := self.sample.given) is None:
            return self.in_input_order(values)
        result = np.full((len(given.has_weight), *values.shape[1:]), fill)
        result[given.has_weight] = self.in_input_order(values)
        return result

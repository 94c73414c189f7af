"""Where a regression has a solution but its estimates or standard errors mislead."""

from bisect import bisect_left

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._input.outliers import warn_about_outlying_values
from .._input.sampling import among, weighted
from .._messages import Argument, Message, listed, listed_times
from .._thresholds import FEWEST_CLUSTERS, FEWEST_EVENTS_IN_GROUP, FEWEST_ROWS_FOR_LEVERAGE, HIGH_LEVERAGE
from .problem import Problem


def check_problem(problem: Problem, names: list[str]) -> None:
    subjects, rank = problem.design.shape
    if subjects <= rank:
        raise ValueError(f"covariates give as many coefficients as there are rows ({subjects}). Use fewer.")
    if problem.units.count == 1:
        raise ValueError("cluster has a single value, and a variance needs at least two clusters.")
    if problem.units.cluster is not None and problem.units.count < FEWEST_CLUSTERS:
        warn(f"With only {problem.units.count} clusters, limits are too narrow and p-values too small.")
    if redundant := [name for name, is_kept in zip(names, problem.basis.is_kept) if not is_kept]:
        warn(
            f"The term {listed(redundant)} is redundant: it is constant, or follows from earlier terms. "
            "Its coefficient is NaN, and the others are those of the model without it."
        )


def sparse_indicators(problem: Problem, matrix: Array) -> list[int]:
    """The terms that mark a group whose few events make it look the riskier, under a link that keeps Wald's limits.

    Those limits are too narrow on that side alone.
    """
    if not problem.needs_events:
        return []
    of_events = matrix[problem.has_had_event(range(len(problem.times)))]
    sparse = []
    for level in (0, 1):
        events = np.count_nonzero(of_events == level, axis=0)
        for k in np.flatnonzero((events > 0) & (events < FEWEST_EVENTS_IN_GROUP)).tolist():
            if np.isin(matrix[:, k], (0, 1)).all() and events[k] > len(of_events) * np.mean(matrix[:, k] == level):
                sparse.append(1 + k)
    return sorted(set(sparse))


def warn_about_fit(problem: Problem, names: list[str], sparse: list[int], estimates: Array, errors: Array) -> None:
    """`estimates` and `errors` are (G, p), and `sparse` comes from `sparse_indicators`."""
    if problem.design.shape[1] == 1:
        return
    leverage = np.einsum("ik,ik->i", problem.design, problem.design) / len(problem.design)
    leverage = weighted(leverage, problem.sample_weight)
    if len(leverage) >= FEWEST_ROWS_FOR_LEVERAGE and leverage.max() > HIGH_LEVERAGE:
        warn_about_outlying_values(problem.sample.covariates)
    _warn_of_lone_units(problem, names, leverage)
    if doubtful := [names[term] for term in sparse if (abs(estimates[:, term]) > 1.96 * errors[:, term]).any()]:
        warn(
            Message(
                f"A group that {listed(doubtful)} sets apart has fewer than {FEWEST_EVENTS_IN_GROUP} events, so with "
                f"the {problem.specification.link} link its limits can be too narrow and its p-value too small. Merge "
                "rare levels, or use ",
                Argument("link", "identity"),
                ", whose limits allow for few events.",
            )
        )
    _warn_of_groups_that_have_left(problem, names, np.isfinite(estimates[:, 0]))
    if problem.specification.effects == "constant":
        columns = range(len(problem.times))
        first = next((column for column in columns if problem.has_had_event(range(column, column + 1)).any()), 0)
        if first:
            warn(
                f"Nobody has had an event by time {listed_times(problem.times[:first])}, so no term can have an effect "
                "there, and that biases the constant effects towards 0. Leave out such times."
            )


def _warn_of_lone_units(problem: Problem, names: list[str], leverage: Array) -> None:
    """A unit that alone sets a coefficient is fitted exactly, so it leaves no residual to show its noise."""
    design, cluster = problem.design, problem.units.cluster
    unit = np.arange(len(design)) if cluster is None else cluster
    lone = []
    for suspect in np.flatnonzero(np.bincount(unit, leverage) > 1 - 1e-8):  # the leverages sum to the rank
        rows, weights = design[unit == suspect], among(problem.sample_weight, unit == suspect)
        _, sizes, directions = np.linalg.svd(rows if weights is None else weighted(rows, np.sqrt(weights)), False)
        lone += list(directions[sizes**2 > (1 - 1e-8) * len(design)])
    if lone:
        terms = [names[term] for term in problem.basis.terms_along(np.transpose(lone))]
        warn(
            f"The coefficient of {listed(terms)} rests on a single {'row' if cluster is None else 'cluster'}, so its "
            "standard error is far too small. Merge rare levels, or disregard its limits."
        )


def _warn_of_groups_that_have_left(problem: Problem, names: list[str], is_fitted: Array) -> None:
    """A group that could not have been followed so long is no part of the fit there."""
    reach = problem.reach

    def directions(time: float) -> Array:
        unseen = problem.unmoved_directions(np.minimum(problem.sample.time, reach) >= time)
        if unseen.size and (absent := problem.unmoved_directions(reach >= time)).size:
            rest, sizes, _ = np.linalg.svd(unseen - absent @ (absent.T @ unseen), full_matrices=False)
            return rest[:, sizes > 0.5]
        return unseen

    times = problem.times[is_fitted]
    if len(times) and directions(times[-1]).size:
        late = times[bisect_left(times, True, key=lambda time: bool(directions(time).size)) :]
        terms = [names[term] for term in problem.basis.terms_along(directions(late[0]))]
        warn(
            f"At time {listed_times(late)}, a group that {listed(terms)} sets apart has nobody at risk, so its effect "
            "there is an extrapolation, with limits that are too narrow. Prefer earlier times."
        )

"""Where a regression has a solution but its estimates or standard errors mislead."""

from bisect import bisect_left

import numpy as np

from fastpseudo_kernels._jit import Array

from .._input.checks import warn
from .._input.messages import listed, listed_times
from .._pseudo.concerns import late_concerns
from .._results.diagnostics import warn_about_outlying_values
from .problem import Problem

_FEW_EVENTS = 10


def check_problem(problem: Problem, names: list[str]) -> None:
    subjects, rank = problem.design.shape
    if subjects <= rank:
        raise ValueError(f"covariates give as many coefficients as there are rows ({subjects}). Use fewer.")
    if problem.units.count == 1:
        raise ValueError("cluster has a single value, and a variance needs at least two clusters.")
    if problem.units.cluster is not None and problem.units.count < 10:
        warn(f"With only {problem.units.count} clusters, limits are too narrow and p-values too small.")
    if redundant := [name for name, is_kept in zip(names, problem.basis.is_kept) if not is_kept]:
        warn(
            f"The term {listed(redundant)} is redundant: it is constant, or follows from earlier terms. "
            "Its coefficient is NaN, and the others are those of the model without it."
        )
    for concern in late_concerns(problem.table, problem.times, problem.specification.estimand):
        warn(concern)


def warn_about_fit(problem: Problem, names: list[str], estimates: Array, errors: Array) -> None:
    """`estimates` and `errors` are (G, p)."""
    if problem.design.shape[1] == 1:
        return
    leverage = np.einsum("ik,ik->i", problem.design, problem.design) / len(problem.design)
    if len(leverage) >= 100 and leverage.max() > 0.4:
        warn_about_outlying_values(problem.sample.covariates)
    _warn_of_lone_units(problem, names, leverage)
    _warn_of_groups_without_events(problem, names, abs(estimates) > 2 * errors)
    _warn_of_groups_that_have_left(problem, names, np.isfinite(estimates[:, 0]))
    if problem.specification.effects == "constant":
        columns = range(len(problem.times))
        first = next((column for column in columns if problem.has_had_event(column).any()), 0)
        if first:
            warn(
                f"Nobody has had an event by time {listed_times(problem.times[:first])}, so no term can have an effect "
                "there, and that pulls the constant effects towards 0. Leave out such times."
            )


def _warn_of_lone_units(problem: Problem, names: list[str], leverage: Array) -> None:
    """A unit that alone sets a coefficient is fitted exactly, so it leaves no residual to show its noise."""
    design, cluster = problem.design, problem.units.cluster
    unit = np.arange(len(design)) if cluster is None else cluster
    lone = []
    for suspect in np.flatnonzero(np.bincount(unit, leverage) > 1 - 1e-8):  # the leverages sum to the rank
        _, sizes, directions = np.linalg.svd(design[unit == suspect], full_matrices=False)
        lone += list(directions[sizes**2 > (1 - 1e-8) * len(design)])
    if lone:
        terms = [names[term] for term in problem.basis.terms_along(np.transpose(lone))]
        warn(
            f"The coefficient of {listed(terms)} rests on a single {'row' if cluster is None else 'cluster'}, so its "
            "standard error is far too small. Merge rare levels, or disregard its limits."
        )


def _warn_of_groups_without_events(problem: Problem, names: list[str], is_significant: Array) -> None:
    """Such a group shows no spread. Links that cannot reach a risk of 0 have no fit there at all."""
    columns = [len(problem.times) - 1]
    if problem.specification.effects == "varying":  # every dense grid starts with such times, so those are passed over
        columns = [*np.flatnonzero(problem.counts()[0][:-1] >= _FEW_EVENTS).tolist(), *columns]
    found: dict[int, list[int]] = {}
    for column in columns:
        if not (directions := problem.unmoved_directions(problem.has_had_event(column))).size:
            break
        if terms := [term for term in problem.basis.terms_along(directions) if is_significant[column, term]]:
            found[column] = terms
    if found:
        marked = dict.fromkeys(names[term] for terms in found.values() for term in terms)
        warn(
            f"By time {listed_times(problem.times[list(found)])}, a group that {listed(marked)} sets apart has had no "
            "event, so those limits are too narrow and those p-values too small. Use later times, or merge rare levels."
        )


def _warn_of_groups_that_have_left(problem: Problem, names: list[str], is_fitted: Array) -> None:
    def directions(time: float) -> Array:
        return problem.unmoved_directions(problem.sample.time >= time)

    times = problem.times[is_fitted]
    if len(times) and directions(times[-1]).size:
        late = times[bisect_left(times, True, key=lambda time: bool(directions(time).size)) :]
        terms = [names[term] for term in problem.basis.terms_along(directions(late[0]))]
        warn(
            f"At time {listed_times(late)}, a group that {listed(terms)} sets apart has nobody at risk, so its effect "
            "there is an extrapolation, with limits that are too narrow. Prefer earlier times."
        )

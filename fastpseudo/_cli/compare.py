"""``fastpseudo compare``: from a file to the summary, tables and figures of a weighted comparison."""

import sys
from argparse import Namespace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

import fastpseudo as fp

from .._compare.options import check_own_weights
from .._input.columns import FromColumn
from .._input.formula import Formula
from .._input.sample import check_number_of_arms
from .._input.sampling import among
from . import report
from .arguments import UsageError
from .files import Table, find_label, holds_quantities, read_labels
from .imputations import pool_fits, read_imputations
from .input import (
    Outcome,
    check_missing,
    check_stacking,
    from_column,
    open_table,
    read_covariates,
    read_not_negative,
    read_outcome,
    read_sample_weight,
)

LONG_WORK_ROWS = 100_000

_NEEDED_BY = {
    "--outcome": ["--link"],
    "--censoring": ["--unnormalized"],
    "--variance bootstrap": ["--resamples", "--seed"],
    "--output": ["--probabilities", "--xlabel", "--ylabel", "--contrast-ylabel", "--hide-limits"],
}
_NOT_POOLED = ["--band simultaneous", "--probabilities"]


class _Data(NamedTuple):
    outcome: Outcome
    time: FromColumn
    event: FromColumn
    arms: pd.Categorical
    covariates: pd.DataFrame
    strata: list[pd.Categorical]
    cluster: pd.Categorical | None
    weights: FromColumn | None
    sample_weight: np.ndarray | None
    imputations: np.ndarray | None
    names: report.Names


def run(arguments: Namespace) -> None:
    _check_combinations(arguments)
    options = _model_options(arguments)
    if arguments.output is not None:
        report.check_output(arguments.output, arguments.file)
    data = _read(arguments)
    pa.default_memory_pool().release_unused()  # the file's cells, before the fit needs the room

    def fit_rows(rows: np.ndarray | slice) -> fp.Comparison:
        return fp.compare(
            data.time[rows],
            data.event[rows],
            data.arms[rows],
            arguments.covariates,
            data=data.covariates.iloc[rows],
            focal=arguments.focal,
            weights=None if data.weights is None else data.weights[rows],
            sample_weight=among(data.sample_weight, rows),
            strata=[labels[rows] for labels in data.strata] or None,
            cluster=None if data.cluster is None else data.cluster[rows],
            cause=data.outcome.cause,
            **options,
        )

    if len(data.arms) >= LONG_WORK_ROWS or sys.stderr.isatty():
        print(f"Fitting {len(data.arms):,} rows (a first run also compiles, which takes a while)...", file=sys.stderr)
    fit = fit_rows(slice(None)) if data.imputations is None else pool_fits(fit_rows, data.imputations, data.arms)
    report.deliver(fit, data.outcome, data.names, arguments)


def _read(arguments: Namespace) -> _Data:
    """Stacked data sets are read as one, to share their levels. Arms in `arguments` get the file's spelling."""
    formulas = [Formula(text) for text in (arguments.covariates, arguments.censoring, arguments.outcome) if text]
    names = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    optional = [name for name in (arguments.cluster, arguments.weights, arguments.imputation) if name is not None]
    table = open_table(arguments, [arguments.treatment, *optional, *names])
    imputations = None
    if arguments.imputation is not None:
        table, imputations = read_imputations(table, arguments.imputation)
    numberings = check_stacking(table, "compare", handled=[] if imputations is None else [arguments.imputation])
    outcome = read_outcome(table, arguments)
    covariates = read_covariates(table, names, formulas, arguments.factor)

    treatment = table.column(arguments.treatment)
    arms = read_labels(treatment)
    kind: Literal["numbers", "text"] = "numbers" if holds_quantities(treatment) else "text"
    check_number_of_arms(f"--treatment {arguments.treatment!r}", len(arms.categories), len(arms), kind)
    grouping = [name for name in (*arguments.strata, arguments.cluster) if name is not None]
    groups = {name: read_labels(table.column(name)) for name in grouping}
    if arguments.focal is not None:
        arguments.focal = find_label("--focal", arguments.focal, treatment, arms)
    if arguments.reference is not None:
        arguments.reference = find_label("--reference", arguments.reference, treatment, arms)

    roles = {arguments.time: outcome.time, arguments.event: outcome.event, arguments.treatment: arms}
    weights, in_use = None, covariates
    if arguments.weights is not None:
        roles[arguments.weights] = read_not_negative(table, arguments.weights, "a weight")
        weights = FromColumn(arguments.weights, roles[arguments.weights])
        modelled = Formula(arguments.censoring).columns if arguments.censoring else []
        in_use = {name: covariates[name] for name in modelled}  # the rest serve only the checks
    sample_weight = read_sample_weight(table, arguments, roles)
    needed = (weights is None or weights.values != 0) & (sample_weight is None or sample_weight != 0)
    check_missing(table, in_use | roles | groups, arguments.missing, needed)  # only to report, by the rows of the file
    return _Data(
        outcome,
        from_column(table, arguments.time, outcome.time, names),
        from_column(table, arguments.event, outcome.event, names),
        arms,
        pd.DataFrame(numberings | covariates, pd.RangeIndex(len(arms)), copy=False),
        [groups[name] for name in arguments.strata],
        groups.get(arguments.cluster),
        weights,
        sample_weight,
        imputations,
        report.Names(table.names[table.position(arguments.time)], _name_cause(table, arguments)),
    )


def _name_cause(table: Table, arguments: Namespace) -> int | str | None:
    """As the file has it, since the fit's own code can be another."""
    if arguments.cause is None:
        return None
    column = table.column(arguments.event)
    label = find_label("--cause", arguments.cause, column, read_labels(column))
    return int(label) if label.isdecimal() else label


def _check_combinations(arguments: Namespace) -> None:
    """An option that would have no effect is a mistake."""

    def is_given(option: str) -> bool:
        name, _, wanted = option.removeprefix("--").partition(" ")
        value = getattr(arguments, name.replace("-", "_"))
        return value == wanted if wanted else value is not False and value not in (None, [])

    for needed, options in _NEEDED_BY.items():
        for option in filter(is_given, options):
            if not is_given(needed):
                raise UsageError(f"{option} needs {needed}.")
    if is_given("--weights"):
        try:
            check_own_weights({name: value is not None for name, value in vars(arguments).items()})
        except ValueError as error:
            raise UsageError(*error.args) from None
    if is_given("--imputation"):
        for option in filter(is_given, _NOT_POOLED):
            raise UsageError(
                f"--imputation cannot be combined with {option}: bands and quantiles cannot be pooled. "
                "Leave one of them out."
            )
    panels = len(set(arguments.estimand or ())) or 1
    for option, labels in (("--ylabel", arguments.ylabel), ("--contrast-ylabel", arguments.contrast_ylabel)):
        if len(labels) not in (0, panels):
            raise UsageError(f"Give {option} once for each estimand, in their order: {panels}, not {len(labels)}.")


def _model_options(arguments: Namespace) -> dict[str, Any]:
    given = {
        name: getattr(arguments, name) for name in ("target", "trim", "estimator", "extend", "missing", "variance")
    }
    options = {name: value for name, value in given.items() if value is not None}
    if arguments.censoring is not None:
        options["censoring"] = fp.CoxCensoring(arguments.censoring, normalize=not arguments.unnormalized)
    if arguments.outcome is not None:
        options["outcome"] = fp.OutcomeModel(arguments.outcome, link=arguments.link or "identity")
    if arguments.variance == "bootstrap":
        resamples = 1000 if arguments.resamples is None else arguments.resamples
        options["variance"] = fp.Bootstrap(resamples, rng=arguments.seed or 0)
    return options

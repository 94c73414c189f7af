"""``fastpseudo compare``: from a file to the summary, tables and figures of a weighted comparison."""

import sys
from argparse import Namespace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

import fastpseudo as fp

from .._compare.options import check_own_weights
from .._input.checks import recorded_warnings
from .._input.columns import FromColumn
from .._input.formula import Formula
from .._input.sample import check_number_of_arms
from .._input.sampling import among
from . import report
from .arguments import UsageError, check_needs
from .files import find_label, holds_quantities, read_labels
from .folder import OF_CURVES, check_folder
from .imputations import open_imputations, pool_fits
from .input import (
    Outcome,
    check_missing,
    from_column,
    read_covariates,
    read_not_negative,
    read_outcome,
    read_sample_weight,
)
from .labels import Source, read_source
from .precompile import compile_ahead

LONG_WORK_ROWS = 100_000

_NEEDED_BY = {
    "--outcome": ["--link"],
    "--censoring": ["--unnormalized"],
    "--variance bootstrap": ["--resamples", "--seed"],
    "--output": ["--probabilities", "--xlabel", *OF_CURVES],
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
    source: Source


def run(arguments: Namespace) -> None:
    _check_combinations(arguments)
    options = _model_options(arguments)
    if arguments.output is not None:
        check_folder(arguments, report.FILES)
    with recorded_warnings() as warnings:
        data = _read(arguments, warnings)
    pa.default_memory_pool().release_unused()  # the file's cells, before the fit needs the room
    compile_ahead(arguments, "compare")

    def fit_rows(rows: np.ndarray | slice) -> fp.Comparison:
        return fp.compare(
            data.time[rows],
            data.event[rows],
            FromColumn(arguments.treatment, data.arms[rows]),
            arguments.covariates,
            data=data.covariates.iloc[rows],
            focal=arguments.focal,
            weights=None if data.weights is None else data.weights[rows],
            sample_weight=among(data.sample_weight, rows),
            strata=[labels[rows] for labels in data.strata] or None,
            cluster=None if data.cluster is None else FromColumn(arguments.cluster, data.cluster[rows]),
            cause=data.outcome.cause,
            **options,
        )

    if len(data.arms) >= LONG_WORK_ROWS or sys.stderr.isatty():
        print(f"Fitting {len(data.arms):,} rows...", file=sys.stderr)
    fit = fit_rows(slice(None)) if data.imputations is None else pool_fits(fit_rows, data.imputations, data.arms)
    report.deliver(fit, data.outcome, data.source, arguments)


def _read(arguments: Namespace, warnings: list[str]) -> _Data:
    """Stacked data sets are read as one, to share their levels. Arms in `arguments` get the file's spelling."""
    formulas = [Formula(text) for text in (arguments.covariates, arguments.censoring, arguments.outcome) if text]
    names = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    optional = [name for name in (arguments.cluster, arguments.weights) if name is not None]
    table, imputations, numberings = open_imputations(arguments, [arguments.treatment, *optional, *names], "compare")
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
        read_source(table, arguments, warnings),
    )


def _check_combinations(arguments: Namespace) -> None:
    check_needs(arguments, _NEEDED_BY, _NOT_POOLED)
    if arguments.weights is not None:
        try:
            check_own_weights({name: value is not None for name, value in vars(arguments).items()})
        except ValueError as error:
            raise UsageError(*error.args) from None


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

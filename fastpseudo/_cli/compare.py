"""``fastpseudo compare``: from a file to the summary, tables and figures of a weighted comparison."""

import sys
from argparse import Namespace
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa

import fastpseudo as fp

from .._files import Table, find_label, read_covariate, read_labels
from .._input.formula import Formula
from . import report
from .arguments import UsageError
from .input import Outcome, complete_rows, open_table, read_outcome

LONG_WORK_ROWS = 100_000
MOST_ARMS = 20


def run(arguments: Namespace) -> None:
    options = _model_options(arguments)
    if arguments.output is not None:
        report.check_output(arguments.output, arguments.file)
    outcome, arms, data = _read(arguments, options)
    pa.default_memory_pool().release_unused()  # the file's cells, before the fit needs the room

    if len(arms) >= LONG_WORK_ROWS or sys.stderr.isatty():
        print(f"Fitting {len(arms):,} rows (a first run also compiles, which takes a while)...", file=sys.stderr)
    fit = fp.compare(outcome.time, outcome.event, arms, arguments.covariates, data=data, cause=outcome.cause, **options)
    report.deliver(fit, outcome.estimands, outcome.cause, arguments)


def _read(arguments: Namespace, options: dict[str, Any]) -> tuple[Outcome, pd.Categorical, pd.DataFrame]:
    """The outcome, the arms and the covariates. Adds to `options` those that name a column or an arm."""
    formulas = [Formula(text) for text in (arguments.covariates, arguments.censoring, arguments.outcome) if text]
    names = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    clusters = [] if arguments.cluster is None else [arguments.cluster]
    table = open_table(arguments, [arguments.treatment, *clusters, *names])
    outcome = read_outcome(table, arguments)
    covariates = _read_covariates(table, names, formulas, arguments.factor)

    treatment = table.column(arguments.treatment)
    arms = read_labels(treatment)
    if len(arms.categories) > MOST_ARMS:
        raise ValueError(
            f"--treatment {arguments.treatment!r} has {len(arms.categories):,} distinct values, so it looks "
            f"continuous or like an identifier. Group it into at most {MOST_ARMS} arms."
        )
    groups = {name: read_labels(table.column(name)) for name in (*arguments.strata, *clusters)}
    options["strata"] = [groups[name] for name in arguments.strata] or None
    options["cluster"] = groups.get(arguments.cluster)
    if arguments.focal is not None:
        options["focal"] = find_label("--focal", arguments.focal, treatment, arms)
    if arguments.reference is not None:
        arguments.reference = find_label("--reference", arguments.reference, treatment, arms)

    roles = {arguments.time: outcome.time, arguments.event: outcome.event, arguments.treatment: arms}
    complete_rows(table, covariates | roles | groups, arguments.missing)  # only to report, by the rows of the file
    return outcome, arms, pd.DataFrame(covariates, pd.RangeIndex(len(arms)), copy=False)


def _model_options(arguments: Namespace) -> dict[str, Any]:
    """An option that would have no effect is a mistake."""
    bootstrap = arguments.variance == "bootstrap"
    for option, is_given, needed, is_met in [
        ("--link", arguments.link, "--outcome", arguments.outcome is not None),
        ("--unnormalized", arguments.unnormalized, "--censoring", arguments.censoring is not None),
        ("--resamples", arguments.resamples is not None, "--variance bootstrap", bootstrap),
        ("--seed", arguments.seed is not None, "--variance bootstrap", bootstrap),
    ]:
        if is_given and not is_met:
            raise UsageError(f"{option} needs {needed}.")

    options = {name: getattr(arguments, name) for name in ("target", "trim", "extend", "missing", "variance")}
    if arguments.estimator is not None:
        options["estimator"] = arguments.estimator
    if arguments.censoring is not None:
        options["censoring"] = fp.CoxCensoring(arguments.censoring, normalize=not arguments.unnormalized)
    if arguments.outcome is not None:
        options["outcome"] = fp.OutcomeModel(arguments.outcome, link=arguments.link or "identity")
    if bootstrap:
        resamples = 1000 if arguments.resamples is None else arguments.resamples
        options["variance"] = fp.Bootstrap(resamples, rng=arguments.seed or 0)
    return options


def _read_covariates(table: Table, names: list[str], formulas: list[Formula], factors: list[str]) -> dict[str, Any]:
    """Columns take the formulas' spelling, so that nothing from the file ever enters a formula."""
    positions = {name: table.position(name) for name in names}
    if unused := [name for name in factors if table.position(name) not in positions.values()]:
        raise UsageError(f"--factor {unused[0]!r} is in no formula. Add it to --covariates.")
    declared = {table.position(name) for name in chain(factors, *(formula.factors for formula in formulas))}
    return {name: read_covariate(table.column(name), positions[name] in declared) for name in names}

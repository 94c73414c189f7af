"""``fastpseudo compare``: from a file to the summary, tables and figures of a weighted comparison."""

import sys
from argparse import Namespace
from typing import Any

import pandas as pd

import fastpseudo as fp

from .._files import Table, find_label, fold, read_covariate, read_labels
from .._input.formula import Formula
from . import report
from .arguments import UsageError
from .input import complete_rows, open_table, read_outcome

LONG_WORK_ROWS = 100_000
MOST_ARMS = 20


def run(arguments: Namespace) -> None:
    options = _model_options(arguments)
    if arguments.output is not None:
        report.check_output(arguments.output, arguments.file)
    formulas = [text for text in (arguments.covariates, arguments.censoring, arguments.outcome) if text]
    covariates = list(dict.fromkeys(name for formula in formulas for name in Formula(formula).columns))
    table = open_table(arguments, [arguments.treatment, *covariates])

    outcome = read_outcome(table, arguments)
    columns = _read_covariates(table, covariates, formulas, arguments.factor)

    def add(name: str, values: Any, role: str) -> str:
        # One column can have two readings, such as a year as a number and as strata.
        name = f"{name} ({role})" if name in columns else name
        columns[name] = values
        return name

    treatment = table.column(arguments.treatment)
    arms = read_labels(treatment)
    if len(arms.categories) > MOST_ARMS:
        raise ValueError(
            f"--treatment {arguments.treatment!r} has {len(arms.categories):,} distinct values, so it looks "
            f"continuous or like an identifier; group it into at most {MOST_ARMS} arms"
        )
    names = (
        add(arguments.time, outcome.time, "time"),
        add(arguments.event, outcome.event, "event"),
        add(arguments.treatment, arms, "treatment"),
    )
    if arguments.strata:
        options["strata"] = [add(name, read_labels(table.column(name)), "strata") for name in arguments.strata]
    if arguments.cluster is not None:
        options["cluster"] = add(arguments.cluster, read_labels(table.column(arguments.cluster)), "cluster")
    if arguments.focal is not None:
        options["focal"] = find_label("--focal", arguments.focal, treatment, arms)
    if arguments.reference is not None:
        arguments.reference = find_label("--reference", arguments.reference, treatment, arms)
    complete_rows(table, columns, arguments.missing)  # only to report, by the rows of the file

    if len(arms) >= LONG_WORK_ROWS or sys.stderr.isatty():
        print(f"Fitting {len(arms):,} rows (a first run also compiles, which takes a while)...", file=sys.stderr)
    fit = fp.compare(*names, arguments.covariates, data=pd.DataFrame(columns), cause=outcome.cause, **options)
    report.deliver(fit, outcome.estimands, outcome.cause, arguments)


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
            raise UsageError(f"{option} needs {needed}")

    options = {name: getattr(arguments, name) for name in ("target", "trim", "extend", "missing", "variance")}
    if arguments.censoring is not None:
        options["censoring"] = fp.CoxCensoring(arguments.censoring, normalize=not arguments.unnormalized)
    if arguments.outcome is not None:
        options["outcome"] = fp.OutcomeModel(arguments.outcome, link=arguments.link or "identity")
    if bootstrap:
        resamples = 1000 if arguments.resamples is None else arguments.resamples
        options["variance"] = fp.Bootstrap(resamples, rng=arguments.seed or 0)
    return options


def _read_covariates(table: Table, names: list[str], formulas: list[str], factors: list[str]) -> dict[str, Any]:
    """Columns take the formulas' spelling, so that nothing from the file ever enters a formula."""
    columns = {name: table.column(name) for name in names}
    declared = {fold(table.column(name).name) for name in factors}
    if unused := declared - set(map(fold, names)):
        raise UsageError(f"--factor {min(unused)!r} is in no formula; add it to --covariates")
    declared |= {fold(name) for name in set().union(*(Formula(formula).factors for formula in formulas))}
    return {name: read_covariate(column, fold(name) in declared) for name, column in columns.items()}

"""``fastpseudo regress``: from a file to the summary, coefficients and standardized curves of a regression."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fastpseudo as fp

from .._display.labels import Words
from .._display.terms import term_names
from .._input.checks import recorded_warnings
from .._input.columns import FromColumn
from .._input.formula import Formula
from .._messages import spelled
from .._regress import description, figures
from .._regress.summary import MOST_TIMES_SHOWN, usual_times
from .._regress.tables import are_risk_ratios
from .arguments import UsageError, as_option, check_needs
from .files import Table, find_label, read_labels
from .folder import OF_CURVES, check_folder, file_names, read_request, write_folder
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
from .labels import Source, read_source, read_words
from .precompile import compile_ahead
from .streams import write_results
from .text import as_csv, as_rows

_OF_PATIENTS = ("characteristics", "follow_up", "flow", "missing_values")
_FILES = file_names(
    ("coefficients", "curves", "contrasts", "e_values", *_OF_PATIENTS),
    ("forest", "coefficients", "curves", "contrasts"),
)
_NEEDED_BY = {"--treatment": ["--reference", "--scale", *OF_CURVES], "--output": ["--xlabel", *OF_CURVES]}


class _Data(NamedTuple):
    columns: dict[str, Any]  # the arguments of `regress` that have an entry for each row
    outcome: Outcome
    imputations: np.ndarray | None
    source: Source


def run(arguments: Namespace) -> None:
    """Nothing is printed until everything has been computed and written."""
    _check_combinations(arguments)
    with recorded_warnings() as warnings:
        data = _read(arguments, warnings)
    compile_ahead(arguments, "regress")
    options = {name: getattr(arguments, name) for name in ("link", "effects", "variance", "extend", "missing")}
    options |= {"estimand": data.outcome.estimands[0], "cause": data.outcome.cause}
    if arguments.censoring is not None:
        options["censoring"] = fp.CoxCensoring(arguments.censoring)

    def fit_rows(rows: np.ndarray | slice) -> fp.PseudoRegression:
        own = {name: _take(column, rows) for name, column in data.columns.items() if column is not None}
        return fp.regress(covariates=arguments.covariates, times=arguments.times, **own, **options)

    model: Any = fit_rows(slice(None)) if data.imputations is None else pool_fits(fit_rows, data.imputations)
    words = read_words(arguments.label, description.vocabulary(model._fits, arguments.treatment), data.source.cause)
    limits = {"confidence_level": arguments.confidence_level, "band": arguments.band}
    tables = {"coefficients": model.coefficients(exponentiate=arguments.exponentiate, **limits)}
    tables |= {} if arguments.treatment is None else _standardize(model, arguments)
    needs_summary = arguments.format == "text" or arguments.output is not None
    summary = spelled(model.summary(labels=words), as_option) if needs_summary else ""
    if arguments.output is not None:
        _write(model, summary, tables, data, words, arguments)
    if arguments.format == "csv":
        write_results(as_csv(tables.get("contrasts", tables["coefficients"]), arguments.verbatim))
    else:
        write_results("\n\n".join([summary, *_beyond_summary(model, tables, words, arguments)]) + "\n")


def _check_combinations(arguments: Namespace) -> None:
    if len(set(arguments.estimand or ())) > 1:
        raise UsageError("--estimand takes one name for a regression. Run the command once for each.")
    if arguments.exponentiate and arguments.link == "identity":
        raise UsageError("--exponentiate needs --link log, logit or cloglog.")
    check_needs(arguments, _NEEDED_BY, ["--band simultaneous"])
    if arguments.treatment is not None and (arguments.format, arguments.band) == ("csv", "simultaneous"):
        raise UsageError("Standardized contrasts have pointwise limits only. Leave out --band, or --treatment.")
    if arguments.output is not None:
        check_folder(arguments, _FILES)


def _take(column: Any, rows: np.ndarray | slice) -> Any:
    return [one[rows] for one in column] if isinstance(column, list) else getattr(column, "iloc", column)[rows]


def _standardize(model: Any, arguments: Namespace) -> dict[str, pd.DataFrame]:
    treatment, level = arguments.treatment, arguments.confidence_level
    pairs = {"scale": arguments.scale or "difference", "reference": arguments.reference}
    return {
        "curves": model.curves(treatment, confidence_level=level),
        "contrasts": model.contrasts(treatment, confidence_level=level, **pairs),
    }


def _beyond_summary(model: Any, tables: dict[str, pd.DataFrame], words: Words, arguments: Namespace) -> Iterator[str]:
    level, band, table = arguments.confidence_level, arguments.band, tables["coefficients"]
    if (level, band) != (0.95, "pointwise") or len(arguments.times) > MOST_TIMES_SHOWN:
        times = ["all" if pd.isna(time) else f"{time:.10g}" for time in table["time"]]
        terms = table["term"].map(term_names(model._fits[0].names, words))
        listing = table.assign(term=terms, time=times).to_string(index=False, float_format="{:.4g}".format)
        title = "Exponentiated coefficients" if arguments.exponentiate else "Coefficients"
        yield f"{title}, with {100 * level:g}% {band} limits\n{listing}"
    for name, what in (("curves", "curves"), ("contrasts", f"{arguments.scale or 'difference'}s")):
        if name in tables:
            yield f"Standardized {what}, with {100 * level:g}% pointwise limits\n{as_rows(tables[name], words)}"


def _write(
    model: Any, summary: str, tables: dict[str, pd.DataFrame], data: _Data, words: Words, arguments: Namespace
) -> None:
    from .._regress.report import regression_page

    fits, treatment, level = model._fits, arguments.treatment, arguments.confidence_level
    tables = tables | {name: getattr(model, name)(treatment) for name in _OF_PATIENTS}
    if are_risk_ratios(fits[0]) or (treatment is not None and not fits[0].problem.specification.estimand.integrated):
        with recorded_warnings(quiet=True):  # nobody asked for these numbers
            tables["e_values"] = model.e_values(treatment, reference=arguments.reference, confidence_level=level)
    request = read_request(arguments, data.outcome.estimands, data.source.time, words)
    request = request._replace(shown=usual_times(fits[0]).tolist())
    arms = None if treatment is None else model._standardize(treatment)
    of_arms = () if arms is None else figures.of_arms(fits, arms, request, words)
    pictures = chain(figures.of_effects(fits, request, words, paged=False), of_arms)
    write_folder(
        arguments,
        _FILES,
        summary,
        tables,
        partial(regression_page, fits, model._warnings, arms, request, words),
        data.source.warnings,
        pictures,
    )


def _read(arguments: Namespace, warnings: list[str]) -> _Data:
    """Stacked data sets are read as one, to share their levels. The treatment and reference get the fit's spelling."""
    formulas = [Formula(text) for text in (arguments.covariates, arguments.censoring) if text is not None]
    names = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    clusters = [] if arguments.cluster is None else [arguments.cluster]
    optional = [name for name in (arguments.closing, arguments.treatment) if name is not None]
    table, imputations, numberings = open_imputations(arguments, [*clusters, *optional, *names], "regress")
    outcome = read_outcome(table, arguments)
    covariates = read_covariates(table, names, formulas, arguments.factor)
    groups = {name: read_labels(table.column(name)) for name in (*arguments.strata, *clusters)}
    roles = {arguments.time: outcome.time, arguments.event: outcome.event}
    closing = None
    if arguments.closing is not None:
        closing = roles[arguments.closing] = read_not_negative(table, arguments.closing, "a length of follow-up")
    sample_weight = read_sample_weight(table, arguments, roles)
    needed = sample_weight is None or sample_weight != 0
    check_missing(table, covariates | roles | groups, arguments.missing, needed)  # only to report, by the file's rows
    if arguments.treatment is not None:
        _find_treatment(table, formulas[0].columns, covariates, arguments)
    columns = {
        "time": from_column(table, arguments.time, outcome.time, covariates),
        "event": from_column(table, arguments.event, outcome.event, covariates),
        "data": pd.DataFrame(numberings | covariates, pd.RangeIndex(len(outcome.time)), copy=False),
        "closing": None if closing is None else FromColumn(arguments.closing, closing),
        "sample_weight": sample_weight,
        "strata": [groups[name] for name in arguments.strata] or None,
        "cluster": FromColumn(arguments.cluster, groups[arguments.cluster]) if clusters else None,
    }
    return _Data(columns, outcome, imputations, read_source(table, arguments, warnings))


def _find_treatment(table: Table, terms: list[str], covariates: dict[str, Any], arguments: Namespace) -> None:
    same = [name for name in terms if table.position(name) == table.position(arguments.treatment)]
    if not same:
        raise UsageError(f"--treatment {arguments.treatment!r} is not in the model. Add it to --covariates.")
    arguments.treatment = same[0]
    if arguments.reference is not None:
        labels = read_labels(column := table.column(same[0]))
        row = np.argmax(labels == find_label("--reference", arguments.reference, column, labels))
        arguments.reference = covariates[same[0]][row]

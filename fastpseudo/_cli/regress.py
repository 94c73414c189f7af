"""``fastpseudo regress``: from a file to the summary, coefficients and standardized curves of a regression."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import fastpseudo as fp

from .._input.formula import Formula
from .._messages import spelled
from .._regress.summary import MOST_TIMES_SHOWN
from .arguments import UsageError, as_option
from .files import Table, find_label, read_labels
from .input import (
    check_missing,
    check_stacking,
    from_column,
    open_table,
    read_covariates,
    read_not_negative,
    read_outcome,
    read_sample_weight,
)
from .streams import write_results
from .text import as_csv, as_rows


def run(arguments: Namespace) -> None:
    """Nothing is printed until everything has been computed."""
    if len(set(arguments.estimand or ())) > 1:
        raise UsageError("--estimand takes one name for a regression. Run the command once for each.")
    if arguments.exponentiate and arguments.link == "identity":
        raise UsageError("--exponentiate needs --link log, logit or cloglog.")
    for option in ("reference", "scale"):
        if getattr(arguments, option) is not None and arguments.treatment is None:
            raise UsageError(f"--{option} needs --treatment.")
    if arguments.treatment is not None and (arguments.format, arguments.band) == ("csv", "simultaneous"):
        raise UsageError("Standardized contrasts have pointwise limits only. Leave out --band, or --treatment.")
    inputs = _read(arguments)
    options = {name: getattr(arguments, name) for name in ("link", "effects", "variance", "extend", "missing")}
    model = fp.regress(covariates=arguments.covariates, times=arguments.times, **inputs, **options)
    level, band = arguments.confidence_level, arguments.band
    table = model.coefficients(confidence_level=level, exponentiate=arguments.exponentiate, band=band)
    standardized = {} if arguments.treatment is None else _standardize(model, arguments)
    if arguments.format == "csv":
        write_results(as_csv(standardized.get("contrasts", table), arguments.verbatim))
        return
    text = spelled(model.summary(), as_option)
    if arguments.cause not in (None, str(inputs["cause"])):
        text += f"\n\nCause {inputs['cause']} stands for {arguments.cause!r}."
    if (level, band) != (0.95, "pointwise") or len(arguments.times) > MOST_TIMES_SHOWN:
        times = ["all" if pd.isna(time) else f"{time:.10g}" for time in table["time"]]
        listing = table.assign(time=times).to_string(index=False, float_format="{:.4g}".format)
        title = "Exponentiated coefficients" if arguments.exponentiate else "Coefficients"
        text += f"\n\n{title}, with {100 * level:g}% {band} limits\n{listing}"
    for name, rows in standardized.items():
        what = f"{arguments.scale or 'difference'}s" if name == "contrasts" else name
        text += f"\n\nStandardized {what}, with {100 * level:g}% pointwise limits\n{as_rows(rows)}"
    write_results(text + "\n")


def _standardize(model: fp.PseudoRegression, arguments: Namespace) -> dict[str, pd.DataFrame]:
    treatment, level = arguments.treatment, arguments.confidence_level
    pairs = {"scale": arguments.scale or "difference", "reference": arguments.reference}
    return {
        "curves": model.curves(treatment, confidence_level=level),
        "contrasts": model.contrasts(treatment, confidence_level=level, **pairs),
    }


def _read(arguments: Namespace) -> dict[str, Any]:
    """The arguments of `regress` that come from the file. The treatment and its reference get the fit's spelling."""
    formulas = [Formula(text) for text in (arguments.covariates, arguments.censoring) if text is not None]
    names = list(dict.fromkeys(name for formula in formulas for name in formula.columns))
    clusters = [] if arguments.cluster is None else [arguments.cluster]
    optional = [name for name in (arguments.closing, arguments.treatment) if name is not None]
    table = open_table(arguments, [*clusters, *optional, *names])
    numberings = check_stacking(table, "regress")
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
    return {
        "closing": closing,
        "sample_weight": sample_weight,
        "censoring": None if arguments.censoring is None else fp.CoxCensoring(arguments.censoring),
        "time": from_column(table, arguments.time, outcome.time, covariates),
        "event": from_column(table, arguments.event, outcome.event, covariates),
        "data": pd.DataFrame(numberings | covariates, pd.RangeIndex(len(outcome.time)), copy=False),
        "estimand": outcome.estimands[0],
        "cause": outcome.cause,
        "strata": [groups[name] for name in arguments.strata] or None,
        "cluster": groups.get(arguments.cluster),
    }


def _find_treatment(table: Table, terms: list[str], covariates: dict[str, Any], arguments: Namespace) -> None:
    same = [name for name in terms if table.position(name) == table.position(arguments.treatment)]
    if not same:
        raise UsageError(f"--treatment {arguments.treatment!r} is not in the model. Add it to --covariates.")
    arguments.treatment = same[0]
    if arguments.reference is not None:
        labels = read_labels(column := table.column(same[0]))
        row = np.argmax(labels == find_label("--reference", arguments.reference, column, labels))
        arguments.reference = covariates[same[0]][row]

"""What ``fastpseudo compare`` prints, and what it writes to a folder."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from .._compare import description, figures
from .._compare.equality import tests_table
from .._compare.quantiles import quantile_table
from .._compare.summary import summarize
from .._display.labels import Words
from .._display.request import Request
from .._estimators.tallies import ExtremeWeightError
from .._input.checks import recorded_warnings, warn
from .._messages import Message, spelled
from .._resources import TooLargeError
from .arguments import as_option
from .folder import file_names, read_request, write_folder
from .input import Outcome
from .labels import Source, read_words
from .streams import write_results
from .text import as_csv, as_rows

TABLES = (
    "curves",
    "contrasts",
    "hazard_ratios",
    "tests",
    "quantiles",
    "characteristics",
    "balance",
    "e_values",
    "follow_up",
    "flow",
    "missing_values",
)
TABLE_OF_A_CAUSE = "subdistribution_hazard_ratios"
FIGURES = ("curves", "contrasts", "overlap", "balance")
FILES = file_names((*TABLES, TABLE_OF_A_CAUSE), FIGURES)
MOST_TIMES_IN_SUMMARY = 5
MOST_TIMES_IN_REPORT = 10
# With competing risks the tests ask different questions, so the file says which.
HYPOTHESES = {
    "log-rank": "equal cause-specific hazards",
    "rmtl": "equal restricted mean time lost",
    "supremum": "equal cumulative incidence",
    "gray": "equal cumulative incidence (equal subdistribution hazards)",
}


def deliver(fit: Any, outcome: Outcome, source: Source, arguments: Namespace) -> None:
    """Nothing is printed until everything has been computed and written."""
    estimands, cause = outcome.estimands, outcome.cause
    words = read_words(arguments.label, description.vocabulary(fit._analyses), source.cause)
    options = _limits(arguments) | _pairs(arguments)
    contrasts = pd.concat([fit.contrasts(arguments.times, name, **options) for name in estimands])
    needs_summary = arguments.format == "text" or arguments.output is not None
    summary = _summary(fit, words, arguments) if needs_summary else ""

    if arguments.output is not None:
        tables = {"contrasts": contrasts} | _other_tables(fit, outcome, arguments)
        _write(fit, summary, tables, _request(estimands, source, words, arguments), words, source, arguments)

    if arguments.format == "csv":
        write_results(as_csv(contrasts, arguments.verbatim))
    else:
        write_results(summary + "\n")
        if not _summary_says_all(estimands, cause, arguments):
            percent = 100 * arguments.confidence_level
            rows = as_rows(contrasts, words)
            write_results(f"\nContrasts: {arguments.scale}s, with {percent:g}% {arguments.band} limits\n{rows}\n")


def _summary(fit: Any, words: Words, arguments: Namespace) -> str:
    times = arguments.times if len(arguments.times or ()) <= MOST_TIMES_IN_SUMMARY else None
    return spelled(
        summarize(fit._analyses, fit._origins, times, arguments.reference, arguments.times, words), as_option
    )


def _request(estimands: Sequence[str], source: Source, words: Words, arguments: Namespace) -> Request:
    shown = None
    if len(times := sorted(arguments.times or ())) > MOST_TIMES_IN_REPORT:
        shown = [times[len(times) * step // MOST_TIMES_IN_SUMMARY - 1] for step in range(1, MOST_TIMES_IN_SUMMARY + 1)]
    request = read_request(arguments, estimands, source.time, words)
    return request._replace(shown=shown, probabilities=arguments.probabilities)


def _write(
    fit: Any,
    summary: str,
    tables: dict[str, pd.DataFrame],
    request: Request,
    words: Words,
    source: Source,
    arguments: Namespace,
) -> None:
    from .._compare.report import comparison_page

    analyses = fit._analyses
    pictures = chain(figures.over_time(analyses, request.panels, request, words), figures.of_weights(analyses, words))
    write_folder(
        arguments,
        FILES,
        summary,
        tables,
        lambda: comparison_page(analyses, fit._origins, request, words),
        source.warnings,
        pictures,
    )


def _summary_says_all(estimands: Sequence[str], cause: int | None, arguments: Namespace) -> bool:
    options = (arguments.scale, arguments.band, arguments.confidence_level)
    return (
        options == ("difference", "pointwise", 0.95)
        and len(arguments.times or ()) <= MOST_TIMES_IN_SUMMARY
        and (cause is None or {"cif", "rmtl"}.issuperset(estimands))
    )


def _limits(arguments: Namespace) -> dict[str, Any]:
    return {"band": arguments.band, "confidence_level": arguments.confidence_level}


def _pairs(arguments: Namespace) -> dict[str, Any]:
    return {"scale": arguments.scale, "reference": arguments.reference}


def _other_tables(fit: Any, outcome: Outcome, arguments: Namespace) -> dict[str, pd.DataFrame]:
    """What nobody asked for is left empty without a warning, where the data do not give it."""
    level, competing = arguments.confidence_level, outcome.cause is not None
    curves = [fit.curves(arguments.times, name, **_limits(arguments)) for name in outcome.estimands]
    tables = {"curves": pd.concat(curves)}
    with recorded_warnings(quiet=True):
        tables["e_values"] = fit.e_values(arguments.times, reference=arguments.reference, confidence_level=level)
    tables |= {
        name: getattr(fit, name)() for name in ("characteristics", "balance", "follow_up", "flow", "missing_values")
    }

    def hazard_ratios(kind: str) -> pd.DataFrame:
        table = fit.hazard_ratios(kind=kind, reference=arguments.reference, confidence_level=level)
        return table.assign(kind=kind) if competing else table

    def tests() -> pd.DataFrame:
        table = tests_table(fit._analysis, arguments.times, explain_gaps=False)
        return table.assign(hypothesis=table["test"].map(HYPOTHESES)) if competing else table

    def quantiles() -> pd.DataFrame:
        if arguments.probabilities:
            return fit.quantiles(arguments.probabilities, confidence_level=level)
        return quantile_table(fit._analysis, 0.5, level)

    of_all_follow_up: dict[str, Callable[[], pd.DataFrame]] = {"hazard_ratios": lambda: hazard_ratios("cause-specific")}
    if competing:
        of_all_follow_up[TABLE_OF_A_CAUSE] = lambda: hazard_ratios("subdistribution")
    if arguments.imputation is None:
        of_all_follow_up |= {"tests": tests, "quantiles": quantiles}
    for name, compute in of_all_follow_up.items():
        try:
            tables[name] = compute()
        except (ExtremeWeightError, TooLargeError) as error:  # the results at the times asked for stand without it
            warn(Message(f"The file {name}.csv is not written. ", error.args[0]))
    return tables

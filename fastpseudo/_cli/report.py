"""What ``fastpseudo compare`` prints, and what it writes to a folder."""

import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._compare.equality import tests_table
from .._compare.quantiles import quantile_table
from .._compare.summary import summarize
from .._estimators.tallies import ExtremeWeightError
from .._input.checks import recorded_warnings, warn
from .._messages import Message, spelled
from .._pseudo.estimands import ESTIMANDS
from .._resources import TooLargeError
from .arguments import as_option
from .input import Outcome
from .output import check_destination, staged
from .streams import write_results
from .text import as_csv, as_rows

TABLES = ("curves", "contrasts", "hazard_ratios", "tests", "quantiles", "characteristics", "balance")
TABLE_OF_A_CAUSE = "subdistribution_hazard_ratios"
FIGURES = ("curves", "contrasts", "overlap", "balance")
FIGURE_FORMATS = ("png", "pdf")
FILES = (
    "summary.txt",
    *(f"{name}.csv" for name in (*TABLES, TABLE_OF_A_CAUSE)),
    *(f"{name}.{suffix}" for name in FIGURES for suffix in FIGURE_FORMATS),
)
FEWEST_TIMES_FOR_A_CURVE = 10
MOST_TIMES_IN_SUMMARY = 5
# With competing risks the tests ask different questions, so the file says which.
HYPOTHESES = {
    "log-rank": "equal cause-specific hazards",
    "rmtl": "equal restricted mean time lost",
    "supremum": "equal cumulative incidence",
    "gray": "equal cumulative incidence (equal subdistribution hazards)",
}


class Names(NamedTuple):
    """The file's own, for the figures."""

    time: str
    cause: int | str | None  # None unless events compete


def check_output(folder: Path, source: Path) -> None:
    for name in FILES:
        check_destination(folder / name, source)


def deliver(fit: Any, outcome: Outcome, names: Names, arguments: Namespace) -> None:
    """Nothing is printed until everything has been computed and written."""
    estimands, cause = outcome.estimands, outcome.cause
    options = _limits(arguments) | _pairs(arguments)
    contrasts = pd.concat([fit.contrasts(arguments.times, name, **options) for name in estimands])
    needs_summary = arguments.format == "text" or arguments.output is not None
    summary = _summary(fit, cause, arguments) if needs_summary else ""

    if arguments.output is not None:
        tables = {"contrasts": contrasts} | _other_tables(fit, outcome, arguments)
        texts = {"summary.txt": summary + "\n"}
        texts |= {f"{name}.csv": as_csv(table, arguments.verbatim) for name, table in tables.items()}
        written = set(texts)
        with staged() as open_draft:
            for name, text in texts.items():
                with open_draft(arguments.output / name) as file:
                    file.write(text.encode())
            for name, figure in _figures(fit, estimands, names, arguments):
                for suffix in FIGURE_FORMATS:
                    with open_draft(arguments.output / f"{name}.{suffix}") as file:
                        figure.savefig(file, format=suffix, dpi=300)
                    written.add(f"{name}.{suffix}")
        _warn_of_old_files(arguments.output, written)
        print(f"Wrote {len(written)} files to {arguments.output}", file=sys.stderr)

    if arguments.format == "csv":
        write_results(as_csv(contrasts, arguments.verbatim))
    else:
        write_results(summary + "\n")
        if not _summary_says_all(estimands, cause, arguments):
            percent = 100 * arguments.confidence_level
            rows = as_rows(contrasts)
            write_results(f"\nContrasts: {arguments.scale}s, with {percent:g}% {arguments.band} limits\n{rows}\n")


def _summary(fit: Any, cause: int | None, arguments: Namespace) -> str:
    times = arguments.times if len(arguments.times or ()) <= MOST_TIMES_IN_SUMMARY else None
    text = spelled(summarize(fit._analyses, fit._origins, times, arguments.reference, arguments.times), as_option)
    if arguments.cause not in (None, str(cause)):
        text += f"\n\nCause {cause} stands for {arguments.cause!r}."
    return text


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
        tables |= {"characteristics": fit.characteristics(), "balance": fit.balance()}
        of_all_follow_up |= {"tests": tests, "quantiles": quantiles}
    for name, compute in of_all_follow_up.items():
        try:
            tables[name] = compute()
        except (ExtremeWeightError, TooLargeError) as error:  # the results at the times asked for stand without it
            warn(Message(f"The file {name}.csv is not written. ", error.args[0]))
    return tables


def _figures(fit: Any, estimands: Sequence[str], names: Names, arguments: Namespace) -> Iterator[tuple[str, Any]]:
    if not find_spec("matplotlib"):
        warn("The figures need an extra: pip install 'fastpseudo[plot]'.")
        return
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    from .._display.figures.over_time import name_quantity

    grid = arguments.times and sorted(arguments.times)
    if grid and len(grid) < FEWEST_TIMES_FOR_A_CURVE:  # draw a curve, but not past the period asked about
        grid = [grid[-1] * (step / 200) for step in range(1, 201)]
    shared = _limits(arguments) | {"show_limits": not arguments.hide_limits}
    shared["xlabel"] = names.time if arguments.xlabel is None else arguments.xlabel
    arms = len(fit.arms)
    contrasts = math.comb(arms, 2) if arguments.reference is None else arms - 1
    for name, plot, options, ylabels, series in (
        ("curves", fit.plot_curves, {}, arguments.ylabel, arms),
        ("contrasts", fit.plot_contrasts, _pairs(arguments), arguments.contrast_ylabel, contrasts),
    ):
        ylabels = ylabels or [name_quantity(ESTIMANDS[one], names.cause, options.get("scale")) for one in estimands]
        figure = Figure(figsize=(7, min(9, 4.6 + 0.2 * series) * len(estimands)), layout="constrained")
        for estimand, ylabel, ax in zip(estimands, ylabels, figure.subplots(len(estimands), squeeze=False).flat):
            with recorded_warnings(quiet=True):  # the tables have warned about the times that were asked for
                plot(grid, estimand, **shared, **options, ylabel=ylabel, ax=ax)
        yield name, figure

    if arguments.imputation is None and (covariates := len(fit.balance())):  # or there is nothing to check
        checks = [("overlap", fit.plot_overlap, 5)] if arguments.weights is None else []
        for name, plot, height in (*checks, ("balance", fit.plot_balance, 2 + covariates / 4)):
            figure = Figure(figsize=(7, height), layout="constrained")
            plot(ax=figure.subplots())
            yield name, figure


def _warn_of_old_files(folder: Path, written: set[str]) -> None:
    if old := [name for name in FILES if name not in written and (folder / name).exists()]:
        warn(f"The folder {folder} still holds files from an earlier run: {', '.join(old)}.")

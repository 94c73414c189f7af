"""What ``fastpseudo compare`` prints, and what it writes to a folder."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from .._input.checks import warn
from .._input.messages import spelled
from .arguments import as_option
from .output import check_destination, staged
from .streams import write_results
from .text import as_csv

TABLES = ("curves", "contrasts", "balance")
FIGURES = ("curves", "contrasts", "overlap", "balance")
FIGURE_FORMATS = ("png", "pdf")
FEWEST_TIMES_FOR_A_CURVE = 10
MOST_TIMES_IN_SUMMARY = 5


def check_output(folder: Path, source: Path) -> None:
    figures = [f"{name}.{suffix}" for name in FIGURES for suffix in FIGURE_FORMATS]
    for name in ["summary.txt", *(f"{name}.csv" for name in TABLES), *figures]:
        check_destination(folder / name, source)


def deliver(fit: Any, estimands: list[str], cause: int | None, arguments: Namespace) -> None:
    """Nothing is printed until everything has been computed and written."""
    limits = {"band": arguments.band, "confidence_level": arguments.confidence_level}
    pairs = {"scale": arguments.scale, "reference": arguments.reference}
    times = arguments.times
    contrasts = pd.concat([fit.contrasts(times, name, **limits, **pairs) for name in estimands])
    needs_summary = arguments.format == "text" or arguments.output is not None
    summary = _summary(fit, cause, arguments) if needs_summary else ""

    if arguments.output is not None:
        curves = pd.concat([fit.curves(times, name, **limits) for name in estimands])
        tables = zip(TABLES, (curves, contrasts, fit.balance()))
        texts = {"summary.txt": summary + "\n"} | {
            f"{name}.csv": as_csv(table, arguments.verbatim) for name, table in tables
        }
        written = set(texts)
        with staged() as open_draft:
            for name, text in texts.items():
                with open_draft(arguments.output / name) as file:
                    file.write(text.encode())
            for name, figure in _figures(fit, times, estimands, limits, pairs):
                for suffix in FIGURE_FORMATS:
                    with open_draft(arguments.output / f"{name}.{suffix}") as file:
                        figure.savefig(file, format=suffix, dpi=300)
                    written.add(f"{name}.{suffix}")
        _warn_of_old_figures(arguments.output, written)
        print(f"Wrote {len(written)} files to {arguments.output}", file=sys.stderr)

    if arguments.format == "csv":
        write_results(as_csv(contrasts, arguments.verbatim))
    else:
        write_results(summary + "\n")
        if not _summary_says_all(estimands, cause, arguments):
            percent = 100 * arguments.confidence_level
            rows = contrasts.to_string(index=False, float_format="{:.4g}".format, formatters={"time": "{:.10g}".format})
            write_results(f"\nContrasts: {arguments.scale}s, with {percent:g}% {arguments.band} limits\n{rows}\n")


def _summary(fit: Any, cause: int | None, arguments: Namespace) -> str:
    times = arguments.times if len(arguments.times or ()) <= MOST_TIMES_IN_SUMMARY else None
    text = spelled(fit.summary(times), as_option)
    if arguments.cause not in (None, str(cause)):
        text += f"\n\nCause {cause} stands for {arguments.cause!r}."
    return text


def _summary_says_all(estimands: list[str], cause: int | None, arguments: Namespace) -> bool:
    options = (arguments.scale, arguments.reference, arguments.band, arguments.confidence_level)
    return (
        options == ("difference", None, "pointwise", 0.95)
        and len(arguments.times or ()) <= MOST_TIMES_IN_SUMMARY
        and (cause is None or {"cif", "rmtl"}.issuperset(estimands))
    )


def _figures(
    fit: Any, times: list[float] | None, estimands: list[str], limits: dict[str, Any], pairs: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    if not find_spec("matplotlib"):
        warn("The figures need an extra: pip install 'fastpseudo[plot]'.")
        return
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    grid = times and sorted(times)
    if grid and len(grid) < FEWEST_TIMES_FOR_A_CURVE:  # draw a curve, but not past the period asked about
        grid = [grid[-1] * (step / 200) for step in range(1, 201)]
    for name, plot, options in (("curves", fit.plot_curves, {}), ("contrasts", fit.plot_contrasts, pairs)):
        figure = Figure(figsize=(7, 5 * len(estimands)), layout="constrained")
        for estimand, ax in zip(estimands, figure.subplots(len(estimands), squeeze=False).flat):
            plot(grid, estimand, **limits, **options, ax=ax)
        yield name, figure

    if covariates := len(fit.balance()):  # without covariates there are no weights to check
        for name, plot, height in (("overlap", fit.plot_overlap, 5), ("balance", fit.plot_balance, 2 + covariates / 4)):
            figure = Figure(figsize=(7, height), layout="constrained")
            plot(ax=figure.subplots())
            yield name, figure


def _warn_of_old_figures(folder: Path, written: set[str]) -> None:
    names = [f"{name}.{suffix}" for name in FIGURES for suffix in FIGURE_FORMATS]
    if old := [name for name in names if name not in written and (folder / name).exists()]:
        warn(f"The folder {folder} still holds figures from an earlier run: {', '.join(old)}.")

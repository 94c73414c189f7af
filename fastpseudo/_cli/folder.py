"""The folder of ``--output``: a summary, tables, figures and the report, written together or not at all."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from .._display.labels import Words
from .._display.page.blocks import Page, Picture
from .._display.page.render import lacking_libraries, render
from .._display.request import Axis, Panel, Request
from .._input.checks import warn
from .._input.repeats import distinct
from .._messages import spelled
from .arguments import UsageError, as_option
from .output import check_destination, staged
from .text import as_csv

_FIGURE_FORMATS = ("png", "pdf")
OF_CURVES = ["--ylabel", "--contrast-ylabel", "--ylim", "--contrast-ylim", "--hide-limits"]
_BY_ESTIMAND = ("ylabel", "ylim", "contrast_ylabel", "contrast_ylim")


def file_names(tables: Sequence[str], figures: Sequence[str]) -> list[str]:
    pictures = (f"{name}.{suffix}" for name in figures for suffix in _FIGURE_FORMATS)
    return ["report.html", "summary.txt", *(f"{name}.csv" for name in tables), *pictures]


def check_folder(arguments: Namespace, files: Sequence[str]) -> None:
    """Before the file is read."""
    panels = len(set(arguments.estimand or ())) or 1
    for name in _BY_ESTIMAND:
        if (given := len(getattr(arguments, name))) not in (0, panels):
            option = f"--{name.replace('_', '-')}"
            raise UsageError(f"Give {option} once for each estimand, in their order: {panels}, not {given}.")
    if arguments.scale == "ratio" and any(low <= 0 for low, _ in arguments.contrast_ylim):
        raise UsageError("Ratios are drawn on a log axis, so --contrast-ylim must start above 0.")
    for name in files:
        check_destination(arguments.output / name, arguments.file)


def read_request(arguments: Namespace, estimands: Sequence[str], time: str, words: Words) -> Request:
    """`time` is the file's own name for that column."""
    axes = zip(*(getattr(arguments, name) or [None] * len(estimands) for name in _BY_ESTIMAND))
    xlabel = time if words.time == "Time" else words.time
    return Request(
        arguments.times,
        arguments.reference,
        arguments.scale or "difference",
        arguments.confidence_level,
        arguments.band,
        panels=[Panel(name, Axis(*own[:2]), Axis(*own[2:])) for name, own in zip(estimands, axes)],
        xlabel=xlabel if arguments.xlabel is None else arguments.xlabel,
        show_limits=not arguments.hide_limits,
    )


def write_folder(
    arguments: Namespace,
    files: Sequence[str],
    summary: str,
    tables: dict[str, pd.DataFrame],
    page: Callable[[], Page],
    about_file: list[str],
    figures: Iterator[tuple[str, Picture]],
) -> None:
    """`files` are all that the command can write. The page and the figures need their libraries to be made."""
    folder: Path = arguments.output
    texts = {"summary.txt": summary + "\n"}
    texts |= {f"{name}.csv": as_csv(table, arguments.verbatim) for name, table in tables.items()}
    if remedy := lacking_libraries():
        warn(f"The file report.html is not written. {remedy}")
    else:
        texts["report.html"] = render(_for_the_command(page(), about_file))
    if not (can_draw := find_spec("matplotlib")):
        warn("The figures need an extra: pip install 'fastpseudo[plot]'.")
    written = set(texts)
    with staged() as open_draft:
        for name, text in texts.items():
            with open_draft(folder / name) as file:
                file.write(text.encode())
        for name, picture in figures if can_draw else ():
            for suffix in _FIGURE_FORMATS:
                with open_draft(folder / f"{name}.{suffix}") as file:
                    picture.figure.savefig(file, format=suffix, dpi=300)
                written.add(f"{name}.{suffix}")
    if old := [name for name in files if name not in written and (folder / name).exists()]:
        warn(f"The folder {folder} still holds files from an earlier run: {', '.join(old)}.")
    print(f"Wrote {len(written)} files to {folder}", file=sys.stderr)


def _for_the_command(page: Page, about_file: list[str]) -> Page:
    """With the warnings given while the file was read, and the library's arguments spelt as options."""
    sections = {
        heading: [spelled(block, as_option) if isinstance(block, str) else block for block in blocks]
        for heading, blocks in page.sections.items()
    }
    return page._replace(
        cautions=[spelled(text, as_option) for text in distinct([*about_file, *page.cautions])], sections=sections
    )

"""Writing results: whole or not at all, never over the input, and with text that stays text."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

# A spreadsheet runs a cell that starts with one of these signs, unless it is a number or the sign alone.
SIGNS = ("=", "+", "-", "@")
HARMLESS = re.compile(r"[-+=@]|[-+][0-9.,]+(?:[eE][-+]?[0-9]+)?")


def check_destination(path: Path, source: Path) -> None:
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"writing {path} would overwrite the input file; choose another --output")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} exists and is not an ordinary file; choose another --output")


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written or made, before the work and not after it."""
    nearest = nearest_existing(folder)
    if not nearest.is_dir():
        raise ValueError(f"{nearest} is not a folder; choose another --output")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"the folder {nearest} cannot be written to; choose another --output")


def nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder on the same disk, whose files move into ``folder`` once all of them are written."""
    with tempfile.TemporaryDirectory(prefix=".fastpseudo-", dir=nearest_existing(folder)) as scratch:
        yield Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for file in Path(scratch).iterdir():
            file.replace(folder / file.name)


def guarded(texts: Iterable[str]) -> list[str]:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    texts = list(texts)
    signed = [i for i, text in enumerate(texts) if text.lstrip().startswith(SIGNS)]
    risky = [i for i in signed if not HARMLESS.fullmatch(texts[i].strip())]
    for i in risky:
        texts[i] = "'" + texts[i]
    if risky:
        warnings.warn(
            "text that a spreadsheet would run as a formula now starts with '; --verbatim turns that off", stacklevel=2
        )
    return texts


def as_csv(table: pd.DataFrame, verbatim: bool) -> str:
    if not verbatim:
        text_columns = table.select_dtypes(exclude=["number", "bool"])
        table = table.assign(**{name: guarded(table[name].astype("string").fillna("")) for name in text_columns})
    return table.to_csv(index=False, lineterminator="\n")

"""Recognize a file by its content, and hand it to the reader for its format."""

import gzip
import io
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .._input.messages import listed
from .delimited import read_delimited
from .table import HEADER_SEARCH_ROWS, ReadOptions, Table, as_text, find_header, fold, tidy

Reader = Callable[[bytes, Sequence[str], ReadOptions], Table]
SUMMARY_WORDS = {"total", "totals", "grand total", "sum", "mean", "average"}


def read_table(path: Path, wanted: Sequence[str], options: ReadOptions) -> Table:
    """Read the table whose header holds the ``wanted`` names. Empty rows are left out."""
    content = path.read_bytes()
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        table = _choose_reader(content)(content, wanted, options)
        _check_rows(table)
    except ImportError as error:
        raise ValueError(f"reading {path} needs an extra: pip install 'fastpseudo[files]'") from error
    except MemoryError:
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        hint = "" if type(error) is ValueError else "; is the file damaged, cut short or protected by a password?"
        raise ValueError(f"cannot read {path}: {error}{hint}") from error
    return table


def _choose_reader(content: bytes) -> Reader:
    if content.startswith(b"PAR1"):
        return _read_parquet
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_excel
    is_old_stata = content[1:4] in (b"\x01\x01\x00", b"\x02\x01\x00")  # byte order, file type, padding
    if content.startswith(b"<stata_dta>") or is_old_stata:
        return _readstat_reader("read_dta")
    if content[12:16] == b"\xc2\xea\x81\x60":
        return _readstat_reader("read_sas7bdat")
    if content.startswith(b"HEADER RECORD*"):
        return _readstat_reader("read_xport")
    return read_delimited


def _read_parquet(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    # Nullable types keep a long identifier whole in a column with gaps.
    frame = pd.read_parquet(io.BytesIO(content), engine="pyarrow", dtype_backend="numpy_nullable")
    return _from_frame(frame.reset_index() if any(frame.index.names) else frame, options)


def _readstat_reader(function: str) -> Reader:
    def read(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
        import pyreadstat

        with tempfile.TemporaryDirectory() as private:  # older versions of pyreadstat read only from a path
            copy = Path(private, "data")
            copy.write_bytes(content)
            frame, metadata = getattr(pyreadstat, function)(str(copy), encoding=options.encoding)
        if function == "read_dta":
            singles = [name for name, kind in metadata.readstat_variable_types.items() if kind == "float"]
            frame = frame.astype({name: "float32" for name in singles if frame[name].dtype == "float64"})
        return replace(_from_frame(frame, options), value_labels=metadata.variable_value_labels)

    return read


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> Table:
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Table([tidy(str(name)) for name in frame.columns], _without_empty_rows(cells), options)


def _read_excel(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    if content.startswith(b"PK") and "xl/workbook.xml" not in zipfile.ZipFile(io.BytesIO(content)).namelist():
        raise ValueError("it is a zip archive but not an .xlsx workbook; unzip it, or save it as .xlsx or CSV")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things that are not data
        with pd.ExcelFile(io.BytesIO(content)) as book:
            sheet = _choose_sheet(book, wanted, options.sheet)
            grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False)
    if grid.empty:
        return Table([], grid, options)
    header, _ = find_header(grid[:HEADER_SEARCH_ROWS].to_numpy().tolist(), wanted)
    cells = grid.set_axis(range(1, len(grid) + 1)).iloc[header + 1 :]
    return Table([tidy(as_text(name)) for name in grid.iloc[header]], _without_empty_rows(cells), options)


def _choose_sheet(book: pd.ExcelFile, wanted: Sequence[str], chosen: str | None) -> str:
    if chosen is not None:
        for sheet in sorted(book.sheet_names, key=lambda sheet: sheet != chosen):
            if fold(sheet) == fold(chosen):
                return sheet
        raise ValueError(f"there is no sheet {chosen!r}; the sheets are {listed(book.sheet_names, 20)}")
    scores = {}
    for sheet in book.sheet_names:
        top = pd.read_excel(book, sheet, header=None, nrows=HEADER_SEARCH_ROWS, dtype=object, na_filter=False)
        scores[sheet] = find_header(top.to_numpy().tolist(), wanted)[1]
    complete = [sheet for sheet, (names_found, _) in scores.items() if names_found == len(set(map(fold, wanted)))]
    if len(complete) > 1:
        raise ValueError(f"the sheets {listed(complete)} all have these columns; choose one with --sheet")
    return max(scores, key=scores.__getitem__)


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    empty = cells.index
    for j in cells:
        column = cells.loc[empty, j]
        is_blank = column.isna()
        if not pd.api.types.is_numeric_dtype(column):
            is_blank |= column.astype(str).str.strip() == ""
        empty = empty[is_blank.to_numpy(bool)]
    return cells.drop(index=empty)


def _check_rows(table: Table) -> None:
    if table.cells.empty:
        raise ValueError("it has no rows of data under a header")
    for j, cell in table.cells.iloc[-1].items():
        if fold(str(cell)).rstrip(":") in SUMMARY_WORDS and (table.cells[j] == cell).sum() == 1:
            raise ValueError(f"the last row, {table.cells.index[-1]}, is a {cell!r} row and not a subject; delete it")

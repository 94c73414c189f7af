"""CSV and TSV: the encoding, the delimiter, the header, and rows of equal length."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

import pandas as pd
from tqdm import tqdm

from .table import HEADER_SEARCH_ROWS, ReadOptions, Table, find_header, tidy

DELIMITERS = ",;\t|"
CHUNK_ROWS = 20_000
BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_delimited(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    content = _as_utf8(content, options.encoding).rstrip(b"\x1a")
    headers = {
        delimiter: find_header(list(islice(_reader(content, delimiter, strict=False), HEADER_SEARCH_ROWS)), wanted)
        for delimiter in options.delimiter or DELIMITERS
    }
    delimiter = max(headers, key=lambda delimiter: headers[delimiter][1])

    rows = _numbered_rows(content, delimiter, start=headers[delimiter][0])
    _, header = next(rows, (0, []))
    if len(header) == 1:
        raise ValueError(f"its first row, {header[0][:60]!r}, is a single column; save it as CSV, or give --delimiter")
    names = [tidy(name) for name in header]
    rows = _equal_rows(rows, names)
    chunks = []
    with tqdm(desc="Reading", total=content.count(b"\n"), unit=" rows", delay=2, leave=False) as progress:
        while chunk := dict(islice(rows, CHUNK_ROWS)):
            chunks.append(pd.DataFrame(list(chunk.values()), index=list(chunk), dtype="string"))
            progress.update(len(chunk))
    cells = pd.concat(chunks) if chunks else pd.DataFrame()
    width = min(len(names), cells.shape[1])
    return Table(names[:width], cells.iloc[:, :width], options, delimiter)


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(content[:1000])
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not known; try cp1252, cp1250 or shift_jis") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        text = content.decode("cp1252", errors="replace")
        is_partly_utf8 = not content.decode(errors="ignore").isascii()  # one label could have two spellings
        if encoding or ((is_partly_utf8 or "\ufffd" in text) and "\0" not in text):
            raise ValueError(
                f"line {line} is not {encoding or 'UTF-8'} text; name the file's encoding with --encoding, "
                "or save it as CSV UTF-8"
            ) from None
        # The code page cannot change a number, only how a label is spelt.
        example = text[max(error.start - 12, text.rfind("\n", 0, error.start) + 1) : error.start + 12]
        warnings.warn(
            f"the file is not UTF-8, and was read as Windows-1252: line {line} has "
            f"{example.splitlines()[0]!r}; if that is misspelt, give --encoding",
            stacklevel=2,
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} holds a NUL character, so the file is damaged, or is not CSV, TSV, Parquet, "
            "Excel, Stata or SAS data; save it again as one of those"
        )
    return text.lstrip("\ufeff").encode()


def _unmarked_encoding(start: bytes) -> str | None:
    """UTF-16 without a byte-order mark shows by the zero in every other byte of its digits."""
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else None


def _reader(content: bytes, delimiter: str, strict: bool) -> Iterator[list[str]]:
    # Spaces after a delimiter are kept, unless they would hide an opening quote.
    padded = delimiter == " " or re.search(re.escape(delimiter.encode()) + b' +"', content) is not None
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=strict)
    except csv.Error:
        if strict:
            raise


def _numbered_rows(content: bytes, delimiter: str, start: int) -> Iterator[tuple[int, list[str]]]:
    number = 0
    try:
        for number, row in enumerate(_reader(content, delimiter, strict=True), start=1):
            if number > start and any(map(str.strip, row)):
                yield number, row
    except csv.Error as error:
        raise ValueError(f'row {number + 1} has a stray or unclosed " ({error}); correct it in the file') from None


def _equal_rows(rows: Iterator[tuple[int, list[str]]], names: list[str]) -> Iterator[tuple[int, list[str]]]:
    """A row of another length has values under the wrong names. One more delimiter on every row is fine."""
    width = 0
    for number, row in rows:
        if not width:
            fits = not any(names[len(row) :])
            width = len(row) if fits else len(names)
        if len(row) != width or "".join(row[len(names) :]).strip():
            raise ValueError(
                f"row {number}, which starts {row[0][:40]!r}, has {len(row)} field(s) but the header has "
                f"{len(names)}; remove notes under the header, and quote values that hold the delimiter"
            )
        yield number, row

"""CSV and TSV: find the delimiter and the header, then let Arrow read rows of equal length."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..._input.stacked import numbers_imputations
from .cells import TEXT, Cells, fold, tidy
from .dialect import Dialect
from .encoding import as_utf8
from .numbers import is_number
from .row_names import has_row_names
from .table import HEADER_SEARCH_ROWS, SUMMARY_WORDS, ReadOptions, Table, find_header, is_blank

DELIMITERS = ",;\t|"
STAND_IN_DELIMITER = "\x1f"  # for one such as §, as Arrow takes only ASCII
BLOCK_BYTES = 1 << 22
MOST_BLOCKS = 16
LARGEST_BLOCK_BYTES = 1 << 30
TAIL_BYTES = 1 << 16


def read_delimited(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    """`wanted` starts with the column of follow-up, which tells a subject's row from any other."""
    content = as_utf8(content, options.encoding).rstrip(b"\x1a")
    if options.delimiter and not options.delimiter.isascii():
        return _read_with_stand_in(content, wanted, options)
    dialect = _find_dialect(content, wanted, options)
    top = list(islice(dialect.rows(content), HEADER_SEARCH_ROWS))
    if all(row.is_blank() for row in top):
        return Table([], {}, np.arange(0), options)
    place, _ = find_header((row.cells for row in top), wanted)
    names = [tidy(name) for name in top[place].cells]
    if len(names) == 1:
        raise ValueError(f"its first row, {names[0][:60]!r}, is a single column. Save it as CSV, or give --delimiter.")

    header = Table(names, {}, np.arange(0), options, place + 1, dialect.delimiter)
    time = next((j for j, name in enumerate(names) if fold(name) == fold(wanted[0])), 0)
    below = islice(dialect.rows(content, top[place].end), options.skip_rows, None)
    first_rows = list(islice((row for row in below if not row.is_blank()), HEADER_SEARCH_ROWS))
    if not first_rows:
        return header
    named = max((j + 1 for j, name in enumerate(names) if name), default=0)
    row_delimiters = named - 1 - max(len(first_rows[0].cells) - named, 0)  # spare fields could be a hidden row's too
    standard = dialect.standardized(content, row_delimiters, partial(_is_subject, header, named, time))
    width = len(first_rows[0].cells) if not any(names[len(first_rows[0].cells) :]) else len(names)

    def read(columns: Iterable[int]) -> Table:
        table = _parse(standard, header, width, sorted(columns), max(BLOCK_BYTES, len(standard) // MOST_BLOCKS))
        if width == len(names) + 1 and has_row_names(table, top[place], first_rows, time, wanted):
            return replace(table, names=["", *names])
        return _without_spare_columns(table, width)

    used = {j for j, name in enumerate(names[:width]) if fold(name) in map(fold, wanted)}
    used |= {j for j, name in enumerate(names[:width]) if used and numbers_imputations(name)}  # to warn of a stack
    if width > len(names):
        used |= {0, 1, *(j + 1 for j in used), *range(len(names), width)}
    if options.only_wanted and 0 < len(used) < width and not _may_end_in_totals(content, dialect.delimiter):
        table = read(used)
        if not len(table.empty_rows()):  # or else the other columns must say whether those rows are subjects
            return replace(table, read_every_column=partial(read, range(width)))
    return read(range(width))


def _read_with_stand_in(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    delimiter = options.delimiter or ""
    if STAND_IN_DELIMITER.encode() in content:
        raise ValueError(f"it holds control characters beside the delimiter {delimiter!r}. Save it as CSV.")
    ascii_options = replace(options, delimiter=STAND_IN_DELIMITER, encoding=None, only_wanted=False)
    table = read_delimited(content.replace(delimiter.encode(), STAND_IN_DELIMITER.encode()), wanted, ascii_options)
    restored = {
        j: pc.replace_substring(cells.values, STAND_IN_DELIMITER, delimiter) for j, cells in table.cells.items()
    }
    return replace(table, cells={j: Cells(values) for j, values in restored.items()})


def _find_dialect(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Dialect:
    def merit(dialect: Dialect) -> tuple[int, int]:
        return find_header((row.cells for row in islice(dialect.rows(content), HEADER_SEARCH_ROWS)), wanted)[1]

    if options.delimiter:
        return _spaced(content, options) if options.delimiter == " " else Dialect(options.delimiter, options.quotes)
    best = max((Dialect(delimiter, options.quotes) for delimiter in DELIMITERS), key=merit)
    names_found, width = merit(best)
    if names_found:
        return best
    # Titles and labels hold spaces too, so a space is the last resort.
    spaced = _spaced(content, options)
    return spaced if merit(spaced)[0] >= (1 if width == 1 else len(set(map(fold, wanted)))) else best


def _spaced(content: bytes, options: ReadOptions) -> Dialect:
    """R quotes its header and writes one space between cells, which can be empty. Others align their columns."""
    single = Dialect(" ", options.quotes)
    top = [row for row in islice(single.rows(content), HEADER_SEARCH_ROWS) if not row.is_blank()]
    if top and all(top[0].quoted) and {len(row.cells) - len(top[0].cells) for row in top[1:]} in ({0}, {1}):
        return single
    return Dialect(" ", options.quotes, aligned=True)


def _is_subject(header: Table, named: int, time: int, cells: list[str]) -> bool:
    """Whether cells are as many as a row's, with a follow-up time in its place, allowing for a row name."""
    if not named <= len(cells) <= len(header.names) + 1:
        return False
    candidates = [fold(cell.strip('"')) for cell in cells[time : time + 1 + (len(cells) > len(header.names))]]
    return any(is_number(cell) or cell in header.options.missing_texts for cell in candidates)


def _parse(content: bytes, header: Table, width: int, columns: list[int], block: int) -> Table:
    """The rows below the header. One of another length would have values under the wrong names."""
    above = header.header_row + header.options.skip_rows
    passed_over: list[int] = []
    ragged: list[csv.InvalidRow] = []

    def judge(row: csv.InvalidRow) -> str:
        is_data = row.number > above and not next(dialect.rows(row.text.encode())).is_blank()
        if is_data:
            ragged.append(row)
            return "error"
        passed_over.append(row.number)
        return "skip"

    dialect = Dialect(header.delimiter or ",", None)
    block = min(block, LARGEST_BLOCK_BYTES)
    while any(content[end - 1 : end + 1] == b"\r\n" for end in range(block, len(content), block)):
        block += 1  # or, inside a quoted cell, Arrow could drop the \n
    tail = content[-TAIL_BYTES:]
    keys = [str(j) for j in range(width)]
    try:
        parsed = csv.read_csv(
            pa.py_buffer(content)[: len(content) - len(tail) + len(tail.rstrip(b"\r\n"))],
            csv.ReadOptions(column_names=keys, block_size=block, use_threads=False),  # threads lose the row numbers
            csv.ParseOptions(
                delimiter=dialect.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=judge,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(keys, TEXT), include_columns=[keys[j] for j in columns], check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        if ragged:
            cells = next(dialect.rows(ragged[0].text.encode())).cells
            has_numbers = any(is_number(tidy(cell)) for cell in cells)
            raise ValueError(_ragged_row(header, ragged[0].number, cells[0], len(cells), width, has_numbers)) from None
        if block >= min(len(content), LARGEST_BLOCK_BYTES):
            raise
        return _parse(content, header, width, columns, len(content))  # a very long row
    rows = np.delete(np.arange(1, len(parsed) + len(passed_over) + 1), np.array(passed_over, int) - 1)
    table = replace(header, cells=dict(zip(columns, map(Cells, parsed.columns))), rows=rows)
    return table.take(slice(np.searchsorted(rows, above, side="right"), None))


def _ragged_row(header: Table, number: int, start: str, fields: int, width: int, has_numbers: bool) -> str:
    expected = f"the header has {len(header.names)}"
    if width != len(header.names) and fields != width:
        expected += f" and the rows above have {width}"
    remedy = "Remove notes among the rows, and quote values that hold the delimiter."
    if number == header.header_row + header.options.skip_rows + 1 and not has_numbers:
        remedy = f"If it holds descriptions or units, give --skip-rows {number - header.header_row}. {remedy}"
    elif fields == width == len(header.names) + 1:
        remedy = f"If rows start with a row name, add a name for that column to the header. {remedy}"
    return f"row {number}, which starts {start[:40]!r}, has {fields} field(s) but {expected}. {remedy}"


def _without_spare_columns(table: Table, width: int) -> Table:
    """A delimiter at the end of every row is fine."""
    for j in range(len(table.names), width):
        if not (blank := is_blank(table.cells[j].texts())).all():
            row = int(blank.argmin())
            start = table.cells[0].values[row].as_py()
            has_numbers = any(is_number(tidy(cells.values[row].as_py())) for cells in table.cells.values())
            raise ValueError(_ragged_row(table, table.rows[row], start, width, width, has_numbers))
    names = table.names[:width]
    return replace(table, names=names, cells={j: cells for j, cells in table.cells.items() if j < len(names)})


def _may_end_in_totals(content: bytes, delimiter: str) -> bool:
    last_line = content[-TAIL_BYTES:].rstrip(b' \t\r\n"' + delimiter.encode()).splitlines()[-1:]
    return any(word.encode() in line.lower() for line in last_line for word in SUMMARY_WORDS)

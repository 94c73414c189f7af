"""Rows with one field more than the header: row names at the start, or a delimiter at the end."""

import re
from collections.abc import Sequence

import pyarrow as pa

from ..._input.checks import warn
from .cells import fold, tidy
from .dialect import Row
from .numbers import is_number
from .table import Table, is_blank

IDENTIFIER_NAME = re.compile("id|pat|subj|case|^n[or]|^row|^obs", re.IGNORECASE)
SURE_IDENTIFIER_NAME = re.compile(
    r"(?:.*[\W_]|p|pat|patient|subj|subject|case|record)?id|patient|subject", re.IGNORECASE
)
FEWEST_COUNTED_ROWS = 3
MOST_EVENT_CODES = 12


def has_row_names(table: Table, header: Row, first_rows: list[Row], time: int, wanted: Sequence[str]) -> bool:
    """Whether the field that the header lacks is the first. `time` is the place of follow-up in the header."""
    firsts = table.cells[0].texts()
    firsts = firsts.filter(pa.array(~is_blank(firsts)))
    are_as_r_writes = all(row.quoted[0] for row in first_rows) and len(firsts.unique()) == len(firsts)
    are_whole = all(row.cells[0].isdecimal() for row in first_rows)
    start = 0 if first_rows[0].cells[0] == "0" else 1  # pandas's, or R's
    count_the_rows = are_whole and firsts.to_pylist() == [str(start + number) for number in range(len(firsts))]
    counting = f"{start}, {start + 1}, {start + 2} and so on"
    may_be_identifiers = bool(IDENTIFIER_NAME.search(table.names[0]))

    if not is_blank(table.cells[len(table.names)].texts()).all() or (
        count_the_rows and _events_are_later(table, wanted)
    ):
        if not are_as_r_writes and count_the_rows and not _may_be_split_decimals(table):
            warn(f"The header has no name for the first field, {counting}, which was read as row names.")
            return True
        return are_as_r_writes

    def holds_times(j: int) -> bool:
        return 2 * sum(is_number(tidy("".join(row.cells[j : j + 1]))) for row in first_rows) > len(first_rows)

    # The last field is always empty, so either reading explains the width.
    if not holds_times(time + 1):
        return False
    is_r = are_as_r_writes and not all(all(row.quoted[time + 1 : time + 2]) for row in first_rows)  # numbers are bare
    if is_r and (time == 0 or not holds_times(time)):
        return True
    is_r = is_r and all(header.quoted)
    if is_r and are_whole and not may_be_identifiers:
        return True
    if fold(table.names[-1]) in map(fold, wanted):  # which row names would leave empty
        return False
    if is_r:
        raise ValueError(
            "its rows have one field more than the header, which could be R's row names at the start or an empty "
            "field at the end. Add a name for that column to the header."
        )
    if count_the_rows and (start == 0 or not may_be_identifiers):
        warn(
            f"Each row has one field more than the header, and its first was read as {table.names[0]!r}. "
            f"If {counting} are row names, add a name for them to the header."
        )
    return False


def _events_are_later(table: Table, wanted: Sequence[str]) -> bool:
    """Whether the field under the event's name, which is wanted second, is a measurement, and the next one is not."""
    places = [j for j, name in enumerate(table.names) if fold(name) in map(fold, wanted[1:2])]
    if len(places) != 1:
        return False
    own, later = (table.cells[j].texts().unique() for j in (places[0], places[0] + 1))
    return len(own) > max(MOST_EVENT_CODES, len(table.rows) / 2) and 1 < len(later) <= MOST_EVENT_CODES


def _may_be_split_decimals(table: Table) -> bool:
    """Whether a decimal comma could be what adds a field: in 1,5 and 2,5, or after identifiers that count the rows."""
    if table.delimiter != ",":
        return False
    seconds = table.cells[1].texts()
    seconds = seconds.filter(pa.array(~is_blank(seconds)))
    are_no_identifiers = SURE_IDENTIFIER_NAME.fullmatch(table.names[0]) and len(seconds.unique()) < len(seconds)
    could_be_split = all(is_number(cell) for cell in seconds[:FEWEST_COUNTED_ROWS].to_pylist())
    return could_be_split and (len(table.rows) < FEWEST_COUNTED_ROWS or bool(are_no_identifiers))

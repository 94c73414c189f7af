"""Stata files. Their value labels come last, and pyreadstat takes any part of those for the whole."""

import struct
from collections.abc import Sequence

from ..._input.checks import warn
from ..._messages import listed
from .cells import fold
from .dates import STATA
from .readstat import parse, table_of
from .table import ReadOptions, Table

NUMBER_BYTES = dict(zip(range(251, 256), (1, 2, 4, 4, 8)))  # by the code of the type
EARLY_NUMBER_BYTES = dict(zip(b"bilfd", (1, 2, 4, 4, 8)))


def is_stata(content: bytes) -> bool:
    is_untagged = content[1:4] in (b"\x01\x01\x00", b"\x02\x01\x00")  # byte order, file type, padding
    return content.startswith(b"<stata_dta>") or is_untagged


def read_stata(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    is_tagged = content.startswith(b"<stata_dta>")
    if not (content.rfind(b"</stata_dta>") > 0 if is_tagged else _ends_after_a_part(content)):
        raise ValueError("it is cut short: its rows or its value labels are incomplete. Copy or export it again.")
    frame, metadata = parse("read_dta", content, options.encoding)
    # Stata lets a column name labels that were never defined, so this is no proof of a cut.
    unlabelled = [
        name
        for name, labels in metadata.variable_to_label.items()
        if labels not in metadata.value_labels and fold(name) in map(fold, wanted)
    ]
    if unlabelled and not is_tagged:
        warn(
            f"The file names value labels for {listed(unlabelled)} but does not hold them, so it may be cut short. "
            "The codes were read as numbers. Copy the file again, or give --factor for a covariate that is a factor."
        )
    return table_of(frame, metadata, STATA, wanted, options)


def _ends_after_a_part(content: bytes) -> bool:
    """Before Stata 13, nothing marks the end: after the rows come tables of labels, each with its length."""
    if content[0] < 108:  # Stata 5 and earlier have other layouts
        return True
    order = ">" if content[1] == 1 else "<"
    name_bytes = 33 if content[0] >= 110 else 9
    try:
        end = _end_of_rows(content, order, name_bytes)
        padding = len(content.rstrip(b"\0\x1a"))
        while end < padding:
            end += 4 + name_bytes + 3 + struct.unpack_from(f"{order}I", content, end)[0]
    except struct.error:
        return False
    return end <= len(content)


def _end_of_rows(content: bytes, order: str, name_bytes: int) -> int:
    version, header_bytes = content[0], 109
    columns, rows = struct.unpack_from(f"{order}HI", content, 4)
    types = content[header_bytes : header_bytes + columns]
    if version <= 110:
        row_bytes = sum(EARLY_NUMBER_BYTES.get(code, code - 0x7F) for code in types)
    else:
        row_bytes = sum(NUMBER_BYTES.get(code, code) for code in types)
    # Each column has a type, a name, a place in the sort order, a format, its labels' name and a description.
    end = header_bytes + columns * (1 + name_bytes + 2 + (49 if version >= 114 else 12) + name_bytes + 81) + 2
    note_header = struct.Struct(f"{order}BI" if version >= 110 else f"{order}BH")
    has_notes = True
    while has_notes:
        has_notes, length = note_header.unpack_from(content, end)
        end += note_header.size + length
    return end + rows * row_bytes

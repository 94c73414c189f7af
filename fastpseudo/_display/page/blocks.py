"""What a page is made of. All text is plain, and is escaped when the page is rendered."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..text import capitalized

_BAND = "Limits are simultaneous: a curve's hold at all the times of its table at once, shown here or not."
_OUTSIDE = " † Pointwise, since events or patients at risk are few."


class Heading(NamedTuple):
    text: str
    columns: int = 1
    detail: str = ""  # a second line


class Row(NamedTuple):
    cells: Sequence[str]
    is_indented: bool = False


class Table(NamedTuple):
    caption: str
    header: Sequence[Sequence[Heading]]
    rows: Sequence[Row]
    note: str = ""
    names: int = 1  # how many columns name the rows


class Picture(NamedTuple):
    caption: str
    figure: Any  # matplotlib's


Block = str | Table | Picture


class Page(NamedTuple):
    title: str
    subtitle: str
    cautions: Sequence[str]
    sections: Mapping[str, Sequence[Block]]
    references: Sequence[str]


def table_of(
    caption: str, columns: Mapping[str, Sequence[str]], titles: Mapping[str, str], note: str = "", band: str = ""
) -> Table:
    """`titles` has the heading of each column that can name the rows."""
    header = [Heading(titles.get(name) or capitalized(name)) for name in columns]
    rows = list(map(Row, zip(*columns.values())))
    if band == "simultaneous":
        note = f"{note} {_BAND}".strip() + _OUTSIDE * any(cell.endswith("†") for row in rows for cell in row.cells)
    return Table(caption, [header], rows, note, len(titles.keys() & columns.keys()))

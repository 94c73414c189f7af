"""Write measured results into the pages under docs/."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path


def replace_section(path: str | os.PathLike[str], name: str, text: str) -> None:
    """Replace what lies between ``<!-- name -->`` and ``<!-- /name -->``, and keep the rest of the page."""
    path = Path(path)
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise ValueError(f"{path} has no section {name!r}: add the lines {opening} and {closing} to it.")
    path.write_text(f"{before}{opening}\n{text.strip()}\n{closing}{after}", encoding="utf-8")


def markdown_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table of cells that are already formatted, without a final newline."""

    def line(cells: Sequence[object]) -> str:
        if len(cells) != len(header):
            raise ValueError(f"The row {list(cells)} has {len(cells)} cells, and the header {len(header)}.")
        return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])

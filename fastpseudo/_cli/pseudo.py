"""``fastpseudo pseudo``: the input's rows as they were, and one more column for each estimand and time."""

import csv
import gzip
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._files import Table, as_text, read_labels
from .._pseudo.operators import Jackknife
from .arguments import UsageError
from .input import complete_rows, open_table, read_outcome
from .output import check_destination, check_folder, guarded, staged

BLOCK_CELLS = 1_000_000
FORMATS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet")

Blocks = Iterable[tuple[slice, np.ndarray]]


def run(arguments: Namespace) -> None:
    output = arguments.output
    if output is not None:
        _check_output(output, arguments.file)
    table = open_table(arguments)
    time, event, cause, estimands = read_outcome(table, arguments)
    strata = {name: read_labels(table.column(name)) for name in arguments.strata}
    complete = complete_rows(table, strata | {arguments.time: time, arguments.event: event}, arguments.missing)

    added = [f"{estimand}_{as_text(t)}" for estimand in estimands for t in arguments.times]
    if taken := sorted(set(added) & {name.casefold() for name in table.names}):
        raise ValueError(f"the file already has a column {taken[0]!r}; rename it, or ask for other times")
    codes = np.column_stack([labels.codes[complete] for labels in strata.values()]) if strata else None
    jackknife = Jackknife(time[complete], event[complete], strata=codes, cause=cause, extend=arguments.extend)
    matrices = [jackknife.pseudo(arguments.times, estimand, method=arguments.method) for estimand in estimands]
    blocks = _blocks(matrices, complete, rows=max(1, BLOCK_CELLS // (len(added) + len(table.names))))

    if output is None:
        _write_text(sys.stdout, ",", table, added, blocks, arguments.verbatim)
        return
    with staged(output.parent) as scratch:
        path, name = scratch / output.name, output.name.lower()
        if name.endswith(".parquet"):
            _write_parquet(path, table, added, blocks)
        else:
            opener: Any = gzip.open if name.endswith(".gz") else open
            delimiter = "\t" if name.endswith((".tsv", ".tsv.gz")) else ","
            with opener(path, "wt", encoding="utf-8", newline="") as file:
                _write_text(file, delimiter, table, added, blocks, arguments.verbatim)
    print(f"Wrote {len(complete):,} rows to {output}", file=sys.stderr)


def _check_output(output: Path, source: Path) -> None:
    check_destination(output, source)
    check_folder(output.parent)
    if not output.name.lower().endswith(FORMATS):
        raise UsageError(f"--output must end in one of {', '.join(FORMATS)}, which {output.name!r} does not")
    if output.suffix.lower() == ".parquet" and not find_spec("pyarrow"):
        raise ValueError("writing Parquet needs an extra: pip install 'fastpseudo[files]'")


def _blocks(matrices: list[Any], complete: np.ndarray, rows: int) -> Iterator[tuple[slice, np.ndarray]]:
    """The input's rows a block at a time, with NaN for those that were left out."""
    position = np.cumsum(complete) - 1
    with tqdm(desc="Writing", total=len(complete), unit=" rows", delay=2, leave=False) as progress:
        for start in range(0, len(complete), rows):
            block = slice(start, start + rows)
            present = complete[block]
            values = np.full((len(present), sum(matrix.shape[1] for matrix in matrices)), np.nan)
            if present.any():
                values[present] = np.hstack([matrix[position[block][present]] for matrix in matrices])
            yield block, values
            progress.update(len(present))


def _write_text(file: TextIO, delimiter: str, table: Table, added: list[str], blocks: Blocks, verbatim: bool) -> None:
    def written(cells: pd.Series) -> list[str]:
        texts = _texts(cells).to_numpy(object, na_value="").tolist()
        return texts if verbatim else guarded(texts)

    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(written(pd.Series(table.names)) + added)
    for block, values in blocks:
        copied = zip(*(written(cells) for _, cells in table.cells.iloc[block].items()))
        numbers = np.where(np.isnan(values), np.array("", object), values).tolist()
        writer.writerows([*row, *pseudo] for row, pseudo in zip(copied, numbers))


def _write_parquet(path: Path, table: Table, added: list[str], blocks: Blocks) -> None:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    copied = []
    for _, cells in table.cells.items():
        try:
            copied.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # an Excel column can mix numbers and words
            copied.append(pa.array(_texts(cells)))
    schema = pa.schema(zip(table.names + added, [column.type for column in copied] + [pa.float64()] * len(added)))
    with ParquetWriter(path, schema) as writer:
        for block, values in blocks:
            columns = [column[block] for column in copied] + [pa.array(v, from_pandas=True) for v in values.T]
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))


def _texts(cells: pd.Series) -> pd.Series:
    """Cells as they would be typed: SAS holds the identifier 1001 as 1001.0, and Excel a date as midnight."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells

    def typed(cell: Any) -> str:
        return str(cell).removesuffix(" 00:00:00") if hasattr(cell, "isoformat") else as_text(cell)

    texts = pd.Series([typed(cell) for cell in cells.array], index=cells.index, dtype="string")
    return texts.mask(cells.isna())

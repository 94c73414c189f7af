"""Stata, SPSS and SAS, through pyreadstat."""

import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .cells import Cells, as_text, cells_of, fold, tidy
from .dates import SAS, SPSS, Calendar, as_displayed
from .encoding import known_encoding, warn_of_code_page
from .table import ReadOptions, Table


def read_spss(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    return table_of(*parse("read_sav", content, options.encoding), SPSS, wanted, options)


def read_sas(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Table:
    return table_of(*parse("read_sas7bdat", content, options.encoding), SAS, wanted, options)


def table_of(
    frame: pd.DataFrame, metadata: Any, calendar: Calendar, wanted: Sequence[str], options: ReadOptions
) -> Table:
    cells = {}
    used = set(map(fold, wanted))
    for j, (name, column) in enumerate(frame.items()):
        stored_as = metadata.readstat_variable_types.get(name)
        labels = metadata.variable_value_labels.get(name, {})
        cells[j] = replace(
            _cells(column, stored_as),
            value_labels={tidy(as_text(_typed(code, stored_as))): tidy(label) for code, label in labels.items()},
            missing_ranges=[(bounds["lo"], bounds["hi"]) for bounds in metadata.missing_ranges.get(name, [])],
        )
        if fold(name) in used or not options.only_wanted:
            cells[j] = as_displayed(cells[j], metadata.original_variable_types.get(name) or "", calendar)
    return Table([tidy(name) for name in frame.columns], cells, np.arange(1, len(frame) + 1), options)


def parse(function: str, content: bytes, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """Dates stay numbers: pyreadstat knows only some of their formats, wraps durations and fails on a code."""
    import pyreadstat

    keep_codes = {} if function == "read_xport" else {"user_missing": True}

    def read(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        reader = partial(
            getattr(pyreadstat, function), encoding=encoding, disable_datetime_conversion=True, **keep_codes
        )
        frame, metadata = reader(io.BytesIO(content))
        # In a frame's column of integers, a plain missing value below a lettered one is whatever was in memory.
        if unsure := [name for name in metadata.missing_user_values if "int" in metadata.readstat_variable_types[name]]:
            for name, values in reader(io.BytesIO(content), usecols=unsure, output_format="dict")[0].items():
                frame[name] = pd.Series(values, dtype=object)
        return frame, metadata

    try:
        return read(encoding and _iconv_name(encoding))
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, pyreadstat.ReadstatError) and not any(
            word in str(error) for word in ("encoding", "character set")
        ):
            raise
        if (
            encoding is None
            and isinstance(error, UnicodeDecodeError)
            and error.object.decode(errors="ignore").isascii()
        ):
            with suppress(pyreadstat.ReadstatError):
                result = read("cp1252")
                warn_of_code_page(f"it has {error.object[:40].decode('cp1252', 'replace')!r}")
                return result
        named = known_encoding(encoding) if encoding else "UTF-8"
        raise ValueError(f"its text is not {named}. Name its encoding with --encoding.") from None


def _iconv_name(encoding: str) -> str:
    """Python's name for an encoding, as the C library spells it. A name that Python lacks is left to that library."""
    with suppress(ValueError):
        encoding = known_encoding(encoding).replace("iso8859", "iso-8859").replace("euc_", "euc-")
    return {"mac-roman": "macintosh"}.get(encoding, encoding)


def _cells(column: pd.Series, stored_as: str | None) -> Cells:
    if stored_as == "string" or column.dtype != object:
        is_single = stored_as == "float" and column.dtype == np.float64
        return Cells(pa.chunked_array([pa.array(column.astype(np.float32) if is_single else column, from_pandas=True)]))
    return cells_of([None if is_gap else _typed(value, stored_as) for value, is_gap in zip(column, column.isna())])


def _typed(value: Any, stored_as: str | None) -> Any:
    """Among numbers, pyreadstat gives the missing value .a as "a"."""
    if isinstance(value, str):
        return value if stored_as == "string" else f".{value}"
    return np.float32(value) if stored_as == "float" and isinstance(value, float) else value

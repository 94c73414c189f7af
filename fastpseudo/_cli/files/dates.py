"""Stata, SAS and SPSS save a date or a duration as a number, which only its display format tells from any other."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import Cells

DAY = 86_400  # seconds
FIRST_DAY, LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")
LONGEST_DURATION = 10_000 * 366 * DAY
Kind = Literal["date", "date and time", "time of day", "duration", "seconds", "period"]


class Format(NamedTuple):
    kind: Kind
    names: str  # a regular expression
    unit: float = 1  # in seconds


class Calendar(NamedTuple):
    origin: np.datetime64
    formats: list[Format]  # the first that fits is meant
    suffix: str = r"\d*\.?\d*"  # the width and decimals


STATA = Calendar(
    np.datetime64("1960-01-01"),
    [
        Format("date", "%-?t?d.*", DAY),
        Format("time of day", r"%-?tc(?:hh|mm|ss|\.s+|[ap]\.?m|[:._ ]|!.)+", 0.001),
        Format("date and time", "%-?tc.*", 0.001),
        Format("period", "%-?t[bwmqhy].*"),
    ],
    suffix="",
)
SAS = Calendar(
    np.datetime64("1960-01-01"),
    [
        Format(
            "date",
            "DATE|DAY|DOWNAME|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONNAME|MONTH|YEAR|QTRR?"
            "|WEEKDAY|(?:WEEK|WORD)DAT[EX]|(?:YY)?WEEK[UVW]|JULDAY|JULIAN|PDJUL[GI]|NENGO|MINGUO|H(?:EB)?DATE"
            "|(?:B|E|IS|ND)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)",
            DAY,
        ),
        Format(
            "date and time",
            "DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(?:B|E|IS|ND)8601(?:D[NTXZ]|LX)"
            "|NLDATM[A-Z]*|[A-Z]{3}DFDT",
        ),
        Format("time of day", "TOD|TIMEAMPM|NLTIM(?:E|AP)|(?:B|E|IS|ND)8601(?:T[MXZ]|LZ)"),
        Format("duration", "TIME|HHMM"),
        Format("seconds", "HOUR|MMSS"),
    ],
)
SPSS = Calendar(
    np.datetime64("1582-10-14"),
    [
        Format("date", "[AEJS]?DATE|QYR|MOYR|WKYR"),
        Format("date and time", "DATETIME|YMDHMS"),
        Format("duration", "D?TIME"),
        Format("seconds", "MTIME"),
    ],
)


def as_displayed(cells: Cells, display_format: str, calendar: Calendar) -> Cells:
    """Dates and durations in place of their numbers. What cannot be one, such as the code 99999999, stays as it is."""
    fitting = (f for f in calendar.formats if re.fullmatch(f"(?:{f.names}){calendar.suffix}", display_format, re.I))
    if (found := next(fitting, None)) is None or (stored := cells.stored_numbers()) is None:
        return cells
    if found.kind == "seconds" or found.kind == "period":
        return replace(cells, stands_for=found.kind)
    values = _converted(stored.astype(float), found, calendar.origin)
    converted = Cells(pa.chunked_array([values]))
    if values.null_count > cells.values.null_count:
        texts = pc.if_else(values.is_valid(), converted.texts(), cells.texts())
        converted = Cells(pa.chunked_array([pc.if_else(pc.equal(texts, ""), None, texts)]))
    return replace(cells, values=converted.values, numbers=stored, stands_for="date")


def _converted(stored: np.ndarray, found: Format, origin: np.datetime64) -> pa.Array:
    """Null for whatever is out of range."""
    stored = np.where(np.abs(stored) < LONGEST_DURATION / found.unit, stored, np.nan)
    is_known = ~np.isnan(stored)
    whole, fraction = np.divmod(np.where(is_known, stored, 0), 1)  # apart, or the product would lose microseconds
    ticks = round(found.unit * 1e6)
    elapsed = (whole.astype(np.int64) * ticks + np.rint(fraction * ticks).astype(np.int64)).astype("m8[us]")

    days = elapsed // np.timedelta64(1, "D")
    hides_a_date = found.kind == "time of day" and (np.abs(days) > 366).any()
    if found.kind in ("time of day", "duration") and not hides_a_date:
        if days.any():
            return pa.array(elapsed, mask=~is_known)
        return pa.array(elapsed.astype(np.int64), pa.time64("us"), mask=~is_known)
    dates = origin + days.astype("m8[D]")
    is_known &= (dates >= FIRST_DAY) & (dates <= LAST_DAY)
    return pa.array(dates if found.kind == "date" else origin + elapsed, mask=~is_known)

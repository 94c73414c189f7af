"""Reading what the command line printed."""

import csv
import io


def columns_of(text, delimiter=","):
    """The cells of each column, by Python's own reader."""
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True))
    return {name: list(cells) for name, *cells in zip(*rows, strict=True)}

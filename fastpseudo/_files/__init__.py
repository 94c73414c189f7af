"""Reading an analyst's file, for the command line.

``read_table`` gives the cells as they were saved. The other functions each read one column of them in
one role, and stop with the row and the value wherever a reading would be a guess.
"""

from .events import read_events
from .labels import find_label, read_covariate, read_labels
from .numbers import read_numbers
from .read import read_table
from .table import ReadOptions, Table, as_text, fold

__all__ = [
    "ReadOptions",
    "Table",
    "as_text",
    "find_label",
    "fold",
    "read_covariate",
    "read_events",
    "read_labels",
    "read_numbers",
    "read_table",
]

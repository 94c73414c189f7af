"""``--label NAME=TEXT``, and the file's own names for the time and the cause."""

from argparse import Namespace
from dataclasses import replace
from typing import NamedTuple

from .._display.labels import Vocabulary, Words, read_labels
from .arguments import UsageError
from .files import Table, find_label
from .files import read_labels as read_column


class Source(NamedTuple):
    """What a fit does not know of the file: its own names, and the warnings given while reading it."""

    time: str
    cause: str | None  # None unless events compete. The fit's code for it can be another
    warnings: list[str]


def read_source(table: Table, arguments: Namespace, warnings: list[str]) -> Source:
    cause = None
    if arguments.cause is not None:
        column = table.column(arguments.event)
        cause = find_label("--cause", arguments.cause, column, read_column(column))
    return Source(table.names[table.position(arguments.time)], cause, warnings)


def read_words(typed: list[str], vocabulary: Vocabulary, cause: str | None) -> Words:
    vocabulary = replace(vocabulary, cause=cause)
    labels: dict[str, str] = {}
    for entry in typed:
        name, text = _split(entry, vocabulary)
        if labels.setdefault(name, text) != text:
            raise UsageError(f"--label names {name!r} twice, as {labels[name]!r} and as {text!r}. Keep one.")
    return read_labels(labels or None, vocabulary)


def _split(entry: str, vocabulary: Vocabulary) -> tuple[str, str]:
    """A name can hold the sign too, as the level <=20 does. Like a column's in any option, it can be in any case."""
    splits = [(entry[:place].strip(), entry[place + 1 :].strip()) for place, sign in enumerate(entry) if sign == "="]
    for name, text in splits:
        head, colon, value = name.partition(":")
        alike = [column for column in vocabulary.columns if column.casefold() == name.casefold()]
        alike += [column + colon + value for column in vocabulary.columns if column.casefold() == head.casefold()]
        for spelling in filter(vocabulary.meanings, [name, *alike]):
            return spelling, text
    return splits[0]

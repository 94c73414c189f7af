"""A regression's terms in words: "Stage: III vs I" for ``C(stage)[T.III]``."""

import re
from collections.abc import Sequence

from .labels import Words, is_code, plain
from .tables import INTERCEPT

_WHOLE_LEVEL = re.compile(r"(?<=\[)(T\.)?(-?\d+)\.0(?=\])")


def term_names(terms: Sequence[str], words: Words) -> dict[str, str]:
    """In words if there are labels, and otherwise as in the table of coefficients, with 2 for a level of 2.0."""
    return (
        terms_in_words(terms, words) if words.has_labels else {term: _WHOLE_LEVEL.sub(r"\1\2", term) for term in terms}
    )


def terms_in_words(terms: Sequence[str], words: Words) -> dict[str, str]:
    """`terms` are all the model's, since a factor's reference is the level that none of them has."""
    columns = words.vocabulary.columns
    levels = {name: list(map(plain, own)) for name, own in words.vocabulary.levels.items()}
    column = _any_of(columns)
    level = _any_of([one for own in levels.values() for one in own])
    part = re.compile(
        rf"(?:(?:C|factor)\(`?(?P<declared>{column})`?\)|`?(?P<factor>{column})`?)\[(?P<against>T\.)?(?P<level>{level})(?:\.0)?\]"
        rf"|\[[^\]]*\]|'[^']*'|\"[^\"]*\"|`?(?<![\w.])(?P<column>{column})(?![\w.(=])`?|(?P<times>:)"
    )
    contrasted: dict[str, set[str]] = {}
    for found in (found for term in terms for found in part.finditer(term) if found["against"]):
        contrasted.setdefault(found["declared"] or found["factor"], set()).add(found["level"])

    def spell(found: re.Match[str]) -> str:
        if found["level"] is None:
            return " × " if found["times"] else words.column(found["column"]) if found["column"] else found[0]
        name = found["declared"] or found["factor"]
        text = f"{words.column(name)}: {words.value(name, found['level'])}"
        others = [one for one in levels.get(name, ()) if one not in contrasted.get(name, ())]
        return f"{text} vs {words.value(name, others[0])}" if found["against"] and len(others) == 1 else text

    def whole(term: str) -> str:
        one, zero = words.value(term, 1), words.value(term, 0)
        if term in columns and not is_code(one) and words.vocabulary.is_binary(term):
            return f"{words.column(term)}: {one}" + f" vs {zero}" * (not is_code(zero))
        return term if term == INTERCEPT else part.sub(spell, term)

    return {term: whole(term) for term in terms}


def _any_of(texts: Sequence[str]) -> str:
    """A pattern that prefers the longest, and that matches nothing if there are none."""
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"

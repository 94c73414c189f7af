"""A fit as a notebook shows it, without figures, templates or further fitting."""

from collections.abc import Sequence
from html import escape
from itertools import chain

import pandas as pd

from .._input.repeats import distinct
from .labels import plain


def as_html(title: str, table: pd.DataFrame, warnings: Sequence[Sequence[str]]) -> str:
    """`warnings` has those of one fit, or of one for each imputation."""
    title += f", pooled over {len(warnings)} imputed data sets" * (len(warnings) > 1)
    arms = {"arm": plain} if "arm" in table else None
    return "\n".join(
        [
            f"<p><strong>{escape(title)}</strong></p>",
            table.to_html(index=False, border=0, na_rep="not reached", float_format="{:.6g}".format, formatters=arms),
            *(f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in distinct(chain(*warnings))),
            "<p>For the results and the checks, see <code>.summary()</code> or <code>.report()</code>.</p>",
        ]
    )

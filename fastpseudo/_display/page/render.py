"""From a page's blocks to its HTML."""

import base64
import io
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .blocks import Page, Picture, Table

_DOTS_PER_INCH = 200
_PIXELS_PER_INCH = 90  # on the page


def lacking_libraries() -> str:
    """What to say if the page cannot be made, and otherwise nothing."""
    absent = " and ".join(name for name in ("Jinja2", "matplotlib") if not find_spec(name.lower()))
    return absent and f"The report needs {absent}, from an extra: pip install 'fastpseudo[report]'."


def check_report(path: Any) -> None:
    """Refuse before the work, and not after it."""
    if path is not None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(
                f"path must name the file to write, such as 'report.html', not {path!r}. Times come second."
            )
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise ValueError(f"path must be a file in a folder that exists, and {os.fspath(path)!r} is not.")
    if message := lacking_libraries():
        raise ImportError(message)


class Html(str):
    """A page's text. A prompt would otherwise print all of it, with the bytes of its figures."""

    def __repr__(self) -> str:
        return f"<a report of {len(self):,} characters of HTML>"


def render(page: Page, path: Any = None) -> Html:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["picture"] = lambda block: isinstance(block, Picture)
    environment.filters["png"] = _as_png
    environment.filters["pixels"] = lambda inches: round(_PIXELS_PER_INCH * inches)
    text = environment.get_template("page.html").render(page._asdict())
    if path is not None:
        Path(path).write_bytes(text.encode())
    return Html(text)


def _as_png(figure: Any) -> str:
    """Word pastes a PNG, but not an SVG."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
    return base64.b64encode(file.getvalue()).decode()

"""Redraw the figures of the README and the tutorial, from those pages' own examples: python -m bench.figures

The picture of the report needs Chromium.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import fastpseudo as fp

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"


def run_page(page: str) -> dict[str, Any]:
    """The variables that a page's Python examples leave behind."""
    examples = re.findall(r"^```python\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)
    namespace: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        exec("\n".join(examples), namespace)
    return namespace


def draw_weights(fit: fp.Comparison) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    fit.plot_overlap(ax=left)
    fit.plot_balance(ax=right)
    return figure


def save(figure: Figure, name: str) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=130)
    save_with_palette(Image.open(buffer), name)


def save_with_palette(image: Image.Image, name: str) -> None:
    """That makes the file several times smaller."""
    image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(IMAGES / name, optimize=True)


def photograph(html: str, name: str) -> None:
    """The top of a page, as a browser shows it."""
    if (browser := shutil.which("chromium")) is None:
        print(f"Chromium is not on the path, so {name} stays as it is.")
        return
    flags = ["headless", "disable-gpu", "no-first-run", "disable-background-networking", "disable-component-update"]
    flags += ["disable-sync", "disable-quic", "hide-scrollbars", "window-size=980,1110"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # root cannot start it otherwise
    with tempfile.TemporaryDirectory() as folder:
        page, picture = Path(folder, "page.html"), Path(folder, name)
        page.write_text(html, encoding="utf-8")
        flags += [f"user-data-dir={Path(folder, 'profile')}", f"screenshot={picture}"]
        subprocess.run([browser, *(f"--{flag}" for flag in flags), page.as_uri()], check=True, capture_output=True)
        save_with_palette(Image.open(picture), name)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    matplotlib.use("agg")
    save(run_page("README.md")["ax"].figure, "colon.png")
    tutorial = run_page("docs/tutorial.md")
    save(tutorial["figure"], "rotterdam.png")
    save(draw_weights(tutorial["fit"]), "tutorial-weights.png")
    photograph(tutorial["page"], "report.png")


if __name__ == "__main__":
    main()

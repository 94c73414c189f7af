"""Redraw the figures of the README and the tutorial: python -m bench.figures"""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import fastpseudo as fp

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
MODEL = "ns(age, 4) + size + grade + log(nodes) + log(pgr + 1) + log(er + 1) + chemo + meno*ns(year, 3)"


def tutorial_fit() -> fp.Comparison:
    """The tutorial's last analysis: node-positive women of the Rotterdam tumour bank."""
    women = fp.datasets.load_rotterdam().query("nodes > 0")
    years = women["dtime"] / 365.25
    women = women.assign(death=women["death"] * (years <= 10), years=years.clip(upper=10))
    women["therapy"] = pd.Categorical.from_codes(women["hormon"], ["No hormones", "Hormones"])
    return fp.compare("years", "death", "therapy", MODEL, data=women, censoring=fp.CoxCensoring("ns(year, 3)"))


def draw_result(fit: fp.Comparison) -> Figure:
    figure, times = Figure(figsize=(10, 4.5), layout="constrained"), np.linspace(0, 7, 141)
    left, right = figure.subplots(1, 2)
    fit.plot_curves(times, xlabel="Years since surgery", ax=left)
    fit.plot_contrasts(times, xlabel="Years since surgery", ax=right)
    return figure


def draw_weights(fit: fp.Comparison) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    fit.plot_overlap(ax=left)
    fit.plot_balance(ax=right)
    return figure


def save(figure: Figure, name: str) -> None:
    """With a palette, which makes the file several times smaller."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=130)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(IMAGES / name, optimize=True)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    fit = tutorial_fit()
    save(draw_result(fit), "rotterdam.png")
    save(draw_weights(fit), "tutorial-weights.png")


if __name__ == "__main__":
    main()

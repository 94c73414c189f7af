"""The page's tables, in Markdown."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ..pages import markdown_table
from .large_effect import VARIANCES
from .plan import TABLE_METHODS, TABLE_SIZE, TARGETS, VARIANT_METHODS
from .sample import ESTIMANDS, NULL_CONTRAST

# Table 1 of Zeng, Li, Hu and Li, "Propensity Score Weighting Analysis of Survival Outcomes Using
# Pseudo-observations" (Statistica Sinica; arXiv:2103.00605). The figures are theirs.
PAPER_TABLE = Path(__file__).with_name("paper_table1.csv")
_ROW = ["model", "censoring", "estimand", "overlap"]


def beside_paper(performance: pd.DataFrame) -> pd.DataFrame:
    """The cells of the paper's table, with its figures in the columns that start with paper_."""
    paper = pd.read_csv(PAPER_TABLE).set_index([*_ROW, "method"]).add_prefix("paper_").reset_index()
    return paper.merge(performance.query(f"n == {TABLE_SIZE} and contrast == {NULL_CONTRAST!r}"), validate="1:1")


def with_error(value: float, error: float, digits: int) -> str:
    """0.924(8) is 0.924 with a standard error of 0.008."""
    return f"{value:.{digits}f}({error * 10**digits:.0f})" if np.isfinite(value + error) else "failed"


def paper_table(cells: pd.DataFrame) -> str:
    def show(cell: pd.Series) -> str:
        digits = 3 if cell["estimand"] == "SPCE" else 2
        paper = f"{cell.paper_abs_bias:.{digits}f} / {cell.paper_rmse:.{digits}f} / {cell.paper_coverage:.3f}"
        ours = [
            with_error(abs(cell.bias), cell.bias_se, digits),
            with_error(cell.rmse, cell.rmse_se, digits),
            with_error(cell.coverage, cell.coverage_se, 3),
        ]
        return f"*{paper}*<br>{' / '.join(ours)}"

    rows = [
        [", ".join([model, censoring, overlap]), estimand]
        + [show(group[group["method"] == method].iloc[0]) for method in TABLE_METHODS]
        for (model, censoring, estimand, overlap), group in cells.groupby(_ROW, sort=False)
    ]
    return markdown_table(["model, censoring, overlap", "estimand", *TABLE_METHODS], rows)


def variant_table(variant: pd.DataFrame, performance: pd.DataFrame) -> str:
    """Each of the paper's two weighting columns beside ours on both designs. Trimmed IPW is set beside its IPW too."""
    paper = pd.read_csv(PAPER_TABLE).set_index([*_ROW, "method"])
    text = performance.query(f"n == {TABLE_SIZE} and contrast == {NULL_CONTRAST!r} and overlap != 'trial'")
    rows = []
    for method, censoring in product(VARIANT_METHODS, ("independent", "dependent")):
        theirs = paper.xs((method.removeprefix("Trimmed "), censoring), level=("method", "censoring"))
        row = [method, censoring, span(theirs["coverage"], ".3f")]
        for design in (text, variant):
            ours = design.set_index([*_ROW, "method"]).xs((method, censoring), level=("method", "censoring"))
            row.append(f"{span(ours['coverage'], '.3f')} / {(ours['rmse'] / theirs['rmse']).median():.2f}")
        rows.append(row)
    return markdown_table(["method", "censoring", "Table 1", "the text's design", "the scripts' design"], rows)


def span(values: pd.Series, style: str = ".2f") -> str:
    return f"{values.min():{style}} to {values.max():{style}}"


def methods_table(performance: pd.DataFrame, censoring: str) -> str:
    """RMSE over that of overlap weights, and coverage, averaged over the models and both estimands at 60."""
    cells = performance[performance["censoring"] == censoring].query(f"n == {TABLE_SIZE} and estimand != 'ASCE'")
    keys = [*_ROW, "contrast"]
    cells = cells.merge(cells.query("method == 'OW'")[[*keys, "rmse"]], on=keys, suffixes=("", "_ow"))
    cells = cells.assign(ratio=cells["rmse"] / cells["rmse_ow"], null=cells["contrast"] == NULL_CONTRAST)
    means = cells.groupby(["method", "null", "overlap"])[["ratio", "coverage"]].mean()
    columns = list(product((True, False), ("trial", "good", "poor")))
    rows = [
        [method, *("{:.2f} / {:.3f}".format(*means.loc[method, *column]) for column in columns)]
        for method in cells["method"].unique()
        if method not in TARGETS[2:]
    ]
    names = [f"{'null' if null else 'non-null'}, {overlap}" for null, overlap in columns]
    return markdown_table([f"{censoring} censoring", *names], rows)


def second_order_table(ratios: pd.DataFrame) -> str:
    rows = [
        [f"{estimand} at {time:g}", *(with_error(row.ratio, row.ratio_se, 3) for row in group.itertuples())]
        for (estimand, time), group in ratios.groupby(["estimand", "time"], sort=False)
    ]
    names = {"full": '`"full"`', "as printed": "Q as printed", "first-order": '`"first-order"` (no Q)'}
    return markdown_table(["difference in", *(names[variance] for variance in VARIANCES)], rows)


def targets_table(ratios: pd.DataFrame) -> str:
    rows = [
        [f"{outcome}, {overlap}"]
        + [
            " / ".join(with_error(row.ratio, row.ratio_se, 2) for row in own.itertuples())
            for _, own in group.groupby("target", sort=False)
        ]
        for (outcome, overlap), group in ratios.groupby(["outcome", "overlap"], sort=False)
    ]
    return markdown_table([f"outcomes, overlap ({' / '.join(ESTIMANDS)})", *TARGETS[1:]], rows)

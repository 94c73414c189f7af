"""Error and coverage against the sample size."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from .plan import SIZE_DESIGNS, TABLE_METHODS
from .sample import ESTIMANDS, NULL_CONTRAST

# Okabe and Ito's colours. Markers and dashes tell the methods apart without them.
_STYLES = [("#0072B2", "o", "-"), ("#D55E00", "s", "--"), ("#009E73", "^", "-."), ("#000000", "D", ":")]


def draw_sizes(performance: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    panels = figure.subfigures(1, len(SIZE_DESIGNS), wspace=0.04)
    null = performance[performance["contrast"] == NULL_CONTRAST]
    groups = null.sort_values("n").groupby(["model", "censoring", "overlap", "estimand", "method"])
    for panel, design in zip(panels, SIZE_DESIGNS):
        panel.suptitle(f"Model {design.model}, {design.overlap} overlap, {design.censoring} censoring")
        grid = panel.subplots(len(ESTIMANDS), 2, sharex=True)
        for (error, coverage), estimand in zip(grid, ESTIMANDS):
            coverage.axhline(0.95, color="0.6", linewidth=1)
            for method, (colour, marker, dashes) in zip(TABLE_METHODS, _STYLES):
                rows = groups.get_group((*design, estimand, method))
                style = {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 4}
                for axes, name in ((error, "rmse"), (coverage, "coverage")):
                    bars = 2 * rows[f"{name}_se"]
                    axes.errorbar(rows["n"], rows[name], bars, elinewidth=0.8, label=method, **style)
            error.set(ylabel=f"RMSE of {estimand}", ylim=(0, None), xticks=rows["n"])
            coverage.set(ylabel=f"Coverage of {estimand}", ylim=(min(0.5, coverage.get_ylim()[0]), 1))
        for axes in grid.flat:
            axes.spines[["top", "right"]].set_visible(False)
        for axes in grid[-1]:
            axes.set_xlabel("N")
    figure.legend(*error.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)

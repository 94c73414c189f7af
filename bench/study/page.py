"""Fill the page's template with the study's results. Reread its prose whenever they change."""

from pathlib import Path
from string import Template

import pandas as pd

from ..pages import markdown_table, replace_section
from . import tables
from .figure import draw_sizes
from .large_effect import HAZARDS
from .methods import TRIM
from .plan import LARGE_EFFECT_SIZE, TABLE_METHODS, TABLE_SIZE, Plan
from .sample import NULL_CONTRAST
from .summary import Summary
from .tables import span
from .truth import thin_follow_up

FIGURE = "images/study-sizes.png"
_TEMPLATE = Path(__file__).with_name("page_template.md")
_NEW_PAGE = "# Validation\n\n<!-- study -->\n<!-- /study -->\n\n<!-- coverage -->\n<!-- /coverage -->\n"


def write_page(path: Path, plan: Plan, summary: Summary) -> None:
    performance, beside = summary.performance, tables.beside_paper(summary.performance)
    text = Template(_TEMPLATE.read_text(encoding="utf-8")).substitute(
        _settings(plan) | _differences(plan, performance, beside) | _rankings(summary.targets),
        failures=_failures(performance, plan),
        paper_table=tables.paper_table(beside),
        coverage_table=_coverage_table(beside),
        variant_table=tables.variant_table(summary.variant, performance),
        independent_table=tables.methods_table(performance, "independent"),
        dependent_table=tables.methods_table(performance, "dependent"),
        figure=FIGURE,
        censored=f"{summary.second_order['censored'].mean():.0%}",
        second_order_table=tables.second_order_table(summary.second_order),
        targets_table=tables.targets_table(summary.targets),
    )
    draw_sizes(performance, path.parent / FIGURE)
    if not path.exists():
        path.write_text(_NEW_PAGE, encoding="utf-8")
    replace_section(path, "study", text)


def _settings(plan: Plan) -> dict[str, str]:
    counts = {name: value for name, value in vars(plan).items() if name != "sizes"}
    counts |= {"table_size": TABLE_SIZE, "large_effect_size": LARGE_EFFECT_SIZE}
    return {name: f"{value:,}" for name, value in counts.items()} | {
        "sizes": ", ".join(str(n) for n in sorted(set(plan.sizes) - {TABLE_SIZE})),
        "trim": f"{TRIM:g}",
        "hazards": " and ".join(f"{hazard:g}" for hazard in HAZARDS),
    }


def _failures(performance: pd.DataFrame, plan: Plan) -> str:
    """A fit counts as failed by the estimand and contrast that it most often left without an interval."""
    keys = ["method", "model", "censoring", "overlap", "n"]
    counts = performance.groupby(keys)[["runs", "failed", "failed_resamples"]].max().groupby("method").sum()
    failed = [f"{row.Index} {row.failed:,} of {row.runs:,}" for row in counts.itertuples() if row.failed]
    resamples = plan.resamples * counts.loc[["Cox", "IPW-Cox"], "runs"].sum()
    fits = f"They were: {'; '.join(failed)}; no others." if failed else "There were none."
    return f"{fits}\n  Of {resamples:,} bootstrap refits, {counts['failed_resamples'].sum():,} failed."


def _coverage_table(beside: pd.DataFrame) -> str:
    groups, kinds = beside.groupby(["method", "censoring"]), ("independent", "dependent")
    columns = [(kind, name) for kind in kinds for name in ("paper_coverage", "coverage")]
    rows = [
        [method, *(span(groups.get_group((method, kind))[name], ".3f") for kind, name in columns)]
        for method in TABLE_METHODS
    ]
    header = ["coverage in Table 1", "independent censoring: paper", "ours", "dependent: paper", "ours"]
    return markdown_table(header, rows)


def _differences(plan: Plan, performance: pd.DataFrame, beside: pd.DataFrame) -> dict[str, str]:
    beside = beside.assign(ratio=beside["rmse"] / beside["paper_rmse"])
    independent = beside.query("censoring == 'independent'")
    non_null = performance.query(f"n == {TABLE_SIZE} and contrast != {NULL_CONTRAST!r}")
    asce = non_null.query("method == 'OW' and censoring == 'dependent' and estimand == 'ASCE'")
    overlap = performance.query(f"n == {TABLE_SIZE} and method == 'OW' and censoring == 'dependent'")
    race = overlap.query("estimand == 'RACE'")
    return {
        "ow_rmse": span(independent.query("method == 'OW' and estimand != 'ASCE'")["ratio"]),
        "ow_asce_rmse": span(independent.query("method == 'OW' and estimand == 'ASCE'")["ratio"]),
        "ipw_spread": span(independent.query("method == 'IPW'")["error_over_spread"]),
        "dependent_race": span(race["coverage"], ".3f"),
        "race_spread": f"{race.loc[race['coverage'].idxmin(), 'error_over_spread']:.2f}",
        "dependent_spce": span(overlap.query("estimand == 'SPCE'")["coverage"], ".3f"),
        "empty_A": f"{thin_follow_up('A', plan.population).empty_samples:.0%}",
        "unseen_B": f"{thin_follow_up('B', plan.population).rarely_seen_survivors:.0%}",
        "asce_bias": span(abs(asce["bias"] / asce["true"]), ".0%"),
        "asce_coverage": span(asce["coverage"]),
        "cox_rmse": span(beside.query("method == 'Cox'")["ratio"]),
        "cox_coverage": span(non_null.query("method == 'Cox' and estimand != 'ASCE'")["coverage"]),
    }


def _rankings(targets: pd.DataFrame) -> dict[str, str]:
    def count(rivals: pd.DataFrame) -> str:
        smallest = rivals.groupby(["outcome", "overlap", "estimand"])["ratio"].min() > 1
        return f"{smallest.sum()} of {len(smallest)}"

    paper = targets.query("outcome != 'shuffled'")
    return {
        "smallest_shuffled": count(targets.query("outcome == 'shuffled'")),
        "smallest_paper": count(paper),
        "below_ipw": count(paper.query("target in ('IPW', 'Entropy')")),
    }

"""A comparison in words and small tables."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.messages import listed
from .._models.model import Model
from .._models.options import Bootstrap
from .._models.targets import TARGETS
from .._pseudo.estimands import ESTIMANDS
from .diagnostics import POOR_BALANCE, censoring_tests

if TYPE_CHECKING:
    from .comparison import Comparison

_FEW_CLUSTERS = 30


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def summarize(fit: "Comparison", times: Any) -> Summary:
    model = fit._model
    if times is None:
        end = fit._follow_up.shared_end
        times = np.unique([float(f"{share * end:.2g}") for share in (0.25, 0.5, 0.75)])
    estimands = ("survival", "rmst") if model.settings.cause is None else ("cif", "rmtl")
    sections = [
        _wrap(*_methods(fit)),
        _arms(fit),
        _wrap(_balance(fit), *_censoring(model)),
        *(_results(fit, times, estimand) for estimand in estimands),
    ]
    return Summary("\n\n".join(sections))


def _wrap(*paragraphs: str) -> str:
    return "\n".join(textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False) for text in paragraphs)


def _methods(fit: "Comparison") -> list[str]:
    sample, settings = fit._model.sample, fit._model.settings
    lines = [
        f"Comparison of {len(sample.labels)} arms in {len(sample.time):,} patients, "
        f"followed up to time {fit.max_time:g}"
    ]
    if dropped := int((~fit._complete).sum()):
        lines.append(f"Dropped for missing values: {dropped:,} of {len(fit._complete):,} rows.")
    if callable(settings.target):
        population = "defined by your own tilting function"
    else:
        focal = None if settings.focal is None else sample.labels[settings.focal]
        population = TARGETS[settings.target].population.format(focal=focal)
    trimmed = f", after trimming propensity scores at {settings.trim:g}" if settings.trim else ""
    lines.append(f"Target population: {population}{trimmed}.")
    names = list(sample.covariates.table.columns)
    if sample.scores is not None:
        lines.append("Propensity scores: supplied, and treated as known.")
    elif names:
        lines.append(f"Propensity scores: logistic model on {sample.covariates.formula or listed(names, 12)}.")
    else:
        lines.append("Propensity scores: no covariates, so the arms are not weighted.")
    if sample.censoring is not None:
        form = "normalized" if settings.normalize else "not normalized"
        lines.append(f"Outcome: weighted by a Cox model for censoring ({form}).")
    else:
        within = "all arms pooled" if sample.strata is None else f"each of {sample.strata.max() + 1:,} strata"
        lines.append(f"Outcome: jackknife pseudo-values from the curve of {within}.")
    if sample.outcome is not None:
        lines.append(f"Augmented by an outcome model in each arm, with the {settings.link} link.")
    return [*lines, f"Variance: {_variance(fit._variance, fit._model)}"]


def _variance(variance: str | Bootstrap, model: Model) -> str:
    sample = model.sample
    if isinstance(variance, Bootstrap):
        text = f"bootstrap, refitting every model in {variance.n_resamples:,} resamples."
    else:
        parts = {
            "the fitted propensity scores": sample.scores is None and sample.covariates.table.shape[1] > 0,
            "the censoring model": sample.censoring is not None,
            "the outcome model": sample.outcome is not None,
            "the second-order term": sample.censoring is None and variance != "first-order",
        }
        included = " and ".join(name for name, present in parts.items() if present)
        text = f"{variance}, in closed form" + (f", allowing for {included}." if included else ".")
        if variance == "small-sample":
            text += " Residuals are corrected for leverage, and limits use the t distribution."
    if sample.cluster is not None:
        clusters = sample.cluster.max() + 1
        text += f" Rows are grouped in {clusters:,} clusters."
        if clusters < _FEW_CLUSTERS and variance != "small-sample":
            text += " With so few, limits are too narrow: use variance='small-sample'."
    return text


def _arms(fit: "Comparison") -> str:
    sample, settings, weights = fit._model.sample, fit._model.settings, fit.weights
    counts = sample.arm_counts()
    table: dict[str, Any] = {"arm": sample.labels, "patients": counts}
    if settings.trim:
        table["trimmed"] = fit._trimmed
    table["events"] = np.bincount(sample.arm[sample.event > 0], minlength=len(counts))
    if settings.cause is not None:
        table[f"of cause {settings.cause}"] = np.bincount(
            sample.arm[sample.event == settings.cause], minlength=len(counts)
        )
    table["effective sample size"] = [f"{size:.1f}" for size in fit.effective_size]
    by_arm = [weights[sample.arm == code] for code in range(len(counts))]
    table["largest weight"] = [f"{own.max():.3g} ({own.max() / own.mean():.1f} x mean)" for own in by_arm]
    return _layout(table)


def _layout(table: dict[str, Any]) -> str:
    columns = [[title, *map(str, values)] for title, values in table.items()]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in zip(*columns))


def _balance(fit: "Comparison") -> str:
    table = fit.balance().set_index("covariate")
    if table.empty:
        return "Balance: there are no covariates to check."
    text = (
        f"Balance: the largest standardized difference is {table['mpasd'].max():.3f} after weighting, from "
        f"{table['mpasd_unweighted'].max():.3f} before. "
        f"The largest gap between distributions is {table['ks'].max():.3f}."
    )
    if len(poor := table.index[table["mpasd"] > POOR_BALANCE]):
        text += f" Balance is poor (above {POOR_BALANCE}) for {listed(poor)}."
    chance = 1.63 * np.sqrt(np.sort(1 / fit.effective_size)[-2:].sum())  # Kolmogorov's 1% point
    if len(unlike := table.index[table["ks"] > max(POOR_BALANCE, chance)]):
        text += f" Caution: the arms still differ in the distribution of {listed(unlike)}. Try a spline."
    return text


def _show_p(p: float) -> str:
    return "n/a" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _censoring(model: Model) -> list[str]:
    sample, tests = model.sample, censoring_tests(model)
    if not tests:
        return ["Censoring: there is nothing to test."]
    results = [
        f"{name}, the model did not converge"
        if test is None
        else f"{name}, p {'= ' * (test.p_value >= 0.001)}{_show_p(test.p_value)}"
        for name, test in tests.items()
    ]
    within = "" if sample.strata is None else ", within strata"
    lines = [f"Censoring (likelihood-ratio tests in a Cox model{within}): {'; '.join(results)}."]
    culprits = [name for name, test in tests.items() if test is not None and test.matters]
    if not culprits:
        return lines if None in tests.values() else [lines[0] + " No dependence large enough to matter was found."]
    finding = f"depends on {' and '.join(culprits)}"
    if sample.censoring is not None:
        return [
            *lines,
            f"Censoring {finding}. The censoring weights allow for the arm and the covariates given to them.",
        ]
    remedy = "censoring=CoxCensoring(covariates), or strata= with the variables that set follow-up"
    if culprits == ["the arm"]:
        remedy = "strata= with the treatment, or censoring=CoxCensoring(covariates)"
    return [*lines, f"Caution: censoring {finding}, so these pseudo-values may be biased. The remedy is {remedy}."]


def _results(fit: "Comparison", times: Any, estimand: str) -> str:
    curves, contrasts = fit.curves(times, estimand), fit.contrasts(times, estimand)
    largest = curves["time"].max() if ESTIMANDS[estimand].integrated else 1.0
    digits = int(np.clip(3 - np.floor(np.log10(largest or 1.0)), 1, 9))

    def with_limits(table: pd.DataFrame) -> list[str]:
        rows = table[["estimate", "lower", "upper"]].to_numpy()
        return [f"{value:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})" for value, lower, upper in rows]

    curves, contrasts = (table.sort_values("time", kind="stable") for table in (curves, contrasts))
    by_arm = {
        "time": [f"{time:g}" for time in curves["time"]],
        "arm": curves["arm"],
        "estimate (95% CI)": with_limits(curves),
        "at risk": curves["at_risk"],
    }
    differences = {
        "time": [f"{time:g}" for time in contrasts["time"]],
        "contrast": [f"{arm} vs {reference}" for arm, reference in zip(contrasts["arm"], contrasts["reference"])],
        "difference (95% CI)": with_limits(contrasts),
        "p": map(_show_p, contrasts["p_value"]),
    }
    return f"{ESTIMANDS[estimand].label}\n{_layout(by_arm)}\n\n{_layout(differences)}"

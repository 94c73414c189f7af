"""What the methods paragraphs of comparisons and regressions share: their sources, and some sentences."""

from collections.abc import Iterable

import pandas as pd

from ..._input.covariates import Covariates
from ..._version import __version__
from ..labels import Words
from ..text import show_count

DEPENDENCE = "the pseudo-values' dependence on each other (Overgaard, Parner and Pedersen 2017)"
_SOURCES = {
    "Andersen, Klein and Rosthøj 2003": "Generalised linear models for correlated pseudo-observations, with "
    "applications to multi-state models. Biometrika 90, 15–27.",
    "Fine and Gray 1999": "A proportional hazards model for the subdistribution of a competing risk. Journal of the "
    "American Statistical Association 94, 496–509.",
    "Gray 1988": "A class of K-sample tests for comparing the cumulative incidence of a competing risk. Annals of "
    "Statistics 16, 1141–1154.",
    "Li and Li 2019": "Propensity score weighting for causal inference with multiple treatments. Annals of Applied "
    "Statistics 13, 2389–2415.",
    "Li, Morgan and Zaslavsky 2018": "Balancing covariates via propensity score weighting. Journal of the American "
    "Statistical Association 113, 390–400.",
    "Overgaard, Parner and Pedersen 2017": "Asymptotic theory of generalized estimating equations based on jack-knife "
    "pseudo-observations. Annals of Statistics 45, 1988–2015.",
    "Parner, Andersen and Overgaard 2023": "Regression models for censored time-to-event data using infinitesimal "
    "jack-knife pseudo-observations, with applications to left-truncation. Lifetime Data Analysis 29, 654–671.",
    "Robins and Finkelstein 2000": "Correcting for noncompliance and dependent censoring in an AIDS clinical trial "
    "with inverse probability of censoring weighted (IPCW) log-rank tests. Biometrics 56, 779–788.",
    "Rubin 1987": "Multiple Imputation for Nonresponse in Surveys. Wiley, New York.",
    "VanderWeele and Ding 2017": "Sensitivity analysis in observational research: introducing the E-value. Annals of "
    "Internal Medicine 167, 268–274.",
    "Xie and Liu 2005": "Adjusted Kaplan-Meier estimator and log-rank test with inverse probability of treatment "
    "weighting for survival data. Statistics in Medicine 24, 3089–3110.",
    "Zeng, Li, Hu and Li 2021": "Propensity score weighting analysis of survival outcomes using pseudo-observations. "
    "Statistica Sinica. Preprint: arXiv:2103.00605.",
}


def subtitle(kind: str, imputations: int, words: Words) -> str:
    columns = [
        f" {name.capitalize()} variable: {words.of_argument(name)}."
        for name in ("time", "event")
        if words.of_argument(name)
    ]
    return kind + f", pooled over {imputations} imputed data sets" * (imputations > 1) + "." + "".join(columns)


def references(paragraph: str) -> list[str]:
    """The software, and each source that the paragraph cites."""
    cited = [name for name in _SOURCES if f"({name})" in paragraph]
    software = f"The fastpseudo developers. fastpseudo, version {__version__}. Software."
    return [software, *(f"{name[:-5]} ({name[-4:]}). {_SOURCES[name]}" for name in cited)]


def joined(texts: Iterable[str]) -> str:
    """With semicolons if a name has a comma, as "Age, years" does."""
    *most, last = texts = list(texts)
    if any("," in text for text in texts):
        return "; ".join([*most, f"and {last}"]) if most else last
    return f"{', '.join(most)} and {last}" if most else last


def terms_of(covariates: Covariates, words: Words) -> str:
    """Its columns, with the formula if that says more. There must be some."""
    columns, formula = list(map(str, covariates.names)), covariates.formula
    text = joined(map(words.column, columns))
    if formula is None or [part.strip(" `") for part in formula.split("+")] == columns:
        return text
    spline = ", where ns(x, k) is a natural cubic spline with k degrees of freedom" * ("ns(" in formula)
    return f"{text} (as {' '.join(formula.split())}{spline})"


def rows_and_weights(flow: pd.DataFrame, is_sampled: bool) -> list[str]:
    reasons = {"dropped": "missing values", "weightless": "a weight of 0", "trimmed": "an extreme propensity score"}
    left_out = [f"{show_count(flow[name].sum(), ',')} for {why}" for name, why in reasons.items() if flow[name].any()]
    sentences = [f"Of {show_count(flow['given'].sum(), ',')} rows, we left out {' and '.join(left_out)}."] * bool(
        left_out
    )
    sampling = (
        "Each patient had a sampling weight, treated as known, which entered every model and estimate. Numbers of "
        "patients, of events and at risk are unweighted counts."
    )
    return sentences + [sampling] * is_sampled


def pseudo_values(is_infinitesimal: bool, has_cause: bool, strata: int | None) -> str:
    kind = "jackknife pseudo-values (Andersen, Klein and Rosthøj 2003)"
    if is_infinitesimal:
        kind = "infinitesimal jackknife pseudo-values (Parner, Andersen and Overgaard 2023)"
    curve = "Aalen-Johansen curve" if has_cause else "Kaplan-Meier curve"
    return f"{kind} from the {curve} of {'all the patients' if strata in (None, 1) else f'each of {strata:,} strata'}"


def closing_sentences(level: float, band: str, imputations: int, has_e_values: bool) -> list[str]:
    """They follow a sentence on how the confidence limits were made."""
    limits = f"They are at the {100 * level:g}% level, and "
    limits += "pointwise." if band == "pointwise" else "simultaneous over time where a table or figure says so."
    pooling = (
        f"The analysis was repeated in each of {imputations} imputed data sets, and the results were pooled by "
        "Rubin's rules (Rubin 1987), with ratios on the log scale. Counts are means over those data sets."
    )
    return [
        f"{limits} P-values are two-sided, and are not adjusted for the number of comparisons.",
        *[pooling] * (imputations > 1),
        "Median follow-up was estimated by the reverse Kaplan-Meier method.",
        *["Sensitivity to unmeasured confounding is given as E-values (VanderWeele and Ding 2017)."] * has_e_values,
        f"We used fastpseudo {__version__}.",
    ]

"""Hazard ratios, tests, quantiles and characteristics: against R, numerical derivatives and their definitions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import fastpseudo as fp
import naive
from fastpseudo._estimators.hazards import RiskSets, log_rank
from samples import DATA, REFERENCE_STUDIES, confounded_cohort, reference_fit, words

pytestmark = pytest.mark.filterwarnings("error::fastpseudo.AnalysisWarning")
COHORT = confounded_cohort(900)
TIMES = np.linspace(0.1, 1.5, 15)


def log_errors(table):
    return table["std_error"] / table["estimate"]


@pytest.mark.parametrize("study", REFERENCE_STUDIES)
def test_hazard_ratios_match_r(study):
    expected, fit = pd.read_csv(DATA / "hazard_ratios.csv").query("dataset == @study"), reference_fit(study)
    fitted, fixed = (
        one.hazard_ratios(reference=fit.arms[0]) for one in (fit, reference_fit(study, weights=fit.weights))
    )
    assert list(fitted) == ["arm", "reference", "estimate", "std_error", "lower", "upper", "p_value"]
    assert fitted["arm"].astype(str).tolist() == expected["arm"].tolist()
    assert_allclose(fitted["estimate"], expected["hazard_ratio"], rtol=1e-6)
    assert_allclose(log_errors(fixed), expected["log_std_error_fixed_weights"], rtol=1e-4)
    if expected["log_std_error"].notna().all():
        assert_allclose(log_errors(fitted), expected["log_std_error"], rtol=1e-4)
    z = np.log(fitted["estimate"]) / log_errors(fitted)
    assert_allclose(np.log(fitted["upper"] / fitted["estimate"]), 1.959964 * log_errors(fitted), rtol=1e-6)
    assert_allclose(fitted["p_value"], 2 * stats.norm.sf(abs(z)))


def test_the_statistics_match_their_reference_values():
    fit = reference_fit("colon")
    table = fit.tests([365, 1826.5])
    assert table["test"].tolist() == ["log-rank", "rmst", "supremum"]
    assert_allclose(table["statistic"][:2], [11.91731854, 7.77130712], rtol=1e-6)
    assert_allclose(table["p_value"][:2], stats.chi2.sf(table["statistic"][:2], 2))
    assert reference_fit("colon", weights=fit.weights).tests(1826.5)["statistic"][0] == pytest.approx(10.59332903)
    assert reference_fit("colon", estimator="kaplan-meier").tests(1826.5)["statistic"][1] == pytest.approx(7.76708306)


def test_quantiles_match_r():
    for study, expected in pd.read_csv(DATA / "quantiles.csv", dtype={"arm": str}).groupby("dataset"):
        with warnings.catch_warnings(action="ignore"):  # some are never reached, in R too
            ours = reference_fit(study, estimator="kaplan-meier").quantiles(expected["probability"].unique())
        both = expected.merge(ours.astype({"arm": str}), on=["arm", "probability"])
        assert len(both) == len(expected)
        assert_array_equal(both["estimate_y"], both["estimate_x"])


def test_without_covariates_the_hazard_ratio_is_the_unweighted_one():
    cohort = confounded_cohort(300, tied=True)
    expected = PHReg(cohort.time, np.eye(3)[cohort.arm][:, 1:], cohort.event, ties="efron").fit(tol=1e-12)
    assert_allclose(cohort.compare(covariates=None).hazard_ratios(reference=0)["estimate"], np.exp(expected.params))


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"target": "ipw", "cause": 1},
        {"target": "treated", "focal": 2, "cluster": True},
        {"target": "entropy", "censoring": True},
        {"censoring": True, "cause": 1, "cluster": True},
        {"target": "matching", "strata": True, "outcome": True},
    ],
    ids=str,
)
def test_the_variances_are_those_of_the_numerical_derivatives(design, tied):
    cohort = confounded_cohort(60, tied=tied, seed=1)
    values = {"cluster": np.arange(60) % 12, "censoring": fp.CoxCensoring(cohort.covariates), "strata": cohort.site}
    values["outcome"] = fp.OutcomeModel(cohort.covariates)
    options = {name: values.get(name, value) for name, value in design.items()}
    fit = cohort.compare(**options)
    model = naive.Comparison(
        *(cohort.time, cohort.cause if "cause" in design else cohort.event, cohort.arm, cohort.covariates),
        **{name: design[name] for name in ("target", "focal") if name in design},
        censoring=cohort.covariates if "censoring" in design else None,
    )

    def covariance(statistic):
        derivative = naive.differentiate(statistic, np.ones(60)).T[:, :, None]
        return naive.covariance(derivative, options.get("cluster"))[0]

    ratios, of_logs = fit.hazard_ratios(), covariance(model.log_hazard_ratios)
    assert_allclose(np.log(ratios["estimate"][:2]), model.log_hazard_ratios(np.ones(60)), atol=1e-9)
    assert_allclose(log_errors(ratios) ** 2, [*np.diag(of_logs), [-1, 1] @ of_logs @ [-1, 1]], rtol=1e-8)
    ours = fit._analysis.of_tallies(log_rank, RiskSets(fit._cohort.tallies, subdistribution=False))
    scale = fit.weights.max()
    assert_allclose(ours.value[0, 1:] * scale, model.log_rank(np.ones(60)), rtol=1e-8)
    assert_allclose(ours.covariance[0, 1:, 1:] * scale**2, covariance(model.log_rank), rtol=1e-8)


@pytest.mark.parametrize(
    "variance", [fp.Bootstrap(150, rng=0, progress=False), "small-sample"], ids=["bootstrap", "small"]
)
def test_other_variances_agree_with_the_default_in_a_large_sample(variance):
    plain, other = COHORT.compare(), COHORT.compare(variance=variance)
    assert_allclose(other.hazard_ratios()["std_error"], plain.hazard_ratios()["std_error"], rtol=0.15)
    assert_allclose(other.tests(TIMES)["statistic"], plain.tests(TIMES)["statistic"], rtol=0.3)
    assert_allclose(other.quantiles().iloc[:, 2:], plain.quantiles().iloc[:, 2:], rtol=0.1)
    assert (other.hazard_ratios()["std_error"] != plain.hazard_ratios()["std_error"]).all()


@pytest.mark.parametrize(
    "options", [{}, {"cause": 1}, {"variance": "small-sample"}, {"estimator": "kaplan-meier"}], ids=str
)
@pytest.mark.parametrize("seed", range(3))
def test_the_supremum_test_rejects_just_when_the_band_excludes_zero(seed, options):
    fit = confounded_cohort(700, arms=2, seed=seed).compare(**options)
    statistic, p_value = fit.tests(TIMES).loc[2, ["statistic", "p_value"]]

    def band(alpha):
        return fit.contrasts(TIMES, band="simultaneous", confidence_level=1 - alpha).query("in_band")

    assert statistic == pytest.approx((band(0.05)["estimate"].abs() / band(0.05)["std_error"]).max())
    excludes = [band(p_value * factor).eval("lower > 0 or upper < 0").any() for factor in (0.999, 1.001)]
    assert excludes == [False, True]


def test_the_supremum_test_allows_for_every_pair():
    fit = COHORT.compare()
    contrasts = fit.contrasts(1.0)
    statistic, p_value = fit.tests(1.0).loc[2, ["statistic", "p_value"]]
    pairs = np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]]) / contrasts[["std_error"]].to_numpy()
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), fit.covariance(1.0)[0], 100_000)
    assert p_value == pytest.approx((abs(draws @ pairs.T).max(axis=1) > statistic).mean(), abs=0.02)
    assert p_value > 1.5 * contrasts["p_value"].min()


@pytest.mark.parametrize(
    "options",
    [{}, {"cause": 1}, {"censoring": fp.CoxCensoring(COHORT.covariates)}, {"cluster": np.arange(900) % 40}],
    ids=["plain", "cause", "censoring", "cluster"],
)
def test_a_quantile_and_its_limits_are_where_the_curve_and_its_limits_reach_it(options):
    fit = COHORT.compare(**options)
    curves = fit.curves(np.sort(COHORT.time[(COHORT.event == 1) & (COHORT.time < 2.5)]), confidence_level=0.9)
    columns = ["estimate", "upper", "lower"] if "cause" in options else ["estimate", "lower", "upper"]
    for row in fit.quantiles([0.4, 0.1], confidence_level=0.9).itertuples():
        own = curves[curves["arm"] == row.arm]
        risks = own[columns] if "cause" in options else 1 - own[columns]
        assert [row.estimate, row.lower, row.upper] == [own["time"][risks[c] >= row.probability].min() for c in columns]


def test_quantiles_do_not_depend_on_the_batches(monkeypatch):
    whole = COHORT.compare().quantiles([0.2, 0.6])
    monkeypatch.setattr("fastpseudo._compare.quantiles._MOST_FACTORS", 50)
    pd.testing.assert_frame_equal(COHORT.compare().quantiles([0.2, 0.6]), whole)


def test_a_flat_stretch_gives_its_midpoint():
    # R: quantile(survfit(Surv(time, event) ~ arm), 0.5)
    time, event = [1, 2, 4, 8, 1, 3, 6, 9], [1, 1, 1, 1, 1, 1, 0, 0]
    assert fp.compare(time, event, np.arange(8) // 4, estimator="kaplan-meier").quantiles()["estimate"].tolist() == [
        3,
        6,
    ]


@pytest.mark.parametrize("estimator", ["pseudo-values", "kaplan-meier"])
def test_an_arm_without_events_gives_nan_and_a_reason(estimator):
    fit = COHORT.compare(event=COHORT.event * (COHORT.arm != 0), estimator=estimator)
    with pytest.warns(fp.AnalysisWarning, match="arm 0 has no events"):
        table = fit.hazard_ratios()
    assert table.iloc[:2, 2:].isna().all(axis=None)
    others = COHORT.compare(weights=fit.weights).hazard_ratios()
    assert table["estimate"][2] == pytest.approx(others["estimate"][2], rel=0.02)
    with pytest.warns(fp.AnalysisWarning, match="arm 0 never reaches 0.5"):
        assert fit.quantiles()["estimate"].isna().tolist() == [True, False, False]
    with pytest.warns(fp.AnalysisWarning, match="supremum test leaves out arm 0"):
        assert fit.tests(TIMES)["p_value"].notna().all()
    assert "0 not reached" in words(fit, 1) and "1 vs 0 n/a" in words(fit, 1) and "no events" in words(fit, 1)


@pytest.mark.parametrize("variance", ["full", "small-sample", fp.Bootstrap(5, rng=0)], ids=str)
def test_without_any_event_nothing_is_significant(variance):
    fit = COHORT.compare(event=np.zeros(900), variance=variance)
    with pytest.warns(fp.AnalysisWarning) as caught:
        assert_array_equal(fit.tests(TIMES)["p_value"], [np.nan, 1, np.nan])
        tables = [fit.hazard_ratios().iloc[:, 2:], fit.quantiles().iloc[:, 2:]]
    assert all(table.isna().all(axis=None) for table in tables)
    assert len(caught) == 3


def test_arms_whose_events_do_not_overlap_have_no_hazard_ratio():
    fit = fp.compare(np.arange(1, 21), np.ones(20), np.arange(20) // 10)
    with pytest.warns(fp.AnalysisWarning, match="do not overlap"):
        assert fit.hazard_ratios()["estimate"].isna().all()


@pytest.mark.parametrize("probabilities", [0, 1, 50, [], [[0.5]], np.nan])
def test_bad_probabilities_are_refused(probabilities):
    with pytest.raises(ValueError, match="probabilities"):
        COHORT.compare().quantiles(probabilities)


def test_characteristics_follow_their_definition():
    data = fp.datasets.load_rotterdam()
    fit = fp.compare("dtime", "death", "hormon", "ns(age, 3) + size", data=data, target="ipw")
    table = fit.characteristics()
    assert list(table)[:6] == ["covariate", "arm", "mean_unweighted", "sd_unweighted", "mean", "sd"]
    assert table["covariate"].unique().tolist() == fit.balance()["covariate"].tolist()
    for row in table.itertuples():
        own = data["hormon"] == row.arm
        values = (data["age"] if row.covariate == "age" else 1.0 * (data["size"] == row.covariate[6:]))[own]
        weighted = np.average(values, weights=fit.weights[own]), np.cov(values, aweights=fit.weights[own]) ** 0.5
        assert_allclose(row[3:7], [values.mean(), values.std(), *weighted], rtol=1e-10)
    assert fp.compare("dtime", "death", "hormon", data=data).characteristics().empty


def test_the_summary_has_the_results_and_follows_the_reference():
    fit = reference_fit("colon")
    text = " ".join(fit.summary(1826, reference="Lev+5FU").split())
    for row in (fit.contrasts(1826, reference="Lev+5FU").iloc[0], fit.hazard_ratios(reference="Lev+5FU").iloc[0]):
        assert f"Obs vs Lev+5FU {row.estimate:.3f} ({row.lower:.3f} to {row.upper:.3f})" in text
    assert "Lev+5FU vs" not in text
    assert f"log-rank {fit.tests(1826)['p_value'][0]:.3f}" in text
    assert "Lev+5FU not reached" in text

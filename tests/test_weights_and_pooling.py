"""Weights made elsewhere, and Rubin's rules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import fastpseudo as fp
from samples import confounded_cohort, words

COHORT, TIMES = confounded_cohort(400), [1.0, 0.5]
WEIGHTS = COHORT.compare().weights


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "kaplan-meier"},
        {"censoring": fp.CoxCensoring(COHORT.covariates)},
        {"cluster": np.arange(400) // 4},
    ],
)
def test_own_weights_act_as_known_scores_do_at_any_scale(options):
    known = COHORT.compare(propensity=COHORT.compare().propensity, **options)
    own = COHORT.compare(weights=1e-200 * WEIGHTS, **options)
    for table in (lambda fit: fit.contrasts(TIMES, "rmst"), fp.Comparison.hazard_ratios, fp.Comparison.balance):
        assert_frame_equal(table(own), table(known), rtol=1e-8)
    assert own.propensity is None
    assert "Weights: supplied, and treated as known" in words(own, 1)


def test_a_row_of_weight_zero_counts_in_the_pooled_curve_alone():
    weights = WEIGHTS * (np.arange(400) % 3 > 0)
    pseudo = fp.pseudo_survival(COHORT.time, COHORT.event, 1.0)
    expected = np.bincount(COHORT.arm, weights * pseudo) / np.bincount(COHORT.arm, weights)
    assert_allclose(COHORT.compare(weights=weights).curves(1.0)["estimate"], expected)

    cohort = confounded_cohort(400, tied=True)
    with_zeros = cohort.compare(weights=weights, estimator="kaplan-meier")
    without = cohort.rows(weights > 0).compare(weights=weights[weights > 0], estimator="kaplan-meier")
    for table in (lambda fit: fit.curves(TIMES), fp.Comparison.hazard_ratios, fp.Comparison.quantiles):
        assert_frame_equal(table(with_zeros), table(without), rtol=1e-9)


def test_weights_follow_their_rows_through_dropping_and_resampling():
    data = {"t": np.where(np.arange(400) == 7, np.nan, COHORT.time), "w": WEIGHTS}
    fit = COHORT.compare(time="t", weights="w", data=data, missing="drop", variance=fp.Bootstrap(100, rng=0))
    assert_allclose(fit.weights, np.delete(WEIGHTS, 7))
    assert_allclose(fit.curves(1)["std_error"], COHORT.compare(weights=WEIGHTS).curves(1)["std_error"], rtol=0.25)


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_bad_weights_are_refused(bad):
    with pytest.raises(ValueError, match="weights .*row 5"):
        COHORT.compare(weights=np.where(np.arange(400) == 5, bad, 1.0))


@pytest.mark.parametrize(
    "other",
    [
        {"target": "ipw"},
        {"trim": 0.1},
        {"focal": 1},
        {"propensity": np.full((400, 3), 1 / 3)},
        {"outcome": fp.OutcomeModel()},
    ],
)
def test_weights_exclude_what_needs_scores(other):
    with pytest.raises(ValueError, match=f"weights.*{next(iter(other))}"):
        COHORT.compare(weights=WEIGHTS, **other)


def test_weights_that_empty_an_arm_are_refused_and_lopsided_ones_warn():
    with pytest.raises(ValueError, match="arm 2"):
        COHORT.compare(weights=COHORT.arm < 2)
    with pytest.warns(fp.AnalysisWarning, match="effective"):
        COHORT.compare(weights=np.where(np.arange(400) == 0, 1e4, 1))
    with pytest.raises(ValueError, match="no propensity scores"):
        COHORT.compare(weights=WEIGHTS).plot_overlap()


def test_clusters_without_weight_do_not_count():
    cluster = np.arange(400) % 40
    with pytest.warns(fp.AnalysisWarning, match="only 5 clusters"):
        COHORT.compare(weights=cluster < 5, cluster=cluster)
    with pytest.warns(fp.AnalysisWarning, match="Arm 2 has a single cluster"):
        COHORT.compare(weights=(COHORT.arm < 2) | (cluster < 2), cluster=np.maximum(cluster, 1))


def test_a_target_that_changes_after_the_fit_is_not_refitted():
    power = 0
    fit = COHORT.compare(target=lambda scores: scores[:, 0] ** power, variance=fp.Bootstrap(3, rng=0))
    power = 3
    for ask in (fit.curves, fit.hazard_ratios, fit.check_censoring):
        with pytest.raises(ValueError, match="no longer gives"):
            ask()


def test_fits_of_other_text_causes_or_other_functions_do_not_pool():
    status = np.array(["alive", "cancer", "other"])[COHORT.cause]
    fits = [COHORT.compare(event=status, censored_value="alive", cause=cause) for cause in ("cancer", "other")]
    assert "of cause cancer" in fits[0].summary(1)
    with pytest.raises(ValueError, match="differ in cause"):
        fp.pool(fits)
    fits = [COHORT.compare(target=lambda scores, power=power: scores[:, 0] ** power) for power in (1, 1, 3)]
    assert fp.pool(fits[:2]).arms == [0, 1, 2]
    with pytest.raises(ValueError, match="differ in target"):
        fp.pool(fits)


def imputed(count=4, **options):
    noise = np.random.default_rng(0).normal(size=(count, 400, 2)) * (np.arange(400) % 3 == 0)[:, None]
    return [COHORT.compare(covariates=COHORT.covariates + extra, **options) for extra in noise]


@pytest.mark.parametrize(
    ("table", "logarithmic"),
    [
        (lambda fit: fit.curves(TIMES, confidence_level=0.9), False),
        (lambda fit: fit.contrasts(TIMES, "rmst", reference=2, confidence_level=0.9), False),
        (lambda fit: fit.contrasts(TIMES, scale="ratio", confidence_level=0.9), True),
        (lambda fit: fit.hazard_ratios(confidence_level=0.9), True),
    ],
)
def test_pooling_follows_rubin(table, logarithmic):
    fits = imputed()
    estimates, errors = (np.array([table(fit)[name] for fit in fits]) for name in ("estimate", "std_error"))
    if logarithmic:
        estimates, errors = np.log(estimates), errors / estimates
    mean, between = estimates.mean(axis=0), 1.25 * estimates.var(axis=0, ddof=1)
    error = np.sqrt((errors**2).mean(axis=0) + between)
    student = stats.t(3 * (error**2 / between) ** 2)
    natural = np.exp if logarithmic else np.asarray

    pooled = table(fp.pool(iter(fits)))
    assert pooled.dtypes.equals(table(fits[0]).dtypes)
    assert_allclose(pooled["std_error"], error * (np.exp(mean) if logarithmic else 1))
    for name, probability in (("lower", 0.05), ("estimate", 0.5), ("upper", 0.95)):
        assert_allclose(pooled[name], natural(mean + error * student.ppf(probability)))
    if "p_value" in pooled:
        assert_allclose(pooled["p_value"], 2 * student.sf(abs(mean) / error))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variance", ["full", "small-sample"])
def test_pooling_equal_fits_changes_nothing(variance):
    fit = COHORT.compare(variance=variance)
    assert_frame_equal(fp.pool([fit] * 3).contrasts([0, 0.5]), fit.contrasts([0, 0.5]), rtol=1e-7)


@pytest.mark.filterwarnings("error")
def test_the_default_times_suit_every_fit():
    short = COHORT.compare(time=np.minimum(COHORT.time, 2), event=COHORT.event * (COHORT.time < 2))
    pooled = fp.pool([COHORT.compare(), short])
    assert pooled.curves()["time"].max() == pooled.max_time == 2
    assert "Pooled over 2 imputed data sets" in pooled.summary()
    with pytest.raises(ValueError, match="end of follow-up"):
        pooled.curves(2.5)
    with pytest.raises(ValueError, match="pooled"):
        pooled.curves(1, band="simultaneous")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"treatment": COHORT.arm + 1}, "arms"),
        ({"target": "ipw"}, "target"),
        ({"cause": 1}, "cause"),
        ({"covariates": COHORT.covariates[:, 0]}, "covariates"),
        ({"estimator": "kaplan-meier"}, "estimator"),
        ({"cluster": np.arange(400) // 2}, "cluster"),
        ({"variance": "first-order"}, "variance"),
    ],
)
def test_fits_that_differ_are_refused(options, name):
    with pytest.raises(ValueError, match=f"differ in .*{name}"):
        fp.pool([COHORT.compare(), COHORT.compare(**options)])


@pytest.mark.parametrize("fits", [[], [COHORT.compare()], COHORT.compare(), [1, 2]])
def test_pooling_needs_several_fits(fits):
    with pytest.raises((TypeError, ValueError), match="fits"):
        fp.pool(fits)

"""variance="small-sample", rebuilt by hand from the full influence, which has the derivative test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastpseudo as fp
from samples import confounded_cohort

COHORT, TIME = confounded_cohort(120), 0.8


def by_hand(cluster):
    """The estimates, each unit's corrected influence, and the allowance for unseen outcomes."""
    full = COHORT.compare()
    shares = np.array([full.weights * (COHORT.arm == arm) for arm in range(3)])
    shares /= shares.sum(axis=1, keepdims=True)
    pseudo = fp.pseudo_rmst(COHORT.time, COHORT.event, TIME)
    means, membership = shares @ pseudo, cluster[:, None] == np.unique(cluster)
    first, leverage = (shares * (pseudo - means[:, None])) @ membership, shares @ membership
    influence = full.influence(TIME, "rmst")[:, :, 0] @ membership - first + first / (1 - leverage)
    return means, influence, ((TIME - 2 * means) / 2 / full.effective_size) ** 2


@pytest.mark.parametrize("cluster", [np.arange(120), np.arange(120) % 9], ids=["subjects", "clusters"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_limits_and_p_values_follow_the_documented_formulas(cluster, scale):
    means, influence, unseen = by_hand(cluster)
    ratio = scale == "ratio"
    gradient = np.array([-1, 0, 1]) / (means if ratio else 1)
    centre, units = gradient @ means if not ratio else np.log(means[2] / means[0]), gradient @ influence
    variance = (units**2).sum()
    freedom = min(len(units) - 1, 2 * variance**2 / ((units**4).sum() - variance**2 / len(units)))
    spread = np.sqrt(variance + gradient**2 @ unseen)
    limits = centre + spread * stats.t.ppf([0.05, 0.95], freedom)

    fit = COHORT.compare(variance="small-sample", cluster=cluster if cluster.max() < 100 else None)
    row = fit.contrasts(TIME, "rmst", scale=scale, reference=0, confidence_level=0.9).iloc[1]
    assert_allclose(fit.covariance(TIME, "rmst")[0], influence @ influence.T, rtol=1e-9)
    assert_allclose(row["std_error"], np.sqrt(variance) * (np.exp(centre) if ratio else 1), rtol=1e-9)
    assert_allclose([row["lower"], row["upper"]], np.exp(limits) if ratio else limits, rtol=1e-7)
    assert_allclose(row["p_value"], 2 * stats.t.sf(abs(centre) / spread, freedom), rtol=1e-7)


def test_an_arm_without_events_has_limits_with_some_width():
    fit = COHORT.compare(event=COHORT.event * (COHORT.arm > 0), estimator="kaplan-meier", variance="small-sample")
    row = fit.curves(TIME).iloc[0]
    assert row["std_error"] == 0 and row["lower"] < 1 - 0.9 / fit.effective_size[0]


def test_nothing_is_added_before_the_first_event():
    table = COHORT.compare(variance="small-sample").curves(1e-9)
    assert (table[["estimate", "lower", "upper"]] == 1).all(axis=None)
    assert (table["std_error"] == 0).all()


@pytest.mark.parametrize("option", ["censoring", "outcome"])
def test_the_correction_widens_limits_and_fades_in_large_samples(option):
    def widening(n):
        cohort = confounded_cohort(n)
        model = {option: (fp.CoxCensoring if option == "censoring" else fp.OutcomeModel)(cohort.covariates)}
        tables = [cohort.compare(variance=name, **model).contrasts(TIME) for name in ("small-sample", "full")]
        return np.divide(*(table["upper"] - table["lower"] for table in tables))

    assert (widening(120) > 1.02).all()
    assert_allclose(widening(10_000), 1, atol=0.003)

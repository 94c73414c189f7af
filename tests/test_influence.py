"""Every influence is the derivative of its estimator in the case weights, and every variance its square."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpseudo as fp
import naive
from fastpseudo._estimators import pseudo_values
from samples import confounded_cohort

pytestmark = pytest.mark.filterwarnings("ignore:.*the unnormalized form lies")

N = 72
SEED = 1  # a cohort in which every outcome model has a finite solution
# With ties, events and censorings fall exactly on the first time.
TIMES = np.array([1.0, 0.6])
LINKS = ["identity", "log", "logit", "cloglog"]
CENSORING = [{"normalize": True}, {"normalize": False}, {"estimator": "kaplan-meier"}]


def squared_overlap(scores):
    return scores.prod(axis=1) ** 2 / (scores**2).sum(axis=1)


TARGETS = [{"target": name} for name in ("overlap", "ipw", "matching", "entropy", squared_overlap)]
WEIGHTINGS = [
    *TARGETS,
    {"target": "treated", "focal": 1},
    {"supplied": True},
    {"unweighted": True},
    {"trim": 0.15},
]
MODELS = [
    {},
    {"strata": "site"},
    {"strata": "arm"},
    *CENSORING,
    *({"link": link} for link in LINKS),
    *({"link": link, "strata": "site"} for link in LINKS),
    *({"link": link} | form for link in LINKS for form in CENSORING),
]


def designs():
    """Every model with every estimand, and every weighting with each kind of model.

    The other choices rotate. Their cycles have lengths that do not keep step with the estimands'.
    """
    weightings = itertools.cycle(WEIGHTINGS)
    chosen = [(model | next(weightings), estimand) for model in MODELS for estimand in naive.ESTIMANDS]
    estimands = itertools.cycle(naive.ESTIMANDS)
    kinds = [{}, {"link": "identity"}, {"link": "logit"}, *CENSORING]
    chosen += [(kind | weighting, next(estimands)) for weighting in WEIGHTINGS for kind in kinds]
    for (design, estimand), tied in zip(chosen, itertools.cycle([True, False, True, False, True, True, False])):
        # Trimming leaves too few in each of three arms for a nonlinear outcome model.
        design = design | {"tied": tied, "arms": 2 if "trim" in design else 3}
        name = ",".join(f"{key}={getattr(value, '__name__', value)}" for key, value in design.items())
        yield pytest.param(design, estimand, id=f"{estimand},{name}")


def fit_both(design, estimand, **more):
    """The package's fit and the naive estimator for one design."""
    cohort = confounded_cohort(N, arms=design["arms"], tied=design["tied"], seed=SEED)
    options = {key: design[key] for key in ("target", "focal") if key in design}
    if estimand in ("cif", "rmtl"):
        options["cause"] = 1
    if design.get("supplied"):
        options["propensity"] = np.random.default_rng(0).dirichlet([8] * design["arms"], N)

    def strata(cohort):
        return getattr(cohort, design["strata"]) if "strata" in design else None

    def covariates(cohort):
        return None if design.get("supplied") or design.get("unweighted") else cohort.covariates

    ours = {"covariates": covariates(cohort), "strata": strata(cohort), "trim": design.get("trim")}
    ours["estimator"] = design.get("estimator")
    if "normalize" in design:
        ours["censoring"] = fp.CoxCensoring(cohort.covariates, normalize=design["normalize"])
    if "link" in design:
        ours["outcome"] = fp.OutcomeModel(cohort.covariates[:, :1], link=design["link"])
    fit = cohort.compare(**options, **ours, **more)

    if "trim" in design:
        scores = naive.Comparison(cohort.time, cohort.cause, cohort.arm, cohort.covariates).scores(np.ones(N))
        kept = (scores.min(axis=1) >= design["trim"]) & (scores.max(axis=1) <= 1 - design["trim"])
        assert 0 < (~kept).sum() < N / 2
        cohort = cohort.rows(kept)
    if "normalize" in design:
        options |= {"censoring": cohort.covariates, "normalize": design["normalize"]}
    if "link" in design:
        options |= {"outcome": cohort.covariates[:, :1], "link": design["link"]}
    columns = cohort.time, cohort.cause, cohort.arm, covariates(cohort)
    return fit, naive.Comparison(*columns, strata=strata(cohort), kaplan_meier="estimator" in design, **options)


def column(curves, name):
    return curves.pivot(index="arm", columns="time", values=name)[TIMES].to_numpy()


def assert_close(actual, expected, tolerance=1e-9):
    assert actual.shape == expected.shape
    assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


@pytest.mark.parametrize(("design", "estimand"), list(designs()))
def test_the_influence_is_the_derivative_of_the_estimate(design, estimand):
    fit, model = fit_both(design, estimand)
    exact, derivative = fit._exact(), model.derivative(TIMES, estimand)
    assert_close(column(exact.curves(TIMES, estimand), "estimate"), model.estimate(TIMES, estimand))
    assert_close(exact.influence(TIMES, estimand), derivative)
    assert_close(exact.covariance(TIMES, estimand), naive.covariance(derivative))


@pytest.mark.parametrize(("design", "estimand"), list(designs()))
@pytest.mark.parametrize("clustered", [False, True], ids=["subjects", "clusters"])
def test_the_covariance_is_the_sum_of_products_of_the_influence(design, estimand, clustered):
    cluster = np.arange(N) % 11 * 10 if clustered else None
    fit, _ = fit_both(design, estimand, cluster=cluster)
    times = np.append(TIMES, [0.8, 1.0])
    influence = fit.influence(times, estimand)
    expected = naive.covariance(influence, cluster[fit.kept] if clustered else None)
    assert_close(fit.covariance(times, estimand), expected, 1e-13)
    errors = np.sqrt(np.einsum("gjj->jg", expected[:2]))
    assert_close(column(fit.curves(TIMES, estimand), "std_error"), errors, 1e-12)


@pytest.mark.parametrize("estimand", naive.ESTIMANDS)
@pytest.mark.parametrize(
    "design",
    [{}, {"strata": "site"}, {"link": "identity"}, {"link": "cloglog", "strata": "site"}],
    ids=str,
)
def test_the_default_uses_the_jackknife_and_pairs_of_different_subjects(design, estimand):
    design = design | {"arms": 3, "tied": True}
    fit, model = fit_both(design, estimand)
    first, second = model.jackknife_influence(TIMES, estimand)
    expected = model.estimate(TIMES, estimand, pseudo=model.jackknife(TIMES, estimand))
    assert_close(column(fit.curves(TIMES, estimand), "estimate"), expected)
    assert_close(fit.influence(TIMES, estimand), first + second)
    assert_close(fit_both(design, estimand, variance="first-order")[0].influence(TIMES, estimand), first)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimand", naive.ESTIMANDS)
@pytest.mark.parametrize("last_code", [0, 1, 2])
def test_the_influence_holds_at_and_after_the_end_of_follow_up(estimand, last_code):
    cohort = confounded_cohort(40, arms=2, tied=True)
    cohort.time[0], cohort.cause[0] = 9.0, last_code
    fit, times = cohort.compare(cause=1, extend=True), np.array([0, 8, 9, 10])
    model = naive.Comparison(cohort.time, cohort.cause, cohort.arm, cohort.covariates)
    assert_close(fit._exact().influence(times, estimand), model.derivative(times, estimand))
    influence = sum(model.jackknife_influence(times, estimand))
    assert_close(fit.influence(times, estimand), influence)
    assert_close(fit.covariance(times, estimand), naive.covariance(influence))


@pytest.mark.parametrize("estimand", naive.ESTIMANDS)
def test_a_tiny_variance_keeps_its_digits(estimand):
    cohort = confounded_cohort(20_000, arms=2)
    fit, times = cohort.compare(cause=1), np.sort(cohort.time[cohort.cause == 1])[[12, 30]]
    expected = naive.covariance(fit.influence(times, estimand))
    assert_allclose(np.einsum("gjj->gj", fit.covariance(times, estimand)), np.einsum("gjj->gj", expected), 1e-10)


@pytest.mark.parametrize("estimand", naive.ESTIMANDS)
@pytest.mark.parametrize("design", [{}, {"strata": "site"}, {"strata": "arm"}], ids=str)
@pytest.mark.parametrize("more", [{}, {"variance": "first-order"}, {"sample_weight": 1.0 + np.arange(N) % 3}], ids=list)
def test_sums_by_cell_give_what_a_row_for_each_subject_does(design, estimand, more, monkeypatch):
    results = []
    for subjects_per_cell in (0, N):
        monkeypatch.setattr(pseudo_values, "_SUBJECTS_PER_CELL", subjects_per_cell)
        fit = fit_both(design | {"arms": 3, "tied": True}, estimand, **more)[0]
        analysis = fit._analysis
        assert (analysis.model.estimator._cells is None) == bool(subjects_per_cell)
        grid = analysis.read_grid([0.3, 0.5, 0.6, 1.0], estimand)
        joint = analysis.compute(grid.times, grid.estimand, joint=True)
        between = joint.between_times
        results.append(
            [joint.covariance, between.with_next(), between.among(np.arange(4)), fit.influence(TIMES, estimand)]
        )
    for ours, expected in zip(*results):
        assert_close(ours, expected, 1e-13)

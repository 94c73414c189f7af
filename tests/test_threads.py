"""Work on threads keeps its order, its errors and its bits."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import fastpseudo as fp
from fastpseudo._resources import in_threads
from samples import confounded_cohort


def test_results_keep_the_order_of_the_tasks():
    assert in_threads(lambda size: int(np.ones(size).sum()), [10**6, 3, 10**5, 1], 3) == [10**6, 3, 10**5, 1]


@pytest.mark.parametrize("error", [IndexError, KeyboardInterrupt])
def test_an_error_in_any_task_reaches_the_caller(error):
    def work(task):
        if task == 2:
            raise error

    with pytest.raises(error):
        in_threads(work, range(8), 3)


@pytest.mark.parametrize("option", [None, "censoring", "outcome"])
def test_a_large_comparison_has_the_same_bits_on_any_number_of_threads(option):
    cohort, times = confounded_cohort(40_000), np.linspace(0.1, 1.5, 30)
    models = {"censoring": fp.CoxCensoring(cohort.covariates), "outcome": fp.OutcomeModel(cohort.covariates)}
    options = {option: models[option]} if option else {}
    one, three = (cohort.compare(workers=n, **options).contrasts(times, "rmst", band="simultaneous") for n in (1, 3))
    assert_frame_equal(one, three, check_exact=True)

"""Time `regress` with and without a closing date."""

import warnings
from functools import partial

import numpy as np

import fastpseudo as fp

from ..pages import markdown_table
from .regression import FIVE_TIMES
from .timing import duration, interleaved, with_range
from .workloads import REGISTRY_ROWS, cohort


def _fits(rows: int) -> list:
    """Without `closing`, with it alone, and with a model for loss on four and on all of the columns."""
    time, event, _, covariates = cohort(rows)
    rng = np.random.default_rng(0)
    is_closed = (event == 0) & (rng.random(rows) < 0.7)
    closing = np.where(is_closed, time, time + rng.exponential(30, rows))
    fit = partial(fp.regress, time, event, covariates, FIVE_TIMES, link="cloglog")
    models = (None, fp.CoxCensoring(covariates[:, :4].copy()), fp.CoxCensoring(covariates))
    return [fit, *(partial(fit, closing=closing, censoring=model) for model in models)]


def table() -> str:
    fits = [*_fits(REGISTRY_ROWS), *_fits(10 * REGISTRY_ROWS)[1:]]
    works = {str(place): lambda fit=fit: fit().coefficients() for place, fit in enumerate(fits)}
    with warnings.catch_warnings(action="ignore", category=fp.AnalysisWarning):  # these closings are made to fit
        for work in list(works.values())[:4]:
            work()
        plain, *seconds = interleaved(works).values()
    rows = [
        [name, duration(own), with_range(own / plain), with_range(tenfold / own)]
        for name, own, tenfold in zip(("none", "four columns", "all 31 columns"), seconds[:3], seconds[3:])
    ]
    return markdown_table(
        ["covariates of the model for loss", "takes", "ratio to no `closing`", "ten times the rows"], rows
    )

"""Whether the follow-up suits the way in which a regression allows for censoring."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy.special import gammainc

from fastpseudo_kernels._jit import Array

from .._fitting.censoring import Censoring
from .._fitting.cox import accumulated
from .._fitting.options import CENSORING
from .._input.checks import warn
from .._input.closing import CLOSING, WHAT_CLOSING_IS, wrong_unit
from .._input.sample import Sample
from .._input.sampling import among, weighted
from .._messages import Argument, Message
from .._pseudo.concerns import late_concerns
from .._thresholds import ABRUPT_END, EXTREME_WEIGHT, FALSE_ALARMS
from .known_outcomes import KnownOutcomes
from .problem import Problem
from .pseudo_outcomes import PseudoOutcomes

USE_WEIGHTS = Message(
    "give ",
    CLOSING,
    f", {WHAT_CLOSING_IS}, if there is such a date, and ",
    CENSORING,
    " for those who are lost.",
)
WEIGHTS_FOR_STRATA = Message("leave out ", Argument("strata"), ", and ", USE_WEIGHTS)
_BANDS = 10  # of a covariate's values
_LAST_PARTS = (0.5, 0.1, 0.02)  # of a band's subjects, by the length of their follow-up


def check_follow_up(problem: Problem) -> None:
    outcomes, sample = problem.outcomes, problem.sample
    if isinstance(outcomes, PseudoOutcomes):
        estimand, infinitesimal = problem.specification.estimand, problem.specification.infinitesimal
        for late in late_concerns(outcomes.table, problem.times, estimand, infinitesimal, WEIGHTS_FOR_STRATA):
            warn(late)
        return
    assert isinstance(outcomes, KnownOutcomes)
    find = _absent_closing if sample.closing is None else _wrong_closing
    if (concern := find(sample, outcomes)) is not None:
        warn(concern)
    else:
        _warn_of_extreme_weights(problem)


def _absent_closing(sample: Sample, outcomes: KnownOutcomes) -> Message | None:
    if sample.censoring is None or (model := on_all_covariates(sample, outcomes)) is None:
        return None
    name, is_abrupt = _most_abrupt(
        chain(sample.censoring.columns(), sample.covariates.columns()), model, outcomes.order
    )
    # If nobody is lost, the model needs a penalty to stay finite, and then mimics the closing date too well to be told.
    if name is None or not (is_abrupt or model.penalty):
        return None
    fault = (
        f"Follow-up ends abruptly, at a time that depends on {name!r}, as it does at a registry's closing date. "
        "Weights cannot stand in for patients who could not have been followed, so the estimates are biased. Give "
    )
    return Message(fault, CLOSING, f": {WHAT_CLOSING_IS}.")


def _wrong_closing(sample: Sample, outcomes: KnownOutcomes) -> Message | None:
    if (concern := wrong_unit(sample.time, sample.event, outcomes.closing)) is not None:
        return concern
    model = outcomes.loss_model
    if model is None or not _most_abrupt([("closing", outcomes.closing.reach)], model, outcomes.order)[1]:
        return None
    return Message(
        "Among patients with a similar ",
        CLOSING,
        ", far more are lost before it than the model for loss expects, so the estimates may be biased. If follow-up "
        "really ended sooner for some, as in centres that report late, lower theirs. If not, add the date of entry to ",
        CENSORING,
        ".",
    )


def _warn_of_extreme_weights(problem: Problem) -> None:
    """A weight is extreme if it is far above the usual one, and a visible part of all the weight."""
    for column, time in enumerate(problem.times):
        weights = problem.outcomes.weights(column)
        largest, total = weights.max(), weights.sum()
        if largest > EXTREME_WEIGHT * total / np.count_nonzero(weights) and largest > total / EXTREME_WEIGHT:
            fault = (
                f"From time {time:g}, one patient's weight for loss to follow-up is {largest / total:.0%} of all the "
                "weight. None was truncated, so the results are unreliable. Ask for earlier times, or simplify "
            )
            warn(Message(fault, CENSORING, "."))
            return


def on_all_covariates(sample: Sample, outcomes: KnownOutcomes) -> Censoring | None:
    """The model for loss on its own covariates and those of the regression."""
    if sample.censoring is sample.covariates:
        return outcomes.loss_model
    matrix = np.column_stack([one.matrix() for one in (sample.censoring, sample.covariates) if one is not None])
    matrix.flags.writeable = False  # as all matrices of covariates are, so that one compiled kernel serves
    return outcomes.fit_losses(matrix)


def _most_abrupt(columns: Iterable[tuple[str, Array]], model: Censoring, order: Array) -> tuple[str | None, bool]:
    """The column with the band whose last subjects most outrun a Cox model's censoring, and whether beyond chance.

    At a closing date, the latest entrants who are left take all the censorings, whereas proportional hazards spread
    them out. The moment from which only some part of a band is left is a stopping time, so under the model the
    censorings from then on are a Poisson count. See docs/derivations.md, "Regression with a closing date".
    """
    exposed = accumulated(model.cox.rows, model.cox.steps).exposed
    counts = [(name, *count) for name, values in columns for count in _counts_at_the_end(values[order], model, exposed)]
    excess = [
        (gammainc(seen, ABRUPT_END * expected), -seen / expected, name) for name, seen, expected in counts if seen
    ]
    chance, _, name = min(excess, default=(1.0, 0.0, None))
    return name, bool(excess) and chance * len(counts) < FALSE_ALARMS


def _counts_at_the_end(values: Array, model: Censoring, exposed: Array) -> Iterator[tuple[float, float]]:
    """The censorings seen and expected among the last subjects of each band of values."""
    edges = np.unique(np.quantile(values, np.arange(_BANDS) / _BANDS, method="lower"))
    band = np.searchsorted(edges, values)
    for rows in np.split(np.argsort(band.astype(np.int8), kind="stable"), np.bincount(band).cumsum()[:-1]):
        for part in _LAST_PARTS if len(rows) else ():
            first = np.searchsorted(model.time, model.time[rows[int((1 - part) * (len(rows) - 1))]], side="right")
            last = rows[np.searchsorted(rows, first) :]
            expected = model.cox.risk[last] * (exposed[last] - model.hazard[first - 1])
            weights = among(model.cox.weights, last)
            yield weighted(model.censored[last], weights).sum(), weighted(expected, weights).sum()

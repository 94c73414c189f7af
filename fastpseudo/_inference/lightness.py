"""Sampling that favours events, as a case-cohort study's does. See docs/derivations.md, "Sampling weights".

The corrections for thin data ask what one more event would weigh. As a rule that is what anyone weighs, but where
every case is sampled it is far less.
"""

import numpy as np

from fastpseudo_kernels._jit import Array

from .._thresholds import BEYOND_CHANCE


def event_lightness(weights: Array | None, counted: Array, group: Array, groups: int) -> Array:
    """For each group, the sampling weight of a `counted` event over that of any subject: (Z3).

    It is 1 unless the events are lighter beyond chance, since a few events are often light by luck.
    """
    if weights is None or not counted.any():
        return np.ones(groups)

    def sums(values: Array | None, rows: Array | slice = slice(None)) -> Array:
        return np.bincount(group[rows], None if values is None else values[rows], groups)

    sizes, events, logs = np.maximum(sums(None), 1), sums(None, counted), np.log(weights)
    logs -= (sums(logs) / sizes)[group]
    chance = np.sqrt(sums(logs**2) / sizes @ (events * (1 - events / sizes)))
    trust = np.clip(-logs[counted].sum() / (chance + 1e-9) - BEYOND_CHANCE, 0.0, 1.0)

    squares, least = weights**2, weights.min()
    of_anyone = np.maximum(sums(squares) / np.maximum(sums(weights), least), least)
    event_squares, event_total = sums(squares, counted), sums(weights, counted)
    # A group's events are joined by one that is as light as those of all the groups, since it may have none.
    one_more = np.maximum(of_anyone * (event_squares / of_anyone).sum() / event_total.sum(), least)
    of_event = (event_squares + one_more**2) / (event_total + one_more)
    return np.minimum(of_event / of_anyone, 1.0) ** trust


def relative_weight(lightness: Array, fraction: Array, incidence: bool) -> Array:
    """Of the half subject that matters: an event while the risk is low, and a survivor once it is high."""
    risk = np.clip(fraction if incidence else 1 - fraction, 0.0, 1.0)
    return lightness + (1 - lightness) * np.nan_to_num(risk)

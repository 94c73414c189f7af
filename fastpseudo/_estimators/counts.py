"""Tables that count each arm's rows: those given, those that lack a value, and how their follow-up ended."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input.sample import Sample
from .quantile import first_reached


def event_counts(sample: Sample, cause: int | None) -> dict[str, Array]:
    is_censored = sample.event == 0
    is_counted = ~is_censored if cause is None else sample.event == cause
    kinds = {"events": is_counted, "competing": ~(is_counted | is_censored), "censored": is_censored}
    counts = {name: np.bincount(sample.arm, rows).astype(np.int64) for name, rows in kinds.items()}
    return {"patients": sample.arm_counts()} | counts


def follow_up_table(sample: Sample, cause: int | None) -> pd.DataFrame:
    weights = np.ones(len(sample.time)) if sample.sample_weight is None else sample.sample_weight
    members = (sample.arm == code for code in range(len(sample.labels)))
    medians = [_median_follow_up(sample.time[own], sample.event[own] == 0, weights[own]) for own in members]
    return pd.DataFrame({"arm": _arm_column(sample.labels), **event_counts(sample, cause), "median_follow_up": medians})


def _median_follow_up(time: Array, is_censored: Array, weights: Array) -> float:
    """The median of the Kaplan-Meier curve in which censoring is the event."""
    times, slot = np.unique(time, return_inverse=True)
    at_risk = np.bincount(slot, weights)[::-1].cumsum()[::-1]
    return first_reached(times, 1 - np.cumprod(1 - np.bincount(slot, weights * is_censored) / at_risk), 0.5, times[-1])


def row_counts(sample: Sample, trimmed: Array | None = None) -> dict[str, Array]:
    """In each arm, and then in none."""
    incomplete, given, none = sample.incomplete, sample.given, np.empty(0, dtype=np.intp)
    counts = {
        "dropped": _by_arm(sample, none if incomplete is None else incomplete.arm[incomplete.is_dropped]),
        "weightless": _by_arm(sample, none if given is None else given.arm[~given.has_weight]),
        "trimmed": _by_arm(sample, none) if trimmed is None else np.append(trimmed, 0),
        "analysed": np.append(sample.arm_counts(), 0),
    }
    return {"given": np.sum(list(counts.values()), axis=0)} | counts


def mean_counts(by_fit: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.mean([counts[name] for counts in by_fit], axis=0) for name in by_fit[0]}


def flow_table(sample: Sample, trimmed: Array | None = None) -> pd.DataFrame:
    counts = row_counts(sample, trimmed)
    labels = [*sample.labels, None] if counts["given"][-1] else sample.labels
    return pd.DataFrame({"arm": _arm_column(labels)} | {name: one[: len(labels)] for name, one in counts.items()})


def missing_table(sample: Sample) -> pd.DataFrame:
    incomplete, counts = sample.incomplete, {}
    flow = flow_table(sample)
    if incomplete is not None:
        counts = {name: _by_arm(sample, incomplete.arm[gap])[: len(flow)] for name, gap in incomplete.gaps.items()}
    table = flow[["arm"]].iloc[np.tile(np.arange(len(flow)), len(counts))].reset_index(drop=True)
    table.insert(0, "variable", pd.Index(list(counts), dtype=object).repeat(len(flow)))
    return table.assign(missing=np.array(list(counts.values()), dtype=np.int64).ravel())


def mean_table(tables: Sequence[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """The mean over imputations, in which a row that is absent counts as 0. Whole counts stay whole numbers."""
    if len(tables) == 1:
        return tables[0]
    stacked = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    group = stacked.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    firsts = np.sort(np.unique(group, return_index=True)[1])
    means = stacked.iloc[firsts].reset_index(drop=True)
    for name in stacked.columns.difference(keys):
        mean = np.bincount(group, stacked[name].to_numpy(float))[group[firsts]] / len(tables)
        is_count = stacked[name].dtype.kind == "i" and not (mean % 1).any()
        means[name] = mean.astype(np.int64) if is_count else mean
    return means


def _by_arm(sample: Sample, arm: Array) -> Array:
    """The number in each arm, and then in none."""
    places = max(1, len(sample.labels)) + 1  # a regression's one arm has no label
    return np.bincount(arm % places, minlength=places)


def _arm_column(labels: list) -> pd.Index:
    return pd.Index(labels, dtype=object if labels[-1] is None else None, tupleize_cols=False)

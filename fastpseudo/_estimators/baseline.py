"""The covariates in each arm, before and after balancing: their summaries, and the gaps between arms."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input.covariates import Covariates
from .counts import mean_table
from .quantile import first_reached

_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


class Baseline(NamedTuple):
    """The rows to describe, among which some may have no weight."""

    covariates: Covariates
    arm: Array
    labels: list
    sample_weight: Array | None
    shares: Array | None  # the weights after balancing, if there is any


class _Group(NamedTuple):
    """The rows of an arm that describe a covariate, and their weights, which sum to 1."""

    rows: Array
    shares: Array

    def among(self, chosen: Array) -> "_Group":
        shares = self.shares[chosen]
        return _Group(self.rows[chosen], shares / shares.sum())


def _described(baseline: Baseline) -> Iterator[tuple[str, Array, list[_Group], list[_Group]]]:
    """Each covariate's name and values, and each arm's rows that have one, before and after balancing."""
    members = [np.flatnonzero(baseline.arm == code) for code in range(len(baseline.labels))]
    sampled = np.ones(len(baseline.arm)) if baseline.sample_weight is None else np.nan_to_num(baseline.sample_weight)
    sampled = sampled / sampled.max()
    before, after = (
        [_Group(rows, weights[rows]).among(weights[rows] > 0) for rows in members]
        for weights in (sampled, sampled if baseline.shares is None else baseline.shares)
    )
    for name, values in baseline.covariates.columns():
        if (known := ~np.isnan(values)).all():
            yield name, values, before, after
        else:
            unweighted, weighted = ([arm.among(known[arm.rows]) for arm in arms] for arms in (before, after))
            yield name, values, unweighted, weighted


def balance_table(baseline: Baseline) -> pd.DataFrame:
    rows = []
    for name, values, *weightings in _described(baseline):
        before, after = ([arm for arm in arms if len(arm.rows)] for arms in weightings)
        if len(before) < 2:
            rows.append((name, *[np.nan] * 4))
            continue
        values = values - values[before[0].rows[0]]  # so that a constant is exactly 0
        deviation = np.sqrt(
            np.mean([np.nan_to_num(_mean_and_sd(values[arm.rows], arm.shares)[1]) ** 2 for arm in before])
        )
        standardized = [_gap_in_means(values, arms, deviation) for arms in (before, after)]
        ranks, levels = pd.factorize(values, sort=True)
        distances = [_gap_in_distributions(ranks, len(levels), arms) for arms in (before, after)]
        rows.append((name, *standardized, *distances))
    return pd.DataFrame(rows, columns=["covariate", "mpasd_unweighted", "mpasd", "ks_unweighted", "ks"])


def _gap_in_means(values: Array, arms: list[_Group], deviation: float) -> float:
    if len(arms) < 2:
        return np.nan
    gap = np.ptp([np.einsum("i,i->", arm.shares, values[arm.rows]) for arm in arms])
    return gap / deviation if deviation else np.inf if gap else 0.0


def _gap_in_distributions(ranks: Array, levels: int, arms: list[_Group]) -> float:
    cumulative = [np.bincount(ranks[arm.rows], arm.shares, levels).cumsum() for arm in arms]
    return max((abs(first - second).max() for first, second in combinations(cumulative, 2)), default=np.nan)


def characteristics_table(baseline: Baseline) -> pd.DataFrame:
    factors = {f"{name}: {level}": (name, level) for name, own in baseline.covariates.levels().items() for level in own}
    is_counted = baseline.arm >= 0 if baseline.sample_weight is None else baseline.sample_weight > 0
    sizes = np.bincount(baseline.arm[is_counted & (baseline.arm >= 0)], minlength=len(baseline.labels))
    rows = []
    for name, values, before, after in _described(baseline):
        variable, level = factors.get(name, (name, None))
        is_binary = level is not None or all(np.isin(values[arm.rows], (0, 1)).all() for arm in before)
        for code, (size, pair) in enumerate(zip(sizes, zip(before, after))):
            known = values[pair[0].rows]
            moments = [moment for arm in pair for moment in _mean_and_sd(values[arm.rows], arm.shares)]
            counts = len(known), size - len(known), known.sum() if is_binary else np.nan
            quartiles = [
                one for arm in pair for one in _quartiles(values[arm.rows] if level is None else (), arm.shares)
            ]
            rows.append((name, code, *moments, variable, level, *counts, *quartiles))
    types: dict[str, type] = {"covariate": object, "arm": np.intp}
    types |= {f"{name}{stage}": float for stage in ("_unweighted", "") for name in ("mean", "sd")}
    types |= {"variable": object, "level": object, "known": np.int64, "missing": np.int64, "count": float}
    types |= {f"{name}{stage}": float for stage in ("_unweighted", "") for name in _QUARTILES}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    return table.assign(arm=pd.Index(baseline.labels, tupleize_cols=False).take(table["arm"].to_numpy()))


def mean_characteristics(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Over imputations. A level that one of them lacks has a proportion of 0 there, among as many known values."""
    if len(tables) == 1:
        return tables[0]
    keys, sizes = ["variable", "arm"], ["known", "missing"]
    means = mean_table(tables, ["covariate", "level", *keys]).drop(columns=sizes)
    counts = mean_table([table.drop_duplicates(keys)[keys + sizes] for table in tables], keys)
    means = means.merge(counts, "left", keys)[tables[0].columns]
    return means.iloc[np.argsort(pd.factorize(means["variable"])[0], kind="stable")].reset_index(drop=True)


def _quartiles(values: Array | tuple, shares: Array) -> list[float]:
    if not len(values):
        return [np.nan] * len(_QUARTILES)
    distinct, place = np.unique(values, return_inverse=True)
    below = np.bincount(place, shares).cumsum()
    return [first_reached(distinct, below, part, distinct[-1]) for part in _QUARTILES.values()]


def _mean_and_sd(values: Array, shares: Array) -> tuple[float, float]:
    """The variance is divided by 1 - the sum of squared shares, which for equal shares is the usual (n - 1) / n."""
    if not len(values):
        return np.nan, np.nan
    gaps = values - values[0]  # so that a constant has no variance
    mean = np.einsum("i,i->", shares, gaps)
    gaps -= mean
    divisor = 1 - np.einsum("i,i->", shares, shares)
    return values[0] + mean, np.sqrt(np.einsum("i,i,i->", shares, gaps, gaps) / divisor) if divisor > 1e-12 else np.nan

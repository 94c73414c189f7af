"""Tables that describe a regression's patients: all together, or in the arms of one of its covariates."""

from dataclasses import replace
from typing import Any

import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.labels import Vocabulary, vocabulary_of
from .._estimators.baseline import Baseline, characteristics_table, mean_characteristics
from .._estimators.counts import flow_table, follow_up_table, mean_table, missing_table
from .._input.sample import Sample
from .fit import Fit
from .standardized import read_treatment

_EVERYONE = "all"


def vocabulary(fits: list[Fit], treatment: Any = None) -> Vocabulary:
    samples = [fit.problem.sample for fit in fits] if treatment is None else _in_arms(fits, treatment)
    return vocabulary_of(samples, fits[0].problem.specification.cause_label)


def follow_up(fits: list[Fit], treatment: Any) -> pd.DataFrame:
    cause = fits[0].problem.specification.cause
    return mean_table([follow_up_table(sample, cause) for sample in _in_arms(fits, treatment)], ["arm"])


def flow(fits: list[Fit], treatment: Any) -> pd.DataFrame:
    return mean_table(list(map(flow_table, _in_arms(fits, treatment))), ["arm"])


def missing_values(fits: list[Fit], treatment: Any) -> pd.DataFrame:
    return mean_table(list(map(missing_table, _in_arms(fits, treatment))), ["variable", "arm"])


def characteristics(fits: list[Fit], treatment: Any) -> pd.DataFrame:
    samples = _in_arms(fits, treatment)
    baselines = (Baseline(one.covariates, one.arm, one.labels, one.sample_weight, None) for one in samples)
    table = mean_characteristics(list(map(characteristics_table, baselines)))
    rows = table["variable"] != (None if treatment is None else str(treatment))
    return table.loc[rows, [name for name in table if not name.endswith("_unweighted")]].reset_index(drop=True)


def _in_arms(fits: list[Fit], treatment: Any) -> list[Sample]:
    samples = [fit.problem.sample for fit in fits]
    if treatment is None:
        return [replace(sample, labels=[_EVERYONE]) for sample in samples]
    divided = []
    for sample, (arm, labels) in zip(samples, read_treatment(fits, treatment)):
        if (incomplete := sample.incomplete) is not None:
            incomplete = incomplete._replace(arm=_codes(incomplete.covariates[treatment], labels))
        if (given := sample.given) is not None:
            given = given._replace(arm=_codes(given.covariates.table[treatment], labels))
        names = sample.names | {"treatment": str(treatment)}
        divided.append(replace(sample, labels=labels, arm=arm, incomplete=incomplete, given=given, names=names))
    return divided


def _codes(column: pd.Series, labels: list) -> Array:
    return pd.Index(labels, dtype=object).get_indexer(pd.Index(column, dtype=object))

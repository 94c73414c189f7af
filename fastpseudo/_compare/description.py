"""Tables that describe the patients, from one analysis or over one for each imputation."""

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._display.labels import Vocabulary, vocabulary_of
from .._estimators.baseline import Baseline, balance_table, characteristics_table, mean_characteristics
from .._estimators.counts import flow_table, follow_up_table, mean_table, missing_table
from .analysis import Analysis
from .origin import Origin


def vocabulary(analyses: list[Analysis]) -> Vocabulary:
    return vocabulary_of([analysis.model.sample for analysis in analyses], analyses[0].model.settings.cause_label)


def follow_up(analyses: list[Analysis]) -> pd.DataFrame:
    return mean_table([follow_up_table(analysis.model.sample, analysis.cause) for analysis in analyses], ["arm"])


def flow(analyses: list[Analysis], origins: list[Origin]) -> pd.DataFrame:
    return mean_table([flow_table(one.model.sample, origin.trimmed) for one, origin in zip(analyses, origins)], ["arm"])


def missing_values(analyses: list[Analysis]) -> pd.DataFrame:
    return mean_table([missing_table(analysis.model.sample) for analysis in analyses], ["variable", "arm"])


def effective_size(analyses: list[Analysis]) -> Array:
    return np.min([analysis.model.cohort.effective_size for analysis in analyses], axis=0)


def characteristics(analyses: list[Analysis]) -> pd.DataFrame:
    return mean_characteristics([characteristics_table(_baseline(analysis)) for analysis in analyses])


def balance(analyses: list[Analysis]) -> pd.DataFrame:
    tables = [balance_table(_baseline(analysis), analysis.model.workers) for analysis in analyses]
    return tables[0] if len(tables) == 1 else pd.concat(tables).groupby("covariate", sort=False, as_index=False).max()


def _baseline(analysis: Analysis) -> Baseline:
    cohort = analysis.model.cohort
    source = cohort.sample.given or cohort.sample
    after = cohort.given_rows(cohort.weighting.shares)
    return Baseline(source.covariates, source.arm, analysis.labels, source.sample_weight, after)

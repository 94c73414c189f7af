"""What became of the caller's rows on their way into a fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input import checks
from .._input.covariates import Covariates, read_covariates
from .._input.sample import Given


class Origin(NamedTuple):
    data: pd.DataFrame | None  # shares the caller's columns, so that a later check can name any of them
    kept: Array  # a mask of the input rows that survive dropping and trimming
    trimmed: Array  # the number trimmed from each arm
    warnings: list[str]  # given while fitting

    def read_covariates(self, value: Any, given: Given | None = None) -> Covariates:
        """For the model's rows, from values for the kept rows or for all the input rows."""
        checks.check_indexes(checks.pandas_indexes({"data": self.data, "covariates": value}))
        covariates = read_covariates(value, self.data, len(self.kept), "covariates")
        if len(covariates.table) != self.kept.sum():
            checks.check_length("covariates", len(covariates.table), len(self.kept))
            covariates = covariates.take(np.flatnonzero(self.kept))
        if given is not None:
            covariates = covariates.take(np.flatnonzero(given.has_weight))
        for name, gaps in covariates.missing().items():
            raise ValueError(f"The {name} is missing in {gaps.sum()} of the fit's rows. Fill it in, or leave it out.")
        return covariates

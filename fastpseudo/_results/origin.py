"""What became of the caller's rows on their way into a fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastpseudo_kernels._jit import Array

from .._input import checks
from .._input.covariates import Covariates, read_covariates


class Origin(NamedTuple):
    data: pd.DataFrame | None  # shares the caller's columns, so that a later check can name any of them
    complete: Array  # a mask of the input rows without missing values
    kept: Array  # a mask of those that survive trimming too
    trimmed: Array  # the number trimmed from each arm
    warnings: list[str]  # given while fitting

    def read_covariates(self, value: Any) -> Covariates:
        """For the kept rows, from values for those or for all the input rows."""
        checks.check_indexes(checks.pandas_indexes({"data": self.data, "covariates": value}))
        covariates = read_covariates(value, self.data, len(self.kept), "covariates")
        if len(covariates.table) != self.kept.sum():
            checks.check_length("covariates", len(covariates.table), len(self.kept))
            covariates = covariates.take(np.flatnonzero(self.kept))
        for name, gaps in covariates.missing().items():
            raise ValueError(f"The {name} is missing in {gaps.sum()} of the fit's rows. Fill it in, or leave it out.")
        return covariates

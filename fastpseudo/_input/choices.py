"""Each choice that an argument offers, declared once for the signatures, the checks and the command line."""

from typing import Literal

EstimandName = Literal["survival", "rmst", "cif", "rmtl"]
MethodName = Literal["jackknife", "infinitesimal"]
EstimatorName = Literal["pseudo-values", "kaplan-meier"]
TargetName = Literal["overlap", "ipw", "treated", "matching", "entropy"]
LinkName = Literal["identity", "log", "logit", "cloglog"]
VarianceName = Literal["full", "first-order", "small-sample"]
RegressionVarianceName = Literal["full", "first-order"]
EffectsName = Literal["constant", "varying"]
MissingName = Literal["raise", "drop"]
ScaleName = Literal["difference", "ratio"]
BandName = Literal["pointwise", "simultaneous"]

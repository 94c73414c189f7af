"""Pool the fits to several imputed data sets."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastpseudo_kernels._jit import Array

from ._compare.analysis import Analysis
from ._compare.comparison import Comparison
from ._compare.results import Results
from ._input.covariates import Covariates


class PooledComparison(Results):
    """Comparisons of several imputed data sets, combined by Rubin's rules. Make one with `pool`.

    Its tables have the columns of a single fit's, with pointwise limits. Ratios are pooled as logarithms.

    Parameters
    ----------
    analyses, origins : private
        What `pool` has gathered. The constructor is not part of the public interface.
    """

    def __repr__(self) -> str:
        return f"<PooledComparison of arms {self.arms} over {len(self._analyses)} imputations; see .summary()>"


def pool(fits: Iterable[Comparison]) -> PooledComparison:
    """Combine the fits to several imputed data sets by Rubin's rules.

    An estimate is the mean of the m fits'. Its variance V is their mean variance plus (1 + 1/m) B, where B is the
    variance between them. Limits use t on (m - 1) (V / ((1 + 1/m) B))^2 degrees of freedom.

    Parameters
    ----------
    fits : iterable of Comparison
        One for each imputed data set, all with the same arms and settings.

    Returns
    -------
    PooledComparison
        With curves, contrasts and hazard ratios. Its default times suit every fit.

    Examples
    --------
    Here the imputations are random draws from the observed values, which is too crude for real work.

    >>> import fastpseudo as fp
    >>> colon = fp.datasets.load_colon()
    >>> draws = [colon["nodes"].dropna().sample(len(colon), replace=True, random_state=k) for k in range(5)]
    >>> filled = [colon.fillna({"nodes": draw.set_axis(colon.index)}) for draw in draws]
    >>> pooled = fp.pool(fp.compare("time", "status", "rx", "age + nodes", data=data) for data in filled)
    >>> pooled.hazard_ratios(reference="Obs")["estimate"].round(1).tolist()
    [1.0, 0.7]
    """
    if isinstance(fits, Iterable):
        fits = list(fits)
    if not isinstance(fits, list) or not all(isinstance(fit, Comparison) for fit in fits):
        raise TypeError("fits must be a list of the results of compare, one for each imputed data set.")
    if len(fits) < 2:
        raise ValueError(f"fits has {len(fits)}, and pooling needs a fit for each of at least two imputed data sets.")
    scores = fits[0].propensity
    first = _settings(fits[0]._analysis, scores)
    for place, fit in enumerate(fits):
        for name, value in _settings(fit._analysis, scores).items():
            if value != first[name]:
                raise ValueError(
                    f"fits differ in {name}: fit 0 has {first[name]!r}, and fit {place} has {value!r}. "
                    "Analyse every imputed data set in the same way."
                )
    return PooledComparison([fit._analysis for fit in fits], [fit._origin for fit in fits])


def _settings(analysis: Analysis, scores: Array | None) -> dict[str, Any]:
    """A function of the caller's own is known by the tilts that it gives to `scores`."""
    sample, settings = analysis.model.sample, analysis.model.settings

    def model(covariates: Covariates | None) -> Any:
        if covariates is None:
            return None
        return list(covariates.table.columns) if covariates.formula is None else "".join(covariates.formula.split())

    target: Any = settings.target
    if callable(target) and scores is not None and scores.shape[1] == len(sample.labels):
        target = f"a function with mean tilt {np.mean(target(scores.copy())):.12g}"
    supplied = {
        "propensity": sample.scores,
        "weights": sample.weights,
        "sample_weight": sample.sample_weight,
        "strata": sample.strata,
        "cluster": sample.cluster,
    }
    return {
        "arms": sample.labels,
        "target": target,
        "variance": settings.variance if isinstance(settings.variance, str) else "bootstrap",
        "extend": analysis.extend,
        "cause": settings.cause_label,
        **{name: getattr(settings, name) for name in ("focal", "trim", "estimator", "link")},
        **{name: model(getattr(sample, name)) for name in ("covariates", "censoring", "outcome")},
        **{f"whether {name} is given": value is not None for name, value in supplied.items()},
        "method": "infinitesimal" if settings.infinitesimal else "jackknife",
    }

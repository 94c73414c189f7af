"""Any scikit-learn regressor as a survival model. This needs the ``sklearn`` extra."""

try:
    from sklearn.utils import get_tags as _  # noqa: F401  (new in 1.6)
except ImportError as error:
    raise ImportError(
        "fastpseudo.sklearn needs scikit-learn 1.6 or later. Install it with: pip install 'fastpseudo[sklearn]'"
    ) from error

from ._regressor import PseudoValueRegressor

__all__ = ["PseudoValueRegressor"]

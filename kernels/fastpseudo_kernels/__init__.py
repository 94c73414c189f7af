"""fastpseudo's Numba loops. The four names here can be called from other `@njit` code; the rest is private."""

from ._embed import pseudo_cif, pseudo_rmst, pseudo_rmtl, pseudo_survival

__all__ = ["pseudo_cif", "pseudo_rmst", "pseudo_rmtl", "pseudo_survival"]

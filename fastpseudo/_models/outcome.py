"""The outcome model: least squares within one arm, at each time."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array
from fastpseudo_kernels._linear import invert_positive

from .._pseudo.estimands import Estimand
from .design import gram, serial_product
from .least_squares import LeastSquares, LinkFit
from .links import Link, choose_link
from .terms import Features

# A linear predictor that has moved this far from a constant, in root mean square, is on its way to infinity.
# Small samples give wilder finite fits, and are cheap to start afresh at each time and to follow further.
_FARTHEST, _FARTHEST_IF_SMALL, _SMALL = 4.0, 20.0, 1000
_LARGEST_LOG = 300.0
_FLAT = 1e-11  # weight in a direction, as a part of all the weight


class Fits(NamedTuple):
    """One at each of G times, for the columns of an arm's own design. A constant has zeros throughout."""

    link: Link
    coefficients: Array  # (G, rank)
    inverse: Array  # (G, rank, rank), of the Hessian of half the sum of squares
    is_linked: Array  # (G,): whether the mean is the ceiling times the link's. Otherwise it is the linear predictor
    simplified: Array  # (G,): where the link that was asked for had no finite fit


class Weighted(NamedTuple):
    """The design under weights that sum to 1."""

    features: Features
    mean: Array


class Regression:
    """One arm's regression on `design`, which has a row for every subject of every arm."""

    def __init__(self, design: Array, members: Array, label: object, link: str, tilt: Array) -> None:
        self.design, self.members, self.link = design, members, link
        self._weighted: list[Weighted] = []
        own = design[members]
        centre = own.mean(axis=0)[1:]
        values, vectors = np.linalg.eigh(gram(own[:, 1:] - centre) / len(members))
        varies = values > 1e-10
        if len(members) <= 1 + varies.sum():
            raise ValueError(
                f"outcome has as many coefficients as arm {label!r} has rows ({len(members)}). Use fewer covariates."
            )
        # Orthonormal within the arm. What does not vary in the arm is left out of its model.
        directions = np.vstack([-centre @ vectors, vectors])
        self.basis = np.column_stack([np.eye(len(directions))[0], directions[:, varies] / np.sqrt(values[varies])])
        self.extrapolates = bool((tilt @ (design @ directions[:, ~varies]) ** 2 > 1e-6 * tilt.sum()).any())

    def solve(self, products: Array) -> Array:
        """Rows of `products` times the inverse of the arm's design.T @ design."""
        return products @ self.basis @ self.basis.T / len(self.members)

    @cached_property
    def own(self) -> Array:
        """The members' rows of the design, in the basis."""
        return serial_product(self.design[self.members], self.basis)

    def weighted(self, tilt: Array, shares: Array) -> list[Weighted]:
        """The design in the target population and in the arm. They are kept, since features keep their products."""
        if not self._weighted:
            self._weighted = [
                Weighted(Features(weights[:, None], self.design), np.einsum("i,ik->k", weights, self.design))
                for weights in (tilt, np.bincount(self.members, shares, len(tilt)))
            ]
        return self._weighted

    def fit(self, values: Array, weights: Array | None, times: Array, estimand: Estimand) -> Fits:
        """Fit each column of the members' `values`. All links apply to the fraction of the estimand's range.

        Any model leaves the estimate consistent when the scores are right. So where the link has no finite fit the
        identity stands in, and failing that a constant.
        """
        link, rank = choose_link(self.link, estimand.incidence), self.basis.shape[1]
        is_linked, simplified = np.zeros((2, len(times)), dtype=bool)
        fits = Fits(link, np.zeros((len(times), rank)), np.zeros((len(times), rank, rank)), is_linked, simplified)
        latest: LinkFit | None = None
        values, weights = values.T.copy(), None if weights is None else weights.T.copy()
        for g, ceiling in enumerate(estimand.ceiling(times)):
            if weights is None:
                design, seen, weight = self.own, values[g], np.ones(len(self.members))
            else:
                known = np.flatnonzero(weights[g] > 0)
                design, seen, weight = self.own.take(known, axis=0), values[g].take(known), weights[g].take(known)
            if len(seen) == 0 or np.ptp(seen) <= 1e-12 * ceiling:  # a constant fits exactly, even at the link's limit
                continue
            if not link.is_linear:
                fractions = seen / ceiling
                search = LeastSquares(design, link, [fractions].__getitem__, weight)
                latest = search.fit(_FARTHEST, latest) if len(seen) > _SMALL else search.fit(_FARTHEST_IF_SMALL)
                if latest.is_finite and self._predicts_for_all(link, latest.coefficients):
                    fits.coefficients[g], fits.inverse[g] = latest.coefficients, latest.inverse / ceiling**2
                    is_linked[g] = True
                    continue
                simplified[g] = True
            inverse = np.eye(rank) * len(seen) if weights is None else gram(design, weight)
            if invert_positive(inverse) and _FLAT * weight.sum() * inverse.trace() < 1:
                fits.coefficients[g], fits.inverse[g] = inverse @ np.einsum("i,ik->k", weight * seen, design), inverse
            else:
                simplified[g] = True
        return fits

    def _predicts_for_all(self, link: Link, coefficients: Array) -> bool:
        """The log link can overflow for subjects of other arms."""
        return link.is_bounded or np.einsum("ik,k->i", self.design, self.basis @ coefficients).max() < _LARGEST_LOG

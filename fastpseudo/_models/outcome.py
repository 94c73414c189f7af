"""The outcome model: least squares within one arm, at each time."""

from typing import NamedTuple

import numpy as np

from fastpseudo_kernels._jit import Array

from .._pseudo.estimands import Estimand
from .design import gram
from .links import Link, choose_link
from .newton import Point, maximize


class Predictions(NamedTuple):
    mean: Array  # (N, G)
    slope: Array  # (N, G), in the linear predictor
    inverse: Array  # (G, p, p), of the curvature of the sum of squares
    simplified: Array  # (G,): where the link had no finite fit


class Regression:
    """One arm's regression on `design`, which has a row for every subject of every arm."""

    def __init__(self, design: Array, members: Array, label: object, link: str, tilt: Array) -> None:
        self.design, self.members, self.link = design, members, link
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

    def predict(self, values: Array, weights: Array, times: Array, estimand: Estimand) -> Predictions:
        """Fit each column of the members' `values`. All links apply to the fraction of the estimand's range."""
        link = choose_link(self.link, estimand.incidence)
        own = self.design[self.members] @ self.basis
        shape, width = (len(self.design), len(times)), self.design.shape[1]
        inverses, simplified = np.zeros((len(times), width, width)), np.zeros(len(times), dtype=bool)
        result = Predictions(np.zeros(shape), np.zeros(shape), inverses, simplified)
        for g, ceiling in enumerate(estimand.ceiling(times)):
            weight = np.broadcast_to(weights, values.shape)[:, g].copy()
            seen = values[weight > 0, g]
            if len(seen) == 0 or np.ptp(seen) <= 1e-12 * ceiling:  # a constant fits exactly, even at the link's limit
                continue
            if fit := _least_squares(own, values[:, g] / ceiling, weight, link):
                with np.errstate(over="ignore"):
                    mean, slope, _ = link.mean(self.design @ (self.basis @ fit[0]))
                if np.isfinite(mean).all():
                    result.mean[:, g], result.slope[:, g] = ceiling * mean, ceiling * slope
                    inverses[g] = self.basis @ fit[1] @ self.basis.T / ceiling**2
                    continue
            result.mean[:, g], simplified[g] = np.nan, True
        return result


def _least_squares(design: Array, values: Array, weights: Array, link: Link) -> tuple[Array, Array] | None:
    """The coefficients and the inverse curvature, or None if there is no finite, unique minimum."""
    average = np.average(values, weights=weights)
    variance = np.average((values - average) ** 2, weights=weights)
    scaled = weights / variance  # so that the tolerance is in standard errors

    def evaluate(coefficients: Array) -> Point:
        mean, slope, curvature = link.mean(design @ coefficients)
        residual = values - mean

        def information() -> Array:
            return gram(design, scaled * (slope**2 - residual * curvature))

        return Point(-0.5 * scaled @ residual**2, (scaled * residual * slope) @ design, information, None)

    start = np.zeros(design.shape[1])
    with np.errstate(all="ignore"):  # a step that overflows is halved
        start[0] = link.predictor(average)
        if not np.isfinite(start[0]):
            start[0] = link.predictor(0.5)
        best = maximize(evaluate, start, weights.sum())
    return (best.coefficients, best.inverse / variance) if best.converged and best.bounded else None

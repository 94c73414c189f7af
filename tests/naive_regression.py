"""Regression on pseudo-values in long format, with case weights. Shares no code with fastpseudo."""

from dataclasses import dataclass

import numpy as np

import naive


@dataclass
class Regression:
    """Coefficients are in the order of the package's table."""

    time: np.ndarray
    event: np.ndarray
    covariates: np.ndarray
    times: np.ndarray
    estimand: str = "survival"
    link: str = "identity"
    effects: str = "constant"
    strata: np.ndarray | None = None

    @property
    def design(self):
        """A row for each subject and time: (N, G, coefficients)."""
        subjects, each_time = len(self.time), np.eye(len(self.times))
        if self.effects == "varying":
            terms = naive.with_intercept(self.covariates, subjects)
            return np.einsum("ik,gh->igkh", terms, each_time).reshape(subjects, len(self.times), -1)
        shared = np.repeat(self.covariates[:, None], len(self.times), axis=1)
        return np.concatenate([np.tile(each_time, (subjects, 1, 1)), shared], axis=2)

    @property
    def unit(self):
        is_fraction = self.estimand in naive.INTEGRATED and self.link in ("logit", "cloglog")
        return self.times if is_fraction else np.ones(len(self.times))

    def fit(self, pseudo, weights, start=None):
        long = self.design.reshape(pseudo.size, -1)
        values, weights = (pseudo / self.unit).ravel(), np.repeat(weights, len(self.times))
        return naive.fit_outcome(long, values, weights, self.link, self.estimand, start)

    def exact(self):
        """From infinitesimal pseudo-values: the coefficients, and their derivatives in the case weights."""

        def estimate(weights, start=None):
            pseudo = naive.infinitesimal(self.time, self.event, self.times, self.estimand, self.strata, 1, weights)
            return self.fit(pseudo, weights, start)

        ones = np.ones(len(self.time))
        start = estimate(ones)
        return start, naive.differentiate(lambda weights: estimate(weights, start), ones)

    def jackknife(self, variance):
        """From N refits and a sum over pairs: the coefficients, and each subject's influence on them."""
        pseudo = naive.jackknife(self.time, self.event, self.times, self.estimand, self.strata)
        coefficients, design = self.fit(pseudo, np.ones(len(self.time))), self.design
        mean, slope, curvature = naive.inverse_link(design @ coefficients, self.link, self.estimand)
        residual, gradient = pseudo / self.unit - mean, slope[:, :, None] * design
        equations, bends = np.einsum("igk,ig->ik", gradient, residual), slope**2
        if variance == "full":
            bends = bends - residual * curvature
            for k, weights in enumerate(np.moveaxis(gradient, 2, 0) / self.unit):
                pairs = naive.second_order(self.time, self.event, weights, self.times, self.estimand, self.strata)
                equations[:, k] += pairs.sum(axis=1)
        return coefficients, equations @ np.linalg.inv(np.einsum("ig,iga,igb->ab", bends, design, design))


def covariance(influence, cluster=None):
    return naive.covariance(influence.T[:, :, None], cluster)[0]

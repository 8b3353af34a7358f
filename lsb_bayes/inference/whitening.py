"""Coordinates in which the posterior is close to a standard normal."""

import numpy as np
from scipy import linalg

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.prior import log_prior, unwhiten, whitened_density
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.optimiser import cholesky


class Whitened:
    """The posterior density of z: the coefficients' normals, then each log tau, standardised.

    Each coefficient in turn is centred on its approximate mean given tau and those before it, and scaled by that
    conditional sd. This is the centred form where the data speak and the non-centred one where they do not, so
    there is no funnel. Those that the prior governs come first: as tau moves them, the rest follow along the
    likelihood's ridges.
    """

    def __init__(self, approximation: Laplace) -> None:
        self.spec, learned = approximation.spec, approximation.scales
        self.prior = self.spec.prior_table
        prior_precision = self.prior.sd_at(learned.tau) ** -2.0
        governed = np.diag(approximation.cov) * prior_precision * (self.prior.group >= 0)
        order = np.argsort(-governed, kind="stable")
        root = cholesky(approximation.cov[np.ix_(order, order)])
        whitening = linalg.solve_triangular(root, np.eye(len(order)), lower=True)
        data_precision = np.maximum(np.diag(root) ** -2.0 - prior_precision[order], 0)
        # Row n times (theta - mode) is the distance of coefficient n from its conditional mean, times its precision.
        rows = whitening * (np.diag(root) * (data_precision + prior_precision[order]))[:, None]
        table = np.array([self.prior.sd[order], data_precision, rows @ approximation.theta[order]])
        self.scales = np.array([learned.log_mean, learned.log_sd, self.prior.tau_scales])
        self.arrays = (order, np.ascontiguousarray(-rows), table, self.prior.group[order], self.scales)
        self.size = self.spec.size + len(learned.tau)

    def __call__(self, z: Array) -> tuple[float, Array]:
        state = unwhiten(z, *self.arrays)
        value, gradient = self.spec.evaluate(state[0])
        value += log_prior(state[0], state[1], self.prior.logistic, gradient)
        rest, gradient = whitened_density(z, *self.arrays, state, gradient)
        return value + rest, gradient

    def theta(self, z: Array) -> Array:
        return unwhiten(z, *self.arrays)[0]

    def tau(self, z: Array) -> Array:
        """From z shaped (..., size)."""
        return np.exp(self.scales[0] + self.scales[1] * z[..., self.spec.size :])

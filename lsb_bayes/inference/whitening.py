"""Coordinates in which the posterior is close to a standard normal."""

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import MEAN
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.optimiser import cholesky
from lsb_bayes.kernels import mean_level
from lsb_bayes.kernels.sampler import posterior
from lsb_bayes.kernels.whitening import BEND, unwhiten
from lsb_bayes.modelling.approximation import conditionals
from lsb_bayes.modelling.prior_table import FLAT_SD, LOG_FLAT, own_log_prior
from lsb_bayes.modelling.specification import Specification

_LOG_FLAT_HALF = LOG_FLAT + np.log(2)


def _with_own_priors(theta: Array, spec: Specification) -> tuple[float, Array]:
    value, gradient = spec.evaluate(theta)
    return value + own_log_prior(spec.prior_table.own, theta, gradient), gradient


_posterior = posterior(_with_own_priors)


def _level_of_mean(approximation: Laplace) -> Array:
    """As `mean_level` takes it."""
    index = approximation.spec.design.slices["mean"].start
    sd = np.sqrt(approximation.cov[index, index])
    return np.array([index, approximation.theta[index], sd, approximation.spec.prior_table.sd[index]])


def _probe(spec: Specification, theta: Array, level: Array) -> tuple[Array, Array]:
    values, gradients = zip(*map(spec.evaluate, mean_level.probes(theta, level)), strict=True)
    return np.array(values), np.array(gradients)


def funnel(approximation: Laplace) -> float:
    """The posterior sd of the log of the sd that the mean's level has, given the other coefficients.

    Persistence hides the level, so near a unit root or strong long memory its width varies many times over.
    It is 0 where the level cannot be integrated out.
    """
    spec = approximation.spec
    if not spec.layout.has_mean or spec.noise != Gaussian() or spec.laws.level(MEAN):
        return 0.0
    level = _level_of_mean(approximation)
    values, gradients = _probe(approximation.spec, approximation.theta, level)
    steps = mean_level.integrate(values, gradients, level)[3] / level[2]
    slope = 0.5 * steps**2 * (gradients[0] + gradients[2] - 2 * gradients[1])
    return float(np.sqrt(max(slope @ approximation.cov @ slope, 0)))


class Whitened:
    """The posterior density of z: the coefficients' normals, then each log tau, standardised.

    Each coefficient in turn is centred on its approximate mean given tau and those before it, and scaled by that
    conditional sd. This is the centred form where the data speak and the non-centred one where they do not, so
    there is no funnel. Those that the prior governs come first: as tau moves them, the rest follow along the
    likelihood's ridges.

    With `exact_level`, the mean's level comes last and takes its exact conditional mean and sd, so its normal is
    independent of the rest. That removes its `funnel`, for three evaluations of the likelihood in place of one.
    """

    def __init__(self, approximation: Laplace, exact_level: bool = False) -> None:
        self.spec, learned = approximation.spec, approximation.scales
        self.prior = self.spec.prior_table
        prior_precision = self.prior.sd_at(learned.tau) ** -2.0
        governed = np.diag(approximation.cov) * prior_precision * (self.prior.group >= 0)
        self.level = _level_of_mean(approximation) if exact_level else np.zeros(0)
        governed[self.level[:1].astype(int)] = -1
        order = np.argsort(-governed, kind="stable")
        root = cholesky(approximation.cov[np.ix_(order, order)])
        data_precision, rows = conditionals(root, prior_precision[order])
        if exact_level:  # integrated out of the likelihood, it is left with its prior
            data_precision[-1] = rows[-1] = 0
        table = np.array([self.prior.sd[order], data_precision, rows @ approximation.theta[order]])
        self.scales = np.array([learned.log_mean, learned.log_sd, self.prior.tau_scales])
        self.scales[2, list(self.prior.tau_laws)] = FLAT_SD
        self.arrays = (order, np.ascontiguousarray(-rows), table, self.prior.group[order], self.scales)
        self.size = self.spec.size + len(learned.tau)

    def __call__(self, z: Array) -> tuple[float, Array]:
        value, gradient = _posterior(z, self.arrays, self.prior.law, self.level, self.spec)
        taus = self.tau(z).tolist() if self.prior.tau_laws else []
        for g, law in self.prior.tau_laws.items():
            own, slope = law(taus[g])
            value += own - _LOG_FLAT_HALF
            at = self.spec.size + g
            gradient[at] += slope * taus[g] * self.scales[1, g] * (1 + np.exp(-z[at] - BEND))
        return value, gradient

    def theta(self, z: Array) -> Array:
        theta = unwhiten(z, *self.arrays)[0]
        if len(self.level):
            mean, sd = mean_level.integrate(*_probe(self.spec, theta, self.level), self.level)[2:]
            theta[int(self.level[0])] = mean + sd * z[self.spec.size - 1]
        return theta

    def tau(self, z: Array) -> Array:
        """From z shaped (..., size)."""
        own = z[..., self.spec.size :]
        return np.exp(self.scales[0] + self.scales[1] * (own - np.exp(-own - BEND)))

    def z(self, theta: Array, tau: Array) -> Array:
        """The inverse of `theta` and `tau` without `exact_level`, for draws shaped (..., k) and (..., scales)."""
        order, loads, (_, data_precision, pull), _, _ = self.arrays
        drawn, precision = theta[..., order], data_precision + self.prior.sd_at(tau)[..., order] ** -2.0
        normals = (drawn * precision - pull - drawn @ np.tril(loads, -1).T) / np.sqrt(precision)
        bent = (np.log(tau) - self.scales[0]) / self.scales[1]
        return np.concatenate([normals, bent + special.wrightomega(-bent - BEND)], axis=-1)

"""Coordinates in which the posterior is close to a standard normal."""

import numpy as np
from scipy import special

from lsb_bayes._support.algebra import cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import MEAN
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.kernels import mean_level
from lsb_bayes.kernels.sampler import posterior
from lsb_bayes.kernels.whitening import BEND, unwhiten
from lsb_bayes.modelling.approximation import conditionals
from lsb_bayes.modelling.prior_table import FLAT_SD, LOG_FLAT, own_log_prior
from lsb_bayes.modelling.specification import Specification

_LOG_FLAT_HALF = LOG_FLAT + np.log(2)


_posterior = posterior(lambda theta, loglik: loglik(theta))


def _level_of_mean(approximation: Laplace) -> Array:
    """As `mean_level` takes it."""
    index = approximation.spec.design.slices["mean"].start
    sd = np.sqrt(approximation.cov.margin[index, index])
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
    if spec.banded or spec.grouping:
        return 0.0
    if (
        "mean" not in spec.bases
        or not spec.noise.is_gaussian
        or spec.observation.counts
        or spec.laws.level(MEAN)
    ):
        return 0.0
    level = _level_of_mean(approximation)
    values, gradients = _probe(approximation.spec, approximation.theta, level)
    steps = mean_level.integrate(values, gradients, level)[3] / level[2]
    slope = 0.5 * steps**2 * (gradients[0] + gradients[2] - 2 * gradients[1])
    return float(np.sqrt(max(slope @ approximation.cov.margin @ slope, 0)))


class Whitened:
    """The posterior density of z: the border's normals, each log tau standardised, and any local splines' normals.

    Each coefficient in turn is centred on its approximate mean given tau and those before it, and scaled by that
    conditional sd. This is the centred form where the data speak and the non-centred one where they do not, so
    there is no funnel. Those that the prior governs come first: as tau moves them, the rest follow along the
    likelihood's ridges.

    With `exact_level`, the mean's level comes last and takes its exact conditional mean and sd, so its normal is
    independent of the rest. That removes its `funnel`, for three evaluations of the likelihood in place of one.

    Local splines keep their learned penalties. They follow the border, and the banded factor whitens what is left.
    """

    def __init__(self, approximation: Laplace, exact_level: bool = False) -> None:
        self.fit, self.spec, self._target = approximation, approximation.spec, approximation.target()
        approximation, learned, cov = approximation.dense, approximation.scales, approximation.cov.margin
        self.prior = self.spec.prior_table
        prior_precision = self.prior.sd_at(learned.tau) ** -2.0
        governed = np.diag(cov) * prior_precision * (self.prior.group >= 0)
        self.level = _level_of_mean(approximation) if exact_level else np.zeros(0)
        governed[self.level[:1].astype(int)] = -1
        order = np.argsort(-governed, kind="stable")
        root = cholesky(cov[np.ix_(order, order)])
        data_precision, rows = conditionals(root, prior_precision[order])
        if exact_level:  # integrated out of the likelihood, it is left with its prior
            data_precision[-1] = rows[-1] = 0
        table = np.array([self.prior.sd[order], data_precision, rows @ approximation.theta[order]])
        self.scales = np.array([learned.log_mean, learned.log_sd, self.prior.tau_scales])
        self.scales[2, list(self.prior.tau_laws)] = FLAT_SD
        self.arrays = (order, np.ascontiguousarray(-rows), table, self.prior.group[order], self.scales)
        self._taus = slice(len(order), len(order) + len(learned.tau))
        self.size = self.spec.size + len(learned.tau)

    def _expected_splines(self, border: Array) -> Array:
        fit = self.fit
        return fit.theta[fit.cov.order] + (border - fit.theta[fit.cov.border]) @ fit.cov.regression.T

    def _completed(self, border: Array, z: Array) -> Array:
        cov, theta = self.fit.cov, np.empty(self.spec.size)
        theta[cov.border] = border
        theta[cov.order] = self._expected_splines(border) + cov.within_band(z[self._taus.stop :])
        return theta

    def _given_border(self, border: Array, z: Array, gradient: Array) -> tuple[float, Array]:
        """The log density of all else, and its slope in the border. It fills in the rest of the `gradient` in z."""
        cov = self.fit.cov
        value, slope = self._target.penalised(self._completed(border, z))
        gradient[self._taus.stop :] = cov.within_band(slope[cov.order], transposed=True)
        return value, slope[cov.border] + slope[cov.order] @ cov.regression

    def __call__(self, z: Array) -> tuple[float, Array]:
        gradient = np.zeros(len(z))

        def loglik(border: Array) -> tuple[float, Array]:
            value, slope = self._given_border(border, z, gradient)
            return value + own_log_prior(self.prior.own, border, slope), slope

        head = slice(self._taus.stop)
        value, gradient[head] = _posterior(z[head], self.arrays, self.prior.law, self.level, loglik)
        taus = self.tau(z).tolist() if self.prior.tau_laws else []
        for g, law in self.prior.tau_laws.items():
            own, slope = law(taus[g])
            value += own - _LOG_FLAT_HALF
            at = self._taus.start + g
            gradient[at] += slope * taus[g] * self.scales[1, g] * (1 + np.exp(-z[at] - BEND))
        return value, gradient

    def theta(self, z: Array) -> Array:
        theta = unwhiten(z, *self.arrays)[0]
        if len(self.level):
            mean, sd = mean_level.integrate(*_probe(self.spec, theta, self.level), self.level)[2:]
            theta[int(self.level[0])] = mean + sd * z[self._taus.start - 1]
        return self._completed(theta, z)

    def tau(self, z: Array) -> Array:
        """From z shaped (..., size)."""
        own = z[..., self._taus]
        return np.exp(self.scales[0] + self.scales[1] * (own - np.exp(-own - BEND)))

    def z(self, theta: Array, tau: Array) -> Array:
        """The inverse of `theta` and `tau` without `exact_level`, for draws shaped (..., k) and (..., scales)."""
        order, loads, (_, data_precision, pull), _, _ = self.arrays
        cov, border = self.fit.cov, theta[..., self.fit.cov.border]
        local = cov.out_of_band(theta[..., cov.order] - self._expected_splines(border))
        drawn, precision = border[..., order], data_precision + self.prior.sd_at(tau)[..., order] ** -2.0
        normals = (drawn * precision - pull - drawn @ np.tril(loads, -1).T) / np.sqrt(precision)
        bent = (np.log(tau) - self.scales[0]) / self.scales[1]
        return np.concatenate([normals, bent + special.wrightomega(-bent - BEND), local], axis=-1)

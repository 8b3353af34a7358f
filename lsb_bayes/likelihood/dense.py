"""The Gaussian likelihood with the covariance of the spectral representation, for short series.

Sigma[k, l] is the integral of exp(i lambda (k - l)) A(k/T, lambda) conj(A(l/T, lambda)) / 2 pi. A quadrature
rule turns it into a Gram matrix, so the same code serves every family and the gradient is another product.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Layout
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI

_MOST_ENTRIES = 20_000_000
_POLE_WIDTH = 1e-13


def _quadrature(reach: float, long_memory: bool) -> tuple[Array, Array]:
    """Nodes in (0, pi) and weights that sum to 1, exact for cosines up to about `reach` cycles."""
    if not long_memory:
        count = int(reach / 2) + 2
        return np.pi * (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
    even = np.linspace(0, np.pi, int(reach / 20) + 3)
    even[0] = even[1] / 5  # the graded panels have too few points for the cosines any further out
    graded = np.geomspace(_POLE_WIDTH, even[0], 20)
    nodes, weights = [], []
    for edges, points in ((graded, 14), (even, 32)):
        unit_nodes, unit_weights = np.polynomial.legendre.leggauss(points)
        for low, high in pairwise(edges):
            nodes.append(low + (high - low) * (unit_nodes + 1) / 2)
            weights.append((high - low) * unit_weights / (2 * np.pi))
    return np.concatenate(nodes), np.concatenate(weights)


class DenseGaussian:
    """The observed values of `x` under the dense covariance."""

    def __init__(self, process: Process, layout: Layout, x: Array) -> None:
        self.process, self.layout, self.observed = process, layout, np.flatnonzero(np.isfinite(x))
        self.x, self.length = x[self.observed], len(x)

    def _pole(self, eta: Array) -> tuple[Array, Array, Array]:
        """Up to _POLE_WIDTH, A is a power of lambda: the integral's matrix, A there, and its exponent."""
        edge = self.process.transfer(eta, np.array([_POLE_WIDTH]))
        row = self.layout.rows["delta"]
        delta = self.layout.curves[row].value(eta[row])
        return _POLE_WIDTH / np.pi / (1 - delta[:, None] - delta), edge, delta

    def _factorise(self, eta: Array) -> tuple[Array, Array, Array]:
        """The Cholesky factor of the covariance, the frequencies, and the matrix whose Gram matrix it is."""
        reach = self.length + sum(factor.memory(rows) for factor, rows in self.process.split(eta))
        if not reach * len(self.x) < _MOST_ENTRIES:
            raise linalg.LinAlgError("The spectrum is too sharp to integrate.")
        frequency, weights = _quadrature(reach, self.process.long_memory)
        waves = self.process.transfer(eta, frequency) * np.exp(1j * np.outer(self.observed, frequency))
        waves *= np.sqrt(weights)
        covariance = waves.view(float) @ waves.view(float).T
        if self.process.long_memory:
            integral, edge, _ = self._pole(eta)
            covariance += integral * (edge @ edge.conj().T).real
        return linalg.cholesky(covariance, lower=True, check_finite=False), frequency, waves

    def _centred(self, eta: Array) -> Array:
        return self.x - self.layout.mean(eta)

    def innovations(self, eta: Array) -> tuple[Array, Array]:
        """Errors and log variances given the observed past; NaN at gaps."""
        eta = eta[:, self.observed]
        root = self._factorise(eta)[0]
        error, log_var = np.full((2, self.length), np.nan)
        error[self.observed] = np.diag(root) * linalg.solve_triangular(root, self._centred(eta), lower=True)
        log_var[self.observed] = 2 * np.log(np.diag(root))
        return error, log_var

    def simulate(self, eta: Array) -> Array:
        """The series whose standardised innovations are `x`; NaN where the covariance is out of range."""
        try:
            return self._factorise(eta)[0] @ self.x + self.layout.mean(eta)
        except linalg.LinAlgError:
            return np.full(self.length, np.nan)

    @np.errstate(all="ignore")
    def __call__(self, padded: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient in the curves."""
        eta, eta_bar = padded[:, self.observed], np.zeros_like(padded)
        try:
            root, frequency, waves = self._factorise(eta)
        except linalg.LinAlgError:
            return -np.inf, eta_bar
        inverse = linalg.cho_solve((root, True), np.eye(len(root)), check_finite=False)
        solved = inverse @ self._centred(eta)
        twice_bar = np.outer(solved, solved) - inverse
        bar = self.process.pull_back(
            eta, frequency, waves * (twice_bar @ waves.view(float)).view(complex).conj()
        )
        if self.process.long_memory:
            integral, edge, delta = self._pole(eta)
            weighted = twice_bar * integral
            bar += self.process.pull_back(eta, np.array([_POLE_WIDTH]), edge * (weighted @ edge.conj()))
            steeper = weighted * (edge @ edge.conj().T).real / (1 - delta[:, None] - delta)
            bar[self.layout.rows["delta"]] += steeper.sum(1) * (0.25 - delta**2)
        eta_bar[: len(bar), self.observed] = bar
        if self.layout.has_mean:
            self.layout.mean(eta_bar)[self.observed] = solved
        return float(
            -0.5 * solved @ self._centred(eta) - (np.log(np.diag(root)) + HALF_LOG_TWO_PI).sum()
        ), eta_bar

"""The trend and the season that differences stand for.

A differenced model has no coefficients for them: they wander, and the series carries them. With d differences,
whose product is (1 - B)^d U(B), the series is split as trend + season + irregular, where (1 - B)^d trend less its
drift, U(B) season and the irregular are white noises. Their three variances are those whose spectrum is nearest
to the fit's. This is a basic structural model, smoothed by sparse least squares.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse.linalg import splu

from lsb_bayes._support.checks import Array
from lsb_bayes.data.modelled import Run
from lsb_bayes.data.transforms import taps_of
from lsb_bayes.modelling.specification import Specification

_LOG_RANGE = (
    12.0  # of a variance about that of the differenced series; beyond it the equations lose their digits
)


def _filters(lags: tuple[int, ...]) -> tuple[Array, Array]:
    """The taps that whiten the trend, and the season."""
    return taps_of((1,) * len(lags)), reduce(np.convolve, map(np.ones, lags))


def nearest_variances(spec: Specification, theta: Array, channel: int = 0) -> Array:
    """Those of the trend's, the season's and the irregular's noise, in standard units, by Whittle's divergence."""
    count = 16 * max(16, *spec.difference)
    frequency = (np.arange(count) + 0.5) * np.pi / count
    eta = spec.design.curves(theta, spec.design.samples(20))
    log_power = special.logsumexp(spec.process.log_spectra(eta, frequency)[:, channel], axis=0) - np.log(
        eta.shape[1]
    )
    trend, season = (
        np.abs(np.polyval(taps, np.exp(1j * frequency))) ** 2 for taps in _filters(spec.difference)
    )
    shapes = np.array([season, trend * (max(spec.difference) > 1), trend * season])
    level, power = log_power.mean(), np.exp(log_power - log_power.mean())

    def divergence(log_variances: Array) -> tuple[float, Array]:
        parts = np.exp(log_variances)[:, None] * shapes
        total = parts.sum(0)
        return np.mean(np.log(total) + power / total), np.mean(parts * (total - power) / total**2, axis=1)

    start = -np.log(3 * shapes.mean(1).clip(1))
    found = optimize.minimize(divergence, start, jac=True, bounds=[(-_LOG_RANGE, _LOG_RANGE)] * 3)
    return np.exp(found.x + level)


def _filtering(taps: Array, length: int) -> sparse.csr_array:
    shape = length - len(taps) + 1, length
    return sparse.diags_array(list(taps[::-1]), offsets=range(len(taps)), shape=shape).tocsr()


class Wandering:
    """Splits series with the gaps of one run, in standard units."""

    def __init__(self, spec: Specification, theta: Array, run: Run) -> None:
        self.seen, length = np.isfinite(run.levels), len(spec.series)
        self.seasonal, self.order = max(spec.difference) > 1, len(spec.difference)
        self.sd = np.sqrt(nearest_variances(spec, theta, run.number % spec.layout.count))
        trend, season = _filters(spec.difference)
        self.drift_share = 1 / season.sum()
        observed = sparse.eye_array(length, format="csr")[self.seen] / self.sd[2]
        blocks = [[observed, observed], [_filtering(trend, length) / self.sd[0], None]]
        if self.seasonal:
            blocks.append([None, _filtering(season, length) / self.sd[1]])
        self.equations = sparse.block_array(
            blocks if self.seasonal else [row[:1] for row in blocks], format="csr"
        )
        normal = self.equations.T @ self.equations
        # The ridge settles a part of the season that is never observed.
        self.solver = splu((normal + 1e-13 * sparse.diags_array(normal.diagonal())).tocsc())

    def split(self, levels: Array, drift: Array, noise: Array | float) -> Iterator[Array]:
        """The trend, then any season, of each column of `levels` (T, n). Standard normal `noise`, shaped
        (equations, n), makes them draws.
        """
        offset = levels[self.seen].mean(0)
        known = [
            (levels[self.seen] - offset) / self.sd[2],
            drift[self.order :] * self.drift_share / self.sd[0],
        ]
        targets = np.zeros((self.equations.shape[0], levels.shape[1]))
        targets[: sum(map(len, known))] = np.vstack(known)
        solution = self.solver.solve(self.equations.T @ (targets + noise))
        yield solution[: len(levels)] + offset
        if self.seasonal:
            yield solution[len(levels) :]

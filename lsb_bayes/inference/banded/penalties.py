"""The prior of a local spline: a difference penalty that also pulls to the curve's level, and how it is learned.

The coefficients have a precision proportional to I + (reach^2 D'D)^order, where D takes first differences. That
is a Gaussian Markov prior, which cosines diagonalise.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, optimize, sparse, special

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.priors import Prior

# Each order's longest reach, in knots: past it, rounding would swamp the pull to the level.
_LONGEST = {1: 4096.0, 2: 128.0, 3: 16.0}
_REACHES = 2 ** np.arange(-1.5, 12.1, 0.25)
_GRID = np.arange(-9, 3.01, 0.125)  # log(tau / scale)
_STEP = _GRID[1] - _GRID[0]
_LOG_HALF_NORMAL = 0.5 * np.log(2 / np.pi) + _GRID - 0.5 * np.exp(2 * _GRID)
_BINS = 48
_TRUSTED_GAIN = 5.0  # what another penalty promises beyond this is a far extrapolation, and is not counted


@lru_cache(maxsize=16)
def _cosines(count: int) -> tuple[Array, Array]:
    """For each cosine of the coefficients, its eigenvalue of D'D, and the mean square of its curve.

    The first is the constant, which the level takes over.
    """
    angles = np.pi * np.arange(count) / count
    gain = np.cos(np.outer(angles, np.arange(4))) @ [2416, 2382, 240, 2] / 5040
    return 4 * np.sin(angles / 2) ** 2, gain * (angles > 0)


@dataclass(frozen=True)
class Penalty:
    """Under it, a curve with `count` B-splines departs from its level by `tau` in root mean square, and forgets a
    departure over about `reach` knots. The higher the `order`, the smoother it is.
    """

    count: int
    tau: float
    order: int = 2
    reach: float = 0.0

    @cached_property
    def variances(self) -> Array:
        """That of each cosine."""
        roughness, gain = _cosines(self.count)
        profile = 1 / (1 + (self.reach**2 * roughness) ** self.order)
        return self.tau**2 * profile / np.mean(profile * gain)

    @cached_property
    def precision(self) -> sparse.csr_array:
        eye = sparse.eye_array(self.count, format="csr")
        differences = eye[1:] - eye[:-1]
        roughness = sparse.linalg.matrix_power(self.reach**2 * (differences.T @ differences), self.order)
        return sparse.csr_array(eye + roughness) / self.variances[0]

    @cached_property
    def lower_half(self) -> sparse.coo_array:
        return sparse.tril(self.precision, format="coo")

    def log_density(self, coef: Array) -> tuple[float, Array]:
        """And its gradient. In cosines, no large terms cancel."""
        waves = fft.dct(coef, norm="ortho")
        pull = waves / self.variances
        return -0.5 * (waves @ pull + self._log_volume), -fft.idct(pull, norm="ortho")

    @cached_property
    def _log_volume(self) -> float:
        return float(np.log(2 * np.pi * self.variances).sum())


@dataclass(frozen=True)
class Learned:
    """The best `penalty` and its `gain` in log evidence, the log Bayes factor of the curve's changing, and what
    averaging over penalties adds to the log evidence of the one in use.
    """

    penalty: Penalty
    gain: float
    log_odds: float
    log_averaging: float


@dataclass(frozen=True)
class Evidence:
    """The evidence for one curve as a function of its penalty, were the data equally informative at all times.

    How informative is set by the `freedom` that the curve has under the `penalty` in use: its effective number of
    coefficients. The slope in tau is then exact there, so tau settles where the true evidence peaks.
    """

    penalty: Penalty
    coef: Array
    freedom: float

    @cached_property
    def _strength_and_pull(self) -> tuple[Array, Array]:
        gain, variances = _cosines(len(self.coef))[1], self.penalty.variances
        freedom = np.clip(self.freedom, 1e-6, len(gain) - 1 - 1e-3)
        with np.errstate(divide="ignore"):
            logs = np.log(gain * variances)
        level = optimize.brentq(lambda log: special.expit(log + logs).sum() - freedom, -200, 200, xtol=1e-8)
        strength = np.exp(level) * gain
        return strength, (fft.dct(self.coef, norm="ortho") * (strength + 1 / variances)) ** 2 * (gain > 0)

    @cached_property
    def _binned(self) -> tuple[Array, ...]:
        """The cosines in a few bins: their number, and their mean roughness, gain, strength and squared pull."""
        count = len(self.coef)
        edges = np.unique(np.r_[np.geomspace(1, count, _BINS), np.linspace(1, count, _BINS // 2)].round())
        edges, sizes = edges[:-1].astype(int), np.diff(edges)
        means = (np.add.reduceat(one, edges) / sizes for one in (*_cosines(count), *self._strength_and_pull))
        return sizes, *means

    def _at(self, taus: Array, orders: Array, reaches: Array) -> Array:
        """The log evidence over that of a constant curve, shaped (shapes, taus)."""
        sizes, roughness, gain, strength, pull = self._binned
        profile = 1 / (1 + np.outer(reaches**2, roughness) ** orders[:, None])
        profile /= ((profile * gain) @ sizes / len(self.coef))[:, None]
        variance = taus[:, None] ** 2 * profile[:, None]
        ratio = variance * strength
        return 0.5 * (pull * variance / (1 + ratio) - np.log1p(ratio)) @ sizes

    def _of(self, penalty: Penalty) -> float:
        return self._at(*(np.array([one]) for one in (penalty.tau, penalty.order, penalty.reach))).item()

    def learn(self, prior: Prior) -> Learned:
        """Tau is half-normal, and each order and reach is equally likely. A fixed prior has no reach."""
        count, now = len(self.coef), self._of(self.penalty)
        if not prior.learned:
            fixed = Penalty(count, prior.scale)
            return Learned(fixed, 0.0, self._of(fixed), self._of(fixed) - now)
        shapes = [
            (order, one)
            for order, most in _LONGEST.items()
            for one in _REACHES
            if one <= min(most, count / 4)
        ]
        orders, reaches = np.transpose([(2, 0.0), *shapes])
        density = self._at(prior.scale * np.exp(_GRID), orders, reaches) + _LOG_HALF_NORMAL
        top = density.argmax(1).clip(1, len(_GRID) - 2)
        left, middle, right = (density[np.arange(len(top)), top + step] for step in (-1, 0, 1))
        bend = np.maximum(2 * middle - left - right, 1e-12)
        shift = np.clip(0.5 * (right - left) / bend, -1, 1)
        peaks = middle + 0.5 * (right - left) * shift - 0.5 * bend * shift**2
        sharp = peaks + 0.5 * np.log(2 * np.pi / bend)  # where the grid is too coarse for a sum
        masses = np.where(bend > 1, sharp, special.logsumexp(density, axis=1)) + np.log(_STEP)
        log_odds, best = float(special.logsumexp(masses, b=1 / len(masses))), int(peaks.argmax())
        tau = prior.scale * np.exp(_GRID[top[best]] + _STEP * shift[best])
        log_prior = np.interp(np.log(self.penalty.tau / prior.scale), _GRID, _LOG_HALF_NORMAL)
        penalty = Penalty(count, float(tau), int(orders[best]), float(reaches[best]))
        gain = max(0.0, peaks[best] - now - log_prior)
        averaging = log_odds - now - max(0.0, gain - _TRUSTED_GAIN)
        return Learned(penalty, gain, log_odds, min(averaging, _TRUSTED_GAIN))

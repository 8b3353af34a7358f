"""Learning the penalty of a local spline, from the evidence under a Gaussian approximation to the likelihood."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, optimize, special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.penalties import Penalty, cosine_table, smoothnesses
from lsb_bayes.modelling.priors import Prior

_GRID = np.arange(-9, 3.01, 0.125)  # log(tau / scale)
_STEP = _GRID[1] - _GRID[0]
_LOG_HALF_NORMAL = 0.5 * np.log(2 / np.pi) + _GRID - 0.5 * np.exp(2 * _GRID)
_COARSER = 4
_INTERPOLATION = (1 - np.abs(_GRID - _GRID[::_COARSER, None]) / (_COARSER * _STEP)).clip(0)
_BINS = 48
_SPARE = 1e-3  # of a coefficient, which the prior always holds
_RULED_OUT = -1e9  # a log density outside the support of a law, which keeps sums finite


@lru_cache(maxsize=16)
def _bins(count: int) -> tuple[Array, Array]:
    """The first cosine of each, and how many it has."""
    edges = np.unique(np.r_[np.geomspace(1, count, _BINS), np.linspace(1, count, _BINS // 2)].round())
    return edges[:-1].astype(int), np.diff(edges)


@dataclass(frozen=True)
class Learned:
    """The best `penalty` and its `gain` in log evidence, the log Bayes factor of the curve's changing, what averaging
    over penalties adds to the log evidence of the best, and the `evidence` that all this follows from.
    """

    penalty: Penalty
    gain: float
    log_odds: float
    log_averaging: float
    evidence: "Evidence"


@dataclass(frozen=True)
class Evidence:
    """The evidence for one curve as a function of its penalty, were the data equally informative at all times.

    How informative is set by the `freedom` that the curve has under the `penalty` in use: its effective number of
    coefficients. The slope in tau is then exact there, so tau settles where the true evidence peaks.
    """

    penalty: Penalty
    coef: Array
    freedom: float

    @classmethod
    def of(cls, penalty: Penalty, part: slice, theta: Array, cov: Covariance) -> "Evidence":
        """From a fit in which that `part` of theta has this penalty."""
        rows, columns, values = penalty.lower_half
        held = (values * (2 - (rows == columns))) @ cov.entries(part.start + rows, part.start + columns)
        return cls(penalty, theta[part], penalty.count - held)

    @cached_property
    def _strength_and_pull(self) -> tuple[Array, Array]:
        gain, variances = cosine_table(len(self.coef))[1], self.penalty.variances
        freedom = np.clip(self.freedom, 1e-6, len(gain) - 1 - _SPARE)
        with np.errstate(divide="ignore"):
            logs = np.log(gain * variances)
        level = optimize.brentq(lambda log: special.expit(log + logs).sum() - freedom, -200, 200, xtol=1e-8)
        strength = np.exp(level) * gain
        return strength, (fft.dct(self.coef, norm="ortho") * (strength + 1 / variances)) ** 2 * (gain > 0)

    @cached_property
    def _binned(self) -> tuple[Array, ...]:
        """The cosines in a few bins: their number, and their mean roughness, gain, strength and squared pull."""
        count = len(self.coef)
        edges, sizes = _bins(count)
        means = (
            np.add.reduceat(one, edges) / sizes for one in (*cosine_table(count), *self._strength_and_pull)
        )
        return sizes, *means

    def _at(self, taus: Array, orders: Array, reaches: Array) -> Array:
        """The log evidence over that of a constant curve, shaped (shapes, taus). Each shape may have its own taus."""
        sizes, roughness, gain, strength, pull = self._binned
        profile = 1 / (1 + np.outer(reaches**2, roughness) ** orders[:, None])
        profile /= ((profile * gain) @ sizes / len(self.coef))[:, None]
        widening = taus[..., None] ** 2 * (profile * strength)[:, None]
        widening += 1
        fit = taus**2 * np.matvec(1 / widening, profile * pull * sizes)
        return 0.5 * (fit - np.log(widening, out=widening) @ sizes)

    def _on_grid(self, taus: Array, log_prior: Array, orders: Array, reaches: Array) -> Array:
        """`_at` plus the prior. Away from each shape's peak it is interpolated."""
        evidence = self._at(taus[::_COARSER], orders, reaches) @ _INTERPOLATION
        first = ((evidence + log_prior).argmax(1) - _COARSER - 1).clip(0, len(taus) - 2 * _COARSER - 3)
        near = first[:, None] + np.arange(2 * _COARSER + 3)
        np.put_along_axis(evidence, near, self._at(taus[near], orders, reaches), 1)
        return evidence + log_prior

    def _of(self, penalty: Penalty) -> float:
        return self._at(*(np.array([one]) for one in (penalty.tau, penalty.order, penalty.reach))).item()

    def learn(self, prior: Prior, law: Law | None = None) -> Learned:
        """Tau is half-normal, unless the user gave its `law`. A fixed prior has no reach."""
        count = len(self.coef)
        if not prior.learned:
            fixed = Penalty(count, prior.scale)
            return Learned(fixed, 0.0, self._of(fixed), 0.0, self)
        (orders, reaches), taus = np.transpose(smoothnesses(count)), prior.scale * np.exp(_GRID)
        log_prior = np.maximum(law.log_density(taus) + np.log(taus), _RULED_OUT) if law else _LOG_HALF_NORMAL
        density = self._on_grid(taus, log_prior, orders, reaches)
        top = density.argmax(1).clip(1, len(_GRID) - 2)
        left, middle, right = (density[np.arange(len(top)), top + step] for step in (-1, 0, 1))
        bend = np.maximum(2 * middle - left - right, 1e-12)
        shift = np.clip(0.5 * (right - left) / bend, -1, 1)
        peaks = middle + 0.5 * (right - left) * shift - 0.5 * bend * shift**2
        sharp = peaks + 0.5 * np.log(2 * np.pi / bend)  # where the grid is too coarse for a sum
        highest = density.max(1)
        summed = highest + np.log(np.exp(density - highest[:, None]).sum(1))
        masses = np.where(bend > 1, sharp, summed) + np.log(_STEP)
        log_odds, best = float(np.logaddexp.reduce(masses) - np.log(len(masses))), int(peaks.argmax())
        tau = prior.scale * np.exp(_GRID[top[best]] + _STEP * shift[best])
        penalty = Penalty(count, float(tau), int(orders[best]), float(reaches[best]))
        now = self._of(self.penalty) + np.interp(np.log(self.penalty.tau / prior.scale), _GRID, log_prior)
        return Learned(penalty, max(0.0, peaks[best] - now), log_odds, log_odds - self._of(penalty), self)

"""A vector autoregression at some points in time, as matrices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array

LARGEST_RADIUS = 0.9995  # of a root, once damped
_DOUBLINGS = 14  # of the sum for a stationary covariance, which then has 16,384 terms


@dataclass(frozen=True)
class Matrices:
    """x[t] - mean = sum_l lags[l - 1] (x[t - l] - mean) + e[t], where whitener e[t] has unit covariance.

    The shapes are (points, p, target, source), (points, K, K) and (points, K). `whitener` is lower triangular.
    """

    lags: Array
    whitener: Array
    mean: Array

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of the innovations' covariance."""
        return np.linalg.inv(self.whitener)

    @property
    def stacked(self) -> Array:
        """(points, K, p K): what multiplies the last p values, oldest first."""
        points, order, count, _ = self.lags.shape
        return self.lags[:, ::-1].transpose(0, 2, 1, 3).reshape(points, count, order * count)

    @cached_property
    def polynomial(self) -> Array:
        """(points, K, (p + 1) K): what turns the last p + 1 values, oldest first, into the innovations."""
        return np.dstack(
            [-self.stacked, np.broadcast_to(np.eye(self.whitener.shape[1]), self.whitener.shape)]
        )

    def _companion(self, points: Array | slice = slice(None)) -> Array:
        stacked = self.stacked[points]
        companion = np.tile(np.eye(stacked.shape[2], k=stacked.shape[1]), (len(stacked), 1, 1))
        companion[:, -stacked.shape[1] :] = stacked
        return companion

    @np.errstate(all="ignore")
    def autocovariances(self, lags: Array) -> Array:
        """Each channel's own, shaped (points, K, lags), for the process frozen at each point."""
        count, innovations = self.whitener.shape[1], self.root @ self.root.mT
        if not self.lags.shape[1]:
            return innovations.diagonal(0, 1, 2)[..., None] * (lags == 0)
        companion = power = self._companion()
        state = np.zeros_like(companion)
        state[:, -count:, -count:] = innovations
        for _ in range(_DOUBLINGS):
            state, power = state + power @ state @ power.mT, power @ power
        ahead, found = state[..., -count:], []
        for _ in range(lags.max() + 1):
            found.append(ahead[:, -count:].diagonal(0, 1, 2))
            ahead = companion @ ahead
        return np.stack(found, -1)[..., lags]

    def radius(self) -> Array:
        """The size of the largest inverse root at each point. Below 1, the process frozen there is stable."""
        points, order = self.lags.shape[:2]
        if not order:
            return np.zeros(points)
        moves = np.r_[True, (self.lags[1:] != self.lags[:-1]).any((1, 2, 3))]
        return np.abs(np.linalg.eigvals(self._companion(moves))).max(1)[moves.cumsum() - 1]

    def damping(self) -> Array:
        """The factor on each lag, (points, p), that draws the roots in wherever one has reached the unit circle."""
        shrinkage = LARGEST_RADIUS / self.radius().clip(LARGEST_RADIUS)
        return shrinkage[:, None] ** np.arange(1, self.lags.shape[1] + 1)

    def stable(self) -> "Matrices":
        return replace(self, lags=self.lags * self.damping()[..., None, None])

    def run(self, shocks: Array, past: Array) -> Array:
        """The values less their mean that follow `past` (p, K, runs), driven by `shocks` (points, K, runs)."""
        order, values, stacked = len(past), np.concatenate([past, self.root @ shocks]), self.stacked
        for t in range(len(shocks) if order else 0):
            values[t + order] += stacked[t] @ values[t : t + order].reshape(-1, values.shape[2])
        return values[order:]

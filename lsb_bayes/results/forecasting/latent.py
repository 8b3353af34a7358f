"""Continuations of values that were measured on a process: of the process first, and then of the measuring."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.likelihood.latent.density import LatentDensity
from lsb_bayes.results.forecasting.paths import Paths
from lsb_bayes.results.signal import within_limits

_MOST_DRAWS = 250  # of theta, each of which smooths the whole series


@dataclass(frozen=True)
class LatentPaths(Paths):
    @property
    def _density(self) -> LatentDensity:
        return cast(LatentDensity, self.spec.density)

    def _curves(self, theta: Array) -> Array:
        layout, ahead = self.spec.layout, self._ahead(theta)
        if isinstance(layout, VectorLayout):
            lags = ahead[layout.part("ar")].reshape(layout.count**2, layout.order, self.steps)
            ahead[layout.part("ar")] = (lags * layout.matrices(ahead).damping().T).reshape(-1, self.steps)
        return np.hstack([self.spec.design.curves(theta), ahead])

    @cached_property
    def _centre(self) -> Array | None:
        unscreened = self.estimate.kept is None or (self.of_a_unit and self.estimate.is_normal)
        return self._curves(self.estimate.theta) if unscreened else None

    def _signal(self, theta: Array, normals: Array, rng: np.random.Generator | None) -> Array:
        """Standardised, and shaped (path, step, trial, channel). Without `rng` the past is at its mean."""
        spec, (trials, count, length) = self.spec, self.spec.series.cube.shape
        eta = within_limits(spec.layout, self._curves(theta), self._centre)
        rows, mean, known = self._density.nodes.rows(eta), self._density.nodes.mean(eta), length * count
        shape, reach = (trials, len(normals), length, count), min(len(rows) - 1, known)
        past = np.zeros(shape)  # only its end matters, and that is driven by the last normals alone
        past[:, :, -reach:] = rng.standard_normal(past[:, :, -reach:].shape) if rng else 0
        past = self._density.nodes_given_values(
            eta[:, :length], self._density.constants(theta), range(trials), past
        )
        shocks = normals.reshape(-1, self.steps, trials, count).transpose(2, 0, 1, 3).reshape(*shape[:2], -1)
        x = np.dstack([(past.reshape(*shape[:2], -1) - mean[:known])[..., -reach:], shocks])
        for i, row in enumerate(rows[:, known:].T):
            x[..., reach + i] = (x[..., reach + i] - x[..., i : reach + i] @ row[reach:0:-1]) / row[0]
        return (x[..., reach:] + mean[known:]).reshape(*shape[:2], self.steps, count).transpose(1, 2, 0, 3)

    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        thetas, paths = rng.permutation(self._thetas(min(-(-len(normals) // per_draw), _MOST_DRAWS))), []
        known = self.spec.observation.ahead(len(self.spec.series.measured), self.steps)
        for theta, own in zip(thetas, np.array_split(normals, len(thetas)), strict=True):
            signal, channels = self._signal(theta, own, rng), np.arange(self.spec.layout.count)
            paths.append(self._density.measure(signal, known, channels, self._density.constants(theta), rng))
        return np.concatenate(paths).reshape(len(normals), -1)

    def central(self) -> Array:
        still = np.zeros((1, self.steps * len(self.spec.data.runs)))
        centres, scales = self.spec.data.units
        return untransformed(
            centres + scales * self._signal(self.estimate.theta, still, None), self.spec.link
        ).ravel()

    def like_residuals(self, normals: Array) -> Array:
        """The residuals mix the process's shocks with the measuring, so they say nothing of either's shape."""
        return normals

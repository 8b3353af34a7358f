"""Continuations of several channels together."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from lsb_bayes._support.algebra import cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.likelihood.vector.density import VectorDensity
from lsb_bayes.likelihood.vector.scoring import through_taps
from lsb_bayes.likelihood.vector.simulation import shocks_from
from lsb_bayes.results.forecasting.paths import Paths

_PER_DRAW = 4  # paths, at the least


@dataclass(frozen=True)
class VectorPaths(Paths):
    """Arrays are shaped (time, channel, path, trial)."""

    @property
    def _density(self) -> VectorDensity:
        return cast(VectorDensity, self.spec.density)

    def _errors(self, count: int, rng: np.random.Generator | None) -> Array:
        """Those of the last few stand-ins for gaps: drawn, or without `rng` their means."""
        scoring = self._density.scoring
        reach, (_, channels, trials) = scoring.layout.order + len(scoring.taps) - 1, scoring.x.shape
        errors = np.zeros((reach, channels, count, trials))
        for trial, (mean, cov) in self._density.uncertain_ends(self.estimate.theta).items():
            lacking = scoring.missing[len(scoring.x) - reach :, :, trial]
            at = channels + np.flatnonzero(lacking)
            normals = rng.standard_normal((len(at), count)) if rng else np.zeros((len(at), count))
            errors[lacking, :, trial] = mean[at, None] + (
                cholesky(cov[np.ix_(at, at)]) @ normals if len(at) else 0
            )
        return errors

    def _shocks(self, normals: Array) -> Array:
        noise, free = self.spec.noise, self._density.constants(self.estimate.theta)
        if not noise.is_volatile:
            return shocks_from(noise, normals, free)
        pasts, shocks = self._past_shocks, np.empty(normals.shape)
        for trial, k in np.ndindex(pasts.shape[:2]):
            shocks[:, k, :, trial] = noise.from_normals(normals[:, k, :, trial].T, free, pasts[trial, k]).T
        return shocks

    def _driven_by(self, normals: Array, thetas: Array, rng: np.random.Generator | None) -> Array:
        spec, layout, scoring = self.spec, self._density.layout, self._density.scoring
        (trials, count, length), order = spec.series.cube.shape, layout.order
        shocks = self._shocks(normals.reshape(-1, self.steps, trials, count).transpose(1, 3, 0, 2))
        errors, x = self._errors(shocks.shape[2], rng), np.empty(shocks.shape)
        pasts = (
            scoring.x[len(scoring.x) - order :, :, None]
            + through_taps(errors, scoring.taps)[len(errors) - order :]
        )
        for theta, at in zip(thetas, np.array_split(np.arange(shocks.shape[2]), len(thetas)), strict=True):
            model, flat = layout.matrices(self._ahead(theta)).stable(), (count, len(at) * trials)
            means = [
                spec.design.curve(name, theta, np.arange(length - order, length))
                for name in layout.names("mean")
            ]
            past = pasts[:, :, at].reshape(order, *flat) - (np.transpose(means)[..., None] if means else 0)
            values = model.run(shocks[:, :, at].reshape(self.steps, *flat), past) + model.mean[..., None]
            x[:, :, at] = values.reshape(self.steps, count, len(at), trials)
        levels = []
        for run, (trial, k) in zip(spec.data.runs, np.ndindex(trials, count), strict=True):
            before = run.filled[length - len(errors) :] + run.units[1] * errors[:, k, :, trial].T
            levels.append(run.following(x[:, k, :, trial].T, before))
        return untransformed(np.stack(levels, -1).reshape(shocks.shape[2], -1), spec.transform)

    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        thetas = self.estimate.sample(-(-len(normals) // max(per_draw, _PER_DRAW)))
        return self._driven_by(normals, rng.permutation(thetas), rng)

    def central(self) -> Array:
        return self._driven_by(
            np.zeros((1, self.steps * len(self.spec.data.runs))), self.estimate.theta[None], None
        )[0]

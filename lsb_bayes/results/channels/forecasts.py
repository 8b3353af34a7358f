"""Continuations of every channel and trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.optimiser import cholesky
from lsb_bayes.likelihood.vector.density import shocks_from
from lsb_bayes.modelling.panels import TrialSpecification
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results.forecasting.paths import Paths, paths_of

_PER_DRAW = 4


@dataclass(frozen=True)
class TrialPaths(Paths):
    """Each path has the trials within each step."""

    spec: TrialSpecification

    @cached_property
    def _each(self) -> list[Paths]:
        trials = range(len(self.spec.series.trials))
        return [Paths(self.spec.trial(i), self.estimate, self.steps, self.linear) for i in trials]

    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        normals = normals.reshape(len(normals), -1, len(self._each))
        per_draw = min(per_draw * len(self._each), max(per_draw, len(normals) // 100))
        paths = [one.drawn(normals[..., i], rng, per_draw) for i, one in enumerate(self._each)]
        return np.stack(paths, -1).reshape(len(normals), -1)

    def central(self) -> Array:
        return np.column_stack([one.central() for one in self._each]).ravel()


@dataclass(frozen=True)
class VectorPaths:
    """As `Paths`, but each path has the trials, and within those the channels, within each step."""

    spec: VectorSpecification
    estimate: Estimate
    steps: int
    linear: bool

    @cached_property
    def _ends(self) -> dict[int, list[Array]]:
        return self.spec.density.uncertain_ends(self.estimate.theta)

    def _pasts(self, count: int, rng: np.random.Generator | None) -> Array:
        """The last p values, shaped (p, K, paths, trials), with any gaps drawn or else at their means."""
        x, order = self.spec.data.filled, self.spec.process.p
        pasts, channels = np.repeat(x[len(x) - order :, :, None], count, 2), x.shape[1]
        for trial, (mean, cov) in self._ends.items():
            lacking = self.spec.data.missing[len(x) - order :, :, trial]
            at = channels + np.flatnonzero(lacking)
            spread = (
                cholesky(cov[np.ix_(at, at)]) @ rng.standard_normal((len(at), count))
                if rng and len(at)
                else 0
            )
            pasts[lacking, :, trial] = mean[at, None] + spread
        return pasts

    def _driven_by(self, normals: Array, thetas: Array, rng: np.random.Generator | None) -> Array:
        spec, design, order = self.spec, self.spec.design, self.spec.process.p
        (trials, count, length), (centre, scale) = spec.series.cube.shape, spec.data.units
        ahead = {id(one): one for one in design.conditioned.values()}
        rows = {
            key: np.hstack([one.rows[:, length - order :], one.ahead(self.steps, self.linear)])
            for key, one in ahead.items()
        }
        own = [(part, rows[id(design.conditioned[name])]) for name, part in design.slices.items()]
        normals = normals.reshape(-1, self.steps, trials, count).transpose(1, 3, 0, 2)
        shocks, pasts = (
            shocks_from(normals, spec.density.df(self.estimate.theta)),
            self._pasts(normals.shape[2], rng),
        )
        paths = np.empty(shocks.shape)
        for theta, at in zip(thetas, np.array_split(np.arange(shocks.shape[2]), len(thetas)), strict=True):
            eta = np.array([theta[part] @ functions for part, functions in own])
            model, runs = spec.layout.matrices(eta[:, order:]).stable(), len(at) * trials
            past = (
                pasts[:, :, at].reshape(order, count, runs)
                - spec.layout.matrices(eta[:, :order]).mean[..., None]
            )
            values = (
                model.run(shocks[:, :, at].reshape(self.steps, count, runs), past) + model.mean[..., None]
            )
            paths[:, :, at] = values.reshape(self.steps, count, len(at), trials)
        return (centre + scale * paths.transpose(2, 0, 3, 1)).reshape(paths.shape[2], -1)

    def drawn(self, normals: Array, rng: np.random.Generator) -> Array:
        return self._driven_by(
            normals, rng.permutation(self.estimate.sample(-(-len(normals) // _PER_DRAW))), rng
        )

    def central(self) -> Array:
        width = self.steps * self.spec.series.cube[..., 0].size
        return self._driven_by(np.zeros((1, width)), self.estimate.theta[None], None)[0]


paths_of.register(TrialSpecification, TrialPaths)
paths_of.register(VectorSpecification, VectorPaths)

"""Continuations of trials whose curves differ: each goes on under its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.posterior.estimate import Departures
from lsb_bayes.results.forecasting.paths import Paths

_LEAST_DRAWS = 100  # of each unit's theta


@dataclass(frozen=True)
class UnitPaths(Paths):
    """`thetas` are as `own_thetas` gives them, and `kind` continues one unit."""

    thetas: Array
    kind: type[Paths]

    @cached_property
    def _units(self) -> list[Paths]:
        units, plain = [], replace(self.estimate, departures=Departures(), paired=True)
        for trials, own in zip(self.spec.study.trials_of_unit, self.thetas.mT, strict=True):
            estimate = replace(plain, theta=own[0], cov=Covariance.of(np.cov(own[1:].T)), draws=own[None, 1:])
            units.append(
                self.kind(self.spec.of_trials(trials), estimate, self.steps, self.linear, of_a_unit=True)
            )
        return units

    def _by_trial(self, paths: Array) -> Array:
        return paths.reshape(len(paths), self.steps, -1, self.spec.layout.count)

    def _gathered(self, parts: list[Array]) -> Array:
        order = np.concatenate(self.spec.study.trials_of_unit).argsort()
        return np.concatenate(list(map(self._by_trial, parts)), 2)[:, :, order].reshape(len(parts[0]), -1)

    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        own = (self._by_trial(normals)[:, :, trials] for trials in self.spec.study.trials_of_unit)
        per_draw = min(per_draw * len(self._units), max(per_draw, len(normals) // _LEAST_DRAWS))
        pairs = zip(self._units, own, strict=True)
        return self._gathered([unit.drawn(one.reshape(len(one), -1), rng, per_draw) for unit, one in pairs])

    def like_residuals(self, normals: Array) -> Array:
        return normals if self.spec.is_latent else super().like_residuals(normals)

    def central(self) -> Array:
        return self._gathered([unit.central()[None] for unit in self._units])[0]

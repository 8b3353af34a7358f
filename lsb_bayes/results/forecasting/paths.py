"""Continuations of a series under one fitted model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate

_RESIDUALS_FOR_HALF_TRUST = 100


@dataclass(frozen=True)
class Paths(ABC):
    """Paths over the next `steps` times, in the series' own units. Within each step, a path has every run.

    With `linear`, each curve continues its last slope on the link scale; otherwise it holds its last value.
    Seasons, covariates and a `Trend` go on either way.
    """

    spec: Specification
    estimate: Estimate
    steps: int
    linear: bool
    of_a_unit: bool = field(default=False, kw_only=True)  # of a study, whose draws no likelihood has screened

    @cached_property
    def _rows_ahead(self) -> list[tuple[Array, Array]]:
        return [self.spec.design.ahead(name, self.steps, self.linear) for name in self.spec.bases]

    def _ahead(self, theta: Array) -> Array:
        return np.stack([theta[part] @ rows for part, rows in self._rows_ahead])

    @cached_property
    def _past_shocks(self) -> Array:
        """Shaped (trial, channel, time)."""
        return self.spec.data.shaped(self.spec.density.shocks(self.estimate.theta))

    @abstractmethod
    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        """A path for each row of `normals`, with another draw of theta for about every `per_draw` of them."""

    @abstractmethod
    def central(self) -> Array:
        """The path with no shocks, at the point estimate."""

    def _thetas(self, count: int) -> Array:
        """Draws of theta. A normal approximation to the noise's constants would reach absurd values, such as a df
        of 2.001, so its draws are conditioned on their estimates.
        """
        thetas, (centre, cov), part = (
            self.estimate.sample(count),
            (self.estimate.theta, self.estimate.cov),
            self.spec.coordinates.constants,
        )
        if not (self.estimate.is_normal and self.spec.law.parameters):
            return thetas
        rows = cov.spread[part] @ cov.spread.T
        return thetas - (thetas - centre)[:, part] @ np.linalg.solve(rows[:, part], rows)

    def like_residuals(self, normals: Array) -> Array:
        """Normals bent towards the residuals' own normal scores, the further the more of those there are.

        Residuals are smaller than new errors, since the coefficients were fitted to them, so they are scaled up.
        """
        scores = self.spec.density.normal_scores(self.estimate.theta)
        scores = np.sort(scores[np.isfinite(scores)] - np.nanmean(scores))
        count = len(scores)
        resampled = np.interp(normals, special.ndtri((np.arange(count) + 0.5) / count), scores)
        trust = count / (count + _RESIDUALS_FOR_HALF_TRUST)
        return (trust * resampled + (1 - trust) * normals) * np.sqrt(
            count / max(count - self.spec.size, count / 2)
        )

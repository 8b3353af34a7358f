"""Continuations of a series under one fitted model."""

from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.data.modelled import Observations
from lsb_bayes.data.transforms import differenced, untransformed
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.likelihood.evaluators import pieces_for
from lsb_bayes.likelihood.gaps import Gaps
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.likelihood.stretches import LocalDensity
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.boundary import NearLimit

_RESIDUALS_FOR_HALF_TRUST = 100


@dataclass(frozen=True)
class Paths:
    """Paths over the next `steps` times, in the series' own units.

    With `linear`, each curve continues its last slope on the link scale; otherwise it holds its last value.
    Seasons, covariates and a `Trend` go on either way.
    """

    spec: Specification
    estimate: Estimate
    steps: int
    linear: bool

    @cached_property
    def _near_limit(self) -> NearLimit:
        return NearLimit.of(self.spec, self.estimate)

    @cached_property
    def _recent(self) -> tuple[Design, Observations, Array]:
        """The design, the values and the pieces of as much of the past as a forecast depends on."""
        density, count = self.spec.density, len(self.spec.data.observations.x)
        if not isinstance(density, LocalDensity):
            return density.scored, self.spec.data.observations, density.pieces
        first, observations = density.window(count - 1, count)
        design = self.spec.design.tail(self.spec.data.start + first)
        return design, observations, pieces_for(self.spec.process, design)

    @cached_property
    def _rows_ahead(self) -> list[tuple[Array | slice, Array]]:
        return [self.spec.design.ahead(name, self.steps, self.linear) for name in self.spec.bases]

    def _ahead(self, theta: Array) -> Array:
        return np.stack([theta[part] @ rows for part, rows in self._rows_ahead])

    def _curves(self, theta: Array, ahead: bool) -> Array:
        """Kept where the recursions hold: a line, or a draw from an undetermined MLE, can leave that range."""
        curves, layout = self._ahead if ahead else self._recent[0].curves, self.spec.layout
        eta = curves(theta)
        if self._near_limit.rows:
            eta = self._near_limit.natural(eta, curves(self.estimate.theta))
        layout.shape(eta).clip(-LINK_LIMIT, LINK_LIMIT, out=layout.shape(eta))
        layout.log_sigma(eta).clip(-100, 100, out=layout.log_sigma(eta))
        return eta

    def _corrections(self, theta: Array, count: int, rng: np.random.Generator | None) -> Array:
        """What the gaps add to their stand-ins, in standard units: drawn, or without `rng` their conditional mean."""
        spec, eta = self.spec, self._curves(theta, False)
        (_, recent, pieces), used = self._recent, sum(spec.difference)
        memory, result = spec.likelihood.predictor_memory, np.zeros((count, used + len(recent.x)))
        try:
            predictors = Predictors(spec.process, eta, eta.shape[1], memory, 0, pieces)
            gaps = Gaps(predictors, recent.with_values(recent.x - spec.layout.mean(eta)))
            shape = count, len(gaps.recent)
            normals = rng.standard_normal(shape) if rng else np.zeros(shape)
            result[:, used + gaps.recent] = gaps.corrections(normals)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The curves are so poorly determined within the gaps that no forecast can cross them. "
                "Use a Bayesian method or a smaller basis, or trim the gap at the end."
            ) from None
        return result

    def driven_by(self, normals: Array, theta: Array, rng: np.random.Generator | None) -> Array:
        """A path under one theta for each row of `normals`."""
        spec, data, density = self.spec, self.spec.data, self.spec.density
        design, recent, _ = self._recent
        centred = recent.x - (design.curve("mean", theta) if spec.layout.has_mean else 0)
        pasts, levels = np.broadcast_to(centred, (len(normals), len(centred))), data.levels
        if len(recent.gaps):
            corrections = self._corrections(theta, len(normals), rng)
            pasts = pasts + differenced(corrections.T, spec.difference)[-len(centred) :].T
            levels = data.filled[-corrections.shape[1] :] + data.units[1] * corrections
        # GARCH goes on from the same past errors, whatever this draw makes their long-run scale.
        past = (
            self._past_shocks * np.exp(design.curve("sigma", self.estimate.theta - theta))
            if spec.noise != Gaussian()
            else None
        )
        shocks, eta = (
            spec.noise.from_normals(normals, density.constants(theta), past),
            self._curves(theta, True),
        )
        ahead = Predictors(spec.process, eta, self.steps, spec.likelihood.predictor_memory, len(centred))
        x = ahead.simulate(shocks, pasts)
        return untransformed(data.following(x + spec.layout.mean(eta), levels), spec.transform)

    @cached_property
    def _past_shocks(self) -> Array:
        return self.spec.density.shocks(self.estimate.theta)[-self._recent[0].length :]

    def _thetas(self, count: int) -> Array:
        """Draws of theta. A normal approximation to the noise's constants would reach absurd values, such as a df
        of 2.001, so its draws are conditioned on their estimates.
        """
        thetas, (centre, cov), part = (
            self.estimate.sample(count),
            (self.estimate.theta, self.estimate.cov),
            self.spec.coordinates.constants,
        )
        if not (self.estimate.is_normal and self.spec.noise.parameters):
            return thetas
        rows = cov.spread[part] @ cov.spread.T if self.spec.banded else cov[part]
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

    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        """A path for each row of `normals`, with another draw of theta for every `per_draw` of them."""
        thetas = rng.permutation(self._thetas(-(-len(normals) // per_draw)))
        shares = np.array_split(normals, len(thetas))
        paths = np.vstack([self.driven_by(*pair, rng) for pair in zip(shares, thetas, strict=True)])
        return (
            self.spec.data.held(paths, rng.permutation(len(paths)) / len(paths))
            if self.spec.skipped
            else paths
        )

    def central(self) -> Array:
        """The path with no shocks, at the point estimate."""
        path = self.driven_by(np.zeros((1, self.steps)), self.estimate.theta, None)
        return self.spec.data.held(path, np.array([0.5]))[0]


@singledispatch
def paths_of(spec: Specification, estimate: Estimate, steps: int, linear: bool) -> Any:
    """What gives this kind of model's `drawn` and `central` paths."""
    return Paths(spec, estimate, steps, linear)

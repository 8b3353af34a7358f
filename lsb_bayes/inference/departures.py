"""Draws of the departures of conditions and pooled levels: from their normal approximation, and for NUTS."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import cast

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.nested import summed
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.whitening import Whitened
from lsb_bayes.modelling.expansion import Expansion
from lsb_bayes.modelling.hierarchy import Normal
from lsb_bayes.modelling.pooled import PooledDensity
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Departures, Estimate
from lsb_bayes.posterior.findings import finding

_MOST_NUMBERS, _LEAST_DRAWS = 50_000_000, 200


def expansion_of(spec: Specification) -> Expansion:
    return cast(PooledDensity, spec.density).expansion


def _effects(normal: Normal, border: Array, normals: list[Array]) -> list[Array]:
    """Those of the contrasts and then of each stratum, shaped (count, width, n)."""
    return [*normal.hierarchy.in_border(border), *normal.integrated.effects(border, normals)]


def with_departures(spec: Specification, estimate: Estimate, count: int = 1000) -> Estimate:
    """A normal estimate, with departures for its first `count` draws, or as many as there is room for."""
    if not spec.grouping:
        return estimate
    expansion, rng = expansion_of(spec), np.random.default_rng([estimate.seed, 0])
    normal, width = expansion.normal.widened, spec.design.size
    count = min(
        count, max(_LEAST_DRAWS, _MOST_NUMBERS // (width * sum(len(one) for one, _ in normal.moments)))
    )

    def normals(*shape: int) -> Array:
        return rng.standard_normal((*shape, 1 + count)) * (np.arange(1 + count) > 0)

    thetas = np.vstack([estimate.theta, estimate.numbered(count)]).T
    border = normal.border_given(thetas, normals(len(normal.mean) - spec.size))
    effects = _effects(normal, border, [normals(len(one), width) for one in spec.study.nested])
    sds = [spec.hierarchy.spread.diagonal.at(one)[:, None] for one in normal.learned.scales]
    problem = (
        not expansion.converged
        and "The curves of the conditions and the pooled levels did not settle, so their bands may be wrong. "
        "Use a lower order or a smaller basis, and look for a trial that is unlike the rest."
    )
    findings = (
        *estimate.findings,
        finding("departures", [problem], "The departures from the shared curves settled."),
    )
    return replace(estimate, departures=Departures.of(spec, effects, sds, rng), findings=findings)


class WhitenedStudy(Whitened):
    """The exact posterior of a model with `by` or `pool`. After those of `Whitened`, z has the standardised log scales
    of the contrasts and of each stratum, then a normal for each entry of their effects.

    The normal approximation whitens the effects. Each is then stretched with its scale, in so far as the prior governs
    it, so that there is no funnel.
    """

    def __init__(self, approximation: Laplace) -> None:
        super().__init__(approximation)
        self.normal = normal = expansion_of(self.spec).normal
        hierarchy, learned, study = normal.hierarchy, normal.learned, self.spec.study
        self.priors = [hierarchy.differences, *[hierarchy.spread.diagonal] * len(study.strata)]
        self.centres = [learned.differences, *learned.scales]
        self.steps = [
            prior.log_sd(scales, cov.diagonal(), len(means))
            for prior, scales, (means, cov) in zip(self.priors, self.centres, normal.moments, strict=True)
        ]
        sizes = [*map(len, self.centres), len(normal.mean) - self.spec.size]
        sizes += [len(one) * hierarchy.width for one in study.nested]
        self._cuts = list(accumulate(sizes, initial=self.size))
        self.size = self._cuts[-1]

    def _parts(self, theta: Array, z: Array) -> tuple[list[Array], list[Array], list[Array]]:
        """For the contrasts and each stratum: the scales, the effects (count, width), and their log stretches."""
        parts, count = [z[first:stop] for first, stop in pairwise(self._cuts)], len(self.priors)
        border = self.normal.border_given(theta[:, None], parts[count][:, None])
        normals = [one.reshape(-1, self.normal.hierarchy.width, 1) for one in parts[count + 1 :]]
        moves = [step * own for step, own in zip(self.steps, parts, strict=False)]
        stretches = [
            governed * np.concatenate([move, [0.0]])[prior.group]
            for governed, move, prior in zip(self.normal.governed, moves, self.priors, strict=True)
        ]
        pairs = zip(_effects(self.normal, border, normals), stretches, strict=True)
        scales = [centre * np.exp(move) for centre, move in zip(self.centres, moves, strict=True)]
        return scales, [one[..., 0] * np.exp(stretch) for one, stretch in pairs], stretches

    def _loglik(self, theta: Array, effects: list[Array]) -> tuple[float, Array, list[Array]]:
        """With its gradients in theta and in the effects."""
        hierarchy, count = self.normal.hierarchy, len(self.normal.hierarchy.counts)
        border = np.concatenate([theta, *map(np.ravel, effects[:count])])[:, None]
        own = hierarchy.nesting.of_units(border, [one[..., None] for one in effects[count:]])
        value, slopes = self.spec.evaluate(own.ravel())
        slopes = slopes.reshape(own.shape)
        of_border = hierarchy.nesting.to_border(slopes)[:, 0]
        nested = (summed(slopes[:, : hierarchy.width, 0], levels) for levels in hierarchy.nesting.levels)
        return value, of_border[: len(theta)], [*hierarchy.in_border(of_border), *nested]

    @np.errstate(all="ignore")
    def _given_border(self, theta: Array, z: Array, gradient: Array) -> tuple[float, Array]:
        normal, size, count = self.normal, len(theta), len(self.normal.hierarchy.counts)
        scales, effects, stretches = self._parts(theta, z)
        value, of_theta, slopes = self._loglik(theta, effects)
        if not np.isfinite(value):
            return -np.inf, of_theta
        of_scales = []
        for i, (prior, scale, own) in enumerate(zip(self.priors, scales, effects, strict=True)):
            density, slope, of_scale = (normal.hierarchy.spread if i else prior).log_density(own, scale)
            hyper, of_hyper = prior.log_hyperprior(scale)
            value += density + hyper + len(own) * stretches[i].sum()
            slope += slopes[i]
            stretched = prior.by_group(self.normal.governed[i] * ((slope * own).sum(0) + len(own)))
            of_scales.append(self.steps[i] * (of_scale + of_hyper + stretched))
            slopes[i] = slope * np.exp(stretches[i])
        of_border, of_normals = normal.integrated.pulled_back([one[..., None] for one in slopes[count:]])
        of_border = of_border[:, 0] + np.concatenate([of_theta, *map(np.ravel, slopes[:count])])
        whitened = of_border[size:] @ normal.root[size:, size:]
        gradient[self._cuts[0] :] = np.concatenate([*of_scales, whitened, *map(np.ravel, of_normals)])
        return value, of_border[:size] + of_border[size:] @ normal.regression

    def _completed(self, border: Array, z: Array) -> Array:
        return border

    def departures(self, z: Array, theta: Array, seed: int) -> Departures:
        """From draws shaped (chain, draw, ...)."""
        numbered = (one.swapaxes(0, 1).reshape(-1, one.shape[2]) for one in (theta, z))
        scales, effects, _ = zip(*map(self._parts, *numbered), strict=True)
        drawn = [np.stack(one, -1) for one in zip(*effects, strict=True)]
        with_means = [np.concatenate([one.mean(2, keepdims=True), one], 2) for one in drawn]
        sds = [
            np.transpose([self.priors[i].at(one[i]) for one in scales]) for i in range(1, len(self.priors))
        ]
        return Departures.of(self.spec, with_means, sds, np.random.default_rng(seed))

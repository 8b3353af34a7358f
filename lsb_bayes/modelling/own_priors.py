"""A user's own priors for levels, learned scales and the noise's constants, as terms of the log prior of theta."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Curve, Layout, named
from lsb_bayes.core.noise import Noise
from lsb_bayes.kernels.noise import DF_SCALE, LARGEST_ETA
from lsb_bayes.modelling.coordinates import Coordinates
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.priors import AdaptivePrior, Prior

EVERY_CURVE = ""
GARCH_WEIGHTS = ("garch_alpha", "garch_beta")


@dataclass(frozen=True)
class Laws:
    """Each entry is a kind ("level", "tau" or "constant"), the curve, group or constant that it is for, and a law.

    An entry that a model has no use for is ignored, so the same laws serve each model of a search.
    """

    entries: tuple[tuple[str, str, Law], ...] = ()

    def _first(self, kind: str, *keys: str) -> Law | None:
        given = {key: law for own_kind, key, law in self.entries if own_kind == kind}
        return next((given[key] for key in keys if key in given), None)

    def level(self, curve: Curve) -> Law | None:
        return self._first("level", *curve.keys)

    def tau(self, curve: Curve, prior: Prior) -> Law | None:
        """`Prior.scaled` stretches it, as it does the default."""
        law = self._first("tau", *curve.keys, EVERY_CURVE)
        return law.stretched(prior.scale / AdaptivePrior.scale) if law and prior.learned else None

    def constant(self, name: str) -> Law | None:
        return self._first("constant", name)

    @property
    def curve_keys(self) -> list[str]:
        return [key for kind, key, _ in self.entries if kind != "constant" and key != EVERY_CURVE]

    def check(self, layout: Layout, noise: Noise) -> None:
        """Refuse a prior for something that this model does not have."""
        for key in self.curve_keys:
            named(layout.curves, key)
        for kind, key, _ in self.entries:
            if kind == "constant" and key not in [parameter.name for parameter in noise.parameters]:
                advice = "StudentT()" if key == "df" else "GARCH()"
                raise ValueError(
                    f"There is a prior for {key}, which {noise!r} does not learn. Add noise={advice}."
                )


@dataclass(frozen=True)
class OwnPriors:
    """What `lsb_bayes.Priors` comes to: the laws, and the prior on each curve's change."""

    laws: Laws
    change: Prior | Mapping[str, Prior]


def split(prior: Any) -> tuple[Laws, Any]:
    """A `prior` argument as its own laws, and the rest."""
    return (prior.laws, prior.change) if isinstance(prior, OwnPriors) else (Laws(), prior)


def _inner_limits(law: Law, lowest: float = -np.inf, highest: float = np.inf) -> list[float]:
    """The law's limits that lie within the range which the link already keeps to."""
    return [limit for limit in law.limits if lowest < limit < highest]


def _with_barrier(law: Law, x: float, limits: list[float]) -> tuple[float, float]:
    value, slope = law(x)
    for limit in limits if value > -math.inf else ():
        value, slope = value + math.log(abs(x - limit)), slope + 1 / (x - limit)
    return value, slope


class OwnTerm(ABC):
    """The prior of the entries of theta from `at` on."""

    at: int
    size = 1

    @abstractmethod
    def __call__(self, theta: Array, gradient: Array, barrier: bool = False) -> float:
        """The log density. Adds to `gradient`.

        With `barrier`, add the log distance to each limit of the support. That is the Jacobian of coordinates that
        have no limits, so a mode found with it lies inside them, and has the curvature that Laplace's method needs.
        """

    @abstractmethod
    def draw(self, uniforms: Array) -> Array:
        """Shaped (..., size), as `uniforms` is."""

    @property
    @abstractmethod
    def limited(self) -> bool:
        """Whether some values of theta are impossible."""

    @property
    def limits(self) -> tuple[float, float]:
        """Of each entry, where they do not depend on another."""
        return -np.inf, np.inf

    @property
    def part(self) -> slice:
        return slice(self.at, self.at + self.size)


@dataclass(frozen=True)
class Level(OwnTerm):
    """A curve's level, which is offset + scale * theta in the series' units."""

    at: int
    law: Law
    offset: float
    scale: float

    def __call__(self, theta: Array, gradient: Array, barrier: bool = False) -> float:
        x = self.offset + self.scale * float(theta[self.at])
        value, slope = _with_barrier(self.law, x, _inner_limits(self.law) if barrier else [])
        gradient[self.at] += slope * self.scale
        return value + math.log(self.scale)

    def draw(self, uniforms: Array) -> Array:
        return (self.law.quantile(uniforms) - self.offset) / self.scale

    @property
    def limited(self) -> bool:
        return bool(_inner_limits(self.law))

    @property
    def limits(self) -> tuple[float, float]:
        lower, upper = ((limit - self.offset) / self.scale for limit in self.law.limits)
        return lower, upper


@dataclass(frozen=True)
class DegreesOfFreedom(OwnTerm):
    at: int
    law: Law

    def __call__(self, theta: Array, gradient: Array, barrier: bool = False) -> float:
        if not abs(eta := float(theta[self.at])) < 2 * LARGEST_ETA:
            return -math.inf
        excess = DF_SCALE * math.exp(eta)
        value, slope = _with_barrier(self.law, 2 + excess, _inner_limits(self.law, 2) if barrier else [])
        gradient[self.at] += slope * excess + 1
        return value + math.log(excess)

    def draw(self, uniforms: Array) -> Array:
        return np.log((self.law.quantile(uniforms) - 2).clip(1e-15) / DF_SCALE)

    @property
    def limited(self) -> bool:
        return bool(_inner_limits(self.law, 2))

    @property
    def limits(self) -> tuple[float, float]:
        lower, upper = (math.log((at - 2) / DF_SCALE) if at > 2 else -math.inf for at in self.law.limits)
        return lower, upper


@dataclass(frozen=True)
class GarchWeights(OwnTerm):
    """Two laws are independent but for alpha + beta < 1. With one, the other weight has its default law given it.

    By default the pair has the density 1 / (alpha + beta), so each weight w alone has the density -log(w).
    """

    at: int
    laws: tuple[Law | None, Law | None]

    size = 2

    @cached_property
    def _first_weight(self) -> tuple[Array, Array]:
        """With two laws: quantiles of alpha, and the chance that beta fits beside those up to each."""
        alpha, beta = (law for law in self.laws if law)
        grid = alpha.quantile((np.arange(20_000) + 0.5) / 20_000)
        return grid, np.cumsum(beta.cdf(1 - grid)) / len(grid)

    @property
    def mass(self) -> float:
        """What the two laws give to alpha + beta < 1."""
        return float(self._first_weight[1][-1]) if all(self.laws) else 1.0

    def __call__(self, theta: Array, gradient: Array, barrier: bool = False) -> float:
        if not np.abs(theta[self.part]).max() < 30:
            return -math.inf
        persistence, share = special.expit(theta[self.part]).tolist()
        value = math.log(persistence * (1 - persistence) * share * (1 - share))
        slopes = np.array([1 - 2 * persistence, 1 - 2 * share])
        if all(self.laws):
            value += math.log(persistence / self.mass)
            slopes[0] += 1 - persistence
        for law, part, by_share in zip(self.laws, (share, 1 - share), (1 - share, -share), strict=True):
            if law:
                weight = persistence * part
                own, slope = _with_barrier(law, weight, _inner_limits(law, 0, 1) if barrier else [])
                if not all(self.laws):
                    own, slope = own - math.log(-math.log(weight)), slope - 1 / (weight * math.log(weight))
                value += own
                slopes += slope * weight * np.array([1 - persistence, by_share])
        gradient[self.part] += slopes
        return value

    def draw(self, uniforms: Array) -> Array:
        (first, second), given = np.moveaxis(uniforms, -1, 0), [law for law in self.laws if law]
        if len(given) == 2:
            alpha = np.interp(first * self.mass, *self._first_weight[::-1])
            beta = given[1].quantile(second * given[1].cdf(1 - alpha))
        else:
            own = given[0].quantile(first)
            alpha, beta = (own, own * (own**-second - 1))[:: 1 if self.laws[0] else -1]
        return np.stack([special.logit(alpha + beta), np.log(alpha / beta)], axis=-1)

    @property
    def limited(self) -> bool:
        return any(_inner_limits(law, 0, 1) for law in self.laws if law)


def terms_of(laws: Laws, coordinates: Coordinates) -> tuple[OwnTerm, ...]:
    """Those that this model has a use for."""
    slices, terms = coordinates.slices, list[OwnTerm]()
    for curve in coordinates.design.layout.curves:
        if law := laws.level(curve):
            (matrix, offset), at = coordinates.to_coef, slices[curve.name].start
            terms.append(Level(at, law, float(offset[at]), float(matrix[at, at])))
    if "df" in slices and (law := laws.constant("df")):
        terms.append(DegreesOfFreedom(slices["df"].start, law))
    alpha, beta = map(laws.constant, GARCH_WEIGHTS)
    if "garch_alpha" in slices and (alpha or beta):
        terms.append(GarchWeights(slices["garch_alpha"].start, (alpha, beta)))
    return tuple(terms)

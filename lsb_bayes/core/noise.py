"""The law of the standardised innovations z[t] = error[t] / sd[t]. Each has mean 0 and variance 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array, positive_number
from lsb_bayes._support.described import Described
from lsb_bayes.kernels import loglik
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.noise import DF_SCALE, LARGEST_ETA, garch_t, recurrence
from lsb_bayes.kernels.prior import LOG_GAMMA, LOGISTIC

LARGEST_DF = 1e4  # past this, the terms of the information cancel to rounding


@dataclass(frozen=True)
class Parameter:
    """A learned constant: the law of its prior on the link scale, where a climb starts, and that prior in words."""

    name: str
    law: int
    start: float
    prior: str


class Constants:
    """The learned constants of a law, which end theta. `free` holds them on their link scale."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def natural(self, free: Array) -> Array:
        """The constants as users see them, along the last axis."""
        return free

    def link(self, natural: Array) -> Array:
        """The inverse of `natural`."""
        return natural


@dataclass(frozen=True, repr=False)
class Noise(Constants, Described, ABC):
    """A density for the sequence z, which has NaN at gaps."""

    @property
    @abstractmethod
    def kernel(self) -> Any:
        """Its compiled log density and gradient: see `loglik.NOISE`."""

    @property
    def fixed(self) -> Array:
        """The given constants, for the kernel."""
        return np.zeros(0)

    def described(self, free: Array) -> list[str]:
        """What sets it apart from independent normals, in words."""
        return []

    @abstractmethod
    def log_densities(self, z: Array, free: Array) -> Array:
        """That of each z given those before it."""

    @property
    def is_smooth(self) -> bool:
        """Whether its log density is known to have no kink."""
        return self.kernel in (loglik.gaussian, garch_t)

    @property
    def calm(self) -> "Noise":
        """The same noise without its volatility."""
        return self

    @property
    def is_gaussian(self) -> bool:
        """Whether the z are independent normals, which makes the log-likelihood quadratic in the mean."""
        return self.kernel is loglik.gaussian

    @property
    def is_volatile(self) -> bool:
        return self.calm is not self

    def joint_df(self, free: Array) -> float:
        """The degrees of freedom of a scale that channels share at each time; infinite if each has its own noise."""
        return np.inf

    def variances(self, z: Array, free: Array) -> Array:
        """That of each z given those before it, and of the one after the last, along the last axis."""
        return np.ones((*z.shape[:-1], z.shape[-1] + 1))

    def standardised(self, z: Array, free: Array) -> Array:
        """Each z over its sd given those before it: independent, if the model is right."""
        return z / np.sqrt(self.variances(z, free)[:-1])

    def weights(self, z: Array, free: Array) -> Array:
        """Each z's precision, in the normal density that has the same slope there."""
        return np.ones(len(z))

    @abstractmethod
    def to_normals(self, z: Array, free: Array) -> Array:
        """The independent standard normals that drive z."""

    @abstractmethod
    def from_normals(self, normals: Array, free: Array, past: Array | None = None) -> Array:
        """The inverse of `to_normals` along the last axis, continuing from the z in `past`."""

    def one_step(self, normals: Array, free: Array, z: Array) -> Array:
        """A new value for each z, given those before it."""
        return self.from_normals(normals, free)

    @abstractmethod
    def information(self, free: Array) -> tuple[float, Array]:
        """What multiplies the Gaussian information of the dependence and the mean; and that of (log sigma, free)."""


def check_noise(noise: object) -> Noise:
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be Gaussian(), StudentT() or GARCH(StudentT()), not {noise!r}.")
    return noise


@dataclass(frozen=True, repr=False)
class Gaussian(Noise):
    """Independent normal innovations. The default.

    >>> Gaussian()
    Gaussian()
    """

    @property
    def kernel(self) -> Any:
        return loglik.gaussian

    def log_densities(self, z: Array, free: Array) -> Array:
        return -0.5 * z**2 - HALF_LOG_TWO_PI

    def to_normals(self, z: Array, free: Array) -> Array:
        return z

    def from_normals(self, normals: Array, free: Array, past: Array | None = None) -> Array:
        return normals

    def information(self, free: Array) -> tuple[float, Array]:
        return 1.0, np.array([[2.0]])


@dataclass(frozen=True, repr=False)
class StudentT(Noise):
    """Independent Student-t innovations, scaled to unit variance: for heavy tails.

    `df` is above 2. With None it is learned, under the prior df - 2 ~ Gamma(2, 0.1).

    >>> [parameter.name for parameter in StudentT().parameters], StudentT(df=5).parameters
    (['df'], ())
    """

    df: float | None = None

    def __post_init__(self) -> None:
        if self.df is not None:
            object.__setattr__(self, "df", positive_number(self.df, "df"))
            if self.df <= 2:
                raise ValueError(f"df must be above 2, or the variance is infinite; not {self.df:g}.")

    @property
    def kernel(self) -> Any:
        return garch_t

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return () if self.df else (Parameter("df", LOG_GAMMA, -1.0, "df - 2 Gamma(2, 0.1)"),)

    @property
    def fixed(self) -> Array:
        return np.array([self.df or np.nan, 0.0, 0.0])

    def natural(self, free: Array) -> Array:
        return 2 + DF_SCALE * np.exp(free.clip(-LARGEST_ETA, LARGEST_ETA))

    def link(self, natural: Array) -> Array:
        return np.log((natural - 2) / DF_SCALE)

    def joint_df(self, free: Array) -> float:
        return self.df or float(self.natural(free)[0])

    def described(self, free: Array) -> list[str]:
        return (
            [f"heavy tails (Student's t with {self.joint_df(free):.2g} df)"]
            if self.joint_df(free) < 30
            else []
        )

    def log_densities(self, z: Array, free: Array) -> Array:
        df = self.joint_df(free)
        return -special.betaln(df / 2, 0.5) - np.log(df - 2) / 2 - (df + 1) / 2 * np.log1p(z**2 / (df - 2))

    def weights(self, z: Array, free: Array) -> Array:
        return (self.joint_df(free) + 1) / (self.joint_df(free) - 2 + z**2)

    def to_normals(self, z: Array, free: Array) -> Array:
        df = self.joint_df(free)
        tail = special.stdtr(df, -np.abs(z) * np.sqrt(df / (df - 2)))
        return -np.sign(z) * special.ndtri(tail.clip(1e-300))

    def from_normals(self, normals: Array, free: Array, past: Array | None = None) -> Array:
        df = self.joint_df(free)
        return -np.sign(normals) * special.stdtrit(df, special.ndtr(-np.abs(normals))) * np.sqrt(1 - 2 / df)

    def information(self, free: Array) -> tuple[float, Array]:
        df = min(self.joint_df(free), LARGEST_DF)
        of_scale, cross = 2 * df / (df + 3), -2 / ((df + 1) * (df + 3))
        trigammas = special.zeta(2, df / 2) - special.zeta(2, (df + 1) / 2)
        of_df = trigammas / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3))
        # From the usual log scale and df, to log sigma and the link scale.
        jacobian = np.array([[1, 1 / df], [0, df - 2]])[:, : 1 + len(free)]
        joint = jacobian.T @ np.array([[of_scale, cross], [cross, of_df]]) @ jacobian
        return (df + 1) * df / ((df + 3) * (df - 2)), joint


_GARCH_WEIGHTS = (
    Parameter("garch_alpha", LOGISTIC, 2.0, "alpha + beta uniform on (0, 1)"),
    Parameter("garch_beta", LOGISTIC, -1.5, "alpha's share of it uniform"),
)


def _recurrence(add: Any, keep: Any, first: float) -> Array:
    """`kernels.noise.recurrence` along the last axis."""
    pair = np.broadcast_arrays(add, keep)
    rows = [np.array(np.atleast_2d(one), float, order="C") for one in pair]
    return recurrence(*rows, float(first)).reshape(*pair[0].shape[:-1], -1)


@dataclass(frozen=True, repr=False)
class GARCH(Noise):
    """Volatility clustering: z[t] = sqrt(h[t]) e[t], with h[t + 1] = 1 - alpha - beta + alpha z[t]^2 + beta h[t].

    The e[t] follow `innovations`, `Gaussian()` or `StudentT()`. As h starts at 1 and averages 1, `sigma` stays the
    long-run scale. `alpha` and `beta` are learned, as `garch_alpha` and `garch_beta`, unless both are given.

    >>> [parameter.name for parameter in GARCH(StudentT()).parameters]
    ['df', 'garch_alpha', 'garch_beta']
    """

    innovations: Noise = Gaussian()
    alpha: float | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.innovations, Gaussian | StudentT):
            raise TypeError(f"GARCH takes Gaussian() or StudentT(), not {self.innovations!r}.")
        if self.alpha is None and self.beta is None:
            return
        if self.alpha is None or self.beta is None:
            raise ValueError("Give GARCH both alpha and beta, or neither.")
        object.__setattr__(self, "alpha", positive_number(self.alpha, "alpha"))
        object.__setattr__(self, "beta", positive_number(self.beta, "beta") if self.beta else 0.0)
        positive_number(self.alpha + self.beta, "alpha + beta", below=1)

    def __repr__(self) -> str:
        return super().__repr__().replace("innovations=", "")

    @property
    def kernel(self) -> Any:
        return garch_t

    @property
    def calm(self) -> Noise:
        return self.innovations

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.innovations.parameters + (() if self.alpha else _GARCH_WEIGHTS)

    @property
    def fixed(self) -> Array:
        df = self.innovations.fixed[0] if len(self.innovations.fixed) else np.inf
        return np.array([df, self.alpha, self.beta], float)

    def _split(self, constants: Array) -> list[Array]:
        """Those of the innovations, and its own."""
        return np.split(constants, [len(self.innovations.parameters)], axis=-1)

    def natural(self, free: Array) -> Array:
        inner, own = self._split(free)
        persistence, share = special.expit(own[..., :1].clip(max=30)), special.expit(own[..., 1:])
        return np.concatenate(
            [self.innovations.natural(inner), persistence * share, persistence * (1 - share)], -1
        )

    def link(self, natural: Array) -> Array:
        inner, own = self._split(natural)
        alpha, beta = own[..., :1], own[..., 1:]
        return np.concatenate(
            [self.innovations.link(inner), special.logit(alpha + beta), np.log(alpha / beta)], -1
        )

    def _weights(self, free: Array) -> Array:
        return self.fixed[1:] if self.alpha else self.natural(free)[-2:]

    def described(self, free: Array) -> list[str]:
        alpha, beta = self._weights(free)
        clustering = f"volatility clustering (GARCH with alpha {alpha:.2f} and beta {beta:.2f})"
        return [*self.innovations.described(self._split(free)[0]), clustering]

    def variances(self, z: Array, free: Array) -> Array:
        """h at each time, and at the one after the last."""
        alpha, beta = self._weights(free)
        gaps = np.isnan(z)
        return _recurrence(1 - alpha - beta + alpha * np.where(gaps, 0, z * z), beta + alpha * gaps, 1)

    def log_densities(self, z: Array, free: Array) -> Array:
        h = self.variances(z, free)[:-1]
        return self.innovations.log_densities(z / np.sqrt(h), self._split(free)[0]) - np.log(h) / 2

    def weights(self, z: Array, free: Array) -> Array:
        h = self.variances(z, free)[:-1]
        return self.innovations.weights(z / np.sqrt(h), self._split(free)[0]) / h

    def to_normals(self, z: Array, free: Array) -> Array:
        return self.innovations.to_normals(self.standardised(z, free), self._split(free)[0])

    def from_normals(self, normals: Array, free: Array, past: Array | None = None) -> Array:
        (alpha, beta), e = self._weights(free), self.innovations.from_normals(normals, self._split(free)[0])
        first = 1 if past is None else self.variances(past, free)[-1]
        return e * np.sqrt(_recurrence(1 - alpha - beta, beta + alpha * e**2, first)[..., :-1])

    def one_step(self, normals: Array, free: Array, z: Array) -> Array:
        return self.innovations.from_normals(normals, self._split(free)[0]) * np.sqrt(
            self.variances(z, free)[:-1]
        )

    def information_on_swing(self, free: Array, period: float) -> float:
        """That of one value on a log sigma that swings with this period. h makes up only for slow swings."""
        (alpha, beta), z = self._weights(free), np.exp(-2j * np.pi / period)
        calm = noise_information(self.innovations, self._split(free)[0], True)[1][0, 0]
        return float(calm * abs((1 - (alpha + beta) * z) / (1 - beta * z)) ** 2)

    def information(self, free: Array) -> tuple[float, Array]:
        """There is no closed form, so the expectations over h are averages over one long seeded run."""
        (alpha, beta), inner = self._weights(free), self._split(free)[0]
        e = _typical_innovations(self.innovations, tuple(inner.round(1)))
        h = _recurrence(1 - alpha - beta, beta + alpha * e**2, 1)[:-1]
        squares = h * e**2
        # The slopes of log(sigma sqrt(h)) in log sigma and in the two logits.
        by_alpha, by_beta = alpha * (squares - 1), beta * (h - 1)
        drives = [-2 * alpha * squares]
        if not self.alpha:
            drives += [
                (1 - alpha - beta) * (by_alpha + by_beta),
                (beta * by_alpha - alpha * by_beta) / (alpha + beta),
            ]
        slopes = _recurrence(np.array(drives), beta, 0)[:, :-1] / (2 * h)
        slopes[0] += 1
        factor, of_inner = self.innovations.information(inner)
        factor *= np.mean((squares[:-2] + squares[1:-1]) / (2 * h[2:]))  # a large past value also raises h
        # The innovations' own constants, if any, come second.
        source = np.r_[: len(of_inner), np.zeros(len(slopes) - 1, int)]
        slopes = np.vstack([slopes[0], np.ones((len(inner), len(h))), slopes[1:]])
        return factor, of_inner[np.ix_(source, source)] * (slopes @ slopes.T) / len(h)


@lru_cache(maxsize=64)
def _typical_innovations(noise: Noise, free: tuple[float, ...], count: int = 4096) -> Array:
    """Evenly spaced quantiles in a fixed random order."""
    normals = special.ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count)
    return noise.from_normals(normals, np.array(free))


@lru_cache(maxsize=4096)
def _information(noise: Noise, free: tuple[float, ...]) -> tuple[float, Array]:
    return noise.information(np.array(free))


def noise_information(noise: Noise, free: Array, quick: bool = False) -> tuple[float, Array]:
    """`Noise.information`, remembered. The `quick` one is at rounded constants."""
    return _information(noise, tuple((4 * free).round() / 4 if quick else free))

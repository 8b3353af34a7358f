"""The law of the standardised innovations z[t] = error[t] / sd[t]. Each has mean 0 and variance 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.described import Described
from lsb_bayes.kernels import loglik
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI


@dataclass(frozen=True)
class Parameter:
    """A learned constant: the law of its prior on the link scale, where a climb starts, and that prior in words."""

    name: str
    law: int
    start: float
    prior: str


@dataclass(frozen=True, repr=False)
class Noise(Described, ABC):
    """A density for the sequence z. `free` holds the learned constants on the link scale; z has NaN at gaps."""

    @property
    @abstractmethod
    def kernel(self) -> Any:
        """Its compiled log density and gradient: see `loglik.NOISE`."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def fixed(self) -> Array:
        """The given constants, for the kernel."""
        return np.zeros(0)

    def natural(self, free: Array) -> Array:
        """The constants as users see them, along the last axis."""
        return free

    def link(self, natural: Array) -> Array:
        """The inverse of `natural`."""
        return natural

    @abstractmethod
    def log_densities(self, z: Array, free: Array) -> Array:
        """That of each z given those before it."""

    def standardised(self, z: Array, free: Array) -> Array:
        """Each z over its sd given those before it: independent, if the model is right."""
        return z

    def to_normals(self, z: Array, free: Array) -> Array:
        """The independent standard normals that drive z."""
        return z

    def from_normals(self, normals: Array, free: Array, past: Array | None = None) -> Array:
        """The inverse of `to_normals` along the last axis, continuing from the z in `past`."""
        return normals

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

    def information(self, free: Array) -> tuple[float, Array]:
        return 1.0, np.array([[2.0]])

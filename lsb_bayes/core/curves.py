"""Parameter curves, their links, and the order in which they are held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from lsb_bayes._support.checks import Array

# Past these the links round to their limits, and a band would no longer be strictly inside its range.
_BOUNDED_LIMIT = 30.0
_LOG_LIMIT = 300.0
# The recursions hold within this, on the link scale. A draw from an undetermined MLE can lie beyond it.
LINK_LIMIT = 12.0


@dataclass(frozen=True)
class Curve:
    """One time-varying parameter: a link applied to eta(u) = w(u)'beta.

    A bounded curve is `bound * tanh(eta / 2)`, and its level has a standard logistic prior. Any other level
    has a normal prior with sd `level_sd`, for a series scaled to unit variance.
    """

    name: str
    group: str
    link: Literal["bounded", "log", "identity"]
    bound: float = np.inf
    level_sd: float = np.pi / np.sqrt(3)

    def value(self, eta: Array) -> Array:
        """The natural scale, from the link scale."""
        if self.link == "bounded":
            return self.bound * np.tanh(np.clip(eta, -_BOUNDED_LIMIT, _BOUNDED_LIMIT) / 2)
        return np.exp(np.clip(eta, -_LOG_LIMIT, _LOG_LIMIT)) if self.link == "log" else eta

    def slope(self, eta: Array) -> Array:
        """The derivative of `value`."""
        if self.link == "bounded":
            return (self.bound - self.value(eta) ** 2 / self.bound) / 2
        return self.value(eta) if self.link == "log" else np.ones_like(eta)


SIGMA = Curve("sigma", "sigma", "log", level_sd=2.5)
MEAN = Curve("mean", "mean", "identity", level_sd=10.0)


@dataclass(frozen=True)
class Layout:
    """Which row of `eta` is which curve: those that shape the spectrum, then sigma, then the mean if there is one."""

    shaping: tuple[Curve, ...]
    has_mean: bool = False

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return (*self.shaping, SIGMA, MEAN) if self.has_mean else (*self.shaping, SIGMA)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {curve.name: row for row, curve in enumerate(self.curves)}

    def shape(self, eta: Array) -> Array:
        """The rows that shape the spectrum, as a view."""
        return eta[: len(self.shaping)]

    def log_sigma(self, eta: Array) -> Array:
        return eta[self.rows["sigma"]]

    def mean(self, eta: Array) -> Any:
        """The mean's row, or zero."""
        return eta[self.rows["mean"]] if self.has_mean else 0.0


def named(curves: Sequence[Curve], key: object) -> list[Curve]:
    """The curves that `key` names, itself or as their group."""
    found = [curve for curve in curves if key in (curve.name, curve.group)]
    if not found:
        choices = dict.fromkeys(name for curve in curves for name in (curve.group, curve.name))
        raise ValueError(f"Unknown curve {key!r}. This model has: {', '.join(choices)}.")
    return found


def by_curve[T](curves: Sequence[Curve], choice: T | Mapping[str, T], default: T) -> dict[str, T]:
    """One value for each curve, from one for all or a dict by curve or group. The most specific key wins."""
    if not isinstance(choice, Mapping):
        return {curve.name: choice for curve in curves}
    for key in choice:
        named(curves, key)
    return {curve.name: choice.get(curve.name, choice.get(curve.group, default)) for curve in curves}

"""Parameter curves, their links, and the order in which they are held."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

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

    A curve helps to predict one `channel`. In a VAR it may do so from the channel `source`, `lag` samples ago. The lags
    of a link share their learned scales, and `lags_of` names that link.
    """

    name: str
    group: str
    link: Literal["bounded", "log", "identity"]
    bound: float = np.inf
    level_sd: float = np.pi / np.sqrt(3)
    channel: int = 0
    source: int = -1
    lag: int = 0
    lags_of: str = ""

    @property
    def block(self) -> str:
        """The name of the curves that change together, or not at all: a link's lags, or else this curve alone."""
        return self.lags_of or self.name

    @property
    def is_link(self) -> bool:
        return self.source not in (-1, self.channel)

    @property
    def keys(self) -> tuple[str, str, str]:
        """What names it, from the most specific."""
        return self.name, self.block, self.group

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
    """Which row of `eta` is which curve: those that shape the spectrum, each channel's sigma, then any means."""

    shaping: tuple[Curve, ...]
    has_mean: bool = False
    channels: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """The number of channels."""
        return len(self.channels) or 1

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        kinds = (SIGMA, MEAN) if self.has_mean else (SIGMA,)
        named = (
            replace(kind, name=f"{kind.name}[{name}]", channel=k)
            for kind in kinds
            for k, name in enumerate(self.channels)
        )
        return (*self.shaping, *(named if self.channels else kinds))

    @cached_property
    def rows(self) -> dict[str, int]:
        return {curve.name: row for row, curve in enumerate(self.curves)}

    def __getitem__(self, name: str) -> Curve:
        return self.curves[self.rows[name]]

    @cached_property
    def _named(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for curve in self.curves:
            for key in set(curve.keys):
                found[key].append(curve.name)
        return dict(found)

    def names(self, *keys: str) -> list[str]:
        """The curves that these name: themselves, their block or their group. An unknown key names none."""
        return [name for key in keys for name in self._named.get(key, ())]

    def spelled_out[T](self, by_key: Mapping[str, T]) -> dict[str, T]:
        """A dict by curve, from one by curve, block or group."""
        return {name: value for key, value in by_key.items() for name in self.names(key)}

    def part(self, group: str) -> slice:
        """The rows of one group."""
        names = self.names(group)
        return slice(self.rows[names[0]], self.rows[names[-1]] + 1) if names else slice(0, 0)

    def with_mean(self, has_mean: bool) -> Self:
        return self if has_mean == self.has_mean else replace(self, has_mean=has_mean)

    def shape(self, eta: Array) -> Array:
        """The rows that shape the spectrum, as a view."""
        return eta[: len(self.shaping)]

    def log_sigma(self, eta: Array) -> Array:
        """The row of the only sigma."""
        return eta[self.rows["sigma"]]

    def mean(self, eta: Array) -> Any:
        """The row of the only mean, or zero."""
        return eta[self.rows["mean"]] if self.has_mean else 0.0

    def means(self, eta: Array) -> Array:
        """Each channel's row, or zeros."""
        return eta[self.part("mean")] if self.has_mean else np.zeros((self.count, *eta.shape[1:]))

    def in_units(self, centres: Array, scales: Array) -> tuple[Array, Array]:
        """The offset and the factor that put each link-scale curve of standardised channels into their own units."""
        offset, factor = np.zeros(len(self.curves)), np.ones(len(self.curves))
        offset[self.part("sigma")] = np.log(scales)
        if self.has_mean:
            offset[self.part("mean")], factor[self.part("mean")] = centres, scales
        for row, curve in enumerate(self.shaping):
            if curve.lag:
                factor[row] = scales[curve.channel] / scales[curve.source]
        return offset, factor


def named(curves: Sequence[Curve], key: object) -> list[Curve]:
    """The curves that `key` names, itself or as their group."""
    found = [curve for curve in curves if key in curve.keys]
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
    return {
        curve.name: next((choice[key] for key in curve.keys if key in choice), default) for curve in curves
    }

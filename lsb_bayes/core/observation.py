"""How values come from the process: exactly, with error, or as counts."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array, positive_number
from lsb_bayes._support.described import Described
from lsb_bayes.core.noise import Constants, Parameter
from lsb_bayes.data import alignment
from lsb_bayes.data.series import Series
from lsb_bayes.kernels import latent
from lsb_bayes.kernels.latent.counts import LIMITS
from lsb_bayes.kernels.prior import LOGISTIC

_START = -1.5  # of a learned constant, on its link scale
_LARGEST_RATE = 1e15  # of a count that is drawn


@dataclass(frozen=True, eq=False)
class PerValue:
    """A number for each value: as the user's `table`, or once aligned as an array shaped (trial, channel, time)."""

    table: Any

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(np.ascontiguousarray(self.table, float).tobytes()).digest()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.table, dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PerValue) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{np.size(self.table):,} values>"


@dataclass(frozen=True)
class LogConstants(Constants):
    """Positive constants, each of which is its `unit` times exp(`power` * link)."""

    learned: tuple[Parameter, ...] = ()
    units: tuple[float, ...] = ()
    power: int = 1

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.learned

    def natural(self, free: Array) -> Array:
        return np.multiply(self.units, np.exp(self.power * free.clip(*LIMITS)))

    def link(self, natural: Array) -> Array:
        return np.log(natural / np.array(self.units)) / self.power


@dataclass(frozen=True, repr=False)
class Observation(Described, ABC):
    """The law of a value given its signal, which is the process at its time. Its one field, if any, is what is known.

    `counts` says whether the process is the log rate of counts.
    """

    counts: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, given in self._given.items():
            if isinstance(given, PerValue):
                continue
            if np.ndim(given) == 0 and not isinstance(given, dict):
                object.__setattr__(self, name, positive_number(np.asarray(given).item(), name))
            else:
                object.__setattr__(self, name, PerValue(alignment.numeric_copy(given, name)))

    @property
    def _given(self) -> dict[str, Any]:
        return {one.name: value for one in fields(self) if (value := getattr(self, one.name)) is not None}

    @property
    @abstractmethod
    def law(self) -> int:
        """As `kernels.latent` names it."""

    @property
    def is_exact(self) -> bool:
        return self == Exact()

    @property
    def per_value(self) -> Array | None:
        """What is known, if it differs from value to value."""
        return next(
            (np.asarray(one.table) for one in self._given.values() if isinstance(one, PerValue)), None
        )

    @property
    def known(self) -> Array | float:
        """The errors' sd or the exposure, which broadcasts against the values."""
        own = next(iter(self._given.values()), float(self.counts))
        return np.asarray(own.table) if isinstance(own, PerValue) else own

    def knowing(self, known: Any) -> Self:
        return replace(self, **{fields(self)[0].name: known})

    def part(self, index: Any) -> Self:
        """That of some of the values, by an index into (trial, channel, time)."""
        return self if self.per_value is None else self.knowing(self.per_value[index])

    def followed_by(
        self, more: "Observation | None", arranged: Callable[[Any], Array], shape: tuple[int, ...]
    ) -> Self:
        """With what is known of later values too. `shape` is that of the earlier ones, and `arranged` gives a number
        or a user's table the same axes.
        """
        if more is None or (more == self and self.per_value is None):
            return self
        if type(check_observation(more)) is not type(self) or not (
            more._given and (self._given or self.counts)
        ):
            raise ValueError(
                f"observation={more!r} does not continue this model's {self!r}. Give the same kind."
            )
        ((name, given),) = more._given.items()
        later = arranged(given.table if isinstance(given, PerValue) else given)
        if (later < 0).any() or np.isinf(later).any():
            raise ValueError(f"{name} must be finite, and not negative.")
        return self.knowing(np.dstack([np.broadcast_to(self.known, shape), later]))

    def ahead(self, length: int, steps: int) -> Array | float:
        """What is known of the values after the first `length`, over (step, trial, channel). The latest is held."""
        if (known := self.per_value) is None:
            return self.known
        held = pd.DataFrame(known.reshape(-1, known.shape[2]).T).reindex(range(length + steps)).ffill()
        return held.to_numpy()[length:].reshape(steps, *known.shape[:2])

    def aligned(self, series: Series) -> Self:
        """With what is known matched to the values of this series, and checked."""
        if self.per_value is None:
            return self
        ((name, given),) = self._given.items()
        known, seen = alignment.for_each_value(given.table, series, name), np.isfinite(series.measured.cube)
        if (wrong := seen & ~(np.isfinite(known) & ((known > 0) if self.counts else (known >= 0)))).any():
            raise ValueError(
                f"{name} must be {'positive' if self.counts else 'zero or more'} at every value, but it is "
                f"{known[wrong][0]:g} at {series.measured.time[np.argwhere(wrong)[0, 2]]}. Correct it, or make that "
                "value NaN."
            )
        return self.knowing(known)

    def check(self, values: Array) -> None:
        """Refuse values that it cannot give."""
        if self.counts and (wrong := np.isfinite(values) & ((values < 0) | (values % 1 != 0))).any():
            raise ValueError(
                f"{type(self).__name__} needs counts, which are whole numbers from zero up, but the value at position "
                f"{wrong.argmax()} is {values.flat[wrong.argmax()]:g}. For rates, pass the counts with exposure=."
            )

    def constants(self, channels: tuple[str, ...], scales: Array) -> LogConstants:
        """Those that are learned, for channels that are standardised by these `scales`."""
        return LogConstants()

    def described(self, constants: Array) -> list[str]:
        """What the values hold besides the process, in words, given the learned constants."""
        return []

    def drawn(
        self, signal: Array, known: Array | float, constant: Array | None, rng: np.random.Generator
    ) -> Array:
        """Values in the signal's units. `constant` is on its natural scale, and broadcasts as `known` does."""
        if not self.counts:
            return signal + (known if constant is None else constant) * rng.standard_normal(signal.shape)
        rate = known * np.exp(np.nan_to_num(signal).clip(max=np.log(_LARGEST_RATE)))
        if constant is not None:
            rate = rate * rng.gamma(1 / constant, constant, signal.shape)
        return rng.poisson(np.nan_to_num(rate).clip(max=_LARGEST_RATE)).astype(float)


def _each_channel(name: str, prior: str, channels: tuple[str, ...]) -> tuple[Parameter, ...]:
    names = [f"{name}[{channel}]" for channel in channels] or [name]
    return tuple(Parameter(one, LOGISTIC, _START, prior) for one in names)


@dataclass(frozen=True, repr=False)
class Exact(Observation):
    """Each value is the process itself, or is missing. The default."""

    law = latent.NORMAL


@dataclass(frozen=True, repr=False)
class Noisy(Observation):
    """The process plus independent normal errors of measurement. Curves, spectra and tests describe the process.

    `sd` is in the series' units: a number, or one for each value, as an array in the values' order or labelled as they
    are. With None it is learned, as `error_sd`.

    >>> Noisy(), Noisy(0.5), Noisy([0.1, 0.2, 0.4])
    (Noisy(), Noisy(sd=0.5), Noisy(sd=<3 values>))
    """

    sd: Any = None
    law = latent.NORMAL

    def constants(self, channels: tuple[str, ...], scales: Array) -> LogConstants:
        if self.sd is not None:
            return LogConstants()
        prior = "log(error_sd / the series' sd) Logistic(0, 1)"
        return LogConstants(_each_channel("error_sd", prior, channels), tuple(scales.tolist()))

    def described(self, constants: Array) -> list[str]:
        return [
            f"errors of measurement{f' (sd {constants[0]:.2g})' * (len(constants) == 1)}"
            if len(constants)
            else "known errors of measurement"
        ]


@dataclass(frozen=True, repr=False)
class Poisson(Observation):
    """Counts whose mean is `exposure` times the rate. The process, with its mean, is the log of that rate.

    `exposure`, such as a population or a length of time, is a number or one for each value, as `Noisy` takes `sd`.

    >>> Poisson(exposure=1000)
    Poisson(exposure=1000.0)
    """

    exposure: Any = None
    law, counts = latent.POISSON, True


@dataclass(frozen=True, repr=False)
class NegativeBinomial(Observation):
    """As `Poisson`, for counts that scatter more: their variance is mean + `dispersion` * mean², which is learned.

    >>> NegativeBinomial()
    NegativeBinomial()
    """

    exposure: Any = None
    law, counts = latent.NEGATIVE_BINOMIAL, True

    def constants(self, channels: tuple[str, ...], scales: Array) -> LogConstants:
        prior = "log(dispersion) / 2 Logistic(0, 1)"
        return LogConstants(_each_channel("dispersion", prior, channels), (1.0,) * len(scales), 2)


def check_observation(observation: object) -> Observation:
    if observation is None:
        return Exact()
    if not isinstance(observation, Observation):
        raise TypeError(f"observation must be Noisy(), Poisson() or NegativeBinomial(), not {observation!r}.")
    return observation

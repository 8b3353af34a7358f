"""A pattern that repeats."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lsb_bayes._support.checks import Array, positive_number
from lsb_bayes.core.bases.base import MAX_BASIS_SIZE, Basis

_LONGEST_FULL_PERIOD = 24
_USUAL_HARMONICS = 10


@dataclass(frozen=True, repr=False)
class Seasonal(Basis):
    """1, then the cosine and the sine of 2 pi k t / period for each harmonic k, with t = 0 at the first sample.

    `period` is in samples, and need not be whole. By default a period up to 24 has every harmonic, so that a
    whole one can take any pattern, and a longer one has 10. In a sum of seasons, a harmonic that two share
    belongs to the shorter. Forecasts continue a season, and `stationarity` does not call it change.

    >>> Seasonal(4).matrix(3).round(2).tolist()
    [[1.0, 1.0, 0.0, 1.0], [1.0, 0.0, 1.0, -1.0], [1.0, -1.0, 0.0, 1.0]]
    >>> len(Seasonal(12)), len(Seasonal(365.25, 2))
    (12, 5)
    """

    period: float
    harmonics: int | None = None
    ceded: tuple[int, ...] = field(default=(), init=False)  # the harmonics that a shorter season holds

    steady = True
    regressor = True

    def __post_init__(self) -> None:
        period = positive_number(self.period, "The period of Seasonal")
        if period < 2:
            raise ValueError(f"The period of Seasonal is in samples, and must be at least 2, not {period:g}.")
        object.__setattr__(self, "period", int(period) if period.is_integer() else period)
        if self.harmonics is not None:
            self._whole("harmonics", 1, min(int(period / 2), (MAX_BASIS_SIZE - 1) // 2))

    def __len__(self) -> int:
        return 1 + len(self._harmonics)

    def __repr__(self) -> str:
        return f"Seasonal({self.period}, harmonics={self.harmonics})".replace(", harmonics=None", "")

    @property
    def season(self) -> float:
        return self.period

    @property
    def _harmonics(self) -> list[int]:
        """That of each function. At half the sampling rate the sine is zero, and is left out."""
        usual = int(self.period / 2) if self.period <= _LONGEST_FULL_PERIOD else _USUAL_HARMONICS
        kept = (k for k in range(1, (self.harmonics or usual) + 1) if k not in self.ceded)
        return [k for k in kept for _ in range(1 if self.period - 2 * k < 1e-8 else 2)]

    @property
    def frequencies(self) -> list[float]:
        return [k / self.period for k in self._harmonics]

    def positions(self, other: Basis) -> list[int]:
        if not isinstance(other, Seasonal) or other.period != self.period:
            return []
        own, wanted = (max(dataclasses.replace(one)._harmonics) for one in (self, other))
        return [i for i, k in enumerate(self._harmonics) if k <= wanted <= own]

    def ranks(self) -> Array:
        return np.array(self._harmonics, int)

    def departures(self, u: Array) -> Array:
        harmonics = self.ranks()
        angles = 2 * np.pi * (np.outer(np.arange(len(u)), harmonics) % self.period) / self.period
        return np.where(np.arange(len(harmonics)) % 2, np.sin(angles), np.cos(angles))

    def beside(self, terms: Sequence[Basis]) -> Basis:
        whole = dataclasses.replace(self)
        shorter = [one for one in terms if ((one.carrier or one).season or np.inf) < self.period]
        taken = [frequency for one in shorter for frequency in one.frequencies]
        ceded = [int(k) for k in whole._harmonics if np.isclose(k / self.period, taken, 1e-9, 0).any()]
        object.__setattr__(whole, "ceded", tuple(ceded))
        return whole

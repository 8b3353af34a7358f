"""Bases for slow change and for jumps."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, positive_number, whole_number
from lsb_bayes.core.bases.base import MAX_BASIS_SIZE, Basis, Constant, check_basis, sample_times
from lsb_bayes.core.bases.custom import Custom
from lsb_bayes.core.bases.local import LocalSpline, checked_every, samples_in
from lsb_bayes.data.series import Series


@dataclass(frozen=True, repr=False)
class Trend(Basis):
    """1 and u: a straight line that forecasts continue, whatever their `extrapolate`.

    The second coefficient is the rise over the whole series, so the slope per sample is that over T.

    >>> Trend().matrix(2).tolist()
    [[1.0, 0.5], [1.0, 1.0]]
    """

    def __len__(self) -> int:
        return 2

    @property
    def continues(self) -> bool:
        return True

    def departures(self, u: Array) -> Array:
        return u[:, None]


@dataclass(frozen=True, repr=False)
class Polynomial(Basis):
    """1, u, .., u^degree. Past degree 12 the powers are dependent in floating point: use `Spline`.

    >>> Polynomial(2).matrix(2).tolist()
    [[1.0, 0.5, 0.25], [1.0, 1.0, 1.0]]
    """

    degree: int

    def __post_init__(self) -> None:
        self._whole("degree", 0, 12)

    def __len__(self) -> int:
        return self.degree + 1

    def departures(self, u: Array) -> Array:
        return np.vander(u, len(self), increasing=True)[:, 1:]


@dataclass(frozen=True, repr=False)
class Spline(Basis):
    """Natural cubic splines on `size` knots, equally spaced from the first sample to the last.

    The first coefficient is the curve at the first knot; each other is its rise from there to a later knot.

    For a long recording give `every` instead: the time between knots, as a number in the series' own time or a
    duration such as "30s" or "5D". There may then be any number of knots. The coefficients are a level and one
    for each cubic B-spline, and time and memory grow in step with the length.

    >>> Spline(2).matrix(3).round(2).tolist()
    [[1.0, 0.0], [1.0, 0.5], [1.0, 1.0]]
    >>> Spline(every="30s")
    Spline(every='30s')
    """

    size: int | None = None
    every: float | str | None = None

    def __post_init__(self) -> None:
        if self.every is None:
            self._whole("size", 1, MAX_BASIS_SIZE)
        elif self.size is not None:
            raise ValueError("Give Spline either its size or the time between knots, every=, and not both.")
        else:
            object.__setattr__(self, "every", checked_every(self.every))

    def __repr__(self) -> str:
        return f"Spline({self.size})" if self.every is None else f"Spline(every={self.every!r})"

    def __len__(self) -> int:
        if self.size is None:
            raise TypeError(
                f"{self!r} has no size until it meets a series. To combine it with a basis, add them."
            )
        return self.size

    @property
    def terms(self) -> tuple[Basis, ...]:
        return () if self.size == 1 else (self,)

    def resolve(self, length: int) -> Basis:
        if isinstance(self.every, str):
            raise ValueError(f"Without a series, time is in samples: give {self!r} a number of them.")
        return self if self.every is None else LocalSpline(self.every, self.every, length, 0)

    def aligned(self, series: Series) -> Basis:
        if self.every is None:
            return self
        return LocalSpline(self.every, samples_in(self.every, series), len(series), 0)

    def knots(self, length: int) -> Sequence[float]:
        return list(np.linspace(1 / length, 1, len(self)))

    def departures(self, u: Array) -> Array:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots(len(u)), np.eye(len(self))[:, 1:], bc_type="natural")(u)


@dataclass(frozen=True, repr=False)
class BSpline(Basis):
    """`size` B-splines of a `degree` on equally spaced knots, with the constant in place of the first.

    >>> BSpline(3, degree=1).matrix(3).round(2).tolist()
    [[1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 0.0, 1.0]]
    """

    size: int
    degree: int = 3

    def __post_init__(self) -> None:
        self._whole("degree", 0, 9)
        self._whole("size", self.degree + 1, MAX_BASIS_SIZE)

    def __len__(self) -> int:
        return self.size

    def knots(self, length: int) -> Sequence[float]:
        return list(np.linspace(1 / length, 1, self.size - self.degree + 1))

    def departures(self, u: Array) -> Array:
        from scipy import interpolate

        knots = np.pad(self.knots(len(u)), self.degree, mode="edge")
        return interpolate.BSpline(knots, np.eye(self.size)[:, 1:], self.degree)(u)


@dataclass(frozen=True, repr=False)
class Fourier(Basis):
    """1, cos 2 pi u, sin 2 pi u, cos 4 pi u, ..: curves that end where they start.

    >>> len(Fourier(3))
    7
    """

    harmonics: int

    def __post_init__(self) -> None:
        self._whole("harmonics", 0, (MAX_BASIS_SIZE - 1) // 2)

    def __len__(self) -> int:
        return 2 * self.harmonics + 1

    def departures(self, u: Array) -> Array:
        angles = 2 * np.pi * np.outer(u, np.arange(1, self.harmonics + 1))
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(u), -1)


@dataclass(frozen=True, repr=False)
class Wavelet(Basis):
    """The constant and the periodic wavelets of the `levels` coarsest scales: 2^levels functions.

    `name` is any discrete wavelet of PyWavelets. Haar wavelets give steps at multiples of 2^-levels.

    >>> Wavelet(1).matrix(4)[:, 1].round(2).tolist()
    [1.0, 1.0, -1.0, -1.0]
    """

    levels: int
    name: str = "haar"

    def __post_init__(self) -> None:
        import pywt

        self._whole("levels", 0, int(np.log2(MAX_BASIS_SIZE)))
        if self.name not in pywt.wavelist(kind="discrete"):
            raise ValueError(f"Unknown wavelet {self.name!r}. See pywt.wavelist(kind='discrete').")

    def __len__(self) -> int:
        return 2**self.levels

    def knots(self, length: int) -> Sequence[float]:
        return list(sample_times(len(self)))

    def departures(self, u: Array) -> Array:
        import pywt

        depth = max(self.levels, int(np.ceil(np.log2(len(u))))) + 2
        cells = (np.arange(1, len(u) + 1) * 2**depth - 1) // len(u)
        columns = []
        for level in range(self.levels):
            details = [np.zeros(2**j) for j in range(level, depth)]
            details[0][0] = 2 ** (depth / 2)
            first = pywt.waverec([np.zeros(2**level), *details], self.name, mode="periodization")
            columns += [first[cells - shift * 2 ** (depth - level)] for shift in range(2**level)]
        return np.column_stack(columns)


@dataclass(frozen=True, repr=False)
class Leeway(Basis):
    """Room for a change too faint to detect: a polynomial whose root mean square is about `scale` on the link scale.

    `auto` gives it to curves in which it found no smooth change, so that their bands do not claim that there is none.
    Its prior is fixed, whatever `prior` is, and it is neither a finding nor tested.

    >>> len(Leeway(0.05))
    4
    """

    scale: float
    degree: int = 3

    slight = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", positive_number(self.scale, "The scale of Leeway"))
        self._whole("degree", 1, 12)

    def __len__(self) -> int:
        return self.degree + 1

    def departures(self, u: Array) -> Array:
        return Polynomial(self.degree).departures(u)


@dataclass(frozen=True, repr=False)
class Piecewise(Basis):
    """Curves that jump at known times, and follow the `smooth` basis besides. For unknown times use `Breaks`.

    `at` has the first time of each new state, as labels in the series' own time. Or else `breaks` has the rescaled
    times after which the curves jump. The coefficients are those of `smooth`, then the height of each jump.

    >>> Piecewise([0.5]).matrix(4)[:, 1].tolist()
    [0.0, 0.0, 1.0, 1.0]
    """

    breaks: Sequence[float] = ()
    smooth: Basis = Constant()
    at: Sequence[Any] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", tuple(self.at) if np.ndim(self.at) else (self.at,))
        if np.ndim(self.breaks) != 1:
            raise TypeError(f"breaks must be a list of times between 0 and 1, not {self.breaks!r}.")
        breaks = sorted({positive_number(at, "A break", below=1) for at in self.breaks})
        object.__setattr__(self, "breaks", tuple(breaks))
        if self.breaks and self.at:
            raise ValueError(
                "Give Piecewise its times either as labels, at=, or as rescaled breaks; not both."
            )
        if isinstance(check_basis(self.smooth, "smooth"), Custom):
            raise TypeError("Put the jumps into the Custom basis itself.")
        if self.smooth.regressor or getattr(self.smooth, "every", None) or len(self.smooth.terms) > 1:
            raise TypeError(f"Add the terms instead: Piecewise(breaks) + {self.smooth!r}.")
        whole_number(len(self), "The size of Piecewise", 1, MAX_BASIS_SIZE)

    @property
    def continues(self) -> bool:
        return self.smooth.continues

    def __len__(self) -> int:
        return len(self.smooth) + len(self.breaks) + len(self.at)

    def __repr__(self) -> str:
        return super().__repr__().replace("breaks=", "")

    def _starting_at(self, starts: Array, length: int) -> Basis:
        if len(set(starts.tolist())) < len(starts) or starts.min() < 1 or starts.max() >= length:
            raise ValueError(
                f"Each time in {self!r} must be a sample of its own, after the series' first and up to its last."
            )
        return Piecewise(rescaled(starts, length), self.smooth)

    def resolve(self, length: int) -> Basis:
        if not self.at:
            return self
        name = "Without a series time is in samples, so a time of Piecewise"
        return self._starting_at(np.array([whole_number(one, name, 1) for one in self.at]), length)

    def aligned(self, series: Series) -> Basis:
        return self._starting_at(series.positions(list(self.at)), len(series)) if self.at else self

    def matrix(self, length: int) -> Array:
        return Basis.matrix(self.resolve(length), length)

    def first_samples(self, length: int) -> list[int]:
        """That of each new state."""
        return np.searchsorted(sample_times(length), self.breaks, side="right").tolist()

    @property
    def smooth_part(self) -> Basis:
        return self.smooth

    def without_drift(self) -> Basis:
        return dataclasses.replace(self, smooth=Constant())

    def without_jump(self, start: int, length: int) -> Basis:
        pairs = zip(self.breaks, self.first_samples(length), strict=True)
        return dataclasses.replace(self, breaks=[at for at, first in pairs if first != start])

    def knots(self, length: int) -> Sequence[float]:
        return [*self.breaks, *self.smooth.knots(length)]

    def departures(self, u: Array) -> Array:
        return np.hstack([self.smooth.matrix(len(u))[:, 1:], u[:, None] > np.array(self.breaks)])

    def head(self, fraction: float) -> Basis:
        return dataclasses.replace(self, breaks=[at / fraction for at in self.breaks if at < 0.99 * fraction])

    def resized(self, length: int, new: int) -> Basis:
        moved = rescaled(self.first_samples(length), new)
        return dataclasses.replace(self, breaks=[at for at in moved if at < (0.99 if new < length else 1)])


def rescaled(starts: Any, length: int) -> list[float]:
    """The `breaks` of states that start at these samples: halfway between two, where rounding cannot move them."""
    return np.round((np.asarray(starts) + 0.5) / length, len(str(length)) + 1).tolist()

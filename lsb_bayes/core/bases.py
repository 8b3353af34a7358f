"""Bases for curves over rescaled time u = t/T. Each starts with the constant 1."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, positive_number, whole_number
from lsb_bayes._support.described import Described

MAX_BASIS_SIZE = 256


def sample_times(length: int) -> Array:
    return np.arange(1, length + 1) / length


@dataclass(frozen=True, repr=False)
class Basis(Described, ABC):
    """A set of functions of u. A new basis needs only `__len__` and `departures`."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of functions, counting the constant."""

    @abstractmethod
    def departures(self, u: Array) -> Array:
        """The functions after the constant at the sample times `u`, shaped (T, size - 1)."""

    def matrix(self, length: int) -> Array:
        """The basis as written, at u = 1/T, .., 1; shaped (T, size)."""
        ones = np.ones((length, 1))
        return np.hstack([ones, self.departures(sample_times(length))]) if len(self) > 1 else ones

    def knots(self, length: int) -> Sequence[float]:
        """The u after which the functions start a new smooth piece. Only speed depends on this."""
        return ()

    def resolve(self, length: int) -> "Basis":
        """A plain copy for a series of this length, which can be hashed, pickled and saved."""
        return self

    def head(self, fraction: float) -> "Basis":
        """The basis for the first `fraction` of the series."""
        return self

    def _whole(self, name: str, least: int, most: int) -> None:
        value = whole_number(getattr(self, name), f"The {name} of {type(self).__name__}", least, most)
        object.__setattr__(self, name, value)


def check_basis(basis: object, name: str = "basis") -> Basis:
    if not isinstance(basis, Basis):
        raise TypeError(f"{name} must be a basis such as Spline(5) or Constant(), not {basis!r}.")
    return basis


@dataclass(frozen=True, repr=False)
class Constant(Basis):
    """A curve that does not change.

    >>> Constant().matrix(2).tolist()
    [[1.0], [1.0]]
    """

    def __len__(self) -> int:
        return 1

    def departures(self, u: Array) -> Array:
        return np.empty((len(u), 0))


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

    >>> Spline(2).matrix(3).round(2).tolist()
    [[1.0, 0.0], [1.0, 0.5], [1.0, 1.0]]
    """

    size: int

    def __post_init__(self) -> None:
        self._whole("size", 1, MAX_BASIS_SIZE)

    def __len__(self) -> int:
        return self.size

    def knots(self, length: int) -> Sequence[float]:
        return list(np.linspace(1 / length, 1, self.size))

    def departures(self, u: Array) -> Array:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots(len(u)), np.eye(self.size)[:, 1:], bc_type="natural")(u)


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
class Piecewise(Basis):
    """Curves that jump after each of the rescaled times `breaks`, and follow the `smooth` basis besides.

    The coefficients are those of `smooth`, then the height of each jump.

    >>> Piecewise([0.5]).matrix(4)[:, 1].tolist()
    [0.0, 0.0, 1.0, 1.0]
    """

    breaks: Sequence[float]
    smooth: Basis = Constant()

    def __post_init__(self) -> None:
        if np.ndim(self.breaks) != 1:
            raise TypeError(f"breaks must be a list of times between 0 and 1, not {self.breaks!r}.")
        breaks = sorted({positive_number(at, "A break", below=1) for at in self.breaks})
        object.__setattr__(self, "breaks", tuple(breaks))
        if isinstance(check_basis(self.smooth, "smooth"), Custom):
            raise TypeError("Put the jumps into the Custom basis itself.")
        whole_number(len(self), "The size of Piecewise", 1, MAX_BASIS_SIZE)

    def __len__(self) -> int:
        return len(self.smooth) + len(self.breaks)

    def knots(self, length: int) -> Sequence[float]:
        return [*self.breaks, *self.smooth.knots(length)]

    def departures(self, u: Array) -> Array:
        return np.hstack([self.smooth.matrix(len(u))[:, 1:], u[:, None] > np.array(self.breaks)])

    def head(self, fraction: float) -> Basis:
        return dataclasses.replace(self, breaks=[at / fraction for at in self.breaks if at < 0.99 * fraction])


@dataclass(frozen=True, repr=False)
class Custom(Basis):
    """Your own functions: `fn(u)` gets the T sample times and returns a (T, size) matrix.

    Its first column must be all ones; the others may be covariates. It is called once, when a model is made.

    >>> Custom(lambda u: np.column_stack([np.ones_like(u), u**2])).matrix(2).tolist()
    [[1.0, 0.25], [1.0, 1.0]]
    """

    fn: Callable[[Array], Any]

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise TypeError("Custom takes a function from the sample times u to a matrix.")

    def __len__(self) -> int:
        raise TypeError("A Custom basis has a size only once it is given a series.")

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"Custom({getattr(self.fn, '__name__', 'fn')})"

    def departures(self, u: Array) -> Array:
        return self.matrix(len(u))[:, 1:]

    def matrix(self, length: int) -> Array:
        return self.resolve(length).matrix(length)

    def resolve(self, length: int) -> Basis:
        table = np.array(self.fn(sample_times(length)), dtype=float)
        if table.ndim != 2 or len(table) != length or not table.size:
            raise ValueError(f"{self!r} must return a matrix with {length} rows, not shape {table.shape}.")
        whole_number(table.shape[1], f"The size of {self!r}", 1, MAX_BASIS_SIZE)
        if not np.isfinite(table).all():
            raise ValueError(f"{self!r} returned NaN or infinite values.")
        if not np.allclose(table[:, 0], 1, rtol=0, atol=1e-12):
            raise ValueError(f"The first column of {self!r} must be all ones: it carries the curve's level.")
        return Tabulated(table, repr(self))


@dataclass(frozen=True, repr=False, eq=False)
class Tabulated(Basis):
    """A `Custom` basis once evaluated: its (T, size) matrix and what it was called."""

    table: Array
    label: str

    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        if not isinstance(self.table, np.ndarray):
            raise TypeError("a Custom basis cannot be written as text")

    def __eq__(self, other: object) -> bool:
        return self is other

    def __len__(self) -> int:
        return self.table.shape[1]

    def __repr__(self) -> str:
        return self.label

    def departures(self, u: Array) -> Array:
        if len(u) != len(self.table):
            raise ValueError(f"{self!r} was evaluated for {len(self.table)} values, not {len(u)}.")
        return self.table[:, 1:]

    def head(self, fraction: float) -> Basis:
        return Tabulated(self.table[: round(fraction * len(self.table))], self.label)

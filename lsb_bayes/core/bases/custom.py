"""A user's own functions of time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases.base import MAX_BASIS_SIZE, Basis, sample_times


@dataclass(frozen=True, repr=False)
class Custom(Basis):
    """Your own functions: `fn(u)` gets the T sample times and returns a (T, size) matrix.

    Its first column must be all ones. It is called once, when a model is made, so forecasts cannot continue it
    and warn: `Seasonal` and `Covariates` do go on.

    >>> Custom(lambda u: np.column_stack([np.ones_like(u), u**2])).matrix(2).tolist()
    [[1.0, 0.25], [1.0, 1.0]]
    """

    fn: Callable[[Array], Any]

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise TypeError("Custom takes a function from the sample times u to a matrix.")

    def __len__(self) -> int:
        raise TypeError("A Custom basis has a size only once it is given a series.")

    @property
    def terms(self) -> tuple[Basis, ...]:
        return (self,)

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
        if fraction > 1:
            raise ValueError(
                f"{self!r} has no values past the end of its series. Write it with Seasonal or Covariates, "
                "or make a new Model of the longer series."
            )
        return Tabulated(self.table[: round(fraction * len(self.table))], self.label)

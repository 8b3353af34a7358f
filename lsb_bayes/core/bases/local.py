"""Splines with a knot at every so much time, however many that makes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from lsb_bayes._support.checks import Array, positive_number
from lsb_bayes.core.bases.base import Basis
from lsb_bayes.data.axes import known_unit, unit_of_axis
from lsb_bayes.data.grids import SECONDS_IN
from lsb_bayes.data.series import Series

FEW_INTERVALS = 32
LEAST_SPACING = 2  # samples
_MOST_ENTRIES = 250_000_000
_RIDGE = 1e-3  # the outermost functions hardly touch the series
_SECONDS = SECONDS_IN | {"ms": 1e-3, "µs": 1e-6}
_CUBICS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def as_sparse(index: Array, values: Array, columns: int) -> sparse.csr_array:
    """(n, columns), from each row's entries."""
    starts = np.arange(0, index.size + 1, index.shape[1], dtype=np.int32)
    return sparse.csr_array((values.ravel(), index.ravel().astype(np.int32), starts), (len(index), columns))


def _seconds(text: str) -> float:
    """The length of a duration such as "30s", "5D", "1h30min" or "2 years"."""
    number, unit = re.fullmatch(r"\s*([\d.]*)\s*(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    unit = {"Y": "year", "YS": "year", "MS": "month", "ME": "month", "W": "week"}.get(unit) or known_unit(
        unit
    )
    try:
        if unit in _SECONDS:
            return float(number or 1) * _SECONDS[unit]
        if re.search("[a-zA-Z:]", text) and not text.strip().endswith("M"):
            return float(pd.Timedelta(text) / pd.Timedelta(seconds=1))
    except (ValueError, OverflowError):
        pass
    raise ValueError(
        f'Cannot read every={text!r} as a duration. Write one such as "30s", "5D" or "6 months".'
    )


def checked_every(every: Any) -> float | str:
    if isinstance(every, timedelta | np.timedelta64):
        every = f"{pd.Timedelta(every) / pd.Timedelta(seconds=1):.9f}".rstrip("0").rstrip(".") + "s"
    amount = positive_number(_seconds(every) if isinstance(every, str) else every, "every")
    return every if isinstance(every, str) else amount


def time_step(series: Series) -> float:
    """The time between samples, in the series' own unit."""
    return 1 / series.grid.natural_rate()[0] if series.dated else series.grid.step


def samples_in(every: float | str, series: Series) -> float:
    """How many samples `every` lasts."""
    if not isinstance(every, str):
        return every / time_step(series)
    if series.dated:
        return _seconds(every) * (len(series) - 1) / (series.time[-1] - series.time[0]).total_seconds()
    if (unit := unit_of_axis(series.time_units)) in _SECONDS:
        return _seconds(every) / _SECONDS[unit] / series.grid.step
    if series.frequency_units == "Hz":
        return _seconds(every) * series.fs
    raise ValueError(
        f"every={every!r} is a duration, but this series' time is in {series.time_units}. Give fs= or dates, "
        f"or a number of {series.time_units}."
    )


@dataclass(frozen=True, repr=False)
class LocalSpline(Basis):
    """What `Spline(every=...)` becomes on a series of `length` values, with a knot every `spacing` samples.

    The coefficients are a level, then one for each cubic B-spline: the first is centred one knot before the first
    sample. With `natural_up_to` intervals or fewer it is instead the ordinary `Spline` with as many knots. That is
    its `ordinary` form, which fits from format 3 or earlier have: hence the default.
    """

    every: float | str
    spacing: float
    length: int
    natural_up_to: int = FEW_INTERVALS

    def __post_init__(self) -> None:
        if not self.spacing >= LEAST_SPACING:
            raise ValueError(
                f"{self!r} puts a knot every {self.spacing:.3g} samples, and needs at least {LEAST_SPACING}. "
                "every is in the series' own time, such as seconds."
            )

    def __repr__(self) -> str:
        return f"Spline(every={self.every!r})"

    @property
    def intervals(self) -> int:
        return max(1, int(np.ceil((self.length - 1) / self.spacing - 1e-9)))

    @property
    def local(self) -> bool:
        return self.intervals > self.natural_up_to

    @property
    def ordinary(self) -> Basis:
        return replace(self, natural_up_to=FEW_INTERVALS)

    def __len__(self) -> int:
        return self.intervals + (4 if self.local else 1)

    def knots(self, length: int) -> Sequence[float]:
        if self.local:
            return list((1 + self.spacing * np.arange(self.intervals)) / length)
        return list(np.linspace(1 / length, 1, len(self)))

    def entries(self, at: Array) -> tuple[Array, Array]:
        """Which four B-splines are not zero at each of the samples `at`, and their values; each (n, 4)."""
        first = np.minimum((at / self.spacing).astype(np.int64), self.intervals - 1)
        return first[:, None] + np.arange(4), np.vander(at / self.spacing - first, 4, True) @ _CUBICS

    def project(self, curve: Array) -> Array:
        """The coefficients of the B-splines that follow `curve`, shaped (T,), most closely."""
        at = np.unique(np.r_[: self.length : max(1, int(self.spacing / 8)), self.length - 1])
        rows = as_sparse(*self.entries(at), len(self) - 1)
        band = np.array([np.pad((rows.T @ rows).diagonal(j), (0, j)) for j in range(4)])
        band[0] += _RIDGE
        return linalg.solveh_banded(band, rows.T @ curve[at], lower=True)

    def ahead(self, steps: int, linear: bool) -> tuple[Array, Array]:
        """The last few B-splines, and their values at the next samples: held, or if `linear` continued."""
        own, values = self.entries(self.length - np.array([2, 1]))
        before, last = as_sparse(own - own[0, 0], values, own[1, -1] - own[0, 0] + 1).toarray()
        rows = last[:, None] + linear * np.outer(last - before, np.arange(1, steps + 1))
        return own[0, 0] + np.arange(len(last)), rows

    def departures(self, u: Array) -> Array:
        from scipy.interpolate import CubicSpline

        if not self.local:
            return CubicSpline(self.knots(len(u)), np.eye(len(self))[:, 1:], bc_type="natural")(u)
        if len(u) * len(self) > _MOST_ENTRIES:
            raise ValueError(
                f"{self!r} has {len(self):,} functions here, too many to tabulate at every sample."
            )
        return self.table_of(len(u))[:, 1:].toarray()

    def table_of(self, length: int) -> Any:
        if not self.local:
            return self.matrix(length)
        index, values = self.entries(np.arange(length))
        return as_sparse(np.c_[np.zeros(length, int), index + 1], np.c_[np.ones(length), values], len(self))

    def resolve(self, length: int) -> Basis:
        return replace(self, length=length)

    def aligned(self, series: Series) -> Basis:
        if len(series) == self.length and np.isclose(self.spacing, samples_in(self.every, series), 1e-3):
            return self
        return replace(self, spacing=samples_in(self.every, series), length=len(series))

    def resized(self, length: int, new: int) -> Basis:
        return self.resolve(new)


def as_written(bases: Mapping[str, Basis], coef: Any) -> dict[str, Basis]:
    """Each basis, in its `ordinary` form if that is what its curve's coefficients are as many as."""
    sizes = {name: np.size(one) for name, one in coef.items()} if isinstance(coef, Mapping) else {}
    return {
        name: one.ordinary if sizes.get(name) == len(one.ordinary) else one for name, one in bases.items()
    }

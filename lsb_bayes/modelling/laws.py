"""A user's own distribution for one number, as plain data.

Its log density is tabulated as polynomials on panels, to about 1e-12. So any distribution can be evaluated without
compiling it, sent to another process, and saved without pickle.
"""

import dataclasses
import hashlib
import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from lsb_bayes._support.checks import Array

_TERMS = 12
_NODES = chebyshev.chebpts1(_TERMS)
_TOLERANCE = 1e-12
_NEGLIGIBLE = -1e8  # a log density below which the table ends
_OVERFLOW = (
    300  # where the log density has already fallen by this much, an abrupt end is overflow and no limit
)
_FARTHEST = 1e12  # in interquartile ranges
_MOST_SPLITS = 1000  # in one round: more are chasing the density's own rounding errors
_CELLS = 64  # in each panel, for integrals and quantiles

type LogDensity = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Law:
    """`coefs` has a row for each panel between `edges`: a polynomial on (-1, 1), highest power first.

    `limits` are the ends of the support, where the table stops at one; else they are infinite.
    """

    label: str
    edges: Array
    coefs: Array
    limits: tuple[float, float]

    def __repr__(self) -> str:
        return self.label

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.edges.tobytes() + self.coefs.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def family(self) -> str:
        return self.label.partition("(")[0].split()[-1]

    @cached_property
    def _lists(self) -> tuple[list[float], list[list[float]]]:
        return self.edges.tolist(), self.coefs.tolist()  # for one number, Python beats NumPy tenfold

    def __call__(self, x: float) -> tuple[float, float]:
        """The log density and its slope."""
        edges, coefs = self._lists
        if not edges[0] < x < edges[-1]:
            return -math.inf, 0.0
        panel, value, slope = bisect(edges, x) - 1, 0.0, 0.0
        half = (edges[panel + 1] - edges[panel]) / 2
        t = (x - edges[panel]) / half - 1
        for coef in coefs[panel]:
            value, slope = value * t + coef, slope * t + value
        return value, slope / half

    def log_density(self, x: Array) -> Array:
        return np.reshape([self(one)[0] for one in np.ravel(x).tolist()], np.shape(x))

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        """A fine grid, and the probability below each of its points."""
        (nodes, weights), ends = legendre.leggauss(6), np.linspace(-1, 1, _CELLS + 1)
        t, half = ends[:-1, None] + (nodes + 1) / _CELLS, np.diff(self.edges)[:, None] / 2
        density = np.exp(self.coefs @ np.vander(t.ravel(), _TERMS).T).reshape(len(half), *t.shape)
        grid = np.r_[(self.edges[:-1, None] + half * (ends[:-1] + 1)).ravel(), self.edges[-1]]
        return grid, np.r_[0, np.cumsum(density @ weights * half / _CELLS)]

    @property
    def mass(self) -> float:
        return float(self._cumulative[1][-1])

    def cdf(self, x: Any) -> Array:
        return np.interp(x, *self._cumulative) / self.mass

    def quantile(self, probability: Any) -> Array:
        grid, below = self._cumulative
        return np.interp(np.multiply(probability, self.mass), below, grid)

    def stretched(self, factor: float) -> "Law":
        """That of the number times a positive `factor`."""
        if factor == 1:
            return self
        limits = self.limits[0] * factor, self.limits[1] * factor
        return Law(f"{factor:g} * {self.label}", self.edges * factor, self._times(1 / factor), limits)

    def normalised(self) -> "Law":
        return dataclasses.replace(self, coefs=self._times(1 / self.mass))

    def _times(self, factor: float) -> Array:
        return self.coefs + np.log(factor) * np.eye(_TERMS)[-1]


def _tail(log_density: LogDensity, start: float, step: float) -> tuple[Array, float]:
    """Edges that lead outwards from `start` until the density ends, and the limit of the support there, if any."""
    edges = start + step * np.r_[0, 4.0 ** np.arange(np.log(_FARTHEST) / np.log(4))]
    alive = log_density(edges) > _NEGLIGIBLE
    if alive.all():
        return edges, step * np.inf
    inside, outside = edges[alive.argmin() - 1], edges[alive.argmin()]
    for _ in range(30):
        trials = np.linspace(inside, outside, 65)
        first = max(1, int((log_density(trials) > _NEGLIGIBLE).argmin()))
        inside, outside = trials[first - 1 : first + 1]
    # Round numbers are the likely limits, and bisection leaves 0 as 1e-54.
    end = round(float(inside), 12 - math.floor(math.log10(abs(inside) + abs(step))))
    beyond, near, usual = log_density(np.array([outside, inside + 0.1 * (start - inside), start]))
    abrupt = not beyond > 2 * _NEGLIGIBLE and near > usual - _OVERFLOW
    return np.r_[edges[: alive.argmin()], end if abrupt else inside], end if abrupt else step * np.inf


def _panels(log_density: LogDensity, edges: Array) -> tuple[Array, Array]:
    """The edges, with panels halved until a polynomial fits each; and the polynomials."""
    pending, tolerance, done = np.column_stack([edges[:-1], edges[1:]]), _TOLERANCE, []
    floor = 1e-30 * np.median(np.diff(edges))
    while len(pending):
        middle, half = pending.mean(1), np.diff(pending)[:, 0] / 2
        values = log_density((middle[:, None] + half[:, None] * _NODES).ravel()).reshape(-1, _TERMS)
        if not np.isfinite(values).all():
            raise ValueError("its support must be one interval, without holes")
        series = chebyshev.chebfit(_NODES, values.T, _TERMS - 1).T
        rounding = 1e-15 * np.abs(middle) * np.ptp(values, axis=1) / half
        fits = np.abs(series[:, -2:]).max(1) < tolerance * (1 + np.abs(values).min(1)) + rounding
        fits |= half < 1e-10 * np.abs(middle) + floor
        done.append(np.column_stack([pending[fits, 0], series[fits]]))
        tolerance *= 10 if (~fits).sum() > _MOST_SPLITS else 1
        pending = np.column_stack([pending[:, 0], middle, middle, pending[:, 1]])[~fits].reshape(-1, 2)
    table = np.vstack(done)
    table = table[table[:, 0].argsort()]
    to_powers = np.linalg.solve(np.vander(_NODES), chebyshev.chebvander(_NODES, _TERMS - 1)).round()
    return np.r_[table[:, 0], edges[-1]], table[:, 1:] @ to_powers.T


def tabulated(label: str, log_density: LogDensity, draws: Array) -> Law:
    """The law with this log density. Some `draws` from it say where to look."""
    bulk = np.unique(np.quantile(draws, np.linspace(0.04, 0.96, 9), method="nearest"))
    if len(bulk) < 2 or not (log_density(bulk) > _NEGLIGIBLE).all() or not np.isfinite(bulk).all():
        raise ValueError("it has no density, or its values are too extreme for floating point")
    spread = np.ptp(bulk) / 4
    (below, lower), (above, upper) = (
        _tail(log_density, bulk[0], -spread),
        _tail(log_density, bulk[-1], spread),
    )
    edges = np.unique(np.r_[below, bulk, above].clip(lower, upper))
    return Law(label, *_panels(log_density, edges), (lower, upper))

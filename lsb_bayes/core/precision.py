"""A precision that is a band with a dense border, and the covariance that it implies.

The band is among the coefficients of local splines. An ordinary model has none, and is all border.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from lsb_bayes._support.algebra import cholesky, inverse
from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.lanes import WIDTH
from lsb_bayes.kernels.triangular import solve_lanes

MOST_DRAWN = 25_000_000  # numbers
_LEAST_DRAWS = 100
_LEAST_BLOCK = 48
_NO_BAND, _NO_ENTRIES = np.ones((1, 0)), np.zeros(0, np.int64)

# The rows, columns and values of a symmetric matrix, with each pair once.
type Entries = tuple[Array, Array, Array]


def _solved(factor: Array, values: Array, transposed: bool) -> Array:
    """The inverse of a banded lower factor, or of its transpose, times `values` (n, ...)."""
    if values.ndim == 1 or values.shape[1] < WIDTH // 4:
        return linalg.lapack.dtbtrs(factor, values, "L", "T" if transposed else "N")[0]
    result, columns = np.empty(values.shape), np.require(factor.T, float, ["C", "W"])
    for first in range(0, values.shape[1], WIDTH):
        some, lanes = values[:, first : first + WIDTH], np.zeros((len(values), WIDTH))
        lanes[:, : some.shape[1]] = some
        solve_lanes(columns, lanes, transposed)
        result[:, first : first + WIDTH] = lanes[:, : some.shape[1]]
    return result


class Covariance:
    """The covariance `spread @ spread.T`, plus the inverse of a banded precision among the entries `order`.

    `factor` is that precision's lower Cholesky factor as LAPACK stores it, shaped (bandwidth + 1, n). `spread` is
    (k, r): the effect of the r entries of the border, each of which may touch all the others.
    """

    def __init__(self, factor: Array, order: Array, spread: Array) -> None:
        self.factor, self.order, self.spread = factor, order, spread

    @classmethod
    def of(cls, matrix: Array) -> "Covariance":
        """One that is all border."""
        new = cls.__new__(cls)
        new.factor, new.order, new.margin = _NO_BAND, _NO_ENTRIES, matrix
        return new

    @classmethod
    def from_factor(cls, factor: Array) -> "Covariance":
        """The same, from the lower Cholesky factor of its inverse."""
        new = cls.of(inverse(factor))
        new.log_determinant = float(-2 * np.log(np.diag(factor)).sum())
        return new

    @property
    def parts(self) -> dict[str, Array]:
        """What defines it."""
        return {
            name: getattr(self, name)
            for name in (("factor", "order", "spread") if self.banded else ("margin",))
        }

    def __getstate__(self) -> dict[str, Array]:
        return {"factor": self.factor, "order": self.order} | self.parts

    @property
    def banded(self) -> bool:
        return bool(len(self.order))

    @cached_property
    def spread(self) -> Array:
        return cholesky(self.margin)

    @cached_property
    def margin(self) -> Array:
        """The covariance of the border."""
        return self.spread[self.border] @ self.spread[self.border].T

    def __len__(self) -> int:
        return len(self.order) + len(self.margin)

    @cached_property
    def _position(self) -> Array:
        position = np.full(len(self.spread) if len(self.order) else len(self.margin), -1)
        position[self.order] = np.arange(len(self.order))
        return position

    @cached_property
    def border(self) -> Array:
        return np.flatnonzero(self._position < 0)

    @cached_property
    def log_determinant(self) -> float:
        return float(2 * (np.linalg.slogdet(self.spread[self.border])[1] - np.log(self.factor[0]).sum()))

    def __matmul__(self, vector: Array) -> Array:
        product = self.spread @ (self.spread.T @ vector)
        product[self.order] += self.within_band(self.within_band(vector[self.order], transposed=True))
        return product

    def within_band(self, values: Array, transposed: bool = False) -> Array:
        """The band's share of the covariance is R R'. This is R, or its transpose, times `values` (n, ...)."""
        return _solved(self.factor, values, not transposed) if values.size else values

    def out_of_band(self, values: Array) -> Array:
        """The inverse of `within_band`, along the last axis."""
        result = values * self.factor[0]
        for lag, diagonal in enumerate(self.factor[1:], 1):
            result[..., :-lag] += values[..., lag:] * diagonal[:-lag]
        return result

    @cached_property
    def regression(self) -> Array:
        """(n, r): how the means of the band's entries follow the border."""
        if not len(self.order):
            return np.zeros((0, len(self.margin)))
        return np.linalg.solve(self.spread[self.border].T, self.spread[self.order].T).T

    def turned(self, turn: Array) -> "Covariance":
        """That of the vector whose border is multiplied by `turn`."""
        if not self.banded:
            margin = turn @ self.margin @ turn.T
            return Covariance.of((margin + margin.T) / 2)
        spread = self.spread.copy()
        spread[self.border] = turn @ spread[self.border]
        return Covariance(self.factor, self.order, spread)

    def toarray(self) -> Array:
        return self @ np.eye(len(self)) if self.banded else self.margin

    @cached_property
    def _inverse_band(self) -> Array:
        """The inverse of the banded part within its band, by Takahashi's recursion in blocks, from the end."""
        width, count = self.factor.shape
        size, band, later = max(width - 1, _LEAST_BLOCK), np.zeros((count, width)), np.zeros((0, 0))
        columns = np.arange(size)[:, None]
        rows = columns + np.arange(width)
        for stop in range(count, 0, -size):
            own, panel = min(size, stop), np.zeros((size + width, size))
            panel[rows[:own], columns[:own]] = self.factor[:, stop - own : stop].T
            root = linalg.lapack.dtrtri(panel[:own, :own], lower=True)[0]
            link = panel[own : own + len(later), :own] @ root
            across = -later @ link
            here = root.T @ root - link.T @ across
            panel[:own, :own], panel[own:], panel[own : own + len(later), :own] = here, 0, across
            band[stop - own : stop], later = panel[rows[:own], columns[:own]], here[: width - 1, : width - 1]
        return band

    def entries(self, rows: Array, columns: Array) -> Array:
        """The covariance of each pair, of which two local entries must lie within the band."""
        one, other = self._position[rows], self._position[columns]
        local = (one >= 0) & (other >= 0)
        banded = self._inverse_band[np.minimum(one, other), np.abs(one - other) * local] * local
        return banded + np.vecdot(self.spread[rows], self.spread[columns])

    def diagonal(self) -> Array:
        diagonal = np.empty(len(self))
        diagonal[self.border], diagonal[self.order] = (
            np.diag(self.margin),
            self.entries(self.order, self.order),
        )
        return diagonal

    def variances(self, index: Array, weights: Array) -> Array:
        """That of each weighted sum of a few neighbouring entries; both are shaped (sums, few)."""
        position = self._position[index]
        if (position < 0).all():  # the sums are then of the same entries
            at = np.searchsorted(self.border, index[0])
            return (weights @ self.margin[np.ix_(at, at)] * weights).sum(1)
        total = np.zeros((len(index), self.spread.shape[1]))
        for j in range(index.shape[1]):
            total += weights[:, j, None] * self.spread[index[:, j]]
        local = (position >= 0).all(0)
        one, other, weights = position[:, local, None], position[:, None, local], weights[:, local]
        banded = self._inverse_band[np.minimum(one, other), np.abs(one - other)]
        return (total**2).sum(1) + np.einsum("ni,nij,nj->n", weights, banded, weights)

    def room_for(self, count: int) -> int:
        """As many of `count` draws as may be held at once."""
        return min(count, max(_LEAST_DRAWS, MOST_DRAWN // max(len(self.order), 1)))

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """(count, k) normal draws with mean zero."""
        errors = rng.standard_normal((count, self.spread.shape[1])) @ self.spread.T
        for some in np.split(errors, range(2 * WIDTH, count, 2 * WIDTH)) if self.banded else ():
            normals = rng.standard_normal((len(some), len(self.order))).T
            some[:, self.order] += self.within_band(normals).T
        return errors


@dataclass(frozen=True, eq=False)
class Precision:
    """`band` (bandwidth + 1, n) is among the entries `order`; `edge` (k, r) has the columns of the `border`."""

    band: Array
    edge: Array
    order: Array
    border: Array

    @classmethod
    def zeros(cls, order: Array, border: Array, bandwidth: int) -> "Precision":
        shape = len(order) + len(border), len(border)
        return cls(np.zeros((bandwidth + 1, len(order)), order="F"), np.zeros(shape), order, border)

    @classmethod
    def of(cls, matrix: Array) -> "Precision":
        """One that is all border."""
        return cls(_NO_BAND, matrix, _NO_ENTRIES, np.arange(len(matrix)))

    def with_diagonal(self, diagonal: Array) -> "Precision":
        """With this added to the diagonal of the border."""
        edge = self.edge.copy()
        edge[self.border, np.arange(len(self.border))] += diagonal
        return dataclasses.replace(self, edge=edge)

    def toarray(self) -> Array:
        matrix = np.zeros((len(self.edge),) * 2)
        for lag, diagonal in enumerate(self.band[: len(self.order)]):
            later, earlier = self.order[lag:], self.order[: len(self.order) - lag]
            matrix[later, earlier] = matrix[earlier, later] = diagonal[: len(later)]
        matrix[:, self.border], matrix[self.border] = self.edge, self.edge.T
        return matrix

    def plus(self, parts: Iterable[Entries]) -> "Precision":
        """With symmetric matrices added, each of which lists a pair of entries once."""
        band, edge, position = self.band.copy("F"), self.edge.copy(), np.empty(len(self.edge), np.int64)
        position[self.order], position[self.border] = np.arange(len(self.order)), ~np.arange(len(self.border))
        for rows, columns, values in parts:
            one, other = position[rows], position[columns]
            first = np.minimum(one, other)
            inside = first >= 0
            np.add.at(band.T.ravel(), (first * len(band) + np.abs(one - other))[inside], values[inside])
            rows, columns, values, one, other = (
                part[~inside] for part in (rows, columns, values, one, other)
            )
            edge[rows[other < 0], ~other[other < 0]] += values[other < 0]
            mirrored = (one < 0) & (rows != columns)
            edge[columns[mirrored], ~one[mirrored]] += values[mirrored]
        return dataclasses.replace(self, band=band, edge=edge)

    def _factor(self) -> Array:
        """As `algebra.cholesky`: a ridge makes up for rounding."""
        for ridge in (0, *np.logspace(-12, 0, 5)):
            band = (
                self.band.copy("F")
                if np.isfinite(self.band.sum())
                else np.nan_to_num(self.band, posinf=0, neginf=0)
            )
            band[0] *= 1 + ridge
            factor, failed = linalg.lapack.dpbtrf(band, lower=True, overwrite_ab=True)
            if not failed:
                return factor
        raise ValueError(
            "The curvature overflows on this series. Look for a huge outlier or a silent stretch."
        )

    def inverse(self) -> Covariance:
        if not len(self.order):
            return Covariance.from_factor(cholesky(self.edge))
        factor, across = self._factor(), self.edge[self.order]
        effect = np.empty_like(self.edge)
        effect[self.order] = -_solved(factor, _solved(factor, across, False), True)
        effect[self.border] = np.eye(len(self.border))
        root = linalg.lapack.dtrtri(cholesky(self.edge.T @ effect), lower=True)[0]
        return Covariance(factor, self.order, effect @ root.T)

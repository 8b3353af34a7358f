"""A precision that is banded but for a few dense rows, and the covariance that it implies."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.optimiser import cholesky
from lsb_bayes.likelihood.stretch_information import Entries

MOST_DRAWN = 25_000_000  # numbers
_LEAST_DRAWS = 100
_LEAST_BLOCK = 48


@dataclass(frozen=True, eq=False)
class BandedCovariance:
    """The covariance `spread @ spread.T`, plus the inverse of a banded precision among the entries `order`.

    `factor` is that precision's lower Cholesky factor as LAPACK stores it, shaped (bandwidth + 1, n). `spread` is
    (k, r): the effect of the r entries that are not local, each of which may touch all the others.
    """

    factor: Array
    order: Array
    spread: Array

    def __getstate__(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __len__(self) -> int:
        return len(self.spread)

    @cached_property
    def _position(self) -> Array:
        position = np.full(len(self), -1)
        position[self.order] = np.arange(len(self.order))
        return position

    @property
    def border(self) -> Array:
        return np.flatnonzero(self._position < 0)

    @property
    def log_determinant(self) -> float:
        return float(2 * (np.linalg.slogdet(self.spread[self.border])[1] - np.log(self.factor[0]).sum()))

    def __matmul__(self, vector: Array) -> Array:
        product = self.spread @ (self.spread.T @ vector)
        product[self.order] += linalg.lapack.dpbtrs(self.factor, vector[self.order], lower=True)[0]
        return product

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
        return banded + np.einsum("...r,...r", self.spread[rows], self.spread[columns])

    def diagonal(self) -> Array:
        return self.entries(np.arange(len(self)), np.arange(len(self)))

    def variances(self, index: Array, weights: Array) -> Array:
        """That of each weighted sum of a few neighbouring entries; both are shaped (sums, few)."""
        position, total = self._position[index], np.zeros((len(index), self.spread.shape[1]))
        for j in range(index.shape[1]):
            total += weights[:, j, None] * self.spread[index[:, j]]
        local = (position >= 0).all(0)
        one, other, weights = position[:, local, None], position[:, None, local], weights[:, local]
        banded = self._inverse_band[np.minimum(one, other), np.abs(one - other)]
        return (total**2).sum(1) + np.einsum("ni,nij,nj->n", weights, banded, weights)

    def room_for(self, count: int) -> int:
        """As many of `count` draws as may be held at once."""
        return min(count, max(_LEAST_DRAWS, MOST_DRAWN // len(self)))

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """(count, k) normal draws with mean zero."""
        errors = rng.standard_normal((count, self.spread.shape[1])) @ self.spread.T
        for some in np.array_split(errors, -(-count // 32)):
            normals = rng.standard_normal((len(some), len(self.order))).T
            some[:, self.order] += linalg.lapack.dtbtrs(self.factor, normals, "L", "T")[0].T
        return errors


@dataclass(frozen=True, eq=False)
class BandedPrecision:
    """`band` (bandwidth + 1, n) is among the entries `order`; `edge` (k, r) has the columns of the `border`."""

    band: Array
    edge: Array
    order: Array
    border: Array

    @classmethod
    def zeros(cls, order: Array, border: Array, bandwidth: int) -> "BandedPrecision":
        shape = len(order) + len(border), len(border)
        return cls(np.zeros((bandwidth + 1, len(order)), order="F"), np.zeros(shape), order, border)

    def plus(self, parts: Iterable[Entries]) -> "BandedPrecision":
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
        """As `optimiser.cholesky`: a ridge makes up for rounding."""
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

    def inverse(self) -> BandedCovariance:
        factor, across = self._factor(), self.edge[self.order]
        effect = np.empty_like(self.edge)
        effect[self.order] = -linalg.lapack.dpbtrs(factor, across, lower=True)[0]
        effect[self.border] = np.eye(len(self.border))
        root = linalg.lapack.dtrtri(cholesky(self.edge.T @ effect), lower=True)[0]
        return BandedCovariance(factor, self.order, effect @ root.T)

"""Bases at the sample times, conditioned: a level, then orthonormal departures, smoothest first."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, sample_times
from lsb_bayes.core.curves import Layout
from lsb_bayes.kernels.layout import pad_columns

MAX_DESIGN_ENTRIES = 250_000_000
_CACHED_ENTRIES = 100_000
_HIGHEST_DEGREE = 20


@dataclass(frozen=True)
class Conditioned:
    """`rows` (size, T) span the basis; `to_written` (size, size) maps their coefficients to its own."""

    rows: Array
    to_written: Array


def _condition(basis: Basis, length: int) -> Conditioned:
    size = len(basis)
    if size == 1:
        return Conditioned(np.ones((1, length)), np.ones((1, 1)))
    written = basis.matrix(length)[:, 1:]
    average, magnitude = written.mean(0), np.abs(written).max(0)
    q, r = linalg.qr((written - average) / np.where(magnitude, magnitude, 1), mode="economic")
    if length <= size or np.abs(np.diag(r)).min() < 1e-10 * np.sqrt(length):
        raise ValueError(
            f"The functions of {basis!r} are linearly dependent over {length} samples. "
            "Remove a repeated function or use a smaller basis."
        )
    stride = max(1, length // (64 * size))  # second differences of adjacent samples would drown in rounding
    roughness = np.diff(q[::stride], 2, axis=0)
    turn = linalg.svd(roughness, full_matrices=len(roughness) < size)[2][::-1]
    turn *= np.where(turn @ (sample_times(length) ** 3 @ q) < 0, -1, 1)[:, None] * np.sqrt(length)
    to_written = np.eye(size)
    to_written[1:, 1:] = linalg.solve_triangular(r, turn.T) / magnitude[:, None]
    to_written[0, 1:] = -average @ to_written[1:, 1:]
    return Conditioned(np.vstack([np.ones(length), turn @ q.T]), to_written)


_condition_cached = lru_cache(maxsize=64)(_condition)


def _polynomial_terms(rows: Array) -> int | None:
    """How many polynomial terms reproduce every row, or None if too many."""
    length = rows.shape[1]
    most = min(length, _HIGHEST_DEGREE + 1)
    polynomials = np.linalg.qr(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, length), most - 1))[0]
    left = rows.copy()
    for terms, polynomial in enumerate(polynomials.T, 1):
        left -= np.outer(left @ polynomial, polynomial)
        if np.abs(left).max() < 1e-9:
            return terms
    return None


def smooth_pieces(rows: Array, start: int, stop: int) -> list[tuple[int, int, int]]:
    """Stretches on which `rows` are polynomials, each with the number of terms that takes."""
    terms = _polynomial_terms(rows[:, start:stop])
    if terms is not None:
        return [(start, stop, terms)]
    middle = (start + stop) // 2
    return smooth_pieces(rows, start, middle) + smooth_pieces(rows, middle, stop)


class Design:
    """The conditioned bases of all curves, laid out for the kernels.

    Attributes
    ----------
    matrix
        (functions, padded T): the rows of each distinct basis, stacked.
    blocks
        (curves, 3): each curve's first coefficient, first row of `matrix`, and size.
    slices
        Each curve's part of the coefficient vector, by name.
    """

    def __init__(self, layout: Layout, bases: Mapping[str, Basis], length: int) -> None:
        self.layout, self.bases, self.length = layout, {name: bases[name] for name in layout.rows}, length
        self.start = 0
        distinct = list(dict.fromkeys(self.bases.values()))
        if length * sum(map(len, distinct)) > MAX_DESIGN_ENTRIES:
            raise ValueError(
                f"Length times basis size is above the limit of {MAX_DESIGN_ENTRIES:,}. "
                "Use a smaller basis, or fit the series in parts."
            )
        conditioned = [
            (_condition_cached if length * len(basis) <= _CACHED_ENTRIES else _condition)(basis, length)
            for basis in distinct
        ]
        self.matrix = pad_columns(np.vstack([one.rows for one in conditioned]))
        first_rows = np.cumsum([0, *map(len, distinct)])
        edges = np.cumsum([0, *map(len, self.bases.values())])
        which = [distinct.index(basis) for basis in self.bases.values()]
        self.blocks = np.column_stack([edges[:-1], first_rows[which], np.diff(edges)]).astype(np.int64)
        self.slices = {
            name: slice(*ends) for name, ends in zip(self.bases, pairwise(edges.tolist()), strict=True)
        }
        self.size = int(edges[-1])
        self._to_written = [conditioned[i].to_written for i in which]

    def tail(self, start: int) -> "Design":
        """The same functions from sample `start` on."""
        if not start:
            return self
        tail = copy.copy(self)
        tail.matrix, tail.length, tail.start = (
            pad_columns(self.matrix[:, start : self.length]),
            self.length - start,
            start,
        )
        vars(tail).pop("strata", None)
        return tail

    @cached_property
    def to_written(self) -> Array:
        return linalg.block_diag(*self._to_written)

    @property
    def levels(self) -> Array:
        """Where each curve's level is among the coefficients."""
        return self.blocks[:, 0]

    @property
    def shape_changes(self) -> bool:
        """Whether any curve but sigma and the mean may change."""
        return any(len(self.bases[curve.name]) > 1 for curve in self.layout.shaping)

    def rows(self, name: str) -> Array:
        """One curve's functions, shaped (size, T)."""
        _, first, size = self.blocks[self.layout.rows[name]]
        return self.matrix[first : first + size, : self.length]

    def samples(self, most: int) -> Array:
        """The positions of every sample, thinned evenly past `most`."""
        return np.linspace(0, self.length - 1, min(self.length, most)).round().astype(int)

    def curve(self, name: str, coef: Array) -> Array:
        """One link-scale curve, shaped (..., T), from coefficients shaped (..., k)."""
        return coef[..., self.slices[name]] @ self.rows(name)

    def curves(self, coef: Array, at: Array | slice = slice(None)) -> Array:
        """Link-scale curves at the samples `at`: (curves, ..., n) from coefficients shaped (..., k)."""
        return np.stack([coef[..., part] @ self.rows(name)[:, at] for name, part in self.slices.items()])

    def curves_by_draw(self, columns: Array, at: Array) -> Array:
        """As `curves`, for many draws at a few samples: (curves, n, draws) from coefficients shaped (k, draws)."""
        eta = np.empty((len(self.slices), len(at), columns.shape[1]))
        for row, (name, part) in zip(eta, self.slices.items(), strict=True):
            np.dot(self.rows(name)[:, at].T, columns[part], out=row)
        return eta

    def _edges(self, bases: Iterable[Basis]) -> Array:
        """The samples at which any of these bases starts a new smooth piece, from 0 to T."""
        whole = self.start + self.length
        knots = [knot for basis in set(bases) for knot in basis.knots(whole)]
        inner = np.searchsorted(sample_times(whole), knots, side="right") - self.start
        return np.unique([0, *inner[inner > 1], self.length])

    def stands_for_all(self, at: Array, weights: Array | float, tolerance: float) -> bool:
        """Whether the bases are still about orthonormal on these samples.

        Too few would miss a short event in a covariate, or alias a periodic one.
        """
        distinct = {(first, size) for _, first, size in self.blocks.tolist()}
        bases = (self.matrix[first : first + size, at] for first, size in distinct)
        return all(np.abs(rows * weights @ rows.T - np.eye(len(rows))).max() < tolerance for rows in bases)

    @cached_property
    def strata(self) -> tuple[Array, Array]:
        """A few samples that stand for all, and their weights. No stratum straddles a jump."""
        largest = int(self.blocks[:, 2].max())
        count = 1 if largest == 1 else 32 + 5 * largest
        while count < self.length:
            edges = np.union1d(
                np.linspace(0, self.length, count + 1).astype(int), self._edges(self.bases.values())
            )
            at, weights = (edges[:-1] + edges[1:]) // 2, np.diff(edges) / self.length
            if self.stands_for_all(at, weights, 0.4):
                return at, weights
            count *= 3
        return np.arange(self.length), np.full(self.length, 1 / self.length)

    def pieces(self) -> Array:
        """Where the curves that shape the spectrum are smooth, as the kernels take it."""
        names = {self.bases[curve.name]: curve.name for curve in self.layout.shaping}
        rows, edges = np.vstack([self.rows(name) for name in names.values()]), self._edges(names)
        return np.array([piece for ends in pairwise(edges) for piece in smooth_pieces(rows, *ends)], np.int64)

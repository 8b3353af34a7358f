"""The conditioned bases of all the curves of a model."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, sample_times
from lsb_bayes.core.conditioning import condition
from lsb_bayes.core.curves import Layout
from lsb_bayes.kernels.layout import pad_columns

MAX_DESIGN_ENTRIES = 250_000_000
_HIGHEST_DEGREE = 20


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
    conditioned
        Each curve's functions and terms, by name. The mean's regressors are differenced at `lags`.
    """

    def __init__(
        self, layout: Layout, bases: Mapping[str, Basis], length: int, lags: tuple[int, ...] = ()
    ) -> None:
        self.layout, self.bases, self.length = layout, {name: bases[name] for name in layout.rows}, length
        self.start = 0
        keys = [
            (basis, lags if name == "mean" and self.has_regressors else ())
            for name, basis in self.bases.items()
        ]
        distinct = list(dict.fromkeys(keys))
        sizes = [len(basis) for basis, _ in distinct]
        if length * sum(sizes) > MAX_DESIGN_ENTRIES:
            raise ValueError(
                f"Length times basis size is above the limit of {MAX_DESIGN_ENTRIES:,}. "
                "Use a smaller basis, or fit the series in parts."
            )
        conditioned = [condition(basis, length, own_lags) for basis, own_lags in distinct]
        self.matrix = pad_columns(np.vstack([one.rows for one in conditioned]))
        first_rows = np.cumsum([0, *sizes])
        edges = np.cumsum([0, *map(len, self.bases.values())])
        which = [distinct.index(key) for key in keys]
        self.blocks = np.column_stack([edges[:-1], first_rows[which], np.diff(edges)]).astype(np.int64)
        self.slices = {
            name: slice(*ends) for name, ends in zip(self.bases, pairwise(edges.tolist()), strict=True)
        }
        self.size = int(edges[-1])
        conditioned = [  # as views of `matrix`, so that the rows are held once
            dataclasses.replace(one, rows=self.matrix[first:stop, :length])
            for one, (first, stop) in zip(conditioned, pairwise(first_rows), strict=True)
        ]
        self.conditioned = {name: conditioned[i] for name, i in zip(self.bases, which, strict=True)}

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
        return block_diagonal(*(one.to_written for one in self.conditioned.values()))

    @property
    def levels(self) -> Array:
        """Where each curve's level is among the coefficients."""
        return self.blocks[:, 0]

    @property
    def shape_changes(self) -> bool:
        """Whether any curve but sigma and the mean may change."""
        return any(len(self.bases[curve.name]) > 1 for curve in self.layout.shaping)

    @cached_property
    def has_regressors(self) -> bool:
        """Whether the mean holds a season or covariates, and so more than low frequencies."""
        return self.layout.has_mean and any(term.regressor for term, _ in self.bases["mean"].slices())

    def parts(self, name: str) -> dict[Basis, slice]:
        """Each of a curve's terms, with its part of the coefficient vector."""
        first = self.slices[name].start
        return {
            term.basis: slice(first + term.part.start, first + term.part.stop)
            for term in self.conditioned[name].terms
        }

    def dense_part(self, name: str) -> Array:
        """Where one curve's coefficients are, but for those of a local spline."""
        return np.r_[self.slices[name]]

    def project(self, name: str, curve: Array) -> Array:
        """The coefficients of one curve that follow `curve`, shaped (T,), most closely."""
        whole = self.conditioned[name]
        return np.linalg.solve(whole.gram, whole.rows @ curve / len(curve))

    def rows(self, name: str) -> Array:
        """One curve's functions, shaped (size, T)."""
        _, first, size = self.blocks[self.layout.rows[name]]
        return self.matrix[first : first + size, : self.length]

    def samples(self, most: int) -> Array:
        """The positions of every sample, thinned evenly past `most`."""
        return np.linspace(0, self.length - 1, min(self.length, most)).round().astype(int)

    def curve(self, name: str, coef: Array, at: Array | slice = slice(None)) -> Array:
        """One link-scale curve at the samples `at`, shaped (..., n), from coefficients shaped (..., k)."""
        return coef[..., self.slices[name]] @ self.rows(name)[:, at]

    def curves(self, coef: Array, at: Array | slice = slice(None)) -> Array:
        """Link-scale curves at the samples `at`: (curves, ..., n) from coefficients shaped (..., k)."""
        return np.stack([self.curve(name, coef, at) for name in self.slices])

    def curves_by_draw(self, columns: Array, at: Array) -> Array:
        """As `curves`, for many draws at a few samples: (curves, n, draws) from coefficients shaped (k, draws)."""
        eta = np.empty((len(self.slices), len(at), columns.shape[1]))
        for row, (name, part) in zip(eta, self.slices.items(), strict=True):
            np.dot(self.rows(name)[:, at].T, columns[part], out=row)
        return eta

    def ahead(self, name: str, steps: int, linear: bool) -> tuple[Array | slice, Array]:
        """The coefficients on which one curve's future depends, and their functions at the next samples."""
        return self.slices[name], self.conditioned[name].ahead(steps, linear, name == "mean")

    def _edges(self, bases: Iterable[Basis]) -> Array:
        """The samples at which any of these bases starts a new smooth piece, from 0 to T."""
        whole = self.start + self.length
        knots = [knot for basis in set(bases) for knot in basis.knots(whole)]
        inner = np.searchsorted(sample_times(whole), knots, side="right") - self.start
        return np.unique([0, *inner[inner > 1], self.length])

    def stands_for_all(self, at: Array, weights: Array | float, tolerance: float) -> bool:
        """Whether the functions have about the same mean products on these samples as on all.

        Too few would miss a short event in a covariate, or alias a periodic one. A mean with regressors is not
        asked: its information is always found from every sample.
        """
        names = [name for name in self.bases if name != "mean" or not self.has_regressors]
        distinct = {self.bases[name]: name for name in names}.values()
        pairs = ((self.rows(name)[:, at], self.conditioned[name].gram) for name in distinct)
        return all(np.abs(rows * weights @ rows.T - gram).max() < tolerance for rows, gram in pairs)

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


def block_diagonal(*blocks: Array) -> Array:
    """SciPy's dense version asks whether each block is JAX's, which imports JAX once ArviZ is loaded: two seconds."""
    return sparse.block_diag(list(map(sparse.coo_array, blocks))).toarray()

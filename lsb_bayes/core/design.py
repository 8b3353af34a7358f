"""The conditioned bases of all the curves of a model."""

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import accumulate, batched, pairwise, starmap
from typing import Any

import numpy as np

from lsb_bayes._support.algebra import block_diagonal
from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, sample_times
from lsb_bayes.core.conditioning import condition
from lsb_bayes.core.curves import Layout
from lsb_bayes.kernels.layout import pad_columns

MAX_DESIGN_ENTRIES = 250_000_000
MAX_BAND_ENTRIES = 200_000_000
_GATHERED = 2000  # curves times samples, whose local coefficients are looked up at once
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


def _slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    return dict(zip(sizes, starmap(slice, pairwise(accumulate(sizes.values(), initial=0))), strict=True))


class Design:
    """The functions of all the curves. Those of a local spline are found where needed, and the rest are tabulated.

    Attributes
    ----------
    slices
        Each curve's part of the coefficient vector, by name.
    splines
        For each curve that has one, its local term and that term's part of the coefficients.
    border
        Where the tabulated coefficients are among all.
    matrix
        (functions, padded T): the tabulated rows of each distinct basis, stacked.
    blocks
        (curves, 3): each curve's first coefficient within the border, first row of `matrix`, and size.
    conditioned
        Each curve's tabulated functions and terms, by name. The means' regressors are differenced at `lags`.
    """

    def __init__(
        self, layout: Layout, bases: Mapping[str, Basis], length: int, lags: tuple[int, ...] = ()
    ) -> None:
        self.layout, self.length, self.start, self.whole = layout, length, 0, length
        self._lay_out({name: bases[name] for name in layout.rows})
        differenced = layout.names("mean") if self.has_regressors else []
        keys = [(basis.tabulated, lags if name in differenced else ()) for name, basis in self.bases.items()]
        distinct = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        first_rows = np.cumsum([0, *(len(basis) for basis, _ in distinct)])
        if length * first_rows[-1] > MAX_DESIGN_ENTRIES:
            raise ValueError(
                f"Length times basis size is above the limit of {MAX_DESIGN_ENTRIES:,}. "
                "Use a smaller basis, or fit the series in parts."
            )
        conditioned = [condition(basis, length, own_lags) for basis, own_lags in distinct]
        self.matrix = pad_columns(np.vstack([one.rows for one in conditioned]))
        edges, which = np.cumsum([0, *(len(basis) for basis, _ in keys)]), [distinct[key] for key in keys]
        self.blocks = np.column_stack([edges[:-1], first_rows[which], np.diff(edges)]).astype(np.int64)
        conditioned = [  # as views of `matrix`, so that the rows are held once
            dataclasses.replace(one, rows=self.matrix[first:stop, :length])
            for one, (first, stop) in zip(conditioned, pairwise(first_rows), strict=True)
        ]
        self.conditioned = {name: conditioned[i] for name, i in zip(self.bases, which, strict=True)}

    def _lay_out(self, bases: dict[str, Basis]) -> None:
        self.bases, self.slices = bases, _slices({name: len(basis) for name, basis in bases.items()})
        self.size, self.splines = sum(map(len, bases.values())), dict[str, tuple[Any, slice]]()
        tabulated = np.ones(self.size, bool)
        for name, basis in bases.items():
            for term in (term for term in basis.terms if term.local):
                if name in self.splines:
                    raise ValueError(
                        f"{name} has two splines with every=. The finer one spans both: keep that."
                    )
                self.splines[name] = term, self.parts(name)[term]
                tabulated[self.splines[name][1]] = False
        self.border = np.flatnonzero(tabulated)

    def _copy(self, **changed: Any) -> "Design":
        other = copy.copy(self)
        for cached in ("strata", "band"):
            vars(other).pop(cached, None)
        vars(other).update(changed)
        return other

    def without_splines(self) -> "Design":
        """The design of the border alone."""
        dense = self._copy()
        dense._lay_out({name: basis.tabulated for name, basis in self.bases.items()})
        return dense

    def tail(self, start: int) -> "Design":
        """The same functions from sample `start` on."""
        if not start:
            return self
        matrix = pad_columns(self.matrix[:, start : self.length])
        return self._copy(matrix=matrix, length=self.length - start, start=start)

    def head(self, stop: int) -> "Design":
        """The same functions before sample `stop`."""
        if stop == self.length:
            return self
        cut = {
            name: dataclasses.replace(one, rows=one.rows[:, :stop]) for name, one in self.conditioned.items()
        }
        return self._copy(matrix=pad_columns(self.matrix[:, :stop]), length=stop, conditioned=cut)

    @cached_property
    def band(self) -> tuple[Array, int]:
        """The local coefficients in the order of time, and how far apart in it two can be that share a sample."""
        local = np.r_[*(part for _, part in self.splines.values())]
        centres = np.concatenate(
            [one.spacing * np.arange(-1, len(one) - 2) for one, _ in self.splines.values()]
        )
        by_time = centres.argsort(kind="stable")
        reach = (4 - 1e-6) * max(one.spacing for one, _ in self.splines.values())
        ends = np.searchsorted(centres[by_time], centres[by_time] + reach)
        bandwidth = int((ends - np.arange(len(ends))).max()) - 1
        if len(local) * (bandwidth + len(self.border)) > MAX_BAND_ENTRIES:
            raise ValueError(
                f"{len(local):,} coefficients that each overlap {bandwidth} others are above the limit of "
                f"{MAX_BAND_ENTRIES:,} in all. Space the knots more widely and more alike, or lower the order."
            )
        return local[by_time], bandwidth

    @cached_property
    def to_written(self) -> Array:
        return block_diagonal(*(one.to_written for one in self.conditioned.values()))

    @property
    def levels(self) -> Array:
        """Where each curve's level is among the coefficients."""
        return self.border[self.blocks[:, 0]]

    @property
    def coefficient_names(self) -> list[str]:
        return [f"{name}[{i}]" for name, basis in self.bases.items() for i in basis.coefficient_names()]

    @property
    def shape_changes(self) -> bool:
        """Whether any curve but sigma and the mean may change."""
        return any(len(self.bases[curve.name]) > 1 for curve in self.layout.shaping)

    @cached_property
    def has_regressors(self) -> bool:
        """Whether the mean holds a season or covariates, and so more than low frequencies."""
        return any(
            term.regressor for name in self.layout.names("mean") for term, _ in self.bases[name].slices()
        )

    def parts(self, name: str) -> dict[Basis, slice]:
        """Each of a curve's terms, with its part of the coefficient vector."""
        first = self.slices[name].start
        return {term: slice(first + one.start, first + one.stop) for term, one in self.bases[name].slices()}

    def in_border(self, name: str) -> slice:
        """One curve's part of the border."""
        first, _, size = self.blocks[self.layout.rows[name]]
        return slice(first, first + size)

    def dense_part(self, name: str) -> Array:
        """Where one curve's tabulated coefficients are."""
        return self.border[self.in_border(name)]

    def entries(self, name: str, at: Array) -> tuple[Array, Array]:
        """The coefficients on which one curve depends at each sample, and their functions there; each (n, few)."""
        values = self.rows(name)[:, at].T
        index = np.broadcast_to(self.dense_part(name), values.shape)
        if name not in self.splines:
            return index, values
        spline, part = self.splines[name]
        own, local = spline.entries(at + self.start)
        return np.hstack([index, own + part.start]), np.hstack([values, local])

    def project(self, name: str, curve: Array) -> Array:
        """The coefficients of one curve that follow `curve`, shaped (T,), most closely."""
        whole = self.conditioned[name]
        dense = np.linalg.solve(whole.gram, whole.rows @ curve / len(curve))
        if name not in self.splines:
            return dense
        (spline, part), coef = self.splines[name], np.zeros(self.size)
        coef[self.dense_part(name)], coef[part] = dense, spline.project(curve - dense @ whole.rows)
        return coef[self.slices[name]]

    def rows(self, name: str) -> Array:
        """One curve's tabulated functions, shaped (size, T)."""
        _, first, size = self.blocks[self.layout.rows[name]]
        return self.matrix[first : first + size, : self.length]

    def samples(self, most: int) -> Array:
        """The positions of every sample, thinned evenly past `most`."""
        return np.linspace(0, self.length - 1, min(self.length, most)).round().astype(int)

    def curve(self, name: str, coef: Array, at: Array | slice = slice(None)) -> Array:
        """One link-scale curve at the samples `at`, shaped (..., n), from coefficients shaped (..., k)."""
        if name not in self.splines:
            return coef[..., self.slices[name]] @ self.rows(name)[:, at]
        curve, (spline, part) = coef[..., self.dense_part(name)] @ self.rows(name)[:, at], self.splines[name]
        at = np.arange(*at.indices(self.length)) if isinstance(at, slice) else at % self.length
        for index, values in zip(*map(np.transpose, spline.entries(at + self.start)), strict=True):
            curve += coef[..., index + part.start] * values
        return curve

    def curves(self, coef: Array, at: Array | slice = slice(None)) -> Array:
        """Link-scale curves at the samples `at`: (curves, ..., n) from coefficients shaped (..., k)."""
        if coef.ndim > 1:
            return np.stack([self.curve(name, coef, at) for name in self.slices])
        rows = self.matrix[:, : self.length][:, at]
        eta = np.empty((len(self.blocks), *rows.shape[1:]))
        for own, places, functions in self._by_basis:
            eta[own] = coef[self.border[places]] @ rows[functions]
        for local, firsts, index, values in self._local_entries(at) if self.splines else ():
            eta[local] += np.vecdot(coef[firsts + index], values)
        return eta

    def _local_entries(self, at: Array | slice) -> Iterator[tuple[list[int], Array, Array, Array]]:
        """For a few curves on one local spline: their rows, where their coefficients start, and its `entries`."""
        samples = np.arange(*at.indices(self.length)) if isinstance(at, slice) else at % self.length
        for spline in dict.fromkeys(one for one, _ in self.splines.values()):
            index, values = spline.entries(samples + self.start)
            names = (name for name, (one, _) in self.splines.items() if one == spline)
            for some in batched(names, max(1, _GATHERED // max(len(samples), 1))):
                firsts = np.array([self.splines[name][1].start for name in some])[:, None, None]
                yield [self.layout.rows[name] for name in some], firsts, index, values

    @cached_property
    def _by_basis(self) -> list[tuple[Array, Array, slice]]:
        """The curves on each distinct basis, their places in the border (curves, size), and its rows of `matrix`."""
        groups = []
        for first, size in dict(self.blocks[:, 1:].tolist()).items():
            own = np.flatnonzero(self.blocks[:, 1] == first)
            groups.append((own, self.blocks[own, :1] + np.arange(size), slice(first, first + size)))
        return groups

    def pulled_back(self, eta_bar: Array) -> Array:
        """The adjoint of `curves`."""
        gradient = np.empty(self.size)
        for name, bar in zip(self.slices, eta_bar, strict=True):
            gradient[self.dense_part(name)] = self.rows(name) @ bar
            if name in self.splines:
                spline, part = self.splines[name]
                index, values = spline.entries(self.start + np.arange(self.length))
                gradient[part] = np.bincount(index.ravel(), (values * bar[:, None]).ravel(), len(spline) - 1)
        return gradient

    def curves_by_draw(self, columns: Array, at: Array) -> Array:
        """As `curves`, for many draws at a few samples: (curves, n, draws) from coefficients shaped (k, draws)."""
        eta = np.empty((len(self.slices), len(at), columns.shape[1]))
        rows, tabulated = (
            self.matrix[:, : self.length][:, at],
            columns[self.border] if self.splines else columns,
        )
        for row, (place, first, size) in zip(eta, self.blocks.tolist(), strict=True):
            np.dot(rows[first : first + size].T, tabulated[place : place + size], out=row)
        for own, firsts, index, values in self._local_entries(at):
            eta[own] += (values[:, None] @ columns[firsts + index])[:, :, 0]
        return eta

    def ahead(self, name: str, steps: int, linear: bool) -> tuple[Array, Array]:
        """The coefficients on which one curve's future depends, and their functions at the next samples."""
        index = self.dense_part(name)
        rows = self.conditioned[name].ahead(steps, linear, self.layout[name].group == "mean")
        if name not in self.splines:
            return index, rows
        spline, part = self.splines[name]
        own, local = spline.ahead(steps, linear)
        return np.r_[index, part.start + own], np.vstack([rows, local])

    def _edges(self, bases: Iterable[Basis]) -> Array:
        """The samples at which any of these bases starts a new smooth piece, from 0 to T."""
        knots = [knot for basis in set(bases) for knot in basis.tabulated.knots(self.whole)]
        inner = np.searchsorted(sample_times(self.whole), knots, side="right") - self.start
        return np.unique([0, *inner[(inner > 1) & (inner < self.length)], self.length])

    @property
    def _sampled(self) -> dict[Basis, str]:
        """A curve for each basis. A mean with regressors is left out: its information is found from every sample."""
        names = [name for name in self.bases if self.layout[name].group != "mean" or not self.has_regressors]
        return {self.bases[name]: name for name in names}

    def stands_for_all(self, at: Array, weights: Array | float, tolerance: float) -> bool:
        """Whether the functions have about the same mean products on these samples as on all.

        Too few would miss a short event in a covariate, or alias a periodic one.
        """
        pairs = ((self.rows(name)[:, at], self.conditioned[name].gram) for name in self._sampled.values())
        return all(np.abs(rows * weights @ rows.T - gram).max() < tolerance for rows, gram in pairs)

    @cached_property
    def strata(self) -> tuple[Array, Array]:
        """A few samples that stand for all, and their weights. No stratum straddles a jump."""
        largest = max(len(basis.tabulated) for basis in self._sampled)
        count = 1 if largest == 1 else 32 + 5 * largest
        while count < self.length:
            edges = np.union1d(np.linspace(0, self.length, count + 1).astype(int), self._edges(self._sampled))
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

"""The design of a model with local splines, whose functions are found where they are needed and never tabulated."""

import copy
from itertools import accumulate, pairwise
from typing import cast

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, LocalSpline
from lsb_bayes.core.bases.local import as_sparse
from lsb_bayes.core.design import Design

MAX_BAND_ENTRIES = 200_000_000


class LocalDesign(Design):
    """The `dense` design of the same model without its local terms, and those terms.

    Attributes
    ----------
    splines
        For each curve that has one, its local term and that term's part of the coefficients.
    border
        Where the coefficients of `dense` are among all.
    order, bandwidth
        The local coefficients in the order of time, and how far apart in it two can be that share a sample.
    """

    def __init__(self, dense: Design, bases: dict[str, Basis]) -> None:
        self.dense, self.layout, self.length, self.start = dense, dense.layout, dense.length, 0
        self.bases = {name: bases[name] for name in dense.bases}
        edges = list(accumulate(map(len, self.bases.values()), initial=0))
        self.slices = {name: slice(*ends) for name, ends in zip(self.bases, pairwise(edges), strict=True)}
        self.size, self.splines = edges[-1], dict[str, tuple[LocalSpline, slice]]()
        for name in self.bases:
            for term, part in self.parts(name).items():
                if term.local and name in self.splines:
                    raise ValueError(
                        f"{name} has two splines with every=. The finer one spans both: keep that."
                    )
                if term.local:
                    self.splines[name] = cast(LocalSpline, term), part
        local = np.r_[*(part for _, part in self.splines.values())]
        centres = np.concatenate(
            [one.spacing * np.arange(-1, len(one) - 2) for one, _ in self.splines.values()]
        )
        by_time = centres.argsort(kind="stable")
        self.order, self.border = local[by_time], np.setdiff1d(np.arange(self.size), local)
        reach = (4 - 1e-6) * max(one.spacing for one, _ in self.splines.values())
        ends = np.searchsorted(centres[by_time], centres[by_time] + reach)
        self.bandwidth = int((ends - np.arange(len(ends))).max()) - 1
        if len(local) * (self.bandwidth + len(self.border)) > MAX_BAND_ENTRIES:
            raise ValueError(
                f"{len(local):,} coefficients that each overlap {self.bandwidth} others are above the limit of "
                f"{MAX_BAND_ENTRIES:,} in all. Space the knots more widely and more alike, or lower the order."
            )

    def tail(self, start: int) -> "LocalDesign":
        tail = copy.copy(self)
        tail.dense, tail.length, tail.start = self.dense.tail(start), self.length - start, start
        return tail

    @property
    def levels(self) -> Array:
        return self.border[self.dense.levels]

    def parts(self, name: str) -> dict[Basis, slice]:
        first = self.slices[name].start
        return {term: slice(first + one.start, first + one.stop) for term, one in self.bases[name].slices()}

    def dense_part(self, name: str) -> Array:
        """One curve's coefficients that are not local."""
        return self.border[self.dense.slices[name]]

    def rows(self, name: str) -> Array:
        if name in self.splines:
            raise ValueError(f"This needs {name} on a basis of fixed size, not {self.splines[name][0]!r}.")
        return self.dense.rows(name)

    def entries(self, name: str, at: Array) -> tuple[Array, Array]:
        """The coefficients on which one curve depends at each sample, and their functions there; each (n, few)."""
        values = self.dense.rows(name)[:, at].T
        index = np.broadcast_to(self.dense_part(name), values.shape)
        if name not in self.splines:
            return index, values
        spline, part = self.splines[name]
        own, local = spline.entries(at + self.start)
        return np.hstack([index, own + part.start]), np.hstack([values, local])

    def curve(self, name: str, coef: Array, at: Array | slice = slice(None)) -> Array:
        curve = coef[..., self.dense_part(name)] @ self.dense.rows(name)[:, at]
        if name in self.splines:
            spline, part = self.splines[name]
            at = np.arange(*at.indices(self.length)) if isinstance(at, slice) else at % self.length
            index, values = spline.entries(at + self.start)
            for j in range(4):
                curve += coef[..., index[:, j] + part.start] * values[:, j]
        return curve

    def curves_by_draw(self, columns: Array, at: Array) -> Array:
        entries = (self.entries(name, at) for name in self.slices)
        return np.stack([(values[:, None] @ columns[index])[:, 0] for index, values in entries])

    def project(self, name: str, curve: Array) -> Array:
        coef, dense = np.zeros(self.size), self.dense.project(name, curve)
        coef[self.dense_part(name)] = dense
        if name in self.splines:
            spline, part = self.splines[name]
            at = np.unique(np.r_[: self.length : max(1, int(spline.spacing / 8)), self.length - 1])
            rows = as_sparse(*spline.entries(at + self.start), len(spline) - 1)
            gram, left = rows.T @ rows, curve[at] - dense @ self.dense.rows(name)[:, at]
            band = np.array([np.pad(gram.diagonal(j), (0, j)) for j in range(4)])
            band[0] += 1e-3  # the outermost functions hardly touch the series
            coef[part] = linalg.solveh_banded(band, rows.T @ left, lower=True)
        return coef[self.slices[name]]

    def ahead(self, name: str, steps: int, linear: bool) -> tuple[Array, Array]:
        index, rows = self.dense_part(name), self.dense.ahead(name, steps, linear)[1]
        if name not in self.splines:
            return index, rows
        spline, part = self.splines[name]
        own, values = spline.entries(self.start + self.length - np.array([2, 1]))
        before, last = as_sparse(own - own[0, 0], values, own[1, -1] - own[0, 0] + 1).toarray()
        local = last[:, None] + linear * np.outer(last - before, np.arange(1, steps + 1))
        return np.r_[index, part.start + own[0, 0] + np.arange(len(last))], np.vstack([rows, local])

    def pieces(self) -> Array:
        return self.dense.pieces()

"""One stretch of a long recording, scored given a lead-in of the values before it.

The stretches do not depend on where they run.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Breaks, LocalSpline
from lsb_bayes.core.bases.local import as_sparse
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.precision import Entries

STRETCH = 2**14
LEAD = 1024  # values, in which a predictor that is not a plain autoregression forgets its start


@dataclass(frozen=True)
class Group:
    """The `curves` on one basis: its `dense` functions (samples, few), then any `spline`'s.

    `part` (functions, curves) is where their coefficients are among the stretch's. A `rough` basis must be read at
    every sample. The `jumps` of any other are among the stretch's samples.
    """

    curves: list[int]
    dense: Array
    spline: LocalSpline | None
    part: Array
    rough: bool
    jumps: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Stretch(ABC):
    """Times from the sample `first` on, of which the first `lead` are not scored.

    `counts` has the number of trials that are observed at each. `index` is the stretch's part of theta.
    """

    noise: Noise
    first: int
    lead: int
    counts: Array
    groups: list[Group]
    index: Array

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @abstractmethod
    def _head(self, eta: Array, free: Array, count: int) -> tuple[float, Array, Array]:
        """The log density of the first `count` times, and its gradients in the curves and the constants."""

    @abstractmethod
    def _information(self, eta: Array, free: Array) -> Iterator[Entries]:
        """By position among the stretch's own coefficients."""

    @cached_property
    def rows(self) -> list[sparse.csr_array]:
        """Each group's functions, shaped (samples, functions)."""
        tables = []
        for group in self.groups:
            index, values = np.broadcast_to(np.arange(group.dense.shape[1]), group.dense.shape), group.dense
            if group.spline:
                own, local = group.spline.entries(self.first + np.arange(len(values)))
                index, values = (
                    np.hstack([index, own - own[0, 0] + index.shape[1]]),
                    np.hstack([values, local]),
                )
            tables.append(as_sparse(index, values, len(group.part)))
        return tables

    def curves(self, coef: Array) -> Array:
        eta = np.empty((sum(len(one.curves) for one in self.groups), len(self.counts)))
        for group, rows in zip(self.groups, self.rows, strict=True):
            if len(group.part) == 1:
                eta[group.curves] = coef[group.part].T
            else:
                eta[group.curves] = (rows @ coef[group.part]).T
        return eta

    def constants(self, coef: Array) -> Array:
        return coef[len(coef) - len(self.noise.parameters) :]

    def score(self, coef: Array) -> tuple[float, Array]:
        """Its share of the log-likelihood, and the gradient in its part of theta."""
        eta, free, gradient = self.curves(coef), np.array(self.constants(coef)), np.empty(len(coef))
        value, eta_bar, free_bar = self._head(eta, free, len(self.counts))
        if self.lead:
            lead, lead_bar, lead_free_bar = self._head(eta, free, self.lead)
            value, free_bar = value - lead, free_bar - lead_free_bar
            eta_bar[:, : self.lead] -= lead_bar
        for group, rows in zip(self.groups, self.rows, strict=True):
            bar = eta_bar[group.curves]
            gradient[group.part] = bar.sum(1) if len(group.part) == 1 else rows.T @ bar.T
        self.constants(gradient)[:] = free_bar
        return value, gradient

    def information(self, coef: Array) -> Entries:
        """By position in theta."""
        parts = self._information(self.curves(coef), self.constants(coef))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return self.index[rows], self.index[columns], values


def spans(seen: Array) -> Iterator[tuple[int, int]]:
    """The start and the stop of each stretch that has a value."""
    edges = np.linspace(0, len(seen), -(-len(seen) // STRETCH) + 1).astype(int).tolist()
    return ((start, stop) for start, stop in pairwise(edges) if seen[start:stop].any())


def laid_out(
    design: Design, noise: Noise, first: int, lead: int, counts: Array
) -> tuple[Noise, int, int, Array, list[Group], Array]:
    """The fields of a `Stretch`."""
    members: dict[tuple[Basis, bool], list[str]] = {}
    for name, basis in design.bases.items():
        members.setdefault((basis, design.layout[name].group == "mean"), []).append(name)
    groups, index, size, stop = [], [], 0, first + len(counts)
    for (basis, of_mean), names in members.items():
        columns, spline = [design.dense_part(name) for name in names], None
        if names[0] in design.splines:
            spline = design.splines[names[0]][0]
            ends = spline.entries(np.array([first, stop - 1]))[0]
            own = np.arange(ends[0, 0], ends[1, -1] + 1)
            columns = [np.r_[design.dense_part(name), design.splines[name][1].start + own] for name in names]
        index.append(np.transpose(columns))
        part, size = size + np.arange(index[-1].size).reshape(index[-1].shape), size + index[-1].size
        dense, terms = design.rows(names[0])[:, first:stop].T, basis.tabulated.terms
        steps = [term for term in terms if isinstance(term, Breaks) and not (term.carrier or of_mean)]
        jumps, rows = tuple(at - first for term in steps for at in term.starts), design.layout.rows
        groups.append(
            Group([rows[name] for name in names], dense, spline, part, len(terms) > len(steps), jumps)
        )
    whole = np.r_[*map(np.ravel, index), design.size + np.arange(len(noise.parameters))]
    return noise, first, lead, counts, groups, whole

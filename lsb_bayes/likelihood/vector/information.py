"""The information of a vector autoregression's coefficients, given the values that each time is predicted from."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.likelihood.vector.gaps import after_zeros, windows
from lsb_bayes.likelihood.vector.scoring import Scoring, degrees_of_freedom, slots


@dataclass(frozen=True)
class _Group:
    """Curves on one basis: its functions (strata, size), each curve's index, and their places in theta."""

    functions: Array
    which: Array
    places: Array


def _add_block(result: Array, local: Array, one: _Group, other: _Group, weights: Array | float = 1.0) -> None:
    """`local` is the information of the curves' values in each stratum."""
    products = (one.functions * weights)[:, :, None] * other.functions[:, None]
    block = np.tensordot(local[:, one.which[:, None], other.which], products, (0, 0)).swapaxes(1, 2)
    block = block.reshape(len(one.places), len(other.places))
    result[np.ix_(one.places, other.places)], result[np.ix_(other.places, one.places)] = block, block.T


def least_squares_mean(scoring: Scoring, layout: VectorLayout, design: Design) -> Array:
    """Theta for unit white noise about the means that fit best."""
    theta, seen = np.zeros(design.size), ~scoring.data.missing
    for k, name in enumerate(layout.names("mean")):
        rows = design.rows(name)
        ridge = 1e-3 * np.eye(len(rows))  # a function may lie wholly within a gap
        totals = np.nansum(scoring.data.x[:, k], 1)
        theta[design.slices[name]] = np.linalg.solve(rows * seen[:, k].sum(1) @ rows.T + ridge, rows @ totals)
    return theta


@dataclass(frozen=True, eq=False)
class Information:
    """Summed over strata of time, between `edges`, within which the curves are taken as constant."""

    scoring: Scoring
    layout: VectorLayout
    design: Design
    edges: Array

    @cached_property
    def _at(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) // 2

    @cached_property
    def _weights(self) -> Array:
        """(T, trials): the share of each time's values that is scored."""
        weights = 1 - self.scoring.data.missing.mean(1)
        weights[: self.layout.order] = 0
        return weights

    @cached_property
    def products(self) -> Array:
        """(strata, (p + 1) K, (p + 1) K): those of the windows, about the least-squares mean."""
        order, x = self.layout.order, self.scoring.data.filled
        mean = self.layout.matrices(np.zeros((len(self.layout.curves), 1))).mean
        if self.layout.means:
            theta = least_squares_mean(self.scoring, self.layout, self.design)
            mean = np.column_stack([self.design.curve(name, theta) for name in self.layout.names("mean")])
        held = windows(after_zeros(x - mean[..., None], order), order)
        parts = (
            held[first:stop] * np.sqrt(self._weights[first:stop, None])
            for first, stop in pairwise(self.edges)
        )
        return np.array([np.tensordot(part, part, ([0, 2], [0, 2])) for part in parts])

    def _groups(self, names: list[str], which: Array) -> list[_Group]:
        by_basis = defaultdict(list)
        for i, name in enumerate(names):
            by_basis[self.design.bases[name]].append(i)
        return [
            _Group(
                self.design.rows(names[own[0]])[:, self._at].T,
                which[own],
                np.r_[*(self.design.slices[names[i]] for i in own)],
            )
            for own in by_basis.values()
        ]

    @cached_property
    def _lag_groups(self) -> list[tuple[int, _Group]]:
        phi, places, _ = slots(self.layout)["ar"]
        names, size = self.layout.names("ar"), len(places) // len(phi)
        own = [slice(k * size, (k + 1) * size) for k in range(len(phi))]
        return [
            (k, one) for k, at in enumerate(own) for one in self._groups(names[at], places[at] % phi.shape[1])
        ]

    @cached_property
    def _scale_groups(self) -> list[_Group]:
        names = self.layout.names("mix") + self.layout.names("sigma")
        groups = self._groups(names, np.arange(len(names)))
        df = _Group(np.ones((len(self._at), 1)), np.array([len(names)]), np.array([self.design.size]))
        return [*groups, df] if self.scoring.noise.parameters else groups

    def _of_scales(self, whitener: Array, df: float) -> Array:
        """One time's information in each mix, each log sigma and the link of df, in each stratum."""
        count, root = whitener.shape[1], np.linalg.inv(whitener)
        (rows, columns), each = np.tril_indices(count, -1), np.arange(count)
        # Each moves the shocks z by -left (right . z).
        left = np.concatenate([np.eye(count)[rows] * whitener[:, columns, columns, None], whitener.mT], 1)
        right = root[:, np.r_[columns, each]]
        crossed, traces = left @ right.mT, np.r_[np.zeros(len(rows)), np.ones(count)]
        local = (left @ left.mT) * (right @ right.mT) + crossed * crossed.mT
        if df == np.inf:
            return local
        total = df + count
        local = np.pad((total * local - 2 * np.outer(traces, traces)) / (total + 2), ((0, 0), (0, 1), (0, 1)))
        local[:, -1, :-1] = local[:, :-1, -1] = -2 * traces / (total * (total + 2))
        trigammas = special.zeta(2, df / 2) - special.zeta(2, total / 2)
        local[:, -1, -1] = trigammas / 4 - count * (total + 4) / (2 * df * total * (total + 2))
        jacobian = np.eye(len(traces) + 1)  # from the usual log scales and df
        jacobian[:, -1] = np.r_[traces / df, df - 2]
        return jacobian.T @ local @ jacobian

    def _of_means(self, theta: Array) -> Array:
        """From every sample, since a mean may move faster than any stratum."""
        layout, design = self.layout, self.design
        steady = all(len(design.bases[name]) == 1 for name in layout.names("mean"))
        at = self._at if steady else np.arange(design.length)
        weights = np.add.reduceat(self._weights.sum(1), self.edges[:-1]) if steady else self._weights.sum(1)
        matrices, effects = layout.matrices(design.curves(theta, at)), []
        for j, name in enumerate(layout.names("mean")):
            past = design.rows(name).T[(at[:, None] - np.arange(layout.order + 1)).clip(0)]
            effects.append(-matrices.lags[..., j].mT @ past[:, 1:])
            effects[-1][:, j] += past[:, 0]
        whitened = matrices.whitener @ np.concatenate(effects, 2) * np.sqrt(weights)[:, None, None]
        return np.tensordot(whitened, whitened, ([0, 1], [0, 1]))

    def __call__(self, theta: Array) -> Array:
        result, count = np.zeros((len(theta), len(theta))), len(self.layout.channels)
        df = degrees_of_freedom(self.scoring.noise, theta[self.design.size :])
        df, factor = (
            (df, 1.0) if df == np.inf else (min(df, 1e4), (df + count) * df / ((df + count + 2) * (df - 2)))
        )
        whitener = self.layout.matrices(self.design.curves(theta, self._at)).whitener
        precision = factor * whitener.mT @ whitener
        for (k, one), (m, other) in combinations_with_replacement(self._lag_groups, 2):
            _add_block(result, self.products, one, other, precision[:, k, m, None])
        counts = np.add.reduceat(self._weights.sum(1), self.edges[:-1])
        local = self._of_scales(whitener, df) * counts[:, None, None]
        for one, other in combinations_with_replacement(self._scale_groups, 2):
            _add_block(result, local, one, other)
        if self.layout.means:
            part = slice(self.design.slices[self.layout.names("mean")[0]].start, self.design.size)
            result[part, part] = factor * self._of_means(theta)
        return result

"""The information of a vector autoregression's coefficients, given the values that each time is predicted from."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import LARGEST_DF, Noise, noise_information
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.likelihood.vector.gaps import after_zeros, windows
from lsb_bayes.likelihood.vector.scoring import Scoring

_IN_CACHE = 50_000  # numbers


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


def of_scales(whitener: Array, noise: Noise, free: Array) -> tuple[float, Array]:
    """What the noise multiplies the information on the lags and the means by; and at each point, one time's
    information on each mix, each log sigma and the noise's constants.
    """
    count, root = whitener.shape[1], np.linalg.inv(whitener)
    (rows, columns), each = np.tril_indices(count, -1), np.arange(count)
    # Each moves the shocks z by -left (right . z).
    left = np.concatenate([np.eye(count)[rows] * whitener[:, columns, columns, None], whitener.mT], 1)
    right = root[:, np.r_[columns, each]]
    traces = np.r_[np.zeros(len(rows)), np.ones(count)]
    local, chunk = np.empty((len(left), len(traces), len(traces))), max(1, _IN_CACHE // len(traces) ** 2)
    for part in (slice(first, first + chunk) for first in range(0, len(left), chunk)):
        crossed = left[part] @ right[part].mT
        local[part] = (left[part] @ left[part].mT) * (right[part] @ right[part].mT) + crossed * crossed.mT
    if (df := noise.joint_df(free)) == np.inf:  # each channel's shocks add what they would by themselves
        (factor, joint), sigmas = noise_information(noise, free, True), len(rows) + each
        local = np.pad(local, ((0, 0), (0, len(free)), (0, len(free)))) if len(free) else local
        for own in np.c_[sigmas, np.tile(len(traces) + np.arange(len(free)), (count, 1))]:
            local[:, own[:, None], own] += joint
        local[:, sigmas, sigmas] -= 2
        return factor, local
    df = min(df, LARGEST_DF)
    total = df + count
    local = np.pad((total * local - 2 * np.outer(traces, traces)) / (total + 2), ((0, 0), (0, 1), (0, 1)))
    local[:, -1, :-1] = local[:, :-1, -1] = -2 * traces / (total * (total + 2))
    trigammas = special.zeta(2, df / 2) - special.zeta(2, total / 2)
    local[:, -1, -1] = trigammas / 4 - count * (total + 4) / (2 * df * total * (total + 2))
    jacobian = np.eye(len(traces) + 1)  # from the usual log scales and df
    jacobian[:, -1] = np.r_[traces / df, df - 2]
    jacobian = jacobian[:, : len(traces) + len(free)]
    return total * df / ((total + 2) * (df - 2)), jacobian.T @ local @ jacobian


def lag_places(layout: VectorLayout) -> Array:
    """Where in a window each of one target's lags is, in the order of its curves."""
    source, lag = np.indices((layout.count, layout.order)).reshape(2, -1)
    return (layout.order - 1 - lag) * layout.count + source


def scored_share(scoring: Scoring) -> Array:
    """(T, trials): the share of each time's values that the curves predict."""
    weights = 1 - scoring.missing.mean(1)
    weights[: scoring.layout.order] = 0
    return weights


def window_products(scoring: Scoring, centred: Array, edges: Array) -> Array:
    """(strata, (p + 1) K, (p + 1) K): the sums of the products of the windows between the `edges`."""
    order, roots = scoring.layout.order, np.sqrt(scored_share(scoring))
    held = windows(after_zeros(centred, order), order)
    parts = (held[first:stop] * roots[first:stop, None] for first, stop in pairwise(edges))
    return np.array([np.tensordot(part, part, ([0, 2], [0, 2])) for part in parts])


@dataclass(frozen=True, eq=False)
class Information:
    """Summed over strata of time, between `edges`, within which the curves are taken as constant.

    `centred` has the values less a rough mean.
    """

    scoring: Scoring
    layout: VectorLayout
    design: Design
    edges: Array
    centred: Array

    @cached_property
    def _at(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) // 2

    @cached_property
    def _weights(self) -> Array:
        return scored_share(self.scoring)

    @cached_property
    def products(self) -> Array:
        return window_products(self.scoring, self.centred, self.edges)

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
        """For each target: its lags' curves, with their places in a window."""
        names, places = np.reshape(self.layout.names("ar"), (self.layout.count, -1)), lag_places(self.layout)
        return [(k, one) for k, own in enumerate(names) for one in self._groups(own.tolist(), places)]

    @cached_property
    def _scale_groups(self) -> list[_Group]:
        names = self.layout.names("mix") + self.layout.names("sigma")
        groups = self._groups(names, np.arange(len(names)))
        count = np.arange(len(self.scoring.noise.parameters))
        return [*groups, _Group(np.ones((len(self._at), 1)), len(names) + count, self.design.size + count)]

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
        result, free = np.zeros((len(theta), len(theta))), theta[self.design.size :]
        whitener = self.layout.matrices(self.design.curves(theta, self._at)).whitener
        factor, local = of_scales(whitener, self.scoring.noise, free)
        precision = factor * whitener.mT @ whitener
        for (k, one), (m, other) in combinations_with_replacement(self._lag_groups, 2):
            _add_block(result, self.products, one, other, precision[:, k, m, None])
        local *= np.add.reduceat(self._weights.sum(1), self.edges[:-1])[:, None, None]
        for one, other in combinations_with_replacement(self._scale_groups, 2):
            _add_block(result, local, one, other)
        if self.layout.has_mean:
            part = slice(self.design.slices[self.layout.names("mean")[0]].start, self.design.size)
            result[part, part] = factor * self._of_means(theta)
        return result

"""Runs of samples that stand in for a long series, or that give a local estimate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array


@dataclass(frozen=True)
class Blocks:
    """Block i holds the samples from `edges[i]` up to `edges[i + 1]`."""

    edges: Array

    @classmethod
    def even(cls, length: int, least_size: int, most: int) -> "Blocks":
        size = max(least_size, -(-length // most))
        return cls(np.linspace(0, length, length // size + 1).round().astype(int))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return int(self.edges[-1]) // len(self)

    @property
    def centres(self) -> Array:
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    def snapped(self, samples: Iterable[int]) -> "Blocks":
        """With an edge moved to each of these samples, so that no block straddles a jump."""
        edges = self.edges.copy()
        for sample in samples:
            edges[1 + np.abs(self.edges[1:-1] - sample).argmin()] = sample
        return Blocks(edges) if (np.diff(edges) > 0).all() else self

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def means(self, values: Array, weights: Array) -> Array:
        """Along the last axis. Blocks without weight are filled in from their neighbours."""
        totals = self.sums(weights * 1.0)
        seen = np.flatnonzero(totals)
        means = np.atleast_2d(self.sums(values * weights))[:, seen] / totals[seen]
        return np.array([np.interp(np.arange(len(self)), seen, row) for row in means])

    def stepped(self, values: Array) -> Array:
        return np.repeat(values, np.diff(self.edges))

    def joined(self, values: Array) -> Array:
        """Straight lines through the blocks' values, at every sample, continued to the ends."""
        from scipy.interpolate import make_interp_spline

        return make_interp_spline(self.centres, values, 1)(np.arange(self.edges[-1]))

    def spread(self, chances: Array) -> Array:
        """The chances that a state starts at each edge, shared among the samples round that edge."""
        totals = np.interp(
            np.arange(self.edges[-1] + 1), self.centres + 0.5 + (self.size == 1) / 2, np.cumsum(chances)
        )
        return np.diff(totals).clip(0) if self.size > 1 else chances

    def zone(self, chances: Array) -> tuple[int, int]:
        """The first and the last sample at which a jump with these chances could well be."""
        first, last = np.searchsorted(np.cumsum(chances) / chances.sum(), [0.002, 0.998])
        return int(self.edges[max(first - 2, 0)]), int(self.edges[min(last + 2, len(self))]) - 1

"""Weighted sets of fitted models, over which results are averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.modelling.specification import Specification


@dataclass(frozen=True, eq=False)
class Member:
    """One model of the series, fitted. The weights of a set sum to 1.

    `starts` is shaped (1 + draws, breaks), for a model whose breaks were estimated. It has the first sample of each
    new state: as the bases have it, and then at evenly spaced quantiles of its posterior.
    """

    spec: Specification
    estimate: Estimate
    weight: float
    starts: Array | None = None


def shares(members: Sequence[Member], count: int) -> Array:
    """How many of `count` draws each member gets."""
    return np.diff(np.round(count * np.cumsum([0, *(member.weight for member in members)]))).astype(int)


def reweighted(members: Sequence[Member]) -> tuple[Member, ...]:
    """With weights that sum to 1."""
    total = sum(member.weight for member in members)
    return tuple(replace(member, weight=member.weight / total) for member in members)


def step_heights(spec: Specification, starts: Array, columns: Array) -> Array:
    """How far each link-scale curve jumps at each of these samples: (breaks, curves, n) from thetas (k, n)."""
    length, heights = len(spec.series), np.zeros((len(starts), len(spec.bases), columns.shape[1]))
    steps = np.arange(length) >= starts[:, None]
    tables = {
        basis: basis.matrix(length).T for basis in set(spec.bases.values()) if getattr(basis, "breaks", ())
    }
    found = {
        basis: [(i, j) for i, step in enumerate(steps) for j in np.flatnonzero((table == step).all(1))]
        for basis, table in tables.items()
    }
    for row, (name, part) in enumerate(spec.design.slices.items()):
        for i, j in found.get(spec.bases[name], ()):
            heights[i, row] = spec.design.to_written[part, part][j] @ columns[part]
    return heights

"""The jumps of a `Piecewise` basis, which the search of an earlier format placed and left in doubt."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.specification import Specification


def step_heights(spec: Specification, starts: Array, columns: Array) -> Array:
    """How far each link-scale curve jumps at each of these samples: (breaks, curves, n) from thetas (k, n)."""
    length, heights = len(spec.series), np.zeros((len(starts), len(spec.bases), columns.shape[1]))
    steps = np.arange(length) >= starts[:, None]
    tables = {
        basis: basis.matrix(length).T
        for basis in set(spec.bases.values())
        if any(term.first_samples(length) for term in basis.terms)
    }
    found = {
        basis: [(i, j) for i, step in enumerate(steps) for j in np.flatnonzero((table == step).all(1))]
        for basis, table in tables.items()
    }
    for row, (name, part) in enumerate(spec.design.slices.items()):
        for i, j in found.get(spec.bases[name], ()):
            heights[i, row] = spec.design.to_written[part, part][j] @ columns[part]
    return heights

"""From the information on the curves' values at each time of a stretch, to that on their coefficients."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Entries
from lsb_bayes.likelihood.stretch import Stretch

_CELLS, _FEWEST_CELLS = (
    3,
    48,
)  # between two knots, and in a stretch. The information is taken at the middle of each.

# Which of a group's functions are not zero at each point, and their values.
type Functions = tuple[Array, Array]


class Cells:
    """The scored samples in runs. Each is one sample long if any of these `curves` has a rough basis, and none
    straddles a jump of theirs.
    """

    def __init__(self, stretch: Stretch, curves: range = range(0)) -> None:
        finest = min(group.spline.spacing for group in stretch.groups if group.spline)
        groups = [group for group in stretch.groups if set(group.curves) & set(curves)]
        length, rough = len(stretch.counts), any(group.rough for group in groups)
        step = 1 if rough else max(1, int(min(finest / _CELLS, length / _FEWEST_CELLS)))
        jumps = [at for group in groups for at in group.jumps if stretch.lead < at < length]
        edges = np.unique(np.r_[stretch.lead : length : step, length, np.array(jumps, int)])
        self.stretch, self.starts, self.at = (
            stretch,
            edges[:-1] - stretch.lead,
            (edges[:-1] + edges[1:] - 1) // 2,
        )
        self.counts = self.sums(stretch.counts[stretch.lead :].astype(float))

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def functions(self, group: int) -> Functions:
        rows = self.stretch.rows[group]
        return rows.indices.reshape(rows.shape[0], -1)[self.at], rows.data.reshape(rows.shape[0], -1)[self.at]


def summed_products(left: Functions, right: Functions, parts: tuple[Array, Array], local: Array) -> Entries:
    """The sum over points of two groups' functions times `local`, shaped (points, left curves, right curves).

    `parts` has each group's positions among the coefficients, shaped (functions, curves).
    """
    width = len(parts[1])
    keys = left[0][:, :, None] * width + right[0][:, None]
    wanted = (left[0][:, :, None] >= right[0][:, None]) | (left is not right)
    used = np.zeros(len(parts[0]) * width, bool)
    used[keys := keys[wanted]] = True
    pairs, numbers = np.flatnonzero(used), np.empty(len(used), np.int32)
    numbers[pairs] = np.arange(len(pairs))
    weights = (left[1][:, :, None] * right[1][:, None])[wanted]
    ends = np.arange(len(local) + 1, dtype=np.int32) * wanted[0].sum(dtype=np.int32)
    table = sparse.csc_array((weights, numbers[keys], ends), (len(pairs), len(local)))
    values = (table @ local.reshape(len(local), -1)).reshape(-1, *local.shape[1:])
    rows, columns = np.broadcast_arrays(parts[0][pairs // width, :, None], parts[1][pairs % width, None])
    once = (rows >= columns) | (left is not right)
    return rows[once], columns[once], values[once]


def among(cells: Cells, curves: range, local: Array) -> Iterator[Entries]:
    """`local` is the information in each cell on the values of these curves, then on any constants of the noise."""
    stretch, groups = cells.stretch, []
    for g, group in enumerate(stretch.groups):
        if own := [i for i, curve in enumerate(group.curves) if curve in curves]:
            groups.append(
                (cells.functions(g), group.part[:, own], np.array(group.curves)[own] - curves.start)
            )
    if count := local.shape[1] - len(curves):
        ones, last = (np.zeros((len(local), 1), int), np.ones((len(local), 1))), np.arange(-count, 0)
        groups.append((ones, len(stretch.index) + last[None], last))
    for (left, left_part, rows), (right, right_part, columns) in combinations_with_replacement(groups, 2):
        yield summed_products(left, right, (left_part, right_part), local[:, rows[:, None], columns])

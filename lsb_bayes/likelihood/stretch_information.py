"""The information that one stretch of a long recording holds on its coefficients.

It is Fisher's, except that the values' own second moments replace the model's where that is cheap. On a series that
the model fits badly, such as speech, the two can differ by orders of magnitude, and Newton's steps would overshoot.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import GARCH, Gaussian
from lsb_bayes.core.processes import AR
from lsb_bayes.kernels.information import local_information
from lsb_bayes.likelihood.density import noise_information
from lsb_bayes.likelihood.stretch import Stretch

_CELLS = 3  # between two knots. The information is taken at the middle of each.
_LONGEST_CELL, _LONGEST_RESPONSE = 682, 2048

type Entries = tuple[
    Array, Array, Array
]  # the rows, columns and values of a symmetric matrix, each pair once
type Functions = tuple[
    Array, Array
]  # which of a group's functions are not zero at each point, and their values


class _Cells:
    """The scored samples in runs. Each is one sample long if any of these `curves` has a rough basis."""

    def __init__(self, stretch: Stretch, curves: range = range(0)) -> None:
        finest = min(group.spline.spacing for group in stretch.groups if group.spline)
        rough = any(group.rough for group in stretch.groups if set(group.curves) & set(curves))
        step, length = 1 if rough else int(np.clip(finest / _CELLS, 1, _LONGEST_CELL)), len(stretch.data.x)
        edges = np.r_[stretch.lead : length : step, length]
        self.stretch, self.starts, self.at = (
            stretch,
            edges[:-1] - stretch.lead,
            (edges[:-1] + edges[1:] - 1) // 2,
        )
        self.counts = self.sums(stretch.data.seen[stretch.lead :].astype(float))

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def functions(self, group: int) -> Functions:
        rows = self.stretch.rows[group]
        return rows.indices.reshape(rows.shape[0], -1)[self.at], rows.data.reshape(rows.shape[0], -1)[self.at]


def _products(left: Functions, right: Functions, parts: tuple[Array, Array], local: Array) -> Entries:
    """The sum over points of two groups' functions times `local`, shaped (points, left curves, right curves).

    `parts` has each group's positions among the coefficients, shaped (functions, curves).
    """
    width = len(parts[1])
    keys = left[0][:, :, None] * width + right[0][:, None]
    wanted = (left[0][:, :, None] >= right[0][:, None]) | (left is not right)
    pairs, which = np.unique(keys[wanted], return_inverse=True)
    weights = (left[1][:, :, None] * right[1][:, None])[wanted]
    table = sparse.csr_array((weights, (which, np.nonzero(wanted)[0])), (len(pairs), len(local)))
    values = (table @ local.reshape(len(local), -1)).reshape(-1, *local.shape[1:])
    rows, columns = np.broadcast_arrays(parts[0][pairs // width, :, None], parts[1][pairs % width, None])
    once = (rows >= columns) | (left is not right)
    return rows[once], columns[once], values[once]


def _among(cells: _Cells, curves: range, local: Array) -> Iterator[Entries]:
    """From the information on the values of these curves in each cell, shaped (cells, curves, curves)."""
    groups = []
    for g, group in enumerate(cells.stretch.groups):
        if own := [i for i, curve in enumerate(group.curves) if curve in curves]:
            groups.append(
                (cells.functions(g), group.part[:, own], np.array(group.curves)[own] - curves.start)
            )
    for (left, left_part, rows), (right, right_part, columns) in combinations_with_replacement(groups, 2):
        yield _products(left, right, (left_part, right_part), local[:, rows[:, None], columns])


def _lag_moments(cells: _Cells, centred: Array, variances: Array, order: int) -> Array:
    """Each cell's mean products of the lagged values, over the errors' variance. NaN near a gap."""
    x = np.r_[np.zeros(order), np.where(cells.stretch.data.seen, centred, np.nan)[:-1]]
    lags = np.lib.stride_tricks.sliding_window_view(x, order)[cells.stretch.lead :, ::-1]
    lengths = np.diff(cells.starts, append=len(lags))
    scaled = np.zeros((len(lengths), lengths[0], order))
    np.divide(lags, np.sqrt(variances)[:, None], out=scaled.reshape(-1, order)[: len(lags)])
    return scaled.mT @ scaled / lengths[:, None, None]


def _of_shape(stretch: Stretch, eta: Array, variances: Array, factor: float) -> Iterator[Entries]:
    process, curves = stretch.process, range(len(stretch.process.layout.shaping))
    cells, coarse = _Cells(stretch, curves), _Cells(stretch)
    points = eta[: len(curves), coarse.at if stretch.shape_changes else coarse.at[:1]].T.clip(-30, 30).copy()
    moments, jacobian = np.full((2, len(points), len(curves), len(curves)), np.nan)
    if stretch.shape_changes and isinstance(process, AR):
        moments = _lag_moments(
            coarse, stretch.data.x - eta[len(process.curves) :].sum(0), variances, len(curves)
        )
        jacobian = local_information(points, process.shape(), 1)[1]
    left = ~np.isfinite(moments).all((1, 2))
    moments[left], jacobian[left] = local_information(points[left], process.shape(), _LONGEST_RESPONSE)
    nearest = np.searchsorted(coarse.at, cells.at).clip(max=len(moments) - 1)
    local = (jacobian @ moments @ jacobian.mT)[nearest] * (factor * cells.counts)[:, None, None]
    return _among(cells, curves, local)


def _of_sigma(stretch: Stretch, shocks: Array, joint: Array) -> Iterator[Entries]:
    """And of the noise's constants. `joint` is the information of one value on log sigma and on those."""
    row, count = len(stretch.process.curves) - 1, len(joint) - 1
    cells = _Cells(stretch, curves := range(row, row + 1))
    # Halfway between the expected and the observed, Newton's step is about the log of the shocks' size.
    weights = (
        (cells.counts + cells.sums(np.nan_to_num(shocks**2))) / 2
        if stretch.noise == Gaussian()
        else cells.counts
    )
    yield from _among(cells, curves, joint[0, 0] * weights[:, None, None])
    if count:
        g, group = next(pair for pair in enumerate(stretch.groups) if row in pair[1].curves)
        ones = np.zeros((len(cells.at), 1), int), np.ones((len(cells.at), 1))
        own, part = len(stretch.index) + np.arange(-count, 0)[None], group.part[:, [group.curves.index(row)]]
        local = cells.counts[:, None, None] * joint
        yield _products(ones, cells.functions(g), (own, part), local[:, 1:, :1])
        yield _products(ones, ones, (own, own), local[:, 1:, 1:])


def _of_mean(stretch: Stretch, eta: Array, factor: float) -> Iterator[Entries]:
    """Slow functions meet the spectrum at a low frequency. Seasons and covariates are whitened exactly."""
    process, row = stretch.process, len(stretch.process.curves)
    for g, group in enumerate(stretch.groups):
        if row not in group.curves:
            continue
        cells = _Cells(stretch, range(row, row + 1))
        index, values = cells.functions(g)
        lowest = np.array([1 / (group.spline.spacing if group.spline else 2**14)])
        values *= np.exp(-process.log_power(eta[:, cells.at], lowest).clip(-200, 200) / 2)
        for j in range(1, group.dense.shape[1] if group.rough else 0):
            data = stretch.data.with_values(group.dense[:, j])
            error, log_var = stretch.likelihood.innovations(process, eta, data, stretch.pieces(eta.shape[1]))
            values[:, j] = np.nan_to_num(error * np.exp(-log_var / 2))[cells.at]
        whitened = index, values
        yield _products(whitened, whitened, (group.part, group.part), factor * cells.counts[:, None, None])


def information(stretch: Stretch, coef: Array) -> Entries:
    """By position in theta."""
    eta, free = stretch.curves(coef), stretch.constants(coef)
    factor, joint = noise_information(stretch.noise, tuple((4 * free).round() / 4))
    error, log_var = stretch.errors_under(eta)
    shocks, variances = error * np.exp(-log_var / 2), np.exp(log_var)
    if isinstance(stretch.noise, GARCH):
        variances *= stretch.noise.variances(shocks, free)[:-1]
    parts = [*_of_sigma(stretch, shocks, joint), *_of_mean(stretch, eta, factor)]
    if stretch.process.layout.shaping:
        parts += _of_shape(stretch, eta, variances, factor)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return stretch.index[rows], stretch.index[columns], values

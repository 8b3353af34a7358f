"""The Fisher information of the coefficients, per observation."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.information import local_information

_LONGEST_RESPONSE = 2**22
_ENOUGH_POINTS = 4096


def _assemble(
    process: Process,
    design: Design,
    coef: Array,
    matrix: Array,
    weights: Array,
    most: int,
    memory: int | None = None,
) -> Array:
    """The weighted sum of the local information over points at which the design takes the values `matrix`."""
    rows = {
        name: matrix[first : first + size]
        for name, (_, first, size) in zip(design.slices, design.blocks, strict=True)
    }
    result, sigma = np.zeros((design.size, design.size)), design.slices["sigma"]
    result[sigma, sigma] = 2 * (rows["sigma"] * weights) @ rows["sigma"].T
    if not (names := [curve.name for curve in design.layout.shaping]):
        return result
    owner = np.repeat(np.arange(len(names)), [len(rows[name]) for name in names])
    eta = np.column_stack([coef[design.slices[name]] @ rows[name] for name in names]).clip(-30, 30)
    stacked = np.vstack([rows[name] for name in names])
    chunk = max(1, 2_000_000 // len(names) ** 2)
    for first in range(0, len(weights), chunk):
        part = slice(first, first + chunk)
        points = eta[part] if design.shape_changes else eta[:1]
        information, jacobian = local_information(points, process.shape(memory), most)
        local = (jacobian @ information @ jacobian.mT * weights[part, None, None]).transpose(1, 2, 0)
        for j, name in enumerate(names):
            result[design.slices[name], : len(owner)] += (
                rows[name][:, part] @ (local[j, owner] * stacked[:, part]).T
            )
    return result


def _spread(design: Design) -> Array:
    """Evenly spread samples: as few as stand for all."""
    count = _ENOUGH_POINTS
    while count < design.length:
        at = ((np.arange(count) + 0.5) * design.length / count - 0.5).astype(int)
        if design.stands_for_all(at, 1 / count, 0.01):
            return at
        count *= 3
    return np.arange(design.length)


def fisher(process: Process, design: Design, coef: Array) -> Array:
    """The integral over u and lambda of the log spectrum's squared gradient, over 4 pi; 0 for the mean."""
    length = design.length
    if all(len(design.bases[curve.name]) == 1 for curve in process.curves):
        return _assemble(process, design, coef, design.matrix[:, :1], np.ones(1), _LONGEST_RESPONSE)
    ends = design.matrix[:, [range(5), range(length - 5, length)]]
    if length > _ENOUGH_POINTS or np.abs(np.diff(ends, 2)).max() > 0.1:  # end corrections need smooth ends
        at = _spread(design)
        matrix, weights = design.matrix[:, at], np.full(len(at), 1 / len(at))
    else:
        # Gregory's rule over u = 0, 1/T, .., 1, with the bases continued to 0 along a line.
        matrix = np.column_stack([2 * design.matrix[:, 0] - design.matrix[:, 1], design.matrix[:, :length]])
        weights = np.full(length + 1, 1 / length)
        weights[:3] = weights[:-4:-1] = np.array([3 / 8, 7 / 6, 23 / 24]) / length
    # Only roots closer to the circle than any series of this length can resolve have their response cut short.
    return _assemble(process, design, coef, matrix, weights, int(np.clip(4 * length, 2**13, 2**15)))


def rough_fisher(process: Process, design: Design, coef: Array, memory: int | None = None) -> Array:
    """A quick version for steering the optimiser: few points, and the mean's block from the low spectrum.

    That says nothing of a season or a covariate, so with those the block is left to the caller.
    """
    length, (at, weights) = design.length, design.strata
    result = _assemble(process, design, coef, design.matrix[:, at], weights, min(length, 4096), memory)
    if design.layout.has_mean and not design.has_regressors:
        rows, part = design.rows("mean")[:, at], design.slices["mean"]
        log_power = process.log_power(design.curves(coef, at), np.array([len(rows) / length]))[:, 0]
        result[part, part] = (rows * weights * np.exp(-log_power.clip(-200, 200))) @ rows.T
    return result

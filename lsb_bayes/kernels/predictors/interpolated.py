"""Predictors of any family, interpolated in time between a few frozen processes.

One recursion at a node gives the predictors of every order. Over a stretch where the curves are smooth, so
are the errors as functions of the freezing time, and a polynomial through enough nodes reproduces them. Nodes
are discrete Leja points, added until two in a row change nothing by more than NODE_TOLERANCE; a stretch that
needs too many is halved. With a node at every sample the result is the plain definition.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    absolute,
    accumulate,
    at_least,
    load,
    maximum,
    ramp,
    splat,
    store,
    total,
)
from lsb_bayes.kernels.layout import column_of
from lsb_bayes.kernels.predictors import levinson, schur

NODE_TOLERANCE = 2e-8
_SQUARED_TOLERANCE = NODE_TOLERANCE**2
MOST_NODES = 28


@inner
def _next_node(newton: Array, length: int, nodes: Array, k: int) -> None:
    """Choose node k; fill newton[k], the polynomial that is 1 there, 0 at earlier nodes, nowhere larger.

    Each row of `newton` is padded with zeros, and then has a block to spare.
    """
    width, peaks, best = newton.shape[1], splat(0.0), length // 2
    at, spare = k * width, width - WIDTH
    for i in range(0, length, WIDTH):
        value = (
            load(newton, at - width + i) * (ramp(i) - nodes[k - 1]) if k else at_least(length - 1, ramp(i))
        )
        store(newton, at + i, value)
        peaks = maximum(peaks, absolute(value))
    store(newton, at + spare, peaks)
    lane = 0
    for other in range(WIDTH):
        if newton[k, spare + other] > newton[k, spare + lane]:
            lane = other
    for i in range(lane, length, WIDTH):
        if abs(newton[k, i]) > abs(newton[k, best]):
            best = i
    nodes[k], scale = best, 1.0 / newton[k, best]
    for i in range(at, at + length, WIDTH):
        store(newton, i, scale * load(newton, i))


@helper
def _subtract(rows: Array, target: int, weight: float, source: int) -> None:
    width = rows.shape[1]
    for i in range(0, width, WIDTH):
        accumulate(rows, target * width + i, -weight * load(rows, source * width + i))


@helper
def _workspaces(count: int, length: int) -> tuple:
    """The padded length; and room for each node, its polynomial, and its errors beside their log variances."""
    padded = -(-length // WIDTH) * WIDTH
    return padded, integers(count), empty((count, padded + WIDTH)), empty((count, 2 * padded))


@inner
def _interpolate(
    eta: Array, shape: Array, data: Array, lags: Array, piece: tuple, error: Array, log_var: Array
) -> int:
    """Fill the piece's columns; return how many nodes that took, or 0 if it takes too many."""
    start, stop, least = piece
    length = stop - start
    most = 1 if least == 1 else min(MOST_NODES, length)  # one node is enough only for constant curves
    padded, nodes, newton, terms = _workspaces(most, length)
    sums, used, quiet, scale = zeros(2 * padded), most if most in (1, length) else 0, 0, 0.0
    for k in range(most):
        _next_node(newton, length, nodes, k)
        term, frozen = terms[k], column_of(eta, shape, start + nodes[k])
        store(term, padded - WIDTH, splat(0.0))
        store(term, 2 * padded - WIDTH, splat(0.0))
        errors, log_vars = term[:length], term[padded : padded + length]
        if schur.applies(shape, lags, stop):
            schur.frozen_forward(frozen, shape, data, lags, start, errors, log_vars)
        else:
            levinson.frozen_forward(frozen, shape, data, lags, start, errors, log_vars)
        for earlier in range(k):
            _subtract(terms, k, newton[earlier, nodes[k]], earlier)
        squares = var_squares = splat(0.0)
        for i in range(0, length, WIDTH):
            weight = load(newton, k * newton.shape[1] + i)
            step, var_step = weight * load(term, i), weight * load(term, padded + i)
            accumulate(sums, i, step)
            accumulate(sums, padded + i, var_step)
            squares, var_squares = squares + step * step, var_squares + var_step * var_step
        change, var_change = total(squares), total(var_squares)
        scale = max(scale, change)
        quiet = quiet + 1 if change <= _SQUARED_TOLERANCE * scale and var_change <= _SQUARED_TOLERANCE else 0
        if not math.isfinite(change + var_change) or (quiet >= 2 and k + 1 >= least):
            used = k + 1
            break
    for i in range(length):
        error[start + i], log_var[start + i] = sums[i], sums[padded + i]
    return used


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    """The plan holds the start, stop and number of nodes of each stretch, flattened."""
    plan, used = integers(3 * eta.shape[1]), 0
    for piece in range(len(pieces)):
        start, end, least = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        stop = end
        while start < end:
            count = _interpolate(eta, shape, data, lags, (start, stop, least), error, log_var)
            if count:
                plan[used], plan[used + 1], plan[used + 2] = start, stop, count
                used += 3
                start, stop = stop, min(end, stop + 2 * (stop - start))
            else:
                stop = (start + stop) // 2
    return plan[:used]


@kernel
def backward(
    eta: Array,
    shape: Array,
    plan: Array,
    data: Array,
    lags: Array,
    error_bar: Array,
    log_var_bar: Array,
    eta_bar: Array,
    data_bar: Array,
) -> None:
    """The cotangent lands on the nodes' columns: it is right for any change as smooth as the pieces."""
    for at in range(0, len(plan), 3):
        start, length, count = plan[at], plan[at + 1] - plan[at], plan[at + 2]
        (padded, nodes, newton, bars), given = _workspaces(count, length), zeros(2 * length + 2 * WIDTH)
        for i in range(length):
            given[i], given[padded + i] = error_bar[start + i], log_var_bar[start + i]
        for k in range(count):
            _next_node(newton, length, nodes, k)
            for i in range(0, length, WIDTH):
                weight = load(newton, k * newton.shape[1] + i)
                store(bars, 2 * k * padded + i, weight * load(given, i))
                store(bars, (2 * k + 1) * padded + i, weight * load(given, padded + i))
        for k in range(count - 1, -1, -1):
            for earlier in range(k):
                _subtract(bars, earlier, newton[earlier, nodes[k]], k)
            frozen, bar = (
                column_of(eta, shape, start + nodes[k]),
                (bars[k, :length], bars[k, padded : padded + length]),
            )
            frozen_bar = empty(len(frozen))
            if schur.applies(shape, lags, start + length):
                schur.frozen_backward(frozen, shape, data, lags, start, bar[0], bar[1], frozen_bar, data_bar)
            else:
                levinson.frozen_backward(
                    frozen, shape, data, lags, start, bar[0], bar[1], frozen_bar, data_bar
                )
            for j in range(len(frozen)):
                eta_bar[j, start + nodes[k]] += frozen_bar[j]

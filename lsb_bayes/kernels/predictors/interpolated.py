"""Predictors of any family, interpolated in time between a few frozen processes.

One recursion at a node gives the predictors of every order. Over a stretch where the curves are smooth, so
are the errors as functions of the freezing time, and a polynomial through enough nodes reproduces them. Nodes
are discrete Leja points, added until two in a row change nothing by more than NODE_TOLERANCE; a stretch that
needs too many is halved. With a node at every sample the result is the plain definition.
"""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.layout import column_of
from lsb_bayes.kernels.predictors import levinson, schur

NODE_TOLERANCE = 2e-8
MOST_NODES = 28


@inner
def _next_node(newton: Array, nodes: Array, k: int) -> None:
    """Choose node k; fill newton[k], the polynomial that is 1 there, 0 at earlier nodes, nowhere larger."""
    length = newton.shape[1]
    best = length // 2
    for i in range(length):
        newton[k, i] = newton[k - 1, i] * (i - nodes[k - 1]) if k else 1.0
    for i in range(length):
        if abs(newton[k, i]) > abs(newton[k, best]):
            best = i
    nodes[k], scale = best, 1.0 / newton[k, best]
    for i in range(length):
        newton[k, i] *= scale


@helper
def _subtract(target: Array, weight: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] -= weight * source[i]


@inner
def _interpolate(
    eta: Array, shape: Array, data: Array, lags: Array, piece: tuple, error: Array, log_var: Array
) -> int:
    """Fill the piece's columns; return how many nodes that took, or 0 if it takes too many."""
    start, stop, least = piece
    length = stop - start
    most = 1 if least == 1 else min(MOST_NODES, length)  # one node is enough only for constant curves
    newton, nodes, terms = np.empty((most, length)), np.empty(most, np.int64), np.empty((most, 2 * length))
    quiet, scale = 0, 0.0
    for i in range(start, stop):
        error[i] = log_var[i] = 0.0
    for k in range(most):
        _next_node(newton, nodes, k)
        term = terms[k]
        frozen = column_of(eta, shape, start + nodes[k])
        if schur.applies(shape, lags, stop):
            schur.frozen_forward(frozen, shape, data, lags, start, term[:length], term[length:])
        else:
            levinson.frozen_forward(frozen, shape, data, lags, start, term[:length], term[length:])
        for earlier in range(k):
            _subtract(term, newton[earlier, nodes[k]], terms[earlier])
        change, var_change = 0.0, 0.0
        for i in range(length):
            step, var_step = newton[k, i] * term[i], newton[k, i] * term[length + i]
            error[start + i] += step
            log_var[start + i] += var_step
            change += step * step
            var_change += var_step * var_step
        if not np.isfinite(change + var_change):
            return k + 1
        scale = max(scale, change)
        quiet = quiet + 1 if change <= NODE_TOLERANCE**2 * scale and var_change <= NODE_TOLERANCE**2 else 0
        if quiet >= 2 and k + 1 >= least:
            return k + 1
    return most if most in (1, length) else 0


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    """The plan holds the start, stop and number of nodes of each stretch, flattened."""
    plan, used = np.empty(3 * eta.shape[1], np.int64), 0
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
        newton, nodes, bars = (
            np.empty((count, length)),
            np.empty(count, np.int64),
            np.empty((count, 2 * length)),
        )
        for k in range(count):
            _next_node(newton, nodes, k)
            for i in range(length):
                bars[k, i] = newton[k, i] * error_bar[start + i]
                bars[k, length + i] = newton[k, i] * log_var_bar[start + i]
        for k in range(count - 1, -1, -1):
            for earlier in range(k):
                _subtract(bars[earlier], newton[earlier, nodes[k]], bars[k])
            frozen, bar = column_of(eta, shape, start + nodes[k]), (bars[k, :length], bars[k, length:])
            frozen_bar = np.empty(len(frozen))
            if schur.applies(shape, lags, start + length):
                schur.frozen_backward(frozen, shape, data, lags, start, bar[0], bar[1], frozen_bar, data_bar)
            else:
                levinson.frozen_backward(
                    frozen, shape, data, lags, start, bar[0], bar[1], frozen_bar, data_bar
                )
            for j in range(len(frozen)):
                eta_bar[j, start + nodes[k]] += frozen_bar[j]

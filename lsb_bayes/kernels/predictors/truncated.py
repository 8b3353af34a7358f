"""Changing long-memory predictors of limited memory, for a whole series without gaps.

As in `interpolated`, errors are interpolated in time between frozen processes. Here a stretch's nodes are the lanes
of one vector, at Chebyshev points, and their filters are applied by FFT. The last lane carries the series itself
through the transforms. A stretch is halved if its two highest Chebyshev terms exceed NODE_TOLERANCE.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers
from lsb_bayes.kernels.fourier import invert, roots_of_unity, transform
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    add_row,
    at_least,
    ramp,
    row,
    set_row,
    splat,
    store,
    total,
    workspace,
)
from lsb_bayes.kernels.layout import MEMORY, ORIGIN, log_of_variance, sigma_row
from lsb_bayes.kernels.predictors.interpolated import NODE_TOLERANCE
from lsb_bayes.kernels.predictors.node_covariance import covariances, covariances_adjoint
from lsb_bayes.kernels.predictors.node_levinson import recursion, recursion_adjoint

NODES = WIDTH - 1
_OFFSET = 1e-100
_CHECKED = 8  # one time in this many


@helper
def _transform_size(least: int) -> int:
    size = 1
    while size < least:
        size *= 2
    return size


@helper
def _largest_transform(shape: Array) -> int:
    return _transform_size(max(4 * shape[MEMORY], 1024))


@inner
def _nodes(eta: Array, shape: Array, start: int, stop: int) -> tuple[Array, Array, Array]:
    """The curves at the nodes; rows of their times and barycentric weights; and at each time the product of its
    distances from them, scaled as the weights are. Spare lanes have no weight.
    """
    frozen, nodes, last = workspace(sigma_row(shape)), workspace(2), stop - start - 1
    count, at = min(NODES, last + 1), -1
    for lane in range(WIDTH):
        if lane < count:
            wanted = int(last * math.sin(0.5 * math.pi * lane / (NODES - 1)) ** 2 + 0.5)
            at = min(max(wanted, at + 1), last + 1 - count + lane)
        nodes[0, lane] = start + at
        for j in range(len(frozen)):
            frozen[j, lane] = eta[j, start + at]
    weights = at_least(count - 1, ramp(0))
    for lane in range(count):
        away = row(nodes, 0) - nodes[0, lane]
        weights /= away + at_least(0.0, absolute(away))
    scale, products = total(absolute(weights)), empty(last + WIDTH)
    set_row(nodes, 1, weights / scale)
    for i in range(0, last + 1, WIDTH):
        product = splat(scale)
        for lane in range(count):
            product *= (ramp(start + i) - nodes[0, lane]) + _OFFSET
        store(products, i, product)
    return frozen, nodes, products


@helper
def _shares(nodes: Array, products: Array, t: int, start: int) -> Lanes:
    """Each node's share in the value at time t. At a node, the tiny offset gives it all."""
    return row(nodes, 1) * products[t - start] / ((t - row(nodes, 0)) + _OFFSET)


@helper
def _halves(start: int, stop: int, top: int) -> tuple[int, int, int]:
    """The first time at the top order; half the number of such times; and the size of their transforms.

    The first half, after its past, goes in the real parts, and the second in the imaginary ones.
    """
    first = max(start, top)
    half = (stop - first + 1) // 2
    return first, half, _transform_size(top + half)


@inner
def _spectra(values: Array, x: Array, start: int, stop: int, top: int, roots: Array) -> None:
    """Put the series in the last lane of `values`, and transform them."""
    first, half, size = _halves(start, stop, top)
    for i in range(size):
        for part in range(2):
            t = first - top + part * half + i
            values[2 * i + part, NODES] = x[t] if t < stop else 0.0
    transform(values, roots)


@helper
def _as_sequence(predictor: Array, size: int) -> Array:
    """Scaled for `invert`, and with an empty last lane."""
    values = workspace(2 * size)
    for j in range(len(predictor)):
        set_row(values, 2 * j, row(predictor, j) * at_least(NODES - 1, ramp(0)) * (1.0 / size))
    return values


@helper
def _times(values: Array, i: int, real: float, imaginary: float) -> None:
    a, b = row(values, 2 * i), row(values, 2 * i + 1)
    set_row(values, 2 * i, a * real - b * imaginary)
    set_row(values, 2 * i + 1, b * real + a * imaginary)


@inner
def _stretch(
    eta: Array, shape: Array, x: Array, start: int, stop: int, roots: Array, error: Array, log_var: Array
) -> bool:
    """Fill these times; return whether the nodes were enough."""
    (frozen, nodes, products), top = _nodes(eta, shape, start, stop), min(shape[MEMORY], stop - 1)
    first, half, size = _halves(start, stop, top)
    early = empty((first - start, WIDTH))
    predictor, _, logs = recursion(covariances(frozen, shape, top + 2)[0], x, start, early)
    for order in range(min(start, top), top + 1):
        for lane in range(WIDTH):
            logs[order, lane] = log_of_variance(logs[order, lane])
    values = _as_sequence(predictor, size)
    _spectra(values, x, start, stop, top, roots)
    for i in range(size):
        _times(values, i, values[2 * i, NODES], values[2 * i + 1, NODES])
    invert(values, roots)
    highest = row(nodes, 1)
    second = highest * (2 * row(nodes, 0) - (start + stop - 1)) * (2.0 / (stop - start))
    scale = change = var_change = 0.0
    for t in range(start, stop):
        part = t >= first + half
        errors = (
            row(early, t - start) if t < first else row(values, 2 * (top + t - first - part * half) + part)
        )
        shares, log_vars = _shares(nodes, products, t, start), row(logs, min(t, top))
        error[t], log_var[t] = total(shares * errors), total(shares * log_vars)
        if (t - start) % _CHECKED == 0:
            scale += error[t] ** 2
            change += total(highest * errors) ** 2 + total(second * errors) ** 2
            var_change = max(var_change, abs(total(highest * log_vars)) + abs(total(second * log_vars)))
    return stop - start <= NODES or not (change > NODE_TOLERANCE**2 * scale or var_change > NODE_TOLERANCE)


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    """The plan holds the stop of each stretch."""
    plan, used, x = integers(eta.shape[1]), 0, data[lags[ORIGIN] :]
    roots = roots_of_unity(_largest_transform(shape))
    longest = 2 * (len(roots) - shape[MEMORY])
    for piece in range(len(pieces)):
        start, end, most = pieces[piece, 0], pieces[piece, 1], longest
        while start < end:
            length = -((start - end) // -((start - end) // most))  # what is left, in equal parts
            if _stretch(eta, shape, x, start, start + length, roots, error, log_var):
                plan[used] = start = start + length
                used, most = used + 1, min(2 * length, longest)
            else:
                most = (length + 1) // 2
    return plan[:used]


@inner
def _filter_adjoint(
    values: Array, predictor: Array, x: Array, span: tuple, roots: Array, x_bar: Array
) -> Array:
    """The predictor's cotangent, from that of the errors in `values`. The series' own comes back in the last lane."""
    (start, stop), top = span, len(predictor) - 1
    first, half, size = _halves(start, stop, top)
    _spectra(values, x, start, stop, top, roots)
    gains, bar = _as_sequence(predictor, size) if len(x_bar) else workspace(0), workspace(top + 1)
    if len(x_bar):
        transform(gains, roots)
    for i in range(size):
        a, b = row(values, 2 * i), row(values, 2 * i + 1)
        _times(values, i, values[2 * i, NODES] / size, -values[2 * i + 1, NODES] / size)
        if len(x_bar):
            c, d = row(gains, 2 * i), row(gains, 2 * i + 1)
            values[2 * i, NODES], values[2 * i + 1, NODES] = total(a * c + b * d), total(b * c - a * d)
    invert(values, roots)
    for j in range(top + 1):
        set_row(bar, j, row(values, 2 * j) * at_least(NODES - 1, ramp(0)))
    for part in range(2 if len(x_bar) else 0):
        for i in range(min(top + half, stop - first + top - part * half)):
            x_bar[first - top + part * half + i] += values[2 * i + part, NODES]
    return bar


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
    """The cotangent lands on the nodes' columns."""
    x, x_bar, roots = (
        data[lags[ORIGIN] :],
        data_bar[lags[ORIGIN] :],
        roots_of_unity(_largest_transform(shape)),
    )
    for at in range(len(plan)):
        start, stop = plan[at - 1] if at else 0, plan[at]
        (frozen, nodes, products), top = _nodes(eta, shape, start, stop), min(shape[MEMORY], stop - 1)
        first, half, size = _halves(start, stop, top)
        early, values, logs_bar = empty((first - start, WIDTH)), workspace(2 * size), workspace(top + 1)
        for t in range(start, stop):
            shares, part = _shares(nodes, products, t, start), t >= first + half
            add_row(logs_bar, min(t, top), shares * log_var_bar[t])
            if t < first:
                set_row(early, t - start, shares * error_bar[t])
            else:
                set_row(values, 2 * (top + t - first - part * half) + part, shares * error_bar[t])
        covariance, filtered = covariances(frozen, shape, top + 2)
        made = recursion(covariance, x, start, early[:0])
        bar = _filter_adjoint(values, made[0], x, (start, stop), roots, x_bar)
        covariance_bar = recursion_adjoint(covariance, made, bar, x, start, (early, logs_bar), x_bar)
        frozen_bar = covariances_adjoint(frozen, shape, filtered, covariance_bar)
        for lane in range(NODES):
            for j in range(len(frozen)):
                eta_bar[j, int(nodes[0, lane])] += frozen_bar[j, lane]

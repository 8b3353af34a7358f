"""The likelihood of the values with the nodes integrated out, and its gradient.

With Q the nodes' precision and A their weights in each value, it takes one factor of Q + A' C^-1 A, and the gradient
takes that matrix's inverse within its band. Counts are replaced by normal values with the same slope and curvature at
the mode, which is Laplace's approximation.
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, exp, load, store
from lsb_bayes.kernels.latent import CHANNELS, KNOWN, LAW, NORMAL, SCALE, SHARE, START, STEP, VALUE
from lsb_bayes.kernels.latent.band import (
    correlate,
    factor,
    gram,
    gram_adjoint,
    inverse_within,
    log_product,
    padded_count,
    shocks_of,
    solve,
)
from lsb_bayes.kernels.latent.counts import (
    LIMITS,
    damped,
    held,
    log_rest,
    log_rising,
    second_order,
    size_of,
    slopes,
)
from lsb_bayes.kernels.latent.errors import (
    EARLIER,
    LATER,
    LEAST_VARIANCE,
    PRECISION,
    VARIANCE,
    WORK_ROWS,
    divided,
    inverse_diagonal,
    learned_variance,
    roughness,
    weigh,
)

_SETTLED, _MOST_STEPS = 1e-5, 200  # of Newton's method, in the log rate
_LEAST_WEIGHT = 1e-10


@inner
def padded(rows: Array) -> Array:
    """As `band` takes them. Weights on what precedes the first node are dropped."""
    width, count = rows.shape
    result = zeros((width, padded_count(width, count)))
    for j in range(width):
        source, target = rows[j, j:], result[j, width + j :]
        for i in range(len(source)):
            target[i] = source[i]
    return result


@helper
def _channel(nodes: Array, sizes: Array, k: int) -> int:
    return nodes[k] % sizes[CHANNELS] if sizes[CHANNELS] > 1 else 0


@inner
def _lines(x: Array, first: int, table: Array, nodes: Array, sizes: Array) -> Array:
    """A times the nodes, of which the first is x[first]."""
    result = empty(len(nodes))
    for k in range(len(nodes)):
        i = first + nodes[k]
        result[k] = x[i]
        if table[SHARE, k] < 1.0:
            result[k] += (1.0 - table[SHARE, k]) * (x[i - sizes[CHANNELS]] - x[i])
    return result


@inner
def _spread(vector: Array, first: int, length: int, table: Array, nodes: Array, sizes: Array) -> Array:
    """The adjoint of `_lines`."""
    x = zeros(length)
    for k in range(len(nodes)):
        i = first + nodes[k]
        x[i] += table[SHARE, k] * vector[k]
        if table[SHARE, k] < 1.0:
            x[i - sizes[CHANNELS]] += (1.0 - table[SHARE, k]) * vector[k]
    return x


@inner
def _factored(rows: Array, count: int, values: tuple, band: Array) -> None:
    """Fill `band` with the factor of the nodes' precision given the values."""
    table, nodes, sizes, work, bridged = values
    weigh(rows, table, nodes, work, bridged)
    gram(rows, count, band)
    for k in range(len(nodes)):
        i, share = len(rows) + nodes[k], table[SHARE, k]
        band[0, i] += share * work[LATER, k]
        if share < 1.0:
            band[0, i - sizes[CHANNELS]] += (1.0 - share) * work[EARLIER, k]
            band[sizes[CHANNELS], i - sizes[CHANNELS]] += (1.0 - share) * work[LATER, k]
    factor(band, count)


@inner
def _smoothed(band: Array, count: int, values: tuple, centred: Array) -> tuple[Array, Array, Array]:
    """The nodes' mean given such values, what that leaves of each, and C^-1 times that."""
    table, nodes, sizes, work, bridged = values
    x = _spread(divided(table, work, centred, bridged), len(band), band.shape[1], table, nodes, sizes)
    solve(band, count, x)
    left = _lines(x, len(band), table, nodes, sizes)
    for k in range(len(left)):
        left[k] = centred[k] - left[k]
    return x, left, divided(table, work, left, bridged)


@inner
def _channel_constants(free: Array, sizes: Array) -> Array:
    """Each one's learned variance of the error, or size of the negative binomial."""
    result = zeros(sizes[CHANNELS])
    for k in range(len(result)):
        if sizes[LAW] != NORMAL:
            result[k] = size_of(sizes, free, k)
        elif len(free):
            result[k] = learned_variance(held(free[k]))
    return result


@inner
def _rates(table: Array, signal: Array) -> Array:
    rates = zeros(len(signal) + WIDTH)
    for k in range(len(signal)):
        rates[k] = table[KNOWN, k] + table[SCALE, k] * signal[k]
    for k in range(0, len(signal), WIDTH):
        store(rates, k, exp(load(rates, k)))
    return rates


@inner
def _conditioned(rows: Array, mean: Array, free: Array, table: Array, nodes: Array, sizes: Array) -> tuple:
    """The values as the other functions take them, the factor, `_smoothed`; and for counts the signal about which
    they were made normal, and the step from there to the mode. That step is NaN if no mode was found.
    """
    count, normal, bridged = len(mean), sizes[LAW] == NORMAL, False
    for k in range(len(nodes)):
        bridged |= table[STEP, k] > 0
    work, band, centred = zeros((WORK_ROWS, len(nodes))), zeros(rows.shape), empty(len(nodes))
    values, constants = (table, nodes, sizes, work, bridged), _channel_constants(free, sizes)
    centre, signal, steps = (
        _lines(mean, np.int64(0), table, nodes, sizes),
        table[START].copy(),
        zeros(len(nodes)),
    )
    for _ in range(_MOST_STEPS):
        if normal:
            for k in range(len(nodes)):
                work[VARIANCE, k] = (
                    max(table[KNOWN, k], LEAST_VARIANCE) + constants[_channel(nodes, sizes, k)]
                )
                centred[k] = table[VALUE, k] - centre[k]
        else:
            rates = _rates(table, signal)
            for k in range(len(nodes)):
                slope, weight, _ = slopes(table[VALUE, k], rates[k], constants[_channel(nodes, sizes, k)])
                work[VARIANCE, k] = 1.0 / (max(weight, _LEAST_WEIGHT) * table[SCALE, k] ** 2)
                centred[k] = signal[k] + slope * table[SCALE, k] * work[VARIANCE, k] - centre[k]
        _factored(rows, count, values, band)
        x, left, pull = _smoothed(band, count, values, centred)
        unsettled = False
        for k in range(0 if normal else len(nodes)):
            steps[k] = centred[k] + centre[k] - work[VARIANCE, k] * pull[k] - signal[k]
            unsettled |= abs(steps[k] * table[SCALE, k]) > _SETTLED
        if not unsettled:
            return values, band, x, left, pull, signal, steps
        for k in range(len(nodes)):
            signal[k] += damped(steps[k] * table[SCALE, k]) / table[SCALE, k]
    steps.fill(math.nan)
    return values, band, x, left, pull, signal, steps


@inner
def _leverages(cov: Array, values: tuple) -> tuple[Array, Array]:
    """The diagonal of the values' precision P, with the nodes integrated out; and terms that sum to each cell's
    trace of P C.
    """
    table, nodes, sizes, work, _ = values
    diagonal, traces = inverse_diagonal(table, work), empty(len(nodes))
    for k in range(len(nodes)):
        i, share = len(cov) + nodes[k], table[SHARE, k]
        before, across = cov[0, i - sizes[CHANNELS]], cov[sizes[CHANNELS], i - sizes[CHANNELS]]
        earlier = work[EARLIER, k] * before + work[LATER, k] * across
        later = work[EARLIER, k] * across + work[LATER, k] * cov[0, i]
        diagonal[k] -= work[EARLIER, k] * earlier + work[LATER, k] * later
        traces[k] = 1.0 - (1.0 - share) * earlier - share * later
    return diagonal, traces


@inner
def _skew(values: tuple, free: Array, rates: Array, diagonal: Array) -> Array:
    """For counts, each value's variance times the slope in its signal of minus half the factor's log determinant."""
    table, nodes, sizes, work, _ = values
    result, constants = empty(len(nodes)), _channel_constants(free, sizes)
    for k in range(len(nodes)):
        growth = slopes(table[VALUE, k], rates[k], constants[_channel(nodes, sizes, k)])[2] * table[SCALE, k]
        result[k] = -0.5 * growth * work[VARIANCE, k] * (1.0 - work[VARIANCE, k] * diagonal[k])
    return result


@inner
def _corrected(
    rows: Array, values: tuple, free: Array, rates: Array, skew: Array, free_bar: Array, by_roughness: Array
) -> float:
    """The sum of `second_order`. Its slopes are added to the last three arguments."""
    table, nodes, sizes, work, _ = values
    value, constants, together = 0.0, _channel_constants(free, sizes), zeros(rows.shape[1])
    for node in nodes:
        together[node] += 1.0
    for k in range(len(nodes)):
        channel, count, scale = _channel(nodes, sizes, k), table[VALUE, k], table[SCALE, k]
        _, weight, growth = slopes(count, rates[k], constants[channel])
        prior, bend = 0.5 * scale**2 * roughness(rows, len(rows) + nodes[k]), 0.5 - 0.5 * growth**2
        term, by_weight, by_growth, by_roughness[k] = second_order(weight, growth, prior, together[nodes[k]])
        value += term
        skew[k] += (by_weight * growth - by_growth * bend) * scale * work[VARIANCE, k]
        if len(free):
            of_weight = constants[channel] / (constants[channel] + count) - growth
            free_bar[channel] -= 2.0 * (by_weight * of_weight + by_growth * bend)
    return value


@inner
def _of_counts(
    values: tuple, free: Array, mode: tuple, diagonal: Array, shifts: Array, free_bar: Array
) -> float:
    """The counts' log probability over that of their normal stand-ins. Fills in the gradient in `free`."""
    (table, nodes, sizes, work, _), (signal, steps, rates, skew) = values, mode
    value, constants = log_product(work[VARIANCE]) / 2, _channel_constants(free, sizes)
    for k in range(len(nodes)):
        channel, count, rate, scale = _channel(nodes, sizes, k), table[VALUE, k], rates[k], table[SCALE, k]
        size, variance = constants[channel], work[VARIANCE, k]
        slope, rest = slopes(count, rate, size)[0] * scale, log_rest(count, rate, size)
        value += count * scale * (signal[k] - table[START, k]) + rest + 0.5 * slope * slope * variance
        value += skew[k] / variance * steps[k]
        if len(free):
            (rising, by_size), share = log_rising(size, count), rate / (size + rate)
            of_weight = size / (size + count) + 2.0 * share - 1.0
            by_size += rest * size / (count + size) + (count + size) * share + shifts[k] * slope * share
            free_bar[channel] -= 2.0 * by_size - of_weight * (1.0 - variance * diagonal[k])
            value += rising
    return value


@kernel
def marginal(
    rows: Array, mean: Array, free: Array, table: Array, nodes: Array, sizes: Array
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, and its gradients in the rows, the nodes' mean and the law's constants."""
    (width, count), rows, free_bar = rows.shape, padded(rows), zeros(len(free))
    values, band, x, left, pull, signal, steps = _conditioned(rows, mean, free, table, nodes, sizes)
    work, bridged, own, shocks = values[3], values[4], slice(width, width + count), shocks_of(rows, count, x)
    value = log_product(rows[0, own]) + (log_product(band[0, own]) + log_product(work[PRECISION])) / 2
    for i in range(len(shocks)):
        value -= 0.5 * shocks[i] * shocks[i]
    for k in range(len(nodes)):
        value -= 0.5 * left[k] * pull[k]
    moments = inverse_within(band, count)
    (diagonal, traces), by_roughness = _leverages(moments, values), zeros(len(nodes))

    # The mode of counts moves with the parameters, and their weights move with it. `moved` and `pushed` carry that.
    if sizes[LAW] == NORMAL:
        moved, pushed, constants = zeros(len(x)), zeros(len(nodes)), _channel_constants(free, sizes)
        value -= len(nodes) * HALF_LOG_TWO_PI
        for k in range(len(nodes) if len(free) else 0):
            channel = _channel(nodes, sizes, k)
            free_bar[channel] += constants[channel] * (pull[k] * pull[k] - diagonal[k])
    else:
        rates = _rates(table, signal)
        skew = _skew(values, free, rates, diagonal)
        value += _corrected(rows, values, free, rates, skew, free_bar, by_roughness)
        moved, shifts, pushed = _smoothed(band, count, values, skew)
        for k in range(len(nodes)):
            shifts[k] = skew[k] - work[VARIANCE, k] * pushed[k]
        value += _of_counts(values, free, (signal, steps, rates, skew), diagonal, shifts, free_bar)
    for channel in range(len(free)):
        free_bar[channel] *= LIMITS[0] < free[channel] < LIMITS[1]

    for d in range(width):
        entries, later, later_moved = moments[d], x[d:], moved[d:]
        for i in range(len(later)):
            entries[i] += x[i] * (later[i] + later_moved[i]) + moved[i] * later[i]
    bar, rows_bar = gram_adjoint(rows, count, moments), empty((width, count))
    for k in range(len(nodes) if bridged else 0):
        variance = work[VARIANCE, k]
        by_roughness[k] += (left[k] - variance * pull[k]) * (0.5 * pull[k] + pushed[k])
        by_roughness[k] -= 0.5 * (traces[k] - variance * diagonal[k])
    for k in range(len(nodes) if bridged or sizes[LAW] != NORMAL else 0):
        i = width + nodes[k]
        by_log = by_roughness[k] * roughness(rows, i)
        for j in range(width):
            bar[j, i] -= by_log * rows[j, i]
    for j in range(width):
        source, leading, target = bar[j, own], rows[0, own], rows_bar[j]
        for i in range(count):
            target[i] = source[i] + (0.0 if j else 1.0 / leading[i])
    for k in range(len(nodes)):
        pushed[k] += pull[k]
    return value, rows_bar, _spread(pushed, np.int64(0), count, table, nodes, sizes), free_bar


@kernel
def given_values(
    rows: Array, mean: Array, free: Array, table: Array, nodes: Array, sizes: Array, normals: Array
) -> Array:
    """The nodes given the values, driven by each row of `normals`. Under counts their mean allows for the skew."""
    (width, count), rows = rows.shape, padded(rows)
    values, band, x, _, _, signal, _ = _conditioned(rows, mean, free, table, nodes, sizes)
    moved, errors, drawn = zeros(len(x)), zeros(len(x)), empty(normals.shape)
    if sizes[LAW] != NORMAL:
        diagonal = _leverages(inverse_within(band, count), values)[0]
        moved = _smoothed(band, count, values, _skew(values, free, _rates(table, signal), diagonal))[0]
    for draw in range(len(normals)):
        for i in range(count):
            errors[width + i] = normals[draw, i]
        correlate(band, count, errors)
        for i in range(count):
            drawn[draw, i] = mean[i] + x[width + i] + moved[width + i] + errors[width + i]
    return drawn

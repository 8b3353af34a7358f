"""The log-likelihood of a vector autoregression and its gradient, given the first p values of each trial.

eta      padded curves: the lags by target, source and lag; each pair's mix; each log sigma; then any means
x        (trials * K, columns) the standardised values, padded alike
whole    (trials, columns) 1 where a time is scored under the noise's own law; the others after the first p are normal
sizes    the order p, the number of times, and whether the channels share one Student-t scale
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.addresses import matrix_at, vector_at
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI, contract, expand
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, accumulate, exp, load, store
from lsb_bayes.kernels.loglik import call_noise
from lsb_bayes.kernels.noise import DF_SCALE, LARGEST_ETA, t_constant

ORDER, LENGTH, JOINT = range(3)


@helper
def _mix_row(order: int, count: int, later: int, earlier: int) -> int:
    """Past the last pair, this is the row of the first sigma."""
    return order * count * count + later * (later - 1) // 2 + earlier


@inner
def _forward(eta: Array, x: Array, order: int, length: int) -> tuple:
    """For one trial: the values less their means, after p zeros; the errors over sigma; and the shocks."""
    count, columns = x.shape
    sigma, stride = _mix_row(order, count, count, 0), order + columns
    centred, scaled, z = zeros((count, stride)), empty((count, columns)), zeros((count, columns))
    for k in range(count):
        for t in range(length):
            centred[k, order + t] = x[k, t] - (eta[sigma + count + k, t] if len(eta) > sigma + count else 0.0)
    for k in range(count):
        for column in range(0, columns, WIDTH):
            error = load(centred, k * stride + order + column)
            for j in range(count):
                for lag in range(order):
                    weight = load(eta, ((k * count + j) * order + lag) * columns + column)
                    error -= weight * load(centred, j * stride + order + column - lag - 1)
            store(scaled, k * columns + column, error * exp(0.0 - load(eta, (sigma + k) * columns + column)))
        for t in range(order, length):
            z[k, t] = scaled[k, t]
        for j in range(k):
            for t in range(order, length):
                z[k, t] -= eta[_mix_row(order, count, k, j), t] * scaled[j, t]
    return centred, scaled, z


@inner
def _backward(
    eta: Array, centred: Array, scaled: Array, bar: Array, order: int, length: int, eta_bar: Array
) -> None:
    """Adds to `eta_bar`. `bar`, the cotangent of the shocks, is overwritten."""
    count, columns = bar.shape
    sigma, stride, centred_bar = _mix_row(order, count, count, 0), order + columns, zeros(centred.shape)
    for k in range(count):
        for later in range(k + 1, count):
            mix = _mix_row(order, count, later, k)
            for t in range(order, length):
                bar[k, t] -= eta[mix, t] * bar[later, t]
                eta_bar[mix, t] -= bar[later, t] * scaled[k, t]
        for t in range(order, length):
            eta_bar[sigma + k, t] -= bar[k, t] * scaled[k, t] + 1.0
        for column in range(0, columns, WIDTH):
            error_bar = load(bar, k * columns + column) * exp(0.0 - load(eta, (sigma + k) * columns + column))
            accumulate(centred_bar, k * stride + order + column, error_bar)
            for j in range(count):
                for lag in range(order):
                    at, past = (
                        ((k * count + j) * order + lag) * columns + column,
                        j * stride + order + column - lag - 1,
                    )
                    accumulate(eta_bar, at, 0.0 - error_bar * load(centred, past))
                    accumulate(centred_bar, past, 0.0 - error_bar * load(eta, at))
    for k in range(len(eta) - sigma - count):
        for t in range(length):
            eta_bar[sigma + count + k, t] -= centred_bar[k, order + t]


@inner
def _joint_t(z: Array, whole: Array, free: Array, fixed: Array, z_bar: Array, free_bar: Array) -> float:
    """As a kernel of `loglik.NOISE`, for shocks (K, columns) that share one scale at each time."""
    count, excess = len(z), DF_SCALE * math.exp(min(free[0], LARGEST_ETA)) if len(free) else fixed[0] - 2.0
    constant = constant_slope = value = excess_bar = 0.0
    for k in range(count):  # each channel in turn, given those before it
        own, slope = t_constant(excess + k)
        constant += own + 0.5 * math.log1p(k / excess)
        constant_slope += slope - 0.5 * k / (excess * (excess + k))
    for t in range(len(whole)):
        if whole[t]:
            square = 0.0
            for k in range(count):
                square += z[k, t] * z[k, t]
            weight, log_growth = (excess + 2 + count) / (excess + square), math.log1p(square / excess)
            value += constant - 0.5 * (excess + 2 + count) * log_growth
            excess_bar += constant_slope + 0.5 * (weight * square / excess - log_growth)
            for k in range(count):
                z_bar[k, t] = -weight * z[k, t]
    if len(free) and free[0] < LARGEST_ETA:
        free_bar[0] += excess * excess_bar
    return value


@inner
def _each_apart(
    z: Array, whole: Array, free: Array, fixed: Array, z_bar: Array, free_bar: Array, noise: int
) -> float:
    """The same for shocks that each follow the kernel at the address `noise`."""
    value, kept, own_bar = 0.0, empty(len(whole)), zeros(len(free))
    for k in range(len(z)):
        for t in range(len(whole)):
            kept[t] = z[k, t] * whole[t]
        value += call_noise(noise, (kept, whole, free, fixed, z_bar[k], own_bar))
        for i in range(len(free)):
            free_bar[i] += own_bar[i]
    return value


@kernel
def shocks(eta: Array, x: Array, order: int, length: int) -> Array:
    """Those of one trial, shaped (K, columns); zero at its first p times."""
    return _forward(eta, x, order, length)[2]


@kernel
def of_curves(
    eta: Array, free: Array, x: Array, whole: Array, sizes: Array, fixed: Array, kernels: Array
) -> tuple[float, Array, Array]:
    """The value, and its gradients in `eta` and `free`. `kernels` has the address of the noise."""
    order, length, count = sizes[ORDER], sizes[LENGTH], len(x) // len(whole)
    value, eta_bar, free_bar = 0.0, zeros(eta.shape), zeros(len(free))
    for trial in range(len(whole)):
        centred, scaled, z = _forward(eta, x[trial * count : (trial + 1) * count], order, length)
        z_bar = zeros(z.shape)
        if sizes[JOINT]:
            value += _joint_t(z, whole[trial], free, fixed, z_bar, free_bar)
        else:
            value += _each_apart(z, whole[trial], free, fixed, z_bar, free_bar, kernels[0])
        for k in range(count):
            for t in range(order, length):
                value -= eta[_mix_row(order, count, count, k), t]
                if not whole[trial, t]:
                    value -= 0.5 * z[k, t] * z[k, t] + HALF_LOG_TWO_PI
                    z_bar[k, t] = -z[k, t]
        _backward(eta, centred, scaled, z_bar, order, length, eta_bar)
    return value, eta_bar, free_bar


@kernel
def of_theta(theta: Array, arrays: Array, kernels: Array) -> tuple[float, Array]:
    """The arrays are the design and its blocks, those from `x` to `fixed`, and a constant to add."""
    design, blocks = matrix_at(arrays[0], np.float64), matrix_at(arrays[1], np.int64)
    x, whole = matrix_at(arrays[2], np.float64), matrix_at(arrays[3], np.float64)
    sizes, fixed = vector_at(arrays[4], np.int64), vector_at(arrays[5], np.float64)
    eta, free = expand(theta, design, blocks), theta[blocks[-1, 0] + blocks[-1, 2] :]
    value, eta_bar, free_bar = of_curves(eta, free, x, whole, sizes, fixed, kernels)
    gradient, curves_bar = empty(len(theta)), contract(eta_bar, design, blocks)
    for i in range(len(theta)):
        gradient[i] = curves_bar[i] if i < len(curves_bar) else free_bar[i - len(curves_bar)]
    return value + vector_at(arrays[6], np.float64)[0], gradient

"""The marginal likelihood of one channel as a function of its curves, for any family's predictors."""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.addresses import matrix_at, vector_at
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.curves import contract, expand
from lsb_bayes.kernels.jit import inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, exp, load, store
from lsb_bayes.kernels.layout import is_constant, new_lags, reach_of, sigma_row
from lsb_bayes.kernels.loglik import (
    BACKWARD_STEP,
    FLAT_STEP,
    MARGINAL,
    NOISE_STEP,
    OF_MEASURED,
    OWN_STEP,
    call_backward,
    predict,
    predict_adjoint,
)
from lsb_bayes.kernels.polynomials import multiply_out, multiply_out_adjoint

_call_of_curves, _call_marginal = OF_MEASURED.call, MARGINAL.call


@inner
def _through_weights(model: tuple, count: int, lagged: Array, eta_bar: Array, weights: Array) -> None:
    """As `gaps` finds the predictors' weights, or the gradient of sum(weights * lagged)."""
    eta, shape, plan, kernels = model
    ones, lags = zeros(eta.shape[1]), new_lags(0, eta.shape[1], 0, count)
    ones[:count].fill(1.0)
    arguments = eta, shape, plan, lagged, lags, ones, zeros(eta.shape[1]), eta_bar, weights
    call_backward(kernels[BACKWARD_STEP], arguments)


@inner
def _rows(eta: Array, shape: Array, pieces: Array, x: Array, kernels: Array) -> tuple:
    """The rows, and what `predict` made. Some predictors suit their accuracy to a typical series `x`."""
    (_, scale, made), count, columns = predict(eta, shape, pieces, x, kernels), len(x), eta.shape[1]
    reach, total = reach_of(shape, made[2], np.int64(0), columns), 0.0
    for t in range(count):
        total += scale[t]
    rows = zeros((max(reach, 1) + 1 if math.isfinite(total) else 0, count))
    if len(rows):
        weights = zeros((reach + 1) * columns)
        _through_weights(
            (eta, shape, made[2], kernels), count, zeros(len(weights)), zeros(eta.shape), weights
        )
        for t in range(0, columns, WIDTH):
            store(scale, t, exp(-0.5 * load(scale, t)))
        for j in range(reach + 1):
            source, target = weights[j * columns :], rows[j]
            for t in range(count):
                target[t] = source[t] * scale[t]
    return rows, made


@kernel
def of_flat(
    eta: Array, free: Array, shape: Array, pieces: Array,
    x: Array, table: Array, nodes: Array, sizes: Array, kernels: Array,
) -> tuple[float, Array, Array]:  # fmt: skip
    """As the functions of curves in `loglik`, once any product of polynomials is multiplied out."""
    (rows, made), (count, columns) = _rows(eta, shape, pieces, x, kernels), (len(x), eta.shape[1])
    eta_bar, level = zeros(eta.shape), sigma_row(shape) + 1
    if not len(rows):
        return -math.inf, eta_bar, zeros(len(free))
    mean = eta[level, :count].copy() if len(eta) > level else zeros(count)
    value, rows_bar, mean_bar, free_bar = _call_marginal(
        kernels[NOISE_STEP], (rows, mean, free, table, nodes, sizes)
    )
    if not math.isfinite(value):
        return -math.inf, eta_bar, zeros(len(free))
    weights_bar, log_var_bar, scale = zeros(len(rows) * columns), zeros(columns), rows[0]
    for j in range(len(rows)):
        own, bar, target = rows[j], rows_bar[j], weights_bar[j * columns :]
        for t in range(count):
            log_var_bar[t] -= 0.5 * own[t] * bar[t]
            target[t] = bar[t] * scale[t]
    predict_adjoint(eta, shape, made, zeros(columns), log_var_bar, eta_bar, kernels)
    _through_weights((eta, shape, made[2], kernels), count, weights_bar, eta_bar, weights_bar[:0])
    for t in range(count if len(eta) > level else 0):
        eta_bar[level, t] = mean_bar[t]
    return value, eta_bar, free_bar


@kernel
def multiplied_out(
    eta: Array, free: Array, shape: Array, pieces: Array,
    x: Array, table: Array, nodes: Array, sizes: Array, kernels: Array,
) -> tuple[float, Array, Array]:  # fmt: skip
    flat = multiply_out(eta, shape, is_constant(pieces))
    arguments = flat, free, shape, pieces, x, table, nodes, sizes, kernels
    value, flat_bar, free_bar = _call_of_curves(kernels[FLAT_STEP], arguments)
    return value, multiply_out_adjoint(eta, shape, is_constant(pieces), flat_bar), free_bar


@kernel
def of_theta(theta: Array, arrays: Array, kernels: Array) -> tuple[float, Array]:
    """The arrays are the design and its blocks, then those from `shape` to `sizes`."""
    design, blocks = matrix_at(arrays[0], np.float64), matrix_at(arrays[1], np.int64)
    shape, pieces = vector_at(arrays[2], np.int64), matrix_at(arrays[3], np.int64)
    x, table = vector_at(arrays[4], np.float64), matrix_at(arrays[5], np.float64)
    nodes, sizes = vector_at(arrays[6], np.int64), vector_at(arrays[7], np.int64)
    eta, free = expand(theta, design, blocks), theta[blocks[-1, 0] + blocks[-1, 2] :]
    arguments = eta, free, shape, pieces, x, table, nodes, sizes, kernels
    value, eta_bar, free_bar = _call_of_curves(kernels[OWN_STEP], arguments)
    gradient, curves_bar = empty(len(theta)), contract(eta_bar, design, blocks)
    for i in range(len(theta)):
        gradient[i] = curves_bar[i] if i < len(curves_bar) else free_bar[i - len(curves_bar)]
    return value, gradient

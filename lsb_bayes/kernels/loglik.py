"""The Levinson-Durbin log-likelihood and its gradient, assembled from kernels that call each other by address.

    coefficients -> curves -> one AR and one MA factor -> errors -> errors given what was seen -> the noise's density

Every compiled likelihood is a `function(theta, arrays, kernels) -> (value, gradient)`, where `arrays` is a
`directory` and `kernels` holds addresses. `general` serves any model, and a model compiles only the steps that
it needs. Within it, a function of curves takes

    eta, free        the padded link-scale curves, and the noise's learned constants
    shape, pieces    see `layout`
    x, gaps, taps    see `gaps`
    fixed            the noise's given constants

and returns the value and its gradients in `eta` and `free`.
"""

import math

import numpy as np
from numba import types

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.addresses import INTEGERS, MATRIX, TABLE, VECTOR, Interface, matrix_at, vector_at
from lsb_bayes.kernels.arrays import empty, filled, zeros
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI, contract, expand
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, exp, load, store
from lsb_bayes.kernels.layout import COUNT, ORIGIN, is_constant, pad_series, sigma_row
from lsb_bayes.kernels.polynomials import multiply_out, multiply_out_adjoint

OF_THETA = Interface(types.Tuple((types.float64, VECTOR)), VECTOR, TABLE, INTEGERS)
OF_CURVES = Interface(
    types.Tuple((types.float64, MATRIX, VECTOR)),
    *(MATRIX, VECTOR, INTEGERS, TABLE, VECTOR, INTEGERS, VECTOR, VECTOR, INTEGERS),
)
FORWARD = Interface(INTEGERS, MATRIX, INTEGERS, TABLE, VECTOR, INTEGERS, VECTOR, VECTOR)
BACKWARD = Interface(types.none, MATRIX, INTEGERS, INTEGERS, VECTOR, INTEGERS, VECTOR, VECTOR, MATRIX, VECTOR)
# (z, seen, free, fixed, z_bar, free_bar) to the log density of the standardised errors z. It fills the last two.
NOISE = Interface(types.float64, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)

# `kernels`: the function of the model's own curves, that of the multiplied-out ones, and what those call.
STEPS = (OF_CURVES, OF_CURVES, FORWARD, BACKWARD, NOISE)
# The same for values that were measured on the process, as in `latent`. Their likelihood takes the noise's place.
_MEASURED = MATRIX, INTEGERS, INTEGERS
OF_MEASURED = Interface(
    types.Tuple((types.float64, MATRIX, VECTOR)),
    MATRIX,
    VECTOR,
    INTEGERS,
    TABLE,
    VECTOR,
    *_MEASURED,
    INTEGERS,
)
MARGINAL = Interface(types.Tuple((types.float64, MATRIX, VECTOR, VECTOR)), MATRIX, VECTOR, VECTOR, *_MEASURED)
LATENT_STEPS = (OF_MEASURED, OF_MEASURED, FORWARD, BACKWARD, MARGINAL)
OWN_STEP, FLAT_STEP, FORWARD_STEP, BACKWARD_STEP, NOISE_STEP = range(5)

call_of_curves, call_forward, call_backward, call_noise = (one.call for one in STEPS[1:])


@kernel
def gaussian(z: Array, seen: Array, free: Array, fixed: Array, z_bar: Array, free_bar: Array) -> float:
    value = 0.0
    for t in range(len(z)):
        value -= 0.5 * z[t] * z[t] + seen[t] * HALF_LOG_TWO_PI
        z_bar[t] = -z[t]
    return value


@inner
def score(error: Array, log_var: Array, seen: Array, free: Array, fixed: Array, kernels: Array) -> tuple:
    """The log density of the errors, and its gradient in `free`. Their cotangents replace `error` and `log_var`.

    Both must be zero where `seen` is, and in their padding.
    """
    count, value = len(seen), 0.0
    inverse_sd, z_bar, free_bar = empty(len(error)), empty(count), zeros(len(free))
    for column in range(0, count, WIDTH):
        store(inverse_sd, column, exp(-0.5 * load(log_var, column)))
        store(error, column, load(error, column) * load(inverse_sd, column))
    density = call_noise(kernels[NOISE_STEP], (error[:count], seen, free, fixed, z_bar, free_bar))
    for t in range(count):
        value -= 0.5 * log_var[t]
        log_var[t], error[t] = -0.5 * (seen[t] + z_bar[t] * error[t]), z_bar[t] * inverse_sd[t]
    return value + density, free_bar


@inner
def predict(eta: Array, shape: Array, pieces: Array, x: Array, kernels: Array) -> tuple:
    """The errors of `x` less its mean, their log variances, and the data, lags and plan that gave them."""
    (data, lags), sigma = pad_series(x, shape, np.int64(0)), sigma_row(shape)
    for t in range(len(x) if len(eta) > sigma + 1 else 0):
        data[lags[ORIGIN] + t] -= eta[sigma + 1, t]
    error, log_var = empty(eta.shape[1]), empty(eta.shape[1])
    plan = call_forward(kernels[FORWARD_STEP], (eta, shape, pieces, data, lags, error, log_var))
    for t in range(len(x)):
        log_var[t] += 2.0 * eta[sigma, t]
    for t in range(len(x), len(error)):
        error[t] = log_var[t] = 0.0
    return error, log_var, (data, lags, plan)


@inner
def predict_adjoint(
    eta: Array,
    shape: Array,
    made: tuple,
    error_bar: Array,
    log_var_bar: Array,
    eta_bar: Array,
    kernels: Array,
) -> None:
    (data, lags, plan), sigma = made, sigma_row(shape)
    data_bar = zeros(len(data) if len(eta) > sigma + 1 else 0)
    call_backward(
        kernels[BACKWARD_STEP], (eta, shape, plan, data, lags, error_bar, log_var_bar, eta_bar, data_bar)
    )
    for t in range(lags[COUNT]):
        eta_bar[sigma, t] = 2.0 * log_var_bar[t]
    for t in range(lags[COUNT] if len(data_bar) else 0):
        eta_bar[sigma + 1, t] = -data_bar[lags[ORIGIN] + t]


@kernel
def complete(
    eta: Array, free: Array, shape: Array, pieces: Array,
    x: Array, gaps: Array, taps: Array, fixed: Array, kernels: Array,
) -> tuple[float, Array, Array]:  # fmt: skip
    """For a series without gaps."""
    error, log_var, made = predict(eta, shape, pieces, x, kernels)
    value, free_bar = score(error, log_var, filled(len(x), 1.0), free, fixed, kernels)
    eta_bar = zeros(eta.shape)
    if math.isfinite(value):
        predict_adjoint(eta, shape, made, error, log_var, eta_bar, kernels)
    return value, eta_bar, free_bar


@kernel
def multiplied_out(
    eta: Array, free: Array, shape: Array, pieces: Array,
    x: Array, gaps: Array, taps: Array, fixed: Array, kernels: Array,
) -> tuple[float, Array, Array]:  # fmt: skip
    """For a process with several polynomial factors on one side, or a seasonal one."""
    flat = multiply_out(eta, shape, is_constant(pieces))
    arguments = flat, free, shape, pieces, x, gaps, taps, fixed, kernels
    value, flat_bar, free_bar = call_of_curves(kernels[FLAT_STEP], arguments)
    return value, multiply_out_adjoint(eta, shape, is_constant(pieces), flat_bar), free_bar


@helper
def _floats(row: Array) -> Array:
    return vector_at(row, np.float64)


@kernel
def general(theta: Array, arrays: Array, kernels: Array) -> tuple[float, Array]:
    """The arrays are the design and its blocks, then those from `shape` to `fixed`."""
    design, blocks = matrix_at(arrays[0], np.float64), matrix_at(arrays[1], np.int64)
    shape, pieces = vector_at(arrays[2], np.int64), matrix_at(arrays[3], np.int64)
    x, gaps, taps, fixed = (
        _floats(arrays[4]),
        vector_at(arrays[5], np.int64),
        _floats(arrays[6]),
        _floats(arrays[7]),
    )
    eta, free = expand(theta, design, blocks), theta[blocks[-1, 0] + blocks[-1, 2] :]
    arguments = eta, free, shape, pieces, x, gaps, taps, fixed, kernels
    value, eta_bar, free_bar = call_of_curves(kernels[OWN_STEP], arguments)
    gradient, curves_bar = empty(len(theta)), contract(eta_bar, design, blocks)
    for i in range(len(theta)):
        gradient[i] = curves_bar[i] if i < len(curves_bar) else free_bar[i - len(curves_bar)]
    return value, gradient

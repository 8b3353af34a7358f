"""The whitened posterior density as C functions, which nutpie's threads call without the interpreter's lock.

Handing that lock over costs more than a small model's whole gradient. The model arrives as a `directory` of its
arrays, in the order of the names below, so these functions are compiled once for all models.
"""

from typing import Any

import numba
import numpy as np
from numba import types

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels import gapped, mean_level
from lsb_bayes.core.kernels.addresses import (
    BACKWARD,
    DIRECTORY_WIDTH,
    FORWARD,
    INTEGERS,
    MATRIX,
    TABLE,
    VECTOR,
    array_type,
    caller,
    matrix_at,
    pointer,
    vector_at,
)
from lsb_bayes.core.kernels.curves import contract, expand, loglik_of_curves
from lsb_bayes.core.kernels.jit import helper, inner
from lsb_bayes.core.kernels.prior import log_prior, unwhiten, whitened_density

# The arguments of `unwhiten`, `log_prior` and `mean_level`; the kernels' addresses; the likelihood's constant
# and arguments.
ORDER, LOADS, PULLS, GROUP, SCALES, LOGISTIC, LEVEL, KERNELS, CONSTANT, DESIGN, BLOCKS, REST = range(12)

FUSED = (VECTOR, MATRIX, TABLE, INTEGERS, VECTOR, types.int64, types.int64, types.int64)
TABULATED = (VECTOR, MATRIX, TABLE, array_type("float64", 4), types.int64)

_DOUBLES = types.CPointer(types.float64)
DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
RECORD = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_BACK_AWAY = 3  # a positive status tells nutpie that this point is a divergence, and no fault

_VALUE_AND_GRADIENT = types.Tuple((types.float64, VECTOR))
_call_fused, _call_tabulated = caller(_VALUE_AND_GRADIENT, FUSED), caller(_VALUE_AND_GRADIENT, TABULATED)
_call_forward, _call_backward = caller(INTEGERS, FORWARD), caller(types.none, BACKWARD)


@helper
def _forward(*arguments: Any) -> Array:
    return _call_forward(arguments[-1][0], arguments[:-1])


@helper
def _backward(*arguments: Any) -> None:
    _call_backward(arguments[-1][1], arguments[:-1])


_loglik_of_curves = inner(loglik_of_curves(_forward, _backward))
_loglik_with_gaps = inner(gapped.loglik_of_curves(_forward, _backward))


@helper
def _number(row: Array) -> int:
    return vector_at(row, np.int64)[0]


@helper
def _whitening(rows: Array) -> tuple:
    order, group = vector_at(rows[ORDER], np.int64), vector_at(rows[GROUP], np.int64)
    loads, pulls = matrix_at(rows[LOADS], np.float64), matrix_at(rows[PULLS], np.float64)
    return order, loads, pulls, group, matrix_at(rows[SCALES], np.float64)


@inner
def _begin(size: int, position: Any, value_out: Any, model: Any, count: int) -> tuple:
    """For a likelihood with `count` further arguments: the directory, the points at which to evaluate it, room
    for its values there, the position and the state.
    """
    value_out[0] = np.nan  # if memory runs out, a C function returns 0, which nutpie takes for success
    z, rows = numba.carray(position, size), numba.carray(model, (REST + count, DIRECTORY_WIDTH), np.int64)
    state = unwhiten(z, *_whitening(rows))
    points = mean_level.probes(state[0], vector_at(rows[LEVEL], np.float64))
    return rows, points, np.empty(len(points)), z, state


@helper
def _design(rows: Array) -> tuple:
    return matrix_at(rows[DESIGN], np.float64), matrix_at(rows[BLOCKS], np.int64)


@helper
def _keep(begun: tuple, k: int, value: float, gradient: Array) -> None:
    """The gradient takes its point's place."""
    points, values = begun[1:3]
    values[k] = value
    for i in range(len(gradient)):
        points[k, i] = gradient[i]


@inner
def _end(begun: tuple, gradient_out: Any, value_out: Any) -> int:
    (rows, gradients, values, z, state), finite = begun, True
    value, gradient, _, _ = mean_level.integrate(values, gradients, vector_at(rows[LEVEL], np.float64))
    value += vector_at(rows[CONSTANT], np.float64)[0]
    value += log_prior(state[0], state[1], vector_at(rows[LOGISTIC], np.bool_), gradient)
    order, loads, pulls, group, scales = _whitening(rows)
    rest, z_bar = whitened_density(z, order, loads, pulls, group, scales, state, gradient)
    value_out[0] = value + rest
    for i in range(len(z)):
        gradient_out[i] = z_bar[i]
        finite &= np.isfinite(z_bar[i])
    return 0 if finite and np.isfinite(value + rest) else _BACK_AWAY


def autoregressive_density(size: int, position: Any, gradient_out: Any, value_out: Any, model: Any) -> int:
    begun = _begin(size, position, value_out, model, 5)
    rows, points = begun[:2]
    series = vector_at(rows[REST], np.int64), vector_at(rows[REST + 1], np.float64)
    span = _number(rows[REST + 2]), _number(rows[REST + 3]), _number(rows[REST + 4])
    for k in range(len(points)):
        arguments = (points[k],) + _design(rows) + series + span  # noqa: RUF005
        _keep(begun, k, *_call_fused(_number(rows[KERNELS]), arguments))
    return _end(begun, gradient_out, value_out)


def tabulated_density(size: int, position: Any, gradient_out: Any, value_out: Any, model: Any) -> int:
    begun = _begin(size, position, value_out, model, 2)
    rows, points = begun[:2]
    (design, blocks), at = _design(rows), rows[REST]
    table = numba.carray(pointer(at[0]), (at[1], at[2], at[3], at[4]), np.float64)
    for k in range(len(points)):
        arguments = points[k], design, blocks, table, _number(rows[REST + 1])
        _keep(begun, k, *_call_tabulated(_number(rows[KERNELS]), arguments))
    return _end(begun, gradient_out, value_out)


def general_density(size: int, position: Any, gradient_out: Any, value_out: Any, model: Any) -> int:
    begun = _begin(size, position, value_out, model, 3)
    rows, points = begun[:2]
    (design, blocks), kernels = _design(rows), vector_at(rows[KERNELS], np.int64)
    shape, pieces = vector_at(rows[REST], np.int64), matrix_at(rows[REST + 1], np.int64)
    x = vector_at(rows[REST + 2], np.float64)
    for k in range(len(points)):
        value, eta_bar = _loglik_of_curves(expand(points[k], design, blocks), shape, pieces, x, kernels)
        _keep(begun, k, value, contract(eta_bar, design, blocks))
    return _end(begun, gradient_out, value_out)


def gapped_density(size: int, position: Any, gradient_out: Any, value_out: Any, model: Any) -> int:
    begun = _begin(size, position, value_out, model, 4)
    rows, points = begun[:2]
    (design, blocks), kernels = _design(rows), vector_at(rows[KERNELS], np.int64)
    shape, pieces = vector_at(rows[REST], np.int64), matrix_at(rows[REST + 1], np.int64)
    x, gaps = vector_at(rows[REST + 2], np.float64), vector_at(rows[REST + 3], np.int64)
    for k in range(len(points)):
        value, eta_bar = _loglik_with_gaps(expand(points[k], design, blocks), shape, pieces, x, gaps, kernels)
        _keep(begun, k, value, contract(eta_bar, design, blocks))
    return _end(begun, gradient_out, value_out)


def record(size: int, recorded_size: int, position: Any, out: Any, model: Any) -> int:
    """A draw is recorded as it is."""
    for i in range(size):
        out[i] = position[i]
    return 0

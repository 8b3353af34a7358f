"""The whitened posterior density, in Python and as a C function that nutpie's threads call without the GIL.

Handing that lock over costs more than a small model's whole gradient. The model arrives as a `directory` of its
arrays, so the C function is compiled once for all models.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels import mean_level
from lsb_bayes.kernels.addresses import DIRECTORY_WIDTH, matrix_at, vector_at
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.loglik import OF_THETA
from lsb_bayes.kernels.prior import log_prior
from lsb_bayes.kernels.whitening import unwhiten, whitened_density

# The arguments of `unwhiten`, `log_prior` and `mean_level`; then the likelihood's address and its own two.
ORDER, LOADS, PULLS, GROUP, SCALES, LAW, LEVEL, ADDRESS, ARRAYS, KERNELS, ROWS = range(11)

_DOUBLES = types.CPointer(types.float64)
DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
RECORD = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_BACK_AWAY = 3  # a positive status tells nutpie that this point is a divergence, and no fault

_call_likelihood = OF_THETA.call


def posterior(loglik: Callable[[Array, Any], tuple[float, Array]]) -> Callable[..., tuple[float, Array]]:
    """The log density of z and its gradient, for a `loglik(theta, model)`. Numba can compile the result."""

    def density(z: Array, whitening: tuple, law: Array, level: Array, model: Any) -> tuple[float, Array]:
        order, loads, pulls, group, scales = whitening
        state = unwhiten(z, order, loads, pulls, group, scales)
        if len(level):
            points, values = mean_level.probes(state[0], level), np.empty(3)
            for k in range(3):
                values[k], gradient = loglik(points[k], model)
                for i in range(len(gradient)):  # the gradient takes its point's place
                    points[k, i] = gradient[i]
            value, gradient, _, _ = mean_level.integrate(values, points, level)
        else:
            value, gradient = loglik(state[0], model)
        value += log_prior(state[0], state[1], law, gradient)
        rest, z_bar = whitened_density(z, order, loads, pulls, group, scales, state, gradient)
        return value + rest, z_bar

    return density


@helper
def _loglik(theta: Array, rows: Array) -> tuple[float, Array]:
    arguments = theta, matrix_at(rows[ARRAYS], np.int64), vector_at(rows[KERNELS], np.int64)
    return _call_likelihood(vector_at(rows[ADDRESS], np.int64)[0], arguments)


_posterior = inner(posterior(_loglik))


def density(size: int, position: Any, gradient_out: Any, value_out: Any, model: Any) -> int:
    value_out[0] = np.nan  # if memory runs out, a C function returns 0, which nutpie takes for success
    z, rows = numba.carray(position, size), numba.carray(model, (ROWS, DIRECTORY_WIDTH), np.int64)
    order, group = vector_at(rows[ORDER], np.int64), vector_at(rows[GROUP], np.int64)
    loads, pulls = matrix_at(rows[LOADS], np.float64), matrix_at(rows[PULLS], np.float64)
    whitening = order, loads, pulls, group, matrix_at(rows[SCALES], np.float64)
    value, z_bar = _posterior(
        z, whitening, vector_at(rows[LAW], np.int64), vector_at(rows[LEVEL], np.float64), rows
    )
    value_out[0], finite = value, np.isfinite(value)
    for i in range(size):
        gradient_out[i] = z_bar[i]
        finite &= np.isfinite(z_bar[i])
    return 0 if finite else _BACK_AWAY


def record(size: int, recorded_size: int, position: Any, out: Any, model: Any) -> int:
    """A draw is recorded as it is."""
    for i in range(size):
        out[i] = position[i]
    return 0

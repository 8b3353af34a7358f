"""The log prior and NUTS's change of coordinates, compiled because the sampler calls them at every step."""

import math

import numpy as np

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.jit import kernel

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@kernel
def log_prior(coef: Array, sd: Array, logistic: Array, gradient: Array) -> float:
    """Independent centred normal priors, or standard logistic ones where marked. Adds to `gradient`."""
    value = 0.0
    for i in range(len(coef)):
        if logistic[i]:
            value -= abs(coef[i]) + 2.0 * math.log1p(math.exp(-abs(coef[i])))
            gradient[i] -= math.tanh(0.5 * coef[i])
        else:
            z = coef[i] / sd[i]
            value -= 0.5 * z * z + math.log(sd[i]) + _HALF_LOG_TWO_PI
            gradient[i] -= z / sd[i]
    return value


@kernel
def unwhiten(z: Array, root: Array, table: Array, group: Array, scales: Array) -> Array:
    """Rows: the coefficients, their prior sd, their conditional sd, and the correlated normals behind them.

    `table` has rows of unit prior sd, data precision and pull; `scales` has rows of the centre and spread of
    log tau, and of its hyper-prior's scale. A coefficient's `group` is its tau, or -1 for none.
    """
    size = len(root)
    state = np.empty((4, size))
    for i in range(size):
        sd, g = table[0, i], group[i]
        if g >= 0:
            sd *= math.exp(scales[0, g] + scales[1, g] * z[size + g])
        normal = 0.0
        for j in range(i + 1):
            normal += root[i, j] * z[j]
        spread = 1.0 / math.sqrt(table[1, i] + 1.0 / (sd * sd))
        state[0, i] = spread * (table[2, i] * spread + normal)
        state[1, i], state[2, i], state[3, i] = sd, spread, normal
    return state


@kernel
def whitened_density(
    z: Array, root: Array, table: Array, group: Array, scales: Array, state: Array, gradient: Array
) -> tuple[float, Array]:
    """The hyper-prior plus the log Jacobian, and the whole gradient in z from that in the coefficients."""
    size = len(root)
    value, z_bar = 0.0, np.zeros(len(z))
    for i in range(size):
        coef, sd, spread, normal = state[0, i], state[1, i], state[2, i], state[3, i]
        value += math.log(spread * root[i, i])
        for j in range(i + 1):
            z_bar[j] += root[i, j] * spread * gradient[i]
        if group[i] >= 0:
            log_spread_bar = 1.0 + gradient[i] * spread * (2.0 * table[2, i] * spread + normal)
            z_bar[size + group[i]] += (coef / sd) ** 2 - 1.0 + log_spread_bar * (spread / sd) ** 2
    for g in range(scales.shape[1]):
        log_ratio = scales[0, g] + scales[1, g] * z[size + g] - math.log(scales[2, g])
        square = math.exp(2.0 * log_ratio)
        value += log_ratio - 0.5 * square + math.log(2.0 * scales[1, g]) - _HALF_LOG_TWO_PI
        z_bar[size + g] = scales[1, g] * (z_bar[size + g] + 1.0 - square)
    return value, z_bar

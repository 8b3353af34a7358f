"""What lies between the nodes and the values: each one's error, and the bridge that those of one cell share.

Their covariance C is the error's variance plus the bridge's. `work` has a column for each value, and these rows.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.latent import KEEP, SHARE, STEP

# The error's variance; a Kalman filter's precision and gain along the bridge; and C^-1 times the nodes' weights.
VARIANCE, PRECISION, GAIN, EARLIER, LATER, WORK_ROWS = range(6)
LEAST_VARIANCE = 1e-9  # that of a value without error, for a series of unit variance


@helper
def roughness(rows: Array, node: int) -> float:
    """The bridge's variance over a whole cell: twice that of a node given all the others.

    It is exact for a random walk and keeps the variance of white noise. A smooth process gets little.
    """
    total = 0.0
    for j in range(len(rows)):
        total += rows[j, node] * rows[j, node]
    return 2.0 / total


@helper
def learned_variance(free: float) -> float:
    return math.exp(2.0 * free)


@inner
def divided(table: Array, work: Array, vector: Array, bridged: bool) -> Array:
    """C^-1 times the vector."""
    result, bridge, later = empty(len(vector)), 0.0, 0.0
    if not bridged:
        for k in range(len(vector)):
            result[k] = vector[k] * work[PRECISION, k]
        return result
    for k in range(len(vector)):
        error = vector[k] - table[KEEP, k] * bridge
        bridge, result[k] = vector[k] - error * (1.0 - work[GAIN, k]), error * work[PRECISION, k]
    for k in range(len(vector) - 1, -1, -1):
        result[k] -= work[GAIN, k] * later
        later = table[KEEP, k] * (result[k] + later)
    return result


@inner
def weigh(rows: Array, table: Array, nodes: Array, work: Array, bridged: bool) -> None:
    """Fill in `work` from its VARIANCE. `rows` are padded."""
    left, earlier = 0.0, empty(len(nodes) * bridged)
    if not bridged:
        for k in range(len(nodes)):
            work[PRECISION, k] = work[LATER, k] = 1.0 / work[VARIANCE, k]
        return
    for k in range(len(nodes)):
        spread = table[KEEP, k] ** 2 * left + table[STEP, k] * roughness(rows, len(rows) + nodes[k])
        work[PRECISION, k] = 1.0 / (spread + work[VARIANCE, k])
        work[GAIN, k] = spread * work[PRECISION, k]
        left, earlier[k] = work[GAIN, k] * work[VARIANCE, k], 1.0 - table[SHARE, k]
    earlier, later = divided(table, work, earlier, bridged), divided(table, work, table[SHARE], bridged)
    for k in range(len(nodes)):
        work[EARLIER, k], work[LATER, k] = earlier[k], later[k]


@inner
def inverse_diagonal(table: Array, work: Array) -> Array:
    """That of C^-1."""
    result, later = empty(work.shape[1]), 0.0
    for k in range(len(result) - 1, -1, -1):
        result[k] = work[PRECISION, k] + work[GAIN, k] ** 2 * later
        later = table[KEEP, k] ** 2 * (work[PRECISION, k] + (1.0 - work[GAIN, k]) ** 2 * later)
    return result

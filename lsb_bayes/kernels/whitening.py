"""NUTS's change of coordinates, from standard normals z to theta and the learned scales."""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.jit import kernel
from lsb_bayes.kernels.lanes import WIDTH, accumulate, load, splat, total

# Log tau is linear in z - exp(-z - BEND). Towards tau = 0 the likelihood is flat, and without this bend a chain that
# strayed there would wander for hundreds of draws.
BEND = 2.0


@kernel
def unwhiten(z: Array, order: Array, loads: Array, table: Array, group: Array, scales: Array) -> Array:
    """Rows: the coefficients, their prior sd and, in the order of `z`, their conditional sd and mean.

    z[n] drives coefficient order[n], whose pull is table[2, n] plus loads[n] times those before it. `table` has
    rows of unit prior sd, data precision and pull; `scales` has rows of the centre and spread of log tau, and of
    its hyper-prior's scale. A coefficient's `group` is its tau, or -1 for none.
    """
    size = len(order)
    state, drawn = empty((4, size)), empty(size)
    for n in range(size):
        sd, g = table[0, n], group[n]
        if g >= 0:
            sd *= math.exp(scales[0, g] + scales[1, g] * (z[size + g] - math.exp(-z[size + g] - BEND)))
        pulls, whole = splat(0.0), n - n % WIDTH
        for earlier in range(0, whole, WIDTH):
            pulls += load(loads, n * size + earlier) * load(drawn, earlier)
        pull = table[2, n] + total(pulls)
        for earlier in range(whole, n):
            pull += loads[n, earlier] * drawn[earlier]
        variance = 1.0 / (table[1, n] + 1.0 / (sd * sd))
        state[2, n], state[3, n] = math.sqrt(variance), variance * pull
        drawn[n] = state[3, n] + state[2, n] * z[n]
        state[0, order[n]], state[1, order[n]] = drawn[n], sd
    return state


@kernel
def whitened_density(
    z: Array,
    order: Array,
    loads: Array,
    table: Array,
    group: Array,
    scales: Array,
    state: Array,
    gradient: Array,
) -> tuple[float, Array]:
    """The hyper-prior plus the log Jacobian, and the whole gradient in z from that in the coefficients."""
    size = len(order)
    value, z_bar, passed_on = 0.0, zeros(len(z)), zeros(size)
    for n in range(size - 1, -1, -1):
        coef, sd, spread, mean = state[0, order[n]], state[1, order[n]], state[2, n], state[3, n]
        bar = gradient[order[n]] + passed_on[n]
        value += math.log(spread)
        z_bar[n] = spread * bar
        pull_bar, whole = spread * spread * bar, n - n % WIDTH
        for earlier in range(0, whole, WIDTH):
            accumulate(passed_on, earlier, pull_bar * load(loads, n * size + earlier))
        for earlier in range(whole, n):
            passed_on[earlier] += pull_bar * loads[n, earlier]
        if group[n] >= 0:
            log_spread_bar = 1.0 + bar * (coef + mean)
            z_bar[size + group[n]] += (coef / sd) ** 2 - 1.0 + log_spread_bar * (spread / sd) ** 2
    for g in range(scales.shape[1]):
        bend = math.exp(-z[size + g] - BEND)
        log_ratio = scales[0, g] + scales[1, g] * (z[size + g] - bend) - math.log(scales[2, g])
        square = math.exp(2.0 * log_ratio)
        value += log_ratio - 0.5 * square + math.log(2.0 * scales[1, g] * (1.0 + bend)) - HALF_LOG_TWO_PI
        z_bar[size + g] = scales[1, g] * (1.0 + bend) * (z_bar[size + g] + 1.0 - square) - bend / (1.0 + bend)
    return value, z_bar

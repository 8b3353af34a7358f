"""Each value's signal given the values before it, by a Kalman filter on the latest nodes and the bridge.

After a count the signal is taken to be normal again, with the mean and variance that quadrature gives.
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.latent import CHANNELS, KEEP, KNOWN, LAW, NORMAL, SCALE, SHARE, START, STEP, VALUE
from lsb_bayes.kernels.latent.counts import damped, held, log_rest, log_rising, size_of, slopes
from lsb_bayes.kernels.latent.errors import LEAST_VARIANCE, learned_variance, roughness

# The rows of the result: the variance of the signal and of the error, the log density, then the signal's means.
SIGNAL, ERROR, LOG_DENSITY, MEANS = range(4)
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _POINTS**2 / 2
_SETTLED, _MOST_STEPS, _LARGEST_LOG = 1e-11, 200, 300.0


@inner
def _after_count(count: float, size: float, centre: float, variance: float, start: float) -> tuple:
    """For a normal log rate: the count's log probability, as `marginal` counts it; then what it adds to the mean, and
    the share that it takes from the variance.
    """
    shift, spread = (start - centre) * variance / (variance + 1.0 / (count + 0.5)), variance
    for _ in range(_MOST_STEPS):
        slope, weight, _ = slopes(count, math.exp(min(centre + shift, _LARGEST_LOG)), size)
        spread = variance / (1.0 + variance * weight)
        step = (slope - shift / variance) * spread
        shift += damped(step)
        if not abs(step) > _SETTLED:
            break
    top = log_rest(count, math.exp(min(centre + shift, _LARGEST_LOG)), size) - 0.5 * shift * shift / variance
    mass = first = second = 0.0
    for j in range(len(_POINTS)):
        off = math.sqrt(spread) * _POINTS[j]
        own = count * off + log_rest(count, math.exp(min(centre + shift + off, _LARGEST_LOG)), size)
        weight = math.exp(own - 0.5 * (shift + off) ** 2 / variance - top + _LOG_WEIGHTS[j])
        mass, first, second = mass + weight, first + weight * off, second + weight * off * off
    first, second = first / mass, second / mass
    top += count * (centre + shift - start) + (0.0 if math.isinf(size) else log_rising(size, count)[0])
    log_probability = top + math.log(mass) + 0.5 * math.log(spread / variance) - HALF_LOG_TWO_PI
    return log_probability, shift + first, max(1.0 - (second - first * first) / variance, 0.0)


@helper
def _add(target: Array, scale: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@inner
def _advance(rows: Array, node: int, cov: Array, means: Array, shared: Array, mean: Array) -> None:
    """Put this node in the place of the oldest."""
    width, slot, variance = len(rows), node % len(rows), rows[0, node] ** -2
    shared.fill(0.0)
    mean.fill(0.0)
    for j in range(1, min(width, node + 1)):
        weight, other = -rows[j, node] / rows[0, node], slot - j + width * (j > slot)
        _add(shared, weight, cov[other])
        _add(mean, weight, means[other])
    for j in range(1, min(width, node + 1)):
        variance -= rows[j, node] / rows[0, node] * shared[slot - j + width * (j > slot)]
    for i in range(len(shared)):
        cov[slot, i] = cov[i, slot] = shared[i]
    for i in range(len(mean)):
        means[slot, i] = mean[i]
    cov[slot, slot] = variance


@kernel
def one_step(
    rows: Array, centre: Array, free: Array, table: Array, nodes: Array, sizes: Array, more: Array
) -> Array:
    """`centre` is each value's mean. Each row of `more` has other centred values. Their means come last."""
    width, node, columns = len(rows), -1, 1 + len(more)
    cov, means = zeros((width + 1, width + 1)), zeros((width + 1, columns))  # the bridge is last
    shared, mean, result = empty(width + 1), empty(columns), empty((MEANS + columns, len(nodes)))
    for k in range(len(nodes)):
        while node < nodes[k]:
            node += 1
            _advance(rows, node, cov, means, shared, mean)
        for i in range(width + 1):
            cov[width, i] *= table[KEEP, k]
            cov[i, width] *= table[KEEP, k]
        for i in range(columns):
            means[width, i] *= table[KEEP, k]
        cov[width, width] += table[STEP, k] * roughness(rows, node)

        share, later, earlier = table[SHARE, k], node % width, (node - sizes[CHANNELS]) % width
        for i in range(width + 1):
            shared[i] = share * cov[later, i] + (1.0 - share) * cov[earlier, i] + cov[width, i]
        for i in range(columns):
            mean[i] = share * means[later, i] + (1.0 - share) * means[earlier, i] + means[width, i]
            result[MEANS + i, k] = mean[i] + (0.0 if i else centre[k])
        variance = max(share * shared[later] + (1.0 - share) * shared[earlier] + shared[width], 1e-30)

        channel, predicted = node % sizes[CHANNELS], result[MEANS, k]
        if sizes[LAW] == NORMAL:
            error = max(table[KNOWN, k], LEAST_VARIANCE) + (
                learned_variance(held(free[channel])) if len(free) else 0
            )
            gain, miss = 1.0 / (variance + error), table[VALUE, k] - predicted
            log_density, pull = 0.5 * (math.log(gain) - gain * miss * miss) - HALF_LOG_TWO_PI, gain * miss
        else:
            scale, size = table[SCALE, k], size_of(sizes, free, channel)
            log_rate, start = table[KNOWN, k] + scale * predicted, table[KNOWN, k] + scale * table[START, k]
            log_density, shift, taken = _after_count(
                table[VALUE, k], size, log_rate, scale**2 * variance, start
            )
            gain, pull = taken / variance, shift / (scale * variance)
            error = (math.exp(-max(log_rate + scale**2 * variance / 2, -_LARGEST_LOG)) + 1 / size) / scale**2
        result[SIGNAL, k], result[ERROR, k], result[LOG_DENSITY, k] = variance, error, log_density

        for i in range(columns):
            mean[i] = gain * (more[i - 1, k] - mean[i]) if i else pull
        for i in range(width + 1):
            _add(means[i], shared[i], mean)
            _add(cov[i], -gain * shared[i], shared)
    return result

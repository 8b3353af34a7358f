"""Work on predictors written out as weights: running them forwards, and integrating out missing values.

`weights[j, t]` multiplies the value j steps before t in the prediction error at t, so row 0 is all ones.
"""

import math

import numpy as np

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.jit import helper, kernel


@kernel
def run_forwards(weights: Array, shocks: Array, values: Array, start: int) -> None:
    """Fill values[start:start + len(shocks)] so that their prediction errors are `shocks`."""
    for i in range(len(shocks)):
        t, value = start + i, shocks[i]
        for j in range(1, min(t + 1, len(weights))):
            value -= weights[j, i] * values[t - j]
        values[t] = value


@helper
def _window(weights: Array, gaps: Array, t: int, first: int, stop: int, loads: Array) -> tuple[int, int]:
    """Move the range of gaps within reach of time t on from (first, stop); put their weights in `loads`."""
    while stop < len(gaps) and gaps[stop] <= t:
        stop += 1
    while first < stop and t - gaps[first] >= len(weights):
        first += 1
    for i in range(first, stop):
        loads[i - first] = weights[t - gaps[i], t]
    return first, stop


@kernel
def gap_system(weights: Array, precision: Array, error: Array, gaps: Array, band: int) -> tuple[Array, Array]:
    """The gaps' precision matrix, with entry (i, i + k) at [i, k], and the pull of the errors on them."""
    matrix, pull, loads = np.zeros((len(gaps), band)), np.zeros(len(gaps)), np.empty(band)
    first = stop = 0
    for t in range(len(precision)):
        first, stop = _window(weights, gaps, t, first, stop, loads)
        for i in range(stop - first):
            scaled = precision[t] * loads[i]
            pull[first + i] -= scaled * error[t]
            target, source = matrix[first + i], loads[i : stop - first]
            for k in range(len(source)):
                target[k] += scaled * source[k]
    return matrix, pull


@kernel
def banded_inverse(factor: Array) -> Array:
    """The band of a matrix's inverse from its Cholesky factor, both stored as in `gap_system` (Takahashi)."""
    size, band = factor.shape
    inverse, sums = np.zeros((size, band)), np.empty(band)
    for i in range(size - 1, -1, -1):
        reach = min(band, size - i)
        _symmetric_product(inverse, i + 1, factor[i, 1:reach], sums)
        diagonal = 1.0 / factor[i, 0]
        for k in range(1, reach):
            inverse[i, k] = -sums[k - 1] / factor[i, 0]
            diagonal -= factor[i, k] * inverse[i, k]
        inverse[i, 0] = diagonal / factor[i, 0]
    return inverse


@helper
def _symmetric_product(banded: Array, first: int, vector: Array, out: Array) -> None:
    """The square block of a symmetric banded matrix that starts at `first`, times `vector`."""
    for i in range(len(vector)):
        out[i] = 0.0
    for i in range(len(vector)):
        entries, later, target = banded[first + i], vector[i:], out[i:]
        dot = entries[0] * later[0]
        for k in range(1, len(later)):
            dot += entries[k] * later[k]
            target[k] += entries[k] * later[0]
        out[i] += dot


@kernel
def expected_lags(
    weights: Array, filled: Array, gaps: Array, covariance: Array, precision: Array, lagged: Array
) -> tuple[Array, Array]:
    """Set lagged[j, t] = -precision_t E[error_t x_(t-j)] given the data; return E[error], E[error^2]."""
    count, band = len(precision), covariance.shape[1]
    error, loads, spread = np.zeros(count), np.empty(band), np.empty(band)
    for j in range(min(len(weights), count)):
        for t in range(j, count):
            error[t] += weights[j, t] * filled[t - j]
    for j in range(min(len(weights), count)):
        for t in range(j, count):
            lagged[j, t] = -precision[t] * error[t] * filled[t - j]
    square, first, stop = error * error, 0, 0
    for t in range(count):
        first, stop = _window(weights, gaps, t, first, stop, loads)
        _symmetric_product(covariance, first, loads[: stop - first], spread)
        for i in range(stop - first):
            lagged[t - gaps[first + i], t] -= precision[t] * spread[i]
            square[t] += loads[i] * spread[i]
    return error, square


@kernel
def filter_gaps(weights: Array, gaps: Array, band: int, error: Array, var: Array) -> None:
    """Turn errors with the gaps set to zero into errors given the observed past alone, by a Kalman filter.

    The state holds the gaps still within reach, gap i in slot i % band. Both arrays end with NaN at the gaps.
    """
    mean, covariance = np.zeros(band), np.zeros((band, band))
    loads, slots, spread = np.empty(band), np.empty(band), np.empty(band)
    first = stop = 0
    for t in range(len(error)):
        first, stop = _window(weights, gaps, t, first, stop, loads)
        if first == stop:
            continue
        missing = gaps[stop - 1] == t
        slots.fill(0.0)
        for i in range(first, stop - missing):
            slots[i % band] = loads[i - first]
        for i in range(band):
            spread[i] = 0.0
            for k in range(band):
                spread[i] += covariance[i, k] * slots[k]
            error[t] += slots[i] * mean[i]
            var[t] += slots[i] * spread[i]
        if missing:
            new = (stop - 1) % band
            for i in range(band):
                covariance[new, i] = covariance[i, new] = -spread[i]
            mean[new], covariance[new, new] = -error[t], var[t]
            error[t] = var[t] = math.nan
            continue
        for i in range(band):
            gain = spread[i] / var[t]
            mean[i] -= gain * error[t]
            for k in range(band):
                covariance[i, k] -= gain * spread[k]


@kernel
def transposed_product(weights: Array, error_bar: Array) -> Array:
    """The cotangent of the series from that of its errors."""
    result = np.zeros(len(error_bar))
    for j in range(min(len(weights), len(result))):
        source, later = weights[j, j:], error_bar[j:]
        for i in range(len(later)):
            result[i] += source[i] * later[i]
    return result

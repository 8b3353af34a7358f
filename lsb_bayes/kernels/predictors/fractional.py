"""Fractionally differenced noise, whose finite predictors are known in closed form.

With n past values the weight of lag j is pi_j a_(n-j) / a_n, where pi = cumprod((j - 1 - delta) / j) and
a = cumprod((j - delta) / j).
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.addresses import matrix_at, vector_at
from lsb_bayes.kernels.arrays import integers, viewer
from lsb_bayes.kernels.curves import contract_run, expand_block, gaussian_block, totals
from lsb_bayes.kernels.jit import helper, kernel
from lsb_bayes.kernels.lanes import (
    LARGEST_EXPONENT,
    WIDTH,
    Lanes,
    accumulate,
    add_row,
    at_least,
    bounded,
    load,
    maximum,
    ramp,
    row,
    set_row,
    splat,
    store,
    total,
    workspace,
)
from lsb_bayes.kernels.layout import COUNT, MEMORY, ORIGIN, STRIDE, is_idle, past_count, past_counts

_SERIES_FROM = 12.0  # from here, the asymptotic series of digamma reaches rounding error
_table_at = viewer(4)


@helper
def _digamma(x: float) -> float:
    shift = 0.0
    while x < _SERIES_FROM:
        shift -= 1.0 / x
        x += 1.0
    y = 1.0 / (x * x)
    return (
        shift + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    )


@helper
def log_variance(eta: float, known: int) -> tuple[float, float]:
    """The log prediction variance from `known` past values, and its derivative in eta."""
    room = 2.0 / (1.0 + math.exp(min(eta, LARGEST_EXPONENT)))  # 1 - 2 delta, without cancellation
    twice, once = known + room, known + 0.5 + 0.5 * room
    value = math.lgamma(known + 1.0) + math.lgamma(twice) - 2.0 * math.lgamma(once)
    return value, (_digamma(once) - _digamma(twice)) * room * (1.0 - 0.5 * room)


@helper
def _next_weight(weight: Lanes, slope: Lanes, delta: Lanes, known: Lanes, lag: int) -> tuple:
    """The weight of `lag` and its derivative in delta, from those of the lag before."""
    left = maximum(known - (lag - 1), 0.0)
    inverse = 1.0 / (maximum(left, 1.0) - delta)
    shrink = left * inverse * (1.0 / lag)
    rise = (lag - 1) - delta
    return weight * rise * shrink, (slope * rise + weight * (rise * inverse - 1.0)) * shrink


@helper
def _as_before(eta: Array, shape: Array, lags: Array, column: int) -> bool:
    """Whether this column's predictor is that of the one before."""
    return (
        column > 0
        and past_count(shape, lags, column - 1) == shape[MEMORY]
        and eta[0, column] == eta[0, column - 1]
    )


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    for column in range(0, lags[COUNT], WIDTH):
        delta, known = 0.5 * bounded(load(eta, column)), past_counts(shape, lags, column)
        here, weight = lags[ORIGIN] + column, splat(1.0)
        value = load(data, here)
        for lag in range(1, past_count(shape, lags, column + WIDTH - 1) + 1):
            weight, _ = _next_weight(weight, weight, delta, known, lag)
            value += weight * load(data, here + lag * lags[STRIDE])
        store(error, column, value)
    for column in range(lags[COUNT]):
        if _as_before(eta, shape, lags, column):
            log_var[column] = log_var[column - 1]
        else:
            log_var[column] = log_variance(eta[0, column], past_count(shape, lags, column))[0]
    return integers(0)


@kernel
def backward(
    eta: Array,
    shape: Array,
    plan: Array,
    data: Array,
    lags: Array,
    error_bar: Array,
    log_var_bar: Array,
    eta_bar: Array,
    data_bar: Array,
) -> None:
    for column in range(0, lags[COUNT], WIDTH):
        if is_idle(error_bar, log_var_bar, column):
            continue
        delta, known = 0.5 * bounded(load(eta, column)), past_counts(shape, lags, column)
        here, bar = lags[ORIGIN] + column, load(error_bar, column)
        weight, slope, derivative = splat(1.0), splat(0.0), splat(0.0)
        if data_bar.size:
            accumulate(data_bar, here, bar)
        for lag in range(1, past_count(shape, lags, column + WIDTH - 1) + 1):
            weight, slope = _next_weight(weight, slope, delta, known, lag)
            derivative += slope * load(data, here + lag * lags[STRIDE])
            if data_bar.size:
                accumulate(data_bar, here + lag * lags[STRIDE], bar * weight)
        accumulate(eta_bar, column, bar * derivative * (0.25 - delta * delta))
    slope_of_log_var = 0.0
    for column in range(lags[COUNT]):
        if not _as_before(eta, shape, lags, column):
            slope_of_log_var = log_variance(eta[0, column], past_count(shape, lags, column))[1]
        eta_bar[0, column] += log_var_bar[column] * slope_of_log_var


@kernel
def tabulated(coef: Array, arrays: Array, kernels: Array) -> tuple[float, Array]:
    """The Gaussian log-likelihood and its gradient in O(T), from Chebyshev series in 2 delta. See `loglik`.

    The arrays are the design, its blocks, the length, and a table shaped (time blocks, series, terms, WIDTH).
    Its series are the log variance, the errors of the data, and the errors of each of the mean's functions.
    """
    design, blocks = matrix_at(arrays[0], np.float64), matrix_at(arrays[1], np.int64)
    count, table = vector_at(arrays[2], np.int64)[0], _table_at(arrays[3], np.float64)
    series, terms = table.shape[1], table.shape[2]
    mean_first = len(coef) - (series - 2)
    eta, bar, sums = workspace(2), workspace(2), workspace(len(coef))
    chebyshev, slopes, parts, start = workspace(terms), workspace(terms), workspace(2 * series), workspace(2)
    set_row(chebyshev, 0, splat(1.0))
    set_row(slopes, 1, splat(1.0))
    value = splat(0.0)
    for block in range(len(table)):
        column = block * WIDTH
        expand_block(coef, design, blocks, column, eta)
        x = bounded(row(eta, 0))
        set_row(chebyshev, 1, x)
        for k in range(2, terms):
            last = row(chebyshev, k - 1)
            set_row(chebyshev, k, 2.0 * x * last - row(chebyshev, k - 2))
            set_row(slopes, k, 2.0 * (last + x * row(slopes, k - 1)) - row(slopes, k - 2))
        for s in range(series):
            level, slope = splat(0.0), splat(0.0)
            for k in range(terms):
                entry = row(table, (block * series + s) * terms + k)
                level += entry * row(chebyshev, k)
                slope += entry * row(slopes, k)
            set_row(parts, 2 * s, level)
            set_row(parts, 2 * s + 1, slope * (0.5 - 0.5 * x * x))
        log_var, log_var_slope, error, error_slope = (
            row(parts, 0),
            row(parts, 1),
            row(parts, 2),
            row(parts, 3),
        )
        if block == 0:  # the first variance has a pole at delta = 1/2, so it is not in the table
            start[0, 0], start[1, 0] = log_variance(eta[0, 0], 0)
            log_var += row(start, 0)
            log_var_slope += row(start, 1)
        for i in range(series - 2):
            error -= coef[mean_first + i] * row(parts, 4 + 2 * i)
            error_slope -= coef[mean_first + i] * row(parts, 5 + 2 * i)
        real = at_least(count - 1, ramp(column))
        term, error_bar, log_var_bar = gaussian_block(error, log_var, row(eta, 1), real)
        value += term
        for i in range(series - 2):
            add_row(sums, mean_first + i, 0.0 - error_bar * row(parts, 4 + 2 * i))
        set_row(bar, 0, error_bar * error_slope + log_var_bar * log_var_slope)
        set_row(bar, 1, 2.0 * log_var_bar)
        for j in range(2):
            contract_run(bar, j * WIDTH, design, blocks, j, column, column + WIDTH, sums)
    return total(value), totals(sums)

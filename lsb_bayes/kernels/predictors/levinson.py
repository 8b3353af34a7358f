"""The Levinson-Durbin recursion of one frozen process, applied to a run of columns, and its adjoint."""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.lanes import WIDTH, accumulate, at_least, load, ramp, reverse, splat, store, total
from lsb_bayes.kernels.layout import BEFORE, ORIGIN, STRIDE, log_of_variance, past_count
from lsb_bayes.kernels.predictors.autocovariance import autocovariance

# A predictor of order n is the polynomial 1 - sum phi_j z^j, stored from this offset, between zeros.
_PAD = WIDTH
# A step down divides by 1 - kappa^2. Large kappas come at low orders, where it is cheap to start again.
SAFE_TO_STEP_DOWN = 0.5


@helper
def _mirrored(array: Array, top: int, j: int) -> Array:
    """array[top - j], array[top - j - 1], .."""
    return reverse(load(array, top - j - (WIDTH - 1)))


@helper
def _reflect(source: Array, target: Array, order: int, kappa: float, scale: float, other: Array) -> float:
    """target_j = scale (source_j - kappa source_(order-j)); returns sum target_j other_(order+1-j)."""
    dot = splat(0.0)
    for j in range(0, order + 1, WIDTH):
        value = scale * (load(source, _PAD + j) - kappa * _mirrored(source, _PAD + order, j))
        store(target, _PAD + j, value)
        dot += value * _mirrored(other, _PAD + order + 1, j)
    return total(dot)


@inner
def _correlate(weights: Array, source: Array, count: int) -> Array:
    """sum_j weights[j] source[i + j] for i below `count`. Three blocks of the result share each load."""
    size, result = len(weights) + 2 * WIDTH, empty(count + 3 * WIDTH)
    taps, values = zeros(size + 2 * WIDTH), zeros(count + size + WIDTH)
    for j in range(len(weights)):
        taps[2 * WIDTH + j] = weights[j]
    for i in range(len(source)):
        values[i] = source[i]
    for i in range(0, count, 3 * WIDTH):
        a = b = c = splat(0.0)
        for j in range(size):
            value = load(values, i + j)
            a, b, c = a + taps[2 * WIDTH + j] * value, b + taps[WIDTH + j] * value, c + taps[j] * value
        store(result, i, a)
        store(result, i + WIDTH, b)
        store(result, i + 2 * WIDTH, c)
    return result


@helper
def _apply(predictor: Array, order: int, data: Array, lags: Array, column: int) -> float:
    here = lags[ORIGIN] + column
    if lags[STRIDE] > 0:
        value = 0.0
        for j in range(order + 1):
            value += predictor[_PAD + j] * data[here + j * lags[STRIDE]]
        return value
    dot = splat(0.0)
    for j in range(0, order + 1, WIDTH):
        dot += load(predictor, _PAD + j) * _mirrored(data, here, j)
    return total(dot)


@helper
def _apply_adjoint(
    predictor: Array,
    order: int,
    data: Array,
    lags: Array,
    column: int,
    weight: float,
    bar: Array,
    data_bar: Array,
) -> None:
    here = lags[ORIGIN] + column
    if lags[STRIDE] > 0:
        for j in range(order + 1 if weight else 0):
            bar[_PAD + j] += weight * data[here + j * lags[STRIDE]]
            if data_bar.size:
                data_bar[here + j * lags[STRIDE]] += weight * predictor[_PAD + j]
        return
    for j in range(0, order + 1, WIDTH):
        accumulate(bar, _PAD + j, weight * _mirrored(data, here, j))
        if data_bar.size:
            accumulate(data_bar, here - j - (WIDTH - 1), weight * reverse(load(predictor, _PAD + j)))


@inner
def _recursion(
    covariance: Array,
    shape: Array,
    data: Array,
    lags: Array,
    start: int,
    error: Array,
    kappa: Array,
    var: Array,
) -> Array:
    """Fill `kappa` and `var` for every order, and `error` for columns from `start` whose order grows."""
    top = len(covariance) - 1
    padded, predictor, spare = zeros(top + 3 * _PAD), zeros(top + 3 * _PAD), zeros(top + 3 * _PAD)
    for h in range(top + 1):
        padded[_PAD + h] = covariance[h]
    predictor[_PAD], var[0] = 1.0, covariance[0]
    dot = padded[_PAD + 1]
    for order in range(top + 1):
        if order:
            kappa[order] = dot / var[order - 1]
            var[order] = var[order - 1] * (1.0 - kappa[order] * kappa[order])
            dot = _reflect(predictor, spare, order, kappa[order], 1.0, padded)
            predictor, spare = spare, predictor
        column = order - lags[BEFORE]
        if order < top and 0 <= column - start < len(error):
            error[column - start] = _apply(predictor, order, data, lags, column)
    return predictor


@inner
def _step_up(kappa: Array, top: int, predictor: Array) -> None:
    """Fill `predictor` with the one of order `top`."""
    predictor.fill(0.0)
    predictor[_PAD] = 1.0
    for order in range(1, top + 1):
        for j in range(order // 2 + 1):
            low, high = predictor[_PAD + j], predictor[_PAD + order - j]
            predictor[_PAD + j] = low - kappa[order] * high
            predictor[_PAD + order - j] = high - kappa[order] * low


@helper
def _first_at_top(lags: Array, start: int, top: int) -> int:
    return max(start, top - lags[BEFORE])


@inner
def frozen_forward(
    eta: Array, shape: Array, data: Array, lags: Array, start: int, error: Array, log_var: Array
) -> None:
    """Errors and log variances of the len(error) columns from `start`, all under the one process `eta`."""
    stop = start + len(error)
    top = past_count(shape, lags, stop - 1)
    covariance, kappa, var = empty((1, top + 1)), empty(top + 1), empty(top + 1)
    autocovariance(eta, shape, covariance)
    predictor = _recursion(covariance[0], shape, data, lags, start, error, kappa, var)
    first = _first_at_top(lags, start, top)
    last_log_var = log_of_variance(var[top])
    for column in range(start, stop):
        log_var[column - start] = math.log(var[lags[BEFORE] + column]) if column < first else last_log_var
    if lags[STRIDE] > 0 or stop - first < WIDTH:
        for column in range(first, stop):
            error[column - start] = _apply(predictor, top, data, lags, column)
        return
    for j in range(top + 1):  # the variances are done with
        var[j] = predictor[_PAD + top - j]
    filtered = _correlate(var, data[lags[ORIGIN] + first - top : lags[ORIGIN] + stop], stop - first)
    for i in range(stop - first):
        error[first - start + i] = filtered[i]


@inner
def _top_adjoint(
    predictor: Array,
    top: int,
    data: Array,
    lags: Array,
    first: int,
    weights: Array,
    bar: Array,
    data_bar: Array,
) -> None:
    """`_apply_adjoint` for a run of columns that share one predictor."""
    count = len(weights)
    if lags[STRIDE] > 0 or count < WIDTH:
        for i in range(count):
            _apply_adjoint(predictor, top, data, lags, first + i, weights[i], bar, data_bar)
        return
    here = lags[ORIGIN] + first
    products = _correlate(weights, data[here - top : here + count], top + 1)
    for j in range(top + 1):
        bar[_PAD + j] += products[top - j]
    if data_bar.size:
        padded = zeros(top + count)
        for i in range(count):
            padded[top + i] = weights[i]
        products = _correlate(predictor[_PAD : _PAD + top + 1], padded, count + top)
        for i in range(count + top):
            data_bar[here - top + i] += products[i]


@inner
def frozen_backward(
    eta: Array,
    shape: Array,
    data: Array,
    lags: Array,
    start: int,
    error_bar: Array,
    log_var_bar: Array,
    eta_bar: Array,
    data_bar: Array,
) -> None:
    """The adjoint of `frozen_forward`. It steps the predictor back down, so memory stays linear."""
    stop = start + len(error_bar)
    top = past_count(shape, lags, stop - 1)
    covariance, kappa, var = empty((len(eta) + 1, top + 1)), empty(top + 1), empty(top + 1)
    autocovariance(eta, shape, covariance)
    predictor = _recursion(covariance[0], shape, data, lags, start, error_bar[:0], kappa, var)
    size = len(predictor)
    spare, bar, spare_bar = zeros(size), zeros(size), zeros(size)
    padded, covariance_bar = zeros(size), zeros(size)
    for h in range(top + 1):
        padded[_PAD + h] = covariance[0, h]
    first = _first_at_top(lags, start, top)
    _top_adjoint(predictor, top, data, lags, first, error_bar[first - start :], bar, data_bar)
    var_bar = 0.0
    for one in log_var_bar[first - start :]:
        var_bar += one
    var_bar /= var[top]
    for order in range(top, 0, -1):
        k = kappa[order]
        scale, k_bar = 1.0 / (1.0 - k * k), splat(0.0)
        rebuilt = abs(k) > SAFE_TO_STEP_DOWN
        if rebuilt:
            _step_up(kappa, order - 1, spare)
        for j in range(0, order + 1, WIDTH):
            if rebuilt:
                lower = load(spare, _PAD + j)
            else:
                lower = scale * (load(predictor, _PAD + j) + k * _mirrored(predictor, _PAD + order, j))
                lower *= at_least(order - 1, ramp(j))
                store(spare, _PAD + j, lower)
            k_bar -= lower * _mirrored(bar, _PAD + order, j)
        spare[_PAD + order + 1] = 0.0
        predictor, spare = spare, predictor
        dot_bar = total(k_bar) / var[order - 1] - 2.0 * k * var_bar
        var_bar = var_bar * (1.0 - k * k) - dot_bar * k
        for j in range(0, order + 1, WIDTH):
            value = load(bar, _PAD + j) - k * _mirrored(bar, _PAD + order, j)
            store(spare_bar, _PAD + j, value + dot_bar * _mirrored(padded, _PAD + order, j))
            accumulate(covariance_bar, _PAD + j, dot_bar * _mirrored(predictor, _PAD + order, j))
        bar, spare_bar = spare_bar, bar
        column = order - 1 - lags[BEFORE]
        if column >= start:
            _apply_adjoint(predictor, order - 1, data, lags, column, error_bar[column - start], bar, data_bar)
            var_bar += log_var_bar[column - start] / var[order - 1]
    covariance_bar[_PAD] += var_bar
    for j in range(len(eta)):
        eta_bar[j] = 0.0
        for h in range(top + 1):
            eta_bar[j] += covariance_bar[_PAD + h] * covariance[j + 1, h]

"""Missing values, integrated out by a Kalman filter whose state is the gaps still within the predictors' reach.

`x` holds any stand-in at the positions `gaps`. If d_g is what the true value at g adds to its stand-in, the true
error at t is error[t] + sum_g load[t, g] d_g. The filter turns that into the error given the observed past alone.
For a differenced series, d_g enters x[g + k] times taps[k]; a negative g is a gap among the values that the first
difference uses up. Without differences, taps is [1].
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, filled, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH
from lsb_bayes.kernels.layout import (
    CEPSTRA,
    FRACTIONAL,
    MA_ORDER,
    MAX_WEIGHTS,
    new_lags,
    pad_series,
    reach_of,
)
from lsb_bayes.kernels.loglik import (
    BACKWARD_STEP,
    FORWARD_STEP,
    call_backward,
    call_forward,
    predict,
    predict_adjoint,
    score,
)

_START_VARIANCE = 100.0  # of a gap that precedes the first difference, for differences of unit variance


@inner
def _band(gaps: Array, reach: int) -> int:
    """The most gaps that one predictor can reach. Gap i has slot i % band in the state."""
    band, first = 1, 0
    for last in range(len(gaps)):
        while gaps[last] - gaps[first] > reach:
            first += 1
        band = max(band, last - first + 1)
    return band


@inner
def _near(gaps: Array, reach: int, count: int) -> Array:
    """1 at each gap and for `reach` times after it, and 0 where gaps have no bearing."""
    near, done = zeros(count), 0
    for gap in gaps:
        first, done = max(gap, done), max(min(gap + reach + 1, count), done)
        near[first:done].fill(1.0)
    return near


@helper
def _by_impulses(shape: Array, plan: Array, gaps: Array, reach: int) -> bool:
    """Whether a pass for each gap is quicker than the predictors' weights, as when a constant MA has a long reach."""
    one_pass = shape[MA_ORDER] > 0 and not (shape[CEPSTRA] or shape[FRACTIONAL]) and plan[-1] > 0
    return one_pass and 0 < len(gaps) * WIDTH < reach


@inner
def _impulse(gap: int, taps: Array, shape: Array, count: int) -> tuple[Array, Array]:
    x = zeros(count)
    for k in range(max(-gap, 0), min(len(taps), count - gap)):
        x[gap + k] = taps[k]
    return pad_series(x, shape, np.int64(0))


@inner
def _exchange(weights: Array, loads: Array, gaps: Array, taps: Array, backwards: bool) -> None:
    """Add to the loads from the weights, where weights[j, t] multiplies x[t - j] in error t; or the adjoint."""
    for i in range(len(gaps)):
        slot = i % loads.shape[1]
        for k in range(max(-gaps[i], 0), len(taps)):
            for j in range(0 if k else 1, min(len(weights), len(loads) - gaps[i] - k) if taps[k] else 0):
                t = gaps[i] + k + j
                if backwards:
                    weights[j, t] += taps[k] * loads[t, slot]
                else:
                    loads[t, slot] += taps[k] * weights[j, t]


@inner
def _through_weights(
    eta: Array,
    shape: Array,
    plan: Array,
    near: Array,
    lagged: Array,
    eta_bar: Array,
    weights: Array,
    kernels: Array,
) -> None:
    """The gradient of sum(weights * lagged) in eta; and the weights themselves, unless that array is empty.

    Only the times that are `near` a gap count.
    """
    ones, lags = zeros(eta.shape[1]), new_lags(0, eta.shape[1], 0, len(near))
    for t in range(len(near)):
        ones[t] = near[t]
    arguments = eta, shape, plan, lagged, lags, ones, zeros(eta.shape[1]), eta_bar, weights
    call_backward(kernels[BACKWARD_STEP], arguments)


@helper
def _add(target: Array, scale: float, source: Array, size: int) -> None:
    for i in range(size):
        target[i] += scale * source[i]


@helper
def _dot(left: Array, right: Array, size: int) -> float:
    value = 0.0
    for i in range(size):
        value += left[i] * right[i]
    return value


@inner
def _filter(loads: Array, gaps: Array, near: Array, error: Array, var: Array) -> tuple:
    """Condition the errors and variances on the observed past, in place.

    Returns the mean and covariance of the last gaps, and for the adjoint: each step's covariance times loads,
    and the rows of the state that each gap replaced.
    """
    band = loads.shape[1]
    mean, cov, spread = zeros(band), zeros((band, band)), zeros(loads.shape)
    replaced, known = zeros((len(gaps), band + 1)), 0
    while known < len(gaps) and gaps[known] < 0:
        cov[known, known] = _START_VARIANCE
        known += 1
    for t in range(len(loads)):
        if not near[t]:
            continue
        size, load, shared = min(known, band), loads[t], spread[t]
        for i in range(size):
            if load[i]:
                _add(shared, load[i], cov[i], size)
        error[t] += _dot(load, mean, size)
        var[t] += _dot(load, shared, size)
        if known < len(gaps) and gaps[known] == t:
            slot = known % band
            for i in range(size):
                replaced[known, i] = cov[slot, i]
                cov[slot, i] = cov[i, slot] = -shared[i]
            replaced[known, band], mean[slot], cov[slot, slot] = mean[slot], -error[t], var[t]
            known += 1
            continue
        for i in range(size):
            if shared[i]:
                mean[i] -= shared[i] / var[t] * error[t]
                _add(cov[i], -shared[i] / var[t], shared, size)
    return mean, cov, spread, replaced


@inner
def _filter_adjoint(
    loads: Array,
    gaps: Array,
    near: Array,
    error: Array,
    var: Array,
    state: tuple,
    error_bar: Array,
    var_bar: Array,
) -> None:
    """Undo the filter step by step. The cotangents become those of its inputs, and replace the loads."""
    (mean, cov, spread, replaced), band, known = state, loads.shape[1], len(gaps)
    mean_bar, shared_bar, load_bar = zeros(band), empty(band), empty(band)
    cov_bar = zeros((band, band))  # the cotangent plus its transpose
    for t in range(len(loads) - 1, -1, -1):
        if not near[t]:
            continue
        missing = known > 0 and gaps[known - 1] == t
        known -= missing
        size, load, shared = min(known, band), loads[t], spread[t]
        shared_bar.fill(0.0)
        if missing:
            slot = known % band
            error_bar[t], var_bar[t] = -mean_bar[slot], 0.5 * cov_bar[slot, slot]
            mean[slot], mean_bar[slot], cov_bar[slot, slot] = replaced[known, band], 0.0, 0.0
            for i in range(size):
                shared_bar[i] = -cov_bar[slot, i]
                cov[slot, i] = cov[i, slot] = replaced[known, i]
                cov_bar[slot, i] = cov_bar[i, slot] = 0.0
        else:
            gain, gain_bar = error[t] / var[t], -_dot(mean_bar, shared, size)
            for i in range(size):
                if shared[i]:
                    mean[i] += shared[i] * gain
                    _add(cov[i], shared[i] / var[t], shared, size)
                    _add(shared_bar, -shared[i] / var[t], cov_bar[i], size)
            error_bar[t] += gain_bar / var[t]
            var_bar[t] -= (gain_bar * gain + 0.5 * _dot(shared_bar, shared, size)) / var[t]
            _add(shared_bar, -gain, mean_bar, size)
        _add(shared_bar, var_bar[t], load, size)
        _add(mean_bar, error_bar[t], load, size)
        load_bar.fill(0.0)
        for i in range(size):
            load_bar[i] += error_bar[t] * mean[i] + var_bar[t] * shared[i]
            if shared_bar[i] or load[i]:
                _add(load_bar, shared_bar[i], cov[i], size)
                _add(cov_bar[i], shared_bar[i], load, size)
                _add(cov_bar[i], load[i], shared_bar, size)
        for i in range(band):
            load[i] = load_bar[i]


@kernel
def filtered(
    eta: Array, shape: Array, pieces: Array, x: Array, gaps: Array, taps: Array, kernels: Array
) -> tuple:
    """The errors given the observed past and their variances, `_filter`'s result, and what the adjoint needs.

    The variances are NaN where the predictors are out of range.
    """
    (error, log_var, made), count, columns = predict(eta, shape, pieces, x, kernels), len(x), eta.shape[1]
    plan, own_var = made[2], empty(columns)
    reach = reach_of(shape, plan, np.int64(0), columns)
    usable = math.isfinite(log_var.sum()) and reach * count <= MAX_WEIGHTS
    for t in range(columns):
        own_var[t] = math.exp(log_var[t]) if usable else math.nan
    by_impulses = _by_impulses(shape, plan, gaps, reach)
    near = _near(gaps, count if by_impulses else reach + len(taps), count)
    if not usable:
        loads, gaps = zeros((0, 1)), gaps[:0]
    elif by_impulses:
        loads, response = zeros((count, len(gaps))), empty(columns)
        for i in range(len(gaps)):
            data, lags = _impulse(gaps[i], taps, shape, count)
            call_forward(kernels[FORWARD_STEP], (eta, shape, pieces, data, lags, response, log_var))
            for t in range(max(gaps[i] + 1, 0), count):
                loads[t, i] = response[t]
    else:
        loads, weights = zeros((count, _band(gaps, reach + len(taps)))), zeros((reach + 1) * columns)
        _through_weights(eta, shape, plan, near, zeros(len(weights)), zeros(eta.shape), weights, kernels)
        _exchange(weights.reshape((-1, columns)), loads, gaps, taps, False)
    var = own_var.copy()
    return error, var, _filter(loads, gaps, near, error, var), (made, reach, loads, own_var, near)


@kernel
def with_gaps(
    eta: Array, free: Array, shape: Array, pieces: Array,
    x: Array, gaps: Array, taps: Array, fixed: Array, kernels: Array,
) -> tuple[float, Array, Array]:  # fmt: skip
    """As `loglik.complete`, for a series with gaps."""
    error, var, state, (made, reach, loads, own_var, near) = filtered(
        eta, shape, pieces, x, gaps, taps, kernels
    )
    count, columns, plan, seen = len(x), eta.shape[1], made[2], filled(len(x), 1.0)
    for gap in gaps:
        if gap >= 0:
            seen[gap] = 0.0
    error_bar, var_bar, eta_bar = zeros(columns), zeros(columns), zeros(eta.shape)
    for t in range(count):
        if seen[t]:
            error_bar[t], var_bar[t] = error[t], math.log(var[t])
    value, free_bar = score(error_bar, var_bar, seen, free, fixed, kernels)
    if not math.isfinite(value):
        return -math.inf, eta_bar, free_bar
    for t in range(count):
        var_bar[t] /= var[t]
    _filter_adjoint(loads, gaps, near, error, var, state, error_bar, var_bar)
    for t in range(count):
        var_bar[t] *= own_var[t]
    predict_adjoint(eta, shape, made, error_bar, var_bar, eta_bar, kernels)
    if _by_impulses(shape, plan, gaps, reach):
        var_bar.fill(0.0)
        for i in range(len(gaps)):
            data, lags = _impulse(gaps[i], taps, shape, count)
            for t in range(count):
                error_bar[t] = loads[t, i] if t > gaps[i] else 0.0
            arguments = eta, shape, plan, data, lags, error_bar, var_bar, eta_bar, data[:0]
            call_backward(kernels[BACKWARD_STEP], arguments)
    else:
        weights_bar = zeros((reach + 1) * columns)
        _exchange(weights_bar.reshape((-1, columns)), loads, gaps, taps, True)
        _through_weights(eta, shape, plan, near, weights_bar, eta_bar, weights_bar[:0], kernels)
    return value, eta_bar, free_bar

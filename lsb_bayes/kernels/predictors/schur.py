"""The errors of one frozen long-memory process given its whole past, and their adjoint, in linear time.

Schur's form of the Levinson-Durbin recursion updates three sequences in the lag: the covariances of the future
with the forward error and with the backward error, and the predicted future. Each is a combination of shifts of
the autocovariance, so each is a state of `long_memory`, and a step costs the same at any order.

A row holds those three states, one after another.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, load, splat, store, total
from lsb_bayes.kernels.layout import BEFORE, FRACTIONAL, MEMORY, ORIGIN, STRIDE, log_of_variance
from lsb_bayes.kernels.predictors.long_memory import covariance_state

_FROM_ORDER = 128  # below it, setting up the state costs more than the plain recursion
_BLOCK = 16  # the adjoint keeps one row in this many, and recomputes the others
_SMALL_SQUARE = 1e-5  # below it, two terms of the series of log(1 - kappa^2) reach rounding error

type Sizes = tuple[int, int]  # where a state's window starts, and where its slot is


@helper
def applies(shape: Array, lags: Array, stop: int) -> bool:
    """Whether the columns before `stop` belong to a series that is long enough, and use all of its past."""
    return (
        shape[FRACTIONAL] > 0 and lags[STRIDE] < 0 and _FROM_ORDER <= lags[BEFORE] + stop - 1 <= shape[MEMORY]
    )


@helper
def _fill_slot(rows: Array, slot: int, phi: Array, tail_sum: float) -> None:
    for j in range(1, len(phi)):
        tail_sum -= phi[j] * rows[slot - j]
    rows[slot] = tail_sum


@helper
def _step(
    rows: Array, old: int, new: int, sizes: Sizes, decay: Array, phi: Array, kappa: float, gain: float
) -> None:
    """Raise the order by one, from the row at offset `old` to the one at `new`, which may be the same."""
    tail, slot = sizes
    size = slot + WIDTH
    backward_sum, future_sum = splat(0.0), splat(0.0)
    for i in range(0, slot, WIDTH):
        if i < tail:
            backward = load(decay, i) * load(rows, old + size + i)
            future = load(decay, i) * load(rows, old + 2 * size + i)
        else:
            backward, future = load(rows, old + size + i + 1), load(rows, old + 2 * size + i + 1)
        forward = load(rows, old + i)
        forward, backward = forward - kappa * backward, backward - kappa * forward
        future += gain * forward
        store(rows, new + i, forward)
        store(rows, new + size + i, backward)
        store(rows, new + 2 * size + i, future)
        if i < tail:
            backward_sum += backward
            future_sum += future
    _fill_slot(rows, new + size + slot, phi, total(backward_sum))
    _fill_slot(rows, new + 2 * size + slot, phi, total(future_sum))


@inner
def _run(state: Array, decay: Array, phi: Array, x: Array, rows: Array, spacing: int, known: int) -> tuple:
    """Errors, variances and reflection coefficients of every order. Each block's row is `spacing` further on.

    From position `known` on, `x` holds standardised errors, which are replaced by the values that they imply.
    """
    size, tail = len(state), len(decay)
    slot = size - WIDTH
    error, var, kappa = empty(len(x)), empty(len(x)), empty(len(x))
    if not known:
        x[0] *= math.sqrt(state[tail])
    error[0], var[0], kappa[0] = x[0], state[tail], 0.0
    tail_sum, gain = 0.0, x[0] / state[tail]
    for i in range(slot):
        rows[i], rows[size + i], rows[2 * size + i] = state[i], state[i], gain * state[i]
        tail_sum += state[i] * (i < tail)
    _fill_slot(rows, size + slot, phi, tail_sum)
    _fill_slot(rows, 2 * size + slot, phi, gain * tail_sum)
    old = 0
    for order in range(1, len(x)):
        new = old + spacing * (order % _BLOCK == 1)
        k = kappa[order] = rows[old + size + tail + 1] / var[order - 1]
        var[order] = var[order - 1] * (1.0 - k * k)
        predicted = rows[old + 2 * size + tail + 1]
        if order >= known:
            x[order] = predicted + math.sqrt(var[order]) * x[order]
        error[order] = x[order] - predicted
        _step(rows, old, new, (tail, slot), decay, phi, k, error[order] / var[order])
        old = new
    return error, var, kappa


@helper
def _rows(count: int, size: int) -> Array:
    return zeros(count * 3 * size)


@inner
def frozen_forward(
    eta: Array, shape: Array, data: Array, lags: Array, start: int, error: Array, log_var: Array
) -> None:
    """As `levinson.frozen_forward`."""
    first, count = lags[BEFORE] + start, len(error)
    x = data[lags[ORIGIN] - lags[BEFORE] : lags[ORIGIN] + start + count]
    state, decay, phi, _ = covariance_state(eta, shape, len(x), 1)
    errors, var, kappa = _run(state[0], decay, phi, x, _rows(1, state.shape[1]), 0, len(x))
    last_log_var = log_of_variance(var[-1])
    for i in range(count - 1, -1, -1):
        error[i], log_var[i] = errors[first + i], last_log_var
        square = kappa[first + i] ** 2  # mostly tiny, and a logarithm costs as much as a step
        last_log_var += square * (1.0 + 0.5 * square) if square < _SMALL_SQUARE else -math.log1p(-square)


@kernel
def continue_series(eta: Array, shape: Array, x: Array, known: int) -> None:
    """Replace x[known:], errors over their sd for unit innovations, by values of the one process `eta`."""
    state, decay, phi, _ = covariance_state(eta, shape, len(x), 1)
    _run(state[0], decay, phi, x, _rows(1, state.shape[1]), 0, known)


@helper
def _empty_slot(bars: Array, slot: int, rows: Array, at: int, phi: Array, phi_bar: Array) -> float:
    """The adjoint of `_fill_slot`; the states' own slot is rows[at]. Returns the cotangent of the tail's sum."""
    bar = bars[slot]
    for j in range(1, len(phi)):
        bars[slot - j] -= phi[j] * bar
        phi_bar[j] -= bar * rows[at - j]
    return bar


@helper
def _step_adjoint(
    rows: Array,
    old: int,
    bars: Array,
    sizes: Sizes,
    decay: Array,
    phi: Array,
    phi_bar: Array,
    kappa: float,
    gain: float,
) -> tuple[float, float]:
    """Turn `bars` from the cotangent of the row after `old` to that of `old`; return kappa's and gain's."""
    tail, slot = sizes
    size = slot + WIDTH
    new = old + 3 * size
    backward_sum_bar = _empty_slot(bars, size + slot, rows, new + size + slot, phi, phi_bar)
    future_sum_bar = _empty_slot(bars, 2 * size + slot, rows, new + 2 * size + slot, phi, phi_bar)
    kappa_bar, gain_bar = splat(0.0), splat(0.0)
    for i in range(slot - WIDTH, -1, -WIDTH):
        backward_bar, future_bar = load(bars, size + i), load(bars, 2 * size + i)
        if i < tail:
            backward_bar += backward_sum_bar
            future_bar += future_sum_bar
            backward = load(decay, i) * load(rows, old + size + i)
        else:
            backward = load(rows, old + size + i + 1)
        gain_bar += future_bar * load(rows, new + i)
        forward_bar = load(bars, i) + gain * future_bar
        kappa_bar -= forward_bar * backward + backward_bar * load(rows, old + i)
        store(bars, i, forward_bar - kappa * backward_bar)
        backward_bar -= kappa * forward_bar
        if i < tail:
            store(bars, size + i, load(decay, i) * backward_bar)
            store(bars, 2 * size + i, load(decay, i) * future_bar)
        else:
            store(bars, size + i + 1, backward_bar)
            store(bars, 2 * size + i + 1, future_bar)
    bars[size + tail] = bars[2 * size + tail] = 0.0
    return total(kappa_bar), total(gain_bar)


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
    """As `levinson.frozen_backward`."""
    first, origin = lags[BEFORE] + start, lags[ORIGIN] - lags[BEFORE]
    x = data[origin : origin + first + len(error_bar)]
    state, decay, phi, phi_slopes = covariance_state(eta, shape, len(x), len(eta) + 1)
    size, tail, blocks = state.shape[1], len(decay), (len(x) + _BLOCK - 2) // _BLOCK
    slot, width = size - WIDTH, 3 * size
    kept, tape, bars = _rows(blocks + 1, size), _rows(_BLOCK + 1, size), _rows(1, size)
    error, var, kappa = _run(state[0], decay, phi, x, kept, width, len(x))
    phi_bar, var_bar = zeros(len(phi)), 0.0
    for block in range(blocks - 1, -1, -1):
        base = block * _BLOCK
        steps = min(_BLOCK, len(x) - 1 - base)
        for i in range(0, width, WIDTH):
            store(tape, i, load(kept, block * width + i))
        for i in range(steps):
            order = base + i + 1
            gain = error[order] / var[order]
            _step(tape, i * width, (i + 1) * width, (tail, slot), decay, phi, kappa[order], gain)
        for i in range(steps - 1, -1, -1):
            order = base + i + 1
            k, precision, before = kappa[order], 1.0 / var[order], 1.0 / var[order - 1]
            gain = error[order] * precision
            k_bar, gain_bar = _step_adjoint(tape, i * width, bars, (tail, slot), decay, phi, phi_bar, k, gain)
            e_bar = gain_bar * precision
            var_bar -= e_bar * gain
            if order >= first:
                e_bar += error_bar[order - first]
                var_bar += log_var_bar[order - first] * precision
            dot_bar = k_bar * before - 2.0 * k * var_bar
            var_bar = var_bar * (1.0 - k * k) - dot_bar * k
            bars[size + tail + 1] += dot_bar
            bars[2 * size + tail + 1] -= e_bar
            if data_bar.size:
                data_bar[origin + order] += e_bar
    # Order 0, whose row is the autocovariance twice and then `gain` times it.
    backward_sum_bar = _empty_slot(bars, size + slot, kept, size + slot, phi, phi_bar)
    future_sum_bar = _empty_slot(bars, 2 * size + slot, kept, 2 * size + slot, phi, phi_bar)
    gain, e_bar = x[0] / var[0], 0.0
    for i in range(slot):
        future_bar = bars[2 * size + i] + future_sum_bar * (i < tail)
        e_bar += future_bar * state[0, i] / var[0]
        bars[i] += bars[size + i] + backward_sum_bar * (i < tail) + gain * future_bar
    bars[tail] += var_bar - e_bar * gain + (log_var_bar[0] / var[0] if first == 0 else 0.0)
    if data_bar.size:
        data_bar[origin] += e_bar + (error_bar[0] if first == 0 else 0.0)
    for j in range(len(eta)):
        eta_bar[j] = 0.0
        for i in range(slot):
            eta_bar[j] += bars[i] * state[j + 1, i]
    for j in range(len(phi_slopes)):
        for i in range(len(phi)):
            eta_bar[j] += phi_bar[i] * phi_slopes[j, i]

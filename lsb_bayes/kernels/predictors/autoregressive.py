"""AR predictors: error[t] = x[t] - sum_j phi_j(t) x[t - j], with phi from the partial autocorrelations."""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.addresses import matrix_at, vector_at
from lsb_bayes.kernels.arrays import empty, filled, integers, zeros
from lsb_bayes.kernels.curves import (
    HALF_LOG_TWO_PI,
    RUN,
    contract_run,
    copy_block,
    curve_at,
    expand_block,
    totals,
)
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    accumulate,
    add_row,
    at_least,
    bounded,
    exp,
    load,
    ramp,
    row,
    set_row,
    splat,
    store,
    total,
    workspace,
)
from lsb_bayes.kernels.layout import (
    AR_ORDER,
    COUNT,
    ORIGIN,
    STRIDE,
    is_idle,
    new_lags,
    past_count,
    past_counts,
)
from lsb_bayes.kernels.loglik import call_noise
from lsb_bayes.kernels.polynomials import step_up, step_up_adjoint, tape_rows


@helper
def _link(eta: Array, shape: Array, lags: Array, column: int, kappa: Array) -> Lanes:
    """Fill one block's partial autocorrelations, from the rows of `eta`; return its log variances.

    Where fewer values than the order are known, the lags out of reach are dropped and add their variance.
    The last row of `kappa` is room for that.
    """
    order = shape[AR_ORDER]
    for j in range(order):
        set_row(kappa, j, bounded(row(eta, j)))
    set_row(kappa, order, splat(0.0))
    if past_count(shape, lags, column) < order:
        _shorten(eta, shape, lags, column, kappa)
    return row(kappa, order)


@inner
def _shorten(eta: Array, shape: Array, lags: Array, column: int, kappa: Array) -> None:
    for lane in range(WIDTH):
        for j in range(past_count(shape, lags, column + lane), shape[AR_ORDER]):
            kappa[j, lane] = 0.0
            # -log(1 - kappa^2), from eta: it stays accurate where kappa rounds to 1.
            size = abs(eta[j, lane])
            kappa[-1, lane] += size + 2.0 * math.log1p(math.exp(-size)) - math.log(4.0)


@helper
def _shorten_adjoint(
    eta: Array, shape: Array, lags: Array, column: int, log_var_bar: Lanes, bar: Array
) -> None:
    known = past_counts(shape, lags, column)
    for j in range(past_count(shape, lags, column), shape[AR_ORDER]):
        reached = at_least(known, j + 1)
        set_row(bar, j, reached * row(bar, j) + (1.0 - reached) * log_var_bar * bounded(row(eta, j)))


@helper
def _filter(tape: Array, order: int, data: Array, here: int, stride: int) -> Lanes:
    """One block's errors, after `step_up`."""
    error, last = load(data, here), tape_rows(order - 1)
    for j in range(order):
        error -= row(tape, last + j) * load(data, here + (j + 1) * stride)
    return error


@helper
def _filter_adjoint(
    tape: Array,
    order: int,
    data: Array,
    here: int,
    stride: int,
    error_bar: Lanes,
    bar: Array,
    data_bar: Array,
) -> None:
    """Fill `bar` with the cotangent of the coefficients."""
    negated, last = 0.0 - error_bar, tape_rows(order - 1)
    for j in range(order):
        set_row(bar, j, negated * load(data, here + (j + 1) * stride))
    if len(data_bar):
        accumulate(data_bar, here, error_bar)
        for j in range(order):
            accumulate(data_bar, here + (j + 1) * stride, negated * row(tape, last + j))


@helper
def _workspaces(order: int) -> tuple:
    """Room for a block's curves, their links, the step-up's tape and a cotangent."""
    return workspace(order), workspace(order + 1), workspace(tape_rows(order)), workspace(order)


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    order = shape[AR_ORDER]
    block, kappa, tape, _ = _workspaces(order)
    for column in range(0, lags[COUNT], WIDTH):
        copy_block(eta, column, block)
        store(log_var, column, _link(block, shape, lags, column, kappa))
        step_up(kappa, order, tape)
        store(error, column, _filter(tape, order, data, lags[ORIGIN] + column, lags[STRIDE]))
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
    order = shape[AR_ORDER]
    block, kappa, tape, bar = _workspaces(order)
    for column in range(0, lags[COUNT], WIDTH):
        if is_idle(error_bar, log_var_bar, column):
            continue
        copy_block(eta, column, block)
        _link(block, shape, lags, column, kappa)
        step_up(kappa, order, tape)
        here = lags[ORIGIN] + column
        _filter_adjoint(tape, order, data, here, lags[STRIDE], load(error_bar, column), bar, data_bar)
        step_up_adjoint(kappa, order, tape, bar)
        _shorten_adjoint(block, shape, lags, column, load(log_var_bar, column), bar)
        for j in range(order):
            accumulate(eta_bar, j * eta.shape[1] + column, row(bar, j))


@kernel
def fused(coef: Array, arrays: Array, kernels: Array) -> tuple[float, Array]:
    """The log-likelihood of columns first..stop and its gradient, without an array of the curves. See `loglik`.

    The arrays are the design, its blocks, the shape, the series padded like the design, the noise's given
    constants, and (length, first, stop). Gaussian noise takes one sweep, and stretches that start at multiples of
    WIDTH can run on separate threads. Any other is in `kernels`, and needs a first sweep for all the errors.
    """
    design, blocks = matrix_at(arrays[0], np.float64), matrix_at(arrays[1], np.int64)
    shape, x = vector_at(arrays[2], np.int64), vector_at(arrays[3], np.float64)
    count, first, stop = vector_at(arrays[5], np.int64)
    order, size, gaussian = shape[AR_ORDER], blocks[-1, 0] + blocks[-1, 2], len(kernels) == 0
    constant, has_mean = blocks[order, 0] == order, len(blocks) > order + 1
    (eta, kappa, tape, bar), sums, summed_bar = _workspaces(order), workspace(len(coef)), workspace(order)
    eta_bar, whole = empty((order + 1, RUN)), 0 if gaussian else len(x)
    links, shocks, shocks_bar = empty(0 if constant else order * whole), empty(whole), zeros(whole)
    free_bar, earliest = zeros(len(coef) - size), max(first - (order // WIDTH + 1) * WIDTH, 0)
    origin = order + WIDTH - earliest
    lags, data = new_lags(origin, -1, 0, count), zeros(origin + stop + WIDTH)
    data_bar = zeros(len(data) * has_mean)
    for column in range(earliest, stop, WIDTH):
        mean = curve_at(coef, design, blocks, order + 1, column) if has_mean else splat(0.0)
        store(data, origin + column, load(x, column) - mean)

    value, density = splat(0.0), -HALF_LOG_TWO_PI * (stop - first)
    for sweep in range(int(gaussian), 2):
        if sweep and not gaussian:
            seen, fixed = filled(count, 1.0), vector_at(arrays[4], np.float64)
            density = call_noise(kernels[0], (shocks[:count], seen, coef[size:], fixed, shocks_bar, free_bar))
        for start in range(first, stop, RUN):
            # Constant curves keep the last block's tape, and its adjoint waits for the sum of all cotangents.
            settled = constant and start > first and past_count(shape, lags, start - WIDTH) >= order
            end = min(start + RUN, stop)
            for column in range(start, end, WIDTH):
                log_sd = curve_at(coef, design, blocks, order, column)
                if sweep and len(links) and past_count(shape, lags, column) >= order:
                    for j in range(order):
                        set_row(kappa, j, load(links, column * order + j * WIDTH))
                elif not settled:
                    expand_block(coef, design, blocks, column, eta)
                    log_sd += 0.5 * _link(eta, shape, lags, column, kappa)
                    for j in range(order if len(links) else 0):
                        store(links, column * order + j * WIDTH, row(kappa, j))
                if not settled:
                    step_up(kappa, order, tape)
                real = at_least(count - 1, ramp(column))
                scale = real * exp(0.0 - log_sd)
                z = scale * _filter(tape, order, data, origin + column, -1)
                if not sweep:
                    store(shocks, column, z)
                    continue
                z_bar = 0.0 - z if gaussian else load(shocks_bar, column)
                value -= real * log_sd + (0.5 * gaussian) * z * z
                log_sd_bar = 0.0 - real - z_bar * z
                store(eta_bar, order * RUN + column - start, log_sd_bar)
                _filter_adjoint(tape, order, data, origin + column, -1, z_bar * scale, bar, data_bar)
                if settled:
                    for j in range(order):
                        add_row(summed_bar, j, row(bar, j))
                    continue
                step_up_adjoint(kappa, order, tape, bar)
                _shorten_adjoint(eta, shape, lags, column, 0.5 * log_sd_bar, bar)
                for j in range(order):
                    store(eta_bar, j * RUN + column - start, row(bar, j))
            for j in range(order * settled, (order + 1) * sweep):
                contract_run(eta_bar, j * RUN, design, blocks, j, start, end, sums)

    if constant:
        step_up_adjoint(kappa, order, tape, summed_bar)
        for j in range(order):
            add_row(sums, j, row(summed_bar, j))
    if has_mean:
        contract_run(data_bar, origin + earliest, design, blocks, order + 1, earliest, stop, sums)
    gradient = totals(sums)
    for i in range(blocks[-1, 0] if has_mean else size, len(coef)):
        gradient[i] = -gradient[i] if i < size else free_bar[i - size]
    return total(value) + density, gradient

"""AR predictors: error[t] = x[t] - sum_j phi_j(t) x[t - j], with phi from the partial autocorrelations."""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.addresses import matrix_at, vector_at
from lsb_bayes.kernels.curves import contract_block, copy_block, expand_block, gaussian_block, totals
from lsb_bayes.kernels.jit import helper, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    accumulate,
    at_least,
    bounded,
    load,
    ramp,
    row,
    set_row,
    splat,
    store,
    total,
    workspace,
)
from lsb_bayes.kernels.layout import AR_ORDER, BEFORE, COUNT, ORIGIN, STRIDE, past_count, past_counts
from lsb_bayes.kernels.polynomials import step_up, step_up_adjoint, tape_rows


@helper
def _shorten(eta: Array, kappa: Array, shape: Array, lags: Array, column: int, log_var: Array) -> None:
    """Where fewer values than the order are known, drop the lags out of reach and add their variance."""
    for lane in range(WIDTH):
        log_var[lane] = 0.0
        for j in range(past_count(shape, lags, column + lane), shape[AR_ORDER]):
            kappa[j, lane] = 0.0
            # -log(1 - kappa^2), from eta: it stays accurate where kappa rounds to 1.
            size = abs(eta[j, lane])
            log_var[lane] += size + 2.0 * math.log1p(math.exp(-size)) - math.log(4.0)


@helper
def _predict(eta: Array, shape: Array, data: Array, lags: Array, column: int, work: tuple) -> tuple:
    """Errors and log variances of one block, whose link-scale curves are the rows of `eta`."""
    kappa, tape, _, extra = work
    order = shape[AR_ORDER]
    for j in range(order):
        set_row(kappa, j, bounded(row(eta, j)))
    log_var = splat(0.0)
    if past_count(shape, lags, column) < order:
        _shorten(eta, kappa, shape, lags, column, extra)
        log_var = load(extra, 0)
    step_up(kappa, order, tape)
    here, stride, last = lags[ORIGIN] + column, lags[STRIDE], tape_rows(order - 1)
    error = load(data, here)
    for j in range(order):
        error -= row(tape, last + j) * load(data, here + (j + 1) * stride)
    return error, log_var


@helper
def _pull_back(
    eta: Array,
    shape: Array,
    data: Array,
    lags: Array,
    column: int,
    work: tuple,
    error_bar: Lanes,
    log_var_bar: Lanes,
    data_bar: Array,
) -> None:
    """After `_predict`: leave the cotangent of `eta` in the workspace's third array."""
    kappa, tape, bar, _ = work
    order = shape[AR_ORDER]
    here, stride, last = lags[ORIGIN] + column, lags[STRIDE], tape_rows(order - 1)
    negated = 0.0 - error_bar
    for j in range(order):
        set_row(bar, j, negated * load(data, here + (j + 1) * stride))
    if data_bar.size:
        accumulate(data_bar, here, error_bar)
        for j in range(order):
            accumulate(data_bar, here + (j + 1) * stride, negated * row(tape, last + j))
    step_up_adjoint(kappa, order, tape, bar)
    known = past_counts(shape, lags, column)
    for j in range(past_count(shape, lags, column), order):
        reached = at_least(known, j + 1)
        set_row(bar, j, reached * row(bar, j) + (1.0 - reached) * log_var_bar * bounded(row(eta, j)))


@helper
def _workspaces(order: int) -> tuple:
    return workspace(order), workspace(tape_rows(order)), workspace(order + 1), np.zeros(WIDTH)


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    block, work = workspace(shape[AR_ORDER]), _workspaces(shape[AR_ORDER])
    for column in range(0, lags[COUNT], WIDTH):
        copy_block(eta, column, block)
        block_error, block_log_var = _predict(block, shape, data, lags, column, work)
        store(error, column, block_error)
        store(log_var, column, block_log_var)
    return np.zeros(0, np.int64)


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
    block, work = workspace(shape[AR_ORDER]), _workspaces(shape[AR_ORDER])
    for column in range(0, lags[COUNT], WIDTH):
        copy_block(eta, column, block)
        _predict(block, shape, data, lags, column, work)
        bars = load(error_bar, column), load(log_var_bar, column)
        _pull_back(block, shape, data, lags, column, work, bars[0], bars[1], data_bar)
        for j in range(len(block)):
            accumulate(eta_bar, j * eta.shape[1] + column, row(work[2], j))


@kernel
def fused(coef: Array, arrays: Array, kernels: Array) -> tuple[float, Array]:
    """The Gaussian log-likelihood of columns first..stop and its gradient, in one pass. See `loglik`.

    The arrays are the design, its blocks, the shape, the series padded like the design, and (length, first,
    stop). Stretches that start at multiples of WIDTH can run on separate threads.
    """
    design, blocks = matrix_at(arrays[0], np.float64), matrix_at(arrays[1], np.int64)
    shape, x = vector_at(arrays[2], np.int64), vector_at(arrays[3], np.float64)
    count, first, stop = vector_at(arrays[4], np.int64)
    order = shape[AR_ORDER]
    eta, work, sums = workspace(order + 1), _workspaces(order), workspace(len(coef))
    mean, mean_block = workspace(1), blocks[order + 1 :]
    reach = (order // WIDTH + 1) * WIDTH
    lags = np.empty(4, np.int64)
    lags[ORIGIN], lags[STRIDE], lags[BEFORE], lags[COUNT] = reach - first, -1, 0, count
    data = np.zeros(reach + stop - first + WIDTH)
    data_bar = np.zeros(len(data) * len(mean_block))
    for column in range(max(first - reach, 0), stop, WIDTH):
        if len(mean_block):
            expand_block(coef, design, mean_block, column, mean)
        store(data, lags[ORIGIN] + column, load(x, column) - row(mean, 0))
    value = splat(0.0)
    for column in range(first, stop, WIDTH):
        expand_block(coef, design, blocks, column, eta)
        error, log_var = _predict(eta, shape, data, lags, column, work)
        real = at_least(count - 1, ramp(column))
        term, error_bar, log_var_bar = gaussian_block(error, log_var, row(eta, order), real)
        value += term
        _pull_back(eta, shape, data, lags, column, work, error_bar, log_var_bar, data_bar)
        set_row(work[2], order, 2.0 * log_var_bar)
        contract_block(work[2], design, blocks, column, sums)
    if len(mean_block):
        for column in range(max(first - reach, 0), stop, WIDTH):
            set_row(mean, 0, 0.0 - load(data_bar, lags[ORIGIN] + column))
            contract_block(mean, design, mean_block, column, sums)
    return total(value), totals(sums)

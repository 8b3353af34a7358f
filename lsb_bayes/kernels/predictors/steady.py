"""Short-memory predictors once they have converged: the AR(infinity) filter, cut at TOLERANCE.

ARMA and EXP weights follow the same recursion, pi_j = seed_j - scale_j sum_k feedback_k pi_(j-k):
seed = phi(z), feedback = theta, scale = 1; or seed = 1, feedback_k = k c_k, scale = 1/j.
"""

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import helper
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    accumulate,
    add_row,
    bounded,
    exp,
    load,
    row,
    set_row,
    splat,
    total,
    workspace,
)
from lsb_bayes.kernels.layout import (
    AR_ORDER,
    CEPSTRA,
    COUNT,
    LOG_LINK,
    MA_ORDER,
    ORIGIN,
    STRIDE,
    TOLERANCE,
    past_count,
)
from lsb_bayes.kernels.polynomials import step_up, step_up_adjoint, tape_rows

UNCONVERGED = -1


@helper
def filter_workspace(shape: Array) -> tuple:
    """Room for a block's seed and feedback, their cotangents, and the two step-ups behind them."""
    p, q = shape[AR_ORDER], shape[MA_ORDER] + shape[CEPSTRA]
    size = max(p, q) + 1
    polynomials = workspace(size), workspace(size), workspace(size), workspace(size)
    return polynomials, (workspace(p), workspace(tape_rows(p)), workspace(q), workspace(tape_rows(q)))


@helper
def set_filter(eta: Array, shape: Array, column: int, work: tuple) -> None:
    """Seed and feedback of one block, as polynomials: row k holds the coefficient of z^k."""
    (seed, feedback, _, _), (ar_kappa, ar_tape, ma_kappa, ma_tape) = work
    p, q, columns = shape[AR_ORDER], shape[MA_ORDER], eta.shape[1]
    for j in range(p):
        set_row(ar_kappa, j, bounded(load(eta, j * columns + column)))
    for j in range(q):
        set_row(ma_kappa, j, bounded(0.0 - load(eta, (p + j) * columns + column)))
    step_up(ar_kappa, p, ar_tape)
    step_up(ma_kappa, q, ma_tape)
    set_row(seed, 0, splat(1.0))
    set_row(feedback, 0, splat(1.0))
    for j in range(p):
        set_row(seed, j + 1, 0.0 - row(ar_tape, tape_rows(p - 1) + j))
    for j in range(q):
        set_row(feedback, j + 1, 0.0 - row(ma_tape, tape_rows(q - 1) + j))
    for j in range(shape[CEPSTRA]):
        cepstrum = load(eta, j * columns + column)
        set_row(feedback, j + 1, (j + 1) * (exp(cepstrum) if shape[LOG_LINK] else cepstrum))


@helper
def pull_back_filter(shape: Array, column: int, work: tuple, eta_bar: Array) -> None:
    """The adjoint of `set_filter`. It uses up the cotangents in `work` and leaves them zero."""
    (_, feedback, seed_bar, feedback_bar), (ar_kappa, ar_tape, ma_kappa, ma_tape) = work
    p, q, columns = shape[AR_ORDER], shape[MA_ORDER], eta_bar.shape[1]
    step_up_adjoint(ar_kappa, p, ar_tape, seed_bar[1:])
    step_up_adjoint(ma_kappa, q, ma_tape, feedback_bar[1:])
    for j in range(p):
        accumulate(eta_bar, j * columns + column, 0.0 - row(seed_bar, j + 1))
    for j in range(q):
        accumulate(eta_bar, (p + j) * columns + column, row(feedback_bar, j + 1))
    for j in range(shape[CEPSTRA]):
        slope = row(feedback, j + 1) if shape[LOG_LINK] else splat(j + 1)
        accumulate(eta_bar, j * columns + column, slope * row(feedback_bar, j + 1))
    for j in range(len(seed_bar)):
        set_row(seed_bar, j, splat(0.0))
        set_row(feedback_bar, j, splat(0.0))


@helper
def weight_workspace(shape: Array, lags: Array) -> Array:
    """Room for the longest filter. Left uninitialised, so that only the part in use takes memory."""
    rows = past_count(shape, lags, lags[COUNT]) + shape[MA_ORDER] + shape[CEPSTRA] + 2
    return empty((rows, WIDTH))


@helper
def steady_weights(shape: Array, work: tuple, most: int, weights: Array) -> int:
    """Fill `weights`; return the last lag that matters, or UNCONVERGED if that is past `most`."""
    seed, feedback, _, _ = work[0]
    p, q = shape[AR_ORDER], shape[MA_ORDER] + shape[CEPSTRA]
    last = splat(1.0)
    set_row(weights, 0, last)
    small = 0
    for j in range(1, most + 1):
        value = row(seed, j) if j <= p else splat(0.0)
        for k in range(min(j, q), 1, -1):
            value -= row(feedback, k) * row(weights, j - k)
        last = value - row(feedback, 1) * last
        if shape[CEPSTRA]:
            last *= 1.0 / j
        set_row(weights, j, last)
        small = small + 1 if total(absolute(last)) < TOLERANCE * WIDTH else 0
        # q small weights in a row end the recursion. Waiting for one past the order keeps the gradient whole
        # where a coefficient happens to be zero.
        if small >= q and j > p + q:
            return j
    return UNCONVERGED


@helper
def steady_error(weights: Array, cut: int, data: Array, lags: Array, column: int) -> Lanes:
    error = splat(0.0)
    for j in range(cut + 1):
        error += row(weights, j) * load(data, lags[ORIGIN] + column + j * lags[STRIDE])
    return error


@helper
def steady_adjoint(
    shape: Array,
    work: tuple,
    weights: Array,
    bars: Array,
    cut: int,
    data: Array,
    lags: Array,
    column: int,
    error_bar: Lanes,
    data_bar: Array,
) -> None:
    """The adjoint of `steady_weights` and `steady_error`, into the cotangents in `work`."""
    _, feedback, seed_bar, feedback_bar = work[0]
    p, q = shape[AR_ORDER], shape[MA_ORDER] + shape[CEPSTRA]
    here, stride = lags[ORIGIN] + column, lags[STRIDE]
    last = splat(0.0)
    for j in range(cut, 0, -1):
        value = error_bar * load(data, here + j * stride)
        for k in range(min(cut - j, q), 1, -1):
            value -= row(feedback, k) * row(bars, j + k)
        last = value - row(feedback, 1) * last
        if shape[CEPSTRA]:
            last *= 1.0 / j
        set_row(bars, j, last)
    for j in range(1, p + 1):
        add_row(seed_bar, j, row(bars, j))
    for k in range(1, q + 1):
        value = splat(0.0)
        for j in range(k, cut + 1):
            value -= row(bars, j) * row(weights, j - k)
        add_row(feedback_bar, k, value)
    if data_bar.size:
        for j in range(cut + 1):
            accumulate(data_bar, here + j * stride, error_bar * row(weights, j))

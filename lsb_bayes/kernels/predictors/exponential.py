"""EXP predictors: the converged filter, after a few dozen samples of the plain recursion."""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers
from lsb_bayes.kernels.jit import kernel
from lsb_bayes.kernels.lanes import WIDTH, load, splat, store
from lsb_bayes.kernels.layout import COUNT, column_of, past_count
from lsb_bayes.kernels.predictors.levinson import frozen_backward, frozen_forward
from lsb_bayes.kernels.predictors.steady import (
    UNCONVERGED,
    filter_workspace,
    pull_back_filter,
    set_filter,
    steady_adjoint,
    steady_error,
    steady_weights,
    weight_workspace,
)

# Cepstra so large that the filter is longer than this describe a spectrum beyond floating point.
_LONGEST_FILTER = 1024


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    """The plan holds each block's cut."""
    work, weights = filter_workspace(shape), weight_workspace(shape, lags)
    cuts = integers(eta.shape[1] // WIDTH)
    cuts.fill(UNCONVERGED)
    for column in range(0, lags[COUNT], WIDTH):
        known = past_count(shape, lags, column)
        set_filter(eta, shape, column, work)
        cut = cuts[column // WIDTH] = steady_weights(shape, work, known, weights)
        if cut != UNCONVERGED:
            store(error, column, steady_error(weights, cut, data, lags, column))
            store(log_var, column, splat(0.0))
            continue
        for i in range(column, min(column + WIDTH, lags[COUNT])):
            frozen_forward(
                column_of(eta, shape, i), shape, data, lags, i, error[i : i + 1], log_var[i : i + 1]
            )
            if known > _LONGEST_FILTER or math.isnan(log_var[i]):
                log_var.fill(math.nan)
                return cuts
    return cuts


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
    work, weights, bars = (
        filter_workspace(shape),
        weight_workspace(shape, lags),
        weight_workspace(shape, lags),
    )
    for column in range(0, lags[COUNT], WIDTH):
        cut = plan[column // WIDTH]
        if cut == UNCONVERGED:
            for i in range(column, min(column + WIDTH, lags[COUNT])):
                frozen, bar = column_of(eta, shape, i), (error_bar[i : i + 1], log_var_bar[i : i + 1])
                frozen_bar = empty(len(frozen))
                frozen_backward(frozen, shape, data, lags, i, bar[0], bar[1], frozen_bar, data_bar)
                for j in range(len(frozen)):
                    eta_bar[j, i] += frozen_bar[j]
            continue
        set_filter(eta, shape, column, work)
        steady_weights(shape, work, cut, weights)
        steady_adjoint(shape, work, weights, bars, cut, data, lags, column, load(error_bar, column), data_bar)
        pull_back_filter(shape, column, work, eta_bar)

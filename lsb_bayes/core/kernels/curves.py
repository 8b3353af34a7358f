"""The two ends of every likelihood: curves from coefficients, and Gaussian densities from errors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.jit import helper, kernel
from lsb_bayes.core.kernels.lanes import (
    WIDTH,
    Lanes,
    add_row,
    at_least,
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
from lsb_bayes.core.kernels.layout import FRACTIONAL


@helper
def copy_block(eta: Array, column: int, block: Array) -> None:
    for j in range(len(block)):
        set_row(block, j, load(eta, j * eta.shape[1] + column))


@helper
def expand_block(coef: Array, design: Array, blocks: Array, column: int, eta: Array) -> None:
    """The first len(eta) curves over one block. `blocks` has their first coefficient, row and size."""
    for j in range(len(eta)):
        first, offset = blocks[j, 0], blocks[j, 1] * design.shape[1] + column
        value = splat(coef[first])
        for i in range(1, blocks[j, 2]):
            value += coef[first + i] * load(design, offset + i * design.shape[1])
        set_row(eta, j, value)


@helper
def contract_block(bar: Array, design: Array, blocks: Array, column: int, sums: Array) -> None:
    """The adjoint of `expand_block`, summed by lane."""
    for j in range(len(bar)):
        first, offset = blocks[j, 0], blocks[j, 1] * design.shape[1] + column
        value = row(bar, j)
        add_row(sums, first, value)
        for i in range(1, blocks[j, 2]):
            add_row(sums, first + i, value * load(design, offset + i * design.shape[1]))


@helper
def gaussian_block(error: Lanes, log_var: Lanes, log_sigma: Lanes, real: Lanes) -> tuple:
    """Log densities less their constant, and their derivatives in the error and the log variance."""
    log_var = log_var + 2.0 * log_sigma
    error_bar = real * error * (0.0 - exp(0.0 - log_var))
    square = 0.0 - error * error_bar
    return -0.5 * (square + real * log_var), error_bar, 0.5 * (square - real)


@helper
def totals(sums: Array) -> Array:
    gradient = np.empty(len(sums))
    for i in range(len(sums)):
        gradient[i] = total(row(sums, i))
    return gradient


@kernel
def expand(coef: Array, design: Array, blocks: Array) -> Array:
    """The curves, shaped (curves, columns)."""
    eta, block = np.empty((len(blocks), design.shape[1])), workspace(len(blocks))
    for column in range(0, eta.shape[1], WIDTH):
        expand_block(coef, design, blocks, column, block)
        for j in range(len(eta)):
            store(eta, j * eta.shape[1] + column, row(block, j))
    return eta


@kernel
def contract(eta_bar: Array, design: Array, blocks: Array) -> Array:
    """The adjoint of `expand`."""
    block, sums = workspace(len(eta_bar)), workspace(blocks[-1, 0] + blocks[-1, 2])
    for column in range(0, eta_bar.shape[1], WIDTH):
        copy_block(eta_bar, column, block)
        contract_block(block, design, blocks, column, sums)
    return totals(sums)


@kernel
def gaussian(error: Array, log_var: Array, log_sigma: Array, count: int) -> float:
    """The log-likelihood less its constant. `error` and `log_var` are replaced by their cotangents."""
    value = splat(0.0)
    for i in range(count, len(error)):
        error[i] = log_var[i] = 0.0
    for column in range(0, count, WIDTH):
        real = at_least(count - 1, ramp(column))
        term, error_bar, log_var_bar = gaussian_block(
            load(error, column), load(log_var, column), load(log_sigma, column), real
        )
        value += term
        store(error, column, error_bar)
        store(log_var, column, log_var_bar)
    return total(value)


def loglik_of_curves(forward: Callable[..., Array], backward: Callable[..., None]) -> Callable[..., Any]:
    """A function from padded curves (the mean last, if any) to the log-likelihood less its constant, and its
    gradient in them. Numba can compile it, and it is as fast uncompiled. `extra` goes to both kernels.
    """

    def loglik(eta: Array, shape: Array, pieces: Array, x: Array, *extra: Any) -> tuple[float, Array]:
        count, sigma = len(x), shape[: FRACTIONAL + 1].sum()
        has_mean, front = len(eta) > sigma + 1, 2 * WIDTH + sigma
        data = np.zeros(front + count + 3 * WIDTH)
        data[front : front + count] = x - eta[-1, :count] if has_mean else x
        lags = np.array([front, -1, 0, count])
        error, log_var = np.empty(eta.shape[1]), np.empty(eta.shape[1])
        plan = forward(eta, shape, pieces, data, lags, error, log_var, *extra)
        value = gaussian(error, log_var, eta[sigma], count)
        eta_bar, data_bar = np.zeros(eta.shape), np.zeros(len(data) if has_mean else 0)
        if np.isfinite(value):
            backward(eta, shape, plan, data, lags, error, log_var, eta_bar, data_bar, *extra)
            eta_bar[sigma] = 2.0 * log_var
            if has_mean:
                eta_bar[-1, :count] = -data_bar[front : front + count]
        return value, eta_bar

    return loglik

"""The two ends of every likelihood: curves from coefficients, and Gaussian densities from errors."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.jit import helper, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    add_row,
    exp,
    load,
    row,
    set_row,
    splat,
    store,
    total,
    workspace,
)

HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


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
    """Log densities, and their derivatives in the error and the log variance."""
    log_var = log_var + 2.0 * log_sigma
    error_bar = real * error * (0.0 - exp(0.0 - log_var))
    square = 0.0 - error * error_bar
    return -0.5 * square - real * (0.5 * log_var + HALF_LOG_TWO_PI), error_bar, 0.5 * (square - real)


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

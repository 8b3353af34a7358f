"""The two ends of every likelihood: curves from coefficients, and Gaussian densities from errors."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import helper, inner, kernel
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
RUN = 8 * WIDTH  # columns whose part of the design stays in the fastest cache


@helper
def copy_block(eta: Array, column: int, block: Array) -> None:
    for j in range(len(block)):
        set_row(block, j, load(eta, j * eta.shape[1] + column))


@helper
def curve_at(coef: Array, design: Array, blocks: Array, j: int, column: int) -> Lanes:
    """Curve j over one block. `blocks` has each curve's first coefficient, row and size."""
    own, offset = coef[blocks[j, 0] :], blocks[j, 1] * design.shape[1] + column
    value = splat(own[0])
    for i in range(1, blocks[j, 2]):
        value += own[i] * load(design, offset + i * design.shape[1])
    return value


@helper
def expand_block(coef: Array, design: Array, blocks: Array, column: int, eta: Array) -> None:
    """The first len(eta) curves over one block."""
    for j in range(len(eta)):
        set_row(eta, j, curve_at(coef, design, blocks, j, column))


@inner
def contract_run(
    bar: Array, at: int, design: Array, blocks: Array, j: int, start: int, stop: int, sums: Array
) -> None:
    """The adjoint of `curve_at` over columns start..stop, summed by lane. `bar` is read from the flat offset `at`."""
    first, offset, size = blocks[j, 0], blocks[j, 1] * design.shape[1], blocks[j, 2]
    level = splat(0.0)
    for column in range(0, stop - start, WIDTH):
        level += load(bar, at + column)
    add_row(sums, first, level)
    for i in range(1, size, 3):  # three rows share each load; past the last row, it is repeated and dropped
        one = offset + i * design.shape[1] + start
        two = one + (i + 1 < size) * design.shape[1]
        three = two + (i + 2 < size) * design.shape[1]
        a = b = c = splat(0.0)
        for column in range(0, stop - start, WIDTH):
            value = load(bar, at + column)
            a += value * load(design, one + column)
            b += value * load(design, two + column)
            c += value * load(design, three + column)
        add_row(sums, first + i, a)
        if i + 1 < size:
            add_row(sums, first + i + 1, b)
        if i + 2 < size:
            add_row(sums, first + i + 2, c)


@helper
def gaussian_block(error: Lanes, log_var: Lanes, log_sigma: Lanes, real: Lanes) -> tuple:
    """Log densities, and their derivatives in the error and the log variance."""
    log_var = log_var + 2.0 * log_sigma
    error_bar = real * error * (0.0 - exp(0.0 - log_var))
    square = 0.0 - error * error_bar
    return -0.5 * square - real * (0.5 * log_var + HALF_LOG_TWO_PI), error_bar, 0.5 * (square - real)


@helper
def totals(sums: Array) -> Array:
    gradient = empty(len(sums))
    for i in range(len(sums)):
        gradient[i] = total(row(sums, i))
    return gradient


@kernel
def expand(coef: Array, design: Array, blocks: Array) -> Array:
    """The curves, shaped (curves, columns)."""
    eta = empty((len(blocks), design.shape[1]))
    for column in range(0, eta.shape[1], WIDTH):
        for j in range(len(eta)):
            store(eta, j * eta.shape[1] + column, curve_at(coef, design, blocks, j, column))
    return eta


@kernel
def contract(eta_bar: Array, design: Array, blocks: Array) -> Array:
    """The adjoint of `expand`."""
    columns, sums = eta_bar.shape[1], workspace(blocks[-1, 0] + blocks[-1, 2])
    for start in range(0, columns, RUN):
        for j in range(len(eta_bar)):
            contract_run(
                eta_bar, j * columns + start, design, blocks, j, start, min(start + RUN, columns), sums
            )
    return totals(sums)

"""Polynomials in the lag, 1 - sum_j a_j z^j, and their partial autocorrelations kappa = tanh(eta / 2).

The Levinson-Durbin step-up builds order j from order j - 1: a_j = kappa_j, and a_i -= kappa_j a_(j-i).
A product of polynomials is stepped down again, so the predictors only ever see one AR and one MA factor.
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    accumulate,
    add_row,
    bounded,
    load,
    maximum,
    minimum,
    row,
    set_row,
    splat,
    store,
    workspace,
)
from lsb_bayes.kernels.layout import AR_ORDER, MA_ORDER, ORDER, POLYNOMIALS, SIGN, SPACING, polynomials_of

_BELOW_ONE = 1 - 1e-15


@helper
def tape_rows(order: int) -> int:
    """The tape holds the coefficients of orders 1, 2, .. in turn: this many rows come before order + 1."""
    return order * (order + 1) // 2


@helper
def step_up(kappa: Array, order: int, tape: Array) -> None:
    """Fill `tape` with the AR coefficients of every order up to `order`."""
    for j in range(order):
        k = row(kappa, j)
        new = tape_rows(j)
        old = new - j
        for i in range((j + 1) // 2):
            left, right = row(tape, old + i), row(tape, new - 1 - i)
            set_row(tape, new + i, left - k * right)
            set_row(tape, new + j - 1 - i, right - k * left)
        set_row(tape, new + j, k)


@helper
def step_up_adjoint(kappa: Array, order: int, tape: Array, bar: Array) -> None:
    """Turn `bar` from the cotangent of the last order's coefficients into that of eta, in place."""
    for j in range(order - 1, -1, -1):
        k = row(kappa, j)
        new = tape_rows(j)
        k_bar = row(bar, j)
        for i in range(j // 2):
            left, right = row(bar, i), row(bar, j - 1 - i)
            k_bar -= left * row(tape, new - 1 - i) + right * row(tape, new - j + i)
            set_row(bar, i, left - k * right)
            set_row(bar, j - 1 - i, right - k * left)
        if j % 2:
            middle = row(bar, j // 2)
            k_bar -= middle * row(tape, new - j + j // 2)
            set_row(bar, j // 2, middle - k * middle)
        set_row(bar, j, k_bar * (0.5 - 0.5 * k * k))


@kernel
def coefficients(eta: Array, bar: Array) -> Array:
    """The a_j for `eta`, shaped (order, padded points). Unless empty, their cotangent `bar` becomes eta's."""
    (order, columns), result = eta.shape, empty(eta.shape)
    kappa, tape, block = workspace(order), workspace(tape_rows(order)), workspace(order)
    for column in range(0, columns, WIDTH):
        for j in range(order):
            set_row(kappa, j, bounded(load(eta, j * columns + column)))
        step_up(kappa, order, tape)
        for j in range(order):
            store(result, j * columns + column, row(tape, tape_rows(order - 1) + j))
        if bar.size:
            for j in range(order):
                set_row(block, j, load(bar, j * columns + column))
            step_up_adjoint(kappa, order, tape, block)
            for j in range(order):
                store(bar, j * columns + column, row(block, j))
    return result


@inner
def _factor(eta: Array, first: int, factor: Array, column: int, kappa: Array, tape: Array) -> int:
    """Step up one factor, whose curves start at row `first`. Returns the row of a_1 in `tape`."""
    for j in range(factor[ORDER]):
        set_row(kappa, j, bounded(factor[SIGN] * load(eta, (first + j) * eta.shape[1] + column)))
    step_up(kappa, factor[ORDER], tape)
    return tape_rows(factor[ORDER] - 1)


@inner
def _product(eta: Array, shape: Array, sign: int, omitted: int, column: int, work: tuple) -> None:
    """Multiply the factors of this sign, but for the one at index `omitted`. Row k gets the term in z^k."""
    kappa, tape, product = work
    product.fill(0.0)
    set_row(product, 0, splat(1.0))
    first, factors = 0, polynomials_of(shape)
    for index in range(len(factors)):
        factor = factors[index]
        if factor[SIGN] == sign and index != omitted:
            at = _factor(eta, first, factor, column, kappa, tape)
            for k in range(len(product) - 1, 0, -1):
                for j in range(min(factor[ORDER], k // factor[SPACING])):
                    add_row(product, k, 0.0 - row(tape, at + j) * row(product, k - (j + 1) * factor[SPACING]))
        first += factor[ORDER]


@inner
def _step_down(product: Array, order: int, tape: Array) -> None:
    """The inverse of `step_up`: it leaves the same tape."""
    for j in range(order):
        set_row(tape, tape_rows(order - 1) + j, 0.0 - row(product, j + 1))
    for j in range(order - 1, -1, -1):
        at = tape_rows(j)
        k = minimum(maximum(row(tape, at + j), -_BELOW_ONE), _BELOW_ONE)
        set_row(tape, at + j, k)
        scale = 1.0 / (1.0 - k * k)
        for i in range(j):
            set_row(tape, at - j + i, scale * (row(tape, at + i) + k * row(tape, at + j - 1 - i)))


@inner
def _step_down_adjoint(tape: Array, order: int, bar: Array) -> None:
    """Turn `bar` from the cotangent of the product's eta into that of its a_j, in place."""
    for j in range(order):
        at = tape_rows(j)
        k = row(tape, at + j)
        scale, k_bar = 1.0 / (1.0 - k * k), 2.0 * row(bar, j)
        for i in range(j):
            k_bar += row(bar, i) * (row(tape, at + j - 1 - i) + 2.0 * k * row(tape, at - j + i))
        for i in range((j + 1) // 2):
            left, right = row(bar, i), row(bar, j - 1 - i)
            set_row(bar, i, scale * (left + k * right))
            set_row(bar, j - 1 - i, scale * (right + k * left))
        set_row(bar, j, scale * k_bar)


@helper
def _sides(shape: Array) -> tuple:
    """The sign, first row and order of the AR side and of the MA side, multiplied out."""
    return (np.int64(1), np.int64(0), shape[AR_ORDER]), (np.int64(-1), shape[AR_ORDER], shape[MA_ORDER])


@helper
def _given_rows(shape: Array) -> int:
    count = 0
    for at in range(POLYNOMIALS + ORDER, len(shape), 3):
        count += shape[at]
    return count


@helper
def _workspaces(shape: Array) -> tuple:
    most = max(shape[AR_ORDER], shape[MA_ORDER])
    return workspace(most), workspace(tape_rows(most)), workspace(most + 1)


@kernel
def multiply_out(eta: Array, shape: Array, constant: bool) -> Array:
    """Padded curves with the polynomial factors' rows replaced by those of one AR and one MA factor.

    With `constant`, those rows are the same at all times, and are worked out once.
    """
    given, flat_rows = _given_rows(shape), shape[AR_ORDER] + shape[MA_ORDER]
    flat, work = empty((flat_rows + len(eta) - given, eta.shape[1])), _workspaces(shape)
    for column in range(0, eta.shape[1], WIDTH):
        for j in range(len(eta) - given):
            store(
                flat, (flat_rows + j) * eta.shape[1] + column, load(eta, (given + j) * eta.shape[1] + column)
            )
        if constant and column:
            for j in range(flat_rows):
                store(flat, j * eta.shape[1] + column, splat(flat[j, 0]))
            continue
        for sign, first, order in _sides(shape):
            _product(eta, shape, sign, -1, column, work)
            _step_down(work[2], order, work[1])
            for j in range(order):
                for lane in range(WIDTH):
                    flat[first + j, column + lane] = 2.0 * sign * math.atanh(work[1][tape_rows(j) + j, lane])
    return flat


@kernel
def multiply_out_adjoint(eta: Array, shape: Array, constant: bool, flat_bar: Array) -> Array:
    """The cotangent of `eta`. With `constant`, that of the polynomials lands on the first columns."""
    factors, columns, flat_rows = polynomials_of(shape), eta.shape[1], shape[AR_ORDER] + shape[MA_ORDER]
    given, eta_bar, work = _given_rows(shape), zeros(eta.shape), _workspaces(shape)
    (kappa, tape, product), bar, factor_bar = work, workspace(len(work[0])), workspace(len(work[0]))
    for column in range(columns - WIDTH, -1, -WIDTH):
        for j in range(len(eta) - given):
            store(eta_bar, (given + j) * columns + column, load(flat_bar, (flat_rows + j) * columns + column))
        if constant and column:
            for j in range(flat_rows):
                accumulate(flat_bar, j * columns, load(flat_bar, j * columns + column))
            continue
        for sign, flat_first, order in _sides(shape):
            _product(eta, shape, sign, -1, column, work)
            _step_down(product, order, tape)
            for j in range(order):
                set_row(bar, j, load(flat_bar, (flat_first + j) * columns + column))
            _step_down_adjoint(tape, order, bar)
            first = 0
            for index in range(len(factors)):
                count, spacing = factors[index, ORDER], factors[index, SPACING]
                if factors[index, SIGN] == sign:
                    _product(eta, shape, sign, index, column, work)
                    for j in range(count):
                        value, lag = splat(0.0), (j + 1) * spacing
                        for k in range(order - lag + 1):
                            value += row(product, k) * row(bar, lag + k - 1)
                        set_row(factor_bar, j, value)
                    _factor(eta, first, factors[index], column, kappa, tape)
                    step_up_adjoint(kappa, count, tape, factor_bar)
                    for j in range(count):  # the sign enters twice, so it drops out
                        store(eta_bar, (first + j) * columns + column, row(factor_bar, j))
                first += count
    return eta_bar

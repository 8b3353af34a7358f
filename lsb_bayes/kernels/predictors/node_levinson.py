"""The Levinson-Durbin recursion of WIDTH frozen processes at once, and its adjoint.

A predictor is the polynomial 1 - sum phi_j z^j, a row for each power. The series is data[origin:], and the time t
is predicted at order t while that is below the top order.
"""

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    add_row,
    at_least,
    row,
    set_row,
    splat,
    total,
    workspace,
)
from lsb_bayes.kernels.predictors.levinson import SAFE_TO_STEP_DOWN


@helper
def _raise(predictor: Array, order: int, kappa: Lanes, covariance: Array) -> Lanes:
    """Step up to `order` in place; return the covariance of the error with the value one further back."""
    dot = other = splat(0.0)
    for j in range((order + 1) // 2):
        low, high = row(predictor, j), row(predictor, order - j)
        low, high = low - kappa * high, high - kappa * low
        set_row(predictor, j, low)
        set_row(predictor, order - j, high)
        dot += low * row(covariance, order + 1 - j)
        other += high * row(covariance, j + 1)
    if order % 2 == 0:
        set_row(predictor, order // 2, (1.0 - kappa) * row(predictor, order // 2))
        dot += row(predictor, order // 2) * row(covariance, order // 2 + 1)
    return dot + other


@inner
def recursion(covariance: Array, x: Array, start: int, errors: Array) -> tuple[Array, Array, Array]:
    """The predictor of the top order, two below len(covariance); and each order's kappa and variance.

    Row t - start of `errors`, if there is one, gets the error at each time t below the top order.
    """
    top = len(covariance) - 2
    predictor, kappa, var = workspace(top + 1), empty((top + 1, WIDTH)), empty((top + 1, WIDTH))
    set_row(predictor, 0, splat(1.0))
    set_row(var, 0, row(covariance, 0))
    dot = row(covariance, 1)
    for order in range(top):
        if 0 <= order - start < len(errors):
            error = splat(0.0)
            other = row(predictor, order) * (x[0] if order % 2 == 0 else 0.0)
            for j in range(0, order, 2):  # two sums, so that neither waits for the last
                error += row(predictor, j) * x[order - j]
                other += row(predictor, j + 1) * x[order - j - 1]
            set_row(errors, order - start, error + other)
        k = dot / row(var, order)
        set_row(kappa, order + 1, k)
        set_row(var, order + 1, row(var, order) * (1.0 - k * k))
        dot = _raise(predictor, order + 1, k, covariance)
    return predictor, kappa, var


@helper
def _lower(predictor: Array, order: int, kappa: Array, covariance: Array, bar: Array) -> Lanes:
    """Step down from `order` in place; return the cotangent of its kappa."""
    k, k_bar, other = row(kappa, order), splat(0.0), splat(0.0)
    same = 1.0 / (1.0 - k * k)
    mirrored = k * same
    if total(at_least(absolute(k), SAFE_TO_STEP_DOWN)):
        for j in range(order + 1):
            set_row(predictor, j, splat(1.0 if j == 0 else 0.0))
        for lower in range(1, order):
            _raise(predictor, lower, row(kappa, lower), covariance)
        same, mirrored = splat(1.0), splat(0.0)
    for j in range((order + 1) // 2):
        low, high = row(predictor, j), row(predictor, order - j)
        low, high = same * low + mirrored * high, same * high + mirrored * low
        set_row(predictor, j, low)
        set_row(predictor, order - j, high)
        k_bar -= low * row(bar, order - j)
        other -= high * row(bar, j)
    if order % 2 == 0:
        set_row(predictor, order // 2, (same + mirrored) * row(predictor, order // 2))
        k_bar -= row(predictor, order // 2) * row(bar, order // 2)
    return k_bar + other


@inner
def recursion_adjoint(
    covariance: Array, made: tuple, bar: Array, x: Array, start: int, bars: tuple, x_bar: Array
) -> Array:
    """The cotangent of the covariances, from `bar`, that of the predictor. Both it and the predictor are used up.

    `bars` holds those of the errors, by time from `start`, and of each order's log variance.
    """
    (predictor, kappa, var), (errors_bar, log_var_bar), top = made, bars, len(covariance) - 2
    covariance_bar, var_bar = workspace(top + 2), row(log_var_bar, top) / row(var, top)
    for order in range(top, 0, -1):
        k, before = row(kappa, order), row(var, order - 1)
        dot_bar = _lower(predictor, order, kappa, covariance, bar) / before - 2.0 * k * var_bar
        var_bar = var_bar * (1.0 - k * k) - dot_bar * k + row(log_var_bar, order - 1) / before
        for j in range(order // 2 + 1):
            low, high = row(bar, j), row(bar, order - j)
            set_row(bar, j, low - k * high + dot_bar * row(covariance, order - j))
            set_row(bar, order - j, high - k * low + dot_bar * row(covariance, j))
        for j in range(order):
            add_row(covariance_bar, order - j, dot_bar * row(predictor, j))
        if order > start:
            weight = row(errors_bar, order - 1 - start)
            for j in range(order):
                add_row(bar, j, weight * x[order - 1 - j])
            for j in range(order if len(x_bar) else 0):
                x_bar[order - 1 - j] += total(weight * row(predictor, j))
    add_row(covariance_bar, 0, var_bar)
    return covariance_bar

"""The autocovariances of WIDTH long-memory processes at once, and their adjoint.

As in `autocovariance`, that of fractional noise goes through the process's filter forwards and then backwards in
the lag. Where a filter is too long to hold for all the lanes, that module takes them one by one.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    add_row,
    bounded,
    row,
    set_row,
    splat,
    total,
    workspace,
)
from lsb_bayes.kernels.layout import AR_ORDER, CEPSTRA, MA_ORDER, column_of, sigma_row
from lsb_bayes.kernels.predictors.autocovariance import NEGLIGIBLE, autocovariance
from lsb_bayes.kernels.predictors.fractional import log_variance
from lsb_bayes.kernels.predictors.steady import filter_workspace, pull_back_filter, set_filter

_LONGEST = 1024


@inner
def _response(feedback: Array, exponential: bool) -> Array:
    """As `autocovariance.response`, to _LONGEST terms at most."""
    series, order, length, small = empty((_LONGEST, WIDTH)), len(feedback) - 1, 1, 0
    set_row(series, 0, splat(1.0))
    while small < order and length < _LONGEST:
        value = splat(0.0)
        for k in range(1, min(length, order) + 1):
            value += row(feedback, k) * row(series, length - k)
        set_row(series, length, value * (1.0 / length if exponential else -1.0))
        small = 0 if total(absolute(row(series, length))) > NEGLIGIBLE else small + 1
        length += 1
    return series[:length]


@inner
def _filtered(x: Array, numerator: Array, phi: Array, step: int) -> Array:
    """numerator(B) / phi(B) of a sequence, forwards (step 1) or backwards (step -1)."""
    y = empty(x.shape)
    for done in range(len(x)):
        at = done if step > 0 else len(x) - 1 - done
        value = row(x, at)
        for k in range(1, min(done + 1, len(numerator))):
            value += row(numerator, k) * row(x, at - step * k)
        for k in range(min(done, len(phi) - 1), 0, -1):
            value -= row(phi, k) * row(y, at - step * k)
        set_row(y, at, value)
    return y


@inner
def _add_lagged(left: Array, right: Array, step: int, sign: float, sums: Array) -> None:
    """sums[k] += sign sum_h left[h] right[h - step k], from k = 1."""
    for k in range(1, len(sums)):
        value = splat(0.0)
        for h in range(k * (step > 0), len(left) - k * (step < 0)):
            value += row(left, h) * row(right, h - step * k)
        add_row(sums, k, sign * value)


@helper
def _fractional(eta: Array, curve: int, burn: int, count: int) -> tuple[Array, Array]:
    """Fractional noise's lags from -burn to count + burn, and their derivatives in eta."""
    noise, slopes = empty((count + 2 * burn, WIDTH)), empty((count + 2 * burn, WIDTH))
    for lane in range(WIDTH):
        log_var, slope = log_variance(eta[curve, lane], 0)
        noise[burn, lane], slopes[burn, lane] = math.exp(log_var), math.exp(log_var) * slope
    delta, value, change = 0.5 * bounded(row(eta, curve)), row(noise, burn), row(slopes, burn)
    for h in range(1, count + burn):
        inverse: Lanes = 1.0 / (h - delta)
        ratio, ratio_slope = (
            (h - 1 + delta) * inverse,
            (2 * h - 1) * inverse * inverse * (0.25 - delta * delta),
        )
        value, change = value * ratio, change * ratio + value * ratio_slope
        for at in (burn + h, burn - h if h <= burn else burn + h):
            set_row(noise, at, value)
            set_row(slopes, at, change)
    return noise, slopes


@inner
def _one_by_one(eta: Array, shape: Array, covariance: Array, covariance_bar: Array, eta_bar: Array) -> None:
    out = empty((1 + sigma_row(shape) * (len(covariance_bar) > 0), len(covariance)))
    for lane in range(WIDTH):
        autocovariance(column_of(eta, shape, lane), shape, out)
        for h in range(len(covariance)):
            covariance[h, lane] = out[0, h]
            for j in range(len(out) - 1):
                eta_bar[j, lane] += covariance_bar[h, lane] * out[j + 1, h]


@inner
def covariances(eta: Array, shape: Array, count: int) -> tuple[Array, tuple]:
    """The first `count` lags, a row each, from a workspace of the curves; and what the adjoint needs."""
    work, both = filter_workspace(shape), shape[MA_ORDER] > 0 and shape[CEPSTRA] > 0
    if not both:
        set_filter(eta, shape, 0, work)
    phi, numerator = work[0][0][: shape[AR_ORDER] + 1], work[0][1][: shape[MA_ORDER] + shape[CEPSTRA] + 1]
    if shape[CEPSTRA]:
        numerator = _response(numerator, True)
    burn = len(_response(phi, False)) + len(numerator)
    if both or burn > _LONGEST:
        covariance, none = empty((count, WIDTH)), workspace(0)
        _one_by_one(eta, shape, covariance, none, none)
        return covariance, (work, phi, numerator, none, none, none, none)
    noise, slopes = _fractional(eta, sigma_row(shape) - 1, burn, count)
    once = _filtered(noise, numerator, phi, 1)
    twice = _filtered(once, numerator, phi, -1)
    return twice[burn : burn + count], (work, phi, numerator, noise, slopes, once, twice)


@inner
def covariances_adjoint(eta: Array, shape: Array, made: tuple, covariance_bar: Array) -> Array:
    """The cotangent of the curves."""
    work, phi, numerator, noise, slopes, once, twice = made
    eta_bar, bar, numerator_bar = workspace(len(eta)), workspace(len(noise)), workspace(len(numerator))
    if not len(noise):
        _one_by_one(eta, shape, empty(covariance_bar.shape), covariance_bar, eta_bar)
        return eta_bar
    for h in range(len(covariance_bar)):
        set_row(bar, (len(noise) - len(covariance_bar)) // 2 + h, row(covariance_bar, h))
    _, _, phi_bar, feedback_bar = work[0]
    for step, given, result in ((-1, once, twice), (1, noise, once)):
        divided = _filtered(bar, numerator[:1], phi, -step)
        _add_lagged(divided, given, step, 1.0, numerator_bar)
        _add_lagged(divided, result, step, -1.0, phi_bar[: len(phi)])
        bar = _filtered(divided, numerator, phi[:1], -step)
    for h in range(len(bar)):
        add_row(eta_bar, sigma_row(shape) - 1, row(bar, h) * row(slopes, h))
    if shape[CEPSTRA]:  # the slope of exp(c(z)) in c_k is z^k times itself
        _add_lagged(numerator_bar, numerator, 1, 1.0, feedback_bar[: shape[CEPSTRA] + 1])
    for k in range(1, shape[MA_ORDER] + shape[CEPSTRA] + 1):
        set_row(feedback_bar, k, row(feedback_bar, k) / k if shape[CEPSTRA] else row(numerator_bar, k))
    pull_back_filter(shape, 0, work, eta_bar)
    return eta_bar

"""Fisher information of a frozen process, from its cepstrum.

With log f = const + 2 sum_k c_k cos(k lambda), the information per observation is sum_k dc_k dc_k'. For a
polynomial's coefficient at lag j, dc_k is the impulse response of its inverse at k - j; for delta it is 1/k.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, load, splat, total
from lsb_bayes.kernels.layout import (
    CEPSTRA,
    FRACTIONAL,
    LOG_LINK,
    MEMORY,
    ORDER,
    SIGN,
    SPACING,
    polynomials_of,
)
from lsb_bayes.kernels.predictors.autocovariance import polynomial, response

_FADED = 1e-8  # an impulse response is cut here: the information sums its squares


@helper
def _lagged_dot(series: Array, first: int, second: int, shift: int, length: int) -> float:
    dot = splat(0.0)
    for k in range(0, length, WIDTH):
        dot += load(series, first * series.shape[1] + k + shift) * load(series, second * series.shape[1] + k)
    return total(dot)


@inner
def _widened(series: Array, width: int) -> Array:
    """The polynomials' responses with more room, then those of a cepstrum and of delta."""
    result = zeros((len(series), width))
    for index in range(len(series) - 2):
        for k in range(series.shape[1]):
            result[index, k] = series[index, k]
    result[-2, 0] = 1.0
    for k in range(width):
        result[-1, k] = 1.0 / (k + 1)
    return result


@kernel
def local_information(eta: Array, shape: Array, most: int) -> tuple[Array, Array]:
    """Information in each factor's coefficients, and their Jacobian in eta; each (points, curves, curves).

    `eta` is (points, curves), without sigma. Impulse responses are cut after `most` terms, and a moving
    average's also where its predictor is.
    """
    (points, size), factors = eta.shape, polynomials_of(shape)
    information, jacobian = zeros((points, size, size)), zeros((points, size, size))
    # Each curve's factor and lag. The polynomials come first, then the cepstra, then delta.
    owner, lag, cepstral, first = integers(size), integers(size), len(factors), 0
    longest = 1
    for index in range(cepstral + 1):
        order, spacing = (
            (shape[CEPSTRA], 1) if index == cepstral else (factors[index, ORDER], factors[index, SPACING])
        )
        for j in range(order):
            owner[first + j], lag[first + j] = index, (j + 1) * spacing
        first, longest = first + order, max(longest, max(order, 1) * spacing)
    if shape[FRACTIONAL]:
        owner[-1], lag[-1] = cepstral + 1, 1
    series, length = _widened(zeros((cepstral + 2, 0)), longest + 1 + WIDTH), 1
    dots = empty((cepstral + 2, cepstral + 2, longest))
    for at in range(points):
        first, used, length = 0, length, 1
        for index in range(cepstral):
            order, sign, spacing = factors[index, ORDER], factors[index, SIGN], factors[index, SPACING]
            value, slopes = polynomial(eta[at, first : first + order], float(sign))
            for j in range(order):
                for k in range(order):
                    jacobian[at, first + j, first + k] = -sign * slopes[j, k + 1]
            reach = min(most, shape[MEMORY]) if sign < 0 else most
            impulse = response(value, False, _FADED, max(reach // spacing, 2))
            length = max(length, len(impulse) * spacing)
            if length + longest + WIDTH > series.shape[1]:
                series = _widened(series, length + longest + WIDTH)
            for k in range(used):
                series[index, k] = 0.0
            for k in range(len(impulse)):
                series[index, k * spacing] = impulse[k]
            first += order
        for j in range(first, first + shape[CEPSTRA]):
            jacobian[at, j, j] = math.exp(eta[at, j]) if shape[LOG_LINK] else 1.0
        if shape[FRACTIONAL]:
            jacobian[at, -1, -1] = 0.25 - 0.25 * math.tanh(0.5 * eta[at, -1]) ** 2
        dots.fill(math.nan)
        for one in range(size):
            for other in range(size):
                a, b, shift = owner[one], owner[other], lag[other] - lag[one]
                if shift >= 0:
                    if math.isnan(dots[a, b, shift]):
                        dots[a, b, shift] = _lagged_dot(series, a, b, shift, length)
                    information[at, one, other] = information[at, other, one] = dots[a, b, shift]
        if shape[FRACTIONAL]:
            information[at, -1, -1] = math.pi**2 / 6
    return information, jacobian

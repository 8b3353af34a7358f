"""Fisher information of a frozen process, from its cepstrum.

With log f = const + 2 sum_k c_k cos(k lambda), the information per observation is sum_k dc_k dc_k'. For a
coefficient j of phi or theta, dc_k is the impulse response of its inverse at k - j; for delta it is 1/k.
"""

import math

import numpy as np

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.autocovariance import polynomial, response
from lsb_bayes.core.kernels.jit import helper, kernel
from lsb_bayes.core.kernels.lanes import WIDTH, load, splat, total
from lsb_bayes.core.kernels.layout import AR_ORDER, CEPSTRA, FRACTIONAL, LOG_LINK, MA_ORDER


@helper
def _lagged_dot(series: Array, first: int, second: int, shift: int, length: int) -> float:
    dot = splat(0.0)
    for k in range(0, length, WIDTH):
        dot += load(series, first * series.shape[1] + k + shift) * load(series, second * series.shape[1] + k)
    return total(dot)


@kernel
def local_information(eta: Array, shape: Array, most: int) -> tuple[Array, Array]:
    """Information in each factor's coefficients, and their Jacobian in eta; each (points, curves, curves).

    `eta` is (points, curves), without sigma. Impulse responses are cut after `most` terms.
    """
    points, size = eta.shape
    p, q, r = shape[AR_ORDER], shape[MA_ORDER], shape[CEPSTRA]
    information, jacobian = np.zeros((points, size, size)), np.zeros((points, size, size))
    firsts, orders = (0, p, p + q, p + q + r), (p, q, r, shape[FRACTIONAL])
    for at in range(points):
        phi, phi_slopes = polynomial(eta[at, :p], 1.0)
        theta, theta_slopes = polynomial(eta[at, p : p + q], -1.0)
        for j in range(p):
            for k in range(p):
                jacobian[at, j, k] = -phi_slopes[j, k + 1]
        for j in range(q):
            for k in range(q):
                jacobian[at, p + j, p + k] = theta_slopes[j, k + 1]
        for j in range(p + q, p + q + r):
            jacobian[at, j, j] = math.exp(eta[at, j]) if shape[LOG_LINK] else 1.0
        ar, ma = response(phi, False, 1e-8, most), response(theta, False, 1e-8, most)
        length = max(len(ar), len(ma))
        series = np.zeros((4, length + size + WIDTH))
        for k in range(len(ar)):
            series[0, k] = ar[k]
        for k in range(len(ma)):
            series[1, k] = ma[k]
        series[2, 0] = 1.0
        if shape[FRACTIONAL]:
            jacobian[at, -1, -1] = 0.25 - 0.25 * math.tanh(0.5 * eta[at, -1]) ** 2
            for k in range(series.shape[1]):
                series[3, k] = 1.0 / (k + 1)
        for a in range(4):
            for b in range(4):
                for shift in range(orders[b] if orders[a] else 0):
                    value = _lagged_dot(series, a, b, shift, length)
                    for j in range(min(orders[a], orders[b] - shift)):
                        one, other = firsts[a] + j, firsts[b] + j + shift
                        information[at, one, other] = information[at, other, one] = value
        if shape[FRACTIONAL]:
            information[at, -1, -1] = math.pi**2 / 6
    return information, jacobian

"""The autocovariance of any frozen process and its derivatives, by filtering that of fractional noise."""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import WIDTH, load, splat, store
from lsb_bayes.kernels.layout import AR_ORDER, CEPSTRA, FRACTIONAL, LOG_LINK, MA_ORDER
from lsb_bayes.kernels.predictors.fractional import log_variance

# An AR factor must forget its start within this many lags: roots nearer the circle than 2e-5 give NaN.
LONGEST_RESPONSE = 2**21
NEGLIGIBLE = 1e-15


@inner
def polynomial(eta: Array, sign: float) -> tuple[Array, Array]:
    """phi(z) (sign 1) or theta(z) (sign -1) from link-scale pacfs, and its Jacobian, shaped (eta, power)."""
    order = len(eta)
    value, slopes = zeros(order + 1), zeros((order, order + 1))
    value[0] = 1.0
    for j in range(order):
        kappa = sign * math.tanh(0.5 * eta[j])
        for i in range(j + 1):
            slopes[j, j + 1 - i] = -value[i] * sign * 0.5 * (1.0 - kappa * kappa)
        for low in range((j + 3) // 2):
            high = j + 1 - low
            value[low], value[high] = value[low] - kappa * value[high], value[high] - kappa * value[low]
            for i in range(j):
                left, right = slopes[i, low], slopes[i, high]
                slopes[i, low], slopes[i, high] = left - kappa * right, right - kappa * left
    return value, slopes


@inner
def response(feedback: Array, exponential: bool, tolerance: float, most: int) -> Array:
    """The power series of 1/feedback(z), or of exp(sum feedback_k z^k / k), to `most` terms at most."""
    order = len(feedback) - 1
    series = empty(64)
    series[0] = 1.0
    length, small = 1, 0
    while small < order and length < most:
        if length == len(series):
            longer = empty(2 * length)
            for j in range(length):
                longer[j] = series[j]
            series = longer
        value = 0.0
        for k in range(1, min(length, order) + 1):
            value += feedback[k] * series[length - k]
        series[length] = value / length if exponential else -value
        small = 0 if abs(series[length]) > tolerance else small + 1
        length += 1
    return series[:length]


@helper
def forgetting_time(phi: Array) -> int:
    """After how many lags the response of 1/phi(z) is rounding error; LONGEST_RESPONSE if it never is."""
    return len(response(phi, False, NEGLIGIBLE, LONGEST_RESPONSE))


@inner
def filters(eta: Array, shape: Array) -> tuple:
    """phi(z), the numerator theta(z) exp(c(z)), and their Jacobians."""
    p, q, r = shape[AR_ORDER], shape[MA_ORDER], shape[CEPSTRA]
    phi, phi_slopes = polynomial(eta[:p], 1.0)
    theta, theta_slopes = polynomial(eta[p : p + q], -1.0)
    if not r:
        return phi, phi_slopes, theta, theta_slopes
    feedback = zeros(r + 1)
    for k in range(1, r + 1):
        feedback[k] = k * (math.exp(eta[p + q + k - 1]) if shape[LOG_LINK] else eta[p + q + k - 1])
    series = response(feedback, True, NEGLIGIBLE, 4096)
    numerator, slopes = zeros(len(series) + q), zeros((q + r, len(series) + q))
    for i in range(q + 1):
        for j in range(len(series)):
            numerator[i + j] += theta[i] * series[j]
            for k in range(q):
                slopes[k, i + j] += theta_slopes[k, i] * series[j]
    for k in range(1, r + 1):
        for j in range(k, len(numerator)):
            slopes[q + k - 1, j] = numerator[j - k] * (feedback[k] / k if shape[LOG_LINK] else 1.0)
    return phi, phi_slopes, numerator, slopes


@helper
def _symmetric_product(left: Array, right: Array) -> Array:
    """Coefficients 0.. of left(z) right(1/z) + left(1/z) right(z)."""
    product = zeros(len(left))
    for h in range(len(left)):
        for j in range(len(left) - h):
            product[h] += left[j] * right[j + h] + left[j + h] * right[j]
    return product


@inner
def _smooth(half: Array, taps: Array, scale: float, out: Array) -> None:
    """Convolve two even sequences, each given from lag 0."""
    reach = len(taps) - 1
    whole = zeros(len(out) + 2 * reach + WIDTH)
    for h in range(-reach, len(out) + reach):
        whole[reach + h] = half[abs(h)]
    block = empty(WIDTH)
    for first in range(0, len(out), WIDTH):
        value = splat(taps[0]) * load(whole, reach + first)
        for k in range(1, reach + 1):
            value += taps[k] * (load(whole, reach + first + k) + load(whole, reach + first - k))
        store(block, 0, scale * value)
        for lane in range(min(WIDTH, len(out) - first)):
            out[first + lane] = block[lane]


@inner
def _divide(sequence: Array, phi: Array, step: int) -> None:
    """Filter by 1/phi in place: forwards in time (step 1) or backwards (step -1)."""
    size, last = (
        len(sequence),
        0.0,
    )  # waiting for the last value to be stored and loaded would take thrice as long
    for done in range(size):
        at = done if step > 0 else size - 1 - done
        value = sequence[at]
        for k in range(min(done, len(phi) - 1), 1, -1):
            value -= phi[k] * sequence[at - step * k]
        last = sequence[at] = value - phi[1] * last


@inner
def _autoregress(half: Array, phi: Array, burn: int) -> Array:
    """An even sequence times 1/|phi|^2, over lags from -burn. The last `burn` lags are not yet right."""
    sequence = empty(burn + len(half))
    for h in range(-burn, len(half)):
        sequence[burn + h] = half[abs(h)]
    if len(phi) > 1:
        _divide(sequence, phi, 1)
        _divide(sequence, phi, -1)
    return sequence


@inner
def _autoregressive_covariance(eta: Array, count: int) -> Array:
    """Lags 0.. of an autoregression, by the Levinson-Durbin recursion run backwards."""
    order, var = len(eta), 1.0
    covariance, phi = zeros(count), zeros(order + 1)
    for j in range(order):
        var *= math.cosh(0.5 * eta[j]) ** 2
    covariance[0] = var
    for h in range(1, count):
        for j in range(1, min(h - 1, order) + 1):
            covariance[h] += phi[j] * covariance[h - j]
        if h <= order:
            kappa = phi[h] = math.tanh(0.5 * eta[h - 1])
            covariance[h] += kappa * var
            var /= math.cosh(0.5 * eta[h - 1]) ** 2
            for j in range(1, h // 2 + 1):
                phi[j], phi[h - j] = phi[j] - kappa * phi[h - j], phi[h - j] - kappa * phi[j]
    return covariance


@inner
def autocovariance(eta: Array, shape: Array, out: Array) -> None:
    """Fill out[0] with lags 0.., for unit innovations, and further rows with its derivative in each eta."""
    phi, phi_slopes, numerator, numerator_slopes = filters(eta, shape)
    p, count = shape[AR_ORDER], out.shape[1]
    taps = _symmetric_product(numerator, numerator)
    if len(out) == 1 and not shape[FRACTIONAL]:  # no need to wait for the AR factor to forget
        _smooth(_autoregressive_covariance(eta[:p], count + len(numerator)), taps, 0.5, out[0])
        return
    burn = forgetting_time(phi)
    if burn == LONGEST_RESPONSE:
        out.fill(math.nan)
        return
    burn += p
    needed = count + len(numerator) + p
    noise, noise_slope = zeros(needed + 2 * burn), zeros(needed + 2 * burn)
    noise[0] = 1.0
    if shape[FRACTIONAL]:
        delta = 0.5 * math.tanh(0.5 * eta[-1])
        log_var, log_var_slope = log_variance(eta[-1], 0)
        noise[0] = math.exp(log_var)
        noise_slope[0] = noise[0] * log_var_slope
        for h in range(1, len(noise)):
            inverse = 1.0 / (h - delta)
            ratio, ratio_slope = (h - 1 + delta) * inverse, (2 * h - 1) * inverse * inverse
            noise[h] = noise[h - 1] * ratio
            noise_slope[h] = noise_slope[h - 1] * ratio + noise[h - 1] * ratio_slope * (0.25 - delta * delta)
    filtered = _autoregress(noise, phi, burn)[burn:]
    _smooth(filtered, taps, 0.5, out[0])
    if len(out) == 1:
        return
    if p:
        # d|phi|^-2 = -|phi|^-4 d|phi|^2
        twice, both = _autoregress(filtered[: needed + burn], phi, burn)[burn:], empty(count + p)
        _smooth(twice, taps, 0.5, both)
        for j in range(p):
            _smooth(both, _symmetric_product(phi, phi_slopes[j]), -1.0, out[1 + j])
    for j in range(len(numerator_slopes)):
        _smooth(filtered, _symmetric_product(numerator, numerator_slopes[j]), 1.0, out[1 + p + j])
    if shape[FRACTIONAL]:
        _smooth(_autoregress(noise_slope[: needed + burn], phi, burn)[burn:], taps, 0.5, out[-1])


@kernel
def autocovariances(eta: Array, shape: Array, lags: Array) -> Array:
    """(points, lags), from link-scale curves shaped (points, curves)."""
    result, one = empty((len(eta), len(lags))), empty((1, lags.max() + 1))
    for i in range(len(eta)):
        autocovariance(eta[i], shape, one)
        for j in range(len(lags)):
            result[i, j] = one[0, lags[j]]
    return result

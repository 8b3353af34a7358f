"""A long-memory autocovariance as a short state, which a linear map moves on by one lag.

Beyond the lags that its numerator N(z) spans, phi(B) c(h) is the integral over s > 0 of

    exp(-s h) (sin(pi delta) / pi) (2 sinh(s / 2))^(-2 delta) N(x) N(1 / x) / phi(x),    x = exp(-s).

The trapezoidal rule in y, with s proportional to exp(y - exp(-y)), makes that a sum of a few dozen
exponentials in h, to a relative error of about 1e-12. The state holds their amplitudes (the tail), then the
first lags themselves (the window), then a slot for the lag that enters the window next.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, zeros
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.lanes import LARGEST_EXPONENT, WIDTH
from lsb_bayes.kernels.layout import AR_ORDER
from lsb_bayes.kernels.predictors.autocovariance import autocovariance, filters, forgetting_time

_WIDEST_STEP = 0.3  # the rule's error is near exp(-pi^2 / step)
_LOWEST_Y = -3.4  # below this, exp(-s h) is 1 to rounding at every lag
_FADED = 36.0  # exp(-36) is rounding error


@helper
def _rounded_up(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


@helper
def _at(polynomial: Array, x: float) -> float:
    value = 0.0
    for j in range(len(polynomial) - 1, -1, -1):
        value = value * x + polynomial[j]
    return value


@helper
def _reversed_at(polynomial: Array, x: float) -> float:
    value = 0.0
    for j in range(len(polynomial)):
        value = value * x + polynomial[j]
    return value


@inner
def _fractional_rule(eta: float, fastest: float, longest: float) -> tuple[Array, Array, Array]:
    """Rates s up to `fastest`, fractional noise's weights for lags up to `longest`, and their slopes in eta."""
    room = 2.0 / (1.0 + math.exp(min(eta, LARGEST_EXPONENT)))  # 1 - 2 delta, without cancellation
    highest_y = math.log(fastest * longest) + 0.1
    count = _rounded_up(int((highest_y - _LOWEST_Y) / _WIDEST_STEP) + 2)
    step = (highest_y - _LOWEST_Y) / (count - 1)
    sine, cosine = math.cos(0.5 * math.pi * room) / math.pi, math.sin(0.5 * math.pi * room)
    rates, weights, slopes = zeros(count), zeros(count), zeros(count)
    for i in range(count + 3000):
        y = highest_y - i * step
        log_rate, log_sinh_ratio, node = y - math.exp(-y) - math.log(longest), 0.0, min(i, count - 1)
        if i < count - 1:
            rates[i] = math.exp(log_rate)
            log_sinh_ratio = math.log(math.sinh(0.5 * rates[i]) / (0.5 * rates[i]))
        elif room * log_rate < -2 * _FADED:  # until then, the rest of the rule adds to the constant term
            break
        mass = step * (1.0 + math.exp(-y)) * math.exp(room * log_rate + (room - 1.0) * log_sinh_ratio)
        weights[node] += sine * mass
        slopes[node] += (
            (cosine - 2.0 * sine * (log_rate + log_sinh_ratio)) * mass * room * (0.5 - 0.25 * room)
        )
    return rates, weights, slopes


@inner
def covariance_state(eta: Array, shape: Array, longest: int, rows: int) -> tuple[Array, Array, Array, Array]:
    """The state for lags up to `longest`, the tail's decay per lag, phi(z), and phi's Jacobian.

    The state is row 0 of `rows`; any further rows are its derivative in each eta. Tail and window are whole
    numbers of WIDTH, and the slot is padded to one.
    """
    phi, phi_slopes, numerator, numerator_slopes = filters(eta, shape)
    p, span = shape[AR_ORDER], len(numerator) - 1
    window = _rounded_up(max(span + 4, p + 1))
    # A root of phi near the circle is a pole near s = 0, which the rule must resolve.
    reach = max(longest, forgetting_time(phi) // 4)
    rates, weights, slopes = _fractional_rule(eta[-1], _FADED / (window - span - 0.5), float(reach))
    tail = len(rates)
    state, first_lags, decay = (
        zeros((rows, tail + window + WIDTH)),
        empty((rows, window)),
        empty(tail),
    )
    autocovariance(eta, shape, first_lags)
    for j in range(rows):
        for h in range(window):
            state[j, tail + h] = first_lags[j, h]
    for i in range(tail):
        x = decay[i] = math.exp(-rates[i])
        inside, outside, divisor = _at(numerator, x), _reversed_at(numerator, x), _at(phi, x)
        scale = math.exp((span - window) * rates[i]) / divisor
        state[0, i] = weights[i] * scale * inside * outside
        if rows == 1:
            continue
        for j in range(p):
            state[1 + j, i] = -state[0, i] * _at(phi_slopes[j], x) / divisor
        for j in range(len(numerator_slopes)):
            change = _at(numerator_slopes[j], x) * outside + inside * _reversed_at(numerator_slopes[j], x)
            state[1 + p + j, i] = weights[i] * scale * change
        state[rows - 1, i] = slopes[i] * scale * inside * outside
    return state, decay, phi, phi_slopes

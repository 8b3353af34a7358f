"""The log density of Student-t and GARCH innovations z, with its gradient.

    z[t] = sqrt(h[t]) e[t],    h[t + 1] = 1 - alpha - beta + alpha z[t]^2 + beta h[t],    h[0] = 1,

where the e[t] are independent Student-t with unit variance. At a gap, h[t] stands in for z[t]^2.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, filled
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.jit import helper, kernel

# A learned df is 2 + DF_SCALE exp(eta). Past LARGEST_ETA the law is normal to rounding.
DF_SCALE, LARGEST_ETA = 20.0, 25.0
_LARGE = 1e50
_LARGEST_LOGIT = 30.0  # keeps alpha + beta below 1 after rounding
_SERIES_FROM = 30.0  # from here, the asymptotic series in `_t_constant` is accurate enough


@helper
def t_constant(excess: float) -> tuple[float, float]:
    """The log of the normalising constant at df = 2 + excess, and its derivative.

    A difference of log gammas would lose its digits at a large df, so this sums the series of their ratio.
    """
    x, value, slope = 1.0 + 0.5 * excess, 0.0, 0.0
    while x < _SERIES_FROM:
        value -= math.log1p(0.5 / x)
        slope += 1.0 / x - 1.0 / (x + 0.5)
        x += 1.0
    y = 1 / (x * x)
    value += 0.5 * math.log(x / (math.pi * excess)) - (1 / 8 - y * (1 / 192 - y / 640)) / x
    slope += 0.5 / x + y * (1 / 8 - y * (1 / 64 - y / 128))
    return value, 0.5 * (slope - 1.0 / excess)


@kernel
def garch_t(z: Array, seen: Array, free: Array, fixed: Array, z_bar: Array, free_bar: Array) -> float:
    """`fixed` is (df, alpha, beta), with NaN for what is learned and an infinite df for normal e.

    `free` has the eta of a learned df, then the logits of alpha + beta and of alpha's share in it.
    """
    excess, alpha, beta, persistence, share = fixed[0] - 2.0, fixed[1], fixed[2], 0.0, 0.0
    if math.isnan(excess):
        excess = DF_SCALE * math.exp(min(free[0], LARGEST_ETA))
    if math.isnan(alpha):
        persistence = 1 / (1 + math.exp(-min(free[-2], _LARGEST_LOGIT)))
        share = 1 / (1 + math.exp(-free[-1]))
        alpha, beta = persistence * share, persistence * (1 - share)
    heavy, clustered, variance = math.isfinite(excess), alpha + beta > 0, filled(len(z), 1.0)
    constant, constant_slope = t_constant(excess) if heavy else (-HALF_LOG_TWO_PI, 0.0)
    for t in range(len(z) - 1 if clustered else 0):
        square = z[t] * z[t] if seen[t] else variance[t]
        variance[t + 1] = 1 - alpha - beta + alpha * square + beta * variance[t]

    value = excess_bar = alpha_bar = beta_bar = next_bar = 0.0  # next_bar is the cotangent of h[t + 1]
    # Logarithms are the dearest part, so they are taken of long products: of h, and of 1 + square / excess, less 1.
    product, growth, log_growth = 1.0, 0.0, 0.0
    for t in range(len(z) - 1, -1, -1):
        h = variance[t]
        alpha_bar += next_bar * ((z[t] * z[t] if seen[t] else h) - 1)
        beta_bar += next_bar * (h - 1)
        if not seen[t]:
            z_bar[t], next_bar = 0.0, (alpha + beta) * next_bar
            continue
        inverse = 1.0 / h
        square, weight = z[t] * z[t] * inverse, 1.0
        value += constant
        if heavy:
            weight, ratio = (excess + 3) / (excess + square), square * (1.0 / excess)
            excess_bar += constant_slope + 0.5 * weight * ratio
            growth += ratio * (1.0 + growth)
        else:
            value -= 0.5 * square
        product *= h
        if growth > _LARGE or not 1 / _LARGE < product < _LARGE:
            value, log_growth = value - 0.5 * math.log(product), log_growth + math.log1p(growth)
            product, growth = 1.0, 0.0
        z_bar[t] = (2 * alpha * next_bar - weight * inverse) * z[t]
        next_bar = 0.5 * (weight * square - 1) * inverse + beta * next_bar
    log_growth += math.log1p(growth)
    value -= 0.5 * (math.log(product) + ((excess + 3) * log_growth if heavy else 0.0))
    excess_bar -= 0.5 * log_growth

    if math.isnan(fixed[0]):
        free_bar[0] = excess * excess_bar if free[0] < LARGEST_ETA else 0.0
    if math.isnan(fixed[1]):
        free_bar[-2] = (alpha * alpha_bar + beta * beta_bar) * (1 - persistence)
        free_bar[-1] = (alpha_bar - beta_bar) * alpha * (1 - share)
    return value


@kernel
def recurrence(add: Array, keep: Array, first: float) -> Array:
    """h[0] = first and h[t + 1] = add[t] + keep[t] h[t], along each row. The result has one more column."""
    result = empty((add.shape[0], add.shape[1] + 1))
    for i in range(add.shape[0]):
        result[i, 0] = first
        for t in range(add.shape[1]):
            result[i, t + 1] = add[i, t] + keep[i, t] * result[i, t]
    return result

"""The log probability of a count as a function of its log rate, less a part that depends on the count alone.

A negative binomial has the variance rate + rate^2 / size. With an infinite size it is the Poisson.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.latent import LAW, NEGATIVE_BINOMIAL

LIMITS = (-12.0, 6.0)  # of a learned constant on its link scale, where it is held
LARGEST_TERM = (
    0.1  # of `second_order`: the series diverges, but by quadrature Laplace's error levels off about here
)
_DIRECT = 16  # factors, after which Stirling's series is accurate


@helper
def held(free: float) -> float:
    return min(max(free, LIMITS[0]), LIMITS[1])


@helper
def size_of(sizes: Array, free: Array, channel: int) -> float:
    """The link is the log of the rate's coefficient of variation."""
    return math.exp(-2.0 * held(free[channel])) if sizes[LAW] == NEGATIVE_BINOMIAL else math.inf


@inner
def log_rising(size: float, count: float) -> tuple[float, float]:
    """The log of the product of 1 + j / size over j below `count`, and its slope in log size."""
    product, slope = 1.0, 0.0
    for j in range(1, int(min(count, _DIRECT))):
        product *= 1.0 + j / size
        slope -= j / (size + j)
    value = math.log(product)
    if count > _DIRECT:
        low, high, rest = size + _DIRECT, size + count, count - _DIRECT
        growth = math.log1p(rest / low)
        value += (low - 0.5) * growth + rest * (math.log1p(count / size) - 1.0)
        value += (1 / high - 1 / low) / 12 - (high**-3 - low**-3) / 360 + (high**-5 - low**-5) / 1260
        digammas = growth + 0.5 * rest / (low * high) - (high**-2 - low**-2) / 12 + (high**-4 - low**-4) / 120
        slope += size * digammas - rest
    return value, slope


@helper
def log_rest(count: float, rate: float, size: float) -> float:
    """What the log probability has besides count * log(rate) and `log_rising`."""
    return -rate if math.isinf(size) else -(count + size) * math.log1p(rate / size)


@helper
def slopes(count: float, rate: float, size: float) -> tuple[float, float, float]:
    """The first derivative in the log rate, minus the second, and the log of that one's own slope."""
    if math.isinf(size):
        return count - rate, rate, 1.0
    share = size / (size + rate)
    return (count - rate) * share, rate * (1.0 + count / size) * share * share, 2.0 * share - 1.0


@helper
def damped(step: float) -> float:
    """A step of Newton's method in the log rate. Far from the top it would overshoot."""
    return step if abs(step) < 1.0 else math.copysign(1.0 + math.log(abs(step)), step)


@helper
def second_order(
    weight: float, growth: float, prior: float, together: float
) -> tuple[float, float, float, float]:
    """The next term of Laplace's expansion for one count, and its slopes in log `weight`, `growth` and log `prior`.

    Without it, rare counts would favour a rate that swings wildly. The first two arguments are as `slopes` gives them.
    The log rate is taken given its neighbours: `prior` is its variance before the counts that are `together` at it.
    """
    variance = prior / (1.0 + together * weight * prior)
    fourth, third = -weight * variance**2 / 8.0, 5.0 / 24.0 * weight**2 * variance**3
    even, odd = fourth * (1.5 * growth**2 - 0.5), third * growth**2
    by_prior = (2.0 * even + 3.0 * odd) * variance / prior
    by_weight = even + 2.0 * odd - by_prior * together * weight * prior
    shrinkage = 1.0 / math.sqrt(1.0 + ((even + odd) / LARGEST_TERM) ** 2)
    by_growth, slope = growth * (3.0 * fourth + 2.0 * third), shrinkage**3
    return (even + odd) * shrinkage, by_weight * slope, by_growth * slope, by_prior * slope

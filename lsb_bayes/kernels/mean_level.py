"""The likelihood with the mean's level integrated out against its normal prior.

A Gaussian log-likelihood and its gradient are quadratic in that level, so three evaluations determine them exactly.
`level` holds the level's index, the middle probe, the probes' spacing and the prior's sd.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import kernel


@kernel
def probes(coef: Array, level: Array) -> Array:
    """The points at which `integrate` needs the log-likelihood, one in each row."""
    points = empty((3, len(coef)))
    for k in range(len(points)):
        for i in range(len(coef)):
            points[k, i] = coef[i]
        points[k, int(level[0])] = level[1] + (k - 1) * level[2]
    return points


@kernel
def integrate(values: Array, gradients: Array, level: Array) -> tuple[float, Array, float, float]:
    """The integral's log and its gradient, then the level's mean and sd given the other coefficients."""
    index, middle, step, prior_sd = int(level[0]), level[1], level[2], level[3]
    # In steps from the middle probe.
    prior_mean, prior_precision = -middle / step, (step / prior_sd) ** 2
    precision = prior_precision + 0.5 * step * (gradients[0, index] - gradients[2, index])
    mean = (step * gradients[1, index] + prior_precision * prior_mean) / precision
    gradient = empty(gradients.shape[1])
    for i in range(len(gradient)):
        below, at, above = gradients[0, i], gradients[1, i], gradients[2, i]
        gradient[i] = at + 0.5 * (
            mean * (above - below) + (mean**2 + 1 / precision) * (above + below - 2 * at)
        )
    gradient[index] = 0.0
    gain = precision * mean**2 - prior_precision * prior_mean**2 + math.log(prior_precision / precision)
    return values[1] + 0.5 * gain, gradient, middle + step * mean, step / math.sqrt(precision)

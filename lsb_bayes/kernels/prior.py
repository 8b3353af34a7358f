"""The log prior of theta, whose entries are independent given the learned scales."""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.jit import kernel

# The law of an entry: Normal(0, sd); standard logistic; the log of a Gamma(shape 2, rate 2).
NORMAL, LOGISTIC, LOG_GAMMA = range(3)


@kernel
def log_prior(theta: Array, sd: Array, law: Array, gradient: Array) -> float:
    """Adds to `gradient`."""
    value = 0.0
    for i in range(len(theta)):
        if law[i] == LOGISTIC:
            value -= abs(theta[i]) + 2.0 * math.log1p(math.exp(-abs(theta[i])))
            gradient[i] -= math.tanh(0.5 * theta[i])
        elif law[i] == LOG_GAMMA:
            value += 2.0 * (theta[i] - math.exp(theta[i]) + math.log(2.0))
            gradient[i] += 2.0 - 2.0 * math.exp(theta[i])
        else:
            z = theta[i] / sd[i]
            value -= 0.5 * z * z + math.log(sd[i]) + HALF_LOG_TWO_PI
            gradient[i] -= z / sd[i]
    return value

"""Randomised quantile residuals: a count's place in its predictive law, as a standard normal."""

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.likelihood.latent.measurements import HALF

_SPACING, _REACH = 1 / 3, 18  # of the points of the quadrature: in sds, and how many on each side
_LEAST_TAIL = 1e-15


def _at_most(counts: Array, log_rate: Array, sd: Array, size: Array | None) -> Array:
    """The probability of at most these counts, under a normal log rate.

    It falls steeply about the count's own log, so that lies midway between two points.
    """
    edge = (np.log(counts.clip(0) + HALF) - log_rate) / (sd * _SPACING)
    points = _SPACING * (np.arange(-_REACH, _REACH)[:, None] + (edge + 0.5) % 1)
    weights, rates, least = (
        special.softmax(-(points**2) / 2, 0),
        np.exp(log_rate + sd * points),
        counts.clip(0),
    )
    given = (
        special.pdtr(least, rates)
        if size is None
        else special.betaincc(least + 1, size, rates / (size + rates))
    )
    return (weights * given).sum(0) * (counts >= 0)


def quantile_residuals(
    counts: Array, log_rate: Array, sd: Array, size: Array | None, uniforms: Array
) -> Array:
    """`size` is that of a negative binomial. The `uniforms` place each count within its own probability."""
    below, up_to = (_at_most(one, log_rate, sd, size) for one in (counts - 1, counts))
    return special.ndtri((below + uniforms * (up_to - below)).clip(_LEAST_TAIL, 1 - _LEAST_TAIL))

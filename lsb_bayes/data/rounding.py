"""Undoing a rounding that is coarse beside the noise.

On a slow trend it leaves a sawtooth in the mean and in the variance, which would pass for a season or for breaks. So
each value is drawn from within its cell, under a normal law about a level that is too smooth to follow the sawtooth.
"""

import numpy as np
from scipy import optimize, special

from lsb_bayes._support.checks import Array

_REACH = 4  # sds of the smoother's kernel
_SDS = (0.05, 5.0)  # the range of the noise's sd, in cells
_FARTHEST = 7.0  # sds from the level, where a cell's mass is still resolved


@np.errstate(all="ignore")
def last_digit(values: Array) -> float:
    """The power of ten that finite `values` were rounded to, or 0."""
    if len(distinct := np.unique(values)) < 2:
        return 0.0
    power = np.floor(np.log10(np.diff(distinct).min()) + 1e-3)
    for digit in 10 ** (power - np.arange(3)):  # the nearest two may be many digits apart
        if np.allclose(distinct / digit, (distinct / digit).round(), 0, 1e-3):
            return float(digit)
    return 0.0


def _level(values: Array, width: float) -> Array:
    """A local straight line, with a Gaussian kernel of this sd."""
    from scipy.signal import fftconvolve

    lag = np.arange(-(reach := int(_REACH * width) + 1), reach + 1) / width
    seen, centre = np.isfinite(values), np.nanmean(values)
    kernels = [np.exp(-(lag**2) / 2) * lag**power for power in range(3)]
    mass, first, second = (fftconvolve(seen, kernel, "same") for kernel in kernels)
    total, moment = (fftconvolve(np.nan_to_num(values - centre), kernel, "same") for kernel in kernels[:2])
    return centre + (second * total - first * moment) / np.maximum(mass * second - first**2, 1e-12)


def unrounded(values: Array, step: float, width: float, uniforms: Array) -> Array:
    """`values` are multiples of `step`, and their level is smooth over `width` samples."""
    off = (values - _level(values, width)) / step

    def cells(log_sd: float) -> Array:
        near = np.minimum((np.abs(off) - 0.5) / np.exp(log_sd), _FARTHEST)
        return np.array([near, near + np.exp(-log_sd)])

    def misfit(log_sd: float) -> float:
        near, far = special.ndtr(-cells(log_sd))
        return -float(np.nansum(np.log(near - far)))

    log_sd = optimize.minimize_scalar(misfit, bounds=np.log(_SDS), method="bounded").x
    near, far = special.ndtr(-(edges := cells(log_sd)))
    inward = (-special.ndtri(far + uniforms * (near - far)) - edges[0]) * np.exp(log_sd)
    return values + step * np.where(off < 0, -1, 1) * (inward.clip(0, 1) - 0.5)

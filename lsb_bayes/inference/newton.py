"""Newton's method with a step length that varies over time, so that one hard place does not hold up the rest."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import tick
from lsb_bayes.core.precision import Covariance
from lsb_bayes.inference.optimiser import Optimum

_LONGEST_STEP = 1.0  # on the link scale
_SHRINK, _SHORTEST = 0.4, 0.1  # what multiplies a step that failed: everywhere, and at the least in one place
_LOCAL_TRIES, _MOST_TRIES, _STALL_STEPS = 2, 25, 4


def _shortened(step: Array, before: Array, after: Array, cov: Covariance) -> Array:
    """The step, cut back wherever the gradients `before` and `after` it show that it went past the top."""

    def smooth(values: Array) -> Array:
        return ndimage.uniform_filter1d(ndimage.uniform_filter1d(values, len(cov.factor)), len(cov.factor))

    slope, bend = np.abs(smooth((step * before)[cov.order])), smooth((step * (before - after))[cov.order])
    shorter = step.copy()
    shorter[cov.order] *= smooth(np.where(bend > slope, slope / bend, 1).clip(_SHORTEST))
    return shorter


@np.errstate(all="ignore")
def climb(
    objective: Callable[[Array], tuple[float, Array]],
    covariance: Callable[[Array], Covariance],
    theta: Array,
    tolerance: float,
    most: int,
) -> Optimum:
    """Take at most `most` steps, until the next would gain less than `tolerance`, or the last few did."""
    value, gradient = objective(theta)
    if not np.isfinite(value + gradient.sum()):
        return Optimum(theta, -np.inf, False)
    values = [value]
    for _ in range(most):
        tick()
        step = (cov := covariance(theta)) @ gradient
        stalled = len(values) > _STALL_STEPS and value - values[-1 - _STALL_STEPS] < tolerance
        if gradient @ step < 2 * tolerance or stalled:
            return Optimum(theta, value, True)
        if gradient @ (cut := step.clip(-_LONGEST_STEP, _LONGEST_STEP)) > 0:
            step = cut
        for tries in range(_MOST_TRIES):
            new_value, new_gradient = objective(theta + step)
            usable, local = np.isfinite(new_value + new_gradient.sum()), tries < _LOCAL_TRIES
            if usable and new_value > value + local * max(0.0, float(gradient @ step) / 4):
                break
            shorter = _shortened(step, gradient, new_gradient, cov) if usable and local else _SHRINK * step
            step = shorter if gradient @ shorter > 0 else _SHRINK * step
        else:
            break
        theta, value, gradient = theta + step, new_value, new_gradient
        values.append(value)
    return Optimum(theta, value, False)

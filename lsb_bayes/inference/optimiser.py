"""Limited-memory BFGS, preconditioned by the Fisher information.

SciPy's optimisers take no preconditioner that changes along the way. With one, a fit needs about fifteen
gradients whatever the number of coefficients, and the stopping rule is in units of log-likelihood.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lsb_bayes._support.algebra import cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import tick

EXACT, ROUGH = 1e-10, 2e-3

_MOST_STEPS = 400
_REFRESH_AT = frozenset({0, 2, 5, 9, 14, *range(20, _MOST_STEPS, 10)})
_STALL_STEPS = 12
_SHARE_OF_GAP = 0.003
_LONGEST_LEAP = 1.5  # from the origin, on the link scale
_ENOUGH_RISE, _LEAST_SHRINK = 1e-4, 0.1  # of what a step's slope promised; and of a step that failed
_LEAST_BEND = 1e-3  # relative to the slope, for a step to enter the history
_NEARLY_FLAT = 0.01  # a slope at which a climb that ran out of steps has still converged

type Solver = Callable[[Array], Array]


@dataclass(frozen=True)
class Optimum:
    theta: Array
    value: float
    converged: bool


def _solver(curvature: Array) -> Solver:
    factor = cholesky(curvature)
    return lambda vector: linalg.lapack.dpotrs(factor, vector, lower=True)[0]


def _direction(gradient: Array, solve: Solver, history: deque[tuple[Array, Array, float]]) -> Array:
    direction, loads = gradient.copy(), []
    for step, change, weight in reversed(history):
        loads.append(weight * (step @ direction))
        direction -= loads[-1] * change
    direction = solve(direction)
    for (step, change, weight), load in zip(history, reversed(loads), strict=True):
        direction += (load - weight * (change @ direction)) * step
    return direction


def _line_search(
    objective: Callable[[Array], tuple[float, Array]],
    theta: Array,
    value: float,
    direction: Array,
    slope: float,
) -> tuple[Array, float, Array] | None:
    # The links saturate: a long leap could land on a plateau from which no gradient leads back.
    length = min(1.0, float(np.min((_LONGEST_LEAP + 0.5 * np.abs(theta)) / (np.abs(direction) + 1e-300))))
    for _ in range(25):
        trial = theta + length * direction
        new_value, gradient = objective(trial)
        usable = np.isfinite(new_value) and np.isfinite(gradient).all()
        if usable and new_value >= value + _ENOUGH_RISE * length * slope:
            return trial, new_value, gradient
        shortfall = value + length * slope - new_value if usable else np.inf
        length *= min(0.5, max(_LEAST_SHRINK, 0.5 * length * slope / shortfall))
        if length * slope < 1e-15 * abs(value):
            break
    return None


def maximise(
    objective: Callable[[Array], tuple[float, Array]],
    curvature: Callable[[Array], Array],
    start: Array,
    tolerance: float = EXACT,
    rival: float = -np.inf,
    most: int = _MOST_STEPS,
) -> Optimum:
    """Climb until a Newton step would gain less than `tolerance`. `curvature` approximates minus the Hessian.

    Far below a `rival`'s value the exact height matters little, so the climb stops sooner.
    """
    theta = start
    with np.errstate(all="ignore"):
        value, gradient = objective(theta)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return Optimum(theta, -np.inf, False)
        history: deque[tuple[Array, Array, float]] = deque(maxlen=12)
        values = []
        for count in range(min(most, _MOST_STEPS if tolerance < ROUGH else _MOST_STEPS // 4)):
            tick()
            if count in _REFRESH_AT or not history:
                solve = _solver(curvature(theta))
                if count < _STALL_STEPS and history:  # early steps describe a place already left behind
                    history = deque([history[-1]], maxlen=history.maxlen)
            direction = _direction(gradient, solve, history)
            slope = float(gradient @ direction)
            values.append(value)
            enough = max(tolerance, _SHARE_OF_GAP * (rival - value))
            lately = value - values[-_STALL_STEPS] if count >= _STALL_STEPS else np.inf
            stalled = lately < max(_STALL_STEPS * enough, 1e-6)
            if 0 <= slope < 2 * max(enough, 1e-15 * abs(value)) or stalled:
                return Optimum(theta, value, True)
            found = _line_search(objective, theta, value, direction, slope) if slope > 0 else None
            if found is None:
                if not history:
                    break
                history.clear()
                continue
            step, change = found[0] - theta, gradient - found[2]
            if step @ change > _LEAST_BEND * (step @ gradient) * min(
                1, np.linalg.norm(step) / np.linalg.norm(direction)
            ):
                history.append((step, change, 1 / (step @ change)))
            theta, value, gradient = found
    return Optimum(theta, value, 0 <= slope < _NEARLY_FLAT)

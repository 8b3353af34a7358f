"""The Schur recursion of `arma` for constant curves, where one pass gives every error.

A step's state is (3, size): the two generators, and what is pending of phi(B) x less the predictions so far.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import zeros
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.layout import log_of_variance

_UPPER, _LOWER, _PENDING = range(3)
_FADED = 1e-100  # a smaller kappa would go on into subnormal numbers, which are slow


@helper
def _reflection(states: Array, at: int) -> float:
    kappa = states[at, _LOWER, 0] / states[at, _UPPER, 0]
    return 0.0 if abs(kappa) < _FADED else kappa


@inner
def run(states: Array, phi: Array, x: Array, error: Array, var: Array) -> None:
    """From states[0], fill the errors and their variances. With room for them, keep every state."""
    size, spacing = len(phi), len(states) > 1
    for t in range(len(x)):
        at, new = t * spacing, (t + 1) * spacing
        error[t], var[t] = x[t] + states[at, _PENDING, 0], states[at, _UPPER, 0]
        kappa, gain = _reflection(states, at), error[t] / var[t]
        states[new, _UPPER, 0] = var[t] - kappa * states[at, _LOWER, 0]
        for h in range(1, size):
            upper, lower = states[at, _UPPER, h], states[at, _LOWER, h]
            states[new, _UPPER, h], states[new, _LOWER, h - 1] = upper - kappa * lower, lower - kappa * upper
            states[new, _PENDING, h - 1] = states[at, _PENDING, h] + x[t] * phi[h] - gain * upper
        states[new, _LOWER, size - 1] = states[new, _PENDING, size - 1] = 0.0


@inner
def take_logs(var: Array) -> None:
    before, log_var = math.nan, math.nan
    for t in range(len(var)):
        if var[t] != before:
            before, log_var = var[t], log_of_variance(var[t])
        var[t] = log_var


@inner
def pull_back(
    states: Array, phi: Array, x: Array, error_bar: Array, log_var_bar: Array, phi_bar: Array, x_bar: Array
) -> Array:
    """The cotangent of states[0], after `run` has kept every state. Adds to `x_bar` unless it is empty."""
    size = len(phi)
    bar = zeros((3, size))
    for t in range(len(x) - 1, -1, -1):
        inverse, kappa = 1.0 / states[t, _UPPER, 0], _reflection(states, t)
        gain = (x[t] + states[t, _PENDING, 0]) * inverse
        kappa_bar, gain_bar, value_bar = -bar[_UPPER, 0] * states[t, _LOWER, 0], 0.0, 0.0
        for h in range(size - 1, 0, -1):
            upper, lower = states[t, _UPPER, h], states[t, _LOWER, h]
            upper_bar, lower_bar, pending_bar = bar[_UPPER, h], bar[_LOWER, h - 1], bar[_PENDING, h - 1]
            kappa_bar -= upper_bar * lower + lower_bar * upper
            gain_bar -= pending_bar * upper
            value_bar += pending_bar * phi[h]
            phi_bar[h] += pending_bar * x[t]
            bar[_UPPER, h] = upper_bar - kappa * lower_bar - gain * pending_bar
            bar[_LOWER, h], bar[_PENDING, h] = lower_bar - kappa * upper_bar, pending_bar
        bar[_LOWER, 0] = kappa_bar * inverse - kappa * bar[_UPPER, 0]
        bar[_UPPER, 0] += (log_var_bar[t] - kappa_bar * kappa - gain_bar * gain) * inverse
        bar[_PENDING, 0] = error_bar[t] + gain_bar * inverse
        if x_bar.size:
            x_bar[t] += value_bar + bar[_PENDING, 0]
    return bar

"""How much work a model's gradient takes, reckoned and not timed, so that what follows from it is repeatable."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels import layout
from lsb_bayes.modelling.specification import Specification

# Limits on the cost at each sample and on the total. A million in total is about a millisecond and a half.
_SLOW, _QUICK = (400, 1_500_000), (250, 400_000)


def is_fractional_product(process: Process) -> bool:
    """Long memory times another factor, as in ARFIMA and FEXP: the slowest kind of family."""
    return process.long_memory and len(process.factors) > 1


def step_cost(spec: Specification, theta: Array) -> float:
    """Roughly what a gradient costs at each sample, in units of one AR lag."""
    eta = spec.design.curves(theta, spec.design.samples(12))
    if is_fractional_product(spec.process):  # a dozen full recursions on each smooth piece
        return 100 + len(spec.density.pieces) * (150_000 + 300 * spec.process.memory(eta)) / len(spec.series)
    # A moving average's predictor is as long as its inverse takes to die out, unless one pass will do.
    radius = np.abs(spec.process.zeros(eta)).max(1, initial=0)
    # One that is cut short is tried as a converged filter, and then found by the full recursion.
    most = min(len(spec.series) / 2, 2 * (spec.likelihood.predictor_memory or np.inf))
    lags = np.minimum(23 / (1 - radius).clip(1e-9), most).mean()
    recursive = radius.any() or spec.process.shape()[layout.CEPSTRA] or spec.data.has_gaps
    if not spec.design.shape_changes:  # one pass, and at most another for each gap
        lags = min(lags, 40 * (1 + np.isnan(spec.data.x).sum())) * spec.data.has_gaps
    weight = max(8, lags / 5) if recursive else 1
    return float(weight * (len(spec.layout.curves) + 2) + spec.size / 4)


def _exceeds(spec: Specification, theta: Array, limits: tuple[int, int]) -> bool:
    cost = step_cost(spec, theta)
    return cost > limits[0] and cost * spec.series.values.size > limits[1]


def slow_to_optimise(spec: Specification, theta: Array) -> bool:
    """Whether even finding the mode is slow."""
    return _exceeds(spec, theta, _SLOW)


def slow_to_sample(spec: Specification, theta: Array) -> bool:
    """Whether NUTS would take minutes, where an autoregression takes seconds."""
    return (is_fractional_product(spec.process) and spec.design.shape_changes) or slow_to_optimise(
        spec, theta
    )


def quick_to_sample(spec: Specification, theta: Array) -> bool:
    """The stricter limit for sampling that nobody asked for by name."""
    return not (slow_to_sample(spec, theta) or _exceeds(spec, theta, _QUICK))

"""How much work a model's gradient takes, reckoned and not timed, so that what follows from it is repeatable."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels import layout
from lsb_bayes.likelihood.evaluators import pieces_for
from lsb_bayes.likelihood.latent.nodes import limited_memory
from lsb_bayes.modelling.specification import Specification

# Limits on the cost at each sample and on the total. A million in total is about a millisecond and a half.
_SLOW, _QUICK = (400, 1_500_000), (250, 400_000)

# With measured values: the cost besides the band, and the factor for finding a mode.
_OF_A_NODE, _OF_COUNTS = 40, 3
_SPAN = 5  # the lags of a season that double the length and the width of a recursion
_DECAYS = 23  # time constants, after which a filter's weights are below 1e-10
_MODERATE = 0.5  # on the link scale
# With local splines: what any gradient costs besides its samples, and the most that all those of a run may cost.
_OVERHEAD, _MOST_ASKED, _MOST_UNASKED = 10_000, 3e10, 2e9  # about ten minutes, and under one
# With `by` or `pool`: the overhead of the priors and of each unit, and how much quicker a unit's values are scored.
_OF_STRATA, _OF_UNIT, _COMPILED = 14_000, 400, 28
_MOST_FOR_A_STUDY = 8e9  # about three minutes
_GRADIENTS_PER_DRAW, _WARM_UP, _USUALLY_ENOUGH = 20, 150, 400


def is_fractional_product(process: Process) -> bool:
    """Long memory times another factor, as in ARFIMA and FEXP: the slowest kind of family."""
    return process.long_memory and len(process.factors) > 1


def _some_curves(spec: Specification, theta: Array | None) -> Array:
    if theta is None:
        return np.full((len(spec.bases), 1), _MODERATE)
    return spec.design.curves(theta, spec.design.samples(12))


def _inverse_lengths(process: Process, eta: Array) -> Array:
    """At each point, the lags over which a moving average's inverse dies out; 0 without one."""
    radius = np.abs(process.zeros(eta)).max(1, initial=0)
    return (radius > 0) * _DECAYS / (1 - radius).clip(1e-9)


def among_gaps(spec: Specification, theta: Array | None) -> tuple[float, float]:
    """How far an endless predictor reaches back, and the mean number of pairs of gaps that it finds there.

    The filter keeps a covariance for each such pair.
    """
    if spec.is_latent or spec.layout.channels or not spec.data.has_gaps:
        return 0.0, 0.0
    reach = float(spec.likelihood.predictor_memory or len(spec.series))
    if not spec.process.long_memory:
        reach = min(reach, _inverse_lengths(spec.process, _some_curves(spec, theta)).mean())
    at, each = spec.design.samples(100), (run.observations.gaps for run in spec.data.runs)
    counts = [np.searchsorted(gaps, at) - np.searchsorted(gaps, at - reach) for gaps in each]
    return reach, float(np.square(counts).mean())


def step_cost(spec: Specification, theta: Array | None) -> float:
    """Roughly what a gradient costs for each value, in units of one AR lag. Without `theta`, for moderate roots."""
    if spec.is_latent:
        order = spec.likelihood.predictor_memory or limited_memory(spec.process) or len(spec.layout.shaping)
        return (_OF_A_NODE + order**2 / spec.layout.count**2) * (_OF_COUNTS if spec.observation.counts else 1)
    eta = _some_curves(spec, theta)
    largest = max((len(spec.bases[curve.name]) for curve in spec.layout.shaping), default=1)
    if is_fractional_product(spec.process):  # a dozen full recursions on each smooth piece
        pieces = largest if theta is None else len(pieces_for(spec.process, spec.design))
        return 100 + pieces * (150_000 + 300 * spec.process.memory(eta)) / len(spec.series)
    # A moving average's predictor is as long as its inverse takes to die out, unless one pass will do.
    lengths = _inverse_lengths(spec.process, eta)
    # One that is cut short is tried as a converged filter, and then found by the full recursion.
    most = min(len(spec.series) / 2, 2 * (spec.likelihood.predictor_memory or np.inf))
    lags = float(np.minimum(lengths, most).mean())
    recursive = lengths.any() or spec.process.shape()[layout.CEPSTRA] or spec.data.has_gaps
    if largest == 1:  # one pass, and at most another for each gap
        lags = min(lags, 40 * (1 + np.isnan(spec.data.x).sum())) * spec.data.has_gaps
    weight = max(8, lags / 5) if recursive else 1
    span = spec.process.season or 0
    if spec.process.shape()[layout.MA_ORDER] >= span and (largest > 1 or spec.likelihood.predictor_memory):
        weight *= (1 + span / _SPAN) ** 2  # each step of that recursion spans a season
    size = len(spec.law.parameters) + sum(
        len(basis.tabulated) + 4 * any(term.local for term in basis.terms) for basis in spec.bases.values()
    )
    multiplied_out = span**2 / 3 * (1 + spec.data.has_gaps)
    return float(weight * (len(spec.layout.curves) + 2) + size / 4 + multiplied_out) / spec.layout.count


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


def too_long_to_sample(spec: Specification, chains: int, draws: int, until_enough: bool) -> bool:
    """Whether a long recording or a large study is left to Laplace. One who names a number of draws waits longer."""
    of_values = spec.series.values.size * (len(spec.layout.curves) / spec.layout.count + 4)
    gradients = _GRADIENTS_PER_DRAW * chains * (_WARM_UP + (_USUALLY_ENOUGH if until_enough else draws))
    if spec.grouping:
        gradient = _OF_STRATA + of_values / _COMPILED + len(spec.study.units) * (_OF_UNIT + spec.size**2 / 3)
        return gradient * gradients > (_MOST_FOR_A_STUDY if until_enough else _MOST_ASKED)
    return spec.banded and (_OVERHEAD + of_values) * gradients > (
        _MOST_UNASKED if until_enough else _MOST_ASKED
    )

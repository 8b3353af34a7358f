"""A budget of work, and what a fit takes from it.

Work is reckoned from a model's sizes and the optimiser's steps, so a search is the same on any machine. The
coefficients are from a regression of the times of 4,000 fits, and a unit is about a nanosecond of one core.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference import costs
from lsb_bayes.kernels.layout import CEPSTRA
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families

SECOND = 1e9
_USUAL_STEPS, _USUAL_WITH_RIDGES = 10, 50  # the second is where factors can stand in for each other
_SETTING_UP, _FIRST_GRADIENTS, _SCALES_OF_ENTRY = 6e6, 10, 400  # of a fit, besides its steps
_SETTING_UP_LOCAL = 4  # steps
_LONGEST_CLIMB = 1.0 * SECOND
_FEWEST_STEPS = 25

_PYTHON, _PYTHON_LOCAL, _PYTHON_SCAN = 3e5, 2e6, 3e6
_OF_VALUE, _OF_ENTRY, _OF_REGRESSOR = 20, 20, 0.08  # for each channel; of the information; in gradients
_OF_LATENT = 12  # the most gradients that the information of measured values takes
_OF_LINK, _OF_CEPSTRA = 2, 6  # for each value: by curve; as a factor
_OF_REACH, _OF_GAP_PAIR = 2.5, 0.7  # for each value among gaps: by lag; by pair of gaps within those lags
# Of fractional noise: for each column of its table, or else for each earlier value.
_OF_TABLE, _OF_PAST = 25, 0.3
_OF_PRODUCT = 0.03  # of two of the means' functions, at each value
_OF_SCALES = 170  # times the channels to the fourth power
_OF_CURVE, _OF_BAND, _OF_BORDER = 6, 52, 2  # with local splines: for each value, and each entry of the band
_SCAN_OF_VALUE, _SCAN_GRADIENTS = 300, 6
_SCAN_OF_PAIR, _SCAN_OF_TRIPLE, _SCAN_OF_SIZES = 50, 0.1, 150  # at each time, among the mean's functions
PARTITION = 0.03 * SECOND


@dataclass
class Budget:
    """What is spent from a `part` is also spent from the whole. `told` hears of each share of that as it goes."""

    total: float = np.inf
    whole: "Budget | None" = None
    told: Callable[[float], object] | None = None
    spent: float = 0.0
    cut_short: bool = False

    @property
    def left(self) -> float:
        return max(self.total - self.spent, 0.0)

    def part(self, share: float, most: float = np.inf) -> "Budget":
        """A share of what is left."""
        return Budget(min(share * self.left, most), self)

    def spend(self, work: float) -> None:
        if self.told:
            self.told(min(work, self.left) / self.total)
        self.spent += work
        if self.whole:
            self.whole.spend(work)

    def refuse(self) -> None:
        self.cut_short = True
        if self.whole:
            self.whole.refuse()

    def affords(self, work: float) -> bool:
        if work > self.left:
            self.refuse()
        return work <= self.left


def _mean_size(spec: Specification) -> int:
    """Of one channel's tabulated functions."""
    return max((len(spec.bases[name].tabulated) for name in spec.layout.names("mean")), default=0)


def _of_gradient(spec: Specification, theta: Array | None) -> float:
    process, each = spec.process, costs.step_cost(spec, theta)
    if spec.layout.channels:
        each += _OF_LINK * len(spec.bases) / spec.layout.count
    elif process.shape()[CEPSTRA] and not process.long_memory:
        each *= _OF_CEPSTRA
    reach, pairs = costs.among_gaps(spec, theta)
    if reach:
        each += _OF_REACH * reach + _OF_GAP_PAIR * pairs
    elif process.long_memory and len(process.factors) == 1 and not spec.likelihood.predictor_memory:
        tabulated = _OF_TABLE * (1 + _mean_size(spec))
        each += tabulated if spec.noise.is_gaussian else _OF_PAST * len(spec.series)
    return each * spec.series.values.size


def _of_step(spec: Specification, gradient: float) -> float:
    values, curves, channels = spec.series.values.size, len(spec.bases), spec.layout.count
    size, border = sum(map(len, spec.bases.values())), sum(len(one.tabulated) for one in spec.bases.values())
    whitening = _OF_REGRESSOR * _mean_size(spec) + spec.is_latent * min(curves, _OF_LATENT)
    if knots := [len(term) for basis in spec.bases.values() for term in basis.terms if term.local]:
        band = size * 4 * sum(knots) / min(knots) * (_OF_BAND + _OF_BORDER * border)
        return _PYTHON_LOCAL + band + values * (_OF_CURVE * curves / channels + _OF_VALUE * _mean_size(spec))
    algebra: float = _OF_ENTRY * size**2 + _OF_SCALES * channels**4 * (size > curves)
    algebra += _OF_PRODUCT * values * (channels * _mean_size(spec)) ** 2
    return _PYTHON + gradient * (1 + whitening) + _OF_VALUE * values * channels + algebra


def _of_scans(spec: Specification, gradient: float) -> float:
    """Of weighing every place of its breaks, and of one more."""
    total, size = 0.0, _mean_size(spec)
    for family in families(spec):
        width = family.term.width
        of_mean = width * (_SCAN_OF_PAIR * size + _SCAN_OF_TRIPLE * size**2 + _SCAN_OF_SIZES * width)
        total += _PYTHON_SCAN + _SCAN_GRADIENTS * gradient
        total += spec.series.values.size * (_SCAN_OF_VALUE + family.of_mean * of_mean)
    return total


def work_of(spec: Specification, steps: int | None = None, theta: Array | None = None) -> float:
    """That of a fit that took so many `steps` to reach `theta`; or else what one is expected to take."""
    gradient = _of_gradient(spec, theta)
    if steps is None:
        steps = _USUAL_WITH_RIDGES if len(spec.process.factors) > 1 else _USUAL_STEPS
    step, setting_up = _of_step(spec, gradient), _SETTING_UP + _FIRST_GRADIENTS * gradient
    if any(term.local for basis in spec.bases.values() for term in basis.terms):
        setting_up += _SETTING_UP_LOCAL * step
    else:
        setting_up += _SCALES_OF_ENTRY * sum(map(len, spec.bases.values())) ** 2
    return setting_up + steps * step + _of_scans(spec, gradient)


def most_steps(spec: Specification, theta: Array) -> int:
    """After which a search gives up on a climb from `theta`, so that no one fit can take its whole budget."""
    step = _of_step(spec, _of_gradient(spec, theta))
    return max(_FEWEST_STEPS, int(_LONGEST_CLIMB / step))

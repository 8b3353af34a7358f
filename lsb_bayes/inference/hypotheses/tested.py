"""The model on which the winner of a search is tested."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Spline
from lsb_bayes.inference.budget import work_of
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.modelling.specification import Specification

_DECISIVE, _CLEAR = np.log(100), np.log(30)  # log odds for change

_LARGEST_FOR_LINKS, _VALUES_PER_LINK_COEFFICIENT, _MOST_COEFFICIENTS = 5, 30, 1500


def spline_to_test(spec: Specification, curves: int) -> Spline:
    """For so many curves. Its size depends on the size of the data and of the model alone."""
    count = int(spec.data.observed * (spec.floor.share if spec.floor else 1))
    sizes = [np.clip(round(count ** (1 / 3) / 2), 2, 8), count // (10 * curves)]
    if spec.layout.channels:
        lags = len(spec.layout.names("ar")) // spec.layout.count
        room = spec.equations()[1].min() // (_VALUES_PER_LINK_COEFFICIENT * (lags + 1))
        sizes += [room, _LARGEST_FOR_LINKS, _MOST_COEFFICIENTS // len(spec.bases)]
    return Spline(int(max(2, min(sizes))))


def on_test_basis(spec: Specification) -> Specification:
    """The model with its curves on that spline. The mean and any seasons stay as they are."""
    names = [curve.name for curve in spec.process.curves if not curve.group.startswith("seasonal")]
    return spec.reshaped(dict.fromkeys(names, spline_to_test(spec, len(names))))


def model_to_test(
    winner: Specification,
    theta: Array,
    plain: Specification,
    stationary: Specification,
    log_odds: float,
    log_penalty: float,
    most_work: float = np.inf,
) -> tuple[Specification, float]:
    """`Search.tested` and its penalty.

    `theta` is the winner's estimate, `stationary` the best candidate with constant curves, and `plain` the
    winner's process under the user's own priors. `log_odds` favours the winner over `stationary`, and already
    allows for the search. Unless those odds are decisive, which they are for fewer than one stationary series
    in a hundred, nothing about the test depends on how much change the search found.
    """
    if winner.banded:  # no basis of a few functions could show its change
        return winner, log_penalty
    if log_odds < _DECISIVE or not set(winner.changing) & {one.name for one in winner.process.curves}:
        tested = on_test_basis(stationary)
        if tested.floor and tested.floor.moves:  # the many curves of a filter's edge would drown the loudness
            tested = tested.steady(curve.name for curve in tested.layout.shaping)
        return tested, 0.0
    fixed = on_test_basis(plain)
    if work_of(fixed) > most_work:  # the winner's own test is valid too, only more cautious
        return winner, log_penalty
    null = fixed.steady(curve.name for curve in fixed.process.curves)
    evidence = quick_laplace(fixed, [fixed.carry(winner, theta)]).log_evidence
    if evidence - quick_laplace(null).log_evidence > _CLEAR:
        return fixed, 0.0
    return winner, log_penalty

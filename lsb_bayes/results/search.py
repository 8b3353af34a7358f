"""What a search tried, and the model on which its winner is tested."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Spline
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.inference.odds import Odds
from lsb_bayes.inference.posterior import Member
from lsb_bayes.modelling.specification import Specification

_DECISIVE, _CLEAR = np.log(100), np.log(30)  # log odds for change


@dataclass(frozen=True, eq=False)
class Search:
    """The record of `auto` or `select`.

    Attributes
    ----------
    table
        Every candidate, best first.
    reason
        Why the winner won.
    tested
        The model that `stationarity` tests. The winner's own bases were picked for showing change, so testing
        them would flatter it.
    log_penalty
        Where `tested` is the winner after all, the log of the number of models that it was picked from.
    forecasters
        The models that forecasts average over, with their weights. Without any, the winner forecasts alone.
    plausible
        The posterior: the structures that every band, finding and contrast averages over, the winner first.
    odds
        The Bayes factor for change from the weights of all the candidates, where the search was free to choose.
    pools_curves
        False in a fit from format 2, whose `curves`, `components` and `ar_coefficients` are the winner's alone.
    """

    table: pd.DataFrame
    reason: str
    tested: Specification
    log_penalty: float = 0.0
    forecasters: tuple[Member, ...] = ()
    plausible: tuple[Member, ...] = ()
    odds: Odds | None = None
    pools_curves: bool = True

    @property
    def free(self) -> bool:
        """Whether the search chose the curves' bases. It then gave leeway to those in which it found no change."""
        bases = (basis for member in self.plausible for basis in member.spec.bases.values())
        return self.odds is not None or any(term.slight for basis in bases for term in basis.terms)


@singledispatch
def on_test_basis(spec: Specification) -> Specification:
    """The model with its curves on a spline whose size depends on the series' length alone.

    The mean and any seasons stay as they are.
    """
    count = int(spec.data.observed * (spec.floor.share if spec.floor else 1))
    size = int(np.clip(round(count ** (1 / 3) / 2), 2, 8))
    names = [curve.name for curve in spec.process.curves if not curve.group.startswith("seasonal")]
    return spec.reshaped(dict.fromkeys(names, Spline(max(2, min(size, count // (10 * len(names)))))))


def model_to_test(
    winner: Specification,
    theta: Array,
    plain: Specification,
    stationary: Specification,
    log_odds: float,
    log_penalty: float,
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
    null = fixed.steady(curve.name for curve in fixed.process.curves)
    evidence = quick_laplace(fixed, [fixed.carry(winner, theta)]).log_evidence
    if evidence - quick_laplace(null).log_evidence > _CLEAR:
        return fixed, 0.0
    return winner, log_penalty

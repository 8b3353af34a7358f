"""A model that a move proposes, and the same model once it is fitted and scored."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import Family, families
from lsb_bayes.search import policy
from lsb_bayes.search.form import plain_part


def curve_names(spec: Specification) -> list[str]:
    """The curves that the search may let change: all but the mean and those of seasonal factors."""
    return [curve.name for curve in plain_part(spec.process).curves]


def is_costly(spec: Specification) -> bool:
    """Whether fits with a changing spectrum are so slow that only curves with a sign of change are tried."""
    seasonal = plain_part(spec.process) != spec.process
    return seasonal or is_fractional_product(spec.process) or len(spec.layout.shaping) > policy.MANY_CURVES


def curve_breaks(spec: Specification) -> tuple[int, ...]:
    """The first samples of the breaks that the process's curves share."""
    return tuple(start for family in families(spec) if not family.of_mean for start in family.starts)


def _subset_cost(curves: int, changing: Collection[str]) -> float:
    """Minus the log prior of one set of changing curves, given any change. Sigma alone, the spectrum alone and both
    are equally likely; and each further curve of the spectrum is less so.
    """
    shaping, count = curves - 1, len(set(changing) - {"sigma"})
    cost = np.log(3) if changing and shaping else 0.0
    if count:
        shares = np.exp(-policy.CURVE_COST * np.arange(1, shaping + 1))
        cost += np.log(special.comb(shaping, count) * shares.sum() / shares[count - 1])
    return float(cost)


def worth_changing(odds: Mapping[str, float], curves: int) -> tuple[list[str], float]:
    """The most probable set of changing curves, from each one's log odds; and its log odds against none."""
    names = sorted(odds, key=lambda name: -odds[name])
    sets = [names[:count] for count in range(len(names) + 1)]
    totals = [sum(odds[name] for name in some) - _subset_cost(curves, some) for some in sets]
    return sets[int(np.argmax(totals))], float(max(totals))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model. Its score is its log evidence and its correction, less the cost of its changing curves."""

    fit: Laplace
    correction: float = 0.0
    break_cost: float = (
        0.0  # the part of the correction, negated, that is for the breaks of the process's curves
    )

    @property
    def spec(self) -> Specification:
        return self.fit.spec

    @cached_property
    def odds(self) -> dict[str, float]:
        """The log Bayes factor of each changing curve of the process, given the others."""
        return {
            name: self.fit.log_odds(name) for name in curve_names(self.spec) if name in self.spec.changing
        }

    @cached_property
    def shocks(self) -> Array:
        """The prediction errors over sigma, before any GARCH."""
        return self.spec.density.shocks(self.fit.theta)

    @cached_property
    def score(self) -> float:
        cost = _subset_cost(len(curve_names(self.spec)), self.odds)
        return float(
            self.fit.log_evidence + self.correction - cost - policy.COEFFICIENT_COST * self.spec.size
        )

    @cached_property
    def pruned_score(self) -> float:
        """An estimate, with no refit, of the score once the curves that hardly change are held constant."""
        gain = worth_changing(self.odds, len(curve_names(self.spec)))[1] - sum(self.odds.values())
        return self.fit.log_evidence + self.correction + gain


def ranked(candidates: Iterable[Candidate | None]) -> list[Candidate]:
    """Those that were fitted, highest pruned score first."""
    return sorted(filter(None, candidates), key=lambda candidate: -candidate.pruned_score)


@dataclass(frozen=True)
class Proposal:
    """A model to fit, starting from the curves of its `parents`. A `probe` informs its move, and cannot win.

    With a family of breaks that is `sought`, the loop goes on to climb in their number and places.
    """

    spec: Specification
    parents: Sequence[Candidate] = ()
    probe: bool = False
    sought: Family | None = None

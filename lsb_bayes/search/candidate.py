"""A model that a move proposes, and the same model once it is fitted and scored."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.processes import Process
from lsb_bayes.inference.budget import work_of
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import Family, families
from lsb_bayes.search import policy


def curve_names(spec: Specification) -> list[str]:
    """The curves that the search may let change: all but the means and those of seasonal factors.

    A link's lags change together, and go by the name of their block.
    """
    return list(_blocks(spec.process, spec.layout.channels))


@lru_cache(maxsize=64)
def _blocks(process: Process, channels: tuple[str, ...]) -> tuple[str, ...]:
    """VARs of different `channels` compare equal, so those are part of the key."""
    return tuple(dict.fromkeys(one.block for one in process.curves if not one.group.startswith("seasonal")))


def spectral(spec: Specification, names: Iterable[str]) -> list[str]:
    """Those that shape the spectrum."""
    others = set(spec.layout.names("sigma", "mean"))
    return [name for name in names if name not in others]


def is_costly(spec: Specification) -> bool:
    """Whether fits with a changing spectrum are so slow that only curves with a sign of change are tried."""
    many = len(spectral(spec, curve_names(spec))) > policy.MANY_CURVES
    return bool(spec.process.season) or is_fractional_product(spec.process) or many


def curve_breaks(spec: Specification) -> tuple[int, ...]:
    """The first samples of the breaks that the process's curves share."""
    return tuple(start for family in families(spec) if not family.of_mean for start in family.starts)


@lru_cache(maxsize=4096)
def _choice_cost(choices: int, count: int) -> float:
    """Minus the log prior of one set of `count` curves among so many, given that it is not empty."""
    shares = -policy.CURVE_COST * np.arange(1, choices + 1)
    return (
        float(np.log(special.comb(choices, count)) + np.logaddexp.reduce(shares) - shares[count - 1])
        if count
        else 0.0
    )


def _subset_costs(spec: Specification, changing: Collection[str]) -> list[float]:
    """Minus the log prior that just the first 0, 1, .. of these curves change, given any change. Sigma alone, the
    spectrum alone and both are equally likely; and each further curve of either is less so.
    """
    shaping = set(spectral(spec, curve_names(spec)))
    kinds = np.log(3) if shaping else 0.0
    counts = enumerate(accumulate(int(name in shaping) for name in changing), 1)
    return [0.0] + [
        kinds + _choice_cost(len(shaping), count) + _choice_cost(spec.layout.count, total - count)
        for total, count in counts
    ]


def shares_one_scale(spec: Specification) -> bool:
    """Whether many curves shape the spectrum, and all of them change under one fixed prior."""
    names = spectral(spec, curve_names(spec))
    if len(names) <= policy.FEW_CURVES or not all(map(spec.changes, names)):
        return False
    first = spec.prior_of(names[0])
    return not first.learned and all(spec.prior_of(name) == first for name in names)


def shared_scale_credit(spec: Specification) -> float:
    """Curves that change under one scale are one choice, where the score would charge for each of them."""
    count = len(spectral(spec, curve_names(spec)))
    return _choice_cost(count, count) - policy.SHARED_SCALE_COST if shares_one_scale(spec) else 0.0


def worth_changing(spec: Specification, odds: Mapping[str, float]) -> tuple[list[str], float]:
    """The most probable set of changing curves, from each one's log odds; and its log odds against none."""
    names = sorted(odds, key=lambda name: -odds[name])
    totals = np.cumsum([0.0, *(odds[name] for name in names)]) - _subset_costs(spec, names)
    return names[: totals.argmax()], float(totals.max())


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
        return {name: self.fit.log_odds(name) for name in curve_names(self.spec) if self.spec.changes(name)}

    @cached_property
    def shocks(self) -> Array:
        """The prediction errors over sigma, before any GARCH."""
        return self.spec.density.shocks(self.fit.theta)

    def by_time(self, values: Array) -> Array:
        """The root mean square over the runs at each time."""
        squares = np.ma.masked_invalid(self.spec.data.shaped(values) ** 2).reshape(-1, len(self.spec.series))
        return np.sqrt(squares.mean(0).filled(np.nan))

    @cached_property
    def score(self) -> float:
        cost = _subset_costs(self.spec, self.odds)[-1]
        return float(
            self.fit.log_evidence + self.correction - cost - policy.COEFFICIENT_COST * self.spec.size
        )

    @cached_property
    def pruned_score(self) -> float:
        """An estimate, with no refit, of the score once the curves that hardly change are held constant."""
        gain = worth_changing(self.spec, self.odds)[1] - sum(self.odds.values())
        return self.fit.log_evidence + self.correction + gain


def ranked(candidates: Iterable[Candidate | None]) -> list[Candidate]:
    """Those that were fitted, highest pruned score first."""
    return sorted(filter(None, candidates), key=lambda candidate: -candidate.pruned_score)


@dataclass(frozen=True)
class Proposal:
    """A model to fit, starting from the curves of its `parents`. A `probe` informs its move, and cannot win.

    With a family of breaks that is `sought`, the loop goes on to climb in their number and places.
    One that is `needed` is fitted whatever is left of the budget.
    """

    spec: Specification
    parents: Sequence[Candidate] = ()
    probe: bool = False
    sought: Family | None = None
    needed: bool = False

    @cached_property
    def work(self) -> float:
        """What its fit is expected to take. An MA root stays near its parent's. Near the circle it is slow in a season
        whose spectrum changes, and among gaps.
        """
        spec = self.spec
        with suppress(ValueError):  # an impossible model fails when it is fitted
            if self.parents and (spec.data.has_gaps or (spec.process.season and spec.design.shape_changes)):
                return work_of(spec, theta=spec.carry(self.parents[0].spec, self.parents[0].fit.theta))
        return work_of(spec)

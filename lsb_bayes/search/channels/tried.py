"""A fitted VAR, and how the search scores it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from lsb_bayes.core.bases import Basis
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results.channels.connections import change_odds
from lsb_bayes.search import policy

type Shapes = Mapping[str, tuple[Basis, float]]  # the basis and the decay of each changing block


@dataclass(frozen=True, eq=False)
class Tried:
    """A fitted VAR. `cost` is what its breaks, its noise and any instability take from the log evidence."""

    fit: Laplace
    cost: float

    @property
    def spec(self) -> Any:
        return self.fit.spec

    @cached_property
    def shapes(self) -> Shapes:
        spec, changing = self.spec, set(self.spec.changing)
        firsts = {block: names[0] for block, names in spec.layout.blocks.items() if names[0] in changing}
        return {
            block: (spec.bases[name], getattr(spec.priors[name], "decay", 0))
            for block, name in firsts.items()
        }

    @cached_property
    def odds(self) -> dict[str, float]:
        """The log posterior odds of each changing block, given the others."""
        return {
            one: change_odds(self.fit, self.spec.layout.blocks[one]) - policy.CURVE_COST
            for one in self.shapes
        }

    @property
    def score(self) -> float:
        """Blocks tend to change together, or else only a few do."""
        blocks = self.spec.process.layout.blocks
        subsets = np.log(special.comb(len(blocks), len(blocks.keys() & self.shapes.keys())))
        return self._evidence - subsets

    @property
    def _evidence(self) -> float:
        return self.fit.log_evidence - self.cost - policy.CURVE_COST * len(self.shapes)

    @property
    def hope(self) -> float:
        """An estimate of the score once the blocks that hardly change are held constant."""
        return self._evidence - sum(min(odds, 0) for odds in self.odds.values())

    @property
    def changes(self) -> bool:
        return bool(set(self.spec.changing) - set(self.spec.layout.names("mean")))


def best_of(models: Iterable[Tried | None]) -> Tried:
    return max(filter(None, models), key=lambda one: one.hope)


def breaks_of(spec: VectorSpecification) -> set[tuple[float, ...]]:
    return {getattr(basis, "breaks", ()) for basis in spec.bases.values()} - {()}

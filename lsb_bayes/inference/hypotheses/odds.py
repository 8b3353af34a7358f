"""The odds of change, each from the evidence of a model with it against that of the same model without."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes.core.bases import Basis
from lsb_bayes.inference import fitting
from lsb_bayes.inference.changepoints.climb import weigh
from lsb_bayes.inference.hypotheses.shared_change import SharedChange
from lsb_bayes.inference.laplace import Laplace, carried, resumed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import ANOTHER_BREAK, families, unplaced
from lsb_bayes.posterior.events import probability_from
from lsb_bayes.posterior.members import Member


@dataclass(frozen=True)
class Weighed:
    """The probability of each term of one structure, given the rest. `results` asks for these through `Weigher`."""

    member: Member

    @cached_property
    def _fit(self) -> Laplace:
        return resumed(self.member.spec, self.member.estimate)

    def against(self, smaller: Specification) -> float:
        if self.member.spec.grouping:
            return probability_from(SharedChange(self.member.spec, smaller, on_average=True).log_odds())
        with suppress(ValueError, ArithmeticError):
            return probability_from(self._fit.log_evidence - carried(smaller, self._fit).log_evidence)
        return 1.0  # the series cannot be fitted without it

    def of_terms(self, terms: Iterable[tuple[str, Basis]]) -> float:
        return probability_from(sum(self._fit.log_odds(*pair) for pair in terms))


def of_breaks(spec: Specification, names: Sequence[str]) -> tuple[Specification, Specification, float]:
    """For a model with unknown breaks: its likeliest structure in which the curves `names` change, the same without
    that change, and the log Bayes factor with every break summed over on both sides.
    """
    changing = [one for one in weigh(spec) if set(names) & set(one.spec.changing)]
    if not changing:
        raise ValueError("There is no change to test: no break could be fitted to these curves.")
    with_change = special.logsumexp([fitting.placing_of(one)[1] for one in changing])
    if not set(names) & set(unplaced(spec).changing):  # given change, there is at least one break
        tested = [one for one in families(spec) if set(names) & set(one.names)]
        if not any(one.term.count for one in tested):
            with_change -= np.log1p(-((1 - ANOTHER_BREAK) ** len(tested)))
    full = changing[0].spec
    return full, full.steady(names), float(with_change - fitting.log_evidence(full.steady(names)))

"""The odds of change, each from the evidence of a model with it against that of the same model without."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lsb_bayes.core.bases import Basis, Constant, Piecewise, joined
from lsb_bayes.inference import posterior
from lsb_bayes.inference.changepoints.climb import weigh
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import ANOTHER_BREAK, families, unplaced

# Of each drift or known jump in a model that the user wrote. It is then likely just when its Bayes factor passes 3,
# where a verdict turns to change.
PRIOR_ODDS = 1 / 3


@dataclass(frozen=True)
class Odds:
    """The Bayes factor of all the structures whose dependence or scale changes, against all the rest.

    `changing` and `steady` name the likeliest on each side. It is `robust` if both sides were free to choose their
    process and their noise.
    """

    log_bf10: float
    changing: str
    steady: str
    robust: bool = False


def drifts(term: Basis) -> bool:
    """Whether a term lets its curve change smoothly."""
    smooth = term.smooth if isinstance(term, Piecewise) else term
    return smooth.changes and not smooth.regressor


def known_starts(spec: Specification, name: str) -> list[int]:
    """Those of the jumps that a curve has at given times."""
    terms = (term for term in spec.bases[name].terms if isinstance(term, Piecewise))
    return [start for term in terms for start in term.first_samples(len(spec.series))]


def without_drift(spec: Specification, names: Sequence[str]) -> Specification:
    def stilled(term: Basis) -> Basis:
        if isinstance(term, Piecewise):
            return replace(term, smooth=Constant())
        return Constant() if drifts(term) and not term.local else term

    return spec.with_bases({name: joined(map(stilled, spec.bases[name].terms)) for name in names})


def without_jump(spec: Specification, names: Sequence[str], start: int) -> Specification:
    def mended(term: Basis) -> Basis:
        if not isinstance(term, Piecewise):
            return term
        pairs = zip(term.breaks, term.first_samples(len(spec.series)), strict=True)
        return replace(term, breaks=[at for at, first in pairs if first != start])

    return spec.with_bases({name: joined(map(mended, spec.bases[name].terms)) for name in names})


def probability_against(fit: Laplace, smaller: Specification) -> float:
    """That of what the fitted model has and the `smaller` one lacks."""
    without = quick_laplace(smaller, [smaller.carry(fit.spec, fit.theta)], fit.tau_for(smaller))
    return float(special.expit(fit.log_evidence - without.log_evidence + np.log(PRIOR_ODDS)))


def of_breaks(spec: Specification, names: Sequence[str]) -> tuple[Specification, Specification, float]:
    """For a model with unknown breaks: its likeliest structure in which the curves `names` change, the same without
    that change, and the log Bayes factor with every break summed over on both sides.
    """
    changing = [one for one in weigh(spec) if set(names) & set(one.spec.changing)]
    if not changing:
        raise ValueError("There is no change to test: no break could be fitted to these curves.")
    with_change = special.logsumexp([posterior.placing_of(one)[1] for one in changing])
    if not set(names) & set(unplaced(spec).changing):  # given change, there is at least one break
        tested = [one for one in families(spec) if set(names) & set(one.names)]
        if not any(one.term.count for one in tested):
            with_change -= np.log1p(-((1 - ANOTHER_BREAK) ** len(tested)))
    full = changing[0].spec
    return full, full.steady(names), float(with_change - posterior.log_evidence(full.steady(names)))

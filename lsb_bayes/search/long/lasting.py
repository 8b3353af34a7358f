"""Breaks beside local splines. Those follow any brief excursion, so only breaks between lasting states are sought."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lsb_bayes.core.bases import Breaks
from lsb_bayes.inference.changepoints import partitions
from lsb_bayes.inference.changepoints.climb import Climb, refit, without_regressors
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.structure import Family, breaks_in
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names
from lsb_bayes.search.loop import SearchState

MOST_STATES = 20  # a state lasts at least this fraction of the series
_ORDER = 20  # of the piecewise autoregression that proposes them
_PATIENCE = 2  # counts of breaks that gain nothing, after which no more are tried
_MOST_VALUES = 200_000  # that the fits of one family may visit in all


def _proposed(fit: Laplace, family: Family) -> Iterator[list[int]]:
    """For 1, 2, .. breaks, while the last of them pays a lenient price in a plain piecewise model."""
    length, before = len(fit.spec.series), 0.0
    if family.of_mean:
        found, size = partitions.of_level(without_regressors(fit), shortest=length / MOST_STATES), 1.0
    else:
        x = fit.spec.density.centred(fit.theta)[None]
        found, size = partitions.of_dependence(x, _ORDER, length / MOST_STATES), _ORDER / 3
    for gain, starts in found:
        if gain - before < size * np.log(length):
            return
        before = gain
        yield starts


def _idle(candidate: Candidate, family: Family) -> dict[str, float]:
    """The curves that would do better without the breaks, with their log odds."""
    (term,) = breaks_in(candidate.spec.bases[family.names[0]])
    odds = {name: candidate.fit.log_odds(name, term) for name in family.names}
    return {name: one for name, one in odds.items() if one < min(0, max(odds.values()))}


def _climbed(state: SearchState, parent: Candidate, family: Family) -> list[Candidate]:
    """With ever more breaks in all the family's curves; then the most promising, in those that need them."""
    climb, promise = Climb(), dict[Candidate, float]()
    climb.affordable = lambda: (len(climb.fitted) - 2) * len(parent.spec.series) < _MOST_VALUES
    here = climb.enter(dataclasses.replace(parent.fit, spec=family.put_on(parent.spec, ())))
    for starts in _proposed(here.fit, family):
        if not (there := climb.settled(climb.at(here, family, starts), family, moves=1)):
            break
        found = state.enter((here := there).fit)
        promise[found] = found.score - sum(_idle(found, family).values())
        if max(promise, key=promise.__getitem__) not in list(promise)[-_PATIENCE:]:
            break
    fewer = []
    for best in sorted(promise, key=promise.__getitem__)[-2:]:
        idle = dataclasses.replace(family, names=tuple(_idle(best, family)))
        with suppress(ValueError, ArithmeticError):
            fewer.append(state.enter(refit(idle.taken_off(best.spec), best.fit)) if idle.names else best)
    return [parent, *fewer]


@np.errstate(all="ignore")
def with_breaks(state: SearchState, plain: Candidate) -> list[Candidate]:
    """The model, and the same with each number of breaks that was tried."""
    plain = state.enter(refit(plain.spec, plain.fit))  # as well settled as its rivals will be
    found = [plain]
    if state.basis is None:
        found = _climbed(state, plain, Family(tuple(curve_names(plain.spec)), Breaks()))
    best, of_mean = state.best(found), Family(("mean",), Breaks())
    spec = best.spec
    if "mean" in state.setting.fixed or not spec.layout.has_mean or spec.difference:
        return found
    if next(_proposed(best.fit, of_mean), None):
        local = [term for basis in spec.bases.values() for term in basis.terms if term.local]
        if not any(term.local for term in spec.bases["mean"].terms):  # a jump must beat a level that wanders
            wandering = spec.with_bases({"mean": spec.bases["mean"] + min(local, key=len)})
            found += filter(None, [state.evaluate(Proposal(wandering, [best]))])
        found += _climbed(state, state.best(found), of_mean)[1:]
    return found

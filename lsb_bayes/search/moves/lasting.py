"""Breaks beside local splines. Those follow any brief excursion, so only breaks between lasting states are sought."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lsb_bayes.core.bases import Breaks
from lsb_bayes.inference.budget import work_of
from lsb_bayes.inference.changepoints import partitions
from lsb_bayes.inference.changepoints.climb import Climb, paid_refit, without_regressors
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.structure import Family, breaks_in
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names
from lsb_bayes.search.loop import Proposals, SearchState, spending

MOST_STATES = 20  # a state lasts at least this fraction of the series
_ORDER = 20  # of the piecewise autoregression that proposes them
_PATIENCE = 2  # counts of breaks that gain nothing, after which no more are tried
_OF_THE_CLIMB = 0.75  # the share of the move's allowance; the rest is for pruning


def _proposed(fit: Laplace, family: Family) -> Iterator[list[int]]:
    """For 1, 2, .. breaks, while the last of them pays a lenient price in a plain piecewise model."""
    length, count, before = len(fit.spec.series), fit.spec.layout.count, 0.0
    if family.of_mean:
        found, size = (
            partitions.of_level(without_regressors(fit), shortest=length / MOST_STATES),
            float(count),
        )
    else:
        x, order = (
            fit.spec.data.shaped(fit.spec.density.centred(fit.theta)),
            partitions.affordable_order(_ORDER, count),
        )
        found, size = partitions.of_dependence(x, order, length / MOST_STATES), order * count**2 / 3
    for gain, starts in found:
        if gain - before < size * np.log(length):
            return
        before = gain
        yield starts


def _idle(candidate: Candidate, family: Family) -> dict[str, float]:
    """The curves that would do better without the breaks, with their log odds."""
    (term,) = breaks_in(candidate.spec.bases[family.names[0]])
    odds = {curve.block: candidate.fit.log_odds(curve.block, term) for curve in family.curves}
    return {name: one for name, one in odds.items() if one < min(0, max(odds.values()))}


@np.errstate(all="ignore")
def _climbed(state: SearchState, parent: Candidate, family: Family) -> None:
    """With ever more breaks in all the family's curves; then the most promising, in those that need them."""
    climb, promise = Climb(state.allowance.part(_OF_THE_CLIMB)), dict[Candidate, float]()
    if not climb.budget.affords(work_of(parent.spec)):
        return
    here = climb.enter(dataclasses.replace(parent.fit, spec=family.put_on(parent.spec, ())))
    for starts in _proposed(here.fit, family):
        if not (there := climb.settled(climb.at(here, family, starts), family, moves=1)):
            break
        found = state.enter((here := there).fit)
        promise[found] = found.score - sum(_idle(found, family).values())
        for one in filter(None, climb.fitted.values()):
            one.spec.release()
        if max(promise, key=promise.__getitem__) not in list(promise)[-_PATIENCE:]:
            break
    for best in sorted(promise, key=promise.__getitem__, reverse=True)[:2]:
        idle = Family.of(best.spec, _idle(best, family), family.term)
        worthwhile = idle.curves and state.allowance.affords(work_of(best.spec))
        if worthwhile and (fit := paid_refit(idle.taken_off(best.spec), best.fit, state.allowance)):
            state.enter(fit).spec.release()


@spending(0.7)
def in_curves(state: SearchState) -> Proposals:
    if state.is_local and state.basis is None:
        _climbed(state, state.leader, Family.of(state.leader.spec, curve_names(state.leader.spec), Breaks()))
    yield from ()  # a climb makes its own fits


@spending(1.0)
def in_level(state: SearchState) -> Proposals:
    if not state.is_local or "mean" in state.setting.fixed:
        return
    spec, family = state.leader.spec, Family.of(state.leader.spec, ["mean"], Breaks())
    if family.curves and not spec.difference and next(_proposed(state.leader.fit, family), None):
        if not any(term.local for term in spec.terms("mean")):  # a jump must beat a level that wanders
            coarsest = min((spline for spline, _ in spec.design.splines.values()), key=len)
            yield Proposal(spec.with_added("mean", coarsest), [state.leader])
        _climbed(state, state.leader, family)

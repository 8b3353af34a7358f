"""The moves that let a covariate's effect or a season change."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lsb_bayes.core.bases import MAX_BASIS_SIZE, Basis, Breaks, Constant, Covariates, Seasonal, Spline
from lsb_bayes.core.processes import AR, MA
from lsb_bayes.inference.changepoints.climb import with_the_level
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names, ranked
from lsb_bayes.search.form import Form
from lsb_bayes.search.loop import Proposals, Proposing, SearchState
from lsb_bayes.search.moves.forms import in_forms, smoothness_of
from lsb_bayes.search.moves.jumps import calm, family_of, sought
from lsb_bayes.search.moves.noises import best_noise
from lsb_bayes.search.moves.orders import can_catch_up, on_shapes_of


def _refined(state: SearchState, found: Iterable[Candidate | None]) -> Proposals:
    """The noise and the order had been chosen to imitate what the product now holds."""
    for best in ranked(found)[:1]:
        if best.score > state.leader.score - policy.FAR:
            best = yield from best_noise(state, best)
        if best.score > state.leader.score - policy.CLOSE:
            yield from on_shapes_of(state, best)


def _without(state: SearchState, model: Candidate, carrier: Basis) -> Form:
    form, subject = state.setting.form_of(model.spec), Breaks().times(carrier).subject
    return replace(form, products=tuple(one for one in form.products if one.subject != subject or one.steady))


def _spline(spec: Specification, carrier: Basis, most: int) -> Basis:
    """With as many knots as there are values and room for; a season needs some cycles between two."""
    length, room = len(spec.series), MAX_BASIS_SIZE - len(spec.basis_of("mean").tabulated)
    functions = min(room, length // policy.VALUES_PER_COEFFICIENT) // (len(carrier) - 1)
    return Spline(1 + int(min(most - 1, functions, length / (carrier.season or 1) // policy.CYCLES_PER_KNOT)))


def _changing(state: SearchState, parent: Candidate, carrier: Basis) -> Proposing[list[Candidate | None]]:
    """The parent with the carrier's coefficients on ever finer splines, and with breaks in them."""

    def may_lead(best: Candidate) -> bool:
        return can_catch_up(max(best.score - parent.score, policy.FAR), state.leader.score - best.score)

    found, best = list[Candidate | None](), parent
    for spline in dict.fromkeys(_spline(parent.spec, carrier, size) for size in policy.PRODUCT_SIZES):
        spec = parent.spec.with_added("mean", spline.times(carrier))
        found.append(smooth := (yield Proposal(spec, [best])))
        if not smooth or smooth.score < best.score + policy.OWN_SHAPE:
            break
        best = smooth
        if not may_lead(best):
            break
    if may_lead(best):  # a spline shows a good part of what breaks would gain
        found.append((yield sought(parent, ["mean"], Breaks(carrier=carrier))))
    return found


def _with_the_level(
    state: SearchState, parent: Candidate, carrier: Basis
) -> Proposing[list[Candidate | None]]:
    """An effect that changes about the covariate's usual values, and so with a level that makes up for it."""
    if not isinstance(carrier, Covariates) or parent.spec.difference:
        return []
    own, level = (family_of(parent, ["mean"], Breaks(carrier=one)) for one in (carrier, None))
    spline = _spline(parent.spec, carrier, policy.PRODUCT_SIZES[0])
    smooth = parent.spec.with_added("mean", spline.times(carrier))
    if not any(term.drifts for term in smooth.terms("mean")):
        smooth = smooth.with_added("mean", spline)
    specs = filter(None, [smooth, with_the_level(Structure(parent.fit), own, level)])
    return (yield from state.each(Proposal(spec, [parent]) for spec in specs))


def _steady_forms(state: SearchState, carrier: Basis) -> Iterator[Form]:
    """The leader's form with the carrier steady. A season goes in the mean, in place of one that wanders."""
    setting, form, period = state.setting, _without(state, state.leader, carrier), carrier.season
    if not period or "mean" in setting.fixed:
        yield form
        return
    own, others = ([one for one in form.seasons if (one.season == period) == side] for side in (True, False))
    lags = tuple(lag for lag in form.difference if lag != period)
    form = replace(form, difference=lags, factors=() if form.factors[2:] == (period,) else form.factors)
    for season in own or smoothness_of(setting, period):
        seasons = tuple(sorted([*others, season], key=lambda one: one.season or 0))
        yield from filter(setting.allows, [setting.plainest(replace(form, seasons=seasons))])


def _parents(state: SearchState, carrier: Basis) -> Proposing[list[Candidate]]:
    """The leader with the carrier steady; and the same without the lags, noise and sigma that pass for its change."""
    leader, setting, forms = state.leader, state.setting, list(_steady_forms(state, carrier))
    found = {setting.form_of(leader.spec): leader}
    if forms != list(found) and not (found := (yield from in_forms(state, leader, forms))):
        return []
    own = state.best(found.values())
    plain = calm(state, own.spec if state.basis else own.spec.steady(curve_names(own.spec)))
    if carrier.season and not state.processes:
        plain = setting.on_shape(plain, setting.form_of(plain).wrap(MA(1) if plain.difference else AR(1)))
    return list(dict.fromkeys(filter(None, [own, (yield Proposal(plain, [own]))])))


def _parts(parent: Candidate, carrier: Basis) -> list[Basis]:
    """What may change: a covariate; or the parent's whole season, or just its first harmonic."""
    if not carrier.season:
        return [carrier]
    own = next(replace(term) for term in parent.spec.terms("mean") if term.season == carrier.season)
    return [own, *[Seasonal(carrier.season, 1)] * (len(own) > 3)]


def _in_the_level(state: SearchState) -> Proposals:
    """Try the course of each of the leader's effects in the level instead, though the user gave the mean. A covariate
    that is slow or far from zero would otherwise stand in for a level that moves.
    """
    leader, own = state.leader, state.setting.form_of(state.leader.spec)
    for term in own.products if not (own.breaks or own.difference) else ():
        form = replace(own, products=tuple(one for one in own.products if one != term))
        form = (
            replace(form, breaks=(term.course,))
            if isinstance(term, Breaks)
            else replace(form, trend=term.course)
        )
        if isinstance(term.carrier, Covariates):
            yield Proposal(form.put_on(leader.spec, state.setting.base), [leader])


def _carriers(state: SearchState) -> Iterator[Basis]:
    """Each covariate and season, unless the user has said how it changes."""
    given, setting = state.setting.base.terms("mean"), state.setting
    own = [one for term in given if isinstance(term, Covariates | Seasonal) for one in term.carriers]
    for carrier in own if "mean" in setting.fixed else map(Seasonal, setting.periods):
        if not any(term.carrier and carrier.positions(term.carrier) for term in given):
            yield carrier


def changing_coefficients(state: SearchState) -> Proposals:
    for carrier in _carriers(state) if state.setting.base.layout.has_mean else ():
        found = list[Candidate | None]()
        for parent in (yield from _parents(state, carrier)):
            for part in _parts(parent, carrier):
                found += yield from _changing(state, parent, part)
            found += yield from _with_the_level(state, parent, carrier)
        yield from _refined(state, found)
        if _without(state, state.leader, carrier) != state.setting.form_of(state.leader.spec):
            yield from _refined(state, (yield from _parents(state, carrier))[:1])  # for fair odds
    yield from _in_the_level(state)


def interacting_seasons(state: SearchState) -> Proposals:
    """Let the shorter of two seasons take another shape in each part of the longer, as a day does at weekends."""
    setting = state.setting
    for short, long in pairwise(setting.periods if "mean" not in setting.fixed else ()):
        if long > 2 * short:
            course = Seasonal(long, min(policy.COURSE_HARMONICS, int(np.ceil(long / short / 2)) - 1))
            form, seasons = setting.form_of(state.leader.spec), tuple(map(setting.pattern, setting.periods))
            products = tuple(dict.fromkeys([*form.products, course.times(Seasonal(short))]))
            plain = tuple(lag for lag in form.difference if lag == 1)
            form = replace(form, difference=plain, seasons=seasons, factors=(), products=products)
            form = replace(form, trend=form.trend or Constant())
            found = yield from in_forms(state, leader := state.leader, [form] * setting.allows(form))
            yield from _refined(state, found.values())
            if state.leader is not leader:  # for fair odds
                yield from best_noise(state, leader)

"""Moves that change the family and the order."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from lsb_bayes.core.bases import Spline
from lsb_bayes.core.processes import AR, MA, Process, WhiteNoise
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.inference.laplace import odds_by_score
from lsb_bayes.inference.series_checks import of_series
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import (
    Candidate,
    Proposal,
    curve_names,
    is_costly,
    ranked,
    spectral,
    worth_changing,
)
from lsb_bayes.search.form import takes_seasons
from lsb_bayes.search.loop import Proposals, SearchState, spending

_FIRST_AR = AR(1)
_FIRST_LATENT_ORDER = 12


def _plain(candidate: Candidate) -> Process:
    return candidate.spec.process.plain


def _orders(process: Process) -> dict[str, int]:
    return {name: value for name, value in vars(process).items() if name in ("p", "q")}


def neighbours(process: Process, step: int, families: Mapping[Process, int]) -> Iterator[Process]:
    """The same family with one order moved by `step`, short of becoming another family."""
    first = next(first for first in families if type(first) is type(process))
    for name, order in _orders(process).items():
        if 0 <= order + step <= families[first]:
            neighbour = dataclasses.replace(process, **{name: order + step})
            if len(neighbour.factors) >= len(first.factors):
                yield neighbour


def simplifications(process: Process) -> list[Process]:
    """What no step in one order reaches: each of two factors alone, and both orders lowered, as when roots cancel."""
    orders = {name: order for name, order in _orders(process).items() if order}
    parts = [(AR if name == "p" else MA)(order) for name, order in orders.items()]
    simpler: list[Process] = [part for part in parts if set(part.curves) < set(process.curves)]
    if len(orders) == 2 and min(orders.values()) > 1:
        simpler.append(dataclasses.replace(process, **{name: order - 1 for name, order in orders.items()}))
    return simpler


def can_catch_up(gain: float, behind: float) -> bool:
    return policy.CATCH_UP_STEPS * gain >= behind - policy.CLOSE


def _steps(here: Candidate, behind: float, gain: float) -> list[int]:
    """The changes of order worth a try. The further a family is behind, the fewer it gets."""
    if behind > 0:
        return [1, -1] if behind < policy.FAR else [1]
    one_order = len(_plain(here).factors) == 1
    leap = [len(_plain(here).curves) // 2] if one_order and gain > policy.LEAP_GAIN else []
    # A step of two passes over a lag that happens to be useless.
    return [*leap, 1, -1, 2] if one_order or not here.odds else [1, -1]


def _climb(
    state: SearchState,
    build: Callable[[Process], Specification],
    seeds: Iterable[Process],
    lead: float = -np.inf,
    parents: Iterable[Candidate] = (),
) -> Proposals:
    """From the best seed, go to the first better neighbour, while the gains could catch up with `lead`."""
    fitted = yield from state.each(Proposal(build(seed), tuple(parents)) for seed in seeds)
    if state.processes or not any(fitted):
        return
    here, gain = ranked(fitted)[0], 0.0
    observed = here.spec.data.observed
    if state.is_slow(here.fit) and lead - here.pruned_score > policy.HOPELESS_PER_VALUE * observed:
        return
    while True:
        behind = lead - here.pruned_score
        if is_fractional_product(here.spec.process) and behind > policy.HINT:
            return
        steps = _steps(here, behind, gain)
        near = [one for step in steps for one in neighbours(_plain(here), step, state.setting.families)]
        for proposal in state.foresee(Proposal(build(process), [here]) for process in near):
            there = yield proposal
            if there and there.pruned_score > here.pruned_score:
                break
        else:
            return
        here, gain = there, there.pruned_score - here.pruned_score
        if not can_catch_up(gain, behind) or (behind > 0 and state.is_slow(here.fit)):
            return


def _lead(candidates: Iterable[Candidate]) -> float:
    return max((candidate.pruned_score for candidate in candidates), default=-np.inf)


def _near_unit_root(leader: Candidate) -> bool:
    """Such roots make ARFIMA and FEXP very slow, and a series with warnings drives their roots there."""
    spec, theta = leader.spec, leader.fit.theta
    memory = spec.process.memory(spec.design.curves(theta, spec.design.samples(1)))
    return memory > policy.LONGEST_MEMORY or not of_series(spec, theta).ok


def first_autoregression(state: SearchState) -> Proposals:
    """A first leader: the autoregression that the sample suggests, or each of the user's processes."""
    base, most = state.setting.base, state.setting.families[AR(1)]
    if base.is_latent:  # then a long one could take the whole budget
        most = min(most, _FIRST_LATENT_ORDER)
    for process in state.processes or [WhiteNoise(), AR(base.density.autoregressive_order(most))]:
        yield Proposal(state.setting.recast(base, process), needed=True)


def on_constant_curves(state: SearchState) -> Proposals:
    """Climb each family as a stationary model, in the leader's form."""
    like = state.best(state.stationary).spec
    form, room = state.setting.form_of(like), like.data.observed // policy.VALUES_PER_CURVE

    def build(process: Process) -> Specification:
        return state.setting.on_shape(like, form.wrap(process))

    if state.processes:
        return (yield from _climb(state, build, state.processes))
    for first, highest in state.setting.families.items():
        if len(first.curves) > room + 1 or (form.factors and not takes_seasons(first)):
            continue
        if is_fractional_product(first) and (like.difference or _near_unit_root(state.leader)):
            continue
        if like.floor and like.floor.bands and first != _FIRST_AR:
            continue  # the others are slow to follow a filter's edge, and follow it no better
        seeds = [first]
        if first == _FIRST_AR:  # a seasonal lag lies beyond useless ones, where no climb would find it
            seeds.append(
                AR(like.density.autoregressive_order(min([highest, *(lag - 1 for lag in form.factors[2:])])))
            )
        if type(first) is type(like.process.plain):
            seeds.append(like.process.plain)
        yield from _climb(state, build, seeds, _lead(state.stationary))


def usual_spline(like: Specification, process: Process) -> Spline:
    """Rich enough for most curves, since the prior shrinks what is not needed; smaller on a short series."""
    count, curves = like.layout.count, like.layout.count * (len(process.plain.curves) - 1) + 1
    values_per_knot = max(policy.VALUES_PER_KNOT, policy.VALUES_PER_COEFFICIENT * curves)
    sizes = [like.data.observed // count // values_per_knot, policy.USUAL_SIZE, len(like.series) // 3]
    if count > 1:
        room = min(policy.MOST_COEFFICIENTS, like.data.observed // policy.VALUES_PER_COEFFICIENT)
        sizes.append(room // (count * curves) - 1)  # each curve also has a level
    return Spline(max(2, min(sizes)))


def _changing(state: SearchState, like: Specification) -> Callable[[Process], Specification]:
    """How to put a process in the form of `like`, with every curve on a spline or on the user's basis."""
    setting = state.setting

    def build(process: Process) -> Specification:
        wrapped = setting.form_of(like).wrap(process)
        if state.basis is not None:
            return setting.recast(like, wrapped, state.basis)
        return setting.on_shape(like, wrapped, usual_spline(like, process))

    return build


def _family(state: SearchState, first: Process) -> list[Candidate]:
    """The stationary candidates of one family in the leader's form, best first."""
    form = state.setting.form_of(state.leader.spec)
    same = (one for one in state.stationary if type(_plain(one)) is type(first))
    return ranked(one for one in same if state.setting.form_of(one.spec) == form)


def _hint(spec: Specification, odds: Mapping[str, float]) -> list[str]:
    """The curves of the spectrum that are worth changing, if together they are clearly so."""
    names, gain = worth_changing(spec, {name: odds[name] for name in spectral(spec, odds)})
    return names if gain > policy.HINT else []


def _by_score_test(state: SearchState, model: Candidate) -> Proposals:
    """Let those curves of a costly process change that a score test picks."""
    wide = _changing(state, model.spec)(_plain(model))
    if (wide.process.season and len(curve_names(wide)) > policy.MANY_CURVES) or not state.setting.has_room(
        wide
    ):
        return  # the information of so many curves, under a seasonal root, takes minutes
    try:
        with np.errstate(all="ignore"):
            odds = odds_by_score(wide, wide.carry(model.spec, model.fit.theta), curve_names(wide))
    except np.linalg.LinAlgError:  # the information of a nearly exact prediction is beyond floating point
        return
    if names := _hint(wide, odds):
        yield Proposal(model.spec.with_bases(wide.bases_of(*names)), [model])


@spending(policy.SHARE)
def first_changes(state: SearchState) -> Proposals:
    """Let the leader's curves change, and those of autoregressions, which are quick and set the bar for the rest."""
    leader = state.leader
    build = _changing(state, leader.spec)
    if state.processes:
        return (yield from _climb(state, build, state.processes))
    if state.basis is None:
        spline = usual_spline(leader.spec, WhiteNoise())
        yield Proposal(leader.spec.reshaped({"sigma": spline}), [leader])
    if state.basis is None and is_costly(leader.spec):
        yield from _by_score_test(state, state.leader)
    else:
        yield Proposal(build(_plain(leader)), [leader])
    # A stationary fit blurs change into a higher order, so modest orders come first and its own second.
    family = _family(state, AR(1))
    modest = [_plain(one) for one in family if len(_plain(one).curves) <= len(_plain(leader).curves) + 1]
    if not state.setting.form_of(leader.spec).factors:
        halved = [AR(order // 2) for one in modest[:1] if (order := len(one.curves) - 1) > policy.FEW_CURVES]
        yield from _climb(state, build, [*modest[:1], *halved, AR(1)])
        yield from _climb(state, build, [_plain(one) for one in family[:1]], _lead(state.candidates))
    elif not _plain(leader).factors:
        yield Proposal(build(AR(1)), [leader])


def on_changing_curves(state: SearchState) -> Proposals:
    """Climb the other families with changing curves, if anything has hinted that the spectrum changes."""
    hinted = any(_hint(one.spec, one.odds) for one in state.contenders)
    if (
        state.processes
        or state.setting.form_of(state.leader.spec).factors
        or not (hinted or state.basis is not None)
    ):
        return
    build, leader = _changing(state, ranked(state.candidates)[0].spec), state.best(state.stationary)
    for first in state.setting.families:
        family, front = _family(state, first), ranked(state.candidates)[0]
        needs_a_sign = is_fractional_product(first) and not front.spec.process.long_memory
        if first == _FIRST_AR or not family or (needs_a_sign and family[0].score < leader.score):
            continue
        if leader.score - family[0].score > max(front.pruned_score - leader.score, 0) + policy.FAR:
            continue  # change would have to bring this family twice what it brought the best
        size = len(_plain((state.changing or [leader])[0]).curves)
        seeds = [_plain(one) for one in family if len(_plain(one).curves) <= size + 1][:1]
        if not seeds or len(first.factors) == 1:
            seeds.append(first)
        yield from _climb(state, build, seeds, front.pruned_score)
        if family[0].score > front.pruned_score - policy.FAR:
            yield from _climb(state, build, [_plain(family[0])], _lead(state.candidates))


def _first_score(state: SearchState, model: Candidate) -> float:
    """The pruned score of this model's process when its curves were first allowed to change."""
    same = (one for one in state.candidates if one.odds and one.spec.process == model.spec.process)
    return next(same, model).pruned_score


def on_shapes_of(state: SearchState, model: Candidate) -> Proposals:
    """Give one candidate's bases and priors to the leading families, and climb from the best of them."""
    plain, form = _plain(model), state.setting.form_of(model.spec)

    def build(process: Process) -> Specification:
        return state.setting.with_shapes_of(model, form.wrap(process))

    if form.factors and model.spec.design.shape_changes:  # too slow to climb
        return
    by_family: dict[type, Process] = {}
    hopeless = _first_score(state, model) - policy.HOPELESS_PER_VALUE * model.spec.data.observed
    for process in (_plain(one) for one in state.changing if one.pruned_score > hopeless):
        by_family.setdefault(type(process), process)
    rivals = [one for one in by_family.values() if not is_fractional_product(one)][: policy.CONTENDERS]
    seeds = [model.spec.process, *rivals] if state.processes else [plain, *simplifications(plain), *rivals]
    yield from _climb(state, build, seeds, model.pruned_score - policy.CLOSE, [model])


def on_leading_shapes(state: SearchState) -> Proposals:
    """Choose the order again, if the leader's shapes are much better than those that it was chosen on.

    Change that a basis cannot follow passes for a higher order, or for another family.
    """
    leader = state.leader
    fine = any(len(leader.spec.basis_of(name)) > policy.USUAL_SIZE for name in leader.odds)
    if leader.odds and (fine or leader.score > _first_score(state, leader) + policy.CLOSE):
        yield from on_shapes_of(state, leader)

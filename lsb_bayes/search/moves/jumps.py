"""The moves that put breaks in the level, and in the curves of the process."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from lsb_bayes.core.bases import Basis, Bends, Breaks, Constant, Movable, Trend
from lsb_bayes.core.processes import AR
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import Family, families
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_breaks, curve_names, is_costly, ranked
from lsb_bayes.search.loop import Proposals, Proposing, SearchState, spending
from lsb_bayes.search.moves.noises import best_noise
from lsb_bayes.search.moves.orders import on_shapes_of
from lsb_bayes.search.moves.shapes import pruned


def family_of(parent: Candidate, names: Iterable[str], term: Movable) -> Family:
    """The parent's own breaks of this kind, or else new ones on these curves."""
    new = Family.of(parent.spec, names, term)
    return next((family for family in families(parent.spec) if family.key == new.key), new)


def sought(parent: Candidate, names: Iterable[str], term: Movable, needed: bool = False) -> Proposal:
    """A climb in those breaks."""
    return Proposal(parent.spec, [parent], sought=family_of(parent, names, term), needed=needed)


def _given(state: SearchState, model: Candidate, of_mean: bool) -> Proposals:
    """Place the breaks that the user asked for, and choose the order again."""
    best = model
    for family in families(model.spec):
        given = not family.term.carrier or family.term in state.setting.form_of(model.spec).breaks
        if family.of_mean == of_mean and given:
            best = (yield sought(best, family.names, family.term, needed=not family.starts)) or best
    if best is not model:
        yield from on_shapes_of(state, best)


def calm(state: SearchState, spec: Specification) -> Specification:
    """Without the volatility and the outliers that the search added, which pass for breaks."""
    setting = state.setting
    noise = spec.noise if "noise" in setting.fixed else spec.noise.calm
    return replace(spec, noise=noise, outliers=setting.base.outliers)


def _about_a_level(state: SearchState, model: Candidate, trend: Basis) -> Iterator[Specification]:
    """The model, if the user allows it, without what passes for breaks: a unit root, memory, lags or a curve."""
    setting, process = state.setting, model.spec.process.plain
    own = setting.form_of(model.spec)
    form = replace(own, difference=(), trend=trend, breaks=())
    if lags := [lag for lag in own.difference if lag > 1]:
        form = replace(form, seasons=own.seasons or (setting.pattern(lags[0]),), factors=())
    if state.processes:
        process = model.spec.process
    else:
        process = AR(1 if own.difference or process.long_memory else min(max(len(process.curves) - 1, 1), 2))
    if setting.allows(form):
        spec = form.put_on(setting.with_shapes_of(model, form.wrap(process)), setting.base)
        yield replace(spec, outliers=setting.base.outliers)


def _in_level(state: SearchState, leader: Candidate, specs: list[Specification], term: Movable) -> Proposals:
    # A plain jump or bend passes for a unit root, so however small the budget, one is sought in a series that wanders.
    tried = {family.term.kind for one in state.candidates for family in families(one.spec) if family.of_mean}
    found, needed = list[Candidate | None](), state.setting.wanders and term.kind not in tried
    proposals = (Proposal(spec, [leader], needed=needed and spec is specs[0]) for spec in specs)
    for parent in dict.fromkeys((yield from state.each(proposals))):
        found.append(parent and (yield sought(parent, ["mean"], term, needed and not found)))
    for best in ranked(found)[:1]:
        if best.score > state.leader.score - policy.FAR:
            best = yield from best_noise(state, best)
        if best.score > state.leader.score - policy.CLOSE:  # the order was raised to imitate the breaks
            yield from on_shapes_of(state, best)


def _with_mean(state: SearchState, spec: Specification) -> Specification:
    form = state.setting.form_of(spec)
    return replace(form, trend=form.trend or Constant()).put_on(spec, state.setting.base)


def in_level(state: SearchState) -> Proposals:
    """Try jumps and bends in the leader's mean, and in place of whatever might be imitating them."""
    setting, leader = state.setting, state.leader
    if not setting.base.layout.has_mean:
        return
    if "mean" in setting.fixed:
        return (yield from _given(state, leader, of_mean=True))
    own = _with_mean(state, leader.spec)
    # Where the series is persistent, a jump is one wild error, which heavy tails would hide from the scan.
    light = [replace(own, noise=setting.base.noise, outliers=setting.base.outliers)] * setting.wanders
    yield from _in_level(state, leader, [*_about_a_level(state, leader, Constant()), own, *light], Breaks())
    if setting.wanders:
        sloped = [*_about_a_level(state, leader, Trend()), _with_mean(state, state.leader.spec)]
        yield from _in_level(state, state.leader, sloped, Bends())


def _jumping(state: SearchState, parent: Candidate, names: list[str]) -> Proposing[Candidate | None]:
    """Breaks in these curves; then in those of them that need the breaks, which may then afford more."""
    found = yield sought(parent, names, Breaks())
    if not found or found.pruned_score < state.leader.score - policy.FAR:
        return found
    fewer = yield from pruned(state, found)
    if fewer is not found and curve_breaks(fewer.spec):
        return (yield sought(fewer, names, Breaks())) or fewer
    return fewer


@spending(0.5)
def in_curves(state: SearchState) -> Proposals:
    """Try jumps in sigma alone, and in every curve: in place of any smooth change or volatility, and beside them."""
    leader = state.leader
    if state.basis is not None:
        return (yield from _given(state, state.best(state.allowed), of_mean=False))
    names, found = curve_names(leader.spec), []
    sigmas = leader.spec.layout.names("sigma")
    jumping = [name for name in names if name in {*leader.odds, *sigmas} or not is_costly(leader.spec)]
    if steady := (yield Proposal(calm(state, leader.spec.steady(names)), [leader])):
        for some in dict.fromkeys([tuple(jumping), tuple(sigmas)]):
            found.append((yield from _jumping(state, steady, list(some))))
    if leader is not steady:
        found.append((yield from _jumping(state, leader, jumping)))
    for best in ranked(found)[:1]:
        # A smooth basis blurs a jump, which may have favoured the wrong process.
        if best.pruned_score > state.leader.score - policy.CLOSE:
            yield from on_shapes_of(state, best)

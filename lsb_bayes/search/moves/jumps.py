"""The move that lets curves jump."""

from collections.abc import Sequence

import numpy as np

from lsb_bayes.core.bases import Piecewise, Spline
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import breaks, policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names, is_costly, ranked, worth_changing
from lsb_bayes.search.loop import Proposals, Proposing, SearchState
from lsb_bayes.search.moves.orders import can_catch_up, on_shapes_of
from lsb_bayes.search.moves.shapes import has_room, shaped


def _steps_at(starts: Sequence[int], length: int) -> Piecewise:
    """Breaks halfway between two samples, to as few digits as keep them there."""
    return Piecewise([round((start + 0.5) / length, len(str(length)) + 1) for start in starts])


def _jumping(model: Candidate) -> list[str]:
    return [*model.odds, "sigma"] if is_costly(model.spec) else curve_names(model.spec)


def _stepped(state: SearchState, model: Candidate, basis: Piecewise) -> Specification:
    return shaped(state, model.spec, dict.fromkeys(_jumping(model), basis), policy.ROUGH)


def _with_breaks(
    state: SearchState, model: Candidate, sets: list[list[int]]
) -> Proposing[list[Candidate | None]]:
    """Piecewise constant curves for each set of breaks, with those moved to where they fit best."""
    length, refined = len(model.spec.series), {}
    probes = (
        Proposal(_stepped(state, model, _steps_at(starts, length)), [model], probe=True) for starts in sets
    )
    for i, coarse in enumerate((yield from state.each(probes))):
        if coarse:
            with np.errstate(all="ignore"):
                starts, cost = breaks.refine(coarse.spec, coarse.fit.theta, sets[i])
            basis = _steps_at(starts, length)
            state.break_costs.setdefault(basis.breaks, cost + policy.BREAK_COST * len(starts))
            refined[i] = Proposal(_stepped(state, model, basis), [coarse])
    fitted = dict(zip(refined, (yield from state.each(refined.values())), strict=True))
    return [fitted.get(i) for i in range(len(sets))]


def _with_drift(state: SearchState, stepped: Candidate) -> Proposals:
    """The same jumps on top of a smooth change."""
    basis = Piecewise(getattr(stepped.spec.bases["sigma"], "breaks", ()), Spline(policy.DRIFT_SIZE))
    spec = shaped(state, stepped.spec, dict.fromkeys(stepped.odds, basis), policy.DRIFT_DECAY)
    if has_room(spec):
        yield Proposal(spec, [stepped])


def place_breaks(state: SearchState) -> Proposals:
    """Try the breaks that a piecewise autoregression suggests, and one more or fewer while that gains."""
    leader = state.leader
    spec = leader.spec
    order = int(np.clip(len(curve_names(spec)), *policy.BREAK_ORDERS))
    most = min(policy.MOST_BREAKS, policy.MOST_COEFFICIENTS // len(spec.layout.curves) - policy.DRIFT_SIZE)
    # A short autoregression cannot stand in for a costly process, so it is given that one's residuals.
    plain = state.best(state.stationary)
    x = plain.shocks if is_costly(spec) else spec.density.centred(leader.fit.theta)
    order = policy.BREAK_ORDERS[0] if is_costly(spec) else order
    found = breaks.partitions(x, order, most)
    if not found or breaks.gains_by_bic(found, order, spec.data.observed).max() < -policy.CLOSE / 2:
        return
    tried: dict[int, Candidate | None] = {}
    counts = {1, 1 + int(breaks.gains_by_bic(found, order, spec.data.observed).argmax())}
    previous = -np.inf
    while counts:
        fitted = yield from _with_breaks(state, leader, [found[count - 1][1] for count in sorted(counts)])
        tried.update(zip(sorted(counts), fitted, strict=True))
        if not any(tried.values()):
            return
        best = ranked(tried.values())[0]
        if not can_catch_up(best.pruned_score - previous, leader.score - best.pruned_score):
            break
        previous = best.pruned_score
        count = next(count for count in tried if tried[count] is best)
        counts = {one for one in (count - 1, count + 1) if 1 <= one <= len(found)} - set(tried)

    if single := tried[1]:  # any other breaks may only have been following a slope
        yield from _with_drift(state, single)
    if best.pruned_score > leader.score - policy.FAR:
        yield from _with_drift(state, best)
        # A smooth basis blurs a jump, which may have favoured the wrong process.
        if worth_changing(best.odds, len(curve_names(spec)))[1] > state.break_cost(best.spec):
            yield from on_shapes_of(state, best)

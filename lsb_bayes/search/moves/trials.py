"""The moves of `auto` for one series with trials: those of a single run, with their own mean and breaks."""

import numpy as np

from lsb_bayes.core.bases import Piecewise, Spline
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import panel_breaks, policy
from lsb_bayes.search.candidate import Proposal, curve_names
from lsb_bayes.search.loop import Move, Proposals, SearchState
from lsb_bayes.search.moves import noises, orders, shapes


def evoked_response(state: SearchState) -> Proposals:
    """Try the mean on ever finer splines: a response can be too brief for a coarse one to show."""
    if "mean" in state.setting.fixed:
        return
    models = dict.fromkeys([state.best(state.stationary), state.leader])
    for size in policy.EVOKED_SIZES:
        for model in models if 3 * size <= len(state.leader.spec.series) else ():
            yield Proposal(shapes.shaped(state, model.spec, {"mean": Spline(size)}, policy.ROUGH), [model])


def place_breaks(state: SearchState) -> Proposals:
    """Try one break, and one more for as long as that gains."""
    leader, best = state.leader, -np.inf
    spec, names = leader.spec, curve_names(leader.spec)

    def on(basis: Piecewise) -> Specification:
        return shapes.shaped(state, spec, dict.fromkeys(names, basis), policy.ROUGH)

    x = spec.density.centred(leader.fit.theta).reshape(-1, 1, len(spec.series)).T
    for starts in panel_breaks.suggested(np.ascontiguousarray(x), len(names), policy.MOST_PANEL_BREAKS):
        if not (coarse := (yield Proposal(on(panel_breaks.steps_at(starts, len(x))), [leader], probe=True))):
            return
        starts, cost = panel_breaks.refined(coarse.fit, starts)
        basis = panel_breaks.steps_at(starts, len(x))
        state.break_costs.setdefault(basis.breaks, cost)
        stepped = yield Proposal(on(basis), [coarse])
        if not stepped or (stepped.pruned_score < best and len(starts) > 2):
            return
        best = max(best, stepped.pruned_score)
        if len(starts) == 1:
            yield Proposal(on(Piecewise(basis.breaks, Spline(policy.DRIFT_SIZE))), [stepped])


OPENING: tuple[Move, ...] = (
    orders.first_autoregression,
    evoked_response,
    noises.on_leaders,
    orders.on_constant_curves,
    orders.first_changes,
    noises.on_leaders,
    orders.on_changing_curves,
)
REFINING: tuple[Move, ...] = (
    shapes.smoothness,
    shapes.finer_splines,
    place_breaks,
    shapes.quick_sigma,
    evoked_response,
    noises.on_leaders,
    orders.on_leading_shapes,
)
AFTER_EACH: Move = shapes.combine

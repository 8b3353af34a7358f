"""The moves of `auto` for one series with trials: those of a single run, with their own mean."""

from lsb_bayes.core.bases import Spline
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Proposal
from lsb_bayes.search.loop import Move, Proposals, SearchState
from lsb_bayes.search.moves import jumps, noises, orders, rivals, shapes


def evoked_response(state: SearchState) -> Proposals:
    """Try the mean on ever finer splines: a response can be too brief for a coarse one to show."""
    if "mean" in state.setting.fixed:
        return
    models = dict.fromkeys([state.best(state.stationary), state.leader])
    for size in policy.EVOKED_SIZES:
        for model in models if 3 * size <= len(state.leader.spec.series) else ():
            yield Proposal(shapes.shaped(state, model.spec, {"mean": Spline(size)}, policy.ROUGH), [model])


OPENING: tuple[Move, ...] = (
    orders.first_autoregression,
    evoked_response,
    jumps.in_level,
    noises.on_leaders,
    orders.on_constant_curves,
    orders.first_changes,
    noises.on_leaders,
    orders.on_changing_curves,
)
REFINING: tuple[Move, ...] = (
    shapes.smoothness,
    shapes.finer_splines,
    jumps.in_curves,
    shapes.quick_sigma,
    evoked_response,
    jumps.in_level,
    noises.on_leaders,
    orders.on_leading_shapes,
)
CLOSING: tuple[Move, ...] = (rivals.plainest_processes, rivals.small_armas, rivals.both_sides)
ON_A_GIVEN_BASIS: tuple[Move, ...] = (jumps.in_curves, jumps.in_level)
AFTER_EACH: Move = shapes.combine

"""Moves that give the leader its natural rivals, without which the posterior would be too sure."""

from dataclasses import replace

import numpy as np

from lsb_bayes.core.bases import Constant, Spline
from lsb_bayes.core.processes import AR, ARMA, FD, WhiteNoise
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.kernels.layout import AR_ORDER, MA_ORDER
from lsb_bayes.modelling.priors import FixedPrior
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Proposal, curve_names, is_costly, spectral
from lsb_bayes.search.loop import Proposals, SearchState, spending
from lsb_bayes.search.moves import noises
from lsb_bayes.search.moves.shapes import has_room

_SMALL_ORDERS = ((1, 1), (2, 1), (1, 2), (2, 2))
# Of curves that share a scale: their spline; the least scale, in sds of their levels; and the step to the next.
_SHARED_SIZE, _LEAST_SHARED, _SHARED_STEP = 4, 3.0, 1.6


def small_armas(state: SearchState) -> Proposals:
    """A climb that starts from a poor ARMA(1, 1) leaves them to a long AR, MA or EXP to imitate."""
    spec = state.leader.spec
    seasonal = any(factor.lags[0] > 1 for factor in spec.process.factors)
    if state.processes or spec.design.shape_changes or seasonal or (spec.floor and spec.floor.bands):
        return
    orders = [(p, q) for p, q in _SMALL_ORDERS if p + q <= len(spec.process.plain.curves)]
    p, q = spec.process.shape()[[AR_ORDER, MA_ORDER]].tolist()
    if is_fractional_product(spec.process) and p and q:
        orders.append((p, q))
    tried = {one.spec.process for one in state.candidates}
    others = [ARMA(*pair) for pair in dict.fromkeys(orders) if ARMA(*pair) not in tried]
    yield from state.each(Proposal(state.setting.with_shapes_of(state.leader, one)) for one in others)


def plainest_processes(state: SearchState) -> Proposals:
    """Breaks or a trend may since have taken over all that the leader's process was chosen for."""
    leader = state.leader
    if not (state.processes or is_costly(leader.spec)):
        specs = (state.setting.with_shapes_of(leader, one) for one in (WhiteNoise(), AR(1), AR(2)))
        yield from state.each(Proposal(spec, [leader]) for spec in specs)


def changing_memory(state: SearchState) -> Proposals:
    """Long memory in part of a series passes for a changing ARMA with breaks in its level, or with a unit root."""
    leader, setting = state.leader, state.setting
    form = setting.form_of(leader.spec)
    small = len(leader.spec.layout.shaping) <= policy.FEW_CURVES
    if state.processes or form.factors or not (small and spectral(leader.spec, leader.odds)):
        return
    plain = form if "mean" in setting.fixed else replace(form, difference=(), trend=Constant(), breaks=())
    forms = [one for one in dict.fromkeys([plain, form]) if setting.allows(one)]
    spec = setting.with_shapes_of(leader, FD())
    yield from state.each(Proposal(one.put_on(spec, setting.base), [leader]) for one in forms)


@spending(0.5)
def all_a_little(state: SearchState) -> Proposals:
    """A change in one rhythm moves every lag, each too little to show alone. So try them all under one scale."""
    here, spec = state.leader, state.leader.spec
    names = spectral(spec, curve_names(spec))
    if len(names) <= policy.FEW_CURVES or spec.layout.channels or not state.setting.chooses_prior:
        return
    # Any other process is slow to fit when all its curves change.
    if spec.process != AR(len(names)) or is_costly(spec):
        return
    spec, best = spec.reshaped(dict.fromkeys(names, Spline(_SHARED_SIZE))), -np.inf
    scale = _LEAST_SHARED / np.sqrt(min(spec.data.observed, spec.series.values.size))
    while has_room(spec):
        priors = spec.priors | dict.fromkeys(names, FixedPrior(float(f"{scale:.2g}")))
        there = yield Proposal(replace(spec, priors=priors), [here])
        if not there or there.score < max(best, state.leader.score - policy.FAR):
            return
        here, best, scale = there, there.score, scale * _SHARED_STEP


@spending(1.0)
def both_sides(state: SearchState) -> Proposals:
    """For fair odds, give the best models with change and without it each other's process, mean and noise."""
    if not state.changing:
        return
    changing, steady = state.best(state.changing), state.best(state.stationary)
    if changing.score > steady.score + 2 * policy.FAR:
        return
    if stilled := (yield Proposal(changing.spec.steady(curve_names(changing.spec)), [changing])):
        yield from noises.best_noise(state, stilled)
    moved = state.setting.with_shapes_of(changing, steady.spec.process)
    moved = replace(
        state.setting.form_of(steady.spec).put_on(moved, state.setting.base), outliers=steady.spec.outliers
    )
    if shaped := (yield Proposal(moved, [changing, steady])):
        yield from noises.best_noise(state, shaped)


@spending(0.7)
def loose_ends(state: SearchState) -> Proposals:
    """What the leader may have kept only because the budget ran out: its noise, its seasons and its trend."""
    setting = state.setting
    yield from noises.best_noise(state, state.best(state.allowed))
    for parts in (
        ({"seasons": (), "products": ()}, {"trend": Constant()}) if "mean" not in setting.fixed else ()
    ):
        leader = state.best(state.allowed)
        form = setting.form_of(leader.spec)
        plainer = setting.plainest(replace(form, **parts))
        if form.trend and plainer != form and setting.allows(plainer):
            yield Proposal(plainer.put_on(leader.spec, setting.base), [leader], needed=True)

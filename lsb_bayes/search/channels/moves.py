"""The steps of the search for a VAR, in their order."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lsb_bayes.core.bases import Basis, Constant, Piecewise, Seasonal, Spline
from lsb_bayes.core.bases.base import joined
from lsb_bayes.core.noise import StudentT
from lsb_bayes.core.vector import VAR
from lsb_bayes.inference.optimiser import cholesky
from lsb_bayes.inference.residual_signs import heaviness
from lsb_bayes.search import panel_breaks, policy
from lsb_bayes.search.channels.state import ChannelSearch
from lsb_bayes.search.channels.tried import Shapes, Tried, best_of, breaks_of

_FIRST_SIZE, _LEAST_SIZE = 6, 3
_SHAPES = ((4, policy.SMOOTH), (7, policy.SMOOTH), (12, policy.USUAL), (12, policy.ROUGH))


def _orders_by_least_squares(search: ChannelSearch) -> list[int]:
    """Those that BIC and AIC favour, which also see past a few useless lags."""
    spec: Any = search.setting.recast(search.base, VAR(search.highest))
    count, products = len(spec.layout.channels), spec.density.rough_information.products.sum(0)
    sizes = count * np.arange(1, search.highest + 2)
    logs = [2 * np.log(cholesky(products[-size:, -size:]).diagonal()[-count:]).sum() for size in sizes]
    values = spec.scored(0)
    return [int(np.argmin(values * np.array(logs) + price * count * sizes)) for price in (np.log(values), 2)]


def _noise(search: ChannelSearch, model: Tried) -> Tried:
    if "noise" in search.setting.fixed:
        return model
    heavy = model.spec.noise != search.base.noise
    if not heavy and heaviness(model.spec.density.residuals(model.fit.theta)) < policy.SIGNAL:
        return model
    return best_of(
        [model, search.tried(replace(model.spec, noise=search.base.noise if heavy else StudentT()), model)]
    )


def _season(search: ChannelSearch, model: Tried) -> Tried:
    """That of the dates. Left to the lags, a shared season would pass for a link."""
    if "mean" in search.setting.fixed or not (periods := search.setting.periods):
        return model
    like = model.spec.with_bases(
        dict.fromkeys(model.spec.layout.names("mean"), joined(map(Seasonal, periods)))
    )
    seeds = {model.spec.process.p, model.spec.process.p // 3}
    if not search.has_room(search.shaped(like, min(seeds), {})):
        return model
    return best_of([model, search.climb(lambda p: search.shaped(like, p, {}), seeds, model)])


def _mean(search: ChannelSearch, model: Tried) -> Tried:
    """A trend or, with trials, an evoked response, in the channels that have one."""
    spec, names = model.spec, model.spec.layout.names("mean")
    if "mean" in search.setting.fixed:
        return model
    sizes, decay = (
        (policy.EVOKED_SIZES, policy.ROUGH) if spec.series.trials else ((policy.TREND_SIZE,), policy.USUAL)
    )

    def on(parent: Tried, basis: Basis, which: list[str]) -> Tried | None:
        bases = spec.reshaped(dict.fromkeys(which, basis)).bases
        return search.reshape(parent, {**parent.shapes, **{name: (bases[name], decay) for name in which}})

    best = best_of(
        [model, *(on(model, Spline(size), names) for size in sizes if 3 * size <= len(spec.series))]
    )
    if best.hope < model.hope + policy.TREND_COSTS[Spline]:
        return model
    return on(best, Constant(), [name for name in names if best.odds.get(name, 0) < 0]) or best


def _finer(search: ChannelSearch, best: Tried, blocks: Iterable[str]) -> Tried:
    """Ever finer splines for those of these blocks that clearly change, for as long as that gains."""
    size = 2 * _SHAPES[-1][0]
    while size <= policy.LARGEST_SIZE:
        clear = {one: shape for one, shape in best.shapes.items() if best.odds[one] > 0}
        refined = {one: (Spline(size), policy.ROUGH) for one in blocks if one in clear}
        finer = search.reshape(best, clear | refined) if refined else None
        if not finer or finer.hope < best.hope + policy.OWN_SHAPE:
            break
        best, size = finer, 2 * size
    return best


def _smoothness(search: ChannelSearch, model: Tried) -> Tried:
    """Other splines for every block; then finer ones for the sigmas, which often move faster, and for all."""
    like, layout = model.spec, model.spec.process.layout
    shapes = (search.everywhere(like, like.process.p, Spline(size), decay) for size, decay in _SHAPES)
    best = best_of([model, *(search.reshape(model, one) for one in shapes)])
    return best_of(_finer(search, best, blocks) for blocks in (layout.names("sigma"), layout.blocks))


def _jumps(search: ChannelSearch, model: Tried) -> Tried | None:
    """One break, and one more for as long as that gains; then the best on top of a smooth change."""
    like, order, length = model.spec, model.spec.process.p, len(model.spec.series)
    x = like.data.x - like.density.matrices(model.fit.theta).mean[..., None]
    best: Tried | None = None

    def stepped(parent: Tried, basis: Basis, decay: float, probe: bool = False) -> Tried | None:
        shapes = search.everywhere(like, order, basis, decay)
        return search.reshape(parent, shapes, probe) if shapes else None

    for starts in panel_breaks.suggested(x, order, policy.MOST_PANEL_BREAKS):
        if not (coarse := stepped(model, panel_breaks.steps_at(starts, length), policy.ROUGH, probe=True)):
            break
        starts, cost = panel_breaks.refined(coarse.fit, starts)
        basis = panel_breaks.steps_at(starts, length)
        search.break_costs.setdefault(tuple(basis.breaks), cost)
        if not (found := stepped(coarse, basis, policy.ROUGH)):
            break
        if best and found.hope < best.hope and len(starts) > 2:
            break
        best = best_of([best, found])
    if best and best.hope > model.hope - policy.FAR:
        drifting = Piecewise(breaks_of(best.spec).pop(), Spline(policy.DRIFT_SIZE))
        return best_of([best, stepped(best, drifting, policy.DRIFT_DECAY)])
    return best


def _combined(search: ChannelSearch, model: Tried) -> Tried:
    """Each block in the shape that has had the best odds at this order, or else constant."""
    means = model.spec.layout.names("mean")
    pool = [
        one
        for one in search.models
        if one.spec.process == model.spec.process and one.spec.noise == model.spec.noise
    ]
    pool = [one for one in pool if breaks_of(one.spec) <= breaks_of(model.spec)]

    def shapes(sources: list[Tried]) -> Shapes:
        chosen = {}
        for block in model.spec.process.layout.blocks:
            merits = [one.odds.get(block, -np.inf) - policy.OWN_SHAPE * (one is not model) for one in sources]
            if max(merits) > 0:
                chosen[block] = sources[int(np.argmax(merits))].shapes[block]
        return chosen | {name: shape for name, shape in model.shapes.items() if name in means}

    found = [model, *(search.reshape(model, shapes(sources)) for sources in (pool, [model]))]
    return max(filter(None, found), key=lambda one: one.score)


def run(search: ChannelSearch) -> Tried:
    """The winner."""
    plain = search.climb(
        lambda order: search.shaped(search.base, order, {}), _orders_by_least_squares(search), None
    )
    if plain is None:
        raise ValueError(f"No model could be fitted. {search.failures[-1]}")
    plain = _noise(search, _mean(search, _season(search, plain)))
    like, order = plain.spec, plain.spec.process.p
    seeds = {max(order, 1), max(order // 2, 1)}
    if (basis := search.basis) is not None:
        given = search.climb(lambda p: search.setting.recast(like, VAR(p), basis), seeds, plain)  # type: ignore[arg-type,return-value]
        if given is None:
            raise ValueError(f"No model could be fitted on this basis. {search.failures[-1]}")
        return _noise(search, given)
    spline = Spline(int(np.clip(like.scored(0) // (2 * policy.VALUES_PER_KNOT), _LEAST_SIZE, _FIRST_SIZE)))
    model = search.climb(
        lambda p: search.shaped(like, p, search.everywhere(like, p, spline, policy.USUAL)), seeds, plain
    )
    model = _smoothness(search, _noise(search, model or plain))
    model = _combined(search, best_of([model, _jumps(search, model)]))
    shapes, like = model.shapes, model.spec
    model = search.climb(lambda p: search.shaped(like, p, shapes), [like.process.p], model) or model
    model = _combined(search, _noise(search, _mean(search, model)))
    if not search.orders and model.spec.process.p < (longer := min(2 * model.spec.process.p, search.highest)):
        search.tried(search.shaped(model.spec, longer, model.shapes), model)
    return max(search.models, key=lambda one: one.score)

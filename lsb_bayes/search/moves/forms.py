"""Moves that change the transform, the differences, the trend and the seasons."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Constant, Seasonal, Spline, Trend
from lsb_bayes.core.processes import AR, ARMA, FD, MA, Process
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.search import periods, policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names, is_costly, spectral
from lsb_bayes.search.form import Form, takes_seasons
from lsb_bayes.search.loop import Proposals, Proposing, SearchState
from lsb_bayes.search.moves.shapes import with_decay
from lsb_bayes.search.setting import Setting


def _transforms(setting: Setting, form: Form) -> Iterator[Form]:
    return (replace(form, transform=transform) for transform in setting.transforms)


def _trends(setting: Setting, form: Form) -> Iterator[Form]:
    """A level, a line or a curve; or else a unit root, with or without a drift; or two.

    Each is tried beside any breaks, and in their place.
    """
    seasonal = tuple(lag for lag in form.difference if lag > 1)
    size = min(policy.TREND_SIZE, setting.base.data.observed // policy.VALUES_PER_CURVE)
    choices: list[tuple[tuple[int, ...], Basis | None]] = [((), Constant()), ((1,), None)]
    if seasonal:
        choices.append(((), None))
    else:
        choices += [((), Trend()), ((1,), Constant()), ((1, 1), None), ((), Spline(max(size, 3)))]
    if (
        isinstance(form.trend, Spline)
        and 2 * len(form.trend) <= setting.base.data.observed // policy.VALUES_PER_KNOT
    ):
        choices.append(((), Spline(min(2 * len(form.trend), policy.LARGEST_SIZE))))
    for lags, trend in choices:
        for breaks in dict.fromkeys([form.breaks, form.breaks if "mean" in setting.fixed else ()]):
            yield replace(form, difference=(*lags, *seasonal), trend=trend, breaks=breaks)


def smoothness_of(setting: Setting, period: float) -> list[Seasonal]:
    """Seasons with ever more harmonics. Each that is not needed costs evidence, the more so the clearer the season."""
    whole = setting.pattern(period)
    return [*(Seasonal(period, count) for count in policy.HARMONICS if 2 * count + 2 < len(whole)), whole]


def _harmonics(setting: Setting, form: Form) -> Iterator[Form]:
    for i, season in enumerate(form.seasons):
        for other in smoothness_of(setting, season.season or 2):
            yield replace(form, seasons=(*form.seasons[:i], other, *form.seasons[i + 1 :]))


def _seasons(setting: Setting, form: Form) -> Iterator[Form]:
    """None; a fixed pattern; one that also wanders; one that only wanders; or a seasonal random walk."""
    plain = tuple(lag for lag in form.difference if lag == 1)
    bare = replace(
        form, difference=plain, seasons=(), factors=(), trend=form.trend or (None if plain else Constant())
    )
    if "difference" in setting.fixed:
        bare = replace(form, seasons=(), factors=())
    yield bare
    own = {one.season: one for one in form.seasons}
    patterns = [
        own.get(period, setting.pattern(period))
        for period in setting.periods
        if period not in bare.difference
    ]
    # A smooth one is tried too, or else a sharp rhythm would imitate it.
    smooth = [smoothness_of(setting, one.season or 2)[0] for one in patterns[:1]]
    for seasons in dict.fromkeys([*((one,) for one in patterns + smooth), tuple(patterns)]):
        yield replace(bare, seasons=seasons)
    if period := setting.seasonal_lag:
        longer = tuple(one for one in form.seasons if (one.season or 0) > period)
        yield replace(bare, seasons=form.seasons or tuple(patterns[:1]), factors=(1, 0, period))
        yield replace(bare, seasons=longer, factors=(1, 1, period))
        walk = replace(bare, difference=(*plain[:1], period), seasons=(), trend=None if plain else Constant())
        yield from (replace(walk, factors=(0, 1, period)), replace(walk, trend=None))
        if period in form.difference:
            yield from (replace(form, factors=factors) for factors in ((), (0, 1, period), (1, 1, period)))


def _processes(state: SearchState, model: Candidate, form: Form) -> list[Process]:
    """The model's own process, unless the new form does part of its work or leaves it more."""
    own, before = model.spec.process.plain, state.setting.form_of(model.spec)
    if state.processes or (model.spec.floor and model.spec.floor.bands):
        return [model.spec.process]
    usual = (ARMA(2, 1), ARMA(1, 1), MA(2))[min(form.difference.count(1), 2)]
    room = model.spec.data.observed // policy.VALUES_PER_CURVE
    usual = usual if room >= len(usual.curves) else ARMA(1, 1) if room > 3 else MA(1)
    same_seasons = (form.seasons, form.factors) == (before.seasons, before.factors)
    if form.factors and not takes_seasons(own):
        return [usual]
    if replace(form, transform=before.transform) == before:
        return [own]
    # A difference only shifts a memory parameter by 1, so FD suits the series with it and without.
    suits = (form.difference == before.difference or own == FD()) and len(own.curves) <= policy.FEW_CURVES
    return [usual, own] if suits or (same_seasons and len(own.curves) > policy.FEW_CURVES) else [usual]


def in_forms(state: SearchState, model: Candidate, forms: Iterable[Form]) -> Proposing[dict[Form, Candidate]]:
    """The model's noise and shapes under other forms: the best candidate of each that could be fitted."""
    setting, best = state.setting, dict[Form, Candidate]()
    pairs = [(form, process) for form in forms for process in _processes(state, model, form)]
    fitted = yield from state.each(
        Proposal(form.put_on(setting.with_shapes_of(model, form.wrap(process)), setting.base), [model])
        for form, process in pairs
    )
    for (form, _), found in zip(pairs, fitted, strict=True):
        if found:
            best[form] = state.best([best.get(form, found), found])
    return best


def _sweep(state: SearchState, model: Candidate, rounds: int) -> Proposing[dict[Form, Candidate]]:
    """Change the seasons, the trend and the transform in turn, each time from the best so far."""
    setting = state.setting
    tried = {setting.form_of(model.spec): model}
    for alternatives in rounds * (_seasons, _harmonics, _trends, _transforms):
        forms = dict.fromkeys(map(setting.plainest, alternatives(setting, setting.form_of(model.spec))))
        tried |= yield from in_forms(
            state, model, [one for one in forms if one not in tried and setting.allows(one)]
        )
        model = state.best(tried.values())
    return tried


def inherited(state: SearchState) -> Proposals:
    """Enter the model that settled whether the values are counts. Its jumps may be too costly to find again."""
    if state.inherited:
        yield Proposal(state.inherited)


def first_form(state: SearchState) -> Proposals:
    """Settle the form with constant curves and Gaussian noise, which are quick to fit."""
    if not (state.setting.wanders or state.setting.periods or state.affords_many()):
        return
    tried = yield from _sweep(state, state.leader, 2)
    leader, setting = state.leader, state.setting
    fixed = Form(leader.spec.transform, seasons=tuple(map(setting.pattern, setting.periods[:1])))
    if setting.allows(fixed) and not (state.processes or any(one.seasons == fixed.seasons for one in tried)):
        # Whatever the budget, a season is weighed. Beside a short autoregression that takes little.
        spec = fixed.put_on(setting.on_shape(leader.spec, AR(2)), setting.base)
        yield Proposal(spec, [leader], needed=True)
    form = setting.form_of(leader.spec)
    bare = setting.plainest(replace(form, seasons=()))
    if form.seasons and setting.allows(bare):  # the seasons may have won by the process that came with them
        yield Proposal(bare.put_on(leader.spec, setting.base), [leader])


def form_again(state: SearchState) -> Proposals:
    """Weigh the forms again under the leader's noise and sigma, and give the close ones all its shapes."""
    leader = state.leader
    quick = leader.spec.steady(spectral(leader.spec, curve_names(leader.spec)))
    if is_fractional_product(quick.process) and not state.processes:
        quick = state.setting.on_shape(quick, ARMA(2, 1)).with_bases(quick.bases_of("sigma"))
    model = (yield Proposal(quick, [leader])) or leader
    tried = yield from _sweep(state, model, 1)
    margin = policy.CLOSE if is_costly(leader.spec) else policy.FAR
    first = sorted(tried, key=lambda form: -tried[form].score)[: policy.CONTENDERS]
    close = [form for form in first if tried[form] is not model and tried[form].score > model.score - margin]
    if model is not leader:
        yield from in_forms(state, leader, close)


def _follows(size: Array, season: Seasonal) -> bool:
    waves, z = season.matrix(len(size))[:, 1:], np.nan_to_num((size - np.nanmean(size)) / np.nanstd(size))
    return bool(((z @ waves) ** 2 / (waves**2).sum(0)).sum() > len(season) + policy.SIGNAL)


def _unless_among(terms: list[Basis], term: Basis) -> Basis:
    return Constant() if term in terms else term


def seasonal_sigma(state: SearchState) -> Proposals:
    """Let the leader's scale follow each season that its residuals' sizes do; or, if it does, try without."""
    for period in state.setting.periods if state.basis is None else ():
        leader, season = state.leader, Seasonal(period, min(policy.SIGMA_HARMONICS, int(period / 2)))
        if own := [term for term in leader.spec.terms("sigma") if term.season == period]:
            yield Proposal(leader.spec.with_terms(["sigma"], partial(_unless_among, own)), [leader])
        elif _follows(leader.by_time(leader.shocks), season):
            yield Proposal(leader.spec.with_added("sigma", season), [leader])


def swinging_sigma(state: SearchState) -> Proposals:
    """A variance may have a season of its own, of which the dates and the level show nothing."""
    leader, spec = state.leader, state.leader.spec
    if state.basis is None and "period" not in state.setting.fixed and not state.setting.periods:
        for period in periods.of_sizes(leader.by_time(spec.density.normal_scores(leader.fit.theta))):
            yield Proposal(spec.with_added("sigma", Seasonal(period, 1)), [leader])


def evoked_response(state: SearchState) -> Proposals:
    """Try the mean of trials on ever finer splines: a response can be too brief for a coarse one to show."""
    setting = state.setting
    if "mean" in setting.fixed or not setting.base.series.trials:
        return
    models = dict.fromkeys([state.best(state.stationary), state.leader])
    for size in policy.EVOKED_SIZES:
        for model in models if 3 * size <= len(setting.base.series) else ():
            spec = replace(setting.form_of(model.spec), trend=Spline(size)).put_on(model.spec, setting.base)
            yield Proposal(with_decay(state, spec, ["mean"], policy.ROUGH), [model])

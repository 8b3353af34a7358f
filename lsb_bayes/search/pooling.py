"""`auto` with `by` or `pool`. The search is among models whose trials share their curves, which are far quicker to
fit. Its winner then gets the departures, and the tests allow for those.
"""

from dataclasses import replace
from operator import methodcaller
from typing import cast

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.observation import Observation
from lsb_bayes.core.processes import AR, WhiteNoise
from lsb_bayes.data.grouping import Grouping, Study
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import Options, estimate
from lsb_bayes.inference.fitting import placing_of
from lsb_bayes.inference.hypotheses.shared_change import SharedChange
from lsb_bayes.inference.laplace import Laplace, carried
from lsb_bayes.likelihood.latent.measurements import HALF
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.pooled import TOO_MANY_KNOTS, PooledDensity
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import Family, families
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.changes.drifts import drifting
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import curve_names
from lsb_bayes.search.leeway import released
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.moves.local import LONG, asks_for_it
from lsb_bayes.search.setting import Setting

NOT_POOLED = "The model is too large to pool the trials, so they share their curves and count as alike."
_MOST_UNASKED = 3e9  # units times the cube of the coefficients: about a minute
_ORDER = 6  # lags over all the channels, in the autoregression that gives each unit's level and scale


def grouped(state: SearchState) -> Specification:
    """The base model with the user's grouping. Unless that names `pool`, it pools any trials that have company."""
    base, fixed = state.setting.base, state.setting.fixed
    if base.grouping and asks_for_it(state):
        raise ValueError(TOO_MANY_KNOTS)
    if "pool" in fixed or not base.series.trials or "trial" in base.grouping.by:
        return base
    wider = replace(base.grouping, pool=("trial",))
    return replace(base, grouping=wider) if Study(base.series, wider).freedom("trial") else base


def _evenly_evoked(cube: Array, shocks: Array) -> Array:
    """The trials with the same amount of their average in each, as a regression on the others' `shocks` finds it."""
    shocks, values = np.nan_to_num(shocks), np.ma.masked_invalid(cube)
    others = (shocks.sum(0) - shocks) / (len(shocks) - 1)
    sizes = np.vecdot(shocks, others) / np.vecdot(others, others).clip(1e-300)
    evoked = (values.mean(0) - values.mean((0, 2))[:, None]).filled(0)
    return cube - (sizes - sizes.mean(0))[..., None] * evoked


def _with_equal_rates(base: Specification) -> Observation:
    """Counts cannot be rescaled, so each unit's rate goes into its exposure."""
    counts, unit = base.series.measured.cube, base.study.unit_of_trial
    exposure = np.where(np.isfinite(counts), base.observation.known, 0.0)
    totals = np.zeros((2, unit.max() + 1, counts.shape[1]))
    for total, each in zip(totals, (counts, exposure), strict=True):
        np.add.at(total, unit, np.nansum(each, 2))
    rates = (totals[0] + HALF) / totals[1].clip(1e-300)
    relative = rates * totals[1].sum(0) / totals[0].sum(0)
    return base.observation.knowing(base.observation.known * relative[unit, :, None] + 0 * exposure)


def shared(state: SearchState, base: Specification) -> Setting:
    """The setting of the search. Each unit is brought to the common level, scale and size of evoked response, or the
    differences would pass for heavy tails, volatility and change. They are left as they are if a transform or local
    splines may win.
    """
    setting = state.setting
    plain = replace(
        setting, base=replace(base, grouping=Grouping()), wants_groups=bool(setting.base.grouping)
    )
    may_be_local = not plain.wants_groups and (asks_for_it(state) or len(base.series) >= LONG)
    if base.grouping and base.observation.counts:
        return replace(plain, base=replace(plain.base, observation=_with_equal_rates(base)))
    if not base.grouping or may_be_local or base.is_latent or setting.transforms != [None]:
        return plain
    order = min(_ORDER // base.layout.count, setting.families.get(AR(1), 1))
    spec = setting.recast(base, AR(order) if order else WhiteNoise()).constant()
    centre = next(spec.density.guesses())
    moves = (cast(PooledDensity, spec.density).own_thetas(centre) - centre)[spec.study.unit_of_trial]
    levels, (centres, scales) = moves[:, spec.design.levels, None], np.array(spec.data.units)[..., None]
    middle = centres * (not spec.difference)
    shifts = (
        scales * levels[:, spec.layout.part("mean")] if spec.layout.has_mean and not spec.difference else 0
    )
    cube = middle + (base.series.levelled - middle - shifts) / np.exp(levels[:, spec.layout.part("sigma")])
    series = base.series.with_values(
        _evenly_evoked(cube, spec.data.shaped(spec.density.shocks(centre))).ravel()
    )
    return replace(plain, base=replace(plain.base, series=series), fixed=plain.fixed | {"transform"})


def regrouped(spec: Specification, base: Specification) -> Specification:
    """A model from the search, for the trials as they are."""
    observation = spec.observation
    if observation.counts:
        observation = replace(observation, **vars(base.observation))
    return replace(spec, series=base.series, grouping=base.grouping, observation=observation)


def _with_real_changes(fit: Laplace, whole: Specification, fixed_mean: bool) -> Laplace:
    """Without the breaks and the drifts that the random departures of `whole`, the same model, would explain."""
    kept = fit.spec
    for family in (one for one in families(kept) if one.starts and not one.term.count):
        if SharedChange(whole, family.taken_off(whole)).log_odds() + Structure(fit).log_places(family) < 0:
            kept = family.taken_off(kept)
    for what, names in drifting(kept).items():
        steady = whole.with_terms(names, methodcaller("without_drift"))
        free = what != "level" or not fixed_mean
        if free and SharedChange(whole, steady).log_odds() < policy.CHANGE_COST:
            kept = kept.with_terms(names, methodcaller("without_drift"))
    return fit if kept is fit.spec else carried(kept, fit)


def _with_breaks_throughout(fit: Laplace) -> Laplace:
    """The search keeps a break only in the curves that clearly have it on average. Conditions may differ in others."""
    spec = fit.spec
    for family in (
        one for one in families(spec) if one.starts and not one.of_mean and not spec.layout.channels
    ):
        wider = Family.of(spec, curve_names(spec), family.term)
        if np.diff([0, *family.starts, len(spec.series)]).min() >= wider.least:
            return carried(wider.put_on(spec, family.starts), fit)
    return fit


def pooled(state: SearchState, winner: Laplace, base: Specification, options: Options) -> Member:
    """The winner, for the trials as they are. Pooling that nobody asked for is dropped if it would take minutes."""
    if not state.setting.wants_groups and len(base.study.units) * winner.spec.size**3 > _MOST_UNASKED:
        base = replace(base, grouping=Grouping())
    with limit_threads():
        fit, fixed_mean = winner, "mean" in state.setting.fixed
        if state.basis is None and base.grouping:
            fit = _with_real_changes(fit, check_model(regrouped(fit.spec, base)), fixed_mean)
            fit = _with_breaks_throughout(fit) if base.grouping.by else fit
        if state.basis is None:
            fit = released(fit, fixed_mean, options.method == "mle")
        placing = placing_of(Structure(fit))[0]
    spec = regrouped(fit.spec, base).for_method(options.method)
    return Member(spec, estimate(spec, options, [] if base.grouping else [fit.theta]), 1.0, placing=placing)

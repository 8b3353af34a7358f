"""Choosing a model with local splines. Each step takes the best candidate so far, and gives one at least as good."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lsb_bayes.core.bases import Constant, LocalSpline
from lsb_bayes.core.bases.local import time_step
from lsb_bayes.core.noise import GARCH, StudentT
from lsb_bayes.core.processes import AR, Process
from lsb_bayes.inference.residual_signs import clustering, heaviness
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal
from lsb_bayes.search.loop import Proposing, SearchState
from lsb_bayes.search.periods import season_gain

USUAL_ORDER, HIGHEST_ORDER = 12, 32
CLOSEST, FEWEST_KNOTS = 32, 80  # samples between knots; and knots, which rounding must not make few
_SAMPLES_PER_LAG = 4  # between knots
_CROWDED, _IDLE = 0.5, 0.25  # the share of its coefficients that a curve uses
_FINER_GAIN = 0.01  # for each added coefficient: the approximation flatters knots that have few values each
_MOST_STEPS = 5
MOST_LOCAL_LAGS = 64  # over all the links: the band's cost grows with their cube
_LEAST_USE = 0.01
_LEVEL_RANGE = 4  # on the link scale, over which a lag's level is taken to be spread beforehand


def _rounded(spacing: float, step: float) -> float:
    """The nearest of 1, 2, 5, 10, .. units of time, where a sample lasts `step` of them."""
    rungs = np.outer(10.0 ** (np.floor(np.log10(spacing * step)) + np.arange(2)), [1, 2, 5]).ravel()
    return float(f"{rungs[np.abs(np.log(rungs / (spacing * step))).argmin()]:.1g}")


def spaced(spec: Specification, keys: Iterable[str], spacing: float) -> Specification:
    """The model with a local spline on these curves, with a round time of about `spacing` samples between knots."""
    step = time_step(spec.series)
    spline = LocalSpline(every := _rounded(spacing, step), every / step, len(spec.series), 0)
    return spec.with_bases({name: basis.tabulated + spline for name, basis in spec.bases_of(*keys).items()})


def spacings(state: SearchState, spec: Specification) -> dict[str, float]:
    """The samples between the knots of each local spline that is ours to choose."""
    given = [*(spec.layout.names("mean") if "mean" in state.setting.fixed else ())]
    given += [] if state.basis is None else [curve.name for curve in spec.process.curves]
    return {name: spline.spacing for name, (spline, _) in spec.design.splines.items() if name not in given}


def without_splines(state: SearchState, spec: Specification, keys: Iterable[str]) -> Specification:
    names = set(spec.layout.names(*keys)) & spacings(state, spec).keys()
    return spec.with_bases({name: spec.bases[name].tabulated for name in names})


def freedoms(model: Candidate) -> dict[str, float]:
    """Each local spline's effective number of coefficients."""
    return {name: one.evidence.freedom for name, one in model.fit.learned.items()}


def _use(model: Candidate, names: Collection[str]) -> float:
    """The largest share of its coefficients that any of these curves uses."""
    shares = (one / len(model.spec.bases[name]) for name, one in freedoms(model).items() if name in names)
    return max(shares, default=0.0)


def highest_order(spec: Specification) -> int:
    return max(1, min(HIGHEST_ORDER, MOST_LOCAL_LAGS // spec.layout.count**2))


def _order(model: Candidate) -> int:
    return len(model.spec.process.plain.layout.shaping)


def _shaping(spec: Specification) -> list[str]:
    return [curve.name for curve in spec.layout.shaping]


def _best(here: Candidate, specs: Iterable[Specification]) -> Proposing[Candidate]:
    found = [here]
    for spec in specs:
        # Under another noise, a climb that has not converged has an evidence that cannot be trusted.
        if (there := (yield Proposal(spec, [here]))) and (
            there.fit.mode.converged or spec.noise == here.spec.noise
        ):
            found.append(there)
    return max(found, key=lambda one: one.score)


def _form(state: SearchState, here: Candidate) -> Proposing[Candidate]:
    """The seasons, then the level, then the transform."""
    setting = state.setting
    free_mean = "mean" not in setting.fixed and setting.base.layout.has_mean

    def reformed(**parts: Any) -> Specification:
        return setting.plainest(replace(setting.form_of(here.spec), **parts)).put_on(here.spec, setting.base)

    # A rhythm that wanders suggests a period too. So one that was found in the values must show in the errors.
    shocks, given = np.nan_to_num(here.shocks[: len(here.spec.series)]), "period" in setting.fixed
    seasons = tuple(
        setting.pattern(one) for one in setting.periods if given or season_gain(shocks, int(one)) > 0
    )
    here = yield from _best(here, [reformed(seasons=seasons)] if seasons and free_mean else [])
    if not here.spec.difference and (1,) in setting.differences and setting.wanders:
        widest = max(spacings(state, here.spec).values(), default=None)
        wandering = [spaced(here.spec, ["mean"], widest)] if free_mean and widest else []
        here = yield from _best(here, [reformed(difference=(1,), trend=None), *wandering])
    return (yield from _best(here, [replace(here.spec, transform=one) for one in setting.transforms]))


def _noise(state: SearchState, here: Candidate) -> Proposing[Candidate]:
    """Heavy tails, if the residuals show them; then clustering, beside a changing sigma or in its place."""
    if "noise" in state.setting.fixed:
        return here
    if heaviness(here.shocks) > policy.SIGNAL:
        here = yield from _best(here, [replace(here.spec, noise=StudentT())])
    if _use(here, sigmas := here.spec.layout.names("sigma")) <= _IDLE:
        return here
    clustered = replace(here.spec, noise=GARCH(here.spec.noise))
    both = (yield Proposal(clustered, [here])) if clustering(here.shocks) > policy.SIGNAL else None
    # Alone, GARCH would take on a loudness that does change, and hide it from the curves.
    if not both or _use(both, sigmas) <= _IDLE:
        return (yield from _best(here, [without_splines(state, clustered, sigmas)]))
    # Where the two trade places from round to round, their evidence is too rough to judge orders or breaks by.
    return (yield from _best(here, [clustered] if both.fit.unsettled < policy.CLOSE else []))


def _order_wanted(here: Candidate) -> int:
    """The lags whose levels and changes together have the most evidence, by this one fit."""
    layout, fit = here.spec.layout, here.fit
    at, lags = layout.shape(here.spec.design.levels), [one.lag for one in layout.shaping]
    sd = np.sqrt(fit.cov.diagonal()[at])
    gains = (fit.theta[at] / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi) / _LEVEL_RANGE)
    gains += [max(0.0, fit.log_odds(curve.name) - policy.WEAK_CHANGE) for curve in layout.shaping]
    by_lag = np.bincount(lags, gains)[1:] if layout.channels else gains
    return int(np.r_[0, np.cumsum(by_lag)].argmax())


def with_process(state: SearchState, like: Specification, process: Process) -> Specification:
    """If the spectrum of `like` changes, so does each curve of the new one."""
    spec = state.setting.recast(like, process, state.basis or Constant()).with_bases(like.bases_of("sigma"))
    own = spacings(state, like)
    widest = max((own[name] for name in _shaping(like) if name in own), default=None)
    return spaced(spec, _shaping(spec), widest) if widest else spec


def _orders(state: SearchState, here: Candidate) -> Proposing[Candidate]:
    """Raise the order by half while its last lags are of use, and cut it back to those that are."""
    if state.processes:
        return (yield from _best(here, [with_process(state, here.spec, one) for one in state.processes]))
    # A real signal's useful lags often lie beyond a few useless ones.
    highest = highest_order(here.spec)
    first = max(min(USUAL_ORDER, highest), _order(here))
    top = here = yield from _best(here, [with_process(state, here.spec, AR(first))])
    while (now := _order(top)) < highest and _order_wanted(top) >= now - 1:
        longer = with_process(state, top.spec, AR(min(now + max(3, now // 2), highest)))
        if not (higher := (yield Proposal(longer, [top]))):
            break
        top = higher
    best = yield from _best(top, [with_process(state, top.spec, AR(_order_wanted(top)))])
    return max(here, best, key=lambda one: one.score)


def _respaced(state: SearchState, here: Candidate, names: list[str]) -> Proposing[Candidate]:
    """Closer knots while the curves use most of theirs and gain; wider while they use few and lose little."""
    lags = len(set(names) & set(_shaping(here.spec))) // here.spec.layout.count
    limits = max(CLOSEST, _SAMPLES_PER_LAG * lags), len(here.spec.series) / FEWEST_KNOTS
    for _ in range(_MOST_STEPS if names else 0):
        use, now = _use(here, names), min(spacings(state, here.spec)[name] for name in names)
        factor = (
            10 ** (-1 / 3) if use > _CROWDED else 1 if use > _IDLE else max(2.0, _IDLE / max(use, _LEAST_USE))
        )
        there = yield Proposal(spaced(here.spec, names, float(np.clip(now * factor, *limits))), [here])
        if not there or there is here:
            break
        added, gain = there.spec.size - here.spec.size, there.fit.log_evidence - here.fit.log_evidence
        if gain < _FINER_GAIN * added + np.sign(added) * policy.CLOSE / 2:
            break
        here = there
    return here


def chosen(state: SearchState, here: Candidate) -> Proposing[Candidate]:
    """The form, the order, the noise, the spacing, and which curves change."""
    if (
        _use(here, names := list(spacings(state, here.spec))) <= _IDLE
    ):  # knots to spare make all later fits slow
        here = yield from _respaced(state, here, names)
    for step in (_form, _orders, _noise):
        here = yield from step(state, here)
    # Sigma comes first, since its errors would pass for change in the rest.
    for group in (here.spec.layout.names("sigma"), _shaping(here.spec)):
        here = yield from _respaced(
            state, here, [name for name in group if name in spacings(state, here.spec)]
        )
    here = yield from _orders(state, here)
    curves = (here.spec.layout[name] for name in spacings(state, here.spec))
    keys = dict.fromkeys("mean" if curve.group == "mean" else curve.block for curve in curves)
    weak = [key for key in keys if here.fit.log_odds(key) <= policy.WEAK_CHANGE]
    return (yield from _best(here, [without_splines(state, here.spec, weak)]))

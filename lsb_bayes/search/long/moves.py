"""The choices of a long recording's model. Each takes the best trial so far, and gives one at least as good."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lsb_bayes.core.bases import Seasonal
from lsb_bayes.core.noise import GARCH, Gaussian, StudentT
from lsb_bayes.core.processes import AR
from lsb_bayes.inference.banded.newton import BandedLaplace
from lsb_bayes.inference.residual_signs import clustering, heaviness
from lsb_bayes.search import policy
from lsb_bayes.search.long.plans import Bench, Plan, Trial
from lsb_bayes.search.periods import season_gain
from lsb_bayes.search.setting import Setting

USUAL_ORDER, HIGHEST_ORDER = 12, 32
CLOSEST, FEWEST_KNOTS = 32, 80  # samples between knots; and knots, which rounding must not make few
_SAMPLES_PER_LAG = 4  # between knots
_CROWDED, _IDLE = 0.5, 0.25  # the share of its coefficients that a curve uses
_FINER_GAIN = 0.01  # for each added coefficient: the approximation flatters knots that have few values each
_MOST_STEPS = 5


def _best(bench: Bench, here: Trial, plans: Iterable[Plan]) -> Trial:
    trials = [here, *filter(None, (bench.fit(plan, here) for plan in plans))]
    return max(trials, key=lambda one: one.candidate.score)


def _shaping(plan: Plan) -> list[str]:
    return [curve.name for curve in plan.process.layout.shaping]


def _seasons(setting: Setting, here: Trial) -> tuple[Seasonal, ...]:
    """A rhythm that wanders suggests a period too. So one that was found in the values must show in the errors."""
    shocks, given = np.nan_to_num(here.candidate.shocks), "period" in setting.fixed
    return tuple(Seasonal(one) for one in setting.periods if given or season_gain(shocks, int(one)) > 0)


def _forms(bench: Bench, here: Trial, free_basis: bool) -> Iterator[Iterable[Plan]]:
    """The alternatives for the seasons, then the level, then the transform."""
    setting, plan, form = bench.state.setting, here.plan, here.plan.form
    free_mean = "mean" not in setting.fixed and setting.base.layout.has_mean
    seasons = _seasons(setting, here)
    yield [replace(plan, form=replace(form, seasons=seasons))] if seasons and free_mean else []
    levels = []
    if not form.difference and (1,) in setting.differences and setting.wanders:
        levels.append(replace(plan, form=setting.plainest(replace(form, difference=(1,), trend=None))))
        if free_mean and free_basis:
            levels.append(plan.spaced(["mean"], max(plan.spacings.values())))
    yield levels
    yield [replace(plan, form=replace(form, transform=one)) for one in setting.transforms]


def form(bench: Bench, here: Trial) -> Trial:
    for kind in range(3):
        here = _best(bench, here, list(_forms(bench, here, bench.state.basis is None))[kind])
    return here


def noise(bench: Bench, here: Trial) -> Trial:
    """Heavy tails, if the residuals show them; then clustering, beside a changing sigma or in its place."""
    if "noise" in bench.state.setting.fixed:
        return here
    if here.plan.noise == Gaussian() and heaviness(here.candidate.shocks) > policy.SIGNAL:
        here = _best(bench, here, [replace(here.plan, noise=StudentT())])
    if here.use(["sigma"]) > _IDLE:
        clustered = replace(here.plan, noise=GARCH(here.plan.noise))
        steady = clustered.keeping([*_shaping(here.plan), "mean"])
        both = bench.fit(clustered, here) if clustering(here.candidate.shocks) > policy.SIGNAL else None
        if (
            both and both.use(["sigma"]) > _IDLE
        ):  # alone, GARCH would take on the loudness, and hide it from spectra
            return _best(bench, here, [clustered])
        here = _best(bench, here, [steady])
    return here


def _order_wanted(here: Trial) -> int:
    """The lags whose levels and changes together have the most evidence, by this one fit."""
    fit = here.candidate.fit
    dense = fit.dense if isinstance(fit, BandedLaplace) else fit
    at = dense.spec.layout.shape(dense.spec.design.levels)
    sd = np.sqrt(np.diag(dense.cov)[at])
    of_levels = (dense.theta[at] / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi) / 4)
    of_changes = [
        max(0.0, here.candidate.odds.get(name, 0) - policy.WEAK_CHANGE) for name in _shaping(here.plan)
    ]
    return int(np.r_[0, np.cumsum(of_levels + of_changes)].argmax())


def _with_order(plan: Plan, order: int) -> Plan:
    longer, old = replace(plan, process=AR(order)), _shaping(plan)
    spacing = max((plan.spacings[name] for name in old if name in plan.spacings), default=None)
    new = [name for name in _shaping(longer) if name not in old]
    return (longer.spaced(new, spacing) if spacing else longer).keeping([*_shaping(longer), "sigma", "mean"])


def order(bench: Bench, here: Trial) -> Trial:
    """Raise the order by half while its last lags are of use, and cut it back to those that are."""
    if bench.state.processes:
        spacing = max(here.plan.spacings.values(), default=None)
        plans = (replace(here.plan, process=one) for one in bench.state.processes)
        return _best(bench, here, [one.spaced(_shaping(one), spacing) if spacing else one for one in plans])
    # A real signal's useful lags often lie beyond a few useless ones.
    top = here = _best(bench, here, [_with_order(here.plan, max(USUAL_ORDER, len(_shaping(here.plan))))])
    while (now := len(_shaping(top.plan))) < HIGHEST_ORDER and _order_wanted(top) >= now - 1:
        if not (higher := bench.fit(_with_order(top.plan, min(now + max(3, now // 2), HIGHEST_ORDER)), top)):
            break
        top = higher
    best = _best(bench, top, [_with_order(top.plan, _order_wanted(top))])
    return max(here, best, key=lambda one: one.candidate.score)


def constant_curves(bench: Bench, here: Trial) -> Trial:
    """Hold constant each curve that shows no clear change."""
    changing = [name for name in here.freedom if here.candidate.fit.log_odds(name) > policy.WEAK_CHANGE]
    return _best(bench, here, [here.plan.keeping(changing)])


def _respaced(bench: Bench, here: Trial, names: list[str]) -> Trial:
    """Closer knots while the curves use most of theirs and gain; wider while they use few and lose little."""
    lags = len(set(names) & set(_shaping(here.plan)))
    limits = max(CLOSEST, _SAMPLES_PER_LAG * lags), len(here.candidate.spec.series) / FEWEST_KNOTS
    for _ in range(_MOST_STEPS):
        use, now = here.use(names), min(here.plan.spacings[name] for name in names)
        factor = 10 ** (-1 / 3) if use > _CROWDED else 1 if use > _IDLE else max(2.0, _IDLE / max(use, 0.01))
        there = bench.fit(here.plan.spaced(names, float(np.clip(now * factor, *limits))), here)
        if not there or there.candidate is here.candidate:
            break
        added = there.candidate.spec.size - here.candidate.spec.size
        gain = there.candidate.fit.log_evidence - here.candidate.fit.log_evidence
        if gain < _FINER_GAIN * added + np.sign(added) * policy.CLOSE / 2:
            break
        here = there
    return here


def wider_spacing(bench: Bench, here: Trial) -> Trial:
    """If every curve has knots to spare, which makes all later fits quicker."""
    names = list(here.plan.spacings)
    return _respaced(bench, here, names) if names and here.use(names) <= _IDLE else here


def spacing(bench: Bench, here: Trial) -> Trial:
    """That of sigma, whose errors would pass for change in the rest; then that of the spectrum's curves together."""
    for group in (["sigma"], _shaping(here.plan)):
        if names := [name for name in group if name in here.plan.spacings]:
            here = _respaced(bench, here, names)
    return here

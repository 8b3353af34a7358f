"""The move that gives a long recording local splines, if it changes too often for ordinary ones.

It tries them in a search of its own, whose candidates join the main one only if they win.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Constant
from lsb_bayes.core.noise import GARCH, StudentT
from lsb_bayes.core.processes import AR
from lsb_bayes.inference import modes
from lsb_bayes.inference.changepoints import partitions
from lsb_bayes.inference.changepoints.climb import paid_refit
from lsb_bayes.inference.residual_signs import recurrence
from lsb_bayes.modelling.outliers import find_outliers
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.words import describe_stretches
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names, spectral
from lsb_bayes.search.loop import Proposals, SearchState, spending
from lsb_bayes.search.moves import jumps, lasting, orders, spacing

LONG = 10_000  # values, from which local splines are tried
REPEATING = 1000  # and from which they are, for a repeated shape
_PULSES, _PULSES_Z = 0.15, 9.0  # the least `recurrence` of such a shape, and that in its standard errors
_PULSE_KNOTS = 54
QUICK = 24  # the effective coefficients of a curve, from which ordinary splines are slow to follow it
_OF_THE_CHOICE, _OF_THE_PILOT = (
    0.8,
    0.5,
)  # shares of the allowance, which leave some for the whole and its rivals
PILOT = 2**15  # values, on which the choices are made
_FIRST_SPACING, _FIRST_ORDER = 200, 6
_STEPPED = 0.6  # the share of the gain from change that a few breaks must promise, to be tried
_TOO_OFTEN = "The series changes too often for an ordinary spline, so its curves have local ones."
_REPEATS = (
    "The series repeats a shape that changes, which no linear process does exactly. A Gaussian autoregression on "
    "local splines follows its power, but the bands and the probabilities are only approximate."
)
_WORTH_A_PILOT = 1.5  # times its length


def asks_for_it(state: SearchState) -> bool:
    """Whether the user's own basis or mean is local."""
    given = state.basis.values() if isinstance(state.basis, Mapping) else [state.basis or Constant()]
    return state.setting.base.banded or any(term.local for one in given for term in one.terms)


def _repeats_a_shape(state: SearchState) -> bool:
    """Whether pulses recur, as in a heartbeat or a stride, too unevenly for a season to hold them."""
    setting, base = state.setting, state.setting.base
    if (
        base.series.labels
        or base.data.observed < REPEATING
        or "period" in state.setting.fixed
        or state.processes
    ):
        return False
    plain = setting.recast(base, AR(_FIRST_ORDER))
    own = setting.form_of(plain)
    seasonal = [replace(own, seasons=(setting.pattern(period),)) for period in setting.periods[-1:]]
    seasonal += [replace(own, difference=(lag,), trend=None) for lag in [setting.seasonal_lag] if lag]
    allowed = (one for one in map(setting.plainest, seasonal) if setting.allows(one))
    specs = [plain, *(form.put_on(plain, base) for form in allowed)]
    return all(map(_leaves_pulses, specs))


def _leaves_pulses(spec: Specification) -> bool:
    try:
        return _pulses(spec.density.shocks(modes.starts(spec, thorough=False)[0]))
    except ValueError:  # as when a difference would remove the user's own season
        return True


def _pulses(shocks: Array) -> bool:
    return recurrence(shocks) > max(_PULSES, _PULSES_Z / np.sqrt(np.isfinite(shocks).sum()))


def _spectrum_changes(model: Candidate) -> bool:
    return sum(max(model.odds[name], 0) for name in spectral(model.spec, model.odds)) > policy.FAR


def _first(state: SearchState, repeats: bool) -> Candidate | None:
    """A short autoregression, or the first of the user's processes that can be fitted, with every curve free."""
    base = state.setting.base
    most, apart = min(_FIRST_ORDER, spacing.highest_order(base)), len(base.series) / spacing.FEWEST_KNOTS
    order = spacing.USUAL_ORDER if repeats else base.dense.density.autoregressive_order(most)
    for process in state.processes or [AR(order)]:
        spec = state.setting.recast(base, process, state.basis or Constant())
        if state.basis is None:
            many = len(spec.layout.shaping) > spacing.MOST_LOCAL_LAGS
            spec = spacing.spaced(spec, ["sigma"] if many else curve_names(spec), min(_FIRST_SPACING, apart))
        if repeats:  # the spectrum's knots must span several pulses
            spec = spacing.spaced(spec, spectral(spec, curve_names(spec)), len(base.series) / _PULSE_KNOTS)
        if found := state.evaluate(Proposal(spec)):
            return found
    return None


def _is_quick(model: Candidate) -> bool:
    means = model.spec.layout.names("mean")
    return any(freedom > QUICK for name, freedom in spacing.freedoms(model).items() if name not in means)


def _busiest(first: Candidate) -> tuple[int, int]:
    """The stretch over which the curves move most, long enough to hold a good many of their turns."""
    spec = first.spec
    length = len(spec.series)
    count = int(
        max(PILOT / len(spec.data.runs), length * 2 * QUICK / max([1.0, *spacing.freedoms(first).values()]))
    )
    if _WORTH_A_PILOT * count > length or spec.is_latent:
        return 0, length
    at = spec.design.samples(length // _FIRST_SPACING)
    moved = np.abs(np.diff(spec.design.curves(first.fit.theta, at))).sum(0)
    middle = at[ndimage.uniform_filter1d(moved, count // _FIRST_SPACING, mode="constant").argmax()]
    start = int(np.clip(middle - count // 2, 0, length - count))
    return start, start + count


def _moved(spec: Specification, base: Specification) -> Specification:
    """The model `spec` for the series of `base`, which is longer or shorter."""
    old, new = len(spec.series), len(base.series)
    bases = {name: basis.resized(old, new) for name, basis in spec.bases.items()}
    return replace(
        spec,
        **{name: getattr(base, name) for name in ("series", "outliers", "skipped", "floor", "hum")},
        bases=bases,
    )


def _chosen(state: SearchState, first: Candidate) -> Candidate:
    """On a very long recording, the choices are made on its busiest stretch."""
    base, (start, stop) = state.setting.base, _busiest(first)
    if any(term.regressor and not term.season for term in first.spec.terms(*first.spec.bases)):
        start, stop = 0, stop - start  # covariates keep to their rows
    if stop - start == len(base.series):
        return state.play(lambda own: spacing.chosen(own, first), _OF_THE_CHOICE)
    series = base.series.head(stop - start).with_values(
        base.data.shaped(base.data.floored)[..., start:stop].ravel()
    )
    part = replace(base, floor=None, skipped=(), outliers=(), hum=()).resized(series)
    setting = replace(state.setting, base=part)
    pilot = state.apart(
        _OF_THE_PILOT,
        setting=setting,
        basis=state.basis and _moved(first.spec, part).bases_of(*curve_names(first.spec)),
    )
    if not (opening := pilot.evaluate(Proposal(_moved(first.spec, part), [first]))):
        return first
    best = pilot.play(lambda own: spacing.chosen(own, opening), 1.0)
    state.notes.append(
        f"The form, the order and the spacing were chosen among {len(pilot.candidates)} models of the "
        f"stretch that changes most ({describe_stretches(base, [(start, stop)])})."
    )
    whole, form = _moved(best.spec, base), setting.form_of(best.spec)
    form = replace(form, trend=form.trend and form.trend.resized(len(series), len(base.series)))
    return state.evaluate(Proposal(form.put_on(whole, base), [first], needed=True)) or first


def _promised(candidate: Candidate) -> float:
    """What the breaks of a piecewise autoregression would add to its score, by BIC."""
    spec, count = candidate.spec, candidate.spec.layout.count
    order = partitions.affordable_order(
        int(np.clip(len(spec.process.plain.curves) - 1, *policy.BREAK_ORDERS)), count
    )
    found = partitions.of_dependence(spec.data.shaped(spec.density.centred(candidate.fit.theta)), order)
    price = (partitions.size_of(order, count) + 1) / 2 * np.log(len(spec.series))
    return max(
        (gain - price * len(starts) for gain, starts in islice(found, lasting.MOST_STATES)), default=0.0
    )


def _rivals(state: SearchState, local: Candidate) -> list[Candidate]:
    """What can pass for quick change: a long autoregression, volatility clustering, and a few breaks."""
    setting, rivals = state.setting, state.apart(basis=None)
    steady = spacing.without_splines(state, local.spec, local.spec.bases)
    longest = AR(steady.dense.density.autoregressive_order(setting.families[AR(1)]))
    same = rivals.evaluate(Proposal(steady))
    best = (
        same if state.processes else rivals.evaluate(Proposal(setting.recast(steady, longest), needed=True))
    )
    if not same or not best:
        return rivals.candidates
    if "noise" not in setting.fixed:
        rivals.evaluate(Proposal(replace(best.spec, noise=GARCH(StudentT())), [best], needed=True))
    stepped = state.apart(basis=None, candidates=[same])
    if setting.wanders:
        stepped.play(orders.first_autoregression)
        stepped.play(jumps.in_level)
    if _promised(stepped.leader) > _STEPPED * (local.score - stepped.leader.score):
        stepped.play(jumps.in_curves, 1.0)
    return [*rivals.candidates, *stepped.candidates[1:]]


def _winner(state: SearchState, asked: bool, repeats: bool, long: bool) -> Candidate | None:
    """None where ordinary splines are the better choice."""
    if not (first := _first(state, repeats)):
        return state.best([]) if asked else None  # which raises the reason
    # A sharp peak that moves leaves a rhythm in a steady model's errors, but not in those of one that follows it.
    if repeats and _spectrum_changes(first) and _pulses(first.shocks):
        # Evidence would choose the order, the noise and the mean that best predict what lies between the pulses.
        state.setting, state.notes = replace(state.setting, fixed=state.setting.fixed | {"mean"}), [_REPEATS]
        return first
    if asked:
        return _chosen(state, first)
    if not (long and _is_quick(first) and _is_quick(best := _chosen(state, first))):
        return None
    state.candidates += (rivals := _rivals(state, best))
    state.notes.append(_TOO_OFTEN)
    return None if any(one.score > best.score - policy.CLOSE for one in rivals) else best


@spending(0.7)
def local_splines(state: SearchState) -> Proposals:
    base, asked = state.setting.base, asks_for_it(state)
    free = (
        state.basis is None
        and not base.is_latent
        and base.likelihood.is_sequential
        and not state.setting.wants_groups
    )
    repeats, long = (
        free and _repeats_a_shape(state),
        free and base.data.observed >= LONG * len(base.data.runs),
    )
    if (asked or repeats or long) and (best := _winner(own := state.apart(), asked, repeats, long)):
        state.setting, state.notes, state.failures = own.setting, own.notes, own.failures
        if state.setting.wants_outliers:
            best = (
                own.evaluate(
                    Proposal(replace(best.spec, outliers=find_outliers(best.spec)), [best], needed=True)
                )
                or best
            )
        state.passed_over = [one for one in own.candidates if one is not best]
        for one in state.passed_over:
            one.spec.release()
        with np.errstate(all="ignore"):
            # As well settled as its rivals with breaks will be.
            state.enter(paid_refit(best.spec, best.fit, state.allowance) or best.fit)
    yield from ()

"""Whether a series needs local splines, and the search among them if it does."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.noise import GARCH, StudentT
from lsb_bayes.core.processes import AR
from lsb_bayes.inference import modes
from lsb_bayes.inference.banded.newton import BandedLaplace, Penalties
from lsb_bayes.inference.changepoints import partitions
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import NOT_SAMPLED, Options, estimate
from lsb_bayes.inference.posterior import Member, placing_of, reweighted, with_places
from lsb_bayes.inference.residual_signs import recurrence
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.outliers import find_outliers
from lsb_bayes.modelling.structure import families
from lsb_bayes.results.display import describe_stretches
from lsb_bayes.results.fit import Fit
from lsb_bayes.results.search import Search
from lsb_bayes.search import account, policy
from lsb_bayes.search.candidate import Candidate, Proposal
from lsb_bayes.search.long import lasting, moves
from lsb_bayes.search.long.plans import Bench, Plan, Trial
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.moves import jumps, orders
from lsb_bayes.search.plausible import rival, told

LONG = 10_000  # values, from which local splines are tried
REPEATING = 1000  # and from which they are, for a repeated shape
_PULSES, _PULSES_Z = 0.15, 9.0  # the least `recurrence` of such a shape, and that in its standard errors
_PULSE_KNOTS = 54
QUICK = 24  # the effective coefficients of a curve, from which ordinary splines are slow to follow it
PILOT = 2**17  # values, on which the choices are made
_FIRST_SPACING, _FIRST_ORDER = 200, 6
_STEPPED = 0.6  # the share of the gain from change that a few breaks must promise, to be tried
_TOO_OFTEN = "The series changes too often for an ordinary spline, so its curves have local ones."
_REPEATS = (
    "The series repeats a shape that changes, which no linear process does exactly. A Gaussian autoregression on "
    "local splines follows its power, but the bands and the probabilities are only approximate."
)


@dataclass(frozen=True)
class Found:
    """The `winner`, among the candidates of `state`, and its `rivals` with other breaks; what the user is told; and
    where the final fit starts.
    """

    state: SearchState
    winner: Candidate
    rivals: list[Candidate]
    notes: list[str]
    penalties: Penalties


def _asks_for_it(state: SearchState) -> bool:
    """Whether the user's own basis or mean is local."""
    basis = state.basis or {}
    given = [basis] if isinstance(basis, Basis) else basis.values()
    return state.setting.base.banded or any(term.local for one in given for term in one.terms)


def _may_have_it(state: SearchState) -> bool:
    base = state.setting.base
    plain = isinstance(base.likelihood, LevinsonDurbin) and not base.laws.entries
    return plain and state.basis is None and base.series.values.size == len(base.series)


def _repeats_a_shape(state: SearchState) -> bool:
    """Whether pulses recur, as in a heartbeat or a stride, at a period that neither the dates nor the user gave."""
    base = state.setting.base
    if base.data.observed < REPEATING or "period" in state.setting.fixed or state.processes:
        return False
    spec = state.setting.recast(base, AR(_FIRST_ORDER))
    return _pulses(spec.density.shocks(modes.starts(spec, thorough=False)[0]))


def _pulses(shocks: Array) -> bool:
    return recurrence(shocks) > max(_PULSES, _PULSES_Z / np.sqrt(np.isfinite(shocks).sum()))


def _spectrum_changes(trial: Trial) -> bool:
    odds = (max(one, 0) for name, one in trial.candidate.odds.items() if name != "sigma")
    return sum(odds) > policy.FAR


def _first(bench: Bench, repeats: bool) -> Trial | None:
    """A short autoregression, or the first of the user's processes that can be fitted, with every curve free."""
    state, base = bench.state, bench.state.setting.base
    spacing = min(_FIRST_SPACING, len(base.series) / moves.FEWEST_KNOTS)
    order = moves.USUAL_ORDER if repeats else modes.autoregressive_order(base.dense, _FIRST_ORDER)
    for process in state.processes or [AR(order)]:
        spacings = {} if state.basis else {curve.name: spacing for curve in process.curves}
        if repeats:  # the spectrum's knots must span several pulses
            spacings |= {curve.name: len(base.series) / _PULSE_KNOTS for curve in process.layout.shaping}
        if trial := bench.fit(Plan(process, state.setting.form_of(base), base.noise, spacings)):
            return trial
    return None


def _is_quick(trial: Trial) -> bool:
    return any(freedom > QUICK for name, freedom in trial.freedom.items() if name != "mean")


def _busiest(first: Trial) -> tuple[int, int]:
    """The stretch over which the curves move most, long enough to hold a good many of their turns."""
    spec = first.candidate.spec
    length = len(spec.series)
    count = int(max(PILOT, length * 2 * QUICK / max([1.0, *first.freedom.values()])))
    if 1.5 * count > length:
        return 0, length
    at = spec.design.samples(length // _FIRST_SPACING)
    moved = np.abs(np.diff(spec.design.curves(first.candidate.fit.theta, at))).sum(0)
    middle = at[ndimage.uniform_filter1d(moved, count // _FIRST_SPACING, mode="constant").argmax()]
    start = int(np.clip(middle - count // 2, 0, length - count))
    return start, start + count


def _choose(bench: Bench, here: Trial) -> Trial:
    for move in (moves.wider_spacing, moves.form, moves.order, moves.noise, moves.spacing, moves.order):
        here = move(bench, here)
    return moves.constant_curves(bench, here) if bench.state.basis is None else here


def _rivals(bench: Bench, local: Trial) -> None:
    """Enter what can pass for quick change: a long autoregression, volatility clustering, and a few breaks."""
    state = bench.state
    plan = local.plan.keeping([])
    longest = modes.autoregressive_order(bench.spec(plan).dense, policy.FAMILIES[AR(1)])
    same = bench.fit(plan)
    best = bench.fit(replace(plan, process=AR(longest))) if not state.processes else same
    if state.basis is not None or not same or not best:
        return
    if "noise" not in state.setting.fixed:
        bench.fit(replace(best.plan, noise=GARCH(StudentT())), best)
    state.candidates += _stepped(state, same.candidate, local.candidate)


def _promised(candidate: Candidate) -> float:
    """What the breaks of a piecewise autoregression would add to its score, by BIC."""
    spec = candidate.spec
    order = int(np.clip(len(spec.layout.shaping), *policy.BREAK_ORDERS))
    found = partitions.of_dependence(spec.density.centred(candidate.fit.theta)[None], order)
    price = (order / 2 + 1) * np.log(len(spec.series))
    return max(
        (gain - price * len(starts) for gain, starts in islice(found, lasting.MOST_STATES)), default=0.0
    )


def _stepped(state: SearchState, steady: Candidate, local: Candidate) -> list[Candidate]:
    """Models that are constant between breaks, if those promise much of what local splines gain."""
    stepped = SearchState(state.setting, state.processes, candidates=[] if steady.spec.banded else [steady])
    if state.setting.wanders and not state.setting.base.banded:
        stepped.play(orders.first_autoregression)
        stepped.play(jumps.in_level)
    if stepped.candidates and _promised(stepped.leader) > _STEPPED * (local.score - stepped.leader.score):
        stepped.play(jumps.in_curves)
    return [one for one in stepped.candidates if one is not steady]


def _without_outliers(state: SearchState, winner: Candidate) -> Candidate:
    spec = replace(winner.spec, outliers=find_outliers(winner.spec).positions)
    return state.evaluate(Proposal(spec, [winner])) or winner


def _finished(bench: Bench, best: Trial, notes: list[str]) -> Found:
    """With any outliers and breaks."""
    state, plain = bench.state, best.candidate
    if state.setting.wants_outliers:
        plain = _without_outliers(state, plain)
    structures = lasting.with_breaks(state, plain)
    winner = state.best(structures)
    assert isinstance(winner.fit, BandedLaplace)
    rivals = [one for one in structures if one is not winner]
    return Found(state, winner, rivals, notes, winner.fit.penalties_for(winner.spec))


def search(given: SearchState, executor: Any) -> Found | None:
    """None where the ordinary search is the better one. `given` is left as it was."""
    asked, free = _asks_for_it(given), _may_have_it(given)
    repeats = free and _repeats_a_shape(given)
    if not (asked or repeats or (free and given.setting.base.data.observed >= LONG)):
        return None
    bench = Bench(state := SearchState(given.setting, given.processes, given.basis), executor)
    if not (first := _first(bench, repeats)):
        if asked:
            state.best([])  # raises the reason
        return None
    # A sharp peak that moves leaves a rhythm in a steady model's errors, but not in those of one that follows it.
    if repeats and _spectrum_changes(first) and _pulses(first.candidate.shocks):
        # Evidence would choose the order, the noise and the mean that best predict what lies between the pulses.
        state.setting = replace(state.setting, fixed=state.setting.fixed | {"mean"})
        return _finished(bench, first, [_REPEATS])
    if not (asked or (_is_quick(first) and given.setting.base.data.observed >= LONG)):
        return None
    (start, stop), notes = _busiest(first), []
    if stop - start == len(first.candidate.spec.series):
        best = _choose(bench, first)
    else:
        pilot = bench.stretch(start, stop)
        chosen = _choose(pilot, opening) if (opening := pilot.fit(first.plan, first)) else first
        parent = first if chosen.plan.form == first.plan.form else None
        best = bench.fit(chosen.plan, parent) or first
        notes.append(
            f"The form, the order and the spacing were chosen among {len(pilot.state.candidates)} models of the "
            f"stretch that changes most ({describe_stretches(first.candidate.spec, [(start, stop)])})."
        )
    local = list(state.candidates)
    if asked or _is_quick(best):
        _rivals(bench, best)
    rivals = [one for one in state.candidates if one not in local]
    beaten = any(one.score > best.candidate.score - policy.CLOSE for one in rivals)
    if not best.candidate.spec.banded or (not asked and (beaten or not _is_quick(best))):
        return None
    return _finished(bench, best, notes if asked else [*notes, _TOO_OFTEN])


def fitted(found: Found, options: Options) -> Fit:
    """The winner is also the model that is tested, since no basis of a few functions could show its change."""
    state, winner = found.state, found.winner
    final = estimate(winner.spec, options, [winner.fit.theta], found.penalties)
    with limit_threads():
        placing, summed = placing_of(Structure(winner.fit))
        final = with_places(final, winner.fit, summed)
        members = [Member(winner.spec, final, 1.0, placing=placing)]
        for number, one in enumerate(found.rivals, 1):
            if (weight := float(np.exp(one.score - winner.score))) > policy.LEAST_WEIGHT:
                members.append(rival(one.fit, options, number, weight))
    posterior = reweighted(members) if families(winner.spec) or members[1:] else ()
    said = [*state.setting.preparation, *found.notes, account.reason(state, winner), *told(posterior)]
    reason = " ".join([*said, NOT_SAMPLED] if options.method == "nuts" else said)
    penalty = float(np.log(len(state.candidates))) + winner.break_cost
    table = account.table(state, winner)
    return Fit(winner.spec, final, Search(table, reason, winner.spec, penalty, plausible=posterior))

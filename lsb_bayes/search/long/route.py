"""Whether a series needs local splines, and the search among them if it does."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from lsb_bayes.core.bases import Basis
from lsb_bayes.core.noise import GARCH, StudentT
from lsb_bayes.core.processes import AR
from lsb_bayes.inference import modes
from lsb_bayes.inference.banded.newton import BandedLaplace, Penalties
from lsb_bayes.inference.estimate import NOT_SAMPLED, Options, estimate
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.outliers import find_outliers
from lsb_bayes.results.display import describe_stretches, grouped
from lsb_bayes.results.fit import Fit
from lsb_bayes.results.search import Search
from lsb_bayes.search import account, breaks, policy
from lsb_bayes.search.candidate import Candidate, Proposal
from lsb_bayes.search.long import moves
from lsb_bayes.search.long.plans import Bench, Plan, Trial
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.moves import jumps, shapes

LONG = 10_000  # values, from which local splines are tried
QUICK = 24  # the effective coefficients of a curve, from which ordinary splines are slow to follow it
PILOT = 2**17  # values, on which the choices are made
_FIRST_SPACING, _FIRST_ORDER = 200, 6
_STEPPED = 0.6  # the share of the gain from change that a few breaks must promise, to be tried


@dataclass(frozen=True)
class Found:
    """The `winner`, among the candidates of `state`; what the user is told; and where the final fit starts."""

    state: SearchState
    winner: Candidate
    notes: list[str]
    penalties: Penalties


def _asks_for_it(state: SearchState) -> bool:
    """Whether the user's own basis or mean is local."""
    basis = state.basis or {}
    given = [basis] if isinstance(basis, Basis) else basis.values()
    return state.setting.base.banded or any(term.local for one in given for term in one.terms)


def _may_need_it(state: SearchState) -> bool:
    base = state.setting.base
    plain = isinstance(base.likelihood, LevinsonDurbin) and not base.laws.entries
    return (
        plain
        and state.basis is None
        and base.series.values.size == len(base.series)
        and base.data.observed >= LONG
    )


def _first(bench: Bench) -> Trial | None:
    """A short autoregression, or the first of the user's processes that can be fitted, with every curve free."""
    state, base = bench.state, bench.state.setting.base
    spacing = min(_FIRST_SPACING, len(base.series) / moves.FEWEST_KNOTS)
    for process in state.processes or [AR(modes.autoregressive_order(base.dense, _FIRST_ORDER))]:
        spacings = {} if state.basis else {curve.name: spacing for curve in process.curves}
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
    state, spec = bench.state, local.candidate.spec
    plan = local.plan.keeping([])
    longest = modes.autoregressive_order(bench.spec(plan).dense, policy.FAMILIES[AR(1)])
    same = bench.fit(plan)
    best = bench.fit(replace(plan, process=AR(longest))) if not state.processes else same
    if state.basis is not None or not same or not best:
        return
    if "noise" not in state.setting.fixed:
        bench.fit(replace(best.plan, noise=GARCH(StudentT())), best)
    if same.candidate.spec.banded:
        return
    order = int(np.clip(len(spec.layout.shaping), *policy.BREAK_ORDERS))
    found = breaks.partitions(
        same.candidate.spec.density.centred(same.candidate.fit.theta), order, policy.MOST_BREAKS
    )
    promised = breaks.gains_by_bic(found, order, spec.data.observed).max(initial=0)
    if promised > _STEPPED * (local.candidate.score - same.candidate.score):
        stepped = SearchState(
            state.setting, [plan.process], candidates=[same.candidate], break_costs=state.break_costs
        )
        for move in (jumps.place_breaks, shapes.combine):
            stepped.play(move)
        state.candidates += stepped.candidates[1:]


def _without_outliers(state: SearchState, winner: Candidate) -> Candidate:
    spec = replace(winner.spec, outliers=find_outliers(winner.spec).positions)
    return state.evaluate(Proposal(spec, [winner])) or winner


def search(given: SearchState, executor: Any) -> Found | None:
    """None where the ordinary search is the better one. `given` is left as it was."""
    if not ((asked := _asks_for_it(given)) or _may_need_it(given)):
        return None
    bench = Bench(state := SearchState(given.setting, given.processes, given.basis), executor)
    if not (first := _first(bench)):
        if asked:
            state.best([])  # raises the reason
        return None
    if not (asked or _is_quick(first)):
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
    if not isinstance(fit := best.candidate.fit, BandedLaplace) or (
        not asked and (beaten or not _is_quick(best))
    ):
        return None
    winner = _without_outliers(state, best.candidate) if state.setting.wants_outliers else best.candidate
    if not asked:
        knots = grouped(
            {name: repr(one) for name in fit.evidence for one in fit.spec.bases[name].terms if one.local}
        )
        notes.append(
            f"The series changes too often for an ordinary spline, so its curves have local ones ({knots})."
        )
    return Found(state, winner, notes, fit.penalties_for(winner.spec))


def fitted(found: Found, options: Options) -> Fit:
    """The winner is also the model that is tested, since no basis of a few functions could show its change."""
    state, winner = found.state, found.winner
    final = estimate(winner.spec, options, [winner.fit.theta], found.penalties)
    said = [*state.setting.preparation, *found.notes, account.reason(state, winner)]
    reason = " ".join([*said, NOT_SAMPLED] if options.method == "nuts" else said)
    penalty = float(np.log(len(state.candidates)))
    return Fit(winner.spec, final, Search(account.table(state, winner), reason, winner.spec, penalty))

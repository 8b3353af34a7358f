"""The second half of `auto`: whether each curve is constant, smooth, rough or jumps."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from lsb_bayes.core.bases import Basis, Constant, Piecewise, Spline
from lsb_bayes.core.checks import Array
from lsb_bayes.core.processes import AR, Process, WhiteNoise
from lsb_bayes.inference import breaks, costs
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.workflows.trials import CURVE_COST, Trial, Trials, worth_changing

_SMOOTH, _USUAL, ROUGH = 2.5, 1.5, 0.6  # decays of AdaptivePrior
LARGEST_SPLINE = 96
_MOST_COEFFICIENTS = 700
_MOST_BREAKS = 20
_WITHIN_REACH = 10.0  # in log evidence: what another process or a mix of shapes might make up
_BREAK_COST = 1.0  # in log prior odds, besides its position: a staircase should not stand in for a slope
_QUICK_GAIN = 4.0  # in log evidence: so large a basis must gain more than chance would give it
_UNLIKELY, _LIKELY = 0.2, 0.85
_OWN_SHAPE = 1.5  # the log odds by which a curve must prefer a shape other than the rest's


def shaped(
    trials: Trials, spec: Specification, basis: Basis | None, decay: float, names: Sequence[str] = ()
) -> Specification:
    """The model with these curves, or all of the process's, on `basis` or else on their own."""
    names = names or [curve.name for curve in spec.process.curves]
    priors = dict(spec.priors)
    if not trials.own_prior:
        priors |= {name: AdaptivePrior(decay=decay) for name in names if priors[name].learned}
    return dataclasses.replace(
        spec.with_bases({name: basis or spec.bases[name] for name in names}), priors=priors
    )


def _mix(trials: Trials, shapes: Sequence[Trial]) -> Trial:
    """Give each curve the shape under which it has the best odds, or hold it constant."""
    lead = max(shapes, key=lambda trial: trial.promise)

    def merit(trial: Trial, name: str) -> float:
        return trial.odds.get(name, -np.inf) - _OWN_SHAPE * (trial is not lead)

    names, results = [curve.name for curve in lead.spec.process.curves], [lead]
    for pool in [shapes, [lead]]:
        source = {name: max(pool, key=lambda trial: merit(trial, name)) for name in names}
        kept, _ = worth_changing({name: merit(source[name], name) for name in names}, len(names))
        bases = {name: source[name].spec.bases[name] if name in kept else Constant() for name in names}
        priors = lead.spec.priors | {name: source[name].spec.priors[name] for name in kept}
        spec = dataclasses.replace(lead.spec.with_bases(bases), priors=priors)
        if kept and all((spec.bases, priors) != (trial.spec.bases, trial.spec.priors) for trial in results):
            results += filter(
                None, [trials.run(spec, [lead], break_cost=max(source[name].break_cost for name in kept))]
            )
    return trials.best(results)


def prune(trials: Trials, trial: Trial) -> Trial:
    """Hold curves constant for as long as that gains. One at a time, since two may stand in for each other."""
    while len(trial.odds) > 1 and min(trial.odds.values()) < 1:
        weakest = min(trial.odds, key=trial.odds.__getitem__)
        smaller = trials.run(trial.spec.constant([weakest]), [trial], break_cost=trial.break_cost)
        if not smaller or smaller.score <= trial.score:
            break
        trial = smaller
    return trial


def improve(trials: Trials, first: Trial) -> Trial:
    """Try smoother and rougher curves for one process."""
    spec, shapes = first.spec, [first]
    size = min(len(spec.bases[curve.name]) for curve in spec.process.curves)
    learned = spec.priors["sigma"].learned
    smaller = (
        [(min(size, 7), _SMOOTH)]
        if learned and not trials.own_prior
        else [(n, _USUAL) for n in (2, 3, 4, 6, 8) if n < size]
    )
    for count, decay in smaller:
        shapes += filter(None, [trials.run(shaped(trials, spec, Spline(count), decay), [first])])
    if learned and not trials.own_prior:
        for other in (shaped(trials, spec, None, decay) for decay in (_USUAL, ROUGH)):
            if other.priors != spec.priors:
                shapes += filter(None, [trials.run(other, [first])])
    best = prune(trials, _mix(trials, shapes))
    # A larger basis for the curves that change, for as long as one of them gains by it.
    bases: Mapping[str, Basis] = {name: spec.bases[name] for name in best.odds}
    while bases := {
        name: Spline(2 * len(one)) for name, one in bases.items() if 2 * len(one) <= LARGEST_SPLINE
    }:
        larger = best.spec.with_bases(bases)
        if larger.size > min(spec.observed / 5, _MOST_COEFFICIENTS) or not (
            trial := trials.run(larger, [best])
        ):
            break
        gaining = {name: bases[name] for name in bases if trial.odds[name] > best.odds[name] + _OWN_SHAPE}
        if 0 < len(gaining) < len(bases):
            bases = gaining
            trial = trials.run(best.spec.with_bases(bases), [trial]) or trial
        if trial.score < best.score + 0.5:
            break
        best = trial
    return best


def _gain_of_tails(trial: Trial) -> float:
    """What Student's t in place of normal noise would add to the log-likelihood."""
    from scipy import stats

    residuals = trial.spec.residuals(trial.fit.theta)
    residuals = residuals[np.isfinite(residuals)]
    heavy = stats.t.logpdf(residuals, *stats.t.fit(residuals, 5, floc=0, scale=1))
    return float(heavy.sum() - stats.norm.logpdf(residuals).sum())


def try_quick_sigma(trials: Trials) -> None:
    """Look for a variance that changes too quickly for any coarser spline to hint at it, as a seasonal one does."""
    trials.next_stage()
    lead, size = trials.best(), min(LARGEST_SPLINE, trials.observed // 6)
    if size <= len(lead.spec.bases["sigma"]) or size < 16:
        return
    # Breaks that only sigma had no longer cost anything.
    cost = lead.break_cost * any(
        isinstance(lead.spec.bases[name], Piecewise) for name in lead.odds if name != "sigma"
    )

    def run(count: int, record: bool) -> Trial | None:
        return trials.run(
            shaped(trials, lead.spec, Spline(count), ROUGH, ["sigma"]),
            [lead],
            break_cost=cost,
            record=record,
        )

    finest = run(size, False)
    # So fine a curve can also follow outliers, which would hide the warning about them.
    if finest and (gain := finest.score - lead.score - _QUICK_GAIN) > 0 and gain > _gain_of_tails(lead):
        trials.done.append(finest)
        prune(trials, trials.best(filter(None, [finest, run(size // 2, True)])))


def _chances(odds: Array) -> Array:
    """Each curve's probability of changing, when the more of the others change, the likelier it is to."""
    chances = special.expit(odds)
    for _ in range(10):
        others = chances.sum() - chances
        chances = special.expit(odds - CURVE_COST + np.log((1 + others) / (len(odds) - others)))
    return chances


def hedge(trials: Trials, winner: Trial) -> tuple[Specification, list[str]]:
    """The winner, with the curves that may or may not change under a prior that is tighter the less likely it is.

    That shrinks them about as averaging over both possibilities would. Also returns their names.
    """
    spec, names = winner.spec, [curve.name for curve in winner.spec.process.curves]
    still = [name for name in names if name not in winner.odds]
    size = min(6, spec.observed // (8 * len(names)))
    if size < 2:
        return spec, []
    if still and trials.to_be_sampled and costs.quick_to_sample(spec, winner.fit.theta):
        loose = shaped(trials, spec, Spline(size), _USUAL, still)
        # A mere doubt is not worth minutes of sampling.
        if not costs.quick_to_sample(loose, loose.carry(spec, winner.fit.theta)):
            still = [name for name in still if name == "sigma"]
    trials.next_stage()
    free = (
        trials.run(shaped(trials, spec, Spline(size), _USUAL, still), [winner], record=False)
        if still
        else winner
    )
    if not free:
        return spec, []
    chances = dict(
        zip(names, _chances(np.array([free.odds.get(name, -np.inf) for name in names])), strict=True)
    )
    tau = dict(zip(free.spec.prior_table.tau_names, free.fit.scales.tau, strict=True))
    doubtful = [name for name in names if _UNLIKELY < chances[name] < _LIKELY]
    priors = {
        name: dataclasses.replace(
            free.spec.priors[name], scale=float(f"{0.8 * chances[name] * tau[name]:.2g}")
        )
        for name in doubtful
    }
    hedged = free.spec.constant(name for name in still if chances[name] <= _UNLIKELY)
    return dataclasses.replace(hedged, priors=hedged.priors | priors), doubtful


def _jumps(spec: Specification, starts: Sequence[int], smooth: Basis = Constant()) -> Piecewise:
    """Breaks halfway between two samples, to as few digits as keep them there."""
    length = len(spec.series)
    return Piecewise([round((start + 0.5) / length, len(str(length)) + 1) for start in starts], smooth)


def _with_breaks(
    trials: Trials, near: Trial, starts: list[int], record: bool = True
) -> tuple[Trial, list[int]] | None:
    """Piecewise constant curves, with the breaks moved to where they fit best."""
    spec = trials.spec(near.spec.process)
    rough = trials.run(shaped(trials, spec, _jumps(spec, starts), ROUGH), [near], record=False)
    if not rough:
        return None
    with np.errstate(all="ignore"):
        starts, cost = breaks.refine(rough.spec, rough.fit.theta, starts)
    cost += _BREAK_COST * len(starts)
    trial = trials.run(
        shaped(trials, spec, _jumps(spec, starts), ROUGH), [rough], break_cost=cost, record=record
    )
    return (trial, starts) if trial else None


def _add_drift(trials: Trials, stepped: Trial, starts: list[int]) -> None:
    """Try jumps on top of a smooth change, and in some curves only."""
    both = shaped(trials, stepped.spec, _jumps(stepped.spec, starts, Spline(4)), 1.0)
    trial = (
        trials.run(both, [stepped], break_cost=stepped.break_cost) if both.size < both.observed / 5 else None
    )
    if trial and max(trial.promise, stepped.promise) > trials.best().score - _WITHIN_REACH:
        smooth = [one for one in trials.done if one.spec.process == both.process and not one.break_cost]
        prune(trials, _mix(trials, [trial, stepped, trials.best(smooth)]))


def _partitions(smooth: Trial) -> tuple[list[list[int]], int]:
    """The best places for one break, two and so on, and the index of the count that an autoregression favours."""
    spec, order = smooth.spec, int(np.clip(len(smooth.spec.process.curves), 2, 10))
    most = min(_MOST_BREAKS, _MOST_COEFFICIENTS // len(spec.curves) - 4)
    found = breaks.partitions(spec.centred(smooth.fit.theta), order, most)
    price = (0.4 * (order + 1) + 0.5) * np.log(spec.observed)
    return [starts for _, starts in found], int(
        np.argmax([gain - price * len(at) for gain, at in found] or [0])
    )


def jumps_do_better(trials: Trials, smooth: Trial) -> bool:
    """A first look, which leaves no candidate behind."""
    found, count = _partitions(smooth)
    result = _with_breaks(trials, smooth, found[count], record=False) if found else None
    return result is not None and result[0].promise > smooth.promise


def try_breaks(trials: Trials, processes: Sequence[Process]) -> None:
    """Search for abrupt changes, under the leading processes. `processes` are those tried, best first."""
    trials.next_stage()
    smooth = trials.best()
    spec, (found, count) = smooth.spec, _partitions(smooth)
    if not found:
        return
    # That count, and its neighbours: the evidence has the last word.
    tried = {i: _with_breaks(trials, smooth, found[i]) for i in {0, count}}
    while results := {i: result for i, result in tried.items() if result}:
        count = max(results, key=lambda i: results[i][0].promise)
        if not (steps := [i for i in (count - 1, count + 1) if 0 <= i < len(found) and i not in tried]):
            break
        tried |= {i: _with_breaks(trials, smooth, found[i]) for i in steps}
    if not results:
        return
    lead, starts = results[count]

    # A smooth basis blurs a jump, which may have favoured the wrong process.
    simplest = [process for process in processes if isinstance(process, AR | WhiteNoise)][:3]
    if lead.promise > smooth.score - _WITHIN_REACH:
        for process in dict.fromkeys([*processes[:4], *simplest]):
            near = next(trial for trial in reversed(trials.done) if trial.spec.process == process)
            if process != spec.process and (result := _with_breaks(trials, near, starts)):
                lead, starts = max((lead, starts), result, key=lambda pair: pair[0].promise)
        prune(trials, _mix(trials, [lead]))

    _add_drift(trials, lead, starts)
    if 0 in results and results[0][1] != starts:
        _add_drift(trials, *results[0])  # the other breaks may only have been following a slope

"""The models, and the places of their breaks, that `auto`'s bands average over."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import singledispatch

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.bases import sample_times
from lsb_bayes.core.processes import ARMA
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.averaging import Member, reweighted, step_heights
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names, worth_changing
from lsb_bayes.search.loop import SearchState

# Log prior odds against a kind of model. The search tries many variants of each, and their weights add up.
_CHANGE_COST, _CURVE_COST = 1.5, 0.5  # for any change, and for each changing curve
_MEMORY_COST, _PRODUCT_COST = 2.0, 0.5  # for long memory, and for another factor beside it

_LEAST_WEIGHT, _MOST_RIVALS = 0.01, 7
_MOST_ENTRIES = 100_000  # of the rivals' covariances, which are saved
_SMALL_ORDERS = ((1, 1), (2, 1), (1, 2), (2, 2))
_REACH = 1000  # the samples by which a break may move
_COEFFICIENT_DRAWS, _QUANTILES = 8, 200  # under which a break's place is weighed, and at which it is kept


def _breaks(spec: Specification) -> frozenset[float]:
    return frozenset(at for basis in spec.bases.values() for at in getattr(basis, "breaks", ()))


def _log_weight(candidate: Candidate) -> float:
    """Its score under these odds. One jump is as likely as a smooth change: only further ones cost extra."""
    process, changing = candidate.spec.process, len(candidate.odds)
    cost = _CHANGE_COST + _CURVE_COST * changing if changing else 0.0
    cost += _MEMORY_COST * process.long_memory + _PRODUCT_COST * is_fractional_product(process)
    return candidate.score - cost + policy.BREAK_COST * bool(_breaks(candidate.spec))


def _weights(candidates: Sequence[Candidate]) -> Array:
    """Models that differ only in how smooth their curves are share one prior weight."""
    parts = ("process", "noise", "transform", "difference", "outliers")
    kinds = [
        (
            *one.odds,
            _breaks(one.spec),
            one.spec.bases.get("mean"),
            *(getattr(one.spec, part) for part in parts),
        )
        for one in candidates
    ]
    counts = Counter(kinds)
    return special.softmax(
        np.array([_log_weight(one) for one in candidates]) - np.log([counts[kind] for kind in kinds])
    )


def _pruned_jumps(state: SearchState, winner: Candidate) -> list[Candidate]:
    """The best model with breaks, with only the curves that need them. The search prunes only its leaders."""
    stepped = [one for one in state.changing if _breaks(one.spec)]
    if state.basis is not None or not stepped or stepped[0].pruned_score < winner.score - policy.CLOSE:
        return []
    model = stepped[0]
    kept, _ = worth_changing(model.odds, len(curve_names(model.spec)))
    spec = model.spec.steady(name for name in model.odds if name not in kept)
    return list(filter(None, [state.evaluate(Proposal(spec, [model], probe=True))]))


def _passed_over(state: SearchState, winner: Candidate) -> list[Candidate]:
    """Small ARMAs. A climb that starts from a poor ARMA(1, 1) leaves them to a long AR, MA or EXP to imitate."""
    spec = winner.spec
    seasonal = any(factor.lags[0] > 1 for factor in spec.process.factors)
    if state.processes or state.basis is not None or spec.design.shape_changes or seasonal:
        return []
    orders = [(p, q) for p, q in _SMALL_ORDERS if p + q <= len(spec.layout.shaping) + 1]
    if is_fractional_product(spec.process) and min(getattr(spec.process, name, 0) for name in "pq"):
        orders.append((vars(spec.process)["p"], vars(spec.process)["q"]))
    tried = {one.spec.process for one in state.candidates}
    others = (
        state.setting.recast(spec, ARMA(*pair)) for pair in dict.fromkeys(orders) if ARMA(*pair) not in tried
    )
    proposals = (Proposal(one.with_bases({"sigma": spec.bases["sigma"]}), probe=True) for one in others)
    return list(filter(None, map(state.evaluate, proposals)))


def _weighted(winner: Candidate, others: Iterable[Candidate]) -> list[tuple[Candidate, float]]:
    """The winner, then the heaviest of the others that there is room for."""
    candidates = list(dict.fromkeys([winner, *others]))
    own, *rivals = zip(candidates, _weights(candidates), strict=True)
    kept, room = [(winner, max(own[1], _LEAST_WEIGHT))], max(_MOST_ENTRIES, winner.spec.size**2)
    for rival, weight in sorted(rivals, key=lambda pair: -pair[1])[:_MOST_RIVALS]:
        if weight >= _LEAST_WEIGHT and rival.spec.size**2 <= room:
            kept.append((rival, weight))
            room -= rival.spec.size**2
    return kept


def _estimated_starts(state: SearchState, spec: Specification) -> tuple[int, ...]:
    """The first sample after each break that the search placed. The user's own breaks are known."""
    placed = {at for breaks in state.break_costs for at in breaks}
    return tuple(
        np.searchsorted(sample_times(len(spec.series)), sorted(_breaks(spec) & placed), "right").tolist()
    )


@singledispatch
def log_densities(spec: Specification, theta: Array, eta: Array, first: int) -> Array:
    """Of each value from `first` on given those before it, under the curves `eta` in place of theta's own."""
    count, past = eta.shape[1], min(first, policy.MEMORY)
    x = spec.data.x[first : first + count]
    centred = np.r_[spec.density.centred(theta)[first - past : first], x - spec.layout.mean(eta)]
    error, log_var = Predictors(spec.process, eta, count, policy.MEMORY, past).errors(np.nan_to_num(centred))
    shocks = np.where(np.isfinite(x), error * np.exp(-log_var / 2), 0)
    densities = spec.noise.log_densities(shocks, spec.density.constants(theta)) - log_var / 2
    return np.where(np.isfinite(x), np.nan_to_num(densities, nan=-1e100, neginf=-1e100), 0)


def places(spec: Specification, estimate: Estimate, starts: Sequence[int]) -> Array:
    """`Member.starts`: the posterior of each break given the others, averaged over a few draws of the curves."""
    thetas = estimate.sample(_COEFFICIENT_DRAWS)
    heights = step_heights(spec, np.array(starts), thetas.T)
    edges, found = [spec.data.start, *starts, len(spec.series)], []
    for i, start in enumerate(starts):
        # Each break keeps to its own half of the way to the next, so that no two cross.
        first = edges[i] + 1 if i == 0 else (edges[i] + start) // 2 + 1
        stop = edges[i + 2] if i == len(starts) - 1 else (start + edges[i + 2]) // 2 + 1
        at = np.arange(min(start, max(first, start - _REACH)), min(stop, start + _REACH))
        chances = np.zeros(len(at))
        for theta, height in zip(thetas, heights[i].T, strict=True):
            before = spec.design.curves(theta, at) - height[:, None] * (at >= start)
            old, new = (log_densities(spec, theta, eta, at[0]) for eta in (before, before + height[:, None]))
            chances += special.softmax(np.r_[0, np.cumsum(old - new)[:-1]])
        ranks = np.searchsorted(chances.cumsum() / chances.sum(), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        found.append([start, *at[ranks]])
    return np.array(found).T.copy()


def _allowed(state: SearchState) -> list[Candidate]:
    """The candidates that respect the user's basis, if there is one."""
    if (basis := state.basis) is None:
        return state.candidates
    recast = state.setting.recast
    return [
        one for one in state.candidates if one.spec.bases == recast(one.spec, one.spec.process, basis).bases
    ]


def plausible(state: SearchState, winner: Candidate, estimate: Estimate) -> tuple[Member, ...]:
    """The winner with its final `estimate`, then its rivals with the search's quick ones.

    Weights for models come from priors, so an MLE has no rivals: only the places of its breaks are in doubt.
    """
    members, known = list[Member](), dict[tuple[int, ...], Array]()
    with limit_threads():
        others = []
        if estimate.method != "mle":
            others = [*_allowed(state), *_passed_over(state, winner), *_pruned_jumps(state, winner)]
        for i, (one, weight) in enumerate(_weighted(winner, others)):
            fitted = Estimate("map", estimate.seed + i, one.fit.theta, one.fit.cov, ()) if i else estimate
            if (starts := _estimated_starts(state, one.spec)) and starts not in known:
                known[starts] = places(one.spec, fitted, starts)
            members.append(Member(one.spec, fitted, float(weight), known.get(starts)))
    return reweighted(members)


def told(members: Sequence[Member]) -> list[str]:
    """What the search's reason says of the average, if there is one."""
    share = f"Spectra average over {len(members)} models, with {members[0].weight:.0%} of the weight on the winner."
    return [share] if len(members) > 1 else []

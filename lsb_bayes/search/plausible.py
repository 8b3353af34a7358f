"""From the search's candidates to the posterior: the members that every result reads, and the odds of change."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special

from lsb_bayes._support.threads import limit_threads
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import Options, estimate
from lsb_bayes.inference.fitting import as_rival, placing_of, with_places
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.structure import families
from lsb_bayes.modelling.words import in_a_line
from lsb_bayes.posterior.members import Member, reweighted
from lsb_bayes.posterior.search import Odds
from lsb_bayes.results.changes.drifts import drifting, subjects, what_of
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate
from lsb_bayes.search.leeway import released
from lsb_bayes.search.loop import SearchState

type Weights = dict[Candidate, float]


def _story(candidate: Candidate) -> Hashable:
    """What a model says of the series: its breaks, its drifts, what they change, and what might pass for those."""
    spec = candidate.spec
    breaks = sorted((family.key, len(family.starts)) for family in families(spec) if family.starts)
    persistence = spec.difference, spec.process.long_memory, spec.noise.is_volatile
    return (
        tuple(breaks),
        tuple(drifting(spec)),
        tuple(subject for subject in subjects(spec) if drifting(spec, subject)),
        frozenset(what_of(spec.layout[name]) for name in spec.layout.names(*candidate.odds)),
        persistence,
    )


def _within(candidates: Sequence[Candidate]) -> Weights:
    """The shares of one story's models. Those that differ only in their curves' shapes share one prior weight."""
    parts = ("process", "noise", "observation", "transform", "outliers")
    kinds = [(*one.odds, *(getattr(one.spec, part) for part in parts)) for one in candidates]
    counts = Counter(kinds)
    logs = [one.score - np.log(counts[kind]) for one, kind in zip(candidates, kinds, strict=True)]
    return dict(zip(candidates, special.softmax(logs).tolist(), strict=True))


def _stories(state: SearchState) -> dict[Candidate, list[Candidate]]:
    """The candidates of each story, by the best of them; best first.

    The search tries more variants of a story that leads. A sum over those would favour it, so each counts by its best.
    """
    groups: dict[Hashable, list[Candidate]] = {}
    for candidate in sorted(state.allowed, key=lambda one: -one.score):
        groups.setdefault(_story(candidate), []).append(candidate)
    return {group[0]: group for group in groups.values()}


def odds_of_change(state: SearchState) -> Odds | None:
    """None unless the search was free to choose, and found a model on each side."""
    sides = [[one for one in _stories(state) if bool(one.odds) == side] for side in (True, False)]
    if state.basis is not None or not all(sides):
        return None
    changing, steady = (special.logsumexp([one.score for one in side]) for side in sides)
    names = (in_a_line(side[0].spec) for side in sides)
    robust = not {"noise", "processes"} & state.setting.fixed
    return Odds(float(changing - steady - np.log(policy.ODDS_OF_CHANGE)), next(names), next(names), robust)


def _story_weights(stories: Sequence[Candidate]) -> Weights:
    floor = stories[0].spec.floor
    temper = floor.share if floor and floor.moves else 1.0  # such a floor repeats the signal's evidence
    return dict(zip(stories, special.softmax([temper * one.score for one in stories]).tolist(), strict=True))


def _rescaled(kept: Weights, total: float) -> Weights:
    return {one: total * weight / (sum(kept.values()) or 1) for one, weight in kept.items()}


def _kept(claims: Weights, winner: Candidate) -> list[Candidate]:
    """The winner, and those with the largest claims that there is room for."""

    def entries(one: Candidate) -> int:
        return one.spec.size * len(one.spec.coordinates.border)

    kept, room = [winner], max(policy.MOST_ENTRIES, entries(winner))
    others = sorted((one for one in claims if one is not winner), key=lambda one: -claims[one])
    for one in others[: policy.MOST_MEMBERS - 1]:
        if claims[one] >= policy.LEAST_WEIGHT and entries(one) <= room:
            kept.append(one)
            room -= entries(one)
    return kept


def _weighted(state: SearchState, one_each: bool) -> Weights:
    """The members' models, the winner first.

    The weight of a model that is dropped goes to the rest of its story; and that of a story to the others on its side
    of the question whether anything changes, so that the findings keep the verdict's odds.
    """
    stories = _stories(state)
    weights, winner = _story_weights(list(stories)), next(iter(stories))
    shares = {best: _within(group[:1] if one_each else group) for best, group in stories.items()}
    sides = [[best for best in stories if bool(best.odds) == side] for side in (True, False)]
    totals = [sum(weights[best] for best in side) for side in sides]
    claims = {one: weights[best] * share for best in stories for one, share in shares[best].items()} | weights
    claims |= {
        side[0]: 1.0 for side, total in zip(sides, totals, strict=True) if total >= policy.LEAST_WEIGHT
    }
    kept, found = _kept(claims, winner), dict[Candidate, float]()
    for side, total in zip(sides, totals, strict=True):
        for best, weight in _rescaled({best: weights[best] for best in side if best in kept}, total).items():
            found |= _rescaled({one: share for one, share in shares[best].items() if one in kept}, weight)
    return {one: found[one] for one in sorted(found, key=lambda one: (one is not winner, -found[one]))}


def rival(fit: Laplace, options: Options, number: int, weight: float) -> Member:
    return Member(
        fit.spec, as_rival(fit, options, number), weight, placing=placing_of(Structure(fit), weight)[0]
    )


def plausible(state: SearchState, options: Options) -> tuple[Member, ...]:
    """The winner, fitted by the user's method, and then its rivals. An MLE has one model for each story."""
    unshrunk, members = options.method == "mle", list[Member]()
    weighted = _weighted(state, one_each=unshrunk)
    with limit_threads():
        fits = [one.fit for one in weighted]
        if state.basis is None and not state.is_local:
            fits = [released(fit, "mean" in state.setting.fixed, unshrunk) for fit in fits]
        placing, summed = placing_of(Structure(fits[0]))
        for number, (fit, weight) in enumerate(zip(fits, weighted.values(), strict=True)):
            members += [rival(fit, options, number, weight)] if number else []
    leading = with_places(
        estimate(fits[0].spec, options, [fits[0].theta], fits[0] if state.is_local else None), fits[0], summed
    )
    return reweighted(
        [Member(fits[0].spec, leading, next(iter(weighted.values())), placing=placing), *members]
    )


def told(members: Sequence[Member]) -> list[str]:
    """What the search's reason says of the average, if there is one."""
    if len(members) < 2:
        return []
    return [
        f"Results average over {len(members)} models, with {members[0].weight:.0%} of the weight on the winner."
    ]

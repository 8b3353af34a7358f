"""From the search's candidates to the posterior: the members that every result reads, and the odds of change."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.noise import GARCH
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import Options, estimate
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.odds import PRIOR_ODDS, Odds
from lsb_bayes.inference.posterior import Member, as_rival, crowding, placing_of, reweighted
from lsb_bayes.modelling.structure import families
from lsb_bayes.results.changes.drifts import drifting
from lsb_bayes.results.display import in_a_line
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate
from lsb_bayes.search.leeway import released
from lsb_bayes.search.loop import SearchState

type Weights = dict[Candidate, float]


def _story(candidate: Candidate) -> Hashable:
    """What a model says of the series: its breaks, its drifts, and what might pass for those."""
    spec = candidate.spec
    breaks = sorted((family.key, len(family.starts)) for family in families(spec) if family.starts)
    persistence = spec.difference, spec.process.long_memory, isinstance(spec.noise, GARCH)
    return tuple(breaks), tuple(drifting(spec)), persistence


def _within(candidates: Sequence[Candidate]) -> Weights:
    """The shares of one story's models. Those that differ only in their curves' shapes share one prior weight."""
    parts = ("process", "noise", "transform", "outliers")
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
    return Odds(float(changing - steady - np.log(PRIOR_ODDS)), next(names), next(names), robust)


def _weighted(state: SearchState, one_each: bool) -> Weights:
    """The models that there is room for, the winner first. Those of a story share its whole weight."""
    stories = _stories(state)
    winner = next(iter(stories))
    floor = winner.spec.floor
    temper = floor.share if floor and floor.moves else 1.0  # such a floor repeats the signal's evidence
    weights = dict(zip(stories, special.softmax([temper * one.score for one in stories]), strict=True))
    shares = {best: _within(group[:1] if one_each else group) for best, group in stories.items()}
    claims = {
        (best, one): weights[best] * (1.0 if one is best else share)
        for best in stories
        for one, share in shares[best].items()
    }
    kept, room = {winner: [winner]}, max(policy.MOST_ENTRIES, winner.spec.size**2)
    for best, one in sorted(claims, key=lambda pair: -claims[pair])[1 : policy.MOST_MEMBERS]:
        if (
            claims[best, one] >= policy.LEAST_WEIGHT
            and one.spec.dense.size**2 <= room
            and not one.spec.banded
        ):
            kept.setdefault(best, []).append(one)
            room -= one.spec.dense.size**2
    return {
        one: weights[best] * shares[best][one] / sum(shares[best][other] for other in group)
        for best, group in kept.items()
        for one in group
    }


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
        if state.basis is None:
            fits = [released(fit, state.setting.fixed & {"mean"}, unshrunk) for fit in fits]
        placing = placing_of(Structure(fits[0]))[0]
        for number, (fit, weight) in enumerate(zip(fits, weighted.values(), strict=True)):
            members += [rival(fit, options, number, weight)] if number else []
    leading = estimate(fits[0].spec, options, [fits[0].theta])
    leading = replace(leading, findings=leading.findings + crowding(fits[0].spec))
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

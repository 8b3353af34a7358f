"""The posterior of the number and the places of breaks.

A search finds the best places for each sequence of shapes that matters. Each break is then summed over all the places
between its neighbours, which gives that sequence's probability, and each break's own distribution.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.results.changes.regression import (
    BEND,
    JUMP,
    Break,
    Breaks,
    Evidence,
    Regression,
    Solution,
    log_sum,
)

MOST_BREAKS = 30
_HOPELESS = 9.0  # in log odds, behind the best
_MOST_SEQUENCES = 14
_SAME = 0.15  # the overlap of two distributions from which they are of one break


def _without(breaks: Breaks, j: int) -> Breaks:
    return breaks[:j] + breaks[j + 1 :]


def _with(breaks: Breaks, logs: Array) -> Breaks:
    """These and one more, where `logs`, over (shapes, n), is highest."""
    shape, at = divmod(int(logs.argmax()), logs.shape[1])
    return tuple(sorted((*breaks, Break(at, shape))))


def _places(solution: Solution, j: int) -> Array:
    """The log odds of one break at each place between its neighbours, against where it is."""
    of, (at, shape) = solution.of, solution.breaks[j]
    logs = np.full(of.length, -np.inf)
    first, last = of.prior.gap, of.length - max(of.prior.gap, of.spans[shape] * 2 // 3)
    for other, its in solution.breaks:
        if other != at and (its == shape or max(its, shape) <= BEND):
            first, last = (
                (max(first, other + of.prior.gap), last)
                if other < at
                else (first, min(last, other - of.prior.gap))
            )
    if shape != BEND or (at, JUMP) not in solution.breaks:  # a bend goes wherever its jump does
        logs[first : last + 1] = solution.scan[j, shape, first : last + 1] - solution.scan[j, shape, at]
    logs[at] = 0
    return logs


def _settled(solution: Solution) -> Breaks:
    """The breaks, with each moved to its best place unless one of its like before it has just moved."""
    moves, moved = dict[Break, int](), dict[int, bool]()
    for j, (at, shape) in enumerate(solution.breaks):
        if shape == BEND and (jump := Break(at, JUMP)) in solution.breaks:
            moves[Break(at, shape)] = moves.get(jump, at)
            continue
        logs, like = _places(solution, j), max(shape, BEND)
        moved[like] = not moved.get(like) and logs.max() > 0.05
        if moved[like]:
            moves[Break(at, shape)] = int(logs.argmax())
    return tuple(sorted(Break(moves.get(one, one.at), one.shape) for one in solution.breaks))


def _room(of: Regression) -> int:
    return min(MOST_BREAKS, int(of.seen.sum()) // 5)


def _with_episode(solution: Solution) -> Iterator[Breaks]:
    of, breaks = solution.of, solution.breaks
    if of.prior.shapes[BEND] >= of.prior.shapes[JUMP] and of.length >= 6 * of.prior.gap:
        pair, allowed = solution.episode(), of.allowed(breaks)
        if all(np.isfinite(allowed[BEND, at]) for at, _ in pair):
            breaks = tuple(sorted((*breaks, *pair)))
            for _ in range(2):
                breaks = _settled(Solution(of, breaks, solution.noise, solution.degree))
            yield breaks


def _greedy(of: Regression, noise: int, degree: int, shapes: int) -> Iterator[Breaks]:
    """Ever more breaks, as one noise sees them. Many breaks can beat a wandering noise where a few cannot."""
    solution, misses = Solution(of, (), noise, degree), 0
    while misses < 2 and len(solution.breaks) < _room(of):
        logs = (solution.scan[-1] + of.allowed(solution.breaks))[:shapes]
        pairs = _with_episode(solution) if shapes > BEND and logs.max() < 0 else ()
        if pair := next(
            (one for one in pairs if of.evidence(one).log > of.evidence(solution.breaks).log - 3), None
        ):
            solution = Solution(of, pair, noise, degree)
            yield pair
            continue
        if logs.max() < -_HOPELESS + 2:
            break
        misses = misses + 1 if logs.max() + np.log(len(solution.breaks) + 1) < 0 else 0
        solution = Solution(of, _with(solution.breaks, logs), noise, degree)
        if (settled := _settled(solution)) != solution.breaks:
            solution = Solution(of, settled, noise, degree)
        yield solution.breaks


def _neighbours(of: Regression, evidence: Evidence) -> Iterator[Breaks]:
    """The promising sets of breaks that are one move away."""
    solution, breaks = Solution.best(of, evidence), evidence.breaks
    yield _settled(solution)
    only = np.where(np.eye(len(of.shapes)), 0, -np.inf)[..., None]
    if len(breaks) < _room(of):
        # A trend may be standing in for the break, and would hide it.
        noise, degree = evidence.leading(1)[0]
        plainer = [Solution(of, breaks, noise, low) for low in (0, 1) if low < degree][-1:]
        for one in (solution, *plainer):
            logs = one.scan[-1] + of.allowed(breaks)
            yield from (
                _with(breaks, logs + mask)
                for mask in only
                if (logs + mask).max() > max(logs.max() - 6, -_HOPELESS)
            )
        yield from _with_episode(plainer[0] if plainer else solution)
    worth = [solution.scan[j, shape, at] for j, (at, shape) in enumerate(breaks)]
    yield from (_without(breaks, j) for j in np.argsort(worth)[:3])
    swaps = []
    for j, (_, shape) in enumerate(breaks):
        logs = solution.scan[j] + of.allowed(others := _without(breaks, j))
        logs[shape] = -np.inf
        swaps.append((worth[j] - np.log(of.length) - logs.max(), _with(others, logs)))
    yield from (swapped for loss, swapped in sorted(swaps)[:2] if loss < _HOPELESS)


def _climb(of: Regression, evidence: Evidence, climbed: set[Breaks]) -> None:
    while evidence.breaks not in climbed:
        climbed.add(evidence.breaks)
        near = [of.evidence(breaks) for breaks in _neighbours(of, evidence)]
        evidence = max([evidence, *near], key=lambda one: one.log)


def search(of: Regression, lenses: Iterable[tuple[int, int, int]], starts: Iterable[Breaks] = ()) -> None:
    """Weigh the sets of breaks that matter. Each lens is a noise, a degree and a number of shapes."""
    climbed = set[Breaks]()
    for breaks in ((), *starts):
        _climb(of, of.evidence(breaks), climbed)
    for lens in lenses:
        path = list(_greedy(of, *lens))
        counts = {
            count for count in (1, 2, 3, 4, 6, 9, 13, 19, len(path) - 2, len(path)) if 0 < count <= len(path)
        }
        best = max(
            (of.evidence(path[count - 1]) for count in sorted(counts)), key=lambda one: one.log, default=None
        )
        if best and best.log > of.weighed[0].log - _HOPELESS - len(best.breaks):
            _climb(of, best, climbed)


@dataclass(frozen=True, eq=False)
class Account:
    """One sequence of shapes: its best places, each break's distribution, and its log posterior odds."""

    of: Regression
    evidence: Evidence
    places: list[Array]
    log_mass: float

    @classmethod
    def around(cls, of: Regression, evidence: Evidence, offset: float) -> "Account":
        if not evidence.breaks:
            return cls(of, evidence, [], evidence.log + offset)
        leading = evidence.leading(3)
        weights = np.array([evidence.logs[pair] for pair in leading])
        solutions = [Solution(of, evidence.breaks, *pair, evidence.ridges[pair[0]]) for pair in leading]
        logs = np.array([[_places(one, j) for j in range(len(evidence.breaks))] for one in solutions])
        logs = log_sum(logs + (weights - log_sum(weights))[:, None, None], 0)
        totals = log_sum(logs, 1)
        spread = (totals - logs.max(1)).sum()
        return cls(of, evidence, list(np.exp(logs - totals[:, None])), evidence.log + spread + offset)

    @property
    def smooth_share(self) -> float:
        """The probability, given these breaks, of any change other than jumps."""
        if any(shape != JUMP for _, shape in self.evidence.breaks):
            return 1.0
        return float(np.exp(log_sum(self.evidence.logs[:, 1:]) - self.evidence.log))


def accounts(of: Regression, offset: float = 0.0) -> list[Account]:
    """Those of the sequences that `search` found plausible."""
    weighed, best = of.weighed, dict[tuple[int, ...], Evidence]()
    for one in weighed:
        if one.log > weighed[0].log - _HOPELESS - 2 or not one.breaks:
            best.setdefault(tuple(shape for _, shape in one.breaks), one)
    return [Account.around(of, one, offset) for one in list(best.values())[:_MOST_SEQUENCES]]


@dataclass(eq=False)
class Event:
    """One break, as several accounts have it. `chances` is over (shapes, n). `told` has, for each shape, the likeliest
    account and the break's number in it.
    """

    chances: Array
    told: dict[int, tuple[Account, int]] = field(default_factory=dict)

    @property
    def probability(self) -> float:
        return float(self.chances.sum())

    @property
    def shape(self) -> int:
        return int(self.chances.sum(1).argmax())

    def overlap(self, places: Array, shape: int) -> float:
        if (shape <= BEND) != (self.shape <= BEND):
            return 0.0
        reach = 5 if shape <= BEND else len(places) // 5 | 1
        own, other = (np.convolve(one, np.ones(reach) / reach) for one in (self.chances.sum(0), places))
        return float(np.minimum(own / self.probability, other).sum())


@dataclass(frozen=True)
class Posterior:
    """Accounts, likeliest first, with their probabilities."""

    accounts: list[Account]
    weights: Array

    @classmethod
    def over(cls, found: Sequence[Account]) -> "Posterior":
        ranked = sorted(found, key=lambda one: -one.log_mass)
        logs = np.array([one.log_mass for one in ranked])
        weights = np.exp(logs - log_sum(logs))
        return cls(ranked[: (weights > 1e-4).sum()], weights[weights > 1e-4] / weights[weights > 1e-4].sum())

    @property
    def best(self) -> Solution:
        return Solution.best(self.accounts[0].of, self.accounts[0].evidence)

    def events(self) -> list[Event]:
        events: list[Event] = []
        for account, weight in zip(self.accounts, self.weights, strict=True):
            breaks = account.evidence.breaks
            own = [j for j, (at, shape) in enumerate(breaks) if shape != BEND or (at, JUMP) not in breaks]
            pairs = [
                (event.overlap(account.places[j], breaks[j].shape), j, i)
                for j in own
                for i, event in enumerate(events)
            ]
            matched: dict[int, int] = {}
            for overlap, j, i in sorted(pairs, reverse=True):
                if overlap > _SAME and j not in matched and i not in matched.values():
                    matched[j] = i
            for j in own:
                if j not in matched:
                    events.append(Event(np.zeros(account.of.shapes.shape)))
                event = events[matched.get(j, -1)]
                event.chances[breaks[j].shape] += weight * account.places[j]
                event.told.setdefault(breaks[j].shape, (account, j))
        return events

    def smooth_change(self) -> tuple[float, Solution]:
        """The probability of any change other than jumps, and the likeliest regression that has some."""
        shares = self.weights * [one.smooth_share for one in self.accounts]
        account = self.accounts[int(shares.argmax())]
        only_jumps = all(shape == JUMP for _, shape in account.evidence.breaks)
        return float(shares.sum()), Solution.best(account.of, account.evidence, int(only_jumps))

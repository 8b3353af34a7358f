"""A posterior's breaks, gathered into events. An event is one break, as several structures have it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.structure import families
from lsb_bayes.posterior.members import Member

_SAME = 0.3  # the Bhattacharyya coefficient of two distributions, from which they are of one break
_BLUR = 100  # structures that place a break within this fraction of the series of each other still overlap

_TAILS = np.array([0.025, 0.975])

LIKELY = 0.5

# Of each drift or known jump in a model that the user wrote. It is then likely just when its Bayes factor passes 3,
# where a verdict turns to change.
PRIOR_ODDS = 1 / 3

type Key = tuple[bool, str, str]  # whether it is in the mean; "jump" or "bend"; and the subject of its term


def reach(length: int) -> int:
    """How near its stated time a break must be to count, and the longest period over which a state is measured."""
    return max(5, length // 20)


def breaks_of(member: Member) -> Iterator[tuple[Key, Array]]:
    """Each family of a member's breaks, with the probability that each starts at each sample: (breaks, T)."""
    length, first = len(member.spec.series), 0
    if member.starts is not None:
        quantiles = member.starts[1:]
        yield (
            (False, "jump", ""),
            np.array([np.bincount(own, minlength=length) for own in quantiles.T]) / len(quantiles),
        )
    for family in families(member.spec) if member.placing else ():
        assert member.placing is not None
        yield family.key, member.placing.chances[first : first + len(family.starts)]
        first += len(family.starts)


@dataclass(eq=False)
class Event:
    """`chances` has, for each member that has this break, the probability that it starts at each sample.

    `ranks` counts the times with a value before each sample. Nearness goes by those, since no value can tell where in
    a gap a break lies.
    """

    key: Key
    weights: Array
    chances: dict[int, Array]
    ranks: Array

    def _around(self, at: Array | int) -> tuple[Array, Array]:
        """The start and the stop of the samples that are near each of these."""
        own, within = self.ranks[at], reach(int(self.ranks[-1]) + 1)
        return np.searchsorted(self.ranks, own - within), np.searchsorted(self.ranks, own + within, "right")

    def total(self) -> Array:
        return np.sum([self.weights[i] * own for i, own in self.chances.items()], axis=0)

    @cached_property
    def samples(self) -> tuple[int, int, int]:
        """The middle of the stretch that most probably holds it, and its 95% interval."""
        totals = np.r_[0, np.cumsum(self.total())]
        starts, ends = (totals[side] for side in self._around(np.arange(len(self.ranks))))
        best = int((ends - starts).argmax())
        levels = [(starts[best] + ends[best]) / 2, *(_TAILS * totals[-1])]
        at, lower, upper = np.searchsorted(totals[1:], levels).tolist()
        return at, min(lower, at), max(upper, at)

    def _shares(self, part: slice) -> Array:
        shares = np.zeros(len(self.weights))
        shares[list(self.chances)] = [own[part].sum() for own in self.chances.values()]
        return shares.clip(max=1)

    @cached_property
    def near(self) -> Array:
        """Each member's probability that this break is real and near its time. One that could be anywhere is not."""
        return self._shares(slice(*self._around(self.samples[0])))

    @cached_property
    def anywhere(self) -> Array:
        return self._shares(slice(None))

    @property
    def probability(self) -> float:
        return float(self.weights @ self.near)


def _roots(chances: Array) -> Array:
    blurred = ndimage.uniform_filter1d(chances, max(5, chances.shape[1] // _BLUR), axis=1).clip(0)
    return np.sqrt(blurred / blurred.sum(1, keepdims=True).clip(1e-300))


def gathered(members: Sequence[Member]) -> list[Event]:
    """Each structure's breaks join the events that they overlap most, no two the same one."""
    events, weights = list[Event](), np.array([member.weight for member in members])
    for i in np.argsort(-weights, kind="stable").tolist():
        for key, chances in breaks_of(members[i]):
            alike, matched = [one for one in events if one.key == key], dict[int, Event]()
            if alike and len(chances):
                overlaps = _roots(chances) @ _roots(np.array([one.total() for one in alike])).T
                while overlaps.max() > _SAME:
                    j, which = divmod(int(overlaps.argmax()), len(alike))
                    matched[j], overlaps[j], overlaps[:, which] = alike[which], 0, 0
            for j, own in enumerate(chances):
                if j in matched:
                    matched[j].chances[i] = own
                elif own.any():
                    events.append(Event(key, weights, {i: own}, members[0].spec.data.ranks))
    return events


def break_chances(members: Sequence[Member]) -> Array:
    """The probability that any unknown break starts at each sample."""
    total = np.zeros(len(members[0].spec.series))
    for member in members:
        each = np.vstack([np.zeros(len(total)), *(chances for _, chances in breaks_of(member))])
        total += member.weight * (1 - np.prod(1 - each.clip(max=1), axis=0))
    return total.clip(0, 1)


def probability_from(log_factor: float) -> float:
    return float(special.expit(log_factor + np.log(PRIOR_ODDS)))

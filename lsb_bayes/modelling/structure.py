"""The breaks of a model: which curves share them, their prior, and the model with them at given places.

A structure is a specification with its breaks placed. Theta has the same entries for all that have as many breaks.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Constant, Movable, joined
from lsb_bayes.core.bases.breaks import LEAST_STATE, MOST_BREAKS
from lsb_bayes.core.curves import Curve
from lsb_bayes.data.series import Series
from lsb_bayes.modelling.specification import Specification

ANOTHER_BREAK = 0.4  # the prior probability of one more, however many there are: their number is geometric


@dataclass(frozen=True)
class Family:
    """Some `curves`, and the term of breaks that they share."""

    curves: tuple[Curve, ...]
    term: Movable

    @classmethod
    def of(cls, spec: Specification, keys: Iterable[str], term: Movable) -> "Family":
        """Each key names a curve, a block or a group."""
        return cls(tuple(spec.layout[name] for name in spec.layout.names(*keys)), term)

    @property
    def names(self) -> list[str]:
        return [curve.name for curve in self.curves]

    @property
    def starts(self) -> tuple[int, ...]:
        return self.term.starts

    @property
    def of_mean(self) -> bool:
        return self.curves[0].group == "mean"

    @property
    def least(self) -> int:
        """The fewest samples in a state. With no more values than free curves, it could be fitted exactly."""
        sizes = max(Counter(curve.channel for curve in self.curves).values()) * self.term.width
        if carrier := self.term.carrier:  # nor can a season be told from less than one cycle
            return max(LEAST_STATE, sizes + 1, int(carrier.season or 0))
        return max(LEAST_STATE, 2 * sizes - 1)

    @property
    def key(self) -> tuple[bool, str, str]:
        """What tells it from the model's other families."""
        return self.of_mean, self.term.kind, self.term.subject

    @property
    def name(self) -> str:
        """How its variables start in a posterior, as in `mean_break_time`."""
        words = "mean" * self.of_mean, self.term.subject, type(self.term).__name__.lower().removesuffix("s")
        return re.sub(r"\W", "_", "_".join(filter(None, words)))

    def lags(self, spec: Specification) -> tuple[int, ...]:
        """The differences that its functions go through."""
        return spec.difference if self.of_mean else ()

    def put_on(self, spec: Specification, starts: Iterable[int]) -> Specification:
        """The model with this family's breaks at these samples."""
        placed = self.term.at(starts)

        def moved(basis: Basis) -> Basis:
            terms = [placed if placed.is_like(term) else term for term in basis.terms]
            return joined(terms if placed in terms else [*terms, placed])

        return spec.with_bases({name: moved(spec.bases[name]) for name in self.names})

    def taken_off(self, spec: Specification) -> Specification:
        return spec.with_terms(self.names, lambda term: Constant() if self.term.is_like(term) else term)

    def sizes(self, spec: Specification) -> Array:
        """Where its sizes are in theta, shaped (curves × the term's width, breaks)."""
        if not self.starts:
            return np.zeros((len(self.names) * self.term.width, 0), int)
        parts = [np.r_[spec.design.parts(name)[self.term]] for name in self.names]
        return np.reshape(parts, (-1, len(self.starts)))

    def log_prior(self, spec: Specification) -> float:
        """That of its number of breaks, and of their places, of which all sets are equally likely."""
        count, (first, last) = len(self.starts), allowed_starts(spec, self.least)
        free = last - first + 1 - (count - 1) * (self.least - 1)
        of_places = (
            -np.log(free + 1) - special.betaln(count + 1, free - count + 1) if free >= count else np.inf
        )
        of_count = np.log1p(-ANOTHER_BREAK) + count * np.log(ANOTHER_BREAK)
        return float((0.0 if self.term.count else of_count) - of_places)


def families(spec: Specification) -> list[Family]:
    """In the order of the curves: those of the process come before the mean's."""
    names: dict[tuple[bool, Movable], list[str]] = {}
    for name, basis in spec.bases.items():
        for term in breaks_in(basis):
            names.setdefault((spec.layout[name].group == "mean", term), []).append(name)
    return [Family.of(spec, own, term) for (_, term), own in names.items()]


def starts_of(spec: Specification) -> Array:
    """The first samples of all the breaks, family after family."""
    return np.array([start for family in families(spec) for start in family.starts], int)


def times_of(series: Series, starts: Array) -> tuple[Array, dict[str, str]]:
    """The times of these samples as numbers, which summaries can take, and their units. NaN is an absent break."""
    time, units = series.time, series.time_units
    if series.dated:
        days = time.day_of_year - 1 + (time - time.normalize()) / np.timedelta64(1, "D")
        time, units = time.year + days / (365 + time.is_leap_year), "year"
    return np.append(np.asarray(time, float), np.nan)[starts], {"units": units}


def placed(spec: Specification, starts: Array) -> tuple[Specification, Array]:
    """The structure with its breaks at `starts`, in the order of `starts_of`; and which entries of theta it has.

    A break that starts at the series' length is absent.
    """
    moved, kept, first = spec, np.ones(spec.size, bool), 0
    for family in families(spec):
        own, first = starts[first : first + len(family.starts)], first + len(family.starts)
        kept[family.sizes(spec)[:, own >= len(spec.series)]] = False
        moved = family.put_on(moved, own[own < len(spec.series)])
    vars(moved)["data"] = spec.data
    return moved, np.flatnonzero(kept)


def unplaced(spec: Specification, counted: bool = False) -> Specification:
    """The model as a user writes it. If `counted`, it has as many breaks as this structure."""
    for family in families(spec):
        count = len(family.starts) or None if counted else family.term.count
        spec = replace(family, term=replace(family.term, count=count)).put_on(spec, ())
    return spec


def breaks_in(basis: Basis) -> tuple[Movable, ...]:
    return tuple(term for term in basis.terms if isinstance(term, Movable))


def without_breaks(basis: Basis) -> Basis:
    return joined(term for term in basis.terms if not term.movable)


def is_placed(spec: Specification) -> bool:
    """Whether every family whose count is given has that many breaks."""
    return all(one.term.count in (None, len(one.starts)) for one in families(spec))


def _scored_times(spec: Specification) -> Array:
    return np.flatnonzero(spec.data.seen.reshape(-1, len(spec.series)).any(0))


def allowed_starts(spec: Specification, least: int) -> tuple[int, int]:
    """The first and the last sample at which a new state may start."""
    seen = _scored_times(spec)
    return int(seen[min(least, len(seen) - 1)]), int(seen[-min(least, len(seen))])


def nearest_starts(spec: Specification, least: int, starts: Iterable[int]) -> tuple[Array, Array]:
    """The latest start of a break before each of these, and the earliest after it.

    A state must hold `least` values. Two jumps in one gap could not be told apart.
    """
    seen = _scored_times(spec)
    ranks = np.searchsorted(seen, list(starts))
    return seen.take(ranks - least, mode="clip"), seen.take(ranks + least - 1, mode="clip") + 1


def openings(spec: Specification, family: Family) -> tuple[list[int], list[int]]:
    """In each state between a family's breaks, the first and the last sample at which one more could start."""
    first, last = allowed_starts(spec, family.least)
    before, after = nearest_starts(spec, family.least, family.starts)
    return [first, *after.tolist()], [*before.tolist(), last]


def room(spec: Specification, family: Family) -> int:
    """The most breaks that the series and the limits on a model's size allow this family."""
    first, last = allowed_starts(spec, family.least)
    spare = (spec.data.observed - 2 - len(spec.coordinates.border)) // (len(family.names) * family.term.width)
    return min(
        (last - first) // family.least + 1, spare + len(family.starts), MOST_BREAKS // family.term.width
    )


def draw_starts(first: int, last: int, count: int, least: int, rng: np.random.Generator) -> Array:
    """From the prior, between these samples."""
    free = last - first + 1 - (count - 1) * (least - 1)
    if free < count:
        raise ValueError(f"The series is too short for {count} breaks. Use fewer.")
    return first + np.sort(rng.choice(free, count, replace=False)) + (least - 1) * np.arange(count)


def refuse_unplaced(spec: Specification, what: str) -> None:
    if unknown := [family.term for family in families(spec) if not family.starts]:
        raise ValueError(
            f"{what} needs the times of the breaks, which {unknown[0]!r} leaves open. "
            "Use the bases in a fit's `basis`, which have them, or Piecewise(at=[...])."
        )


def refuse_brief_states(spec: Specification) -> None:
    for family in families(spec):
        if np.diff([0, *family.starts, len(spec.series)]).min() < family.least:
            raise ValueError(f"A state between its breaks is too brief for {len(family.names)} curves.")


def check_breaks(spec: Specification) -> None:
    if not (found := families(spec)):
        return
    if len({family.key for family in found}) < len(found):
        terms = ", ".join(repr(family.term) for family in found if not family.of_mean)
        raise ValueError(f"The curves of basis share their breaks, so give them all one count, not {terms}.")
    for family in found:
        if (family.term.count or 0) > (most := room(spec, family)):
            raise ValueError(
                f"The series is too short for {family.term!r}: it has room for {max(most, 0)}. Use a lower count."
            )

"""The largest moves of curves on local splines. A curve's course is cut into moves wherever it slows down."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.core.design import Design
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.words import duration
from lsb_bayes.posterior.events import LIKELY
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.changes.drifts import agreement, busiest, what_of
from lsb_bayes.results.changes.record import Change, Weigher, What, part_of

MOST_MOVES = 20  # of each kind
_PER_KNOT = 4
_DRAWS = 400


@dataclass(frozen=True)
class _Course:
    """That of the local splines of the curves `names`, which together make `what` change."""

    weigher: Weigher
    member: Member
    draws: Array
    what: What
    names: list[str]

    @property
    def design(self) -> Design:
        return self.member.spec.design

    def _local(self, theta: Array, at: Array) -> Array:
        """Shaped (..., times, curves)."""
        curves = []
        for name in self.names:
            spline, part = self.design.splines[name]
            index, values = spline.entries(at)
            curves.append((theta[..., part.start + index] * values).sum(-1))
        return np.stack(curves, axis=-1)

    @cached_property
    def at(self) -> Array:
        return self.design.samples(_PER_KNOT * max(len(self.design.splines[one][0]) for one in self.names))

    @cached_property
    def values(self) -> Array:
        return self._local(self.member.estimate.theta, self.at)

    @cached_property
    def edges(self) -> Array:
        """Where in `at` the moves meet."""
        speed = np.linalg.norm(np.diff(self.values, axis=0), axis=1) / np.diff(self.at)
        before, here, after = speed[:-2], speed[1:-1], speed[2:]
        return np.r_[0, np.flatnonzero((here < before) & (here <= after)) + 1, len(self.at) - 1]

    @cached_property
    def probability(self) -> float:
        """That these curves change at all."""
        return self.weigher.of_terms((name, self.design.splines[name][0]) for name in self.names)

    def _drift(self, move: int) -> Change:
        """Its probability is that of any change, times how far the draws agree on this move's direction."""
        start, stop = self.edges[move : move + 2]
        ends = self.at[start + np.array(busiest(self.values[start : stop + 1]))]
        rises = np.diff(self._local(self.draws, ends), axis=1)[:, 0]
        what: What = "slope" if self.what == "level" and self.member.spec.difference else self.what
        found = Change.drift(
            what, int(ends[0]), int(ends[1]), self.probability * agreement(rises), self.design.length
        )
        curves = tuple(self.design.layout[name] for name in self.names if self.design.layout.channels)
        return replace(found, curves=curves)

    def changes(self) -> Iterator[Change]:
        """By size."""
        largest = np.argsort(-np.linalg.norm(np.diff(self.values[self.edges], axis=0), axis=1))
        return (replace(self._drift(move), rank=rank) for rank, move in enumerate(largest[:MOST_MOVES]))


def _remark(spec: Specification, restless: list[_Course]) -> str:
    if not restless:
        return ""
    whats = dict.fromkeys(one.what for one in restless)
    pace = len(spec.series) / max(len(one.edges) - 1 for one in restless)
    rounded = float(f"{pace / spec.series.fs:.1g}") * spec.series.fs
    return (
        f"Its {listed(whats)} keep{'s' * (len(whats) == 1)} changing, with a new move "
        f"about every {duration(spec.series, rounded)}, so only breaks and the largest moves are listed."
    )


def read_moves(member: Member, weigher: Weigher) -> tuple[list[Change], str]:
    """The drifts of the local splines, and a sentence on any that are too many to list."""
    spec, groups = member.spec, dict[tuple[What, str], list[str]]()
    for curve in map(spec.layout.__getitem__, spec.design.splines):
        groups.setdefault(
            ("link" if curve.is_link else what_of(curve), part_of(spec.series, curve)), []
        ).append(curve.name)
    draws = member.estimate.sample(_DRAWS)
    found, restless = list[Change](), []
    for course in (_Course(weigher, member, draws, what, names) for (what, _), names in groups.items()):
        found += (own := list(course.changes()))
        if len(course.edges) > MOST_MOVES + 1 and own[-1].probability >= LIKELY:
            restless.append(course)
    return found, _remark(spec, restless)

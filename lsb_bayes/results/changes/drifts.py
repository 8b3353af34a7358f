"""The smooth change in a structure's curves, and the jumps that its author placed."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Piecewise
from lsb_bayes.inference import odds
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.inference.posterior import Member
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.changes.record import Change, Period, What

_TIMES = 201
_WHAT: dict[str, What] = {"sigma": "amplitude", "delta": "memory", "mean": "level"}


def what_of(name: str) -> What:
    """What changes with this curve."""
    return _WHAT.get(name, "spectrum")


def drifting(spec: Specification) -> dict[What, list[str]]:
    """The curves that change smoothly, other than on local splines, by what they change."""
    groups: dict[What, list[str]] = {}
    for name, basis in spec.bases.items():
        if any(odds.drifts(term) and not term.local for term in basis.terms):
            groups.setdefault(what_of(name), []).append(name)
    return groups


def span(course: Array) -> tuple[int, int]:
    """The stretch over which a course, shaped (times, curves), makes its largest move, less any idle ends."""
    centred = course - course.mean(0)
    main = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    first, last = sorted((int(main.argmin()), int(main.argmax())))
    if first == last:
        return 0, len(main) - 1
    done = (main[first : last + 1] - main[first]) / (main[last] - main[first])
    # A steady slope keeps its ends: an end is idle only where it moves at under a third of the average pace.
    lead = done - np.linspace(0, 1, len(done)) / 3
    start = int(lead.argmin())
    return first + start, first + start + max(1, int(lead[start:].argmax()))


def _smooth_course(member: Member, name: str, at: Array) -> Array:
    spec, course = member.spec, np.zeros(len(at))
    coef = spec.coordinates.coef(member.estimate.theta)[name]
    for term, part in spec.bases[name].slices():
        if odds.drifts(term) and not term.local:
            smooth = term.smooth if isinstance(term, Piecewise) else term
            course += smooth.matrix(len(spec.series))[at, 1:] @ coef[part][: len(smooth) - 1]
    return course


def largest_move(member: Member, what: What, breaks: Sequence[Change]) -> Period:
    """Where a member's smooth terms move most without crossing one of these breaks, whose size would be mixed in."""
    spec = member.spec
    at = spec.design.samples(_TIMES)
    course = np.column_stack([_smooth_course(member, name, at) for name in drifting(spec)[what]])
    edges = np.searchsorted(at, [0, *sorted(one.samples[0] for one in breaks), len(spec.series)])
    first, stop = max(
        (ends for ends in pairwise(edges) if ends[1] - ends[0] > 1),
        key=lambda ends: np.linalg.norm(np.ptp(course[slice(*ends)], axis=0)),
        default=(0, len(at)),
    )
    start, end = span(course[first:stop])
    return int(at[first + start]), int(at[first + end])


@dataclass(frozen=True)
class Written:
    """The terms that the user put in the leading structure. Each is weighed by fitting the model without it."""

    member: Member

    @cached_property
    def _fit(self) -> Laplace:
        return quick_laplace(self.member.spec, [self.member.estimate.theta])

    def _probability(self, smaller: Specification) -> float:
        with suppress(ValueError, ArithmeticError):
            return odds.probability_against(self._fit, smaller)
        return 1.0  # the series cannot be fitted without it

    def of_drift(self, what: What) -> float:
        spec = self.member.spec
        return self._probability(odds.without_drift(spec, drifting(spec)[what]))

    def jumps(self) -> Iterator[Change]:
        """Their times are given, so they have no interval. Under a difference the mean's are changes of slope."""
        spec = self.member.spec
        sought = () if self.member.starts is None else self.member.starts[0].tolist()
        for names in ([curve.name for curve in spec.process.curves], list(set(spec.bases) & {"mean"})):
            what: What = "power" if names != ["mean"] else "slope" if spec.difference else "level"
            for start in sorted({at for name in names for at in odds.known_starts(spec, name)} - set(sought)):
                probability = self._probability(odds.without_jump(spec, names, start))
                yield Change("bend" if what == "slope" else "jump", what, (start, start, start), probability)

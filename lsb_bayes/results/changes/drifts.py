"""The smooth change in a structure's curves, and the jumps that its author placed."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import methodcaller

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Curve
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.changes.record import Change, Period, Weigher, What

_TIMES = 201
_WHAT: dict[str, What] = {"sigma": "amplitude", "delta": "memory", "mean": "level"}


def what_of(curve: Curve) -> What:
    """What changes with this curve."""
    return _WHAT.get(curve.group, "spectrum")


def drifting(spec: Specification) -> dict[What, list[str]]:
    """The curves that change smoothly, other than on local splines, by what they change."""
    groups: dict[What, list[str]] = {}
    for curve in spec.layout.curves:
        if any(term.drifts for term in spec.bases[curve.name].tabulated.terms):
            groups.setdefault(what_of(curve), []).append(curve.name)
    return groups


def agreement(moves: Array) -> float:
    """How far the draws of a move, shaped (draws, curves), agree on its direction: from 0 to 1."""
    return float(max(0, 2 * np.mean(moves @ moves.mean(0) > 0) - 1))


def busiest(course: Array) -> tuple[int, int]:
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


def _smooth_course(spec: Specification, name: str, coef: Array, at: Array) -> Array:
    course = np.zeros(len(at))
    for term, part in spec.bases[name].slices():
        if term.drifts and not term.local:
            smooth = term.smooth_part
            course += smooth.matrix(len(spec.series))[at, 1:] @ coef[part][: len(smooth) - 1]
    return course


def largest_move(member: Member, names: Sequence[str], breaks: Sequence[Change]) -> Period:
    """Where these curves' smooth terms move most without crossing one of these breaks, whose size would be mixed in."""
    spec = member.spec
    at, coef = spec.design.samples(_TIMES), spec.coordinates.coef(member.estimate.theta)
    course = np.column_stack([_smooth_course(spec, name, coef[name], at) for name in names])
    edges = np.searchsorted(at, [0, *sorted(one.samples[0] for one in breaks), len(spec.series)])
    first, stop = max(
        (ends for ends in pairwise(edges) if ends[1] - ends[0] > 1),
        key=lambda ends: np.linalg.norm(np.ptp(course[slice(*ends)], axis=0)),
        default=(0, len(at)),
    )
    start, end = busiest(course[first:stop])
    return int(at[first + start]), int(at[first + end])


def drift_probability(spec: Specification, weigher: Weigher, what: What) -> float:
    return weigher.against(
        spec.with_terms(drifting(spec)[what], lambda term: term if term.local else term.without_drift())
    )


def known_jumps(member: Member, weigher: Weigher) -> Iterator[Change]:
    """Their times are given, so they have no interval. Under a difference the mean's are changes of slope."""
    spec, sought = member.spec, () if member.starts is None else member.starts[0].tolist()
    for keys in ([curve.name for curve in spec.process.curves], ["mean"]):
        what: What = "power" if keys != ["mean"] else "slope" if spec.difference else "level"
        for start in sorted(set(spec.known_starts(*keys)) - set(sought)):
            without = spec.with_terms(keys, methodcaller("without_jump", start, len(spec.series)))
            yield Change(
                "bend" if what == "slope" else "jump", what, (start, start, start), weigher.against(without)
            )

"""The smooth change in a structure's curves, and the jumps that its author placed."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from operator import methodcaller

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.curves import Curve
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.changes.record import Change, Kind, Period, Weigher, What

_TIMES = 201
_WHAT: dict[str, What] = {"sigma": "amplitude", "delta": "memory", "mean": "level"}


def what_of(curve: Curve) -> What:
    """What changes with this curve."""
    return _WHAT.get(curve.group, "spectrum")


def subjects(spec: Specification) -> dict[str, What]:
    """The mean's covariates and seasons that may change."""
    products = (term for term in spec.terms("mean") if term.carrier and not term.course.steady)
    return {term.subject: "season" if term.carrier and term.carrier.season else "effect" for term in products}


def drifting(spec: Specification, subject: str = "") -> dict[What, list[str]]:
    """The curves that change smoothly, other than on local splines, by what they change. With a `subject`, the means
    in which that does.
    """
    groups: dict[What, list[str]] = {}
    for curve in spec.layout.curves:
        terms = [term for term in spec.bases[curve.name].tabulated.terms if term.course.drifts]
        if any(subject == (term.subject if curve.group == "mean" else "") for term in terms):
            groups.setdefault(subjects(spec)[subject] if subject else what_of(curve), []).append(curve.name)
    return groups


def _with_courses(
    spec: Specification, keys: Sequence[str], subject: str, changed: Callable[[Basis], Basis]
) -> Specification:
    """The model with the courses of these curves' own terms changed, or else those of the `subject`."""

    def of_term(term: Basis) -> Basis:
        if term.subject != subject and (term.subject in subjects(spec) or subject):
            return term
        return changed(term.course).times(term.carrier) if term.carrier else changed(term)

    return spec.with_terms(keys, of_term)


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


def _smooth_courses(spec: Specification, name: str, coef: Array, at: Array, subject: str) -> Array:
    """That of the curve, or of each of the subject's coefficients; shaped (times, courses)."""
    each: dict[str, Array] = {}
    for term, part in spec.bases[name].slices():
        if (
            term.course.drifts
            and not term.local
            and (term.subject == subject or spec.layout[name].group != "mean")
        ):
            smooth, weights = term.course.smooth_part, coef[part].reshape(-1, len(term.course) - 1)
            course = smooth.matrix(len(spec.series))[at, 1:] @ weights[:, : len(smooth) - 1].T
            each[repr(term.carrier)] = each.get(repr(term.carrier), 0) + course
    return np.hstack([np.zeros((len(at), 1)), *each.values()])


def largest_move(member: Member, names: Sequence[str], breaks: Sequence[Change], subject: str = "") -> Period:
    """Where these curves' smooth terms move most without crossing one of these breaks, whose size would be mixed in."""
    spec = member.spec
    at, coef = spec.design.samples(_TIMES), spec.coordinates.coef(member.estimate.theta)
    course = np.hstack([_smooth_courses(spec, name, coef[name], at, subject) for name in names])
    edges = np.searchsorted(at, [0, *sorted(one.samples[0] for one in breaks), len(spec.series)])
    first, stop = max(
        (ends for ends in pairwise(edges) if ends[1] - ends[0] > 1),
        key=lambda ends: np.linalg.norm(np.ptp(course[slice(*ends)], axis=0)),
        default=(0, len(at)),
    )
    start, end = busiest(course[first:stop])
    return int(at[first + start]), int(at[first + end])


def returns(member: Member, subject: str, largest: Period) -> Iterator[Period]:
    """Before and after its `largest` move, where an effect or a season moves at least half as far."""
    spec, coef = member.spec, member.spec.coordinates.coef(member.estimate.theta)
    at = spec.design.samples(_TIMES)
    course = np.hstack(
        [_smooth_courses(spec, name, coef[name], at, subject) for name in spec.layout.names("mean")]
    )
    first, last = np.searchsorted(at, largest)
    for part in (slice(0, first + 1), slice(last, None)):
        if 2 * np.linalg.norm(np.ptp(course[part], axis=0)) > np.linalg.norm(course[last] - course[first]):
            start, end = at[part][list(busiest(course[part]))].tolist()
            yield start, end


def drift_probability(spec: Specification, weigher: Weigher, what: What, subject: str = "") -> float:
    names = drifting(spec, subject)[what]
    return weigher.against(
        _with_courses(spec, names, subject, lambda one: one if one.local else one.without_drift())
    )


def known_jumps(member: Member, weigher: Weigher) -> Iterator[Change]:
    """Their times are given, so they have no interval. Under a difference the level's are changes of slope."""
    spec, sought = member.spec, () if member.starts is None else member.starts[0].tolist()
    sorts: list[tuple[list[str], str, What]] = [
        ([curve.name for curve in spec.process.curves], "", "power"),
        (["mean"], "", "slope" if spec.difference else "level"),
        *((["mean"], subject, what) for subject, what in subjects(spec).items()),
    ]
    for keys, subject, what in sorts:
        courses = [term.course for term in spec.terms(*keys) if term.subject == subject]
        for start in sorted(
            {at for one in courses for at in one.first_samples(len(spec.series))} - set(sought)
        ):
            without = _with_courses(
                spec, keys, subject, methodcaller("without_jump", start, len(spec.series))
            )
            kind: Kind = "bend" if what == "slope" else "jump"
            yield Change(kind, what, (start, start, start), weigher.against(without), subject=subject)

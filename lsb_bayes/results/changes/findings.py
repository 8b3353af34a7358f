"""From a posterior to its findings. One change is one finding, whichever way each structure accounts for it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.structure import families
from lsb_bayes.posterior.events import LIKELY, Event, gathered, reach
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.changes import drifts, wording
from lsb_bayes.results.changes.moves import read_moves
from lsb_bayes.results.changes.parts import by_part
from lsb_bayes.results.changes.record import LEAST_LISTED, OF_A_MOMENT, Change, Changes, Period, Weigher, What
from lsb_bayes.results.changes.sizes import Sizes

_OF_POWER: tuple[What, ...] = ("amplitude", "spectrum", "memory")
_BRIEF = 4  # a burst is this many times shorter than the states on both sides of it
_SLOPE_REACH = 4  # a slope is measured over so many times the period of a level or a power
_CLEAR_TREND = 0.9


def _abrupt(event: Event, probability: float) -> Change:
    of_mean, kind, _ = event.key
    what: What = "power" if not of_mean else "level" if kind == "jump" else "slope"
    return Change("jump" if kind == "jump" else "bend", what, event.samples, min(probability, 1.0))


def _drift(
    members: Sequence[Member],
    what: What,
    shares: Array,
    probability: float,
    breaks: list[Change],
    subject: str = "",
) -> Change:
    """Its span is that of the heaviest member that has it."""
    member = members[int(np.argmax([one.weight for one in members] * shares))]
    likely = [
        one for one in breaks if one.probability >= LIKELY and one.sort == (what in OF_A_MOMENT, subject)
    ]
    named: What = "slope" if what == "level" and member.spec.difference else what
    return Change.drift(
        named,
        *drifts.largest_move(member, drifts.drifting(member.spec, subject)[what], likely, subject),
        probability,
        len(member.spec.series),
    )


def _merged(
    members: Sequence[Member],
    events: list[Event],
    smooth: dict[What, Array],
    known: list[Change],
    subject: str = "",
) -> list[Change]:
    """The findings of the power, or else of one `subject`. A structure that lacks a likely break, but has other change
    in its place, counts for that break. What change is left over, smooth or of uncertain time, is one more finding.
    """
    kind: What = next(iter(smooth)) if subject else "power"

    def abrupt(event: Event, probability: float) -> Change:
        return replace(_abrupt(event, probability), what=kind, subject=subject)

    weights = np.array([one.weight for one in members])
    likely, vague = ([one for one in events if (one.probability >= LIKELY) == side] for side in (True, False))
    any_smooth = 1 - np.prod([1 - smooth[what] for what in smooth], axis=0)
    strays = [one.anywhere - one.near for one in likely] + [one.anywhere for one in vague]
    other = np.max([any_smooth, *strays], axis=0)
    standing_in = [np.minimum(1 - one.near, other) for one in likely]
    found = [
        abrupt(one, one.probability + weights @ more) for one, more in zip(likely, standing_in, strict=True)
    ]
    left = other - np.max([np.zeros(len(weights)), *standing_in], axis=0)
    total, of_drift = (
        weights @ left,
        {what: float(weights @ np.minimum(smooth[what], left)) for what in smooth},
    )
    vague.sort(key=lambda one: -one.probability)
    main = max(of_drift, key=of_drift.__getitem__)
    if total < LIKELY and vague and vague[0].probability > of_drift[main]:
        return found + [abrupt(one, one.probability) for one in vague]
    if total < LEAST_LISTED:
        return found
    if 2 * (smoothly := weights @ np.minimum(any_smooth, left)) < total:  # mostly a jump, but who knows when
        lead = max(vague or likely, key=lambda one: weights @ np.minimum(one.anywhere, left))
        _, lower, upper = lead.samples
        ends = max(lower - 1, 0), upper
        step = Change.drift(kind, *ends, total, len(members[0].spec.series))
        return [*found, replace(step, subject=subject, sure_of_kind=False)]
    others = [what for what in smooth if what != main and of_drift[what] >= LIKELY]
    for what in (main, *others):
        drift = _drift(
            members, what, smooth[what], total if what == main else of_drift[what], found + known, subject
        )
        found.append(replace(drift, subject=subject, sure_of_kind=bool(smoothly > _CLEAR_TREND * total)))
    return found


def _with_periods(change: Change, breaks: Sequence[Change], ranks: Array) -> Change:
    """A break's states are measured outside its interval, and not across any likely break of its own sort."""
    if change.kind == "drift":
        return change
    (at, lower, upper), length = change.samples, len(ranks)
    alike = [one for one in breaks if one is not change and one.sort == change.sort]
    others = [one.samples for one in alike if one.probability >= LIKELY and one.kind != "drift"]
    if change.kind == "bend":  # a slope takes long to show, and a bend's place hardly alters it
        others, lower, upper = [(one[0], one[0], one[0]) for one in others], at, at
    start = max([0, *(one[2] for one in others if one[0] < at)])
    end = min([length, *(one[1] for one in others if one[0] > at)]) - 1
    width = _SLOPE_REACH * reach(length) if change.kind == "bend" else 1 if change.of_mean else reach(length)
    # A margin, so that the draws in the interval's tails do not cut the size short. It counts values, to clear any gap.
    middle, low, high = ranks[[at, lower, upper]]
    margin = high - low + 1
    early = max(low - 1 - margin, min(middle - 1 - reach(length), low - 2))
    late = min(high + margin, max(middle + reach(length), high + 1))
    last, first = (np.searchsorted(ranks, [early, late], "right") - 1).tolist()
    last, first = min(max(last, start), at - 1), max(min(first, end), at)
    before = min(max(start, last - width + 1), last), last
    return replace(change, before=before, after=(first, max(min(end, first + width - 1), first)))


def _bursts(jumps: list[Change], sizes: Sizes, ranks: Array) -> Iterator[Change]:
    """The likely jumps of one sort, in order, with each brief state that returns to the one before as one finding."""
    # A state that begins in a gap is seen from the next value on.
    starts = np.searchsorted(ranks, ranks[[one.samples[0] for one in jumps]], "right") - 1
    times, length, i = [0, *starts.tolist(), len(ranks)], len(ranks), 0
    while i < len(jumps):
        first = found = jumps[i]
        for j in range(len(jumps) - 1, i, -1):
            start, stop = times[i + 1], times[j + 1]
            if stop - start > min(
                2 * reach(length), (start - times[i]) / _BRIEF, (times[j + 2] - stop) / _BRIEF
            ):
                continue
            within: Period = start, stop - 1
            excursion = sizes.distance(first.of_mean, first.before, within)
            if sizes.distance(first.of_mean, first.before, jumps[j].after) < excursion / 2:
                probability = min(first.probability, jumps[j].probability)
                found, i = (
                    replace(
                        first, kind="burst", samples=(start, *within), probability=probability, after=within
                    ),
                    j,
                )
                break
        yield found
        i += 1


def _at_one_time(changes: list[Change]) -> list[Change]:
    """Likely breaks of the level and of the power whose intervals overlap are given the sharper one's time."""
    likely = [one for one in changes if one.kind in ("jump", "bend") and one.probability >= LIKELY]

    def timed(change: Change) -> Change:
        at, lower, upper = change.samples
        others = [
            one.samples for one in likely if one.sort != change.sort and lower <= one.samples[0] <= upper
        ]
        at = min([change.samples, *others], key=lambda one: (one[2] - one[1], one[0]))[0]
        return replace(change, samples=(at, lower, upper)) if change in likely else change

    return list(map(timed, changes))


def _smooth_shares(
    members: Sequence[Member], weigher: Weigher, weighed: bool, what: What, subject: str = ""
) -> Array:
    """Each member's probability of this kind of drift. If no search `weighed` it, the leader's fit tells it."""
    shares = np.array([what in drifts.drifting(one.spec, subject) for one in members], float)
    if shares[0] and not weighed:
        shares *= drifts.drift_probability(members[0].spec, weigher, what, subject)
    return shares


def _of_subjects(
    members: Sequence[Member], events: list[Event], weigher: Weigher, known: list[Change]
) -> list[Change]:
    """Those of the effects and the seasons. A drift that every member has was given by the user, and is weighed."""
    found = []
    for subject, what in {
        key: one for member in members for key, one in drifts.subjects(member.spec).items()
    }.items():
        smooth = _smooth_shares(members, weigher, True, what, subject)
        smooth = _smooth_shares(members, weigher, False, what, subject) if smooth.all() else smooth
        own = [one for one in events if one.key[0] and one.key[2] == subject]
        found += (merged := _merged(members, own, {what: smooth}, known, subject))
        if len(merged) == 1 and (drift := merged[0]).kind == "drift" and smooth.any():
            member = members[int(np.argmax([one.weight for one in members] * smooth))]
            for span in drifts.returns(member, subject, drift.samples[1:]):
                back = Change.drift(what, *span, drift.probability, len(member.spec.series))
                found.append(replace(back, subject=subject, sure_of_kind=drift.sure_of_kind))
    return found


def _in_the_selection(found: list[Change], leader: Member, weigher: Weigher) -> list[Change]:
    """All the conditions share the times of the breaks, but these may hardly move at them."""
    real, spec = {}, leader.spec
    for family in (one for one in families(spec) if one.starts):
        # Many curves that stay would drown one that moves, so each group of them is also asked by itself.
        groups = (
            [one for one in family.curves if one.group == group]
            for group in {one.group for one in family.curves}
        )
        parts = {family, *(replace(family, curves=tuple(own)) for own in groups)}
        real[family.of_mean, family.term.subject] = max(weigher.against(one.taken_off(spec)) for one in parts)
    return [
        one if one.kind == "drift" else replace(one, probability=one.probability * real.get(one.sort, 1.0))
        for one in found
    ]


def read(sizes: Sizes, weigher: Callable[[Member], Weigher], weighed: bool, searched: bool) -> Changes:
    """`weighed` says that the members' weights already answer whether the curves drift. After a search, a smooth
    course of the level is a trait of the series, and no finding.
    """
    members, series = sizes.reading.request.members, sizes.reading.request.spec.series
    events, of_leader, ranks = gathered(members), weigher(members[0]), members[0].spec.data.ranks
    smooth = {what: _smooth_shares(members, of_leader, weighed, what) for what in _OF_POWER}
    found = list(drifts.known_jumps(members[0], of_leader))
    found += _merged(members, [one for one in events if not one.key[0]], smooth, found)
    found += [_abrupt(one, one.probability) for one in events if one.key[0] and not one.key[2]]
    found += _of_subjects(members, events, of_leader, found)
    (moves, remark), level = (
        read_moves(members[0], of_leader),
        _smooth_shares(members, of_leader, searched, "level"),
    )
    trend, of_level = "", float(np.dot([one.weight for one in members], level))
    if of_level >= LEAST_LISTED and not searched:
        found.append(_drift(members, "level", level, of_level, found))
    elif of_level > _CLEAR_TREND and not any(
        one.what == "slope" and one.probability >= LIKELY for one in found
    ):
        course = sizes.sized(_drift(members, "level", level, of_level, found))
        broken = any(
            one.sort == (True, "") and one.probability >= LIKELY for one in found
        )  # then it has no one size
        trend = (
            "a trend"
            if broken or series.channels
            else wording.trend(series, course.sentence, course.samples[1:])
        )
    if members[0].selection and members[0].selection.labels:
        found = _in_the_selection(found, members[0], of_leader)
    found = [_with_periods(one, found, ranks) for one in found if one.probability >= LEAST_LISTED]
    for of_mean in (False, True):
        jumps = [
            one
            for one in found
            if one.kind == "jump" and one.probability >= LIKELY and one.sort == (of_mean, "")
        ]
        jumps.sort(key=lambda one: one.samples[0])
        found = [one for one in found if one not in jumps] + list(_bursts(jumps, sizes, ranks))
    found = _at_one_time(found)
    if series.channels:
        found = [part for one in found for part in by_part(one, members, weigher)]
    listed = (one for one in found + moves if one.probability >= LEAST_LISTED)
    return Changes(series, tuple(map(sizes.sized, listed)), trend, remark)

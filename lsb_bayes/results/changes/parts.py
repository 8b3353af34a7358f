"""Which channels and links a finding is of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.curves import Curve
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.events import probability_from
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.changes import drifts
from lsb_bayes.results.changes.record import Change, Weigher, What, part_of

_DRAWS = 200


def _terms(spec: Specification, change: Change) -> dict[str, dict[Curve, list[Basis]]]:
    """By channel or link: the curves that could account for a finding, each with its terms that could."""

    def could(curve: Curve, term: Basis) -> bool:
        if (curve.group == "mean") != change.of_mean or term.local:
            return False
        if change.of_mean and (term.subject or change.subject):
            return term.subject == change.subject
        if change.kind != "drift":
            return term.changes and (term.movable or bool(term.first_samples(len(spec.series))))
        return (
            term.changes
            if change.what == "power"
            else term.drifts and drifts.what_of(curve) in (change.what, "level")
        )

    parts: dict[str, dict[Curve, list[Basis]]] = {}
    for curve in spec.layout.curves:
        if terms := [term for term in spec.bases[curve.name].terms if could(curve, term)]:
            parts.setdefault(part_of(spec.series, curve), {})[curve] = terms
    return parts


def _chance_of_a_move(spec: Specification, names: list[str], thetas: Array, ends: Array) -> float:
    """That these curves differ between two samples: by the Savage-Dickey ratio of two normal laws."""
    sd = spec.prior_table.sd_at(spec.prior_table.tau_scales)
    prior = np.zeros((len(sd), spec.size))
    prior[np.arange(len(sd)), spec.coordinates.border] = sd
    drawn, by_entry = (
        np.hstack([np.diff(spec.design.curve(name, rows, ends)) for name in names])
        for rows in (thetas, prior)
    )
    if not (moving := by_entry.any(0)).any():
        return 0.0
    mean, cov = drawn[:, moving].mean(0), np.atleast_2d(np.cov(drawn[:, moving].T))
    narrowing = np.linalg.slogdet(cov)[1] - np.log((by_entry[:, moving] ** 2).sum(0)).sum()
    return probability_from((mean @ np.linalg.lstsq(cov, mean)[0] + narrowing) / 2)


def by_part(
    change: Change, members: Sequence[Member], weigher: Callable[[Member], Weigher]
) -> Iterator[Change]:
    """The finding once for each channel or link that it is of. The clearest has its whole probability."""
    if not (having := [one for one in members if _terms(one.spec, change)]):
        return
    member, found = max(having, key=lambda one: one.weight), []
    spec, thetas = member.spec, member.estimate.sample(_DRAWS)
    for curves in _terms(spec, change).values():
        own, names = change, [curve.name for curve in curves]
        if change.kind == "drift" and change.what != "power" and not change.subject:
            own = Change.drift(change.what, *drifts.largest_move(member, names, ()), 1, len(spec.series))
        ends = np.array([sum(own.before) // 2, sum(own.after) // 2])
        blocks = {(curve.block, term) for curve, terms in curves.items() for term in terms}
        # Under a difference, a jump of the level leaves the mean as it was; and that of a coefficient may.
        unseen = change.subject or (change.of_mean and spec.difference)
        clear = 1.0 if unseen else _chance_of_a_move(spec, names, thetas, ends)
        clear = min(clear, max(weigher(member).of_terms([pair]) for pair in blocks))
        what: What = "link" if next(iter(curves)).is_link else change.what
        found.append(
            replace(own, what=what, probability=clear, curves=tuple(curves), sure_of_kind=change.sure_of_kind)
        )
    clearest = max(one.probability for one in found) or 1
    yield from (replace(one, probability=change.probability * one.probability / clearest) for one in found)

"""Draws that no fit made: from a model's prior, with its breaks anywhere."""

from dataclasses import replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.modelling.penalties import Penalty
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import ANOTHER_BREAK, allowed_starts, draw_starts, families, room
from lsb_bayes.posterior.estimate import Departures, sampled
from lsb_bayes.posterior.members import Member, Placing


def from_prior(spec: Specification, count: int, rng: np.random.Generator, seed: int = 0) -> Member:
    """One chain. Its structure has as many breaks as any draw, and the other draws leave some of them out."""
    starts, length = [np.zeros((count, 0), int)], len(spec.series)
    for family in families(spec):
        drawn = (rng.geometric(1 - ANOTHER_BREAK, count) - 1).clip(max=room(spec, family))
        numbers = np.full(count, family.term.count) if family.term.count else drawn
        starts.append(np.full((count, numbers.max()), length))
        for row, number in zip(starts[-1], numbers, strict=True):
            row[:number] = draw_starts(*allowed_starts(spec, family.least), number, family.least, rng)
        spec = family.put_on(spec, starts[-1][numbers.argmax()])
    every = np.hstack(starts)
    placing = Placing.drawn(every, spec.size, length) if every.size else None
    theta = np.empty((1, count, spec.size))
    theta[..., spec.coordinates.border], tau = spec.prior_table.draw((1, count), rng)
    for name, (_, part) in spec.design.splines.items():
        theta[0, :, part] = [Penalty.drawn(spec, name, rng).draw(rng) for _ in range(count)]
    found = sampled("prior", seed, theta, tau, _spread(spec, theta[0]))
    if spec.grouping:
        found = replace(found, departures=_departures(spec, count, rng))
    return Member(spec, found, 1.0, placing=placing)


def _departures(spec: Specification, count: int, rng: np.random.Generator) -> Departures:
    hierarchy, spread, strata = spec.hierarchy, spec.hierarchy.spread, spec.study.strata
    sds = np.array([[spread.diagonal.drawn(rng) for _ in range(count)] for _ in strata])
    contrasts = rng.standard_normal((count, hierarchy.counts[0], hierarchy.width))
    drawn = [[one * hierarchy.differences.drawn(rng) for one in contrasts]]
    drawn += [
        [spread.draw(len(stratum), sd, rng) for sd in own] for stratum, own in zip(strata, sds, strict=True)
    ]
    effects = [np.stack([np.zeros_like(one[0]), *one], -1) for one in drawn]
    return Departures.of(spec, effects, [one.T for one in sds], rng)


def _spread(spec: Specification, theta: Array) -> Covariance | None:
    """With local splines, the draws' variances alone."""
    if not spec.banded:
        return None
    sd, order, border = theta.std(0), spec.design.band[0], spec.coordinates.border
    spread = np.zeros((spec.size, len(border)))
    spread[border] = np.diag(sd[border])
    return Covariance(1 / sd[None, order], order, spread)

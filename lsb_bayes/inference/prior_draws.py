"""Draws that no fit made: from a model's prior, with its breaks anywhere."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.changepoints.placing import Placing
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.posterior import Member
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import ANOTHER_BREAK, allowed_starts, draw_starts, families, room


def sampled(method: str, seed: int, theta: Array, tau: Array | None = None) -> Estimate:
    """From draws shaped (chain, draw, k)."""
    flat = theta.reshape(-1, theta.shape[2])
    cov = np.atleast_2d(np.cov(flat.T))
    return Estimate(method, seed, flat.mean(0), cov, (), np.zeros(0) if tau is None else tau, theta)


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
    return Member(spec, sampled("prior", seed, *spec.prior_table.draw((1, count), rng)), 1.0, placing=placing)

"""The largest moves of curves on local splines. A curve's course is cut into moves wherever it slows down."""

from collections.abc import Iterator
from itertools import pairwise
from typing import cast

import numpy as np
from scipy import special

from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.changes.curves import PRIOR_ODDS, WHAT, Reading, log_bayes_factor, read_curves, span
from lsb_bayes.results.changes.record import Change, Changes, What

MOST_MOVES = 20  # of each kind
_PER_KNOT = 4


def _moves(reading: Reading, what: What, names: list[str]) -> Iterator[Change]:
    design = cast(LocalDesign, reading.spec.design)
    at = design.samples(_PER_KNOT * max(len(design.splines[name][0]) for name in names))

    def local(theta: np.ndarray, name: str, at: np.ndarray) -> np.ndarray:
        spline, part = design.splines[name]
        index, values = spline.entries(at)
        return (theta[..., part.start + index] * values).sum(-1)

    course = np.column_stack([local(reading.estimate.theta, name, at) for name in names])
    speed = np.linalg.norm(np.diff(course, axis=0), axis=1) / np.diff(at)
    slowest = np.flatnonzero((speed[1:-1] < speed[:-2]) & (speed[1:-1] <= speed[2:])) + 1
    edges = np.r_[0, slowest, len(at) - 1]
    sizes, ends = np.linalg.norm(np.diff(course[edges], axis=0), axis=1), list(pairwise(edges))
    for start, stop in (ends[i] for i in np.argsort(-sizes)[:MOST_MOVES]):
        pair = at[start + np.array(span(course[start : stop + 1]))]
        rises = {name: np.diff(local(reading.draws, name, pair))[:, 0] for name in names}
        drawn = np.array(list(rises.values()))
        odds = log_bayes_factor(drawn.mean(1), np.atleast_2d(np.cov(drawn)), int(pair[1] - pair[0]))
        named, size = reading.size(what, pair[0], rises)
        yield Change.drift(named, int(pair[0]), int(pair[1]), special.expit(odds + np.log(PRIOR_ODDS)), size)


def read_moves(spec: Specification, estimate: Estimate) -> Changes:
    """Those of the local splines, and the changes of any other terms."""
    groups: dict[What, list[str]] = {}
    for name in cast(LocalDesign, spec.design).splines:
        groups.setdefault(WHAT.get(name, "spectrum"), []).append(name)
    reading, border = Reading(spec, estimate), estimate.cov.border
    root = estimate.cov.spread[border]
    dense = read_curves(spec.dense, Estimate("map", estimate.seed, estimate.theta[border], root @ root.T, ()))
    return Changes(
        spec.series, (*dense.found, *(one for group in groups.items() for one in _moves(reading, *group)))
    )

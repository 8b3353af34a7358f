"""The largest moves of curves on local splines, and the jumps among them.

A curve's course is cut into moves wherever it slows down. A spline smears a jump over a few knots, so each of the
steepest moves is weighed against a step between its ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.findings import listed
from lsb_bayes.likelihood.stretches import LocalDensity
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.changes.curves import PRIOR_ODDS, WHAT, Reading, log_bayes_factor, read_curves, span
from lsb_bayes.results.changes.description import duration
from lsb_bayes.results.changes.record import Change, Changes, What

MOST_MOVES = 20  # drifts of each kind
_PER_KNOT = 4
_MOVES_PER_STEP = 8  # past `MOST_MOVES`, one in so many is tried as a jump


@dataclass(frozen=True)
class _Course:
    """That of the local splines of the curves `names`, which together make `what` change."""

    reading: Reading
    what: What
    names: list[str]

    @property
    def design(self) -> LocalDesign:
        return cast(LocalDesign, self.reading.spec.design)

    def _local(self, theta: Array, name: str, at: Array) -> Array:
        spline, part = self.design.splines[name]
        index, values = spline.entries(at)
        return (theta[..., part.start + index] * values).sum(-1)

    @cached_property
    def at(self) -> Array:
        return self.design.samples(_PER_KNOT * max(len(self.design.splines[one][0]) for one in self.names))

    @cached_property
    def values(self) -> Array:
        return np.column_stack([self._local(self.reading.estimate.theta, one, self.at) for one in self.names])

    @cached_property
    def speed(self) -> Array:
        return np.linalg.norm(np.diff(self.values, axis=0), axis=1) / np.diff(self.at)

    @cached_property
    def edges(self) -> Array:
        """Where in `at` the moves meet."""
        before, here, after = self.speed[:-2], self.speed[1:-1], self.speed[2:]
        return np.r_[0, np.flatnonzero((here < before) & (here <= after)) + 1, len(self.at) - 1]

    def _ends(self, move: int) -> Array:
        """Its first and last sample, less any idle ends."""
        start, stop = self.edges[move : move + 2]
        return self.at[start + np.array(span(self.values[start : stop + 1]))]

    def _drift(self, move: int) -> Change:
        first, last = pair = self._ends(move)
        rises = {name: np.diff(self._local(self.reading.draws, name, pair))[:, 0] for name in self.names}
        drawn = np.array(list(rises.values()))
        odds = log_bayes_factor(drawn.mean(1), np.atleast_2d(np.cov(drawn)), int(last - first))
        named, size = self.reading.size(self.what, first, rises)
        return Change.drift(named, int(first), int(last), special.expit(odds + np.log(PRIOR_ODDS)), size)

    def _step(self, move: int) -> tuple[int, Array]:
        """The move's first scored sample, and from it on the log likelihood ratio of a step there to the spline."""
        spec, theta = self.reading.spec, self.reading.estimate.theta
        start, stop = self._ends(move).clip(spec.data.start) - spec.data.start
        first, data = cast(LocalDensity, spec.density).window(start, stop + 1)
        eta = spec.density.scored.curves(theta, np.arange(first, stop + 1))

        def log_densities(held_at: int | None) -> Array:
            curves, rows = eta.copy(), [spec.layout.rows[name] for name in self.names]
            if held_at is not None:
                curves[rows] = eta[rows, held_at - first, None]
            centred = data.with_values(data.x - spec.layout.mean(curves))
            error, log_var = spec.likelihood.innovations(spec.process, curves, centred, None)
            of_shocks = spec.noise.log_densities(error * np.exp(-log_var / 2), spec.density.constants(theta))
            return np.nan_to_num(of_shocks - log_var / 2)[start - first :]

        smooth, before, after = map(log_densities, (None, start, stop))
        return int(start) + spec.data.start, (after - smooth).sum() + np.r_[0, np.cumsum(before - after)[:-1]]

    def _jumps(self) -> dict[int, Change]:
        """By move. The prior odds of any jump are shared among the moves that are tried."""
        steepest, found = np.argsort(-np.maximum.reduceat(self.speed, self.edges[:-1])), {}
        tried = steepest[: max(MOST_MOVES, len(steepest) // _MOVES_PER_STEP)]
        for move in tried:
            first, ratios = self._step(move)
            odds = special.logsumexp(ratios, b=PRIOR_ODDS / len(tried) / len(ratios))
            if odds > 0:
                drift, chances = self._drift(move), special.expit(odds) * special.softmax(ratios)
                found[move] = Change.abrupt(drift.what, first, chances, drift.size, self.design.length)
        return found

    def changes(self) -> Iterator[Change]:
        """The jumps, and then the drifts by size."""
        jumps = self._jumps()
        largest = np.argsort(-np.linalg.norm(np.diff(self.values[self.edges], axis=0), axis=1))
        yield from (replace(one, rank=rank - len(largest)) for rank, one in enumerate(jumps.values()))
        for rank, move in enumerate([move for move in largest if move not in jumps][:MOST_MOVES]):
            yield replace(self._drift(move), rank=rank)


def _remark(spec: Specification, restless: list[_Course]) -> str:
    if not restless:
        return ""
    pace = len(spec.series) / max(len(one.edges) - 1 for one in restless)
    return (
        f"Its {listed([one.what for one in restless])} keep{'s' * (len(restless) == 1)} changing, with a new move "
        f"about every {duration(spec, float(f'{pace / spec.series.fs:.1g}') * spec.series.fs)}, so only jumps and "
        "the largest moves are listed."
    )


def read_moves(spec: Specification, estimate: Estimate) -> Changes:
    """Those of the local splines, and the changes of any other terms."""
    groups: dict[What, list[str]] = {}
    for name in cast(LocalDesign, spec.design).splines:
        groups.setdefault(WHAT.get(name, "spectrum"), []).append(name)
    reading, border = Reading(spec, estimate), estimate.cov.border
    root = estimate.cov.spread[border]
    dense = read_curves(spec.dense, Estimate("map", estimate.seed, estimate.theta[border], root @ root.T, ()))
    found, restless = list(dense.found), []
    for course in (_Course(reading, *group) for group in groups.items()):
        found += (own := list(course.changes()))
        if sum(one.kind == "drift" and one.probability > 0.95 for one in own) == MOST_MOVES:
            restless.append(course)
    return Changes(spec.series, tuple(found), remark=_remark(spec, restless))

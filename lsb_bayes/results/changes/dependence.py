"""Jumps and drifts in the amplitude, the spectrum and the memory.

Each is a change in the level of something measured block by block: the log size of an autoregression's errors, or
their correlations with the past. Heavy tails and volatility clustering are then only more noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.data.series import Series
from lsb_bayes.results.changes import noises, wording
from lsb_bayes.results.changes.blocks import Blocks
from lsb_bayes.results.changes.curves import span
from lsb_bayes.results.changes.level import Stretch
from lsb_bayes.results.changes.posterior import Posterior, accounts, search
from lsb_bayes.results.changes.record import LEAST_LISTED, Change, What
from lsb_bayes.results.changes.regression import (
    BEND,
    JUMP,
    LONG_EASE,
    SHORT_EASE,
    Prior,
    Regression,
    degree_prior,
)
from lsb_bayes.results.changes.sides import Rows, Sides

_MOST_BLOCKS = 200
_FEWEST_BLOCKS = 8
_HIGHEST_ORDER = 24
_REMOTE = 100  # the lags that tell of long memory
_LENSES = ((0, 0, 1),)
_SHAPE: tuple[What, ...] = ("spectrum", "memory")
_AMPLITUDE: tuple[What, ...] = ("amplitude",)


def _rivals(white: float) -> list[noises.Whitener]:
    wandering = [(0.2, 0), (0.4, 0), (0.6, 0), (0.8, 0), (0.7, 0.45), (0.85, 0.7), (0.9, 0.5), (0.95, 0.2)]
    return [*noises.arma(white, [(0, 0)]), *noises.arma(1 - white, wandering)]


def _degrees(count: int) -> Array:
    return degree_prior(0.86, 0.06, int(np.clip(count // 6, 2, 8)))


def _rows(x: Array, seen: Array, period: int) -> Rows:
    """The regression of x on its past, with the lags that AIC asks for and a few more."""
    most = min(_HIGHEST_ORDER, len(x) // 20)
    ar, lags = noises.autoregression(x, seen * 1.0, most, period, price=1.5)
    scale = noises.local_scale(noises.filtered(x, ar), seen & (np.arange(len(x)) >= len(ar)))
    lags = noises.autoregression(x, seen / scale**2, most, period, price=1.5)[1]
    lags = sorted({*lags, *range(1, min(most, 3 if len(x) < 1000 else 8) + 1)})
    while True:
        reach = np.zeros(max(lags, default=0) + 1)
        reach[[0, *lags]] = 1
        usable = (noises.filtered(~seen * 1.0, reach) < 0.5) & (np.arange(len(x)) >= len(reach) - 1)
        if not lags or usable.sum() >= seen.sum() / 2:  # stand-ins would spoil the errors after a gap
            return Rows(x, lags, usable, scale)
        lags.pop()


def _correlations(rows: Rows, blocks: Blocks) -> tuple[Array, Array]:
    """In each block, those of the errors with each lag, given the lags before it; and with the remote past."""
    columns = rows.columns(slice(None)) / rows.scale[:, None] * rows.usable[:, None]
    factor = noises.triangle(columns)
    apart = linalg.solve_triangular(factor, columns.T, lower=True, check_finite=False)[1:]
    errors = apart[-1]
    remote = noises.filtered(errors, np.r_[0, 1 / np.arange(1, min(len(errors), _REMOTE))]) * rows.usable
    past = np.vstack([apart[:-1], remote])
    products = blocks.means(past * errors, rows.usable)
    values = products / np.sqrt(
        blocks.means(past**2, rows.usable) * blocks.means(errors**2, rows.usable) + 1e-300
    )
    values -= values.mean(1, keepdims=True)
    return values[:-1], values[-1:]


def _shape_posterior(rows: Rows, blocks: Blocks) -> Posterior:
    """A change may show in the first lag alone, in the first few, in all, or in the remote past."""
    by_lag, remote = _correlations(rows, blocks)
    weights = blocks.sums(rows.usable * 1.0) / blocks.size
    sets = [
        by_lag[:count] for count in sorted({min(count, len(by_lag)) for count in (1, 3, 8, _HIGHEST_ORDER)})
    ]
    found = []
    for y in (*sets, remote):
        prior = Prior(0.4 / len(y) ** 0.5, (0.2, 0, 0.007, 0.015), _degrees(len(blocks)), _rivals(0.8), 2)
        of = Regression(y, weights, prior)
        search(of, _LENSES)
        # What one set leaves out is taken to be steady, so each is measured against its own steady state.
        found += accounts(of, -of.evidence(()).logs[0, 0])
    return Posterior.over(found)


def _amplitude_posterior(errors: Array, usable: Array, blocks: Blocks) -> Posterior:
    sizes = blocks.means(np.abs(errors), usable)
    y = 2 * np.log(sizes + 1e-4 * sizes.mean() + 1e-300)
    prior = Prior(1.2, (0.15, 0.015, 0.015, 0.015), _degrees(len(blocks)), _rivals(0.5), 2)
    of = Regression(y - y.mean(), blocks.sums(usable * 1.0) / blocks.size, prior)
    search(of, _LENSES)
    return Posterior.over(accounts(of))


@dataclass(frozen=True)
class _Jump:
    """What the blocks say of one jump."""

    probability: float
    at: int
    zone: tuple[int, int]
    rough: Array
    kinds: tuple[What, ...]

    def meets(self, other: "_Jump") -> bool:
        return self.zone[0] <= other.at <= self.zone[1] and other.zone[0] <= self.at <= other.zone[1]


def _jumps(posterior: Posterior, blocks: Blocks, kinds: tuple[What, ...]) -> list[_Jump]:
    jumps = []
    for event in posterior.events():
        if (chances := event.chances[JUMP]).sum() > LEAST_LISTED / 10:
            at = blocks.edges[np.searchsorted(np.cumsum(chances), chances.sum() / 2)]
            jumps.append(_Jump(chances.sum(), int(at), blocks.zone(chances), blocks.spread(chances), kinds))
    return jumps


def _joined(shape: list[_Jump], amplitude: Sequence[_Jump]) -> list[_Jump]:
    """Where both jump at once, that is one jump, which is real if either is."""
    jumps, free = [], sorted(shape, key=lambda one: -one.probability)
    for one in sorted(amplitude, key=lambda one: -one.probability):
        if other := next((other for other in free if one.meets(other)), None):
            free = [kept for kept in free if kept is not other]
            lead, either = (
                max(one, other, key=lambda jump: jump.probability),
                1 - (1 - one.probability) * (1 - other.probability),
            )
            kinds = other.kinds + one.kinds
            jumps.append(_Jump(either, lead.at, lead.zone, lead.rough * either / lead.probability, kinds))
        else:
            jumps.append(one)
    return jumps + free


class Dependence:
    """`x` is the `stretch` less its level. Its amplitude has a steady `pattern`."""

    def __init__(self, series: Series, x: Array, stretch: Stretch, pattern: Array) -> None:
        self.series, self.first, self.rows = series, stretch.first, _rows(x, stretch.seen, stretch.period)
        self.changes: list[Change] = []
        self.cuts: list[int] = []  # the likely jumps in the shape of the spectrum
        self.drifts = False  # whether that shape is likely to drift
        self.reach, self.smooth = len(x), pattern
        jumps = self._shape()
        jumps = _joined(jumps, self._amplitude())
        self.changes += [self._placed(one, jumps) for one in jumps]

    def pieces(self, avoid: Sequence[int] = ()) -> list[tuple[int, int]]:
        """Stretches over which the shape of the spectrum is about steady. A drift is cut well away from `avoid`."""
        length, cuts = len(self.rows.x), list(self.cuts)
        for share in (0.25, 0.5, 0.75) if self.drifts else ():
            near = (length * (share + np.array([0, -1, 1, -2, 2]) / 30)).astype(int)
            at = int(near[np.abs(near[:, None] - [-length, *avoid]).min(1).clip(max=length // 20).argmax()])
            cuts += [at] if all(abs(at - cut) > length / 10 for cut in cuts) else []
        return list(pairwise([0, *sorted(cuts), length]))

    def _enough(self, blocks: Blocks) -> bool:
        return int(np.count_nonzero(blocks.sums(self.rows.usable * 1))) >= _FEWEST_BLOCKS

    def _shape(self) -> list[_Jump]:
        length = len(self.rows.x)
        if (
            length < 10 * _FEWEST_BLOCKS
            or not self.rows.lags
            or not self._enough(blocks := Blocks.even(length, 10, _MOST_BLOCKS))
        ):
            return []
        posterior = _shape_posterior(self.rows, blocks)
        jumps = _jumps(posterior, blocks, _SHAPE)
        self.cuts = sorted(
            self._placed(one, jumps).samples[0] - self.first for one in jumps if one.probability > 0.5
        )
        probability, solution = posterior.smooth_change()
        if probability > LEAST_LISTED:
            ends = span(solution.part(SHORT_EASE, LONG_EASE, trend=True).T @ solution.sizes)
            self.changes += self._shape_drift(probability, *blocks.edges[[ends[0], ends[1] + 1]])
        if probability > 0.5:
            self.reach, self.drifts = length // 5, True
        return jumps

    def _shape_drift(self, probability: float, first: int, stop: int) -> Iterator[Change]:
        """Its size is read from the stretches round its two ends."""
        length = len(self.rows.x)
        reach = max((stop - first) // 5, 15 + 2 * len(self.rows.lags))
        early, late = (
            slice(max(first - reach, 0), first + reach),
            slice(max(stop - reach, 0), min(stop + reach, length)),
        )
        if sides := Sides.fit(self.rows, self.smooth, early, late, _SHAPE):
            what, size = sides.in_words(self.series, drift=True)
            yield Change.drift(what, self.first + int(first), self.first + int(stop) - 1, probability, size)

    def _amplitude(self) -> list[_Jump]:
        rows, length = self.rows, len(self.rows.x)
        if length < 4 * _FEWEST_BLOCKS or not self._enough(
            blocks := Blocks.even(length, 4 if length < 300 else 6, _MOST_BLOCKS)
        ):
            return []
        errors = np.concatenate([rows.errors(slice(*ends)) for ends in self.pieces()]) / self.smooth
        posterior = _amplitude_posterior(errors, rows.usable, blocks)
        likely = [one for one in _jumps(posterior, blocks, _AMPLITUDE) if one.probability > 0.5]
        if likely and blocks.size > 6:
            blocks = blocks.snapped(self._placed(one, likely).samples[0] - self.first for one in likely)
            posterior = _amplitude_posterior(errors, rows.usable, blocks)
        probability, solution = posterior.smooth_change()
        if probability > LEAST_LISTED:
            courses = solution.draws(wording.DRAWS) @ solution.part(BEND, SHORT_EASE, LONG_EASE, trend=True)
            first, last = span(courses.mean(0)[:, None])
            size = wording.amplitude(courses[:, last] - courses[:, first])
            ends = (self.first + blocks.edges[[first, last + 1]] - [0, 1]).tolist()
            self.changes.append(Change.drift("amplitude", ends[0], ends[1], probability, size))
            if probability > 0.5:
                self.smooth = self.smooth * np.exp(blocks.joined(courses.mean(0)) / 2)
        return _jumps(posterior, blocks, _AMPLITUDE)

    def _placed(self, jump: _Jump, jumps: Sequence[_Jump]) -> Change:
        """Place a jump to the sample, by the likelihoods of the states on its two sides."""
        others = [one.at for one in jumps if one.probability > 0.5 and one is not jump]
        reach = min(self.reach, 4000)
        start = max([0, jump.zone[0] - reach, *(at for at in others if at < jump.at)])
        stop = min([len(self.rows.x), jump.zone[1] + reach, *(at for at in others if at > jump.at)])
        at, chances, sides = jump.at, jump.rough, None
        first, last = (
            max(jump.zone[0], (3 * start + at) // 4 + 1),
            min(jump.zone[1], (3 * stop + at) // 4 - 1),
        )
        for _ in range(2 if jump.probability > LEAST_LISTED else 0):
            if not (
                fitted := Sides.fit(self.rows, self.smooth, slice(start, at), slice(at, stop), jump.kinds)
            ):
                break
            sides, chances = fitted, np.zeros(len(self.rows.x))
            chances[first : last + 1] = jump.probability * sides.places(first, last)
            at = int(np.searchsorted(np.cumsum(chances), jump.probability / 2))
        unsized = jump.kinds[0], f"The {jump.kinds[0]} changed, too briefly to say by how much,"
        what, size = sides.in_words(self.series) if sides else unsized
        return Change.abrupt(what, self.first, chances, size, len(self.series))

"""Jumps in the level and bends in the trend."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data.series import Series
from lsb_bayes.data.transforms import Transform
from lsb_bayes.results.changes import noises, wording
from lsb_bayes.results.changes.blocks import Blocks
from lsb_bayes.results.changes.curves import span
from lsb_bayes.results.changes.posterior import Event, Posterior, accounts, search
from lsb_bayes.results.changes.record import LEAST_LISTED, Change
from lsb_bayes.results.changes.regression import (
    BEND,
    EASES,
    JUMP,
    LONG_EASE,
    SHORT_EASE,
    Breaks,
    Prior,
    Regression,
    Solution,
    degree_prior,
)

_MOST_BLOCKS = 900
_MOST_KNOWN = 12
_RESTLESS = 3.0  # series that wander, such as prices and populations, seldom go without a break
_GRADUAL = 20  # a move over fewer samples is two bends, not a drift
_GRAIN = 0.01  # of the series' sd: a change that no plot would show is not worth a finding
_SHAPES = np.array([0.45, 0.45, 0.02, 0.02])
_LENSES = ((0, 0, 1), (0, 1, 2), (1, 1, 2))  # white noise without and with slopes, and a random walk
_SMOOTH = BEND, SHORT_EASE, LONG_EASE


@dataclass(frozen=True)
class Stretch:
    """Part of the transformed series, from the sample `first`, with stand-ins where it is not `seen`.

    `y` is in units of `height`, and has been rid of the `known` rows, such as seasons, as well as a first estimate can.
    """

    y: Array
    seen: Array
    known: Array
    period: int
    first: int
    height: float

    def cut(self, first: int, stop: int) -> "Stretch":
        part = slice(first, stop)
        return Stretch(
            self.y[part], self.seen[part], self.known[:, part], self.period, self.first + first, self.height
        )


def _detrended(y: Array) -> Array:
    time = np.linspace(-1, 1, len(y))
    return y - y.mean() - time * (time @ y) / (time @ time)


def _rivals(x: Array, weights: Array, period: int) -> list[noises.Whitener]:
    """Noises from white to twice integrated, and those that suit `x`."""
    seasonal = [noises.fitted(0.01, x, weights, period, period, _GRAIN)] if 1 < period <= len(x) // 4 else []
    return [
        *noises.arma(0.47, [(0, 0)]),
        *noises.arma(0.1, [(1, 0)]),
        *noises.arma(0.38, [(phi, 0) for phi in (-0.5, -0.2, 0.2, 0.35, 0.5, 0.62, 0.72, 0.82, 0.9, 0.96)]),
        *noises.arma(0.01, [(1, 0.3), (1, 0.55), (1, 0.75), (1, 0.9), (0.9, 0.45), (0.9, 0.7)]),
        *noises.fractional(0.01, (0.15, 0.3, 0.45, 0.7), len(x)),
        *noises.integrated(0.004, (0.25, 0.5, 0.8, 1)),
        noises.fitted(0.01, x, weights, period, 0, _GRAIN),
        noises.fitted(0.01, x, weights, period, 1, _GRAIN),
        *seasonal,
    ]


def _weights(x: Array, seen: Array, period: int) -> Array:
    """Relative precisions for a noise like `x`."""
    ar, _ = noises.autoregression(x, seen * 1.0, min(8, len(x) // 12), period)
    errors, usable = noises.filtered(x, ar), seen & (np.arange(len(x)) >= len(ar) - 1)
    # The errors' differences, as a run of errors of one sign is a matter for the level and not for the scale.
    usable[1:] &= usable[:-1].copy()
    scale = (
        noises.local_scale(np.hypot(np.diff(errors, prepend=errors[0]), _GRAIN), usable)
        if usable.sum() > 20
        else 1.0
    )
    return seen / scale**2


class Level:
    """The posterior of the level over one stretch. Breaks that a first pass finds are taken out of the noise that
    it assumed, for a second. A stretch that is part of a `whole` series has its share of the prior odds.
    """

    def __init__(self, stretch: Stretch, whole: int | None = None) -> None:
        self.share = len(stretch.y) / (whole or len(stretch.y))
        self.stretch, self.y = stretch, noises.tamed(stretch.y)
        self.centre, self.unit = self.y.mean(), self.y.std() or 1.0
        self.y = (self.y - self.centre) / self.unit
        self.blocks = Blocks.even(len(self.y), 1, _MOST_BLOCKS)
        self.posterior = self._weigh(_detrended(self.y), None)
        if breaks := self.posterior.best.breaks:
            if self.blocks.size > 1:
                jumps = (
                    one for one in self.posterior.events() if one.shape == JUMP and one.probability > 0.5
                )
                self.blocks = self.blocks.snapped([int(self._placed(one).argmax()) for one in jumps])
            self.posterior = self._weigh(self.y - self._course(), breaks)

    def _weigh(self, noise: Array, start: Breaks | None) -> Posterior:
        blocks, seen = self.blocks, self.stretch.seen
        period = self.stretch.period if blocks.size == 1 else 0
        y, noise = blocks.means(np.array([self.y, noise]), seen)
        counts = blocks.sums(seen * 1.0)
        weights = _weights(noise, counts > 0, period) * counts / blocks.size
        known = blocks.means(self.stretch.known, seen) if len(self.stretch.known) else np.zeros((0, len(y)))
        # Only a slow regressor can trade places with a break, so the others stay as first estimated.
        slow = (np.diff(known).var(1) < 0.4 * known.var(1)) & (known.var(1) > 0.1)
        size = max(1.5 * _detrended(y).std(), 1e-6)
        prior = Prior(
            size,
            self.share * _SHAPES * np.r_[1, 1, len(self.y) * np.array(EASES) >= _GRADUAL],
            degree_prior(0.4, 0.25, int(np.clip(len(y) // 6, 2, 12))),
            _rivals(noise, weights, period),
            3 if len(y) >= 40 else 2,
            _GRAIN * y.std(),
            _RESTLESS,
        )
        of = Regression(y[None], weights, prior, known[slow][:_MOST_KNOWN], max(size, 1.5 * y.std()))
        search(of, _LENSES if start is None else (), [start] if start else [])
        return Posterior.over(accounts(of))

    def _course(self) -> Array:
        best = self.posterior.best
        jumps = best.sizes[:, 0] @ best.part(JUMP)
        return self.blocks.stepped(jumps) + self.blocks.joined(best.sizes[:, 0] @ best.plain_columns - jumps)

    @cached_property
    def remainder(self) -> Array:
        """The stretch less its likeliest level, in units of its sd."""
        return (self.stretch.y - self.centre) / self.unit - self._course()

    def _placed(self, event: Event) -> Array:
        """The distribution of an event over the samples."""
        chances = event.chances.sum(0) / event.probability
        if self.blocks.size == 1 or event.shape != JUMP:
            return self.blocks.spread(chances)
        (account, j), (first, last) = event.told[JUMP], self.blocks.zone(chances)
        others = self.blocks.edges[[at for at, shape in account.evidence.breaks if shape == JUMP]]
        own, margin = self.blocks.edges[account.evidence.breaks[j].at], 30 * self.blocks.size + last - first
        start = max([first - margin, 0, *(others[others < own] + self.blocks.size)])
        stop = min([last + margin, len(self.y), *(others[others > own] - self.blocks.size)])
        y, weights = self.y[start:stop] - self.y[start:stop].mean(), self.stretch.seen[start:stop] * 1.0
        if weights.sum() < 8 or not y.any():
            return self.blocks.spread(chances)
        at, sloped = own - start, account.smooth_share > 0.5
        for _ in range(2):
            noise = np.r_[y[:at] - y[:at].mean(), y[at:] - y[at:].mean()]
            rival = noises.fitted(1, _detrended(noise) if sloped else noise, weights, self.stretch.period)
            of = Regression(y[None], weights, Prior(2 * y.std(), _SHAPES, np.ones(2), [rival], 1))
            logs = np.full(len(self.y), -np.inf)
            logs[start + 1 : stop] = Solution(of, (), 0, int(sloped)).scan[-1, JUMP, 1:]
            logs[:first] = logs[last + 1 :] = -np.inf
            at = int(logs.argmax()) - start
        return np.exp(logs - np.logaddexp.reduce(logs))

    def _draws(self, solution: Solution) -> Array:
        return self.stretch.height * self.unit * solution.draws(wording.DRAWS)

    def _courses(self, solution: Solution) -> Array:
        """Draws of the level at each block, on the transformed scale."""
        columns = solution.part(JUMP, *_SMOOTH, trend=True)
        return self.stretch.height * self.centre + self._draws(solution) @ columns

    def changes(self, series: Series, transform: Transform) -> Iterator[Change]:
        for event in self.posterior.events():
            if event.probability < LEAST_LISTED / 10:
                continue
            account, j = event.told[event.shape]
            solution, (at, shape) = Solution.best(account.of, account.evidence), account.evidence.breaks[j]
            before, sizes = self._courses(solution)[:, at - 1], self._draws(solution)
            if shape > BEND:
                start = round(np.arange(len(self.blocks)) @ event.chances[shape] / event.chances[shape].sum())
                ends = self.blocks.edges[[start, min(start + account.of.spans[shape], len(self.blocks))]]
                size = wording.level(series, transform, before, before + sizes[:, j])
                first, stop = (self.stretch.first + ends).tolist()
                yield Change.drift("level", first, stop - 1, event.probability, size)
                continue
            chances = event.probability * self._placed(event)
            if shape == JUMP:
                size = wording.level(series, transform, before, before + sizes[:, j])
                yield Change.abrupt("level", self.stretch.first, chances, size, len(series))
            else:
                turn = sizes[:, j] * account.of.shapes[BEND, 0] * len(self.blocks) / len(self.y)
                size = wording.slope(series, transform, float(before.mean()), turn)
                yield Change.abrupt("slope", self.stretch.first, chances, size, len(series))

    def trend(self, series: Series, transform: Transform) -> str:
        """The smooth course of the level in words, if it is clear that there is one."""
        best = self.posterior.best
        shares = [
            np.exp(np.logaddexp.reduce(one.evidence.logs[:, 1:], None) - one.evidence.log)
            for one in self.posterior.accounts
        ]
        if self.posterior.weights @ shares < 0.9 or any(shape != JUMP for _, shape in best.breaks):
            return ""
        smooth = self._draws(best) @ best.part(trend=True)
        first, last = span(smooth.mean(0)[:, None])
        before = self._courses(best)[:, first]
        rise = wording.rise(series, transform, before, before + smooth[:, last] - smooth[:, first])
        ends = self.stretch.first + self.blocks.edges[[first, last + 1]] - [0, 1]
        return f"a trend (the level {rise} from {wording.when(series, ends[0])} to {wording.when(series, ends[1])})"

"""One model's share of the draws behind a band: its coefficients, its breaks, and a quantity at any times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.results.averaging import Member, shares, step_heights
from lsb_bayes.results.boundary import NearLimit

CHUNK_ENTRIES = 250_000
_PLUG_INS = 16  # places of the breaks at which the point estimate is taken
_STRATA, _FINE_STRATA = 48, 20_000  # of a period: for the draws, and for the point estimate
_LIGHT, _DRIFT = (
    0.2,
    0.02,
)  # a lighter member is held still while its link-scale curves move by less than this
_GOLDEN = (np.sqrt(5) - 1) / 2


def _unchanged(values: Array) -> Array:
    return values


@dataclass(frozen=True)
class Quantity:
    """`of(eta)` takes standardised curves (curves, points) to (points, width), on a scale fit for bands.

    `natural` maps an array whose second axis is the width back to the reported scale, and must be rising.
    `cost` is how many numbers `of` holds for each point. A `joint` quantity's simultaneous band holds over its
    width as well as over time. `log_gain`, shaped (T,), is added to log sigma. The estimate of a `modal` quantity
    is the models' median, since their mean may be a value that none of them gives. Without `uses_mean`, `of`
    ignores the mean's curve.
    """

    of: Callable[[Array], Array]
    width: int
    natural: Callable[[Array], Array] = _unchanged
    cost: int = 0
    joint: bool = False
    log_gain: Array | None = None
    modal: bool = False
    uses_mean: bool = True


@dataclass(frozen=True, eq=False)
class Draws:
    """`columns` (k, n) are thetas: `plug_ins` copies of the estimate, then draws. Each has its own breaks, whose
    first samples are `starts` (breaks, n). `offset` (width, n) is taken from every value.
    """

    member: Member
    quantity: Quantity
    columns: Array
    starts: Array
    plug_ins: int
    offset: Array | None = None

    @classmethod
    def of(cls, member: Member, quantity: Quantity, count: int | None) -> "Draws":
        thetas = member.estimate.sample(count) if count != 0 else np.zeros((0, member.spec.size))
        plug_ins, starts = 1, np.zeros((0, 1 + len(thetas)), int)
        if member.starts is not None:
            plug_ins, quantiles = _PLUG_INS, member.starts[1:].T
            rng = np.random.default_rng(member.estimate.seed)
            spread = [
                ((np.arange(n) + 0.5) / n * quantiles.shape[1]).astype(int) for n in (plug_ins, len(thetas))
            ]
            starts = np.hstack([rng.permuted(quantiles[:, ranks], axis=1) for ranks in spread])
        columns = np.vstack([np.tile(member.estimate.theta, (plug_ins, 1)), thetas]).T
        return cls(member, quantity, np.ascontiguousarray(columns), starts, plug_ins)

    @cached_property
    def _near_limit(self) -> NearLimit:
        return NearLimit.of(self.member.spec, self.member.estimate)

    @cached_property
    def _jumps(self) -> list[tuple[int, Array, Array]]:
        """For each break: its start in the bases, its start in each column, and its heights (curves, n)."""
        if (own := self.member.starts) is None:
            return []
        return list(
            zip(own[0], self.starts, step_heights(self.member.spec, own[0], self.columns), strict=True)
        )

    @property
    def cost(self) -> int:
        """How many numbers it holds for each time."""
        return self.columns.shape[1] * max(
            self.quantity.width, self.quantity.cost, len(self.member.spec.bases)
        )

    @cached_property
    def _names(self) -> list[str]:
        """A curve for each basis that the quantity depends on."""
        bases = self.member.spec.bases.items()
        return list(
            {basis: name for name, basis in bases if name != "mean" or self.quantity.uses_mean}.values()
        )

    @cached_property
    def _stride(self) -> int:
        """A light rival that drifts must not make a steady spectrum as slow as a changing one."""
        if self.member.weight >= _LIGHT:
            return 1
        design, thetas = self.member.spec.design, self.member.estimate.sample(2)
        names = [name for name in design.slices if name != "mean" or self.quantity.uses_mean]
        slope = max(np.abs(np.diff(design.curve(name, thetas))).max() for name in names)
        return int(2 ** np.clip(np.log2(2 * _DRIFT / max(slope, 1e-12)) // 1, 0, np.log2(design.length) // 1))

    def _held(self, at: Array) -> Array:
        """The samples whose curves stand for those at `at`."""
        return np.minimum(at - at % self._stride + self._stride // 2, len(self.member.spec.series) - 1)

    def moves(self, at: Array) -> Array:
        """Whether the values at each of these samples may differ from those at the one before it."""
        if self.member.spec.banded:
            return np.ones(len(at), bool)
        rows = [self.member.spec.design.rows(name)[:, self._held(at)] for name in self._names]
        rows += [np.searchsorted(np.sort(starts), at, "right") for starts in self.starts]
        rows += [] if self.quantity.log_gain is None else [self.quantity.log_gain[at]]
        return np.r_[True, np.abs(np.diff(np.vstack(rows))).max(0) > 1e-12]

    def _computed(self, at: Array) -> Array:
        spec, held = self.member.spec, self._held(at)
        eta = spec.design.curves_by_draw(self.columns, held)
        eta = self._near_limit.wider(eta, eta[..., :1])
        for own, starts, heights in self._jumps:
            if (shift := (at[:, None] >= starts) - (held[:, None] >= own).astype(float)).any():
                eta += heights[:, None] * shift
        if self.quantity.log_gain is not None:
            spec.layout.log_sigma(eta)[...] += self.quantity.log_gain[at, None]
        values = self.quantity.of(eta.reshape(len(eta), -1)).reshape(*eta.shape[1:], -1).transpose(0, 2, 1)
        return values if self.offset is None else difference(values, self.offset)

    def values(self, at: Array) -> Array:
        """The quantity at a few samples, shaped (times, width, n)."""
        moves = self.moves(at)
        return self._computed(at) if moves.all() else self._computed(at[moves])[moves.cumsum() - 1]

    def _strata(self, period: Array, count: int) -> tuple[Array, Array]:
        """Samples that stand for those of `period`, and for how many. No stratum straddles a jump."""
        spec, length = self.member.spec, len(self.member.spec.series)
        knots = np.array([knot for basis in set(spec.bases.values()) for knot in basis.knots(length)])
        jumps = np.searchsorted(period, np.r_[(knots * length + 1e-9).astype(int), self.starts.ravel()])
        edges = np.union1d(np.linspace(0, len(period), count + 1).astype(int), jumps)
        sizes = np.diff(edges)
        # Evenly spaced samples could all fall in one phase of a season.
        at = period[edges[:-1] + (sizes * ((0.5 + _GOLDEN * np.arange(len(sizes))) % 1)).astype(int)]
        moves = np.flatnonzero(self.moves(at))
        return at[moves], np.add.reduceat(sizes, moves)

    def _log_mean(self, period: Array, count: int) -> Array:
        at, sizes = self._strata(period, count)
        total, size = np.array(-np.inf), max(1, CHUNK_ENTRIES // self.cost)
        for first in range(0, len(at), size):
            values = self._computed(at[first : first + size])
            top = values.max(0)
            part = np.tensordot(sizes[first : first + size] / len(period), np.exp(values - top), 1)
            total = np.logaddexp(total, top + np.log(part))
        return total

    def log_mean(self, period: Array) -> Array:
        """The log of the mean over the samples `period` of a quantity that is a log; shaped (width, n).

        The draws are averaged over a few strata, and corrected by what those miss of the point estimate's mean.
        """
        count = max(_STRATA, 2 * max(map(len, self.member.spec.bases.values())))
        plug_in = replace(self, columns=self.columns[:, :1], starts=self.starts[:, :1], plug_ins=1)
        missed = plug_in._log_mean(period, _FINE_STRATA) - plug_in._log_mean(period, count)
        return self._log_mean(period, count) + missed


def difference(values: Array, others: Array) -> Array:
    """Without the rounding error that would make no change at all look like a certain one."""
    result = values - others
    result[np.abs(result) < 1e-9] = 0
    return result


def pooled(members: Sequence[Member], quantities: Sequence[Quantity], count: int | None) -> list[Draws]:
    """`count` draws in all, shared by weight; fewer, if a sampled member has too few for its share."""
    if len(members) == 1:
        return [Draws.of(members[0], quantities[0], count)]
    limits = [len(one.estimate.sample()) / one.weight for one in members if not one.estimate.is_normal]
    counts = shares(members, int(min([count or 4000, *limits])))
    return [Draws.of(*one) for one in zip(members, quantities, counts.tolist(), strict=True)]

"""One model's share of the draws behind a band: its coefficients, its breaks, and a quantity at any times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.structure import Family, families
from lsb_bayes.posterior.members import GOLDEN, Member
from lsb_bayes.results import volatility
from lsb_bayes.results.boundary import NearLimit
from lsb_bayes.results.former_jumps import step_heights

CHUNK_ENTRIES = 250_000
PLUG_INS = 16  # places of the breaks at which the point estimate is taken
_STRATA, _FINE_STRATA = 48, 20_000  # of a period: for the draws, and for the point estimate
_LIGHT, _DRIFT = (
    0.2,
    0.02,
)  # a lighter member is held still while its link-scale curves move by less than this


def _unchanged(values: Array) -> Array:
    return values


@dataclass(frozen=True)
class Quantity:
    """`of(eta)` takes standardised curves (curves, points) to (points, width), on a scale fit for bands.

    `natural` maps an array whose second axis is the width back to the reported scale, and must be rising.
    `cost` is how many numbers `of` holds for each point. A `joint` quantity's simultaneous band holds over its
    width as well as over time. `log_gain`, shaped (channels, T), follows the curves as further rows. The estimate of a
    `modal` quantity is the models' median, since their mean may be a value that none of them gives. Without
    `uses_mean`, `of` ignores the mean's curve. For one `of_power`, sigma includes the volatility of the moment. A
    `costly` one is drawn at only some of the times.
    """

    of: Callable[[Array], Array]
    width: int
    natural: Callable[[Array], Array] = _unchanged
    cost: int = 0
    joint: bool = False
    log_gain: Array | None = None
    modal: bool = False
    uses_mean: bool = True
    of_power: bool = False
    costly: bool = False


def along_width(values: Array, like: Array) -> Array:
    """One value for each entry of the width, to broadcast with an array whose second axis is the width."""
    return values.reshape(-1, *[1] * (like.ndim - 2))


def chosen(member: Member, which: Array | int | None) -> tuple[Array, Array]:
    """As `Member.drawn`, but `which` may be a count for `Estimate.sample`, if the member has no placing."""
    if isinstance(which, np.ndarray):
        return member.drawn(which)
    thetas = member.estimate.sample(which)
    return thetas, np.zeros((len(thetas), 0), int)


@dataclass(frozen=True, eq=False)
class Draws:
    """`columns` (k, n) are thetas: `plug_ins` copies of the estimate, then draws. Each has its own breaks, whose
    first samples are `starts` (breaks, n). `offset` (width, n) is taken from every value. For a selection, `weights`
    are those of its levels in each column.
    """

    member: Member
    quantity: Quantity
    columns: Array
    starts: Array
    plug_ins: int
    offset: Array | None = None
    weights: Array | None = None

    @classmethod
    def of(cls, member: Member, quantity: Quantity, which: Array | int | None) -> "Draws":
        """`which` has the numbers of the draws, or else is a count for `Estimate.sample`."""
        centres, places = member.plug_ins(PLUG_INS)
        thetas, drawn = chosen(member, which)
        starts = np.vstack([places, drawn]).T
        if member.starts is not None:
            centres, quantiles = np.tile(centres, (PLUG_INS, 1)), member.starts[1:].T
            rng = np.random.default_rng(member.estimate.seed)
            spread = [
                ((np.arange(n) + 0.5) / n * quantiles.shape[1]).astype(int) for n in (PLUG_INS, len(thetas))
            ]
            starts = np.hstack([rng.permuted(quantiles[:, ranks], axis=1) for ranks in spread])
        columns, weights = np.ascontiguousarray(np.vstack([centres, thetas]).T), None
        if (selection := member.selection) and isinstance(which, np.ndarray):
            numbers = 1 + which % (selection.weights.shape[1] - 1)
            weights = selection.weights[:, np.r_[np.zeros(len(centres), int), numbers]]
            columns -= selection.columns @ weights
        return cls(member, quantity, columns, starts, len(centres), weights=weights)

    @cached_property
    def _levels(self) -> "Draws":
        """The point estimates of a selection's conditions and levels."""
        assert self.member.selection is not None
        columns, member = self.member.selection.columns, replace(self.member, placing=None, selection=None)
        starts = np.zeros((0, columns.shape[1]), int)
        levels = type(self)(member, replace(self.quantity, of_power=False), columns, starts, columns.shape[1])
        vars(levels)["_near_limit"] = NearLimit([], 0)
        return levels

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

    @cached_property
    def _placed(self) -> list[tuple[Family, Array, Array]]:
        """For each family of breaks that matters: the starts (breaks, n) and the sizes (curves, width, breaks, n)."""
        spec, found, first = self.member.spec, [], 0
        for family in families(spec) if self.member.placing else ():
            starts, first = self.starts[first : first + len(family.starts)], first + len(family.starts)
            if family.starts and (self.quantity.uses_mean or not family.of_mean):
                sizes = family.sizes(spec).reshape(len(family.names), -1, len(starts))
                found.append((family, starts, self.columns[sizes]))
        return found

    @property
    def _volatile(self) -> bool:
        return self.quantity.of_power and volatility.is_volatile(self.member)

    @cached_property
    def _volatility(self) -> tuple[Array, Array]:
        """Log sigma, and the log volatility of the moment: (channels, T, n), for as many columns as fit."""
        spec, names = self.member.spec, self.member.spec.layout.names("sigma")
        count = max(self.plug_ins + 1, volatility.MOST_ENTRIES // len(spec.series) // len(names))
        some, at = (
            self.first(count),
            np.arange(len(spec.series)),
        )
        log_sigmas = np.array([spec.design.curve(name, some.columns.T).T for name in names])
        for family, starts, sizes in some._placed:
            own = [
                (names.index(name), size)
                for name, size in zip(family.names, sizes, strict=True)
                if name in names
            ]
            for j, (channel, size) in product(range(len(starts)), own):
                log_sigmas[channel] += (some._moved(family, starts[j : j + 1], at, at, j) * size[:, j]).sum(1)
        return log_sigmas.astype(np.float32), volatility.log_volatility(
            self.member, some.columns.T, log_sigmas
        )

    def _moved(self, family: Family, starts: Array, at: Array, held: Array, first: int = 0) -> Array:
        """(at, width × breaks, n): the functions of breaks at `starts`, less those that the design has at `held`."""
        where = len(self.member.spec.series), family.lags(self.member.spec)
        own = np.array(family.starts[first : first + len(starts)])[:, None]
        return family.term.conditioned_rows(starts, at, *where) - family.term.conditioned_rows(
            own, held, *where
        )

    @property
    def cost(self) -> int:
        """How many numbers it holds for each time."""
        return (self.columns.shape[1] + (0 if self.weights is None else len(self.weights))) * max(
            self.quantity.width, self.quantity.cost, len(self.member.spec.bases), len(self.starts)
        )

    @cached_property
    def _names(self) -> list[str]:
        """The curves that the quantity depends on."""
        layout = self.member.spec.layout
        return list(layout.with_mean(layout.has_mean and self.quantity.uses_mean).rows)

    @cached_property
    def _distinct(self) -> list[str]:
        """One of those for each basis."""
        return list({self.member.spec.bases[name]: name for name in self._names}.values())

    @cached_property
    def _stride(self) -> int:
        """A light rival that drifts must not make a steady spectrum as slow as a changing one."""
        if self.member.weight >= _LIGHT:
            return 1
        design, thetas = self.member.spec.design, self.member.estimate.sample(2)
        slope = max(np.abs(np.diff(design.curve(name, thetas))).max() for name in self._names)
        return int(2 ** np.clip(np.log2(2 * _DRIFT / max(slope, 1e-12)) // 1, 0, np.log2(design.length) // 1))

    def _held(self, at: Array) -> Array:
        """The samples whose curves stand for those at `at`."""
        return np.minimum(at - at % self._stride + self._stride // 2, len(self.member.spec.series) - 1)

    def moves(self, at: Array) -> Array:
        """Whether the values at each of these samples may differ from those at the one before it."""
        if self.member.spec.banded or self._volatile or self._placed:
            return np.ones(len(at), bool)
        rows = [self.member.spec.design.rows(name)[:, self._held(at)] for name in self._distinct]
        rows += [np.searchsorted(np.sort(starts), at, "right") for starts in self.starts]
        rows += [] if self.quantity.log_gain is None else [self.quantity.log_gain[:, at]]
        return np.r_[True, np.abs(np.diff(np.vstack(rows))).max(0) > 1e-12]

    def _computed(self, at: Array) -> Array:
        spec, held = self.member.spec, self._held(at)
        eta = spec.design.curves_by_draw(self.columns, held)
        eta = self._near_limit.wider(eta, eta[..., :1])
        for own, starts, heights in self._jumps:
            if (shift := (at[:, None] >= starts) - (held[:, None] >= own).astype(float)).any():
                eta += heights[:, None] * shift
        for family, starts, sizes in self._placed:
            rows = [spec.layout.rows[name] for name in family.names]
            moved = self._moved(family, starts, at, held)
            eta[rows] += np.einsum("cbn,tbn->ctn", sizes.reshape(len(rows), *moved.shape[1:]), moved)
        if self._volatile:
            (log_sigmas, log_volatility), turns = self._volatility, np.arange(eta.shape[-1])
            spare = max(log_sigmas.shape[-1] - self.plug_ins, 1)
            turns[self.plug_ins :] = self.plug_ins + (turns[self.plug_ins :] - self.plug_ins) % spare
            eta[spec.layout.part("sigma")] = log_sigmas[:, at][..., turns]
            spec.process.scale_shocks(eta, log_volatility[:, at][..., turns])
        if (gain := self.quantity.log_gain) is not None:
            eta = np.concatenate([eta, np.repeat(gain[:, at, None], eta.shape[2], 2)])
        return self.quantity.of(eta.reshape(len(eta), -1)).reshape(*eta.shape[1:], -1).transpose(0, 2, 1)

    def values(self, at: Array) -> Array:
        """The quantity at a few samples, shaped (times, width, n)."""
        values = self._computed(at[moves := self.moves(at)])
        if self.weights is not None:
            values = values + self._levels.values(at[moves]) @ self.weights
        values = values if self.offset is None else difference(values, self.offset)
        return values if moves.all() else values[moves.cumsum() - 1]

    @cached_property
    def _knots(self) -> Array:
        """And the breaks of a few draws: one that could be anywhere must not make a stratum of each sample."""
        spec, length = self.member.spec, len(self.member.spec.series)
        knots = np.array([knot for basis in set(spec.bases.values()) for knot in basis.knots(length)])
        return np.r_[(knots * length + 1e-9).astype(int), self.starts[:, : 2 * PLUG_INS].ravel()]

    def _strata(self, period: Array, count: int) -> tuple[Array, Array]:
        """Samples that stand for those of `period`, and for how many. No stratum straddles a jump."""
        is_edge = np.zeros(len(period) + 1, bool)
        is_edge[np.linspace(0, len(period), min(count, len(period)) + 1).round(6).astype(int)] = True
        is_edge[np.searchsorted(period, self._knots)] = True
        edges = np.flatnonzero(is_edge)
        sizes = np.diff(edges)
        # Evenly spaced samples could all fall in one phase of a season.
        at = period[edges[:-1] + (sizes * ((0.5 + GOLDEN * np.arange(len(sizes))) % 1)).astype(int)]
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

    def first(self, count: int) -> "Draws":
        """With only so many columns."""
        cut = {name: getattr(self, name) for name in ("columns", "starts", "offset", "weights")}
        return replace(self, **{name: one[:, :count] for name, one in cut.items() if one is not None})

    @cached_property
    def _plug_in(self) -> "Draws":
        return replace(self.first(1), plug_ins=1)

    def log_mean(self, period: Array, strata: int | None = None) -> Array:
        """The log of the mean over the samples `period` of a quantity that is a log; shaped (width, n).

        The draws are averaged over a few strata, and corrected by what those miss of the point estimate's mean.
        """
        count = strata or max(_STRATA, 2 * max(map(len, self.member.spec.bases.values())))
        missed = self._plug_in._log_mean(period, _FINE_STRATA) - self._plug_in._log_mean(period, count)
        of_levels = 0 if self.weights is None else self._levels._log_mean(period, count) @ self.weights
        return self._log_mean(period, count) + missed + of_levels


def difference(values: Array, others: Array) -> Array:
    """Without the rounding error that would make no change at all look like a certain one."""
    result = values - others
    result[np.abs(result) < 1e-9] = 0
    return result

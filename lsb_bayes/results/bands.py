"""Bands over time for anything that follows from the curves, in memory that does not grow with the draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from scipy import special

from lsb_bayes._support.checks import Array, positive_number, whole_number
from lsb_bayes._support.threads import in_parallel, limit_threads
from lsb_bayes.kernels.ranks import neighbours
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member, owners, reweighted, shares
from lsb_bayes.posterior.selection import selected
from lsb_bayes.results.draws import CHUNK_ENTRIES, Draws, Quantity
from lsb_bayes.results.interpolation import drawn_times, interpolated

FIELDS = ("estimate", "sd", "lower", "upper")
MOST_TIMES = 2000
MOST_ENTRIES = 50_000_000
_POOLED_DRAWS = 2000
_FARTHEST = 4.5  # sds: no normal draw is likely to lie further out


@dataclass(frozen=True)
class Bands:
    """A request for bands from one estimate, at the sample positions `at`.

    `members` are the structures that `drawn` pools. Where they are only some of the posterior's, `whole` has the
    weights of all, and `kept` says which of those they are.
    """

    spec: Specification
    estimate: Estimate
    at: Array
    ci_prob: float
    simultaneous: bool
    draws: int | None
    members: tuple[Member, ...]
    whole: tuple[float, ...] = ()
    kept: tuple[int, ...] = ()

    summarises: ClassVar[bool] = True

    @classmethod
    def build(
        cls,
        spec: Specification,
        estimate: Estimate,
        ci_prob: float,
        simultaneous: bool,
        time: Any,
        draws: int | None = None,
        members: Sequence[Member] = (),
    ) -> Self:
        at = spec.design.samples(MOST_TIMES) if time is None else spec.series.positions(time)
        if isinstance(time, slice) and len(at) > MOST_TIMES and time.step is None:
            at = at[np.linspace(0, len(at) - 1, MOST_TIMES).round().astype(int)]
        draws = None if draws is None else whole_number(draws, "draws", 20, 100_000)
        ci_prob = positive_number(ci_prob, "ci_prob", below=1)
        members = tuple(members) or (Member(spec, estimate, 1.0),)
        return cls(spec, estimate, at, ci_prob, bool(simultaneous), draws, members)

    @property
    def tails(self) -> tuple[float, float]:
        return (1 - self.ci_prob) / 2, (1 + self.ci_prob) / 2

    @property
    def is_plain(self) -> bool:
        """Whether there is one structure, with no doubt about its breaks, and no average over levels."""
        return len(self.members) == 1 and not (self.members[0].placing or self.members[0].selection)

    def only(self, wanted: Callable[[Specification], bool]) -> Self:
        """The request with just the members whose models are `wanted`, as the leader's must be."""
        chosen = [i for i, one in enumerate(self.members) if wanted(one.spec)]
        return replace(
            self,
            members=reweighted([self.members[i] for i in chosen]),
            whole=self.whole or tuple(one.weight for one in self.members),
            kept=tuple(self.kept[i] for i in chosen) if self.kept else tuple(chosen),
        )

    def selecting(self, labels: Mapping[str, Any]) -> Self:
        """The request for the conditions and levels with these labels."""
        if not labels:
            return self
        members = tuple(selected(member, labels) for member in self.members)
        return replace(self, spec=members[0].spec, estimate=members[0].estimate, members=members)

    def like_the_leader(self, *parts: str) -> Self:
        """The request without the members whose models differ from the leading one in these parts."""
        return self.only(lambda spec: all(getattr(spec, part) == getattr(self.spec, part) for part in parts))

    def numbers(self) -> list[Array]:
        """Those of each member's draws. The draws of any member that was left out are shared among the rest."""
        count, weights = self.draws or _POOLED_DRAWS, [one.weight for one in self.members]
        if self.estimate.kept is not None:
            count = min(count, self.estimate.kept[..., 0].size)
        own = owners(self.whole or weights, count)
        if self.kept:
            own = np.where(
                np.isin(own, self.kept), np.searchsorted(self.kept, own), owners(weights, count, np.sqrt(2))
            )
        return [np.flatnonzero(own == i) for i in range(len(weights))]

    def choices(self) -> Sequence[Array | int | None]:
        """Each member's draws, as `Draws.of` takes them. A plain band thins its chains evenly."""
        if self.summarises and self.is_plain:
            return [self.draws]
        if self.summarises and self.members[0].from_format_2:
            limit = (
                np.inf if self.estimate.is_normal else len(self.estimate.sample()) / self.members[0].weight
            )
            return shares(self.members, int(min(self.draws or _POOLED_DRAWS, limit))).tolist()
        return self.numbers()

    def drawn(self, quantity: Callable[[Member], Quantity]) -> list[Draws]:
        """Each member's draws of its own `quantity`. These must all have one width and one scale."""
        return [
            Draws.of(one, quantity(one), which)
            for one, which in zip(self.members, self.choices(), strict=True)
        ]

    def of_values(self, plug_ins: Sequence[Array], drawn: Sequence[Array]) -> Array:
        """The fields, (4, times, width), from each member's point estimates and draws, shaped (times, width, n)."""
        values = np.concatenate(drawn, axis=-1)
        centre, lower, upper = np.quantile(values, [0.5, *self.tails], axis=-1)
        if self.estimate.is_normal:
            centre = sum(one.weight * own.mean(-1) for one, own in zip(self.members, plug_ins, strict=True))
        lower, upper = np.minimum(lower, centre), np.maximum(upper, centre)
        if self.simultaneous:
            widening = np.maximum(
                np.quantile(straying(values, centre, lower, upper), self.ci_prob, axis=-1), 1
            )
            lower, upper = centre + widening * (lower - centre), centre + widening * (upper - centre)
        return np.array([centre, spread(values), lower, upper])

    def _summary(self, sources: Sequence[Draws], values: Sequence[Array]) -> tuple[Array, Array]:
        """From each source's values (times, width, n): the estimate, sd, limits and the two reaches by which a
        simultaneous band widens, (6, times, width); and how far each draw strays, (width, draws).
        """
        quantity, pairs = sources[0].quantity, list(zip(sources, values, strict=True))
        drawn = np.concatenate([one[..., source.plug_ins :] for source, one in pairs], axis=-1)
        drawn = np.ascontiguousarray(drawn)
        centre, lower, upper = np.moveaxis(_quantiles(drawn, np.array([0.5, *self.tails])), -1, 0)
        plug_ins = np.concatenate([one[..., : source.plug_ins] for source, one in pairs], axis=-1)
        if self.estimate.is_normal:
            weights = np.concatenate(
                [np.full(one.plug_ins, one.member.weight / one.plug_ins) for one in sources]
            )
            centre = _weighted_median(plug_ins, weights) if quantity.modal else plug_ins @ weights
        lower, upper = np.minimum(lower, centre), np.maximum(upper, centre)
        below, above, strays = centre - lower, upper - centre, np.zeros(drawn.shape[1:])
        if self.simultaneous:
            if plug_ins.shape[-1] > 1:
                # The few draws from the far side of a break must widen the band there, and not everywhere.
                share = special.ndtri(self.tails[1]) / _FARTHEST
                below = np.maximum(below, share * (centre - drawn.min(-1)))
                above = np.maximum(above, share * (drawn.max(-1) - centre))
            strays = straying(drawn, centre, centre - below, centre + above)
        return np.array([centre, spread(quantity.natural(drawn)), lower, upper, below, above]), strays

    def _finished(self, quantity: Quantity, summary: Array, strays: Array) -> Array:
        """A simultaneous band is the pointwise one, widened until it holds `ci_prob` of the draws whole."""
        fields, (centre, _, lower, upper, below, above) = summary[:4], summary
        if self.simultaneous:
            widening = np.quantile(strays.max(0) if quantity.joint else strays, self.ci_prob, axis=-1)
            fields[2:] = (
                np.minimum(lower, centre - widening * below),
                np.maximum(upper, centre + widening * above),
            )
        for row in (0, 2, 3):
            fields[row] = quantity.natural(fields[row])
        return fields

    def once(self, sources: Sequence[Draws], values: Sequence[Array]) -> Array:
        """The fields, (4, 1, width), of values that are not over time: (width, n) from each source."""
        return self._finished(sources[0].quantity, *self._summary(sources, [one[None] for one in values]))

    def over_time(self, sources: Sequence[Draws]) -> Array:
        """The fields, (4, times, width), of the sources' pooled draws."""
        quantity, (at, order) = sources[0].quantity, np.unique(self.at, return_inverse=True)
        if not quantity.costly or 2 * len(nodes := drawn_times(sources, at)) > len(at):
            return self._finished(quantity, *self._swept(sources))
        whole_number(len(self.at) * quantity.width, "The size of this result (pass time=)", 1, MOST_ENTRIES)
        drawn = self._finished(
            replace(quantity, natural=np.asarray), *replace(self, at=at[nodes])._swept(sources)
        )
        return interpolated(sources, at, nodes, drawn)[:, order]

    def _swept(self, sources: Sequence[Draws]) -> tuple[Array, Array]:
        """As `_summary`, over all the times."""
        whole_number(len(self.at) * sources[0].quantity.width, "The size of this result", 1, MOST_ENTRIES)
        size = max(1, CHUNK_ENTRIES * min(len(sources), 4) // sum(source.cost for source in sources))

        def stretch(at: Array) -> tuple[Array, Array]:
            summaries, strays = [], np.array(0.0)
            for part in np.split(at, range(size, len(at), size)):
                summary, stray = self._summary(sources, [source.values(part) for source in sources])
                summaries.append(summary)
                strays = np.maximum(strays, stray)
            return np.concatenate(summaries, axis=1), strays

        # Where every basis is flat, as between the jumps of a piecewise fit, one time stands for the whole run.
        moves = np.any([source.moves(self.at) for source in sources], axis=0)
        with limit_threads():
            parts = in_parallel(stretch, np.array_split(self.at[moves], min(16, -(-int(moves.sum()) // 8))))
        summary = np.concatenate([part for part, _ in parts], axis=1)[:, moves.cumsum() - 1]
        return summary, np.max([part for _, part in parts], axis=0)

    def of_kinds(self, sources: Sequence[Draws], kinds: Sequence[bool]) -> list[Array]:
        """As `over_time`, for each kind of band, simultaneous or not, in one sweep of the draws."""
        if not self.summarises or sources[0].quantity.costly:
            return [replace(self, simultaneous=kind).over_time(sources) for kind in kinds]
        summary, strays = replace(self, simultaneous=any(kinds))._swept(sources)
        quantity = sources[0].quantity
        return [
            replace(self, simultaneous=kind)._finished(quantity, summary.copy(), strays) for kind in kinds
        ]

    def about(self, over: str) -> dict[str, Any]:
        """What kind of band this is."""
        kind = f"simultaneous (over {over})" if self.simultaneous else "pointwise"
        meaning = "confidence" if self.estimate.method == "mle" else "credible"
        return {
            "band": f"{100 * self.ci_prob:g}% {kind} {meaning} band",
            "ci_prob": self.ci_prob,
            "method": self.estimate.method,
        }

    def dataset(self, fields: Array, coords: dict[str, Any], over: str = "time", **attrs: Any) -> xr.Dataset:
        """The fields as a Dataset over time and the one coordinate in `coords`, if any."""
        time = self.spec.series.time_coordinate(self.spec.series.time[self.at])
        return self.labelled(fields, {"time": time, **coords}, over, attrs)

    def labelled(self, fields: Array, coords: dict[str, Any], over: str, attrs: dict[str, Any]) -> xr.Dataset:
        return band_dataset(fields, coords, self.about(over), attrs)


def band_dataset(
    fields: Array, coords: dict[str, Any], about: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """`attrs` (names and units) go on each variable as well, where xarray's own plots look for them."""
    attrs = {key: value for key, value in attrs.items() if value}
    dims = [name for name, coord in coords.items() if not isinstance(coord, tuple)]  # a tuple names its own
    shaped = fields.reshape(4, *(len(coords[name]) for name in dims))
    variables = {name: (dims, values, attrs) for name, values in zip(FIELDS, shaped, strict=True)}
    return xr.Dataset(variables, coords, about | attrs)


def straying(values: Array, centre: Array, lower: Array, upper: Array) -> Array:
    """By what factor a band must widen to hold each draw at all times. `values` is (times, ..., draws)."""
    away, reach = values - centre[..., None], np.array([lower - centre, upper - centre])[..., None]
    below, above = np.divide(1, reach, out=np.zeros_like(reach), where=reach != 0)
    return np.maximum((away * below).max(0), (away * above).max(0))


def _quantiles(values: Array, probabilities: Array) -> Array:
    """As `np.quantile` along the last axis, which the probabilities replace. NaN counts as the largest."""
    ranks, rows = probabilities * (values.shape[-1] - 1), values.reshape(-1, values.shape[-1])
    below = np.minimum(ranks.astype(np.int64), rows.shape[1] - 2)
    if np.isfinite(rows.sum()):
        lower, upper = neighbours(rows, below)
    else:
        lower, upper = np.moveaxis(np.sort(rows)[:, [below, below + 1]], 1, 0)
    return (lower * (1 - (ranks - below)) + upper * (ranks - below)).reshape(*values.shape[:-1], -1)


def _weighted_median(values: Array, weights: Array) -> Array:
    """Along the last axis."""
    order = values.argsort(-1)
    middle = (weights[order].cumsum(-1) >= 0.5).argmax(-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, middle, -1), -1)[..., 0]


def spread(values: Array) -> Array:
    """The sd along the last axis of values whose squares might overflow. They are overwritten."""
    size = np.maximum(np.maximum(values.max(-1), -values.min(-1)), 1e-300)
    values *= 1 / size[..., None]
    values -= values.mean(-1, keepdims=True)
    return size * np.sqrt(np.einsum("...i,...i", values, values) / (values.shape[-1] - 1))

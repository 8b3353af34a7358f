"""The differences between conditions: over frequency and time, in the mean, in each pooled level, and in words."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.data.periods import Period
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member
from lsb_bayes.results import contrasts
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.changes import wording
from lsb_bayes.results.draws import Draws, Quantity, difference
from lsb_bayes.results.spectra import Reading

_FREQUENCIES, _TIMES, _MEAN_TIMES = 81, 25, 200
_MOST_TOLD, _MOST_LEVELS = 4, 60
_IMAGE_DRAWS, _OWN_DRAWS = 400, 20

type Labels = dict[str, Any]


def pairs(spec: Specification) -> list[tuple[Labels, Labels]]:
    """Each condition and the first that differs from it in just one label. Numbers count from the lowest, and other
    levels from the first in the data.
    """
    found, table = [], spec.study.conditions.levels
    for name in spec.grouping.by:
        rows = (table.sort_values(name) if isinstance(table[name][0], int) else table).to_dict("records")
        firsts: dict[tuple[Any, ...], Labels] = {}
        for row in rows:
            first = firsts.setdefault(tuple(one for key, one in row.items() if key != name), row)
            found += [(first, row)] * (first is not row)
    return found


@dataclass(frozen=True, eq=False)
class _Less(Draws):
    """Its own values less those of the same draws of `other`."""

    other: Draws | None = None

    def values(self, at: Array) -> Array:
        return difference(super().values(at), self.other.values(at)) if self.other else super().values(at)


def _less(sources: list[Draws], others: list[Draws]) -> list[Draws]:
    own = (replace(one, quantity=replace(one.quantity, costly=False)) for one in sources)
    return [
        _Less(**{field.name: getattr(one, field.name) for field in fields(one)}, other=other)
        for one, other in zip(own, others, strict=True)
    ]


def leaves_zero(result: xr.Dataset) -> xr.DataArray:
    return (result["lower"] > 0) | (result["upper"] < 0)


@dataclass(frozen=True)
class Difference:
    """The period `after` against `before`, each a dict of labels. Its bands are simultaneous."""

    reading: Reading
    before: Labels
    after: Labels
    bands: Any = None
    given_frequency: Any = None

    @property
    def spec(self) -> Specification:
        return self.reading.request.spec

    @cached_property
    def periods(self) -> list[Period]:
        return [
            Period.of(self.spec.series, *pair) for pair in ((self.before, "before"), (self.after, "after"))
        ]

    @property
    def frequency(self) -> Any:
        """By default, those that hold signal."""
        if self.bands is not None or self.given_frequency is not None:
            return self.given_frequency
        bands = (self.spec.floor and self.spec.floor.bands) or ((0.0, 0.5),)
        return self.spec.series.fs * np.linspace(bands[0][0], bands[-1][1], _FREQUENCIES)

    @property
    def _same_times(self) -> bool:
        return np.array_equal(self.periods[0].samples, self.periods[1].samples)

    def _contrast(self, before: Labels, after: Labels, **request: Any) -> xr.Dataset:
        reading = replace(self.reading, request=replace(self.reading.request, **request))
        return contrasts.contrast(reading, before, after, self.bands, self.frequency)

    def overall(self, simultaneous: bool = True) -> xr.Dataset:
        """As `Fit.contrast`."""
        return self._contrast(self.before, self.after, simultaneous=simultaneous)

    def _at_times(self, most: int, **request: Any) -> list[Bands]:
        """The requests for both sides, at times within `after`."""
        samples = self.periods[1].samples
        at = samples[np.linspace(0, len(samples) - 1, min(most, len(samples))).round().astype(int)]
        both = replace(self.reading.request, at=at, simultaneous=True, **request)
        return [both.selecting(one.labels) for one in self.periods]

    @cached_property
    def over_time(self) -> xr.Dataset | None:
        """In dB at each time and frequency, if both sides cover the same times and their spectra change."""
        changes = self.spec.changes(*(curve.name for curve in self.spec.process.curves))
        if not changes or self.bands is not None or not self._same_times:
            return None
        requests = self._at_times(
            max(_TIMES, 2 * max(map(len, self.spec.bases.values()))), draws=_IMAGE_DRAWS
        )
        (below, _), (above, coords) = (
            contrasts.log_power(replace(self.reading, request=one), self.frequency[::2], None)
            for one in requests
        )
        return requests[1].dataset(
            requests[1].over_time(_less(above, below)), coords, "time and frequency", units="dB"
        )

    @cached_property
    def of_means(self) -> xr.Dataset | None:
        """That of the modelled series' mean curves, such as evoked responses."""
        spec, varies = self.spec, any(not term.slight for term in self.spec.terms("mean"))
        requests = self._at_times(_MEAN_TIMES if varies else 1)
        if not spec.layout.has_mean or spec.difference or not self._same_times:
            return None

        def quantity(member: Member) -> Quantity:
            scales = member.spec.data.units[1]
            return Quantity(lambda eta: spec.layout.means(eta).T * scales, len(scales), joint=True)

        found = requests[1].over_time(_less(requests[1].drawn(quantity), requests[0].drawn(quantity)))
        units = spec.series.units if spec.link is None else None
        return requests[1].dataset(found, self.reading.channels, units=units)

    @cached_property
    def own(self) -> xr.DataArray | None:
        """Each level's estimate, over the coarsest pooled label that is left open. One that is only on the side
        `after` is set against the population `before`.
        """
        study, given = self.spec.study, {*self.before, *self.after}
        if (name := next((one for one in study.pooled if one not in given), None)) is None:
            return None
        sides = [study.units[name][study.chosen(one.labels)].unique().tolist() for one in self.periods]
        paired = [level for level in sides[1] if level in sides[0]]
        levels = (paired or sides[1])[:_MOST_LEVELS]
        each = [
            self._contrast(
                self.before | ({name: one} if paired else {}), self.after | {name: one}, draws=_OWN_DRAWS
            )
            for one in levels
        ]
        own = xr.concat([one["estimate"] for one in each], "level").assign_coords(level=levels)
        against = "" if paired else f" of {self.periods[1]}, against the mean of {self.periods[0]}"
        return own.assign_attrs(long_name=f"each {name}{against}")


@dataclass(frozen=True)
class _Clearest:
    """The point of a result whose band lies farthest from zero, and the patch around it in which that leaves zero."""

    spec: Specification
    result: xr.Dataset

    @cached_property
    def _place(self) -> dict[Any, int]:
        least: Any = np.maximum(self.result["lower"], -self.result["upper"])
        return dict(
            zip(least.dims, map(int, np.unravel_index(least.to_numpy().argmax(), least.shape)), strict=True)
        )

    @cached_property
    def point(self) -> xr.Dataset:
        return self.result.isel(self._place)

    @cached_property
    def patch(self) -> xr.DataArray:
        alike = leaves_zero(self.result) & (self.result["estimate"] * self.point["estimate"].item() > 0)
        own = alike.isel(channel=self._place["channel"]) if "channel" in alike.dims else alike
        patches = own.copy(data=ndimage.label(own)[0])
        return own & (patches == patches.isel(self._place, missing_dims="ignore").item())

    @property
    def side(self) -> str:
        return "lower" if self.point["estimate"] < 0 else "higher"

    @property
    def channel(self) -> str:
        return f" in {self.point['channel'].item()}" if "channel" in self.result.dims else ""

    @property
    def and_elsewhere(self) -> str:
        return "; plot() shows other differences" if leaves_zero(self.result).sum() > self.patch.sum() else ""

    def size(self, units: str) -> str:
        size = np.array([self.point[name].item() for name in ("estimate", "lower", "upper")])
        return wording.interval(list(size if size[0] >= 0 else -size[[0, 2, 1]]), units)

    def where(self, whole_patch: bool) -> str:
        """As in " at 8 to 10 Hz from 1 s to 2 s". The point is not named again if it is the whole patch."""
        if not whole_patch and self.patch.sum() == 1:
            return ""
        series, parts = self.spec.series, []
        for dim in (dim for dim in ("frequency", "time") if self.result.sizes.get(dim, 0) > 1):
            inside = np.flatnonzero(self.patch.any(set(self.patch.dims) - {dim}))
            ends = self.result.indexes[dim][
                np.unique(inside[[0, -1]] if whole_patch else int(self._place[dim]))
            ]
            if dim == "frequency":
                parts.append(f" at {' to '.join(f'{one:.3g}' for one in ends)} {series.frequency_units}")
            else:
                times = " to ".join(wording.when(series, at) for at in series.time.get_indexer(ends))
                parts.append(f" {'from' if len(ends) > 1 else 'near'} {times}")
        return "".join(parts)


def _of_power(found: Difference) -> Iterator[str]:
    """The difference over all the times; and then any at some times, if that has another sign or is the only one."""
    before, after = found.periods
    told = [one for one in [_Clearest(found.spec, found.overall())] if one.patch.any()]
    if found.over_time is not None:
        unlike = found.over_time["estimate"] * (told[0].point["estimate"].item() if told else 0) <= 0
        told += [one for one in [_Clearest(found.spec, found.over_time.where(unlike, 0))] if one.patch.any()]
    if not told:
        yield (
            f"A search of all frequencies finds no clear difference in power between {before} and {after}. A band "
            "named in advance, in contrast(), is a sharper test."
        )
    for one in told:
        yield (
            f"Power{one.channel} is {one.side} for {after} than for {before}{one.where(True)}: by {one.size('dB')}"
            f"{one.where(False)}{one.and_elsewhere}."
        )


def _of_means(found: Difference) -> Iterator[str]:
    spec, (before, after) = found.spec, found.periods
    if found.of_means is None or not (mean := _Clearest(spec, found.of_means)).patch.any():
        return
    if spec.design.has_regressors:
        yield f"The means of {before} and {after} differ: components() of each selection shows in which part."
        return
    channel = spec.series.channels.index(mean.point["channel"].item()) if mean.channel else 0
    size = mean.size(spec.series.units_of(channel) * (spec.link is None))
    yield (
        f"The mean{mean.channel} is {mean.side} for {after} than for {before}{mean.where(True)}: by {size}"
        f"{mean.where(False)}{mean.and_elsewhere}."
    )


def describe_conditions(reading: Reading) -> Iterator[str]:
    """Sentences on the first few pairs of conditions. Their intervals are from simultaneous bands."""
    for pair in (every := pairs(reading.request.spec))[:_MOST_TOLD]:
        yield from _of_power(found := Difference(reading, *pair))
        yield from _of_means(found)
    if len(every) > _MOST_TOLD:
        yield f"contrast() gives the other {len(every) - _MOST_TOLD} comparisons."

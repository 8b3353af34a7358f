"""Bands for the spectra of several channels and for the measures that link them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.vector import Matrices
from lsb_bayes.inference.posterior import Member
from lsb_bayes.inference.vector import radii
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results import bands, spectra
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.channels import measures
from lsb_bayes.results.draws import CHUNK_ENTRIES, Draws, Quantity
from lsb_bayes.results.every_draw import EveryDraw

_STRIDE = 0.2  # how far the functions of a basis move, in root mean square, between the times that are drawn
_PANELS = (1, 80)
_PEAK_GRID = 321


class _Unconverted(Bands):
    """Leaves the estimate and the limits on the scale on which bands are made."""

    def _finished(self, quantity: Quantity, summary: Array, strays: Array) -> Array:
        return super()._finished(replace(quantity, natural=np.asarray), summary, strays)


@dataclass(frozen=True)
class ChannelBands(Bands):
    """A matrix at every time, frequency and draw would take minutes. So the estimate is taken at every time, and the
    band's distances from it at enough times to follow the bases.
    """

    spec: VectorSpecification

    def _nodes(self, sources: Sequence[Draws], at: Array) -> Array:
        """Which of the rising samples `at` are drawn."""
        steps = np.zeros(len(at) - 1)
        for source in sources:
            design = source.member.spec.design
            shaped = {design.bases[curve.name]: curve.name for curve in source.member.spec.process.curves}
            for name in shaped.values():
                steps = np.maximum(steps, np.sqrt((np.diff(design.rows(name)[:, at]) ** 2).mean(0)))
            for starts in source.starts:
                steps += np.diff(np.searchsorted(np.sort(starts), at, "right")) * 10 * _STRIDE / len(starts)
        crossed = np.diff(np.r_[0, steps.cumsum()] // _STRIDE) > 0
        return np.unique(
            np.r_[0, np.flatnonzero(crossed) + 1, np.flatnonzero(steps > _STRIDE / 2), len(at) - 1]
        )

    def _plug_in(self, sources: Sequence[Draws], at: Array) -> Array:
        total = np.zeros((len(at), sources[0].quantity.width))
        for source in sources:
            count = source.plug_ins
            offset = None if source.offset is None else source.offset[:, :count]
            own = replace(
                source, columns=source.columns[:, :count], starts=source.starts[:, :count], offset=offset
            )
            size = max(1, CHUNK_ENTRIES // own.cost)
            with limit_threads():
                for first in range(0, len(at), size):
                    total[first : first + size] += source.member.weight * own.values(
                        at[first : first + size]
                    ).mean(-1)
        return total

    def over_time(self, sources: Sequence[Draws]) -> Array:
        quantity, (at, order) = sources[0].quantity, np.unique(self.at, return_inverse=True)
        nodes = self._nodes(sources, at)
        if 2 * len(nodes) > len(at) or quantity.modal:
            return super().over_time(sources)
        whole_number(
            len(self.at) * quantity.width, "The size of this result (pass time=)", 1, bands.MOST_ENTRIES
        )
        at_nodes: dict[str, Any] = vars(self) | {"at": at[nodes]}
        drawn, centre = _Unconverted(**at_nodes).over_time(sources), self._plug_in(sources, at)
        drawn[1] /= (quantity.natural(drawn[3]) - quantity.natural(drawn[2])).clip(
            1e-300
        )  # per width of the band
        drawn[[0, 2, 3]] -= centre[nodes]
        place = np.interp(at, at[nodes], np.arange(len(nodes)))
        before, fields = place.astype(int).clip(max=len(nodes) - 2), np.empty((4, *centre.shape))
        for row in range(4):
            fields[row] = drawn[row, before] + (place - before)[:, None] * np.diff(drawn[row], axis=0)[before]
            if row != 1:
                fields[row] = quantity.natural(fields[row] + centre)
        fields[1] *= fields[3] - fields[2]
        return fields if np.array_equal(at, self.at) else fields[:, order]

    def of_matrices(
        self, of: Callable[[Matrices], Array], width: int, cost: int, **options: Any
    ) -> list[Draws]:
        """Draws of what `of` gives, shaped (columns, points, rows), as a quantity over rows × columns."""

        def quantity(member: Member) -> Quantity:
            layout: Any = member.spec.layout

            def values(eta: Array) -> Array:
                return of(layout.matrices(eta)).transpose(1, 2, 0).reshape(eta.shape[1], -1)

            return Quantity(values, width, cost=cost * len(layout.channels) ** 2, **options)

        return self.drawn(quantity)


@dataclass(frozen=True)
class EveryChannelDraw(EveryDraw, ChannelBands):
    """Keeps the draws, at every time."""


@dataclass(frozen=True)
class Frequencies:
    """The `angles` at which a measure is taken, and for bands of frequency the `weights` that integrate it."""

    angles: Array
    weights: Array | None
    coords: dict[str, Any]

    @classmethod
    def of(cls, request: ChannelBands, frequency: Any, asked: Any) -> "Frequencies":
        series = request.spec.series
        if asked is None:
            angles, axis = spectra.frequency_axis(series, frequency)
            return cls(angles, None, {"frequency": axis})
        if frequency is not None:
            raise ValueError("Give bands or frequency, not both.")
        ends, coords = spectra.band_axis(series, asked)
        # A peak is about as wide as its root is far from the unit circle.
        width = 2 * max(1 - radii(request.spec, request.estimate.theta).max(), 1e-3)
        counts = [int(np.clip(np.ceil((high - low) / min(width, 0.5)), *_PANELS)) for low, high in ends]
        edges = [np.linspace(*pair, count + 1) for pair, count in zip(ends, counts, strict=True)]
        rules = [spectra.panel_rule(np.column_stack([one[:-1], one[1:]])) for one in edges]
        nodes, weights = (np.concatenate(part).ravel() for part in zip(*rules, strict=True))
        owner = np.repeat(np.arange(len(rules)), [rule[0].size for rule in rules])
        return cls(nodes, weights[:, None] * (owner[:, None] == np.arange(len(rules))), coords)

    def __len__(self) -> int:
        return len(self.angles) if self.weights is None else self.weights.shape[1]

    def averaged(self, values: Array) -> Array:
        return values if self.weights is None else values @ (self.weights / self.weights.sum(0))


@dataclass(frozen=True)
class ChannelReading(spectra.Reading):
    request: ChannelBands


def _log_power(
    request: ChannelBands, where: Frequencies, gain: float, db: bool
) -> tuple[list[Draws], dict[str, Any]]:
    series, log_scale = request.spec.series, 2 * np.log(request.spec.data.units[1])[:, None, None]

    def of(model: Matrices) -> Array:
        power = measures.powers(measures.cross_spectra(model, where.angles))
        return np.log(gain * (power if where.weights is None else power @ where.weights)) + log_scale

    def natural(log_power: Array) -> Array:
        return log_power * spectra.DECIBELS if db else np.exp(log_power.clip(max=700))

    width, joint = len(where) * len(series.channels), where.weights is None
    sources = request.of_matrices(of, width, len(where.angles), natural=natural, joint=joint)
    return sources, where.coords | {"channel": list(series.channels)} | series.mixed_units


@spectra.log_density.register
def _log_density(
    reading: ChannelReading, frequency: Any, db: bool = False
) -> tuple[list[Draws], dict[str, Any]]:
    request = reading.request
    return _log_power(request, Frequencies.of(request, frequency, None), 2 / request.spec.series.fs, db)


@spectra.log_band_power.register
def _log_band_power(reading: ChannelReading, asked: Any) -> tuple[list[Draws], dict[str, Any]]:
    where = Frequencies.of(reading.request, None, {} if asked is None else asked)
    return _log_power(reading.request, where, 1 / np.pi, False)


@spectra.peak_frequency.register
def _peak_frequency(reading: ChannelReading, between: Any) -> xr.Dataset:
    request, series = reading.request, reading.request.spec.series
    low, high = (0.0, np.pi) if between is None else spectra.band_axis(series, between)[0][0]
    grid = np.linspace(low, high, _PEAK_GRID)

    def of(model: Matrices) -> Array:
        return (
            grid[measures.powers(measures.cross_spectra(model, grid)).argmax(2)][..., None]
            * series.fs
            / (2 * np.pi)
        )

    fields = request.over_time(request.of_matrices(of, len(series.channels), _PEAK_GRID))
    coords = {"channel": list(series.channels)}
    return request.dataset(fields, coords, long_name="peak frequency", units=series.frequency_units)


@dataclass(frozen=True)
class Measure:
    """A measure between two channels. Bands are made on the `banded` scale, of which `natural` is the inverse.

    `mirror` is the factor from [i, j] to [j, i], or None if it is directed; `own` is the value of [i, i], if fixed.
    """

    name: str
    of: Callable[[Matrices, Array], Array]
    banded: Callable[[Array], Array]
    natural: Callable[[Array], Array]
    mirror: float | None
    own: float | None
    units: str = ""


def _fisher_z(share: Array) -> Array:
    return np.arctanh(np.sqrt(share.clip(0, 1 - 1e-15)))


def _share(z: Array) -> Array:
    return np.tanh(z.clip(0)) ** 2


COHERENCE = Measure("squared coherence", measures.coherence, _fisher_z, _share, 1, 1)
PARTIAL_COHERENCE = Measure("squared partial coherence", measures.partial_coherence, _fisher_z, _share, 1, 1)
PHASE = Measure("phase", measures.cross_spectra, np.angle, np.asarray, -1, 0, "radians")
GRANGER = Measure("Granger causality", measures.granger, np.sqrt, lambda root: root.clip(0) ** 2, None, 0)
PDC = Measure("squared partial directed coherence", measures.pdc, _fisher_z, _share, None, None)


class _Angles(Draws):
    """Each draw is turned to within pi of the estimate, so that a band may reach past ±pi."""

    def values(self, at: Array) -> Array:
        values = super().values(at)
        return values[..., :1] + (values - values[..., :1] + np.pi) % (2 * np.pi) - np.pi


def between_channels(request: ChannelBands, measure: Measure, frequency: Any, asked: Any) -> xr.Dataset:
    where, channels = Frequencies.of(request, frequency, asked), list(request.spec.series.channels)
    count, directed = len(channels), measure.mirror is None
    computed = np.ones((count, count), bool) if measure.own is None else ~np.eye(count, dtype=bool)
    i, j = np.nonzero(computed if directed else np.triu(computed))
    whole_number(
        len(request.at) * len(where) * count**2, "The size of this result (pass time=)", 1, bands.MOST_ENTRIES
    )

    def of(model: Matrices) -> Array:
        return measure.banded(where.averaged(measure.of(model, where.angles)[i, j]))

    if measure is PHASE:  # angles from several models cannot be averaged
        request = replace(request, members=(Member(request.spec, request.estimate, 1.0),))
    joint = where.weights is None
    sources = request.of_matrices(
        of, len(where) * len(i), len(where.angles), natural=measure.natural, joint=joint
    )
    if measure is PHASE:
        sources = [
            _Angles(one.member, one.quantity, one.columns, one.starts, one.plug_ins) for one in sources
        ]
    found = request.over_time(sources).reshape(-1, len(request.at), len(where), len(i))
    fields = np.zeros((*found.shape[:3], count, count))
    fields[[0, 2, 3] if request.summarises else slice(None)] = measure.own or 0
    fields[..., i, j] = found
    if not directed:
        mirrored = (
            found[[0, 1, 3, 2]] * np.reshape([-1, 1, -1, -1], (4, 1, 1, 1)) if request.summarises else -found
        )
        fields[..., j, i] = found if measure.mirror == 1 else mirrored
    coords = where.coords | dict.fromkeys(
        ("source", "target") if directed else ("channel", "other"), channels
    )
    over = "time and frequency" if joint else "time"
    return request.dataset(fields, coords, over, long_name=measure.name, units=measure.units)


def curves(request: ChannelBands) -> xr.Dataset:
    spec, listed = request.spec, request.spec.layout.curves
    (offset, factor), sigmas = spec.coordinates.in_units, spec.layout.parts["sigma"]

    def natural(eta: Array) -> Array:
        values = (offset + factor * eta.swapaxes(1, -1)).swapaxes(1, -1)
        values[:, sigmas] = np.exp(values[:, sigmas].clip(max=700))
        return values

    if not request.summarises:
        request = request.like_the_leader("layout")
        fields = request.over_time(request.drawn(lambda _: Quantity(np.transpose, len(listed), natural)))
    elif request.estimate.is_normal:
        with limit_threads():
            link = bands.delta_method(request)
        fields = np.array([natural(link[0]), factor * link[1], natural(link[2]), natural(link[3])])
        fields[1, :, sigmas] *= fields[0, :, sigmas]
    else:
        alone = Draws.of(
            Member(spec, request.estimate, 1.0), Quantity(np.transpose, len(listed), natural), None
        )
        fields = Bands.over_time(request, [alone])
    return request.dataset(fields, {"curve": list(spec.bases)}).transpose(..., "curve", "time")


def ar_coefficients(request: ChannelBands) -> xr.Dataset:
    layout, channels = request.spec.layout, list(request.spec.series.channels)
    if not layout.order:
        raise ValueError("VAR(0) has no lags, and so no coefficients.")
    found = curves(request).isel(curve=layout.parts["ar"])
    fields = (
        found.to_dataarray()
        .to_numpy()
        .reshape(-1, len(channels), len(channels), layout.order, len(request.at))
    )
    coords = {"lag": np.arange(1, layout.order + 1), "source": channels, "target": channels}
    return request.dataset(fields.transpose(0, 4, 3, 2, 1), coords, long_name="VAR coefficient")

"""Bands for the measures that link channels."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core import measures
from lsb_bayes.core.matrices import Matrices
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.posterior.limits import radii
from lsb_bayes.posterior.members import Member
from lsb_bayes.results import bands, spectra
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.curves import curves
from lsb_bayes.results.draws import Draws, Quantity

_PANELS = (1, 80)
_SHARPEST = 1e-3  # the least distance of a root from the unit circle that the panels follow


@dataclass(frozen=True)
class Frequencies:
    """The `angles` at which a measure is taken, and for bands of frequency the `weights` that integrate it."""

    angles: Array
    weights: Array | None
    coords: dict[str, Any]

    @classmethod
    def of(cls, request: Bands, frequency: Any, asked: Any) -> "Frequencies":
        series = request.spec.series
        if asked is None:
            angles, axis = spectra.frequency_axis(series, frequency)
            return cls(angles, None, {"frequency": axis})
        if frequency is not None:
            raise ValueError("Give bands or frequency, not both.")
        ends, coords = spectra.band_axis(series, asked)
        # A peak is about as wide as its root is far from the unit circle.
        width = 2 * max(1 - radii(request.spec, request.estimate.theta).max(), _SHARPEST)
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
class Measure:
    """A measure between two channels. Bands are made on the `scaled` values, of which `natural` is the inverse.

    `mirror` is the factor from [i, j] to [j, i], or None if it is directed; `own` is the value of [i, i], if fixed.
    """

    name: str
    of: Callable[[Matrices, Array], Array]
    scaled: Callable[[Array], Array]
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
IMAGINARY_COHERENCE = replace(
    COHERENCE, name="squared imaginary coherence", of=measures.imaginary_coherence, own=0
)
IMAGINARY_PARTIAL_COHERENCE = replace(
    IMAGINARY_COHERENCE, name="squared imaginary partial coherence", of=measures.imaginary_partial_coherence
)
PHASE = Measure("phase", measures.cross_spectra, np.angle, np.asarray, -1, 0, "radians")
GRANGER = Measure("Granger causality", measures.granger, np.sqrt, lambda root: root.clip(0) ** 2, None, 0)
PDC = Measure("squared partial directed coherence", measures.pdc, _fisher_z, _share, None, None)


class _Angles(Draws):
    """Each draw is turned to within pi of the estimate, so that a band may reach past ±pi."""

    def values(self, at: Array) -> Array:
        values = super().values(at)
        return values[..., :1] + (values - values[..., :1] + np.pi) % (2 * np.pi) - np.pi


def between_channels(request: Bands, measure: Measure, frequency: Any, asked: Any) -> xr.Dataset:
    where, channels = Frequencies.of(request, frequency, asked), list(request.spec.series.channels)
    count, directed = len(channels), measure.mirror is None
    computed = np.ones((count, count), bool) if measure.own is None else ~np.eye(count, dtype=bool)
    i, j = np.nonzero(computed if directed else np.triu(computed))
    whole_number(
        len(request.at) * len(where) * count**2, "The size of this result (pass time=)", 1, bands.MOST_ENTRIES
    )

    def quantity(member: Member) -> Quantity:
        def of(eta: Array) -> Array:
            model = cast(VectorLayout, member.spec.layout).matrices(eta)
            values = measure.scaled(where.averaged(measure.of(model, where.angles)[i, j]))
            return values.transpose(1, 2, 0).reshape(eta.shape[1], -1)

        width, cost = len(where) * len(i), len(where.angles) * count**2
        return Quantity(of, width, measure.natural, cost, joint, uses_mean=False, costly=True)

    if measure is PHASE:  # angles from several models cannot be averaged
        request = replace(request, members=(replace(request.members[0], weight=1.0, starts=None),))
    joint = where.weights is None
    sources = request.drawn(quantity)
    if measure is PHASE:
        sources = [
            _Angles(**{field.name: getattr(one, field.name) for field in dataclasses.fields(one)})
            for one in sources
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


def lag_matrices(request: Bands) -> xr.Dataset:
    layout, channels = cast(VectorLayout, request.spec.layout), list(request.spec.series.channels)
    if not layout.order:
        raise ValueError("VAR(0) has no lags, and so no coefficients.")
    found = curves(request, [request.simultaneous])[0].isel(curve=layout.part("ar"))
    fields = (
        found.to_dataarray()
        .to_numpy()
        .reshape(-1, len(channels), len(channels), layout.order, len(request.at))
    )
    coords = {"lag": np.arange(1, layout.order + 1), "source": channels, "target": channels}
    return request.dataset(fields.transpose(0, 4, 3, 2, 1), coords, long_name="VAR coefficient")

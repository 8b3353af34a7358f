"""The spectrum over time, and what people report of it. Frequencies inside are angular, in radians per sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.data.series import Series
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.draws import Draws, Quantity, along_width
from lsb_bayes.results.units import Units, reference_scale

DECIBELS = 10 / np.log(10)  # in one unit of log power
_LOG_LIMIT = 300.0
_DEFAULT_FREQUENCIES = 129
_PEAK_GRID = 161
_PANEL_NODES = 6
_MOST_PANELS = 200
_MOST_LEVELS = 24  # of a selection, whose peaks the panels follow

_POWER_LAW = 1e-5  # the share of a band, from zero, over which long memory is a pure power law
_QUADRATURE_ERROR = 1e-4  # relative, for each panel


@dataclass(frozen=True)
class Reading:
    """A request for results of the series itself or, if `transformed`, of the one that the leading model is of."""

    request: Bands
    transformed: bool
    scale: Array

    @classmethod
    def of(cls, request: Bands, transformed: bool) -> "Reading":
        if not isinstance(transformed, bool | np.bool_):
            raise TypeError(f"transformed must be True or False, not {transformed!r}.")
        request = request.like_the_leader("transform", "difference") if transformed else request
        return cls(request, bool(transformed), reference_scale(request.spec, transformed))

    def units(self, member: Member) -> Units:
        return Units(member, self.scale, self.transformed)

    def log_square(self, like: Array) -> Array:
        """The log of each channel's `scale` squared, along the width of `like`."""
        return along_width(np.resize(2 * np.log(self.scale), like.shape[1]), like)

    @property
    def channels(self) -> dict[str, Any]:
        """Their coordinates, if there are any."""
        series = self.request.spec.series
        return {"channel": list(series.channels)} | series.mixed_units if series.channels else {}

    @property
    def squared_units(self) -> str:
        spec = self.request.spec
        units = (
            ""
            if spec.observation.counts or (self.transformed and spec.transform is not None)
            else spec.series.units
        )
        return "" if not units else f"{units}²" if units.isalpha() else f"({units})²"

    def name(self, quantity: str) -> str:
        spec = self.request.spec
        differs = self.transformed and (spec.transform is not None or spec.difference)
        if spec.observation.counts:
            return f"{quantity} of the log rate"
        return f"{quantity} of the modelled series" if differs else quantity


def _angular(series: Series, frequency: Any, name: str) -> Array:
    try:
        values = np.atleast_1d(np.asarray(frequency, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, in {series.frequency_units}.") from None
    if (
        values.ndim != 1
        or not len(values)
        or not ((values >= 0) & (values <= series.fs * (0.5 + 1e-9))).all()
    ):
        raise ValueError(
            f"{name} must be a list of values from 0 to fs/2 = {series.fs / 2:g} {series.frequency_units}."
        )
    return np.minimum(2 * np.pi * values / series.fs, np.pi)


def angles_between(series: Series, ends: Any, name: str) -> tuple[float, float]:
    angles = _angular(series, ends, name)
    if len(angles) != 2 or not angles[0] < angles[1]:
        raise ValueError(f"{name} must be a pair (low, high) with low < high, not {ends!r}.")
    return angles[0], angles[1]


def frequency_axis(series: Series, frequency: Any) -> tuple[Array, xr.Variable]:
    """A user's frequencies, or the default ones, as angles and as a coordinate."""
    if frequency is None:
        frequency = np.linspace(0, series.fs / 2, _DEFAULT_FREQUENCIES)
    angles = _angular(series, frequency, "frequency")
    return angles, xr.Variable(
        "frequency", np.atleast_1d(np.array(frequency, float)), {"units": series.frequency_units}
    )


def band_axis(series: Series, bands: Any) -> tuple[list[tuple[float, float]], dict[str, Any]]:
    """A user's bands, as the angles of their ends and as coordinates."""
    if not isinstance(bands, Mapping):
        pairs = [bands] if np.ndim(bands) < 2 else list(bands)
        for pair in pairs:
            angles_between(series, pair, "A band")
        bands = {f"{low:g}-{high:g}": (low, high) for low, high in pairs}
    if not bands:
        raise ValueError('bands is empty. Give, for example, {"alpha": (8, 12)}.')
    ends = [angles_between(series, pair, f"The band {name!r}") for name, pair in bands.items()]
    low, high = np.array(list(bands.values()), float).T
    coords = {"band": [str(name) for name in bands], "low": ("band", low), "high": ("band", high)}
    return ends, coords


def log_density(reading: Reading, frequency: Any, db: bool = False) -> tuple[list[Draws], dict[str, Any]]:
    """Draws of the log spectrum, and its coordinate."""
    series = reading.request.spec.series
    angles, axis = frequency_axis(series, frequency)

    def natural(log_power: Array) -> Array:
        log_density = log_power.clip(-_LOG_LIMIT, _LOG_LIMIT)
        log_density += np.log(2 / series.fs) + reading.log_square(log_density)
        return log_density * DECIBELS if db else np.exp(log_density, out=log_density)

    def quantity(member: Member) -> Quantity:
        units = reading.units(member)
        return units.quantity(lambda eta: units.log_power(eta, angles), len(angles), natural, joint=True)

    if (floor := reading.request.spec.floor) and floor.empty_bands:
        axis.attrs["no_signal"] = (
            series.fs * np.ravel(floor.empty_bands)
        ).tolist()  # low, high, low, high, ..
    return reading.request.drawn(quantity), {"frequency": axis} | reading.channels


def spectrum(reading: Reading, frequency: Any, db: bool) -> xr.Dataset:
    request, per = reading.request, reading.request.spec.series.frequency_units
    sources, coords = log_density(reading, frequency, db)
    units = f"{reading.squared_units or 'units²'}/{per if per == 'Hz' else f'({per})'}"
    return request.dataset(
        request.over_time(sources),
        coords,
        "time and frequency",
        long_name=reading.name("power spectral density"),
        units=f"dB re 1 {units}" if db else units,
    )


def panel_rule(panels: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, each shaped (panels, nodes), from ends shaped (panels, 2)."""
    nodes, weights = np.polynomial.legendre.leggauss(_PANEL_NODES)
    half = np.diff(panels) / 2
    return panels[:, :1] + half * (1 + nodes), half * weights


def _power(units: Units, eta: Array, angles: Array) -> Array:
    values = units.log_power(eta, angles)
    return np.exp(values.clip(-_LOG_LIMIT, _LOG_LIMIT, out=values), out=values)


def _quadrature(units: Units, low: float, high: float) -> tuple[Array, Array, float]:
    """Nodes and weights that integrate a spread of the fit's spectra, and the frequency at which they start.

    Panels are halved where that changes an integral, so they crowd only where peaks pass.
    """
    spec, estimate = units.spec, units.member.estimate
    thetas = np.vstack([estimate.theta, estimate.sample(6)])
    if selection := units.member.selection:
        thetas = np.vstack([thetas, selection.columns.T[:: 1 + selection.columns.shape[1] // _MOST_LEVELS]])
    eta = spec.design.curves(thetas, spec.design.samples(40)).reshape(len(spec.bases), -1)

    def integrals(panels: Array) -> Array:
        nodes, weights = panel_rule(panels)
        return (_power(units, eta, nodes.ravel()).reshape(-1, *nodes.shape) * weights).sum(2)

    start = low or _POWER_LAW * high * spec.process.long_memory
    # A difference's poles are too narrow for halving to find.
    steps = units.resolution * 4.0 ** np.arange(20)
    steps = steps[steps < np.pi / max(units.difference, default=1)]
    around = (units.poles[:, None] + np.r_[steps, -steps]).ravel()
    edges = np.union1d(np.linspace(start, high, 3), around[(around > start) & (around < high)])
    most = len(edges) + _MOST_PANELS
    while len(edges) < most:
        finer = np.sort(np.r_[edges, (edges[:-1] + edges[1:]) / 2])
        whole, halves = (integrals(np.column_stack([at[:-1], at[1:]])) for at in (edges, finer))
        change = (np.abs(halves[:, ::2] + halves[:, 1::2] - whole) / halves.sum(1, keepdims=True)).max(0)
        if not (change > _QUADRATURE_ERROR).any():
            break
        edges = np.union1d(edges, finer[1::2][change > max(_QUADRATURE_ERROR, np.nanmax(change) / 100)])
    nodes, weights = panel_rule(np.column_stack([edges[:-1], edges[1:]]))
    return nodes.ravel(), weights.ravel(), start


def log_band_power(reading: Reading, bands: Any) -> tuple[list[Draws], dict[str, Any]]:
    """Draws of the log power in each band, and their coordinates."""
    series = reading.request.spec.series
    ends, coords = band_axis(series, bands)

    def natural(values: Array) -> Array:
        return np.exp(values.clip(max=_LOG_LIMIT) + reading.log_square(values))

    def quantity(member: Member) -> Quantity:
        units = reading.units(member)
        with limit_threads():
            rules = [_quadrature(units, *pair) for pair in ends]

        def log_power(eta: Array) -> Array:
            totals = []
            for (low, _), (nodes, weights, start) in zip(ends, rules, strict=True):
                total = _power(units, eta, nodes) @ weights
                if start > low:  # this close to zero the spectrum is a power law
                    here, nearer = np.moveaxis(units.log_power(eta, start * np.exp([0.0, -1.0])), -1, 0)
                    total += np.exp(here.clip(max=_LOG_LIMIT)) * start / (1 + here - nearer).clip(1e-9)
                totals.append(total)
            return np.log(np.stack(totals, -1) / np.pi)

        return units.quantity(log_power, len(ends), natural, max(len(rule[0]) for rule in rules))

    return reading.request.drawn(quantity), coords | reading.channels


def band_power(reading: Reading, bands: Any) -> xr.Dataset:
    sources, coords = log_band_power(reading, bands)
    fields = reading.request.over_time(sources)
    return reading.request.dataset(
        fields, coords, long_name=reading.name("power"), units=reading.squared_units
    )


def _peak(units: Units, eta: Array, low: float, high: float) -> Array:
    grid, step = np.linspace(low, high, _PEAK_GRID, retstep=True)
    angles = np.r_[grid, units.poles[(units.poles >= low) & (units.poles <= high)]]
    log_power = units.log_power(eta, angles).reshape(-1, len(angles))
    top = log_power.argmax(1)
    around = np.take_along_axis(log_power, top.clip(1, _PEAK_GRID - 2)[:, None] + np.arange(-1, 2), axis=1)
    # Near a resonance the inverse spectrum is a parabola, however sharp the peak.
    left, middle, right = np.exp((around[:, 1:2] - around).clip(max=_LOG_LIMIT)).T
    shift = 0.5 * (left - right) / (left - 2 * middle + right).clip(1e-300)
    return (angles[top] + np.where((top > 0) & (top < _PEAK_GRID - 1), shift * step, 0)).reshape(
        eta.shape[1], -1, 1
    )


def peak_frequency(reading: Reading, between: Any) -> xr.Dataset:
    request, series = reading.request, reading.request.spec.series
    low, high = (0.0, np.pi) if between is None else angles_between(series, between, "between")

    def natural(angle: Array) -> Array:
        return angle.clip(low, high) * series.fs / (2 * np.pi)

    def quantity(member: Member) -> Quantity:
        units = reading.units(member)
        cost = _PEAK_GRID + len(units.poles)
        return units.quantity(lambda eta: _peak(units, eta, low, high), 1, natural, cost, modal=True)

    fields = request.over_time(request.drawn(quantity))
    return request.dataset(
        fields, reading.channels, long_name=reading.name("peak frequency"), units=series.frequency_units
    )

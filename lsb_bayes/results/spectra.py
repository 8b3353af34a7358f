"""The spectrum over time, and what people report of it. Frequencies inside are angular, in radians per sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes.core.processes import Process
from lsb_bayes.data.series import Series
from lsb_bayes.results.bands import Bands, Quantity

_LOG_LIMIT = 300.0
_DEFAULT_FREQUENCIES = 129
_PEAK_GRID = 161
_PANEL_NODES = 6
_MOST_PANELS = 200
_QUADRATURE_ERROR = 2e-4  # relative, for each panel


def squared_units(series: Series) -> str:
    units = series.units
    return "" if not units else f"{units}²" if units.isalpha() else f"({units})²"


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


def _interval(series: Series, ends: Any, name: str) -> tuple[float, float]:
    angles = _angular(series, ends, name)
    if len(angles) != 2 or not angles[0] < angles[1]:
        raise ValueError(f"{name} must be a pair (low, high) with low < high, not {ends!r}.")
    return angles[0], angles[1]


def _off_the_pole(request: Bands, angles: Array) -> Array:
    """Long memory has no finite spectrum at zero, so zero stands for half the lowest Fourier frequency."""
    return np.where(angles, angles, np.pi / len(request.spec.series) * request.spec.process.long_memory)


def spectrum(request: Bands, frequency: Any, db: bool) -> xr.Dataset:
    spec, series = request.spec, request.spec.series
    if frequency is None:
        frequency = np.linspace(0, series.fs / 2, _DEFAULT_FREQUENCIES)
    angles = _off_the_pole(request, _angular(series, frequency, "frequency"))
    offset = np.log(2 / series.fs) + 2 * np.log(spec.data.units[1])

    def natural(log_power: Array) -> Array:
        log_density = log_power.clip(-_LOG_LIMIT, _LOG_LIMIT)
        log_density += offset
        return log_density * (10 / np.log(10)) if db else np.exp(log_density, out=log_density)

    quantity = Quantity(lambda eta: spec.process.log_power(eta, angles), len(angles), natural, joint=True)
    per = series.frequency_units if series.frequency_units == "Hz" else f"({series.frequency_units})"
    units = f"{squared_units(series) or 'units²'}/{per}"
    axis = xr.Variable(
        "frequency", np.atleast_1d(np.array(frequency, float)), {"units": series.frequency_units}
    )
    return request.dataset(
        request.simulated(quantity),
        {"frequency": axis},
        "time and frequency",
        long_name="power spectral density",
        units=f"dB re 1 {units}" if db else units,
    )


def _rule(panels: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, each shaped (panels, nodes), from ends shaped (panels, 2)."""
    nodes, weights = np.polynomial.legendre.leggauss(_PANEL_NODES)
    half = np.diff(panels) / 2
    return panels[:, :1] + half * (1 + nodes), half * weights


def _power(process: Process, eta: Array, angles: Array) -> Array:
    values = process.log_power(eta, angles)
    return np.exp(values.clip(-_LOG_LIMIT, _LOG_LIMIT, out=values), out=values)


def _quadrature(request: Bands, low: float, high: float) -> tuple[Array, Array, float]:
    """Nodes and weights that integrate a spread of the fit's spectra, and the frequency at which they start.

    Panels are halved where that changes an integral, so they crowd only where peaks pass.
    """
    spec = request.spec
    thetas = np.vstack([request.estimate.theta, request.estimate.sample(6)])
    eta = spec.design.curves(thetas, spec.design.samples(40)).reshape(len(spec.bases), -1)

    def integrals(panels: Array) -> Array:
        nodes, weights = _rule(panels)
        return (_power(spec.process, eta, nodes.ravel()).reshape(-1, *nodes.shape) * weights).sum(2)

    start = low or 1e-5 * high * spec.process.long_memory
    edges = np.linspace(start, high, 3)
    while len(edges) < _MOST_PANELS:
        finer = np.sort(np.r_[edges, (edges[:-1] + edges[1:]) / 2])
        whole, halves = (integrals(np.column_stack([at[:-1], at[1:]])) for at in (edges, finer))
        change = (np.abs(halves[:, ::2] + halves[:, 1::2] - whole) / halves.sum(1, keepdims=True)).max(0)
        if not (change > _QUADRATURE_ERROR).any():
            break
        edges = np.union1d(edges, finer[1::2][change > max(_QUADRATURE_ERROR, np.nanmax(change) / 100)])
    nodes, weights = _rule(np.column_stack([edges[:-1], edges[1:]]))
    return nodes.ravel(), weights.ravel(), start


def band_power(request: Bands, bands: Any) -> xr.Dataset:
    spec, series = request.spec, request.spec.series
    if not isinstance(bands, Mapping):
        pairs = [bands] if np.ndim(bands) < 2 else list(bands)
        for pair in pairs:
            _interval(series, pair, "A band")
        bands = {f"{low:g}-{high:g}": (low, high) for low, high in pairs}
    if not bands:
        raise ValueError('bands is empty. Give, for example, {"alpha": (8, 12)}.')
    ends = [_interval(series, pair, f"The band {name!r}") for name, pair in bands.items()]
    with np.errstate(all="ignore"):
        rules = [_quadrature(request, *pair) for pair in ends]

    def log_power(eta: Array) -> Array:
        totals = []
        for (low, _), (nodes, weights, start) in zip(ends, rules, strict=True):
            total = _power(spec.process, eta, nodes) @ weights
            if start > low:  # this close to zero the spectrum is a power law
                here, nearer = spec.process.log_power(eta, start * np.exp([0.0, -1.0])).T
                total += np.exp(here.clip(max=_LOG_LIMIT)) * start / (1 + here - nearer).clip(1e-9)
            totals.append(total)
        return np.log(np.column_stack(totals) / np.pi)

    def natural(values: Array) -> Array:
        return np.exp(values.clip(max=_LOG_LIMIT)) * spec.data.units[1] ** 2

    quantity = Quantity(log_power, len(ends), natural, cost=max(len(rule[0]) for rule in rules))
    coords = {"band": [str(name) for name in bands]}
    result = request.dataset(
        request.simulated(quantity), coords, long_name="power", units=squared_units(series)
    )
    low, high = np.array(list(bands.values()), float).T
    return result.assign_coords(low=("band", low), high=("band", high))


def peak_frequency(request: Bands, between: Any) -> xr.Dataset:
    spec, series = request.spec, request.spec.series
    low, high = (0.0, np.pi) if between is None else _interval(series, between, "between")
    grid, step = np.linspace(low, high, _PEAK_GRID, retstep=True)
    angles = _off_the_pole(request, grid)

    def peak(eta: Array) -> Array:
        log_power = spec.process.log_power(eta, angles)
        top = log_power.argmax(1)
        around = np.take_along_axis(
            log_power, top.clip(1, _PEAK_GRID - 2)[:, None] + np.arange(-1, 2), axis=1
        )
        # Near a resonance the inverse spectrum is a parabola, however sharp the peak.
        left, middle, right = np.exp((around[:, 1:2] - around).clip(max=_LOG_LIMIT)).T
        shift = 0.5 * (left - right) / (left - 2 * middle + right).clip(1e-300)
        return (grid[top] + np.where((top > 0) & (top < _PEAK_GRID - 1), shift * step, 0))[:, None]

    quantity = Quantity(
        peak, 1, lambda angle: angle.clip(low, high) * series.fs / (2 * np.pi), cost=_PEAK_GRID
    )
    return request.dataset(
        request.simulated(quantity), {}, long_name="peak frequency", units=series.frequency_units
    )

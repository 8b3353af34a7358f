"""The times, frequencies, draws and curves that a figure asks of a fit: no more than it can show."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Curve, named
from lsb_bayes.fits.fit import Fit
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.presentation.figures import canvas

LINE_TIMES = 240
SEASONAL_TIMES = 4000
IMAGE_TIMES = 120
IMAGE_DRAWS = 200
LINE_DRAWS = 500
_FREQUENCIES = 161
_MOST_CHANNELS = 8
_TIMES_PER_FUNCTION = 4
_LONGEST_PERIOD = 20_000  # samples


def positions(spec: Specification, time: Any) -> Array:
    return np.arange(len(spec.series)) if time is None else np.unique(spec.series.positions(time))


def _as_measured(fit: Fit) -> xr.DataArray:
    """The values, with any errors' sd as a coordinate. Counts with an exposure are rates, as all results are."""
    spec, series = fit.spec, fit.series.assign_attrs(irregular=fit.spec.series.irregular is not None)
    known = spec.observation.part(np.s_[..., : series.sizes["time"]]).known
    if spec.observation.counts and np.any(known != 1):
        rates = spec.series.measured.cube / known
        return series.copy(data=rates.reshape(series.shape)).assign_attrs(units="per unit of exposure")
    if spec.observation.counts or not np.any(known):
        return series
    sd = np.broadcast_to(known, spec.series.measured.cube.shape).reshape(series.shape)
    return series.assign_coords(error_sd=(series.dims, sd))


def series_within(fit: Fit, time: Any) -> xr.DataArray:
    if time is None:
        return _as_measured(fit)
    at = positions(fit.spec, time)
    if len(at) < 2:
        raise ValueError("time must cover at least two samples here. Give a slice, such as slice(10, 50).")
    places = fit.spec.series.places
    return _as_measured(fit)[..., (at[0] <= places) & (places <= at[-1])]


def less(series: xr.DataArray, fitted: xr.DataArray) -> xr.DataArray:
    """The values less a result, which may have fewer times, or those of a grid that the values lie between."""
    own, other = series.indexes["time"], fitted.indexes["time"]
    if series.attrs["irregular"]:
        return series - np.interp(canvas.places(own), canvas.places(other), fitted)
    return (
        series.isel(time=own.get_indexer(other)) - fitted.to_numpy()
    )  # xarray's selection drops a time zone


def outliers(fit: Fit, channel: Any = None) -> pd.Index:
    """The times to circle in one channel. The average of trials has none."""
    series = fit.spec.series
    if channel is None or series.trials:
        return fit.outliers[: 0 if series.trials else None]
    row, at = np.divmod(np.array(fit.spec.outliers, int), len(series))
    return series.time[at[row == list(series.channels).index(channel)]]


def one_trial[T: (xr.DataArray, xr.Dataset)](values: T, trial: Any) -> T:
    """That of `trial`, by default the first, with the trial in its name; itself if it has no trials."""
    if "trial" not in values.dims:
        return values
    if trial is not None and trial not in (known := values["trial"].to_numpy().tolist()):
        raise ValueError(f"There is no trial {trial!r}. Choose from {known!r:.200}.")
    one = values.isel(trial=0) if trial is None else values.sel(trial=trial)
    name = f"{one.attrs.get('long_name') or 'value'}, trial {one['trial'].item()}"
    return one.assign_attrs(long_name=name)


def channels(fit: Fit, wanted: Any) -> list[Any]:
    """The channels to draw: by default the first few."""
    own = list(fit.spec.series.channels)
    if wanted is None:
        return own[:_MOST_CHANNELS]
    chosen = [wanted] if isinstance(wanted, str | int) else list(wanted)
    if not chosen or any(one not in own for one in chosen):
        raise ValueError(f"channels must be some of {own}, not {wanted!r}.")
    return chosen


def times(specs: Sequence[Specification], time: Any, usual: int) -> pd.Index:
    """About `usual` of the labels within `time`, and up to 4 times as many for a rich basis."""
    at = positions(specs[0], time)
    richest = max(len(basis) for spec in specs for basis in spec.bases.values())
    count = min(len(at), int(np.clip(_TIMES_PER_FUNCTION * richest, usual, 4 * usual)))
    return specs[0].series.time[at[np.linspace(0, len(at) - 1, count).round().astype(int)]]


def curve_times(specs: Sequence[Specification]) -> int:
    """How many times a curve is drawn at: too few would turn a season into a slow wave that is not there."""
    bases = (basis for spec in specs for basis in spec.bases.values())
    seasonal = any(term.season for basis in bases for term in basis.terms)
    return SEASONAL_TIMES if seasonal else LINE_TIMES


def needs_log_axis(fit: Fit, transformed: bool = False) -> bool:
    """Whether there is long memory or a unit root, or half the power is in the lowest twentieth of the band."""
    if fit.process.long_memory or (set(fit.difference) == {1} and not transformed):
        return True
    angles = np.geomspace(1e-4, np.pi, 400)
    eta = fit.spec.design.curves(fit.estimate.theta, fit.spec.design.samples(9))
    log_power = fit.process.log_spectra(eta, angles).reshape(-1, len(angles))
    power = np.exp(log_power - log_power.max(1, keepdims=True)) * angles
    return bool(np.median(power[:, angles < np.pi / 20].sum(1) / power.sum(1)) > 0.5)


def frequencies(spec: Specification, log: bool) -> Array:
    """Up to fs/2: evenly from 0, or on a log axis from the lowest Fourier frequency, within 4 decades.

    A spectrum that changes from knot to knot says nothing of cycles longer than their spacing.
    """
    fs = spec.series.fs
    if log:
        shaping = {curve.name for curve in spec.layout.shaping}
        spacings = (
            max(one.spacing, 100) for name, (one, _) in spec.design.splines.items() if name in shaping
        )
        return np.geomspace(fs / min(len(spec.series), _LONGEST_PERIOD, *spacings), fs / 2, _FREQUENCIES)
    return np.linspace(0, fs / 2, _FREQUENCIES)


def curve_names(curves: Sequence[Curve], wanted: str | Iterable[str] | None) -> list[str]:
    """The curves that `wanted` names, themselves or by group; all of them for None."""
    if wanted is None:
        return [curve.name for curve in curves]
    keys = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    if not keys:
        raise ValueError("curves is empty. Name the curves to draw, or leave it out.")
    return list(dict.fromkeys(curve.name for key in keys for curve in named(curves, key)))


def curve_titles(spec: Specification) -> dict[str, str]:
    """Sigma and the mean are those of the modelled series, where that is not the user's own."""
    titles = {"sigma": "sigma", "mean": "drift" if spec.difference else "mean"}
    if spec.transform is None:
        return titles
    scale = spec.transform if isinstance(spec.transform, str) else f"Box-Cox {spec.transform:g}"
    return {name: f"{title}, {scale} scale" for name, title in titles.items()}

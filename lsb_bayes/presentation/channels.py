"""The figures of a fit of several channels."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lsb_bayes._support.checks import one_of
from lsb_bayes.fits.channels import ChannelFit
from lsb_bayes.presentation import plots
from lsb_bayes.presentation.figures import canvas, cycles, matrix, requests, rhythms
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.changes import Marked
from lsb_bayes.presentation.figures.components import drawn_components, drawn_effects
from lsb_bayes.presentation.figures.conditions import conditions_figure, shows_conditions
from lsb_bayes.presentation.figures.fitted_spectra import is_steady
from lsb_bayes.presentation.figures.series import draw_forecast, draw_values
from lsb_bayes.presentation.figures.story import Story
from lsb_bayes.results.links import found_links

_TIMES, _FREQUENCIES = 80, 97
_IMAGE_DRAWS = 20  # an image shows no band
_MEASURES = (
    "granger",
    "pdc",
    "coherence",
    "phase",
    "spectrum",
    "band_power",
    "peak_frequency",
    "spectral_slope",
)


def _times(fit: ChannelFit, time: Any) -> Any:
    series, time = (
        fit.spec.series,
        cycles.times_in_step(fit.spec, time) if cycles.when(fit.spec, time) else time,
    )
    at = np.arange(len(series)) if time is None else series.positions(time)
    return series.time[at[np.unique(np.linspace(0, len(at) - 1, _TIMES).round().astype(int))]]


def _is_constant(fit: ChannelFit, request: Mapping[Any, Any], between: bool) -> bool:
    """Measures `between` channels follow the curves alone, and a spectrum also the volatility and the level."""
    transformed = between or bool(request.get("transformed"))
    return request.get("baseline") is None and is_steady(fit, transformed, volatility=not between)


def _of_result(
    fit: ChannelFit, result: xr.Dataset, diagonal: xr.Dataset | None = None, *,
    channels: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    chosen, dims = (
        requests.channels(fit, channels),
        [dim for dim in ("channel", "other", "source", "target") if dim in result.dims],
    )
    if not dims or not {"time", "frequency", "band"} & set(result.dims):
        raise ValueError("This result has no channels over time or frequency. Use its estimate.plot().")
    result = result.sel(dict.fromkeys(dims, chosen))
    if (
        {"time", "frequency"} <= set(result.dims)
        and result.sizes["frequency"] > 1
        and _is_constant(fit, result.attrs, len(dims) > 1)
    ):
        when = ", at all times" + " (spectra: half-way through)" * (
            diagonal is not None and not is_steady(fit, False)
        )
        result = result.isel(time=[result.sizes["time"] // 2]).assign_attrs(when=when)
    if {"component", "covariate"} & set(result.dims):
        figure = matrix.by_component(result, figsize)
    elif len(dims) == 1:
        figure = matrix.by_channel(result, dims[0], figsize)
    else:
        found = None
        if "source" in dims and (fit.spec.layout.names("ar") or fit.search):
            found = set(
                found_links(fit.connections())[["source", "target"]].itertuples(index=False, name=None)
            )
        figure = matrix.by_pair(result, dims, diagonal, found, figsize)
    if channels is None and len(chosen) < len(fit.spec.series.channels):
        note = f"The first {len(chosen)} channels: choose others with channels="
        figure.suptitle(note, fontsize="small", x=0.01, ha="left")
    return figure


def _measure(
    method: str,
    fit: ChannelFit,
    *,
    time: Any = None,
    channels: Any = None,
    figsize: Size = None,
    **request: Any,
) -> Figure:
    request["time"] = _times(fit, time)
    if request.get("bands") is None and method not in ("peak_frequency", "spectral_slope"):
        request = {"frequency": np.linspace(0, fit.spec.series.fs / 2, _FREQUENCIES)} | request
        many = request["frequency"] is None or np.size(request["frequency"]) > 1
        if many and _is_constant(fit, request, method != "spectrum"):
            request["time"] = request["time"][[len(request["time"]) // 2]]
        request.setdefault(
            "draws", _IMAGE_DRAWS if many and len(request["time"]) > 1 else requests.LINE_DRAWS
        )
    result, diagonal = getattr(fit, method)(**request), None
    if "frequency" in result.dims and method != "spectrum":
        band = {
            name: request[name] for name in ("time", "draws", "ci_prob", "simultaneous") if name in request
        }
        diagonal = fit.spectrum(request["frequency"], **band)
    return _of_result(fit, result, diagonal, channels=channels, figsize=figsize)


def _contrast(fit: ChannelFit, *, channels: Any = None, figsize: Size = None, **request: Any) -> Figure:
    if "baseline" in request:
        method = "spectrum" if request.get("bands") is None else "band_power"
        return _measure(
            method, fit, channels=channels, figsize=figsize, **{"draws": requests.IMAGE_DRAWS} | request
        )
    if not {"before", "after"} <= set(request):
        raise TypeError("This plot needs either before and after, or baseline. Each is a slice of time.")
    return _of_result(fit, fit.contrast(**request), channels=channels, figsize=figsize)


def _over_time(
    result: Callable[..., xr.Dataset],
    fit: ChannelFit,
    *,
    channels: Any = None,
    figsize: Size = None,
    **request: Any,
) -> Figure:
    return _of_result(fit, result(fit, **request), channels=channels, figsize=figsize)


def _changes(
    fit: ChannelFit, *, time: Any = None, captions: bool = True, channels: Any = None, figsize: Size = None
) -> Figure:
    return plots.changes_figure(Story(Marked(fit, time, channels)), captions, figsize)


def _series(fit: ChannelFit, *, time: Any = None, channels: Any = None, figsize: Size = None) -> Figure:
    chosen, series = requests.channels(fit, channels), requests.series_within(fit, time)
    figure = canvas.new_figure(0.6 + 1.1 * len(chosen), figsize)
    for ax, name in zip(figure.subplots(len(chosen), squeeze=False, sharex=True)[:, 0], chosen, strict=True):
        one = series.sel(channel=name)
        draw_values(ax, one)
        canvas.dress(ax, ylabel=canvas.with_units(name, canvas.units_of(one), 20))
        ax.label_outer()
    return figure


def _of_forecast(
    fit: ChannelFit, forecast: xr.Dataset, *, channels: Any = None, trial: Any = None, figsize: Size = None
) -> Figure:
    chosen, forecast = requests.channels(fit, channels), requests.one_trial(forecast, trial)
    past = requests.one_trial(fit.series[..., -max(60, 4 * forecast.sizes["time"]) :], trial)
    figure = canvas.new_figure(0.9 + 1.6 * len(chosen), figsize)
    for ax, name in zip(figure.subplots(len(chosen), squeeze=False)[:, 0], chosen, strict=True):
        one = past.sel(channel=name)
        entries = draw_forecast(ax, forecast.sel(channel=name), one, requests.outliers(fit, name))
        canvas.dress(ax, ylabel=canvas.with_units(name, canvas.units_of(one), 20))
    if "trial" in past.coords:
        figure.suptitle(canvas.plain(f"Trial {past['trial'].item()}"), fontsize="small")
    canvas.legend(figure, entries, 4)
    return figure


def _forecast(
    fit: ChannelFit,
    *,
    steps: int = 20,
    channels: Any = None,
    trial: Any = None,
    figsize: Size = None,
    **request: Any,
) -> Figure:
    return _of_forecast(fit, fit.forecast(steps, **request), channels=channels, trial=trial, figsize=figsize)


_KINDS: dict[str, Callable[..., Figure]] = {
    "overview": partial(_measure, "granger"),
    **{one: partial(_measure, one) for one in _MEASURES},
    "partial_coherence": partial(_measure, "coherence", partial=True),
    "imaginary_coherence": partial(_measure, "coherence", imaginary=True),
    "effects": partial(_over_time, drawn_effects),
    "contrast": _contrast, "series": _series, "forecast": _forecast, "changes": _changes,
    "amplitude": partial(_over_time, rhythms.local_amplitude),
    "components": partial(_over_time, drawn_components),
    **{one: plots.KINDS[one] for one in ("curves", "residuals", "signal")}, "conditions": conditions_figure,
}  # fmt: skip


def plot_channels(fit: ChannelFit, kind: str | xr.Dataset, **options: Any) -> Figure:
    """What `ChannelFit.plot` draws."""
    if isinstance(kind, xr.Dataset) and "curve" in kind.dims:
        return plots.plot_bands(kind, **options)
    if isinstance(kind, xr.Dataset):
        return (_of_forecast if "extrapolate" in kind.attrs else _of_result)(fit, kind, **options)
    kind = "conditions" if shows_conditions(fit, kind, options) else kind
    return _KINDS[one_of(kind, "kind of plot", _KINDS)](fit, **options)

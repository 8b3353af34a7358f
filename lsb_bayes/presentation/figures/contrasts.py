"""Power in decibels against a period, marked wherever its band leaves zero."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lsb_bayes.data.periods import Period
from lsb_bayes.fits.fit import Fit
from lsb_bayes.presentation.figures import canvas, requests, spectra
from lsb_bayes.presentation.figures.bands import band_name, draw_band
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.series import draw_series
from lsb_bayes.results.conditions import leaves_zero

_MARK = canvas.COLOURS[1]
_MOST_PANELS = 12


def _title(result: xr.Dataset) -> str:
    period = result.attrs.get("period")
    return canvas.plain(f"Power {f'in {period} ' if period else ''}against {result.attrs['baseline']}", 110)


def draw_line(ax: Axes, x: Any, bands: list[xr.Dataset]) -> dict[str, Any]:
    """The estimate in its bands, narrowest first, above a strip that marks where the widest leaves zero."""
    line, area = draw_band(ax, x, bands[0])
    entries = {"estimate": line, band_name(bands[0]): area}
    for wider in bands[1:]:
        repeated, entries[band_name(wider)] = draw_band(ax, x, wider, alpha=0.13)
        repeated.remove()
    ax.axhline(0, color="0.45", linewidth=0.7, zorder=0.5)
    edges, marked = canvas.edges(x).repeat(2)[1:-1], leaves_zero(bands[-1]).to_numpy().repeat(2)
    strip = ax.fill_between(
        edges, 0, 0.035, marked, color=_MARK, linewidth=0, transform=ax.get_xaxis_transform()
    )
    ax.margins(x=0, y=0.12)
    return entries | {_marked(bands[-1]): strip}


def _marked(result: xr.Dataset) -> str:
    return f"the {'simultaneous' if 'simultaneous' in band_name(result) else 'pointwise'} band leaves 0"


def draw_bars(ax: Axes, bands: list[xr.Dataset]) -> dict[str, Any]:
    x, entries = np.arange(bands[0].sizes["band"]), dict[str, Any]()
    for one, width in zip(bands, (7, 1.5), strict=False):
        entries[band_name(one)] = ax.vlines(
            x, one["lower"], one["upper"], canvas.COLOURS[0], lw=width, alpha=0.45
        )
    estimate, marked = bands[0]["estimate"].to_numpy(), leaves_zero(bands[-1]).to_numpy()
    entries["estimate"] = ax.plot(x, estimate, "o", color=canvas.INK, markerfacecolor="white")[0]
    entries[_marked(bands[-1])] = ax.plot(x[marked], estimate[marked], "o", color=_MARK)[0]
    ax.axhline(0, color="0.45", linewidth=0.7, zorder=0.5)
    ax.set_xticks(x, [canvas.plain(name, 16) for name in bands[0]["band"].to_numpy()])
    ax.set_xlim(-0.6, len(x) - 0.4)
    return entries


def draw_outlined(ax: Axes, result: xr.Dataset, log: bool) -> dict[str, Any]:
    """Cells whose band holds zero are pale, and the others are outlined."""
    result = result.transpose("time", "frequency")
    reach, marked = max(float(np.quantile(abs(result["estimate"]), 0.995)), 1.0), leaves_zero(result)
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    canvas.colour_bar(spectra.draw_image(ax, result["estimate"], log, 6, style), ax, "dB", "both")
    x, y = canvas.places(result.indexes["time"]), result["frequency"].to_numpy()
    veil = np.where(marked, np.nan, 0.0)
    ax.pcolormesh(
        canvas.edges(x), canvas.edges(y), veil.T, cmap="Greys", vmin=0, vmax=1, alpha=0.6, rasterized=True
    )
    if marked.any() and not marked.all():
        ax.contour(x, y, marked.T.astype(float), [0.5], colors=canvas.INK, linewidths=0.8)
    canvas.dress(ax, ylabel=spectra.frequency_label(result))
    return {f"the {band_name(result)} leaves 0": Patch(facecolor="none", edgecolor=canvas.INK)}


def _over_time(axes: list[Axes], bands: list[xr.Dataset]) -> dict[str, Any]:
    """A panel for each band or frequency."""
    dim = next((dim for dim in bands[0]["estimate"].dims if dim != "time"), None)
    for i, ax in enumerate(axes):
        parts = [one.isel({dim: i}) if dim else one for one in bands]
        canvas.time_axis(ax, parts[0]["time"], 6, label=ax is axes[-1])
        entries = draw_line(ax, canvas.places(parts[0].indexes["time"]), parts)
        name = parts[0]["band"].item() if "band" in parts[0].coords else f"{parts[0]['frequency'].item():g}"
        canvas.dress(ax, ylabel=canvas.with_units(name, "dB", 30))
    return entries


def _shade(ax: Axes, ends: list[Any], like: pd.Index, colour: str, height: float = 1.0) -> Any:
    """A period, from the first and the last time of each of its stretches. The axis keeps its limits."""
    dated = isinstance(like, pd.DatetimeIndex)
    times = pd.to_datetime(ends, utc=True, format="ISO8601").tz_convert(like.tz) if dated else pd.Index(ends)
    first, last = np.reshape(canvas.places(times), (-1, 2)).T
    bars, xlim, ylim = list(zip(first, last - first, strict=True)), ax.get_xlim(), ax.get_ylim()
    shaded = ax.broken_barh(bars, (1 - height, height), transform=ax.get_xaxis_transform(), facecolor=colour)
    shaded.set_alpha(0.2 if height == 1 else 1)
    ax.set(xlim=xlim, ylim=ylim)
    return shaded


def _periods(ax: Axes, fit: Fit, periods: list[Period]) -> None:
    """The series, with the two periods shaded."""
    series = requests.series_within(fit, None)
    draw_series(ax, series.isel(channel=0, missing_dims="ignore"), requests.outliers(fit))
    pairs = zip(periods, (canvas.COLOURS[0], _MARK), strict=True)
    shaded = [_shade(ax, one.ends, fit.spec.series.time, colour) for one, colour in pairs]
    names = [
        canvas.plain(one.name or role, 30) for one, role in zip(periods, ("before", "after"), strict=True)
    ]
    ax.legend(shaded, names, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)


def plot_contrast(
    *bands: xr.Dataset, log_frequency: bool = False, ax: Any = None, figsize: Size = None
) -> Figure:
    """A result of `fit.contrast` or against a `baseline`, and behind it any wider band of the same."""
    if not {"estimate", "lower", "upper"} <= set(getattr(bands[0], "data_vars", ())):
        raise TypeError(
            "Only a Dataset of estimate, lower and upper can be drawn, such as fit.contrast() gives."
        )
    results = [one.sortby([dim for dim in ("time", "frequency") if dim in one.dims] or []) for one in bands]
    if log_frequency and "frequency" in results[0].dims:
        results = [one.isel(frequency=one["frequency"].to_numpy() > 0) for one in results]
    results = [one.squeeze("time") if one.sizes.get("time") == 1 else one for one in results]
    sizes, count = results[0]["estimate"].sizes, 1
    if not sizes or not results[0]["estimate"].size:
        raise ValueError("This plot needs a result over time, frequency (above 0, on a log axis) or band.")
    is_image = "time" in sizes and sizes.get("frequency", 0) > 1
    if "time" in sizes and not is_image and (count := sizes.get("band", 1)) > _MOST_PANELS:
        raise ValueError(f"At most {_MOST_PANELS} bands can be drawn. Select some with .sel().")
    if ax is None:
        figure = canvas.new_figure(max(3.8, 1.2 + 1.5 * count), figsize)
        axes = list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])
    else:
        axes = canvas.given_axes(ax, [count])
    if is_image:
        entries = draw_outlined(axes[0], results[-1], log_frequency)
    elif "time" in sizes:
        entries = _over_time(axes, results)
    elif "band" in sizes:
        entries = draw_bars(axes[0], results)
    else:
        entries = draw_line(axes[0], results[0]["frequency"].to_numpy(), results)
        axes[0].set(xlabel=spectra.frequency_label(results[0]), xscale="log" if log_frequency else "linear")
        spectra.mark_no_signal(axes[0], results[0]["frequency"], False)
    for one in axes if "time" in sizes and "baseline_ends" in results[0].attrs else ():
        ends, times = list(results[0].attrs["baseline_ends"]), results[0].indexes["time"]
        entries["baseline"] = _shade(one, ends, times, "0.35", 0.03 if is_image else 1.0)
    canvas.dress(axes[0], _title(results[0]), "" if "time" in sizes else "dB")
    canvas.legend(axes[0].figure if ax is None else axes[0], entries, 2)
    return canvas.figure_of(axes[0])


def contrast_figure(
    fit: Fit, *, before: Any = None, after: Any = None, baseline: Any = None, bands: Any = None,
    frequency: Any = None, log_frequency: bool = False, time: Any = None, ci_prob: float = 0.95,
    transformed: bool = False, draws: int = 1000, ax: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    """Two periods against each other, or every time against a `baseline`."""
    given = before is not None, after is not None, baseline is not None
    if given not in ((True, True, False), (False, False, True)):
        raise TypeError("This plot needs either before and after, or baseline. Each is a period of time.")
    if bands is None and frequency is None:
        frequency = requests.frequencies(fit.spec, log_frequency)
    request: dict[str, Any] = {"ci_prob": ci_prob, "transformed": transformed, "draws": draws}

    def band(simultaneous: bool) -> xr.Dataset:
        if baseline is None:
            return fit.contrast(
                before, after, bands, frequency=frequency, simultaneous=simultaneous, **request
            )
        at = requests.times([fit.spec], time, requests.IMAGE_TIMES if bands is None else requests.LINE_TIMES)
        method, over = (fit.spectrum, frequency) if bands is None else (fit.band_power, bands)
        return method(over, baseline=baseline, time=at, simultaneous=simultaneous, **request)

    kinds = (True,) if baseline is not None and bands is None else (False, True)
    results = list(map(band, kinds))
    periods = [Period.of(fit.spec.series, one, "A period") for one in (before, after) if one is not None]
    if ax is not None or all(
        len(one.stretches) == 1 and not one.name for one in periods
    ):  # the title tells them
        return plot_contrast(*results, log_frequency=log_frequency, ax=ax, figsize=figsize)
    figure = canvas.new_figure(5.6, figsize)
    top, below = figure.subplots(2, height_ratios=[5, 2])
    _periods(below, fit, periods)
    return plot_contrast(*results, log_frequency=log_frequency, ax=top)

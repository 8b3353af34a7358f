"""A series with its gaps and outliers, and a forecast after it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from lsb_bayes._support.checks import Array
from lsb_bayes.presentation.figures import canvas
from lsb_bayes.presentation.figures.bands import draw_band

_COLUMNS = 2000  # more than a page has dots across
_GAP_COLOUR = "#F3DFC1"
_BAR = 1.96  # sds
_PATHS, _MOST_TRIALS = 3, 12


def _shade_gaps(ax: Axes, borders: Array, missing: Array) -> Any:
    starts, stops = np.flatnonzero(np.diff(np.r_[0, missing, 0])).reshape(-1, 2).T
    spans = list(zip(borders[starts], borders[stops] - borders[starts], strict=True))
    return ax.broken_barh(
        spans, (0, 1), transform=ax.get_xaxis_transform(), color=_GAP_COLOUR, linewidth=0.3, zorder=0
    )


def _draw_points(ax: Axes, series: xr.DataArray) -> dict[str, Any]:
    """Each value at its own time, with a bar for any known error."""
    x, y, entries = canvas.places(series.indexes["time"]), series.to_numpy(), {}
    few, many = len(x) < 400, len(x) > 2 * _COLUMNS
    if "error_sd" in series.coords:
        reach = _BAR * series["error_sd"].to_numpy()
        style: dict[str, Any] = {"color": "0.7", "linewidth": 0.8 if few else 0.4, "rasterized": many}
        entries["95% error bars"] = ax.vlines(x, y - reach, y + reach, zorder=1, **style)
    ax.plot(x, y, ".", color=canvas.INK, markersize=3.5 if few else 1.5, rasterized=many)
    ax.set_xlim(x[0] - 0.005 * np.ptp(x), x[-1] + 0.005 * np.ptp(x))
    canvas.time_axis(ax, series["time"])
    return entries


def draw_values(ax: Axes, series: xr.DataArray) -> dict[str, Any]:
    """A line broken at the gaps, which are shaded; returns their legend entry.

    A long series is drawn as the lowest and highest value in each of 2000 stretches, so no spike is lost.
    Trials are faint lines behind their average.
    """
    if "trial" in series.dims:
        some = series.isel(
            trial=slice(_MOST_TRIALS), time=slice(None, None, 1 + series.sizes["time"] // _COLUMNS)
        )
        ax.plot(canvas.places(some.indexes["time"]), some.transpose("time", ...), color="0.8", linewidth=0.3)
        series = series.mean("trial")
    elif series.attrs.get("irregular") or "error_sd" in series.coords:
        return _draw_points(ax, series)
    time, values = series.indexes["time"], series.to_numpy()
    missing = np.isnan(values)
    if len(values) > 2 * _COLUMNS:
        starts = np.linspace(0, len(values), _COLUMNS, endpoint=False).astype(int)
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        borders = canvas.places(time[np.r_[starts, len(values) - 1]])
        x, y = np.repeat((borders[1:] + borders[:-1]) / 2, 2), np.column_stack([low, high]).ravel()
        shaded = np.add.reduceat(missing, starts, dtype=int) > np.diff(np.r_[starts, len(values)]) / 2
    else:
        x, y, shaded = canvas.places(time), values, missing
        borders = canvas.edges(x)
    ax.plot(x, y, color=canvas.INK, linewidth=0.9 if len(y) < 400 else 0.5)
    absent = np.r_[True, np.isnan(y), True]
    if (alone := ~absent[1:-1] & absent[:-2] & absent[2:]).any():  # a line does not show these
        ax.plot(x[alone], y[alone], ".", color=canvas.INK, markersize=2.5)
    ax.set_xlim(borders[0], borders[-1])
    canvas.time_axis(ax, series["time"])
    return {f"{missing.sum():,} missing": _shade_gaps(ax, borders, shaded)} if missing.any() else {}


def _circle(ax: Axes, series: xr.DataArray, outliers: pd.Index | None) -> dict[str, Any]:
    """A ring round each outlier that is in view; returns their legend entry."""
    if outliers is None or not (wild := series.indexes["time"].isin(outliers)).any():
        return {}
    x, y = canvas.places(series.indexes["time"][wild]), series.to_numpy()[wild]
    rings = ax.plot(x, y, "o", color=canvas.COLOURS[1], fillstyle="none", markersize=7, clip_on=False)
    return {"1 outlier" if len(x) == 1 else f"{len(x):,} outliers": rings[0]}


def _name(series: xr.DataArray) -> str:
    name = series["channel"].item() if "channel" in series.coords else series.name or "Series"
    return (
        f"{name}, trial {series['trial'].item()}"
        if "trial" in set(series.coords) - set(series.dims)
        else str(name)
    )


def draw_series(
    ax: Axes, series: xr.DataArray, outliers: pd.Index | None = None, absent: str = "missing"
) -> None:
    marks = [label.replace("missing", f"{absent}, shaded") for label in draw_values(ax, series)]
    marks += [f"{label}, circled" for label in _circle(ax, series, outliers)]
    marks += [f"the average of {series.sizes['trial']} trials"] if "trial" in series.dims else []
    title, units = canvas.plain(_name(series), 70), canvas.units_of(series)
    canvas.dress(ax, f"{title} ({'; '.join(marks)})" if marks else title, canvas.plain(units or "value", 24))


def draw_forecast(
    ax: Axes, forecast: xr.Dataset, past: xr.DataArray | None, outliers: pd.Index | None = None
) -> dict[str, Any]:
    """The band and a few of the paths, after the `past`. Returns the legend's entries."""
    x, entries = canvas.places(forecast.indexes["time"]), {}
    canvas.time_axis(ax, forecast["time"])
    if past is not None:
        entries = draw_values(ax, past) | _circle(ax, past, outliers)
        first, last = canvas.places(past.indexes["time"][[0, -1]])
        ax.axvline(last, color="0.6", linewidth=0.7, linestyle=":")
        ax.set_xlim(first, x[-1] + 0.01 * (x[-1] - first))
    line, band = draw_band(ax, x, forecast)
    entries = {"forecast": line, canvas.plain(forecast.attrs.get("band", "band")): band} | entries
    if "draws" in forecast and len(x) > 1:
        paths = forecast["draws"].transpose("time", "draw").to_numpy()
        chosen = paths[:, :: max(1, paths.shape[1] // _PATHS)][:, :_PATHS]
        lines = ax.plot(x, chosen, color=canvas.COLOURS[1], linewidth=0.5, alpha=0.6, zorder=1.5)
        entries[f"{len(lines)} possible paths"] = lines[0]
    label = canvas.with_units(forecast.attrs.get("long_name", "value"), forecast.attrs.get("units"), 40)
    canvas.dress(ax, ylabel=label)
    return entries

"""Figures of the windowed spectrum and correlations of `lsb_bayes.explore`."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lsb_bayes.presentation.figures import canvas

_GAP_COLOUR = "0.6"
_LINE_COLOUR = canvas.COLOURS[0]
_WIDEST_RANGE = 80  # dB: below that, a periodogram shows its taper


class WindowedPlot:
    """Draws a windowed estimate when called; its attributes are xarray's own plots."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def __getattr__(self, name: str) -> Any:
        return getattr(self._by_xarray(), name)

    def __call__(self, ax: Axes | None = None, **options: Any) -> Any:
        """A figure. With xarray's options, or for a slice or a changed array, xarray draws instead."""
        array = self._array
        intact = array.dims in (("lag", "time"), ("frequency", "time")) and "window" in array.attrs
        if options or not intact:
            return self._by_xarray()(ax=ax, **options)
        return plot_windowed(array, ax)

    def _by_xarray(self) -> Any:
        array = self._array.copy(deep=False)
        for part in (array, *array.coords.values()):
            # Between two dollar signs Matplotlib would see mathematics.
            part.attrs = {
                k: v.replace("$", r"\$") if isinstance(v, str) else v for k, v in part.attrs.items()
            }
        return array.plot


def plot_windowed(array: xr.DataArray, ax: Axes | None = None) -> Figure:
    """An image over time, grey where a window has no estimate; a single window is drawn as a curve."""
    ax = canvas.one_axes(ax, 3.8, None)
    values, label = array.to_numpy(), "correlation"
    if "frequency" in array.dims:
        label = array.attrs["units"]
        if not label.startswith("dB re "):
            values, label = 10 * np.log10(np.where(values > 0, values, np.nan)), f"dB re 1 {label}"
    (_draw_image if array.sizes["time"] > 1 else _draw_one_window)(ax, array, values, label)
    name = array.attrs["long_name"]
    title = f"{name[0].upper()}{name[1:]}, in windows of {array.attrs['window']:,} samples"
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    return canvas.figure_of(ax)


def _draw_image(ax: Axes, array: xr.DataArray, values: np.ndarray, label: str) -> None:
    time, rows = array.indexes["time"], array[array.dims[0]]
    finite = values[np.isfinite(values)]
    if "lag" in array.dims:
        colours, low, high = "RdBu_r", -1.0, 1.0
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        # A periodogram has deep chance troughs, which must not set the scale.
        colours, (low, high) = "viridis", np.percentile(finite, [3, 100]) if len(finite) else (0, 1)
        low = max(low, high - _WIDEST_RANGE)
    canvas.time_axis(ax, array["time"])
    x = canvas.places(time)
    image = ax.pcolormesh(
        _edges(x), _edges(rows.to_numpy()), values, vmin=low, vmax=high, rasterized=True,
        cmap=plt.get_cmap(colours).with_extremes(bad=_GAP_COLOUR),
    )  # fmt: skip
    if "frequency" in array.dims and len(rows) > 1:
        ax.set_ylim(float(rows[0]), float(rows[-1]))
    ax.set_ylabel(_axis_label(rows), parse_math=False)
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02)
    if bound := array.attrs.get("noise_bound"):
        bar.ax.hlines([-bound, bound], 0, 1, "black", "dotted", linewidth=1)
        label += " (dotted: 95% for white noise)"
    bar.set_label(label, parse_math=False)


def _draw_one_window(ax: Axes, array: xr.DataArray, values: np.ndarray, label: str) -> None:
    rows = array[array.dims[0]]
    if bound := array.attrs.get("noise_bound"):
        ax.axhspan(-bound, bound, color="0.88", label="95% for white noise")
        ax.vlines(rows, 0, values[:, 0], _LINE_COLOUR)
        ax.plot(rows, values[:, 0], "o", color=_LINE_COLOUR, markersize=4)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.legend(frameon=False)
    else:
        ax.plot(rows, values[:, 0], color=_LINE_COLOUR, linewidth=1)
    ax.set_xlabel(_axis_label(rows), parse_math=False)
    ax.set_ylabel(label, parse_math=False)


def _edges(centres: np.ndarray) -> np.ndarray:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.r_[centres[0] - halves[0], centres[:-1] + halves[: len(centres) - 1], centres[-1] + halves[-1]]


def _axis_label(coordinate: xr.DataArray) -> str:
    units = coordinate.attrs.get("units")
    return f"{coordinate.name} ({units})" if units else str(coordinate.name)

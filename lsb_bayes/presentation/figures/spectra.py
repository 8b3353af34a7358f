"""The spectrum in decibels: an image beside its uncertainty, or lines at a few times."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsb_bayes.presentation.figures import canvas
from lsb_bayes.presentation.figures.bands import band_name, draw_band, log_ticks, width_title

_WIDEST_RANGE = 100  # dB: a stretch of silence must not wash out the rest
_VEIL: dict[str, Any] = {"fc": (1, 1, 1, 0.6), "ec": "0.7", "hatch": "//", "lw": 0, "zorder": 2.5}
_DECIBELS = "dB re 1 "


def in_decibels(spectrum: xr.Dataset) -> xr.Dataset:
    """The estimate and the limits in dB, over `time` (if only one) and rising `frequency`."""
    if "time" not in spectrum.dims:
        spectrum = spectrum.expand_dims("time")  # keeps the selected time as its label
    result = spectrum[["estimate", "lower", "upper"]].sortby("frequency").transpose("time", "frequency")
    units = spectrum.attrs.get("units", "")
    if units.startswith(_DECIBELS):
        return result
    return result.map(lambda one: 10 * np.log10(one.clip(1e-300))).assign_attrs(
        spectrum.attrs | {"units": _DECIBELS + units}
    )


def power_label(spectrum: xr.Dataset) -> str:
    units = canvas.plain(spectrum.attrs["units"].removeprefix(_DECIBELS), 56)
    return (
        _DECIBELS + units
        if len(units) < 20
        else f"{_DECIBELS}\n{units}".replace("/(", "\n/(", len(units) > 38)
    )


def power_title(name: str, spectrum: xr.Dataset) -> str:
    units = canvas.plain(spectrum.attrs["units"], 48)
    return f"{name}, {units}" if len(name + units) < 42 else f"{name},\n{units}"


def frequency_label(spectrum: xr.Dataset) -> str:
    return canvas.with_units("frequency", spectrum["frequency"].attrs.get("units"), 45)


def _shown(spectrum: xr.Dataset, log: bool) -> xr.Dataset:
    return spectrum.isel(frequency=spectrum["frequency"].to_numpy() > 0) if log else spectrum


def width_of(spectrum: xr.Dataset) -> xr.DataArray:
    return spectrum["upper"] - spectrum["lower"]


def power_colours(spectra: Sequence[xr.Dataset]) -> tuple[dict[str, Any], str]:
    """One colour scale for these estimates, and which of its ends cuts values off."""
    values = np.concatenate([one["estimate"].to_numpy().ravel() for one in spectra])
    floor = np.percentile(values, 90) - _WIDEST_RANGE  # not from the top, which one spike can set
    style = {"cmap": "viridis", "vmin": max(values.min(), floor), "vmax": values.max()}
    return style, "min" if values.min() < floor else "neither"


def width_colours(spectra: Sequence[xr.Dataset]) -> tuple[dict[str, Any], str]:
    """As `power_colours`, for band widths. A few very wide cells at the ends do not set the scale."""
    widths = np.concatenate([width_of(one).to_numpy().ravel() for one in spectra])
    high = min(widths.max(), 1.3 * np.percentile(widths, 99))
    return {
        "cmap": canvas.WIDTH_COLOURS,
        "vmin": 0,
        "vmax": high,
    }, "max" if widths.max() > high else "neither"


def mark_no_signal(ax: Axes, frequency: xr.DataArray, vertical: bool) -> None:
    """Veil the frequencies that a filter emptied, and name the widest stretch of them."""
    limits = ax.get_ylim() if vertical else ax.get_xlim()
    spans = np.reshape(frequency.attrs.get("no_signal", []), (-1, 2)).clip(*limits)
    if not len(spans := spans[spans[:, 0] < spans[:, 1]]):
        return
    for span in spans:
        (ax.axhspan if vertical else ax.axvspan)(*span, **_VEIL)
    (ax.set_ylim if vertical else ax.set_xlim)(limits)
    scale = (ax.yaxis if vertical else ax.xaxis).get_transform().transform
    shares = (scale(spans.ravel()).reshape(-1, 2) - scale(limits)[0]) / np.ptp(scale(limits))
    if (widths := np.diff(shares)).max() > 0.15:
        middle = shares[widths.argmax()].mean()
        box = {"facecolor": "white", "edgecolor": "none", "pad": 2}
        x, y = (0.5, middle) if vertical else (middle, 0.5)
        ax.text(x, y, "no signal", transform=ax.transAxes, ha="center", va="center", color="0.3", bbox=box)


def draw_image(ax: Axes, values: xr.DataArray, log: bool, ticks: int, style: dict[str, Any]) -> Any:
    values = values.isel(frequency=values["frequency"].to_numpy() > 0) if log else values
    x, frequency = canvas.places(values.indexes["time"]), values["frequency"].to_numpy()
    mesh = canvas.image(ax, x, canvas.edges(frequency), values.to_numpy(), **style)
    if log:
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
    canvas.time_axis(ax, values["time"], ticks)
    mark_no_signal(ax, values["frequency"], True)
    return mesh


def draw_power(ax: Axes, spectrum: xr.Dataset, log: bool) -> None:
    style, extend = power_colours([spectrum])
    canvas.colour_bar(draw_image(ax, spectrum["estimate"], log, 5, style), ax, "dB", extend)
    canvas.dress(
        ax, power_title(f"Spectrum{spectrum.attrs.get('when', '')}", spectrum), frequency_label(spectrum)
    )


def draw_width(ax: Axes, spectrum: xr.Dataset, log: bool) -> None:
    style, extend = width_colours([spectrum])
    canvas.colour_bar(draw_image(ax, width_of(spectrum), log, 5, style), ax, "dB", extend)
    canvas.dress(ax, width_title(spectrum), frequency_label(spectrum))


def draw_spectrum(axes: Sequence[Axes], spectrum: xr.Dataset, log: bool) -> None:
    """The estimate on the first axes, and the band's width on the second if there is one."""
    for ax, draw in zip(axes, (draw_power, draw_width), strict=False):
        draw(ax, spectrum, log)


def image_figure(draw: Callable[[Axes, xr.Dataset, bool], None], spectrum: xr.Dataset, log: bool) -> Figure:
    draw(ax := canvas.one_axes(None, 3.1, None), spectrum, log)
    return canvas.figure_of(ax)


def draw_slices(ax: Axes, slices: Sequence[xr.Dataset], log: bool) -> list[tuple[Any, Any]]:
    """Spectra over frequency alone, each with its band."""
    slices = [_shown(one, log) for one in slices]
    x, alpha = slices[0]["frequency"].to_numpy(), 0.3 if len(slices) == 1 else 0.18
    drawn = [draw_band(ax, x, one, canvas.line_style(i), alpha) for i, one in enumerate(slices)]
    ax.set_xmargin(0)
    if log:
        ax.set_xscale("log")
        log_ticks(ax.xaxis)
    ax.set_xlabel(frequency_label(slices[0]))
    mark_no_signal(ax, slices[0]["frequency"], False)
    return drawn


def time_names(coordinate: xr.DataArray) -> list[str]:
    time = coordinate.to_index()
    if time.dtype.kind == "M":
        return list(time.astype(str))
    return [canvas.plain(f"{one:.7g} {coordinate.attrs.get('units', '')}".strip()) for one in time]


def draw_lines(ax: Axes, spectrum: xr.Dataset, log: bool, steady: bool = False) -> None:
    """A line for each of a few times; one for all times, if the spectrum is `steady`."""
    names = ["at all times"] if steady else time_names(spectrum["time"])
    drawn = draw_slices(ax, [spectrum.isel(time=i) for i in range(len(names))], log)
    canvas.dress(ax, f"Spectrum, with its {band_name(spectrum)}", power_label(spectrum))
    if len(names) > 2:  # room for the legend
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.1 * len(names) * (high - low))
    canvas.legend(ax, dict(zip(names, drawn, strict=True)))

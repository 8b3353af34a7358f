"""Several fits of one series in one figure. Each keeps its colour and dashes in every panel."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lsb_bayes.fits.comparison import SPECTRUM, Comparison
from lsb_bayes.presentation.figures import canvas, requests, spectra
from lsb_bayes.presentation.figures.bands import MOST_PANELS, band_name, draw_band, log_ticks, scale_panel
from lsb_bayes.presentation.figures.canvas import Size

_MARKERS = "osD^vPX"
_WIDTHS_HEIGHT = 2.3

type Curves = str | Iterable[str] | None


def _band_options(comparison: Comparison) -> dict[str, Any]:
    return {"ci_prob": comparison.ci_prob, "simultaneous": comparison.simultaneous}


def _times(comparison: Comparison, time: Any, usual: int) -> Any:
    return requests.times([fit.spec for fit in comparison.fits.values()], time, usual)


def _spectra(
    comparison: Comparison, time: Any, log: bool | None, draws: int, channel: Any
) -> tuple[list[xr.Dataset], bool]:
    """Of several channels, one is drawn: `channel`, or the first."""
    fits = list(comparison.fits.values())
    chosen = requests.channels(fits[0], channel)
    own = {"channel": chosen[0]} if chosen else {}
    log = any(map(requests.needs_log_axis, fits)) if log is None else log
    frequency, band = requests.frequencies(fits[0].spec, log), _band_options(comparison)
    return [fit.spectrum(frequency, True, time=time, draws=draws, **band).sel(own) for fit in fits], log


def _whose(spectrum: xr.Dataset) -> str:
    return canvas.plain(spectrum["channel"].item(), 20) if "channel" in spectrum.coords else ""


def _chosen(comparison: Comparison, curves: Curves) -> tuple[list[str], str]:
    """The curves to draw, and a note if there is no room for all. Each group keeps its first ones."""
    names = requests.curve_names(comparison.all_curves, curves)
    if len(names) <= MOST_PANELS:
        return names, ""
    kept = sorted(names, key=lambda name: int(name[len(name.rstrip("0123456789")) :] or 0))[:12]
    note = f"{len(kept)} of {len(names)} curves are drawn: choose others with curves="
    return [name for name in names if name in kept], note


def _fit_curves(comparison: Comparison, time: Any) -> dict[str, xr.Dataset]:
    time, band = (
        _times(comparison, time, requests.curve_times([fit.spec for fit in comparison.fits.values()])),
        _band_options(comparison),
    )
    return {name: fit.curves(time=time, **band) for name, fit in comparison.fits.items()}


def _legend(area: FigureBase, curves: dict[str, xr.Dataset]) -> None:
    entries = {}
    for i, (name, one) in enumerate(curves.items()):
        style = canvas.line_style(i)
        label = f"{canvas.plain(name, 30)}: {band_name(one)}"
        while label in entries:  # long names can shorten to the same text
            label += " "
        entries[label] = Patch(color=style["color"], alpha=0.2, linewidth=0), Line2D([], [], **style)
    canvas.legend(area, entries, 1 if max(map(len, entries)) > 65 else 2)


def _legend_height(comparison: Comparison) -> float:
    return 0.15 + 0.2 * -(-len(comparison.fits) // 2)


def _draw_curves(area: FigureBase, curves: dict[str, xr.Dataset], names: list[str], note: str) -> None:
    time = next(iter(curves.values()))["time"]
    x = canvas.places(time.to_index())
    for ax, name in zip(canvas.time_panels(area, len(names), time), names, strict=True):
        bands = {i: one.sel(curve=name) for i, one in enumerate(curves.values()) if name in one["curve"]}
        for i, band in bands.items():
            draw_band(ax, x, band, canvas.line_style(i), 0.18)
        scale_panel(ax, x, list(bands.values()), name)
        canvas.dress(ax, canvas.with_units(name, band["units"].item() if "units" in band.coords else "", 26))
    if note:
        area.supxlabel(note, fontsize="small")


def _draw_slices(area: FigureBase, results: list[xr.Dataset], log: bool) -> None:
    times = spectra.time_names(results[0]["time"])
    axes = area.subplots(1, len(times), sharey=True, squeeze=False)[0]
    for i, (ax, time) in enumerate(zip(axes, times, strict=True)):
        spectra.draw_slices(ax, [one.isel(time=i) for one in results], log)
        title = f"{_whose(results[0]) or 'Spectrum'} at{' ' if len(time) < 20 else '\n'}{time}"
        canvas.dress(ax, title, "" if i else spectra.power_label(results[0]))


def _draw_widths(ax: Axes, comparison: Comparison, names: list[str]) -> None:
    ratios = comparison.by_curve["width_ratio"].unstack("fit")
    ratios = ratios.loc[[*names, SPECTRUM], list(comparison.fits)].dropna(subset=[comparison.reference])
    step = min(0.08, 0.6 / len(ratios.columns))
    entries = {}
    for i, name in enumerate(ratios.columns):
        style = canvas.line_style(i)
        if name == comparison.reference:
            entries[canvas.plain(name, 24)] = ax.axhline(1, linewidth=1, **style)
            continue
        x = np.arange(len(ratios)) + step * (i - len(ratios.columns) / 2)
        ax.vlines(x, 1, ratios[name], style["color"], linewidth=0.8)
        marker = _MARKERS[i % len(_MARKERS)]
        entries[canvas.plain(name, 24)] = ax.plot(x, ratios[name], marker, color=style["color"], ms=5)[0]
    ax.set_yscale("log")
    ax.set_ylim(min(0.8, 0.9 * ratios.min(axis=None)), max(1.25, 1.1 * ratios.max(axis=None)))
    log_ticks(ax.yaxis)
    ax.set_xlim(-0.5, len(ratios) - 0.5)
    shown = np.unique(np.linspace(0, len(ratios) - 1, MOST_PANELS + 1).round().astype(int))
    slanted: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(shown) > 10 else {}
    )
    ax.set_xticks(shown, ratios.index[shown], **slanted)
    title = f"Mean band width, relative to {canvas.plain(comparison.reference, 30)} (below 1 is narrower)"
    canvas.dress(ax, title, "ratio")
    canvas.legend(ax, entries)
    if key := ax.get_legend():
        key.set_loc("center left")
        key.set_bbox_to_anchor((1, 0.5))


def _overview(
    comparison: Comparison, *, curves: Curves = None, time: Any = None, log_frequency: bool | None = None,
    channel: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    (names, note), results = _chosen(comparison, curves), _fit_curves(comparison, time)
    span = _times(comparison, time, requests.LINE_TIMES)
    three = span[np.unique((np.array([0.1, 0.5, 0.9]) * (len(span) - 1)).round().astype(int))]
    slices, log = _spectra(comparison, three, log_frequency, 1000, channel)
    heights = [canvas.grid_height(len(names)) + _legend_height(comparison) - 0.3, 2.4, _WIDTHS_HEIGHT]
    figure = canvas.new_figure(sum(heights), figsize)
    top, middle, bottom = canvas.sections(figure, heights)
    _draw_curves(top, results, names, note)
    _legend(top, results)
    _draw_slices(middle, slices, log)
    _draw_widths(bottom.subplots(), comparison, requests.curve_names(comparison.all_curves, curves))
    return figure


def _curves(
    comparison: Comparison, *, curves: Curves = None, time: Any = None, figsize: Size = None
) -> Figure:
    (names, note), results = _chosen(comparison, curves), _fit_curves(comparison, time)
    figure = canvas.new_figure(canvas.grid_height(len(names)) + _legend_height(comparison), figsize)
    _draw_curves(figure, results, names, note)
    _legend(figure, results)
    return figure


def _spectrum(
    comparison: Comparison,
    *,
    time: Any = None,
    log_frequency: bool | None = None,
    channel: Any = None,
    figsize: Size = None,
) -> Figure:
    time = _times(comparison, time, requests.IMAGE_TIMES)
    results, log = _spectra(comparison, time, log_frequency, requests.IMAGE_DRAWS, channel)
    figure = canvas.new_figure(0.6 + 2.2 * len(results), figsize)
    axes = figure.subplots(len(results), 2, sharex=True, sharey=True)
    (power, power_ends), (width, width_ends) = spectra.power_colours(results), spectra.width_colours(results)
    for (left, right), name, one in zip(axes, comparison.fits, results, strict=True):
        estimate = spectra.draw_image(left, one["estimate"], log, 5, power)
        spread = spectra.draw_image(right, spectra.width_of(one), log, 5, width)
        canvas.dress(
            left, f"{canvas.plain(name, 40)}: {_whose(one)}".removesuffix(": "), spectra.frequency_label(one)
        )
        canvas.dress(right, spectra.width_title(one))
    for ax in axes.flat:
        ax.label_outer()
    canvas.colour_bar(estimate, list(axes[:, 0]), canvas.plain(results[0].attrs["units"]), power_ends)
    canvas.colour_bar(spread, list(axes[:, 1]), "dB", width_ends)
    return figure


def _widths(comparison: Comparison, *, curves: Curves = None, ax: Any = None, figsize: Size = None) -> Figure:
    names = requests.curve_names(comparison.all_curves, curves)
    axes = canvas.one_axes(ax, _WIDTHS_HEIGHT + 0.5, figsize)
    _draw_widths(axes, comparison, names)
    return canvas.figure_of(axes)


COMPARISON_KINDS: dict[str, Callable[..., Figure]] = {
    "overview": _overview, "curves": _curves, "spectrum": _spectrum, "widths": _widths,
}  # fmt: skip

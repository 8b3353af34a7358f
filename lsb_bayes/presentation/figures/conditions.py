"""The difference between conditions, beside their spectra and over each pooled level's own estimate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsb_bayes.fits.fit import Fit
from lsb_bayes.presentation.figures import canvas, contrasts, requests, spectra
from lsb_bayes.presentation.figures.bands import draw_band
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.results import conditions
from lsb_bayes.results.conditions import Difference

_MOST_ROWS = 6
_OWN: dict[str, Any] = {"color": "0.55", "linewidth": 0.6, "alpha": 0.7, "zorder": 1}

type Panel = Callable[[Axes, dict[str, Any]], dict[str, Any]]  # draws one channel, and gives legend entries


def _overall(found: Difference, bands: list[xr.Dataset], ax: Axes, channel: dict[str, Any]) -> dict[str, Any]:
    bands, own = [one.sel(channel) for one in bands], None if found.own is None else found.own.sel(channel)
    if "band" in bands[0].dims:
        entries, x = contrasts.draw_bars(ax, bands), np.arange(bands[0].sizes["band"])
        lines = [] if own is None else ax.plot(x + 0.15, own.T, ".", **_OWN)
    else:
        x = bands[0]["frequency"].to_numpy()
        lines = [] if own is None else ax.plot(x, own.T, **_OWN)
        entries = contrasts.draw_line(ax, x, bands)
        ax.set_xlabel(spectra.frequency_label(bands[0]))
    canvas.dress(ax, canvas.plain(f"{found.periods[1]} against {found.periods[0]}", 44), "dB")
    return entries | ({} if own is None else {canvas.plain(own.attrs["long_name"], 60): lines[0]})


def _over_time(result: xr.Dataset, ax: Axes, channel: dict[str, Any]) -> dict[str, Any]:
    entries = contrasts.draw_outlined(ax, result.sel(channel), False)
    canvas.dress(ax, "The same over time")
    return entries


def _means(result: xr.Dataset, ax: Axes, channel: dict[str, Any]) -> dict[str, Any]:
    canvas.time_axis(ax, result["time"], 5)
    contrasts.draw_line(ax, canvas.places(result.indexes["time"]), [result.sel(channel)])
    canvas.dress(ax, "Difference in the mean", canvas.plain(canvas.units_of(result.sel(channel)) or "", 20))
    return {}


def _spectra(found: Difference, both: list[xr.Dataset], ax: Axes, channel: dict[str, Any]) -> dict[str, Any]:
    lines = [
        draw_band(ax, one["frequency"].to_numpy(), one.sel(channel), canvas.line_style(2 + i), 0.2)[0]
        for i, one in enumerate(both)
    ]
    ax.set_xlabel(spectra.frequency_label(both[0]))
    ax.margins(x=0)
    canvas.dress(ax, "Their spectra", spectra.power_label(both[0]))
    canvas.legend(ax, {canvas.plain(one, 30): line for one, line in zip(found.periods, lines, strict=True)})
    return {}


def _panels(fit: Fit, found: Difference) -> list[Panel]:
    panels: list[Panel] = [partial(_overall, found, [found.overall(False), found.overall(True)])]
    if found.over_time is not None:
        panels.append(partial(_over_time, found.over_time))
    elif found.bands is None:
        middles = (fit.spec.series.time[one.samples[[len(one.samples) // 2]]] for one in found.periods)
        both = [
            fit.sel(**one.labels).spectrum(
                found.frequency, True, time=time, ci_prob=found.reading.request.ci_prob
            )
            for one, time in zip(found.periods, middles, strict=True)
        ]
        panels.append(partial(_spectra, found, [one.isel(time=0) for one in both]))
    if found.of_means is not None and found.of_means.sizes["time"] > 1:
        panels.append(partial(_means, found.of_means))
    return panels


def shows_conditions(fit: Fit, kind: str, options: dict[str, Any]) -> bool:
    """Whether this figure serves for another kind: the overview of a model with `by`, or a contrast between labels."""
    if kind == "overview":
        return bool(fit.spec.grouping.by) and "curves" not in options
    periods = [options.get(side) for side in ("before", "after")]
    labelled = all(isinstance(one, dict) and set(one) - {"time"} for one in periods)
    return kind == "contrast" and labelled and not {"ax", "log_frequency"} & set(options)


def conditions_figure(
    fit: Fit, *, before: Any = None, after: Any = None, bands: Any = None, frequency: Any = None,
    ci_prob: float = 0.95, transformed: bool = False, draws: int = 1000, channels: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    """A row for each pair of conditions and each channel. By default each level of `by` is set against the first."""
    pairs = conditions.pairs(fit.spec) if before is None and after is None else [(before, after)]
    if not pairs or not all(isinstance(one, dict) for pair in pairs for one in pair):
        raise ValueError("This plot needs a model with by=, or else before and after as dicts of labels.")
    reading = fit._reading(transformed, ci_prob, True, None, draws)
    names = requests.channels(fit, channels)[:_MOST_ROWS] if fit.spec.series.channels else [None]
    found = [
        Difference(reading, one, other, bands, frequency) for one, other in pairs[: _MOST_ROWS // len(names)]
    ]
    rows = [(panels, name) for panels in map(partial(_panels, fit), found) for name in names]
    down, across = canvas.abreast(len(rows[0][0]))
    figure, entries = canvas.new_figure(1.0 + 2.5 * down * len(rows), figsize), dict[str, Any]()
    grid = figure.subplots(down * len(rows), across, squeeze=False).reshape(len(rows), -1)
    for axes, (panels, name) in zip(grid, rows, strict=True):
        for ax, panel in zip(axes, panels, strict=True):
            entries |= panel(ax, {} if name is None else {"channel": name})
        if name is not None:
            axes[0].set_ylabel(canvas.with_units(name, "dB", 24))
    canvas.legend(figure, entries, 2)
    return figure

"""The series taken apart."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from lsb_bayes.fits.fit import Fit
from lsb_bayes.presentation.figures import canvas, requests
from lsb_bayes.presentation.figures.bands import band_name, draw_band
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.series import draw_series


def components_figure(fit: Fit, parts: xr.Dataset, figsize: Size = None) -> Figure:
    """The series on its trend, each other component, and what they all leave."""
    names, x = parts["component"].to_numpy().tolist(), canvas.places(parts.indexes["time"])
    series = requests.series_within(fit, parts.indexes["time"])
    series = series.sel(trial=parts["trial"].item()) if "trial" in parts.coords else series
    outliers = requests.outliers(fit)
    figure = canvas.new_figure(2.9 + 1.25 * len(names), figsize)
    axes = figure.subplots(len(names) + 1, sharex=True, height_ratios=[2, *[1] * len(names)])
    draw_series(axes[0], series, outliers)
    units = canvas.plain(parts.attrs.get("units") or "value", 24)
    for ax, name in zip(axes, names, strict=False):
        line, area = draw_band(ax, x, parts.sel(component=name))
        if ax is not axes[0]:
            line.set_linewidth(0.9)
            canvas.dress(ax, canvas.plain(name), units)
    left = requests.at_times(series, parts) - parts["estimate"].sum("component").to_numpy()
    draw_series(axes[-1], left.rename("remainder").assign_attrs(series.attrs), outliers)
    canvas.dress(axes[-1], "remainder")
    axes[0].set_xlabel("")
    canvas.legend(figure, {"trend, and each other component": line, band_name(parts): area})
    return figure


def drawn_components(fit: Fit, time: Any = None, trial: Any = None, **request: Any) -> xr.Dataset:
    """At every sample if it can be: fewer would turn a season into a slow wave that is not there."""
    time = requests.times([fit.spec], time, requests.SEASONAL_TIMES)
    request.setdefault("draws", requests.LINE_DRAWS)
    return requests.one_trial(fit.components(time=time, **request), trial)

"""Figures of fits and of their results. `fit.plot`, `diagnosis.plot` and `comparison.plot` lead here.

Each function returns a Matplotlib figure, and takes `figsize` in inches. Where `ax` is taken, it draws there.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from lsb_bayes._support.checks import one_of, whole_number
from lsb_bayes.fits.comparison import Comparison
from lsb_bayes.fits.fit import Fit
from lsb_bayes.inference.hypotheses.diagnostics import Diagnosis
from lsb_bayes.presentation.figures import canvas, changes, cycles, requests, rhythms, spectra
from lsb_bayes.presentation.figures.bands import MOST_PANELS, Panels, band_name, draw_band, draw_cycle
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.comparison import COMPARISON_KINDS
from lsb_bayes.presentation.figures.components import (
    changing_effects,
    changing_season,
    components_figure,
    drawn_components,
    drawn_effects,
)
from lsb_bayes.presentation.figures.conditions import conditions_figure, shows_conditions
from lsb_bayes.presentation.figures.contrasts import contrast_figure, plot_contrast
from lsb_bayes.presentation.figures.fitted_spectra import MOST_LINES, drawn_spectrum, is_steady
from lsb_bayes.presentation.figures.residuals import diagnosis_figure
from lsb_bayes.presentation.figures.series import draw_forecast, draw_series
from lsb_bayes.presentation.figures.story import Story

__all__ = ["plot_bands", "plot_comparison", "plot_diagnosis", "plot_fit", "plot_forecast", "plot_spectrum"]

_MOST_COMPONENTS = 8  # more get small panels

type Curves = str | Iterable[str] | None


def _checked(result: Any, dimension: str, most_others: int) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or not {"estimate", "lower", "upper"} <= set(result.data_vars):
        raise TypeError(
            "Only a Dataset of estimate, lower and upper can be drawn, such as fit.curves() gives."
        )
    dims = result["estimate"].dims
    if dimension not in dims or len(dims) > 1 + most_others or not result["estimate"].size:
        raise ValueError(
            f"This plot needs a result over {dimension} and at most {most_others} other dimension, not "
            f"{dict(result['estimate'].sizes)}. Select the part to draw with .sel()."
        )
    return result.isel(time=result.indexes["time"].argsort()) if "time" in dims else result


def _show(panels: Panels, ax: Any, figsize: Size) -> Figure:
    if ax is not None:
        axes = canvas.given_axes(ax, [1, len(panels)])
        panels.draw_on(axes)
        return canvas.figure_of(axes[0])
    figure = canvas.new_figure(sum(panels.heights), figsize)
    panels.draw(canvas.sections(figure, panels.heights))
    return figure


def plot_bands(result: xr.Dataset, *, ax: Any = None, figsize: Size = None) -> Figure:
    """Any result with a band over time: a panel for each curve, band or lag, or past 24 of them an image.

    `ax` is one axes for each panel, or one on which they all are drawn.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> fit = lsb.Model(lsb.datasets.load("nile"), lsb.AR(2)).fit("mle")
    >>> len(plot_bands(fit.ar_coefficients(draws=100)).axes)
    2
    """
    return _show(Panels(_checked(result, "time", 1)), ax, figsize)


def plot_spectrum(
    spectrum: xr.Dataset, *, log_frequency: bool = False, ax: Any = None, figsize: Size = None
) -> Figure:
    """A result of `fit.spectrum`, in dB: an image beside its band's width, or lines at up to 5 times.

    With one `ax` the image is drawn alone; with two, the width as well.
    """
    spectrum = spectra.in_decibels(_checked(spectrum, "frequency", 1))
    if log_frequency and not (spectrum["frequency"] > 0).any():
        raise ValueError("A log axis needs frequencies above 0.")
    if spectrum.sizes["time"] <= MOST_LINES:
        axes = [canvas.one_axes(ax, 3.4, figsize)]
        spectra.draw_lines(axes[0], spectrum, log_frequency)
    else:
        if ax is None:
            rows, columns = canvas.abreast(2)
            ax = canvas.new_figure(0.7 + 2.5 * rows, figsize).subplots(rows, columns)
        axes = canvas.given_axes(ax, [1, 2])
        spectra.draw_spectrum(axes, spectrum, log_frequency)
    return canvas.figure_of(axes[0])


def plot_forecast(
    forecast: xr.Dataset, series: xr.DataArray | None = None, *,
    history: int | None = None, outliers: pd.Index | None = None, trial: Any = None,
    ax: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    """A result of `fit.forecast`, after the last `history` values of `series`: by default 4 for each step.

    The values at the times `outliers` are circled. Of several trials, one is drawn: `trial`, or the first.
    """
    forecast = requests.one_trial(forecast, trial) if isinstance(forecast, xr.Dataset) else forecast
    series = None if series is None else requests.one_trial(series, trial)
    steps = _checked(forecast, "time", 0).sizes["time"]
    history = max(60, 4 * steps) if history is None else whole_number(history, "history", 2)
    axes = canvas.one_axes(ax, 3.4, figsize)
    entries = draw_forecast(axes, forecast, None if series is None else series[-history:], outliers)
    canvas.legend(axes.figure if ax is None else axes, entries, 4)
    return canvas.figure_of(axes)


def plot_diagnosis(diagnosis: Diagnosis, *, figsize: Size = None) -> Figure:
    """The residuals, and their autocorrelation, variance and tails against what a right model gives."""
    return diagnosis_figure(diagnosis, figsize)


def _curve_panels(fit: Fit, curves: Curves, ci_prob: float, simultaneous: bool | None, time: Any) -> Panels:
    names = requests.curve_names(fit.spec.layout.curves, curves)
    kinds = (False, True) if simultaneous is None else (simultaneous,)
    at = cycles.times(fit.spec, names, time)
    result, *wider = (one.sel(curve=names) for one in fit._curves(ci_prob, kinds, at))
    panels = Panels(result, wider[0] if wider else None, requests.curve_titles(fit.spec))
    return _with_cycles(panels, fit, time)


def _with_cycles(panels: Panels, fit: Fit, time: Any) -> Panels:
    """Panels of curves, in which those with a crowded season are folded."""
    names = [name for name in panels.result["curve"].to_numpy().tolist() if name in fit.spec.bases]
    periods = {name: cycles.crowded_period(fit.spec, [name], time) for name in names}
    result = cycles.numbered(panels.result, fit.spec, cycles.crowded_period(fit.spec, names, time))
    if not cycles.is_folded(result):
        return panels
    return replace(
        panels, cycle=result["cycle"].to_numpy(), seasonal=[name for name in names if periods[name]]
    )


def brief_curves(fit: Fit) -> Figure:
    """The curves, with a long run of them such as pacf1..18 as one image.

    Channels have too many: they get each one's sigma, then those that vary, up to a page of panels.
    """
    names = None
    if fit.spec.layout.channels:
        names = list(dict.fromkeys([*fit.spec.layout.names("sigma"), *fit.spec.varying]))[:MOST_PANELS]
    return _show(replace(_curve_panels(fit, names, 0.95, None, None), most=8), None, None)


def _overview(
    fit: Fit, *, curves: Curves = None, ci_prob: float = 0.95, simultaneous: bool | None = None,
    time: Any = None, frequency: Any = None, log_frequency: bool | None = None, draws: int | None = None,
    transformed: bool = False, figsize: Size = None,
) -> Figure:  # fmt: skip
    band: dict[str, Any] = {"ci_prob": ci_prob, "simultaneous": bool(simultaneous)}
    panels = None if curves is None else _curve_panels(fit, curves, ci_prob, simultaneous, time)
    marked = changes.Marked(fit, time, **band)
    spectrum, log = drawn_spectrum(fit, frequency, log_frequency, time, draws, transformed, **band)
    amplitude = rhythms.local_amplitude(fit, time, draws or requests.IMAGE_DRAWS, **band)
    story = Story(marked, amplitude, changing_effects(fit, time, **band), changing_season(fit, time, **band))
    heights = [story.height, 2.9, *(panels.heights if panels else [])]
    heights += [changes.captions_height(key)] if (key := marked.key()) else []
    figure = canvas.new_figure(sum(heights), figsize)
    top, middle, *rest = canvas.sections(figure, heights)
    story.draw(top)
    if key:
        changes.write_captions(rest.pop(), key)
    if spectrum.sizes["time"] <= MOST_LINES:
        spectra.draw_lines(middle.subplots(), spectrum, log, is_steady(fit, transformed))
    else:
        spectra.draw_spectrum(middle.subplots(1, 2), spectrum, log)
    if panels:
        panels.draw(rest)
    return figure


def _series(fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None) -> Figure:
    series = requests.series_within(fit, time)
    axes = canvas.one_axes(ax, 2.4, figsize)
    draw_series(axes, series, requests.outliers(fit))
    return canvas.figure_of(axes)


def _signal(
    fit: Fit, *, time: Any = None, channel: Any = None, trial: Any = None, ax: Any = None, figsize: Size = None,
    **request: Any,
) -> Figure:  # fmt: skip
    request.setdefault("draws", requests.LINE_DRAWS)
    own = {"channel": chosen[0]} if (chosen := requests.channels(fit, channel)) else {}
    series = requests.one_trial(requests.series_within(fit, time).sel(own), trial)
    signal = requests.one_trial(fit.signal(time=time, **request).sel(own), trial)
    axes = canvas.one_axes(ax, 3.0, figsize)
    draw_series(axes, series, requests.outliers(fit, own.get("channel")))
    line, band = draw_band(axes, canvas.places(signal.indexes["time"]), signal)
    canvas.legend(axes.figure if ax is None else axes, {"signal": line, band_name(signal): band})
    return canvas.figure_of(axes)


def _spectrum(
    fit: Fit, *, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, frequency: Any = None,
    log_frequency: bool | None = None, draws: int | None = None, transformed: bool = False,
    ax: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    spectrum, log = drawn_spectrum(
        fit, frequency, log_frequency, time, draws, transformed, ci_prob=ci_prob, simultaneous=simultaneous
    )
    return spectrum_figure(spectrum, log, is_steady(fit, transformed), ax, figsize)


def spectrum_figure(
    spectrum: xr.Dataset, log: bool, steady: bool, ax: Any = None, figsize: Size = None
) -> Figure:
    if not steady:
        return plot_spectrum(spectrum, log_frequency=log, ax=ax, figsize=figsize)
    axes = canvas.one_axes(ax, 3.4, figsize)
    spectra.draw_lines(axes, spectrum, log, steady=True)
    return canvas.figure_of(axes)


def changes_figure(story: Story, captions: bool = False, figsize: Size = None) -> Figure:
    lines = (story.marked.captions() or ["No jump, bend or drift was found."]) if captions else []
    heights = [story.height, *([changes.captions_height(lines)] if lines else [])]
    figure = canvas.new_figure(sum(heights), figsize)
    top, *below = canvas.sections(figure, heights)
    story.draw(top)
    if lines:
        changes.write_captions(below[0], lines)
    return figure


def _changes(fit: Fit, *, time: Any = None, captions: bool = True, figsize: Size = None) -> Figure:
    amplitude = None if is_steady(fit, bool(fit.difference)) else rhythms.local_amplitude(fit, time)
    story = Story(
        changes.Marked(fit, time), amplitude, changing_effects(fit, time), changing_season(fit, time)
    )
    return changes_figure(story, captions, figsize)


def amplitude_figure(amplitude: xr.Dataset, ax: Any = None, figsize: Size = None) -> Figure:
    if ax is None and cycles.is_folded(amplitude) and not canvas.is_narrow():
        axes, beside = canvas.new_figure(2.7, figsize).subplots(1, 2, width_ratios=cycles.WIDTHS)
        draw_cycle(beside, amplitude, axes)
    else:
        axes = canvas.one_axes(ax, 2.7, figsize)
    canvas.time_axis(axes, amplitude["time"])
    canvas.legend(axes.figure if ax is None else axes, rhythms.draw_amplitude(axes, amplitude))
    return canvas.figure_of(axes)


def _amplitude(fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None, **request: Any) -> Figure:
    return amplitude_figure(rhythms.local_amplitude(fit, time, **request), ax, figsize)


def _rhythms(fit: Fit, *, time: Any = None, figsize: Size = None, **request: Any) -> Figure:
    if not (courses := rhythms.rhythm_courses(fit, time, **request)):
        raise ValueError('This spectrum has no peak to follow, other than a season\'s. See plot("spectrum").')
    return rhythms.rhythms_figure(courses, figsize)


def _components(
    fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None, **request: Any
) -> Figure:
    parts = drawn_components(fit, time, **request)
    if ax is not None or request.get("transformed") or parts.sizes["component"] > _MOST_COMPONENTS:
        return plot_bands(parts, ax=ax, figsize=figsize)
    return components_figure(fit, parts, figsize)


def _effects(fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None, **request: Any) -> Figure:
    return plot_bands(drawn_effects(fit, time, **request), ax=ax, figsize=figsize)


def _curves(
    fit: Fit, *, curves: Curves = None, ci_prob: float = 0.95, simultaneous: bool | None = None,
    time: Any = None, ax: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    return _show(_curve_panels(fit, curves, ci_prob, simultaneous, time), ax, figsize)


def _residuals(fit: Fit, *, figsize: Size = None) -> Figure:
    return plot_diagnosis(fit.diagnose(), figsize=figsize)


def _before_forecast(fit: Fit) -> xr.DataArray:
    """Forecasts are of counts, whatever their exposure."""
    series = requests.series_within(fit, None)
    return fit.series.assign_attrs(irregular=series.irregular) if fit.spec.observation.counts else series


def _forecast(
    fit: Fit, *, steps: int | None = None, history: int | None = None, trial: Any = None,
    ax: Any = None, figsize: Size = None, **request: Any,
) -> Figure:  # fmt: skip
    steps = int(np.clip(len(fit.spec.series) // 10, 1, 50)) if steps is None else steps
    return plot_forecast(
        fit.forecast(steps, **request),
        _before_forecast(fit),
        history=history,
        outliers=requests.outliers(fit),
        trial=trial,
        ax=ax,
        figsize=figsize,
    )


def _over_time(
    method: str, fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None, **request: Any
) -> Figure:
    time = requests.times([fit.spec], time, requests.LINE_TIMES)
    result = getattr(fit, method)(time=time, **{"draws": requests.LINE_DRAWS} | request)
    return plot_bands(result, ax=ax, figsize=figsize)


KINDS: dict[str, Callable[..., Figure]] = {
    "overview": _overview, "series": _series, "spectrum": _spectrum, "curves": _curves,
    "residuals": _residuals, "forecast": _forecast, "contrast": contrast_figure,
    "changes": _changes, "components": _components, "amplitude": _amplitude, "rhythms": _rhythms,
    "effects": _effects, "signal": _signal, "conditions": conditions_figure,
    **{
        method: partial(_over_time, method)
        for method in ("band_power", "peak_frequency", "spectral_slope", "ar_coefficients", "autocovariance")
    },
}  # fmt: skip


def _call(draw: Callable[..., Figure], subject: Any, options: dict[str, Any]) -> Figure:
    parameters = inspect.signature(draw).parameters.values()
    known = [one.name for one in parameters if one.kind is one.KEYWORD_ONLY]
    unknown = [name for name in options if name not in known]
    if unknown and not any(one.kind is one.VAR_KEYWORD for one in parameters):
        raise TypeError(f"This kind of plot has no option {unknown[0]!r}. Choose from: {', '.join(known)}.")
    return draw(subject, **options)


def plot_fit(fit: Fit, kind: str | xr.Dataset = "overview", **options: Any) -> Figure:
    """What `Fit.plot` draws; its docstring lists the kinds and their options."""
    if not isinstance(kind, xr.Dataset | xr.DataArray):
        if kind in ("spectrum", "band_power") and options.get("baseline") is not None:
            kind = "contrast"
        if shows_conditions(fit, kind, options):
            kind = "conditions"
        return _call(KINDS[one_of(kind, "kind of plot", KINDS)], fit, options)
    if "baseline" in kind.attrs:
        return _call(plot_contrast, kind, options)
    if "frequency" in kind.dims:
        if "time" not in kind.dims and (zone := getattr(fit.spec.series.time, "tz", None)):
            # Selecting one time leaves it in UTC, without its zone.
            kind = kind.expand_dims("time")
            kind = kind.assign_coords(time=pd.to_datetime(kind.indexes["time"], utc=True).tz_convert(zone))
        return _call(plot_spectrum, kind, options)
    if "extrapolate" in kind.attrs:
        return _call(
            partial(plot_forecast, series=_before_forecast(fit), outliers=requests.outliers(fit)),
            kind,
            options,
        )
    if "curve" in kind.dims and not set(options) - {"ax", "figsize"}:
        panels = Panels(_checked(kind, "time", 1))
        if len(time := kind.indexes["time"]) > 1 and time.isin(fit.spec.series.time).all():
            panels = _with_cycles(panels, fit, slice(time.min(), time.max()))
        return _show(panels, options.get("ax"), options.get("figsize"))
    return _call(plot_bands, kind, options)


def plot_comparison(comparison: Comparison, kind: str = "overview", **options: Any) -> Figure:
    """What `Comparison.plot` draws; its docstring lists the kinds and their options."""
    return _call(COMPARISON_KINDS[one_of(kind, "kind of plot", COMPARISON_KINDS)], comparison, options)

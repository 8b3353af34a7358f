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
from lsb_bayes.posterior.members import Member
from lsb_bayes.presentation.figures import canvas, changes, requests, rhythms, spectra
from lsb_bayes.presentation.figures.bands import Panels, band_name, draw_band
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.comparison import COMPARISON_KINDS
from lsb_bayes.presentation.figures.contrasts import contrast_figure, plot_contrast
from lsb_bayes.presentation.figures.residuals import diagnosis_figure
from lsb_bayes.presentation.figures.series import draw_forecast, draw_series
from lsb_bayes.results.volatility import is_volatile

__all__ = ["plot_bands", "plot_comparison", "plot_diagnosis", "plot_fit", "plot_forecast", "plot_spectrum"]

_MOST_LINES = 5  # a spectrum at more times than this is an image
_LINE_DRAWS = 500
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
    if spectrum.sizes["time"] <= _MOST_LINES:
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
    time = requests.times([fit.spec], time, requests.curve_times([fit.spec]))
    kinds = (False, True) if simultaneous is None else (simultaneous,)
    result, *wider = (one.sel(curve=names) for one in fit._curves(ci_prob, kinds, time))
    return Panels(result, wider[0] if wider else None, requests.curve_titles(fit.spec))


def brief_curves(fit: Fit) -> Figure:
    """The curves, with a long run of them such as pacf1..18 as one image."""
    return _show(replace(_curve_panels(fit, None, 0.95, None, None), most=8), None, None)


def is_steady(fit: Fit, transformed: bool) -> bool:
    """Whether the spectrum is the same at all times. Under a transform it also follows the series' level."""
    follows_level = fit.transform is not None and not transformed

    def moves(member: Member) -> bool:
        own = set(member.spec.varying) - (set() if follows_level else set(member.spec.layout.names("mean")))
        return bool(own or is_volatile(member) or (follows_level and member.spec.difference))

    return not moves(fit.members[0]) and sum(one.weight for one in fit.members if moves(one)) < changes.LIKELY


def drawn_spectrum(
    fit: Fit, frequency: Any, log: bool | None, time: Any, draws: int | None, transformed: bool, **band: Any
) -> tuple[xr.Dataset, bool]:
    """The spectrum to draw, and whether its frequency axis is logarithmic."""
    log = requests.needs_log_axis(fit, transformed) if log is None else log
    time = requests.times([fit.spec], time, requests.IMAGE_TIMES)
    if is_steady(fit, transformed):  # a rival that drifts is nearest to its mean in the middle
        time = time[[len(time) // 2]]
    frequency = requests.frequencies(fit.spec, log) if frequency is None else frequency
    if draws is None:
        draws = requests.IMAGE_DRAWS if len(time) > _MOST_LINES else 2000
    return spectra.in_decibels(
        fit.spectrum(frequency, True, time=time, draws=draws, transformed=transformed, **band)
    ), log


def _overview(
    fit: Fit, *, curves: Curves = None, ci_prob: float = 0.95, simultaneous: bool | None = None,
    time: Any = None, frequency: Any = None, log_frequency: bool | None = None, draws: int | None = None,
    transformed: bool = False, figsize: Size = None,
) -> Figure:  # fmt: skip
    marked, panels = changes.Marked(fit, time), _curve_panels(fit, curves, ci_prob, simultaneous, time)
    spectrum, log = drawn_spectrum(
        fit,
        frequency,
        log_frequency,
        time,
        draws,
        transformed,
        ci_prob=ci_prob,
        simultaneous=bool(simultaneous),
    )
    heights = [sum(marked.heights) - 0.4, 2.9, *panels.heights]
    figure = canvas.new_figure(sum(heights), figsize)
    top, middle, *rest = canvas.sections(figure, heights)
    marked.draw(top)
    if spectrum.sizes["time"] <= _MOST_LINES:
        spectra.draw_lines(middle.subplots(), spectrum, log, is_steady(fit, transformed))
    else:
        spectra.draw_spectrum(middle.subplots(1, 2), spectrum, log)
    panels.draw(rest)
    return figure


def _series(fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None) -> Figure:
    series = requests.series_within(fit, time)
    axes = canvas.one_axes(ax, 2.4, figsize)
    draw_series(axes, series, requests.outliers(fit))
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


def changes_figure(
    marked: changes.Marked, amplitude: xr.Dataset | None = None, captions: bool = False, figsize: Size = None
) -> Figure:
    lines = (marked.captions() or ["No jump, bend or drift was found."]) if captions else []
    heights = [sum(marked.heights) + (0 if amplitude is None else 1.5)]
    heights += [changes.captions_height(lines)] if lines else []
    figure = canvas.new_figure(sum(heights), figsize)
    top, *below = canvas.sections(figure, heights)
    axes = marked.draw(top, more=int(amplitude is not None))
    if amplitude is not None:
        rhythms.draw_amplitude(axes[-1], amplitude, f"Local amplitude, with its {band_name(amplitude)}")
        changes.mark_changes(axes[-1], marked.changes, numbers=False)
    if lines:
        changes.write_captions(below[0], lines)
    return figure


def _changes(fit: Fit, *, time: Any = None, captions: bool = True, figsize: Size = None) -> Figure:
    amplitude = None if is_steady(fit, bool(fit.difference)) else rhythms.local_amplitude(fit, time)
    return changes_figure(changes.Marked(fit, time), amplitude, captions, figsize)


def amplitude_figure(amplitude: xr.Dataset, ax: Any = None, figsize: Size = None) -> Figure:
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


def components_figure(fit: Fit, parts: xr.Dataset, figsize: Size = None) -> Figure:
    """The series on its trend, each other component, and what they all leave."""
    if parts.sizes["component"] > _MOST_COMPONENTS:
        return plot_bands(parts, figsize=figsize)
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
    request.setdefault("draws", _LINE_DRAWS)
    return requests.one_trial(fit.components(time=time, **request), trial)


def _components(
    fit: Fit, *, time: Any = None, ax: Any = None, figsize: Size = None, **request: Any
) -> Figure:
    parts = drawn_components(fit, time, **request)
    if ax is not None or request.get("transformed"):
        return plot_bands(parts, ax=ax, figsize=figsize)
    return components_figure(fit, parts, figsize)


def _curves(
    fit: Fit, *, curves: Curves = None, ci_prob: float = 0.95, simultaneous: bool | None = None,
    time: Any = None, ax: Any = None, figsize: Size = None,
) -> Figure:  # fmt: skip
    return _show(_curve_panels(fit, curves, ci_prob, simultaneous, time), ax, figsize)


def _residuals(fit: Fit, *, figsize: Size = None) -> Figure:
    return plot_diagnosis(fit.diagnose(), figsize=figsize)


def _forecast(
    fit: Fit, *, steps: int | None = None, history: int | None = None, trial: Any = None,
    ax: Any = None, figsize: Size = None, **request: Any,
) -> Figure:  # fmt: skip
    steps = int(np.clip(len(fit.spec.series) // 10, 1, 50)) if steps is None else steps
    return plot_forecast(
        fit.forecast(steps, **request),
        fit.series,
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
    result = getattr(fit, method)(time=time, **{"draws": _LINE_DRAWS} | request)
    return plot_bands(result, ax=ax, figsize=figsize)


KINDS: dict[str, Callable[..., Figure]] = {
    "overview": _overview, "series": _series, "spectrum": _spectrum, "curves": _curves,
    "residuals": _residuals, "forecast": _forecast, "contrast": contrast_figure,
    "changes": _changes, "components": _components, "amplitude": _amplitude, "rhythms": _rhythms,
    **{
        method: partial(_over_time, method)
        for method in ("band_power", "peak_frequency", "ar_coefficients", "autocovariance")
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
            partial(plot_forecast, series=fit.series, outliers=requests.outliers(fit)), kind, options
        )
    return _call(plot_bands, kind, options)


def plot_comparison(comparison: Comparison, kind: str = "overview", **options: Any) -> Figure:
    """What `Comparison.plot` draws; its docstring lists the kinds and their options."""
    return _call(COMPARISON_KINDS[one_of(kind, "kind of plot", COMPARISON_KINDS)], comparison, options)

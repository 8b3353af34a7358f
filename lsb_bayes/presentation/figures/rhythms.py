"""How large the swings are at each time, and the frequency and size of each main rhythm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsb_bayes.fits.fit import Fit
from lsb_bayes.presentation.figures import canvas, cycles, requests
from lsb_bayes.presentation.figures.bands import band_name, draw_band, draw_course, log_ticks, scale_panel
from lsb_bayes.presentation.figures.canvas import Size

_MOST_RHYTHMS = 3
_PROMINENCE = 3  # dB, over the higher of the troughs on its two sides
_DEPTH = 30  # dB below the highest rhythm, past which a peak is no main one
_LOG_RATIO = 8
_DRAWS = 200


def _root(power: xr.Dataset, units: str) -> xr.Dataset:
    """A band of power as one of amplitude. Quantiles carry over to a square root."""
    return (power[["estimate", "lower", "upper"]] ** 0.5).assign_attrs(power.attrs | {"units": units})


def local_amplitude(fit: Fit, time: Any = None, draws: int = _DRAWS, **band: Any) -> xr.Dataset:
    """Bands over `time` of the sd about the mean. A unit root has none, so that of its differences is given."""
    shaping, differenced = cycles.shaping(fit.spec), bool(fit.difference)
    at = cycles.times(fit.spec, shaping, time)
    power = fit.band_power((0, fit.spec.series.fs / 2), time=at, draws=draws, transformed=differenced, **band)
    units = "" if differenced and fit.transform is not None else fit.spec.series.units or ""
    about = "of the modelled differences" if differenced else "about the mean"
    return (
        _root(cycles.numbered(power, fit.spec, cycles.crowded_period(fit.spec, shaping, time)), units)
        .isel(band=0, drop=True)
        .assign_attrs(long_name=f"Local amplitude: standard deviation {about}")
    )


def draw_amplitude(ax: Axes, amplitude: xr.Dataset, title: str = "") -> dict[str, Any]:
    x = canvas.places(amplitude.indexes["time"])
    lines, area = draw_course(ax, amplitude)
    scale_panel(ax, x, [amplitude], "")
    low, high = float(amplitude["estimate"].min()), float(amplitude["estimate"].max())
    # Near a unit root the upper limit is vast, and would flatten the estimate.
    if low > 0 and (_LOG_RATIO * low < high or _LOG_RATIO * high < 2 * float(amplitude["upper"].max())):
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
    canvas.dress(
        ax, title or amplitude.attrs["long_name"], canvas.plain(amplitude.attrs["units"] or "amplitude", 24)
    )
    return lines | {band_name(amplitude): area}


def main_rhythms(fit: Fit, time: Any = None) -> dict[float, tuple[float, float]]:
    """The highest peaks of the spectrum's mean over time, each with the troughs on its two sides.

    A seasonal model's peaks are its season, which is a component and no rhythm.
    """
    from scipy.signal import find_peaks

    if fit.process.season or max(fit.difference, default=1) > 1:
        return {}
    low, high = fit.signal_band
    frequency = np.geomspace(max(low, fit.spec.series.fs / len(fit.spec.series)), high, 500)
    at = requests.times([fit.spec], time, 15)
    power = fit.spectrum(frequency, True, time=at, draws=20)["estimate"].mean("time").to_numpy()
    peaks = find_peaks(power, prominence=_PROMINENCE)[0]
    if not len(peaks):
        return {}
    borders = zip([0, *peaks], [*peaks, len(power)], strict=True)
    troughs = [frequency[start + power[start:stop].argmin()] for start, stop in borders]
    highest = np.argsort(-power[peaks])[:_MOST_RHYTHMS]
    kept = sorted(i for i in highest if power[peaks[i]] > power[peaks].max() - _DEPTH)
    return {float(frequency[peaks[i]]): (float(troughs[i]), float(troughs[i + 1])) for i in kept}


def rhythm_courses(
    fit: Fit, time: Any = None, draws: int = _DRAWS, **band: Any
) -> dict[float, tuple[xr.Dataset, xr.Dataset]]:
    """For each main rhythm, bands over `time` of its frequency and of its amplitude."""
    request = {"time": cycles.times_in_step(fit.spec, time), "draws": draws} | band
    return {
        centre: (
            fit.peak_frequency(ends, **request),
            _root(fit.band_power(ends, **request), fit.spec.series.units or "")
            .isel(band=0)
            .assign_attrs(cycles.when(fit.spec, time)),
        )
        for centre, ends in main_rhythms(fit, time).items()
    }


def rhythms_figure(
    courses: dict[float, tuple[xr.Dataset, xr.Dataset]], figsize: Size = None, columns: Sequence[int] = (0, 1)
) -> Figure:
    """A row for each rhythm. Column 0 is its frequency, and column 1 its amplitude."""
    figure = canvas.new_figure(1.1 + 1.45 * len(courses), figsize)
    axes = figure.subplots(len(courses), len(columns), sharex=True, squeeze=False)
    for row, (centre, (frequency, amplitude)) in zip(axes, courses.items(), strict=True):
        x, units = canvas.places(frequency.indexes["time"]), canvas.plain(frequency.attrs["units"], 24)
        when = amplitude.attrs.get("when", "").replace(" at", ",\nat")
        for ax, column in zip(row, columns, strict=True):
            canvas.time_axis(ax, frequency["time"], 6, label=ax in axes[-1])
            if column:
                ends = f"{float(amplitude['low']):.2g} to {float(amplitude['high']):.2g}"
                entries = draw_amplitude(ax, amplitude, f"Amplitude from {ends} {units}{when}")
            else:
                entries = dict(
                    zip(("estimate", band_name(frequency)), draw_band(ax, x, frequency), strict=True)
                )
                scale_panel(ax, x, [frequency], "")
                canvas.dress(ax, f"The rhythm near {centre:.2g} {units}", units)
    canvas.legend(figure, entries, narrow_columns=2)
    return figure

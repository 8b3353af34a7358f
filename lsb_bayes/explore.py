"""A first look at a series, with no model: its spectrum and correlations in sliding windows.

Each function returns a DataArray whose ``.plot()`` draws it with time along the bottom. Time is the middle of
each window. Windows that are more than half missing are NaN.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from lsb_bayes._support.checks import whole_number
from lsb_bayes.data.series import MIN_OBSERVED, Series, as_series

__all__ = ["Windowed", "acf", "pacf", "spectrogram"]

_MAX_CELLS = 100_000_000  # in a result: 800 MB
_CHUNK = 1_000_000  # values held in windows at once
_MOST_WINDOWS = 500  # by default: about what a figure can show


class Windowed(xr.DataArray):
    """A DataArray of estimates in sliding windows that knows how to draw itself."""

    __slots__ = ()

    @property
    def plot(self) -> Any:  # type: ignore[override]
        """``plot(ax=None)`` returns a figure. xarray draws slices, and ``plot.line()`` and its kin."""
        from lsb_bayes.presentation.exploration import WindowedPlot

        return WindowedPlot(xr.DataArray(self))


def spectrogram(
    y: Any,
    window: int | None = None,
    step: int | None = None,
    *,
    fs: float | None = None,
    taper: str | tuple[Any, ...] = "hann",
    db: bool = False,
) -> Windowed:
    """The periodogram of each window: one-sided density, so its mean over time is `scipy.signal.welch`'s.

    Parameters
    ----------
    y
        Any series that `Model` takes. NaN is missing: a gap counts as the window's mean, and
        the power is scaled up to make up for it, which spreads some power to other frequencies.
    window, step
        Samples in a window, and from one window to the next. By default a window is about 4√T samples.
    fs
        Samples per unit of time, if `y` does not say.
    taper
        A window shape that `scipy.signal.get_window` knows.
    db
        Whether to give 10 log10 of the density. The plot is in decibels either way.

    Returns
    -------
    xarray.DataArray
        Over `frequency` and `time`, in the series' units squared per unit of frequency.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.explore.spectrogram(lsb.datasets.load("kobe"), window=128, step=64, db=True).shape
    (65, 46)
    """
    series = as_series(y, fs)
    window, step = _window_and_step(series, window, step)
    weights = signal.get_window(taper, window)
    frequency = fft.rfftfreq(window, 1 / series.fs)

    def density(centred: np.ndarray, observed: np.ndarray) -> np.ndarray:
        power = signal.periodogram(centred, series.fs, weights, detrend=False)[1]
        return power * (weights @ weights) / (observed @ weights**2)[:, None]

    power = _in_windows(series, window, step, len(frequency), density)
    squared = _squared(series.units) if series.units else "units²"
    per = "Hz" if series.frequency_units == "Hz" else f"({series.frequency_units})"
    units = f"{squared}/{per}"
    if db:
        # Silence has no finite level, and would ruin a colour scale.
        power, units = 10 * np.log10(np.where(power > 0, power, np.nan)), f"dB re 1 {units}"
    axis = xr.Variable("frequency", frequency, {"long_name": "frequency", "units": series.frequency_units})
    return _labelled(power, axis, series, window, step, "spectrogram", "spectral density", units)


def acf(
    y: Any,
    lags: int | None = None,
    window: int | None = None,
    step: int | None = None,
    *,
    fs: float | None = None,
) -> Windowed:
    """The sample autocorrelation of each window, about the window's own mean, at lags 1 to `lags`.

    `y`, `window`, `step` and `fs` are as for `spectrogram`; `lags` is 20 by default, or a quarter of a short
    window. With gaps, each lag uses the pairs that were observed; it is NaN if there are none.

    Returns
    -------
    xarray.DataArray
        Over `lag` (in samples) and `time`. ``attrs["noise_bound"]`` is 1.96 / √window, which white noise
        without gaps stays within about 95% of the time.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.explore.acf(lsb.datasets.load("nile"), lags=5, window=100, step=50).shape
    (5, 12)
    """
    return _correlations(as_series(y, fs), lags, window, step, partial=False)


def pacf(
    y: Any,
    lags: int | None = None,
    window: int | None = None,
    step: int | None = None,
    *,
    fs: float | None = None,
) -> Windowed:
    """The sample partial autocorrelation of each window (Yule-Walker), laid out as `acf` is.

    The last lag that stands out suggests the order p of `AR(p)`, and its changes over time a basis. With
    gaps, correlations can contradict each other; the values from that lag on are then NaN.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.explore.pacf(lsb.datasets.load("kobe"), lags=10).dims
    ('lag', 'time')
    """
    return _correlations(as_series(y, fs), lags, window, step, partial=True)


def _correlations(
    series: Series, lags: int | None, window: int | None, step: int | None, partial: bool
) -> Windowed:
    if lags is not None:
        lags = whole_number(lags, "lags", 1, len(series) - 1)
    window, step = _window_and_step(series, window, step, at_least=4 * (lags or 0))
    count = whole_number(lags or min(20, window // 4), f"lags, for a window of {window},", 1, window - 1)

    def lagged_sums(rows: np.ndarray) -> np.ndarray:
        return signal.fftconvolve(rows, rows[:, ::-1], axes=1)[:, window - 1 : window + count]

    def correlations(centred: np.ndarray, observed: np.ndarray) -> np.ndarray:
        pairs = np.rint(lagged_sums(observed.astype(float)))
        sums = lagged_sums(centred / np.abs(centred).max(axis=1, keepdims=True))
        # Without gaps this is the usual estimate, which divides every lag's sum by the window's length.
        covariance = sums / np.where(pairs > 0, pairs, np.nan) * (window - np.arange(count + 1))
        correlation = covariance[:, 1:] / covariance[:, :1]
        return _durbin_levinson(correlation) if partial else np.clip(correlation, -1, 1)

    values = _in_windows(series, window, step, count, correlations)
    axis = xr.Variable("lag", np.arange(1, count + 1), {"long_name": "lag", "units": "samples"})
    name, long_name = ("pacf", "partial autocorrelation") if partial else ("acf", "autocorrelation")
    result = _labelled(values, axis, series, window, step, name, long_name)
    return result.assign_attrs(noise_bound=1.96 / math.sqrt(window))


def _durbin_levinson(correlation: np.ndarray) -> np.ndarray:
    """Partial autocorrelations from autocorrelations at lags 1, 2..., one window a row.

    Unlike the recursion that starts a fit, it does not clip an impossible value: that is NaN.
    """
    partial, coefficients = np.empty_like(correlation), np.zeros_like(correlation)
    variance = np.ones(len(correlation))
    for order in range(correlation.shape[1]):
        earlier = coefficients[:, :order]
        new = (correlation[:, order] - (earlier[:, ::-1] * correlation[:, :order]).sum(axis=1)) / variance
        new[np.abs(new) > 1] = np.nan
        earlier -= new[:, None] * earlier[:, ::-1]
        partial[:, order] = coefficients[:, order] = new
        variance *= 1 - new**2
    return partial


def _window_and_step(
    series: Series, window: int | None, step: int | None, at_least: int = 0
) -> tuple[int, int]:
    if series.irregular is not None:
        raise ValueError(
            "Windows need evenly spaced values, and these times are irregular. Use auto or Model."
        )
    length = len(series)
    if window is None:
        usual = min(2 ** round(math.log2(4 * math.sqrt(length))), length // 2)
        window = min(max(usual, at_least, MIN_OBSERVED), length)
    window = whole_number(window, "window (in samples)", MIN_OBSERVED, length)
    if step is None:
        step = max(window // 8, math.ceil((length - window) / _MOST_WINDOWS), 1)
    return window, whole_number(step, "step (in samples)", 1, length)


def _in_windows(
    series: Series,
    window: int,
    step: int,
    size: int,
    estimate: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Apply `estimate` to centred windows (0 in gaps) and their masks. Returns shape (windows, size)."""
    windows = sliding_window_view(series.values, window)[::step]
    if len(windows) * size > _MAX_CELLS:
        raise ValueError(f"The result would hold {len(windows) * size:,} values. Use a larger step.")
    result = np.full((len(windows), size), np.nan)
    per_chunk, any_usable = max(_CHUNK // window, 1), False
    for start in range(0, len(windows), per_chunk):
        rows = windows[start : start + per_chunk]
        usable = np.flatnonzero(2 * np.isnan(rows).sum(axis=1) <= window)
        if not len(usable):
            continue
        rows, any_usable = rows[usable], True
        rows = rows - np.nanmin(rows, axis=1, keepdims=True)  # so that a flat window is exactly zero
        centred = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
        with np.errstate(invalid="ignore", divide="ignore"):  # a flat window has no correlations
            result[start + usable] = estimate(centred, ~np.isnan(rows))
    if not any_usable:
        raise ValueError(f"Every window of {window} samples is more than half missing. Try a shorter window.")
    return result


def _labelled(
    values: np.ndarray, axis: xr.Variable, series: Series, window: int, step: int, name: str, long_name: str,
    units: str | None = None,
) -> Windowed:  # fmt: skip
    time = series.time_coordinate(series.time[window // 2 :: step][: len(values)])
    time.attrs["long_name"] = "time"
    attrs = {"long_name": f"{long_name} of {series.name}" if series.name else long_name}
    attrs |= {"units": units} if units else {}
    (dimension,) = axis.dims
    result = Windowed(values.T, {dimension: axis, "time": time}, (dimension, "time"), name, attrs)
    return result.assign_attrs(window=window, step=step)


def _squared(units: str) -> str:
    return f"{units}²" if units.isalpha() else f"({units})²"

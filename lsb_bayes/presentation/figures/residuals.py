"""The residual checks: the residuals over time, their autocorrelation, their variance and their tails."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.hypotheses.diagnostics import Diagnosis
from lsb_bayes.presentation.figures import canvas
from lsb_bayes.presentation.figures.series import draw_series

_TAILS = np.array([[0.025], [0.975]])
_EXPECTED: dict[str, Any] = {"color": "0.87", "linewidth": 0, "zorder": 0}
_LAGS = 40
_WINDOWS = 25
_QUANTILES = 150  # in each half


def _autocorrelation(ax: Axes, values: Array) -> None:
    seen, lags = np.isfinite(values).astype(float), np.arange(1, max(1, min(_LAGS, len(values) // 4)) + 1)
    z = np.nan_to_num((values - np.nanmean(values)) / max(np.nanstd(values), 1e-300))
    pairs = np.array([seen[lag:] @ seen[:-lag] for lag in lags]).clip(1)
    correlation = np.array([z[lag:] @ z[:-lag] for lag in lags]) / pairs
    lower, upper = special.ndtri(_TAILS) / np.sqrt(np.r_[pairs, pairs[-1]])
    ax.fill_between(np.r_[lags, lags[-1] + 1] - 0.5, lower, upper, step="post", **_EXPECTED)
    ax.vlines(lags, 0, correlation, canvas.COLOURS[0], linewidth=1)
    ax.plot(lags, correlation, "o", color=canvas.COLOURS[0], markersize=2.5)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    ax.set(xlabel="lag (samples)", ylabel="correlation")


def _variance(ax: Axes, residuals: xr.DataArray, label: str) -> None:
    values = residuals.to_numpy()
    seen = np.flatnonzero(np.isfinite(values))
    windows = np.array_split(seen, int(np.clip(len(seen) // 20, 2, _WINDOWS)))
    counts = np.array([len(window) for window in windows])
    x = canvas.places(residuals.indexes["time"][[window[len(window) // 2] for window in windows]])
    lower, upper = special.chdtri(counts, 1 - _TAILS) / counts
    canvas.time_axis(ax, residuals["time"], 4)
    ax.fill_between(x, lower, upper, **_EXPECTED)
    squares = [np.mean(values[window] ** 2) for window in windows]
    ax.plot(x, squares, "o-", color=canvas.COLOURS[0], markersize=2.5, linewidth=1)
    ax.set_ylabel(f"mean square of {counts[-1]:,} {label}s")


def _tails(ax: Axes, values: Array, label: str) -> None:
    ordered = np.sort(values[np.isfinite(values)])
    count = len(ordered)
    # Every one of the most extreme values, and ever fewer towards the middle.
    half = np.r_[np.arange(1, min(count, 30)), np.geomspace(1, count / 2 + 1, _QUANTILES).astype(int)]
    ranks = np.unique(np.r_[half, count + 1 - half])
    expected = special.ndtri((ranks - 0.375) / (count + 0.25))
    lower, upper = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, _TAILS))
    ax.fill_between(expected, lower, upper, **_EXPECTED)
    ax.plot(expected, ordered[ranks - 1], "o", color=canvas.COLOURS[0], markersize=2)
    ax.set(xlabel="standard normal quantile", ylabel=f"{label} quantile")


def diagnosis_figure(diagnosis: Diagnosis, figsize: canvas.Size) -> Figure:
    rows, columns = canvas.abreast(3)
    heights = [2, 1.1 + 1.9 * rows]
    figure = canvas.new_figure(sum(heights), figsize)
    top, bottom = canvas.sections(figure, heights)
    residuals = diagnosis.residuals.rename("Standardised residuals").assign_attrs(units="sd")
    draw_series(top.subplots(), residuals, absent="times without one")
    # The expected ranges hold for normals, so any other noise is first carried to them through its fitted law.
    scores, label = residuals, "residual"
    if diagnosis.normal_scores is not None:
        scores, label = residuals.copy(data=diagnosis.normal_scores), "normal score"
    axes = bottom.subplots(rows, columns)
    _autocorrelation(axes[0], scores.to_numpy())
    _variance(axes[1], scores, label)
    _tails(axes[2], scores.to_numpy(), label)
    for ax, check in zip(axes, ("autocorrelation", "variance", "tails"), strict=True):
        ok = diagnosis[check].ok
        canvas.dress(ax, f"{check.capitalize()}: {'ok' if ok else 'needs attention'}")
        if not ok:
            ax.title.set(color=canvas.COLOURS[1], fontweight="bold")
    canvas.legend(bottom, {"95% pointwise range if the model is right": axes[0].collections[0]})
    return figure

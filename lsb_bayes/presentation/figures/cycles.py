"""A course with too many cycles to draw one by one: its envelope over time, and one cycle beside it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from lsb_bayes.modelling.specification import Specification
from lsb_bayes.presentation.figures import canvas, requests

_MOST_CYCLES = 25  # more run together
_MOST_POINTS = 200  # in a cycle
WIDTHS = (3, 1)  # of the envelope's panel and the cycle's


def shaping(spec: Specification) -> list[str]:
    """The curves that the spectrum follows."""
    return [name for name in spec.bases if name not in spec.layout.names("mean")]


def _periods(spec: Specification, curves: Iterable[str]) -> set[float]:
    return {term.season for name in curves for term in spec.bases[name].terms if term.season}


def is_crowded(spec: Specification, period: float, time: Any) -> bool:
    return _MOST_CYCLES * period < len(requests.positions(spec, time))


def crowded_period(spec: Specification, curves: Iterable[str], time: Any) -> float | None:
    """The longest season of these curves that repeats too often within `time`, in samples."""
    return max((one for one in _periods(spec, curves) if is_crowded(spec, one, time)), default=None)


def whole_cycles(spec: Specification, period: float, time: Any) -> pd.Index:
    """Times in some cycles, spread over `time`. Even thinning would miss each cycle's extremes."""
    at, step = requests.positions(spec, time), int(np.ceil(period / _MOST_POINTS))
    if not is_crowded(spec, period, time) or np.ptp(at) >= len(at):
        return requests.times([spec], time, requests.SEASONAL_TIMES)
    at, count = at[at % step == 0], int(requests.SEASONAL_TIMES * step / period)
    cycle = at // period
    chosen = np.linspace(cycle[0] + 1, cycle[-1] - 1, count).round()
    return spec.series.time[at[np.isin(cycle, chosen)]].union(
        requests.times([spec], time, requests.LINE_TIMES)
    )


def times(spec: Specification, curves: Sequence[str], time: Any) -> pd.Index:
    """Where to work out a course that follows these curves."""
    if not (periods := _periods(spec, curves)):
        return requests.times([spec], time, requests.LINE_TIMES)
    return whole_cycles(spec, crowded_period(spec, curves, time) or max(periods), time)


def numbered(result: xr.Dataset, spec: Specification, period: float | None) -> xr.Dataset:
    """With the coordinate `cycle`, which is -1 where a cycle has too few times to show its extremes."""
    if period is None:
        return result
    cycle = (spec.series.positions(result.indexes["time"]) // period).astype(int)
    counts = np.bincount(cycle)
    whole = counts >= min(0.9 * int(period), max(12, 0.9 * counts.max()))
    if whole.sum() < 2:
        return result
    return result.assign_coords(cycle=("time", np.where(whole[cycle], cycle, -1)))


def is_folded(course: xr.Dataset) -> bool:
    return "cycle" in course.coords


def _each_cycle(course: xr.Dataset) -> list[np.ndarray]:
    cycle = course["cycle"].to_numpy()
    return [np.flatnonzero(cycle == one) for one in np.unique(cycle[cycle >= 0])]


def envelope(course: xr.Dataset) -> dict[str, xr.Dataset]:
    """The course where its estimate is highest in each cycle, and where it is lowest."""
    estimate, whole = course["estimate"].to_numpy(), _each_cycle(course)
    return {
        f"{name} in each cycle": course.isel(time=[at[pick(estimate[at])] for at in whole])
        for name, pick in (("highest", np.argmax), ("lowest", np.argmin))
    }


def middle_cycle(course: xr.Dataset) -> xr.Dataset:
    whole = _each_cycle(course)
    return course.isel(time=whole[len(whole) // 2])


def dress_cycle(ax: Axes, cycle: xr.Dataset, beside: Axes) -> None:
    """For the panel of one cycle, on the scale of the envelope's."""
    canvas.time_axis(ax, cycle["time"], 3)
    ax.set_xlim(*canvas.places(cycle.indexes["time"][[0, -1]]))
    ax.sharey(beside)
    ax.tick_params(labelleft=False)
    ax.set_xlabel("")
    canvas.dress(ax, "One cycle")


def _spectral_period(spec: Specification, time: Any) -> float | None:
    at = requests.positions(spec, time)
    return crowded_period(spec, shaping(spec), time) if np.ptp(at) < len(at) else None


def times_in_step(spec: Specification, time: Any) -> pd.Index:
    """Times for an image, all at one point of any crowded cycle: others would show moiré."""
    if period := _spectral_period(spec, time):
        at = requests.positions(spec, time)
        time = spec.series.time[np.arange(at[0], at[-1], period).round().astype(int)]
    return requests.times([spec], time, requests.IMAGE_TIMES)


def when(spec: Specification, time: Any) -> dict[str, str]:
    """Attributes for a result at `times_in_step`, which its title repeats."""
    return {"when": " at one point of each cycle"} if _spectral_period(spec, time) else {}


def spectrum_times(spec: Specification, time: Any) -> pd.Index:
    """As `times_in_step`; or four times of one cycle, if nothing else moves."""
    period, curves = _spectral_period(spec, time), shaping(spec)
    if period is None or set(curves) & set(spec.changing) or max(_periods(spec, curves)) > period:
        return times_in_step(spec, time)
    within = (np.median(requests.positions(spec, time)) // period + np.arange(4) / 4) * period
    return spec.series.time[np.unique(within.round().astype(int))]

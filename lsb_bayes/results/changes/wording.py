"""Sizes and times in words. A size comes as draws from its posterior, of the state before and the state after."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data.series import Series
from lsb_bayes.data.transforms import Transform, power_of, untransformed

DRAWS = 400
DECIBELS = 10 / np.log(10)  # in a unit of log power
ANGLES = np.pi * (np.arange(128) + 0.5) / 128


def number(value: float, step: float) -> str:
    """`value`, to the decimal place of the first digit of `step`."""
    step = max(step, 1e-6 * abs(value)) or 1.0
    if not np.isfinite(step):
        return f"{value:g}"
    places = -int(np.floor(np.log10(step)))
    if -9 < places < 7 and abs(value) < 1e12:
        return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"
    return f"{value:.{int(np.clip(np.log10(abs(value) / step + 1), 1, 6))}e}"


def when(series: Series, sample: int) -> str:
    """A sample's time, as in "1,650 s", "sample 12" or "1983-02-01"."""
    if series.dated:
        return str(series.time[[sample, max(sample - 1, 0)]].astype(str)[0])
    time, units = float(series.time[sample]), series.time_units
    text = (
        f"{time:.10g}" if time.is_integer() else number(time, float(series.time[1] - series.time[0]) * 1.001)
    )
    if units.startswith("sample"):
        return f"sample {text}"
    return f"{text} {units}" if units and not units.startswith("year") else text


def interval(draws: Array, units: str = "") -> str:
    """The median and the 95% interval, as in "14 dB (12 to 16)"."""
    middle, low, high = np.quantile(draws, [0.5, 0.025, 0.975])
    step = max(min(high - low, abs(middle)) / 3, (high - low) / 30, abs(middle) / 1000)
    gap = "" if units in ("", "%") else " "
    return f"{number(middle, step)}{gap}{units} ({number(low, step)} to {number(high, step)})"


def moved(draws: Array, units: str = "") -> str:
    """As in "fell by 14 dB (12 to 16)"."""
    return (
        f"rose by {interval(draws, units)}" if np.median(draws) >= 0 else f"fell by {interval(-draws, units)}"
    )


def rise(series: Series, transform: Transform, before: Array, after: Array) -> str:
    """The levels are on the transformed scale."""
    return moved(untransformed(after, transform) - untransformed(before, transform), series.units or "")


def level(series: Series, transform: Transform, before: Array, after: Array) -> str:
    return f"The level {rise(series, transform, before, after)}"


def slope(series: Series, transform: Transform, height: float, turn: Array) -> str:
    """`turn` is the change of slope, per sample on the transformed scale, where the series stands at `height`."""
    per = series.frequency_units.removeprefix("cycles ") if "per" in series.frequency_units else "per second"
    if power_of(transform) == 0:
        name, units, gain = "growth rate", f"percentage points {per}", 100.0
    else:
        nudge = 1e-6 * (abs(height) + 1)
        ends = untransformed(height + np.array([-nudge, nudge]), transform)
        name, units = "slope", f"{series.units or ''} {per}".strip()
        gain = 1.0 if transform is None else float(ends[1] - ends[0]) / (2 * nudge)
    return f"The {name} {moved(gain * series.fs * turn, units)}"


def amplitude(log_power_ratio: Array) -> str:
    return f"The amplitude {moved(DECIBELS * log_power_ratio, 'dB')}"


def frequency(series: Series, angle: float) -> str:
    value = angle * series.fs / (2 * np.pi)
    return f"{number(value, value / 10)} {series.frequency_units}"


def spectrum(series: Series, log_power_ratio: Array) -> str:
    """The ratios are (draws, ANGLES). Names the frequency at which the change is most surely large."""
    at = int(np.argmax(np.abs(log_power_ratio.mean(0)) - 2 * log_power_ratio.std(0)))
    ends = {0: "at the lowest frequencies", len(ANGLES) - 1: "at the highest frequencies"}
    where = ends.get(at) or f"near {frequency(series, ANGLES[at])}"
    return f"The power {where} {moved(DECIBELS * log_power_ratio[:, at], 'dB')}"


def memory(before: Array, after: Array) -> str:
    return f"The memory parameter, from {np.median(before):.2f}, {moved(after - before)}"

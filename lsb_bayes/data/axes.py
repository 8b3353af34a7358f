"""What a series' labels mean: their unit, the sampling rate and the time zone."""

import datetime
import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.grids import SECONDS_IN, Grid

UNKNOWN_UNIT = "time unit"
PER_SECOND = {"second": 1.0, "ms": 1e3, "µs": 1e6}
UNIT_SECONDS = SECONDS_IN | {unit: 1 / count for unit, count in PER_SECOND.items()}  # each unit's length
_MAX_RATE = 1e100  # keeps a rate, its reciprocal and their squares finite
_RATE_TOLERANCE = 1e-3  # relative: a stated rate this near to the stamps' own is the same rate, rounded
_SPELLINGS = {
    "second": "s sec secs second seconds", "ms": "ms msec millis millisecond milliseconds",
    "µs": "us µs μs micros microsecond microseconds", "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours", "day": "d day days", "week": "week weeks", "month": "month months",
    "quarter": "quarter quarters", "year": "yr yrs year years", "sample": "sample samples",
    "kyr": "ka ky kyr kyrs", "Myr": "myr myrs",
    UNKNOWN_UNIT: "",
}  # fmt: skip
_UNIT_OF = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def check_fs(fs: Any, source: str = "fs") -> float:
    """A sampling rate as a float, or an error."""
    if isinstance(fs, np.ndarray) and fs.size == 1:
        fs = fs.item()
    if isinstance(fs, bool) or not isinstance(fs, numbers.Real):
        raise TypeError(f"{source} must be a number of samples per unit of time, not {fs!r}.")
    if not 1 / _MAX_RATE < float(fs) < _MAX_RATE:
        raise ValueError(f"{source} must be a positive, finite sampling rate, not {fs}.")
    return float(fs)


def known_unit(text: object) -> str | None:
    """The unit of time that `text` spells, if any."""
    return _UNIT_OF.get(str(text).strip().lower())


def axis_units(unit: str) -> tuple[str, str]:
    """Labels for the time and frequency axes, from a unit of time."""
    if unit == "second":
        return "s", "Hz"
    countable = unit in (*SECONDS_IN, "weekday", "business hour", "sample", UNKNOWN_UNIT)
    return unit + ("s" if countable else ""), f"cycles per {unit}"


def unit_of_axis(time_units: str) -> str:
    """The unit of time that an axis label names: "days" gives "day"."""
    plurals = {f"{unit}s": unit for unit in ("weekday", "business hour", UNKNOWN_UNIT)}
    return known_unit(time_units) or plurals.get(time_units, time_units)


def rate_and_units(grid: Grid, unit: str | None, fs: float | None) -> tuple[float, str, str, list[str]]:
    """The sampling rate, the units of both axes and notes, for a grid and any stated rate."""
    if grid.kind == "number":
        implied = float(f"{1 / grid.step:.15g}")
    else:
        implied, unit = grid.natural_rate()
    if fs is None:
        return implied, *axis_units(unit or UNKNOWN_UNIT), []
    if math.isclose(fs, implied, rel_tol=_RATE_TOLERANCE):
        return fs, *axis_units(unit or (UNKNOWN_UNIT if fs == 1 else "second")), []
    time_units = axis_units(unit or UNKNOWN_UNIT)[0]
    if unit in UNIT_SECONDS:
        for other, seconds in UNIT_SECONDS.items():  # such as fs=12 on monthly dates
            if math.isclose(fs, implied * seconds / UNIT_SECONDS[unit], rel_tol=_RATE_TOLERANCE):
                return fs, time_units, axis_units(other)[1], []
    if unit == "sample" or (unit is None and grid.step == 1):
        return fs, time_units, "Hz", []
    if fs == 1:
        return fs, time_units, "cycles per sample", []
    note = f"fs = {fs:g} is used, though the stamps give {implied:g} samples per {unit or UNKNOWN_UNIT}."
    return fs, time_units, "Hz" if unit in (None, "second") else f"cycles per {fs:g} samples", [note]


def zone_name(time: pd.DatetimeIndex) -> str:
    """Text from which pandas rebuilds the time zone; empty without one."""
    zone = time.tz
    if zone is None:
        return ""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz
        return str(name)
    if file := getattr(zone, "_filename", None):  # dateutil keeps only the path of its rules
        return str(file).rpartition("zoneinfo/")[2]
    return str(datetime.timezone(time[0].utcoffset()))

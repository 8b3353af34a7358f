"""The rule that gives each time stamp from the one before, for numbers, clocks and calendars."""

import contextlib
import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from lsb_bayes.data.offsets import parse_offset

HOUR = 3600.0
DAY = 86_400.0
DAYS_IN_YEAR = 365.25
_YEAR = DAYS_IN_YEAR * DAY
SECONDS_IN = {
    "second": 1.0, "minute": 60.0, "hour": HOUR, "day": DAY, "week": 7 * DAY,
    "month": _YEAR / 12, "quarter": _YEAR / 4, "year": _YEAR,
}  # fmt: skip
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # at each of pandas' resolutions
DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class Grid:
    """A rule that gives each stamp from the one before.

    `step` counts, by `kind`: the labels' own unit ("number"), elapsed seconds ("elapsed"), seconds on the
    local clock, which summer time does not shift ("clock"), working days ("weekday") or months ("month").
    `anchor` is the week's mask of working days from Monday, or the days of the month, such as "15,end" or
    "Fri 3". Any other calendar is an "offset" of pandas, held in `anchor`, whose mean step is in seconds.
    `period` is the frequency of the PeriodIndex whose first instants the stamps are, if there was one.
    """

    kind: Literal["number", "elapsed", "clock", "weekday", "month", "offset"]
    step: float
    anchor: str = ""
    period: str = ""

    def natural_rate(self) -> tuple[float, str]:
        """Samples per natural unit of a grid of dates, and that unit."""
        if self.kind == "weekday":
            return 1.0, "weekday"
        months = self.step if self.kind == "month" else 0
        if self.kind == "offset":
            offset = parse_offset(self.anchor)
            if isinstance(offset, pd.offsets.BusinessDay):
                return 1 / offset.n, "weekday"
            if isinstance(offset, pd.offsets.BusinessHour):
                return 1 / offset.n, "business hour"
            if type(offset) is not pd.DateOffset or {"months", "years"} & set(offset.kwds):
                months = round(2 * self.step / SECONDS_IN["month"]) / 2
        if months:
            length, unit = (
                (12, "year") if months % 12 == 0 else (3, "quarter") if months % 3 == 0 else (1, "month")
            )
            return length / months, unit
        unit = natural_unit(self.step)
        return float(f"{SECONDS_IN[unit] / self.step:.15g}"), unit

    def stamps(self, origin: pd.Index, ticks: np.ndarray) -> pd.Index:
        """The stamps `ticks` steps after the single stamp in `origin`."""
        if self.kind == "number":
            whole = origin.dtype.kind == "i" and float(self.step).is_integer()
            return pd.Index(origin[0] + ticks * (int(self.step) if whole else self.step), name="time")
        if self.kind == "elapsed":
            return pd.DatetimeIndex(origin[0] + _durations(ticks * self.step, origin.unit), name="time")
        clock = origin.tz_localize(None).to_numpy()[0]
        day = clock.astype("M8[D]")
        if self.kind == "clock":
            local = clock + _durations(ticks * self.step, origin.unit).to_numpy()
        elif self.kind == "weekday":
            local = np.busday_offset(day, ticks, weekmask=self.anchor) + (clock - day)
        elif self.kind == "offset":
            run = pd.date_range(
                clock, periods=ticks.max() + 1, freq=parse_offset(self.anchor), unit=origin.unit
            )
            local = run.to_numpy()[ticks]
        else:
            anchors, month = self.anchor.split(","), day.astype("M8[M]")
            start = np.argmin([abs(day_in_month(month, anchor) - day) for anchor in anchors])
            later, slot = np.divmod(start + ticks * round(self.step * len(anchors)), len(anchors))
            days = np.array([day_in_month(month + later.astype("m8[M]"), anchor) for anchor in anchors])
            local = days[slot, np.arange(len(ticks))] + (clock - day)
        return localised(pd.DatetimeIndex(local, name="time"), origin.tz)

    def declared_on(self, time: pd.Index) -> pd.Index:
        """The grid's stamps, with a `freq` if the stamps alone would not show the calendar."""
        if self.kind == "elapsed" and self.step % DAY == 0:  # unlike days, these ignore summer time
            freq = pd.offsets.Hour(int(self.step // HOUR))
        elif self.kind == "offset":
            freq = parse_offset(self.anchor)
        else:
            return time
        with contextlib.suppress(ValueError):  # pandas checks some zoned stamps by other rules
            return pd.DatetimeIndex(time, freq=freq)
        return time


def localised(clock: pd.DatetimeIndex, zone: datetime.tzinfo | None, early: bool = True) -> pd.DatetimeIndex:
    """Local times given a time zone.

    Where the clocks went back, `early` takes the first of the two hours. A time that they skipped moves forward.
    """
    return clock.tz_localize(zone, ambiguous=np.full(len(clock), early), nonexistent="shift_forward")


def natural_unit(seconds: float) -> str:
    """The unit in which a step of so many seconds is best counted."""
    if seconds >= SECONDS_IN["week"] and seconds % SECONDS_IN["week"] == 0:
        return "week"
    return next((unit for unit in ("day", "hour", "minute") if seconds >= SECONDS_IN[unit]), "second")


def day_in_month(months: np.ndarray, anchor: str) -> np.ndarray:
    """The date in each month that an anchor names, such as "15", "end", "last weekday" or "Fri 3"."""
    first = months.astype("M8[D]")
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    if anchor == "end":
        return last
    if anchor == "first weekday":
        return np.busday_offset(first, 0, roll="forward")
    if anchor == "last weekday":
        return np.busday_offset(last, 0, roll="backward")
    if anchor[:3] in DAY_NAMES:
        week = int(anchor[3:])
        if week < 0:
            return np.busday_offset(last, 0, roll="backward", weekmask=anchor[:3])
        return np.busday_offset(first, week - 1, roll="forward", weekmask=anchor[:3])
    return np.minimum(first + np.timedelta64(int(anchor) - 1, "D"), last)


def _durations(seconds: np.ndarray, unit: str) -> pd.TimedeltaIndex:
    """Seconds as durations, rounded to a resolution of pandas."""
    per_second = TICKS_PER_SECOND[unit]
    whole = np.floor(seconds)
    counts = whole.astype(np.int64) * per_second + np.rint((seconds - whole) * per_second).astype(np.int64)
    return pd.TimedeltaIndex(counts.astype(f"m8[{unit}]"))

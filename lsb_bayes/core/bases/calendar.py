"""Days of the month or the year that stand apart, such as paydays and holidays."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases.base import Basis
from lsb_bayes.data.axes import zone_name
from lsb_bayes.data.grids import DAY, DAY_NAMES, SECONDS_IN, Grid, day_in_month
from lsb_bayes.data.series import Series

MONTHLY = (
    *map(str, range(1, 31)),
    "end",
    "first weekday",
    "last weekday",
    *(f"weekday {side} {day}" for side in ("by", "from") for day in range(2, 29)),
    *(f"{day} {week}" for day in DAY_NAMES for week in (1, 2, 3, 4, -1)),
)
_YEARLY = re.compile(r"(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])")
_SAMPLES = 1000  # over which the mean step is taken


def falls_on(dates: pd.DatetimeIndex, day: str) -> Array:
    """Which dates are that day, on their own clock."""
    if day in MONTHLY:
        days = dates.tz_localize(None).to_numpy().astype("M8[D]")
        if day.startswith("weekday"):  # the nearest may be in another month
            _, side, number = day.split()
            months = np.unique(days.astype("M8[M]"))[:, None] + np.arange(-1, 2).astype("m8[M]")
            roll: Any = "backward" if side == "by" else "forward"
            return np.isin(days, np.busday_offset(day_in_month(months, number), 0, roll))
        return days == day_in_month(days.astype("M8[M]"), day)
    return (dates.month == int(day[:2])) & (dates.day == int(day[3:]))


def is_daily(series: Series) -> bool:
    """Whether a series has dates, and a value for each day or each working day at the least."""
    return series.dated and series.time[-1] - series.time[0] < pd.Timedelta(days=1.5 * len(series))


@dataclass(frozen=True, repr=False)
class Calendar(Basis):
    """1, then for each of `days` a function that is 1 on that day and 0 on others. The series needs dates.

    A day is one of each month, such as "1", "15", "end", "first weekday", "last weekday", "Fri 3" (the third Friday),
    "Fri -1" (the last), "weekday by 25" (the 25th, or the Friday before) or "weekday from 15" (or the Monday after).
    Or it is one of each year, such as "12-25". It counts as a season, so forecasts continue it.

    >>> import lsb_bayes as lsb, numpy as np, pandas as pd
    >>> days = pd.date_range("2024", periods=200)
    >>> sales = pd.Series(np.random.default_rng(0).normal(100 + 40 * (days.day == 1)), days)
    >>> round(lsb.Model(sales, lsb.AR(1), mean=Calendar(["1"])).fit("map").summary().loc["mean[day 1]"].iloc[0].item())
    40
    """

    days: tuple[str, ...]
    clock: tuple = ()  # the series' first instant, its zone, and the fields of its grid

    steady = True
    regressor = True

    def __post_init__(self) -> None:
        days = tuple(dict.fromkeys(map(str, np.ravel(self.days))))
        if not days or not all(day in MONTHLY or _YEARLY.fullmatch(day) for day in days):
            raise ValueError(
                f"Calendar takes days such as '1', 'end', 'Fri 3' or '12-25', not {self.days!r}."
            )
        object.__setattr__(self, "days", days)

    def __len__(self) -> int:
        return 1 + len(self.days)

    def __repr__(self) -> str:
        return f"Calendar({list(self.days)!r})"

    def aligned(self, series: Series) -> Basis:
        if not is_daily(series):
            raise ValueError(f"{self!r} needs a series with dates, at steps of a day or less.")
        grid, first = series.grid, series.time[0].isoformat()
        return replace(self, clock=(first, zone_name(series.time), grid.kind, grid.step, grid.anchor))

    def _dates(self, count: int) -> pd.DatetimeIndex:
        if not self.clock:
            raise ValueError(f"{self!r} needs a series with dates.")
        first, zone, *grid = self.clock
        origin = pd.DatetimeIndex([first])
        return Grid(*grid).stamps(origin.tz_convert(zone) if zone else origin, np.arange(count))

    @property
    def season(self) -> float:
        days = SECONDS_IN["month" if set(self.days) <= set(MONTHLY) else "year"] / DAY
        if not self.clock:
            return days
        dates = self._dates(_SAMPLES + 1)
        return round(_SAMPLES * pd.Timedelta(days=days) / (dates[-1] - dates[0]), 2)

    def labels(self) -> list[str | None]:
        return [f"day {day}" for day in self.days]

    def ranks(self) -> Array:
        return np.ones(len(self.days), int)

    def departures(self, u: Array) -> Array:
        dates = self._dates(len(u))
        return np.column_stack([falls_on(dates, day) for day in self.days]).astype(float)

"""Times written as numbers or codes: 202007, 2020.54, 2020.07, 2019/20, 1030."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lsb_bayes.data.grids import DAY, DAYS_IN_YEAR, HOUR
from lsb_bayes.data.parsing import dates

UNIX_START, UNIX_END = 3e8, 4e9  # seconds: numbers between these (1979 to 2096) are taken as Unix time
STEP_TOLERANCE = 0.01  # relative: a median step this near to an expected one is that step
EARLY_IN_MONTH = 0.15  # of a month or quarter: how far rounding may put a stamp before its period's start
_EARLY_IN_DAY = 0.25  # of a day: how far rounding may put a decimal year before midnight
_MONTHLY_TOLERANCE = 0.1  # relative, on the step of decimal years, which are written to a few places
_DAILY_TOLERANCE = 0.15  # wider than the monthly one, since rounding is a larger part of a day
_CONSECUTIVE_SHARE = 0.8  # numbers are year.month if more than this share of their steps are one month
_SINGLE_PRECISION_ERROR = 0.51  # in units in the last place: rounding alone
_DOUBLE_PRECISION_ERROR = 4  # in units in the last place: doubles also carry their arithmetic's error
_MAX_SHIFT_DAYS = 1e7  # keeps a shifted origin within the range of dates in microseconds
_ROUND_STEPS = (DAY, 21_600, 3600, 1800, 1200, 900, 600, 360, 300, 120, 60, 30, 10, 5, 1, 0.1, 0.01, 0.001)


def counted_dates(counts: np.ndarray, unit: float, origin: float) -> pd.DatetimeIndex:
    """Dates from counts of `unit` seconds since `origin`, which is in seconds from 1970.

    Floats round their stamps, by minutes for hours since 1900 in single precision. If a round step explains
    every stamp to within that rounding, they are put back on it.
    """
    days, clock = divmod(origin, DAY)
    seconds = counts.astype(float) * unit + clock
    if counts.dtype.kind == "f" and np.isfinite(seconds).all() and np.ptp(np.diff(counts)) > 0:
        slack = _SINGLE_PRECISION_ERROR if counts.dtype.itemsize < 8 else _DOUBLE_PRECISION_ERROR
        seconds = _unrounded(seconds, slack * unit * float(np.spacing(np.abs(counts).max())))
    # Count from the first day: far from the origin, microseconds are lost.
    shift = np.nan_to_num(seconds[0] // DAY).clip(-_MAX_SHIFT_DAYS, _MAX_SHIFT_DAYS)
    return dates.with_seconds(np.datetime64(int(days + shift), "D"), seconds - shift * DAY)


def _unrounded(seconds: np.ndarray, error: float) -> np.ndarray:
    for step in (step for step in _ROUND_STEPS if step > 2 * error > 1e-6):
        for phase in (0, step / 2):  # means are stamped at the middle of their intervals
            rounded = np.rint((seconds - phase) / step) * step + phase
            if np.abs(rounded - seconds).max() <= error and np.diff(rounded).all():
                return rounded
    return seconds


def are_years(numbers: np.ndarray | None) -> bool:
    """Whether numbers could be calendar years without a name to say so."""
    return numbers is not None and bool(numbers.min() >= 1000 and numbers.max() <= 2300)


def are_fractions_of_days(numbers: np.ndarray) -> bool:
    """Whether numbers are Excel's days since 1970, in steps such as 1/24 that no count of seconds takes."""
    if not 25_569 < numbers.min() < numbers.max() < 60_000:
        return False
    step = np.median(np.abs(np.diff(numbers))) * DAY
    usual_minutes = (1, 2, 5, 10, 15, 20, 30, 60, 120, 240)
    return any(abs(step / 60 / minutes - 1) < STEP_TOLERANCE for minutes in usual_minutes)


def compact_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Dates from 202007, 20200731, 2020073112 and so on, if every number is one."""
    digits = len(str(numbers.max()))
    if digits not in (6, 8, 10, 12, 14) or numbers.min() <= 0:
        return None
    full = numbers * 10 ** (14 - digits) + (10**6 if digits == 6 else 0)
    year, month, day = full // 10**10, full // 10**8 % 100, full // 10**6 % 100
    seconds = _hhmmss_seconds(full % 10**6)
    if seconds is None or not are_years(year):
        return None
    stamps = dates.with_seconds(dates.calendar_dates(year, month, day), seconds)
    return None if stamps.hasnans else stamps


def decimal_year_dates(years: np.ndarray) -> pd.DatetimeIndex | None:
    """Monthly, quarterly or daily dates from years with fractions, if they fall that way."""
    steps = np.abs(np.diff(years))
    if not steps.any() or not 1 <= years.min() <= years.max() < 9999:
        return None
    step = np.median(steps[steps > 0])
    for months in (1, 3):
        if abs(step * 12 / months - 1) < _MONTHLY_TOLERANCE:
            # Stamps may mark a period's start or its middle.
            count = np.floor(years * 12 / months + EARLY_IN_MONTH).astype("int64") * months
            return pd.DatetimeIndex(dates.calendar_dates(count // 12, count % 12 + 1))
    if abs(step * DAYS_IN_YEAR - 1) < _DAILY_TOLERANCE:
        whole = np.floor(years).astype("int64")
        start, end = dates.calendar_dates(whole), dates.calendar_dates(whole + 1)
        days = np.floor((years - whole) * ((end - start) / np.timedelta64(1, "D")) + _EARLY_IN_DAY)
        stamps = dates.with_seconds(start, days * DAY)
        return stamps if stamps.is_unique else None
    return None


def dotted_months(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Dates from year.month (2020.07) or month.year (07.2020), if they mostly follow month by month."""
    whole = np.floor(numbers)
    year, month = (whole, (numbers - whole) * 100) if are_years(numbers) else ((numbers - whole) * 1e4, whole)
    if not are_years(year) or np.abs(year + month - np.rint(year + month)).max() > 1e-6:
        return None
    year, month = np.rint(year).astype("int64"), np.rint(month).astype("int64")
    stamps = pd.DatetimeIndex(dates.calendar_dates(year, month))
    monthly = np.mean(np.abs(np.diff(12 * year + month)) == 1) > _CONSECUTIVE_SHARE
    return stamps if monthly and not stamps.hasnans else None


def split_years(cells: Sequence[str]) -> pd.Index | None:
    """The first years of financial or school years such as 2019/20, if every cell is one."""
    years = []
    for cell in cells:
        match = re.fullmatch(r"([12]\d{3})[-/](?:[12]\d)?(\d\d)", cell)
        if match is None or (int(match[1]) + 1) % 100 != int(match[2]):
            return None
        years.append(int(match[1]))
    return pd.Index(years, name="year")


def coded_seconds(cells: Sequence[str]) -> np.ndarray | None:
    """Seconds since midnight from 10, 1030, 103000 or 10.30.00, if every cell is such a time."""
    if not all(re.fullmatch(r"[0-9]{1,6}|[0-9]{1,2}(\.[0-9]{2}){2}", cell) for cell in cells):
        return None
    codes = np.array([int(cell.replace(".", "")) for cell in cells])
    digits = max(len(cell.replace(".", "")) for cell in cells)
    return _hhmmss_seconds(codes * 100 ** ((6 - digits) // 2))


def _hhmmss_seconds(codes: np.ndarray) -> np.ndarray | None:
    """Seconds since midnight from integers such as 103000, if every one is a time of day."""
    hour, minute, second = codes // 10_000, codes // 100 % 100, codes % 100
    valid = hour.max() <= 24 and max(minute.max(), second.max()) < 60
    return HOUR * hour + 60 * minute + second if valid else None

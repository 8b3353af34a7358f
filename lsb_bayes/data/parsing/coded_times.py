"""Times written as numbers or codes: 202007, 2020.54, 2020.07, 2019/20, 1030."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lsb_bayes.data.grids import DAY
from lsb_bayes.data.parsing import dates

_ROUND_STEPS = (DAY, 21_600, 3600, 1800, 1200, 900, 600, 360, 300, 120, 60, 30, 10, 5, 1, 0.1, 0.01, 0.001)


def counted_dates(counts: np.ndarray, unit: float, origin: float) -> pd.DatetimeIndex:
    """Dates from counts of `unit` seconds since `origin`, which is in seconds from 1970.

    Floats round their stamps, by minutes for hours since 1900 in single precision. If a round step explains
    every stamp to within that rounding, they are put back on it.
    """
    days, clock = divmod(origin, DAY)
    seconds = counts.astype(float) * unit + clock
    if counts.dtype.kind == "f" and np.isfinite(seconds).all() and np.ptp(np.diff(counts)) > 0:
        slack = 0.51 if counts.dtype.itemsize < 8 else 4  # doubles also carry their arithmetic's error
        seconds = _unrounded(seconds, slack * unit * float(np.spacing(np.abs(counts).max())))
    shift = np.nan_to_num(seconds[0] // DAY).clip(-1e7, 1e7)  # far from the origin, microseconds are lost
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
    return any(abs(step / 60 / minutes - 1) < 0.01 for minutes in (1, 2, 5, 10, 15, 20, 30, 60, 120, 240))


def compact_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Dates from 202007, 20200731, 2020073112 and so on, if every number is one."""
    digits = len(str(numbers.max()))
    if digits not in (6, 8, 10, 12, 14) or numbers.min() <= 0:
        return None
    full = numbers * 10 ** (14 - digits) + (10**6 if digits == 6 else 0)
    year, (month, day, hour, minute, second) = full // 10**10, (full // 10**k % 100 for k in (8, 6, 4, 2, 0))
    stamps = dates.with_seconds(dates.calendar_dates(year, month, day), 3600.0 * hour + 60 * minute + second)
    valid = (
        are_years(year) and not stamps.hasnans and hour.max() <= 24 and max(minute.max(), second.max()) < 60
    )
    return stamps if valid else None


def decimal_year_dates(years: np.ndarray) -> pd.DatetimeIndex | None:
    """Monthly, quarterly or daily dates from years with fractions, if they fall that way."""
    steps = np.abs(np.diff(years))
    if not steps.any() or not 1 <= years.min() <= years.max() < 9999:
        return None
    step = np.median(steps[steps > 0])
    for months in (1, 3):
        if abs(step * 12 / months - 1) < 0.1:
            # Stamps may mark a period's start or its middle.
            count = np.floor(years * 12 / months + 0.15).astype("int64") * months
            return pd.DatetimeIndex(dates.calendar_dates(count // 12, count % 12 + 1, np.ones_like(count)))
    if abs(step * 365.25 - 1) < 0.15:
        whole, ones = np.floor(years).astype("int64"), np.ones(len(years), dtype="int64")
        start, end = dates.calendar_dates(whole, ones, ones), dates.calendar_dates(whole + 1, ones, ones)
        days = np.floor((years - whole) * ((end - start) / np.timedelta64(1, "D")) + 0.25)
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
    stamps = pd.DatetimeIndex(dates.calendar_dates(year, month, np.ones_like(year)))
    monthly = np.mean(np.abs(np.diff(12 * year + month)) == 1) > 0.8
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
    codes *= 100 ** ((6 - digits) // 2)
    hour, minute, second = codes // 10_000, codes // 100 % 100, codes % 100
    valid = hour.max() <= 24 and max(minute.max(), second.max()) < 60
    return 3600.0 * hour + 60 * minute + second if valid else None

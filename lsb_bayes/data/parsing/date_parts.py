"""Dates that a table spreads over columns of year, month, day and so on."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsb_bayes.data.grids import DAY, SECONDS_IN
from lsb_bayes.data.parsing import dates
from lsb_bayes.data.parsing.coded_times import are_years
from lsb_bayes.data.parsing.columns import Column
from lsb_bayes.data.parsing.contents import Account, ReadError, quoted

_PART_NAMES = {
    "year": "year years yr yyyy yy jahr annee ano anno jaar",
    "month": "month mon mo mm monat mois mes mese maand period seas season",
    "week": "week wk",
    "quarter": "quarter qtr quartal trimestre",
    "day": "day dy dd da tag jour dia giorno dag",
    "day of year": "doy yday dayofyear",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute mn min mm",
    "second": "second sec ss",
}
_LARGEST_PART = {
    "year": 9999, "month": 13, "week": 53, "quarter": 4, "day": 31, "day of year": 366, "hour": 25,
    "minute": 59, "second": 60,
}  # fmt: skip
REPEATED_SHARE = 0.2  # if fewer of the rows repeat a time, the repeats are faults, not a finer level of rows
_ONE_WAY_SHARE = 0.85  # of the steps: times may have a few mistakes, but data rise and fall


@dataclass
class TimeColumns:
    """A table's time stamps (None if it has none), and the columns that hold time and not data."""

    stamps: pd.Index | None
    used: list[Column]


def is_in_range(column: Column, part: str | None) -> bool:
    """Whether a column's values are in the range of a part of a date, such as "month"."""
    numbers = _part_numbers(column) if part else None
    if part is None or numbers is None:
        return False
    if column.key in ("period", "season") and numbers.max() not in (4, 12, 13):
        return False
    return bool(numbers.min() >= 0 and numbers.max() <= _LARGEST_PART[part])


def date_part(column: Column, taken: tuple[str, ...] = ()) -> str | None:
    """The part of a date that a column is named for, other than those `taken`: "mm" may be month or minute."""
    key = column.key.replace(" ", "")
    return next(
        (part for part, names in _PART_NAMES.items() if key in names.split() and part not in taken), None
    )


def seconds_of_day(clock: Column) -> np.ndarray:
    """Seconds since midnight from a column of times of day, or an error that names the bad cell."""
    seconds = np.array([dates.clock_seconds(cell) for cell in clock.cells])
    if np.isnan(seconds).any():
        index = int(np.argmax(np.isnan(seconds)))
        raise ReadError(
            f"{clock.style.place(index)} has {quoted(clock.cells[index])}, which is not a time of day."
        )
    return seconds


def _part_numbers(column: Column) -> np.ndarray | None:
    """A column as integers, reading month names and codes such as M07 and Q3; None if it has others."""
    if column.kind != "text":
        return column.whole
    known = {}
    for cell in set(column.cells):
        code = re.fullmatch(r"[MQ]([0-9]{1,2})", cell)
        known[cell] = int(code[1]) if code else dates.month_number(cell) or dates.season_month(cell)
    return None if None in known.values() else np.array([known[cell] for cell in column.cells])


def from_parts(columns: list[Column], account: Account) -> TimeColumns | None:
    """Time stamps from columns of year, month, day and so on.

    The columns are recognised by their names, or else by the values at the start of each row.
    """
    parts: dict[str, Column] = {}
    for column in columns:
        part = date_part(column, tuple(parts))
        if column.key in ("period", "season") and is_in_range(column, "quarter"):
            part = "quarter"
        needs = {"minute": "hour", "second": "minute"}.get(part or "")
        if part and (needs is None or needs in parts) and is_in_range(column, part):
            parts[part] = column
    if "year" not in parts or len(parts) == 1:
        parts = _unnamed_parts(columns)
    if not {"month", "quarter", "week", "day of year"} & set(parts):
        return None
    numbers = {part: np.asarray(_part_numbers(column)) for part, column in parts.items()}
    year = numbers["year"]
    if year.max() < 100 and parts["year"].key == "yy":
        year = year + np.where(year < 69, 2000, 1900)
        account.note(f"two-digit years read as {year.min()} to {year.max()}")
    month = numbers.get("month", 3 * numbers.get("quarter", 1) - 2)
    days = dates.calendar_dates(year, month, numbers.get("day", 1))
    if "day of year" in numbers and "day" not in numbers:
        days = dates.with_seconds(dates.calendar_dates(year), (numbers["day of year"] - 1.0) * DAY)
    if "week" in numbers and not {"day", "day of year"} & set(numbers):
        account.note("weeks dated by their ISO Mondays")
        fourth = pd.DatetimeIndex(dates.calendar_dates(year, 1, 4))  # always in week 1
        since = 7.0 * (numbers["week"] - 1) - fourth.day_of_week.to_numpy()
        days = dates.with_seconds(fourth.to_numpy(), since * DAY)
    clock_parts = [part for part in ("hour", "minute", "second") if part in numbers]
    seconds = sum((numbers[part] * SECONDS_IN[part] for part in clock_parts), np.zeros(len(year)))
    used = list(parts.values())
    if "hour" not in parts and (clock := next((c for c in columns if c.kind == "clock"), None)):
        seconds, used = seconds_of_day(clock), [*used, clock]
    return TimeColumns(dates.with_seconds(np.asarray(days), seconds), used)


def _unnamed_parts(columns: list[Column]) -> dict[str, Column]:
    """The leading columns as a year and as many finer parts of a date as tell the rows apart."""
    if not columns or not are_years(columns[0].whole):
        return {}
    parts = {"year": columns[0]}
    order = np.asarray(columns[0].whole)
    ranges = [("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59), ("second", 0, 59)]
    for column, (part, least, most) in zip(columns[1:-1], ranges, strict=False):
        numbers = _part_numbers(column)
        if numbers is None or np.mean(np.diff(order) == 0) < REPEATED_SHARE or numbers.min() < least:
            break
        if part == "month" and numbers.max() in (4, 365, 366) and len(set(order)) > 1:
            return parts | {"quarter" if numbers.max() == 4 else "day of year": column}
        if numbers.max() > most:
            break
        parts[part], order = column, order * 100 + numbers
    return parts if mostly_one_way(order) else {}


def mostly_one_way(numbers: np.ndarray) -> bool:
    """Whether numbers nearly always rise, or nearly always fall, ignoring ties."""
    rises, falls = (numbers[1:] > numbers[:-1]).sum(), (numbers[1:] < numbers[:-1]).sum()
    return bool(max(rises, falls) > _ONE_WAY_SHARE * (rises + falls))

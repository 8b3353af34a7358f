"""Which columns of a table tell the time, and the stamps they give."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import known_unit
from lsb_bayes.data.grids import DAY
from lsb_bayes.data.parsing import dates
from lsb_bayes.data.parsing.coded_times import (
    are_fractions_of_days,
    are_years,
    coded_seconds,
    compact_dates,
    decimal_year_dates,
    dotted_months,
    split_years,
)
from lsb_bayes.data.parsing.columns import Column
from lsb_bayes.data.parsing.contents import Account, Options, ReadError, listing, quoted
from lsb_bayes.data.timeline import IrregularStamps, regularise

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
_TIME_NAME = re.compile(
    r"t|times?|t (s|ms|sec)|(elapsed|relative|unix|epoch|decimal|dec) ?(time|date|year)?"
    r"|(time|date|year|timestamp) .*|(.* )?(date|datum|time|(time)?stamp)|dates|datetime|timestamps"
    r"|yyyymm(dd)?|yearmon(th)?|fecha|zeit|temps|tiempo|tempo|period"
)
_INDEX_NAME = re.compile(r"|index|idx|id|rows?|row ?(names?|number|id)|obs|no|nr|unnamed 0|samples?( \w+)?")
_PER_SECOND = {"second": 1.0, "ms": 1e3, "µs": 1e6}


@dataclass
class TimeColumns:
    """Stamps (None if rows are only counted) and the columns that therefore hold no data."""

    stamps: pd.Index | None
    used: list[Column]


def find_time(columns: list[Column], options: Options, account: Account) -> TimeColumns:
    """The table's time, from a column of dates, columns of their parts, or a column of numbers."""
    counters = [column for column in columns[:2] if len(columns) > 1 and _counts_rows(column, columns)]
    rest = [column for column in columns if column not in counters]
    if options.time is False:
        account.note("rows taken in order")
        found = TimeColumns(None, [column for column in rest if len(rest) > 1 and _only_tells_time(column)])
    elif options.time is not None:
        chosen = pick_column(columns, options.time)
        found = _from_dates([chosen, *columns[chosen.position + 1 :][:1]], options, account, chosen) or (
            TimeColumns(_from_numbers(chosen, account), [chosen])
        )
    else:
        found = (
            _from_split_years(rest, account)
            or _from_dates(rest, options, account)
            or _from_parts(rest, account)
            or _from_number_column(rest, account)
            or TimeColumns(None, [])
        )
    if isinstance(found.stamps, pd.DatetimeIndex) and not found.stamps.is_unique:
        found = _with_coded_clock(found.stamps, found.used, rest)
    if found.stamps is not None:
        account.note(f"time from {listing([column.label for column in found.used])}")
        found.used += [c for c in rest if c not in found.used and _repeats_time(c, found.stamps)]
    for counter in counters:
        if found.stamps is None and options.time is None and _is_evenly_spaced(counter.whole):
            steps = np.diff(np.asarray(counter.whole))
            found.stamps = pd.Index(counter.whole, name="sample") if (steps > 1).any() else None
        account.note(f"{counter.label} taken as row numbers")
    return TimeColumns(found.stamps, found.used + counters)


def index_time(levels: list[Column], account: Account) -> pd.Index | None:
    """The stamps in the levels of an index, which are text and hold no data; None if they tell no time."""
    first = levels[0]
    # The search leaves a table's last column for the data.
    table = [*levels, Column("value", len(levels), np.zeros(len(first.cells)), first.style)]
    found = (
        _from_split_years(table, account)
        or _from_dates(levels, first.style.options, account)
        or _from_parts(table, account)
    )
    if found:
        return found.stamps
    if len(levels) == 1 and first.kind == "number" and _mostly_one_way(_numbers_present(first)):
        return _from_numbers(first, account)
    if len(levels) == 1 and all(months := [dates.month_number(cell) or 0 for cell in first.cells]):
        account.note("months without years counted from the first January")
        running = np.unwrap(months, period=12)
        return pd.Index(running - (running.min() - 1) // 12 * 12, name="month")
    return None


def pick_column(columns: list[Column], wanted: str | int) -> Column:
    """The column that `time=` names or counts to."""
    for column in columns:
        if str(wanted).casefold() == (column.name or "").casefold() and not isinstance(wanted, int):
            return column
    for column in columns:
        if str(wanted) == str(column.position):
            return column
    raise ReadError(f"time={quoted(wanted)} is none of {listing([column.label for column in columns])}.")


def looks_like_time(column: Column) -> bool:
    """Whether a column of text is probably dates in a form that was not understood."""
    changing = 2 * len(set(column.sample)) > len(column.sample)
    pattern = r"\d" if _is_named_time(column) else r"\d:\d\d|\d+\D{1,5}\d+\D{1,5}\d|\b(19|20)\d\d\b"
    return changing and all(re.search(pattern, cell[:80]) for cell in column.sample)


def _is_named_time(column: Column) -> bool:
    return bool(_TIME_NAME.fullmatch(column.key) or known_unit(column.key) not in (None, "sample"))


def _only_tells_time(column: Column) -> bool:
    """Whether a column is time by its name and its values: "T" and "mm" may also be weather."""
    if column.kind != "number" or _is_in_range(column, _part(column)):
        return column.kind == "number"
    return _is_named_time(column) and column.complete is not None and _mostly_one_way(column.complete)


def _is_in_range(column: Column, part: str | None) -> bool:
    """Whether a column's values could be that part of a date."""
    numbers = _part_numbers(column) if part else None
    if part is None or numbers is None:
        return False
    if column.key in ("period", "season") and numbers.max() not in (4, 12, 13):
        return False
    return bool(numbers.min() >= 0 and numbers.max() <= _LARGEST_PART[part])


def _part(column: Column, taken: tuple[str, ...] = ()) -> str | None:
    key = column.key.replace(" ", "")
    return next(
        (part for part, names in _PART_NAMES.items() if key in names.split() and part not in taken), None
    )


def _counts_rows(column: Column, columns: list[Column]) -> bool:
    named = column.name is not None and _INDEX_NAME.fullmatch(column.key)
    if (column.position > 0 and not (named and column.name)) or column is columns[-1]:
        return False
    numbers = column.whole
    if numbers is None or _time_unit(column) not in (None, "sample") or _part(column):
        return False
    if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
        return True
    dated = are_years(numbers) or compact_dates(numbers) is not None
    return bool(named and not dated and np.mean(np.abs(np.diff(numbers)) == 1) > 0.5)


def _time_unit(column: Column) -> str | None:
    words = [column.units or "", *column.key.split()[-1:]]
    unit = next(filter(None, map(known_unit, words)), None)
    return unit or ("year" if _part(column) == "year" else None)


def _from_dates(
    columns: list[Column], options: Options, account: Account, chosen: Column | None = None
) -> TimeColumns | None:
    """From a column of dates, with the time of day from another if there is one."""
    if chosen is not None and chosen.kind not in ("date", "clock"):
        return None
    dated = [column for column in columns if column.kind == "date"]
    clock = next((column for column in columns if column.kind == "clock"), None)
    if not dated:
        if clock is None or any(_part(column) == "year" for column in columns):
            return None
        seconds = _seconds(clock)
        for column in columns:
            if column.whole is not None and (days := compact_dates(column.whole)) is not None:
                return TimeColumns(dates.with_seconds(days.to_numpy(), seconds), [column, clock])
        if clock.cells[0].count(":") == 1:
            watch = dates.is_stopwatch(clock.cells[0])
            account.note(
                f"{quoted(clock.cells[0])} read as {'minutes:seconds' if watch else 'hours:minutes'}"
            )
        seconds = np.unwrap(seconds, period=3600 if dates.is_stopwatch(clock.cells[0]) else DAY)
        return TimeColumns(pd.Index(np.round(seconds - seconds.min(), 9), name="second"), [clock])
    # A date of publication is the same in every row.
    column = chosen or next((column for column in dated if not column.is_constant), dated[0])
    if column.is_constant and clock is None and chosen is None and len(columns) > 2:
        return None
    if isinstance(column.cells, pd.DatetimeIndex):
        stamps = column.cells
    else:
        stamps = dates.parse_dates(list(column.cells), options.dayfirst, account, column.style.place)
    if clock is not None and (stamps == stamps.normalize()).all():
        return TimeColumns(stamps + pd.to_timedelta(_seconds(clock), "s"), [column, clock])
    return TimeColumns(stamps, [column])


def _from_split_years(columns: list[Column], account: Account) -> TimeColumns | None:
    for column in columns[:-1]:
        if isinstance(column.cells, list | tuple) and (years := split_years(column.cells)) is not None:
            account.note(f"{quoted(column.cells[0])} read as the year {years[0]}")
            return TimeColumns(years, [column])
    return None


def _with_coded_clock(days: pd.DatetimeIndex, used: list[Column], columns: list[Column]) -> TimeColumns:
    """Repeated dates, told apart by a column of times that have no colons."""
    for column in columns if (days == days.normalize()).all() else []:
        named = column.key in ("time", "hhmm", "hhmmss", "uhrzeit") or _part(column) == "hour"
        if named and column not in used:
            cells = column.cells if column.whole is None or column.is_text else column.whole
            if (seconds := coded_seconds([str(cell) for cell in cells])) is not None:
                return TimeColumns(days + pd.to_timedelta(seconds, "s"), [*used, column])
    return TimeColumns(days, used)


def _seconds(clock: Column) -> np.ndarray:
    seconds = np.array([dates.clock_seconds(cell) for cell in clock.cells])
    if np.isnan(seconds).any():
        index = int(np.argmax(np.isnan(seconds)))
        raise ReadError(
            f"{clock.style.place(index)} has {quoted(clock.cells[index])}, which is not a time of day."
        )
    return seconds


def _part_numbers(column: Column) -> np.ndarray | None:
    """Whole numbers, also from month names and from codes such as M07 and Q3."""
    if column.kind != "text":
        return column.whole
    known = {}
    for cell in set(column.cells):
        code = re.fullmatch(r"[MQ]([0-9]{1,2})", cell)
        known[cell] = int(code[1]) if code else dates.month_number(cell) or dates.season_month(cell)
    return None if None in known.values() else np.array([known[cell] for cell in column.cells])


def _from_parts(columns: list[Column], account: Account) -> TimeColumns | None:
    """From columns of year, month, day and so on: by their names, or by their values at a row's start."""
    parts: dict[str, Column] = {}
    for column in columns:
        part = _part(column, tuple(parts))
        if column.key in ("period", "season") and _is_in_range(column, "quarter"):
            part = "quarter"
        needs = {"minute": "hour", "second": "minute"}.get(part or "")
        if part and (needs is None or needs in parts) and _is_in_range(column, part):
            parts[part] = column
    if "year" not in parts or len(parts) == 1:
        parts = _unnamed_parts(columns)
    if not {"month", "quarter", "week", "day of year"} & set(parts):
        return None
    numbers = {part: np.asarray(_part_numbers(column)) for part, column in parts.items()}
    year = numbers["year"]
    ones = np.ones_like(year)
    if year.max() < 100 and parts["year"].key == "yy":
        year = year + np.where(year < 69, 2000, 1900)
        account.note(f"two-digit years read as {year.min()} to {year.max()}")
    month = numbers.get("month", 3 * numbers.get("quarter", ones) - 2)
    days = dates.calendar_dates(year, month, numbers.get("day", ones))
    if "day of year" in numbers and "day" not in numbers:
        days = dates.with_seconds(
            dates.calendar_dates(year, ones, ones), (numbers["day of year"] - 1.0) * DAY
        )
    if "week" in numbers and not {"day", "day of year"} & set(numbers):
        account.note("weeks dated by their ISO Mondays")
        fourth = pd.DatetimeIndex(dates.calendar_dates(year, ones, 4 * ones))  # always in week 1
        since = 7.0 * (numbers["week"] - 1) - fourth.day_of_week.to_numpy()
        days = dates.with_seconds(fourth.to_numpy(), since * DAY)
    lengths = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
    seconds = sum((numbers[part] * length for part, length in lengths.items() if part in numbers), 0.0 * ones)
    used = list(parts.values())
    if "hour" not in parts and (clock := next((c for c in columns if c.kind == "clock"), None)):
        seconds, used = _seconds(clock), [*used, clock]
    return TimeColumns(dates.with_seconds(np.asarray(days), seconds), used)


def _unnamed_parts(columns: list[Column]) -> dict[str, Column]:
    """A year, then as many finer parts as it takes to tell the rows apart."""
    if not columns or not are_years(columns[0].whole):
        return {}
    parts = {"year": columns[0]}
    order = np.asarray(columns[0].whole)
    ranges = [("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59), ("second", 0, 59)]
    for column, (part, least, most) in zip(columns[1:-1], ranges, strict=False):
        numbers = _part_numbers(column)
        if numbers is None or np.mean(np.diff(order) == 0) < 0.2 or numbers.min() < least:
            break
        if part == "month" and numbers.max() in (4, 365, 366) and len(set(order)) > 1:
            return parts | {"quarter" if numbers.max() == 4 else "day of year": column}
        if numbers.max() > most:
            break
        parts[part], order = column, order * 100 + numbers
    return parts if _mostly_one_way(order) else {}


def _from_number_column(columns: list[Column], account: Account) -> TimeColumns | None:
    numeric = [column for column in columns if column.kind == "number"]
    if (
        len(numeric) < 2
    ):  # alone, a column named "time" is data, such as lap times, unless it is a steady clock
        is_clock = numeric and _is_named_time(numeric[0]) and _is_evenly_spaced(numeric[0].complete)
        return TimeColumns(_from_numbers(numeric[0], account), numeric) if is_clock else None
    for column in numeric:
        if _is_named_time(column) or _part(column) == "year":
            certain = column.key in ("date", "year", "time period")
            if certain or _mostly_one_way(_numbers_present(column)):
                return TimeColumns(_from_numbers(column, account), [column])
    first = next((column for column in numeric[:-1] if not column.is_constant), numeric[0])
    if first.complete is not None and (months := dotted_months(first.complete)) is not None:
        return TimeColumns(months, [first])
    if first.complete is not None and _mostly_one_way(first.complete):
        trial = Account()
        stamps = _from_numbers(first, trial)
        if isinstance(stamps, pd.DatetimeIndex) or _is_evenly_spaced(first.complete):
            return TimeColumns(_from_numbers(first, account), [first])
    return None


def _numbers_present(column: Column) -> np.ndarray:
    numbers = column.complete if column.complete is not None else column.numbers(Account())
    return numbers[np.isfinite(numbers)]


def _mostly_one_way(numbers: np.ndarray) -> bool:
    rises, falls = (numbers[1:] > numbers[:-1]).sum(), (numbers[1:] < numbers[:-1]).sum()
    return bool(max(rises, falls) > 0.85 * (rises + falls))


def _is_evenly_spaced(numbers: np.ndarray | None) -> bool:
    if numbers is None or len(numbers) < 3:
        return False
    try:
        regularise(pd.Index(numbers), np.zeros(len(numbers)), 2 * len(numbers))
    except IrregularStamps:
        return False
    return True


def _from_numbers(column: Column, account: Account) -> pd.Index:
    """Stamps from numbers: coded dates, decimal years, Unix or Excel time, or plain time in some unit."""
    numbers, unit = column.complete, _time_unit(column)
    if numbers is None:
        index = int(np.argmin(np.abs(column.numbers(account)) < 1e19))
        raise ReadError(f"{column.style.place(index)} has no time. Correct it, or pass time=False.")
    if column.whole is not None and unit not in _PER_SECOND:
        compact = compact_dates(column.whole)
        if compact is not None:
            return compact
    if unit in (None, "year", "month") and (months := dotted_months(numbers)) is not None:
        return months
    if unit == "year" or (unit is None and are_years(numbers) and np.ptp(numbers) > 1):
        monthly = decimal_year_dates(numbers)
        if monthly is not None:
            account.note("decimal years read as dates")
            return monthly
        if unit is None and (column.key in ("", "date") or numbers.min() > 1500):
            account.note("time taken to be in years")
            unit = "year"
    named_date = re.search(r"dat[eu]|fecha", column.key) and 3000 < numbers.min() < numbers.max() < 80_000
    if unit is None and (named_date or are_fractions_of_days(numbers)):
        account.note("dates read as Excel day numbers")
        return dates.with_seconds(np.datetime64("1899-12-30", "us"), np.round(numbers * DAY))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < numbers.min() / per_second < numbers.max() / per_second < 4e9:
            account.note("dates read as Unix time")
            return dates.with_seconds(np.datetime64("1970-01-01", "us"), numbers / per_second).tz_localize(
                "UTC"
            )
    if unit in _PER_SECOND:
        if column.is_text or not isinstance(column.cells, np.ndarray) or unit != "second":
            return pd.Index(numbers / _PER_SECOND[unit], name="second")
        return pd.Index(column.cells, name="second")
    if unit is None and column.whole is None and np.median(np.abs(np.diff(numbers))) < 1:
        account.note("time taken to be in seconds")
        unit = "second"
    if column.whole is None and isinstance(column.cells, np.ndarray):
        numbers = column.cells  # single precision must stay so, for its rounding to be allowed for
    return pd.Index(numbers if column.whole is None else column.whole, name=unit)


def _repeats_time(column: Column, stamps: pd.Index) -> bool:
    """Whether a column only says the time again, as a decimal year or a month's number does."""
    if column.kind != "number":
        return False
    if _is_named_time(column) and column.complete is not None and _mostly_one_way(column.complete):
        return True
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.hasnans:
        return False
    if part := _part(column):
        own = stamps.isocalendar().week if part == "week" else getattr(stamps, part.replace(" ", "_"))
        return column.whole is not None and np.array_equal(column.whole, own)
    if column.is_text and not re.match(r"\d{4}[.,]", column.sample[0]):
        return False
    years = np.asarray(stamps.year + stamps.day_of_year / 366)
    return column.complete is not None and np.ptp(years) > 0.5 and np.abs(column.complete - years).max() < 0.1

"""Which columns of a table tell the time, and the stamps they give."""

import re

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import PER_SECOND, known_unit
from lsb_bayes.data.grids import DAY, TICKS_PER_SECOND
from lsb_bayes.data.parsing import dates
from lsb_bayes.data.parsing.coded_times import (
    UNIX_END,
    UNIX_START,
    are_fractions_of_days,
    are_years,
    coded_seconds,
    compact_dates,
    decimal_year_dates,
    dotted_months,
    split_years,
)
from lsb_bayes.data.parsing.columns import MAX_TIME, Column, Style
from lsb_bayes.data.parsing.contents import Account, Options, ReadError, listing, quoted
from lsb_bayes.data.parsing.date_parts import (
    TimeColumns,
    date_part,
    from_parts,
    is_in_range,
    mostly_one_way,
    seconds_of_day,
)
from lsb_bayes.data.timeline import grid_length

_TIME_NAME = re.compile(
    r"t|ds|times?|t (s|ms|sec)|(elapsed|relative|unix|epoch|decimal|dec) ?(time|date|year)?"
    r"|(time|date|year|timestamp) .*|(.* )?(date|datum|time|(time)?stamp)|dates|datetime|timestamps"
    r"|yyyymm(dd)?|yearmon(th)?|fecha|zeit|temps|tiempo|tempo|period|age( .*)?|[bhm]?jd"
)
_INDEX_NAME = re.compile(r"|index|idx|id|rows?|row ?(names?|number|id)|obs|no|nr|unnamed 0|samples?( \w+)?")
_DECIMAL_YEAR_TOLERANCE = 0.1  # years: a month's decimal year may mark its start, middle or end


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
            or from_parts(rest, account)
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
        or from_parts(table, account)
    )
    if found:
        return found.stamps
    if len(levels) == 1 and first.kind == "number" and mostly_one_way(_numbers_present(first)):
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


def names_time(cell: str) -> bool:
    """Whether a header's cell is a usual name for a column of times."""
    return bool(_TIME_NAME.fullmatch(Column(cell, 0, (), Style(Options())).key))


def _is_named_time(column: Column) -> bool:
    return bool(_TIME_NAME.fullmatch(column.key) or known_unit(column.key) not in (None, "sample"))


def _runs_like_time(column: Column) -> bool:
    """Whether a column is named as time and its numbers mostly rise, or mostly fall."""
    return _is_named_time(column) and column.complete is not None and mostly_one_way(column.complete)


def _only_tells_time(column: Column) -> bool:
    """Whether a column is time by its name and its values: "T" and "mm" may also be weather."""
    return column.kind == "number" and (is_in_range(column, date_part(column)) or _runs_like_time(column))


def _counts_rows(column: Column, columns: list[Column]) -> bool:
    """Whether a column holds row numbers."""
    named = column.name is not None and _INDEX_NAME.fullmatch(column.key)
    if (column.position > 0 and not (named and column.name)) or column is columns[-1]:
        return False
    numbers = column.whole
    if numbers is None or _time_unit(column) not in (None, "sample") or date_part(column):
        return False
    if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
        return True
    dated = are_years(numbers) or compact_dates(numbers) is not None
    return bool(named and not dated and np.mean(np.abs(np.diff(numbers)) == 1) > 0.5)


def _time_unit(column: Column) -> str | None:
    words = [column.units or "", *column.key.split()[-1:]]
    unit = next(filter(None, map(known_unit, words)), None)
    return unit or ("year" if date_part(column) == "year" else None)


def _from_dates(
    columns: list[Column], options: Options, account: Account, chosen: Column | None = None
) -> TimeColumns | None:
    """Time stamps from a column of dates, a column of times of day, or both."""
    if chosen is not None and chosen.kind not in ("date", "clock"):
        return None
    dated = [column for column in columns if column.kind == "date"]
    clock = next((column for column in columns if column.kind == "clock"), None)
    if not dated:
        if clock is None or any(date_part(column) == "year" for column in columns):
            return None
        seconds = seconds_of_day(clock)
        for column in columns:
            if column.whole is not None and (days := compact_dates(column.whole)) is not None:
                return TimeColumns(dates.with_seconds(days.to_numpy(), seconds), [column, clock])
        watch = dates.is_stopwatch(clock.cells[0])
        if clock.cells[0].count(":") == 1:
            account.note(
                f"{quoted(clock.cells[0])} read as {'minutes:seconds' if watch else 'hours:minutes'}"
            )
        seconds = np.unwrap(seconds, period=3600 if watch else DAY)
        return TimeColumns(pd.Index(np.round(seconds - seconds.min(), 9), name="second"), [clock])
    # A date of publication is the same in every row.
    column = chosen or next((column for column in dated if not column.is_constant), dated[0])
    if column.is_constant and clock is None and chosen is None and len(columns) > 2:
        return None
    of_day = None
    if isinstance(column.cells, pd.DatetimeIndex):
        stamps = column.cells
    else:
        if clock is not None and ":" not in column.sample[0]:
            of_day = pd.to_timedelta(seconds_of_day(clock), "s")
        stamps = dates.parse_dates(list(column.cells), options.dayfirst, account, column.style.place, of_day)
    if clock is not None and (stamps == stamps.normalize()).all():
        of_day = pd.to_timedelta(seconds_of_day(clock), "s") if of_day is None else of_day
        return TimeColumns(stamps + of_day, [column, clock])
    return TimeColumns(stamps, [column])


def _from_split_years(columns: list[Column], account: Account) -> TimeColumns | None:
    """Time stamps from a column of years such as 2019/20."""
    for column in columns[:-1]:
        if isinstance(column.cells, list | tuple) and (years := split_years(column.cells)) is not None:
            account.note(f"{quoted(column.cells[0])} read as the year {years[0]}")
            return TimeColumns(years, [column])
    return None


def _with_coded_clock(days: pd.DatetimeIndex, used: list[Column], columns: list[Column]) -> TimeColumns:
    """Add the time of day to repeated dates, from a column of times without colons such as 1030."""
    for column in columns if (days == days.normalize()).all() else []:
        named = column.key in ("time", "hhmm", "hhmmss", "uhrzeit") or date_part(column) == "hour"
        if named and column not in used:
            cells = column.cells if column.whole is None or column.is_text else column.whole
            if (seconds := coded_seconds([str(cell) for cell in cells])) is not None:
                return TimeColumns(days + pd.to_timedelta(seconds, "s"), [*used, column])
    return TimeColumns(days, used)


def _from_number_column(columns: list[Column], account: Account) -> TimeColumns | None:
    """Time stamps from the numeric column whose name or values mark it as time, if there is one."""
    numeric = [column for column in columns if column.kind == "number"]
    if len(numeric) < 2:
        # Alone, a column named "time" is data, such as lap times, unless it is a steady clock.
        is_clock = numeric and _is_named_time(numeric[0]) and _is_evenly_spaced(numeric[0].complete)
        return TimeColumns(_from_numbers(numeric[0], account), numeric) if is_clock else None
    for column in numeric:
        if _is_named_time(column) or date_part(column) == "year":
            certain = column.key in ("date", "year", "time period")
            if certain or mostly_one_way(_numbers_present(column)):
                return TimeColumns(_from_numbers(column, account), [column])
    first = next((column for column in numeric[:-1] if not column.is_constant), numeric[0])
    if first.complete is not None and (months := dotted_months(first.complete)) is not None:
        return TimeColumns(months, [first])
    if first.complete is not None and mostly_one_way(first.complete):
        stamps = _from_numbers(first, Account())  # a trial, which leaves no note
        if isinstance(stamps, pd.DatetimeIndex) or _is_evenly_spaced(first.complete):
            return TimeColumns(_from_numbers(first, account), [first])
    return None


def _numbers_present(column: Column) -> np.ndarray:
    numbers = column.complete if column.complete is not None else column.numbers(Account())
    return numbers[np.isfinite(numbers)]


def _is_evenly_spaced(numbers: np.ndarray | None) -> bool:
    if numbers is None or len(numbers) < 3:
        return False
    return grid_length(pd.Index(numbers), 2 * len(numbers)) < np.inf


def _from_numbers(column: Column, account: Account) -> pd.Index:
    """Stamps from numbers: coded dates, decimal years, Unix or Excel time, or plain time in some unit."""
    numbers, unit = column.complete, _time_unit(column)
    if numbers is None:
        index = int(np.argmin(np.abs(column.numbers(account)) < MAX_TIME))
        raise ReadError(f"{column.style.place(index)} has no time. Correct it, or pass time=False.")
    if column.whole is not None and unit not in PER_SECOND:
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
    named_date = (
        re.search(r"dat[eu]|fecha|^ds$", column.key) and 3000 < numbers.min() < numbers.max() < 80_000
    )
    if unit is None and (named_date or are_fractions_of_days(numbers)):
        account.note("dates read as Excel day numbers")
        return dates.with_seconds(np.datetime64("1899-12-30", "us"), np.round(numbers * DAY))
    for per_second in TICKS_PER_SECOND.values():
        if UNIX_START < numbers.min() / per_second < numbers.max() / per_second < UNIX_END:
            account.note("dates read as Unix time")
            stamps = dates.with_seconds(np.datetime64("1970-01-01", "us"), numbers / per_second)
            return stamps.tz_localize("UTC")
    if unit in PER_SECOND:
        if column.is_text or not isinstance(column.cells, np.ndarray) or unit != "second":
            return pd.Index(numbers / PER_SECOND[unit], name="second")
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
    if _runs_like_time(column):
        return True
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.hasnans:
        return False
    if part := date_part(column):
        own = stamps.isocalendar().week if part == "week" else getattr(stamps, part.replace(" ", "_"))
        return column.whole is not None and np.array_equal(column.whole, own)
    if column.is_text and not re.match(r"\d{4}[.,]", column.sample[0]):
        return False
    years = np.asarray(stamps.year + stamps.day_of_year / 366)
    if column.complete is None or np.ptp(years) <= 0.5:
        return False
    return np.abs(column.complete - years).max() < _DECIMAL_YEAR_TOLERANCE

"""From a table's columns to its series: one for each data column, or a reshaping of several."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from lsb_bayes.data.parsing import dates, numerals
from lsb_bayes.data.parsing.coded_times import are_years
from lsb_bayes.data.parsing.columns import Column, Style
from lsb_bayes.data.parsing.contents import (
    MAX_COLUMNS,
    Account,
    Channel,
    Options,
    ReadError,
    Seconds,
    check_size,
    listing,
    quoted,
    spread,
)
from lsb_bayes.data.parsing.date_parts import REPEATED_SHARE
from lsb_bayes.data.parsing.time_columns import find_time, looks_like_time, names_time
from lsb_bayes.data.readers.layout import Block, find_table
from lsb_bayes.data.readers.splitting import SPACES, Sheet, padded
from lsb_bayes.data.series import MIN_OBSERVED
from lsb_bayes.data.timeline import grid_length

LABEL = "label"  # the `aside` of a long table's column that is not data
_SUMMARY_TOLERANCE = 0.1  # in standard deviations of a year's months: a printed mean is rounded
_SUMMARY_SHARE = 0.7  # of the years must match their mean or total; the rest may be incomplete
_CODE_NAME = re.compile(
    r"\b(id|code|stn|station|site|store|shop|item|sku|series|sensor|logger|device|subject|channel"
    r"|key|group|variable|product|region|branch|dept|customer|meter|node|plot|well|patient|participant)\b"
)
_ERROR_NAME = re.compile(r"(.* )?(se|sem|sd|stderr|err|errors?|sigma|uncertainty)")
# Two-month seasons from "dj" to "nd". Each is dated by its second month.
_MONTH_PAIRS = [dates.MONTH_INITIALS[start : start + 2].lower() for start in range(12)]


def sheet_channels(sheet: Sheet, options: Options, account: Account) -> list[Channel]:
    """The series in rows of text cells."""
    block = find_table(sheet, options, account)
    mark = numerals.evident_mark([cell for row in spread(block.rows, 100) for cell in row[:50]])
    style = Style(options, block.lines, sheet.delimiter, mark)
    if options.across or (len(block.rows) == 1 and not block.names):
        account.note("values read across the rows")
        return [_across(block, style)]
    check_size(len(block.rows[0]), MAX_COLUMNS, "columns")
    columns = _columns(block, style)
    if monthly := _year_by_month(columns, block, account):
        return monthly
    if block.short and sheet.delimiter == SPACES:
        raise ReadError(
            f"{style.place(block.short[0])} has fewer cells than the others, and spaces do not show which "
            "is missing. Write NA for it, or pass across=True if the rows continue one series."
        )
    channels = table_channels(columns, options, account)
    if block.blank and channels and channels[0].time is None:
        channels = _settle_empty_lines(channels, block, style, account)
    for channel in channels:
        channel.fs = block.fs
    return channels


def table_channels(columns: list[Column], options: Options, account: Account) -> list[Channel]:
    """The series in a table's columns."""
    columns = [column for column in columns if column.name or column.kind != "empty"]
    if not columns or len(columns[0].cells) < 2:
        raise ReadError("it has fewer than two rows of data.")
    if options.labels:
        return _labelled(columns, options, account)
    time = find_time(columns, options, account)
    rest = [column for column in columns if column not in time.used]
    data = [column for column in rest if column.kind in ("number", "empty")]
    labels = [column for column in rest if column.kind == "text"]
    if time.stamps is not None and not time.stamps.is_unique:
        codes = [c for c in data if c.whole is not None and _CODE_NAME.search(c.key)]
        stacked = _stacked(data, labels + codes, time.stamps, account)
        if stacked:
            return stacked
    if labels:
        account.note(f"text in {listing([column.label for column in labels], 4)} ignored")
    for label in labels if time.stamps is None and options.time is None else []:
        if _CODE_NAME.search(label.key) and 1 < len(set(label.cells)) < len(label.cells) / 2:
            account.doubt(
                f"{label.label} names several series, but with no column of times their rows were taken as one "
                "(add the times, or pass time=False to agree)"
            )
        elif looks_like_time(label):
            account.doubt(
                f"{label.label} has {quoted(label.sample[0])}, which is no known form of date, so the rows "
                "were taken in order (write dates as 2020-03-31, or pass time=False to agree)"
            )
    errors = _errors_beside(data, time.stamps)
    return [
        Channel(
            column.name, column.position, column.values, time.stamps, units=column.units,
            aside="errors of measurement, not a series" if column in errors else "",
            lines=column.style.lines, minor=bool(column.name) and (column.is_constant or column.is_counter),
        )
        for column in data
    ]  # fmt: skip


def _errors_beside(data: list[Column], stamps: pd.Index | None) -> list[Column]:
    """In a record at irregular times, the columns that are named as the errors of others."""
    named = [column for column in data if _ERROR_NAME.fullmatch(column.key)]
    uneven = named and stamps is not None and grid_length(stamps, 2 * len(stamps)) == np.inf
    return named if uneven else []


def as_label(text: str) -> str | int:
    """7 is a number, and 07 stays as it is written."""
    return int(text.partition(".")[0]) if re.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0)?", text) else text


def _label_cells(column: Column) -> np.ndarray:
    if not column.is_text:
        return np.asarray(column.cells)
    # "none" may be a condition, and a spreadsheet's fractions come with 17 digits.
    own = {
        cell: None if cell in ("", "NA", "n/a", "N/A", "NaN", "nan", *(column.style.options.missing or ()))
        else float(cell) if re.fullmatch(r"-?\d\.\d{17}e.\d+", cell) else as_label(cell)
        for cell in set(column.cells)
    }  # fmt: skip
    return np.array([own[cell] for cell in column.cells], dtype=object)


def _labelled(columns: list[Column], options: Options, account: Account) -> list[Channel]:
    """Every column of a long table at its full length. The time is sought among those that change in a trial."""
    cells = pd.DataFrame({column.position: column.cells for column in columns})
    keys = [column.position for column in columns if column.name in (*options.labels, "trial", "channel")]
    counts = cells.groupby(keys, dropna=False).nunique().max() if keys else cells.nunique()
    changing = [column for column in columns if counts.get(column.position, 0) > 1]
    time = find_time(changing, options, account)
    named = [column for column in changing if column.key == "sample" or names_time(column.name or "")]
    if time.stamps is None and options.time is None and named and len(changing) > 1:
        # The rows are shuffled, or the samples are counted anew in each trial.
        time = find_time(changing, replace(options, time=named[0].name), account)

    def channel(column: Column) -> Channel:
        codes = column.whole if _CODE_NAME.search(column.key) else None  # such as the subjects' numbers
        is_code = codes is not None and np.count_nonzero(np.diff(codes)) * MIN_OBSERVED < len(codes)
        if column in changing and column.kind == "number" and not is_code:
            return Channel(column.name, column.position, column.values, time.stamps, units=column.units)
        return Channel(column.name, column.position, lambda _: _label_cells(column), aside=LABEL)

    unused = [*time.used, *(named if options.time is False else ())]
    return [channel(column) for column in columns if column not in unused]


def _columns(block: Block, style: Style) -> list[Column]:
    width = len(block.rows[0])
    names, units = padded(block.names, width), padded(block.units, width)
    return [
        Column(
            names[position].rstrip(",") if block.names else None, position, cells, style,
            "s" if Seconds in map(type, cells) else units[position],
        )
        for position, cells in enumerate(zip(*block.rows, strict=True))
    ]  # fmt: skip


def _settle_empty_lines(
    channels: list[Channel], block: Block, style: Style, account: Account
) -> list[Channel]:
    """Skip the empty lines of a table without times, or make them gaps if `missing` includes ""."""
    if "" not in (style.options.missing or ()):
        double_spaced = len(block.blank) >= len(block.rows) - 1
        say = account.note if double_spaced else account.doubt
        count, first = len(block.blank), block.blank[0]
        say(f"{count:,} empty line(s) skipped, from line {first} (for gaps, pass missing='')")
        return channels
    account.note(f"{len(block.blank):,} empty line(s) read as missing")
    before = np.searchsorted(block.lines, block.blank)

    def with_gaps(load: Callable[[Account], np.ndarray]) -> Callable[[Account], np.ndarray]:
        return lambda account: np.insert(load(account), before, np.nan)

    return [Channel(c.name, c.position, with_gaps(c.load), units=c.units, minor=c.minor) for c in channels]


def _across(block: Block, style: Style) -> Channel:
    """All of a table's cells, row after row, as one series."""
    cells: list[str] = []
    lines: list[int] = []
    for row, line in zip(block.rows, block.lines, strict=True):
        length = max((index + 1 for index, cell in enumerate(row) if cell), default=0)
        cells.extend(row[:length])
        lines.extend([line] * length)
    flat = replace(style, lines=np.array(lines))
    return Channel(None, 0, Column(None, 0, cells, flat).values)


def _year_by_month(columns: list[Column], block: Block, account: Account) -> list[Channel]:
    """A row for each year and a column for each month (or quarter), as one series."""
    periods = _period_columns(columns)
    before = columns[: periods[0].position] if periods else []
    year = next(
        (column for column in before[::-1] if column.whole is not None and not column.is_constant), None
    )
    if year is None or year.whole is None or year.style.options.time is not None:
        return []
    years, style, count = year.whole, year.style, len(periods)
    if not 1 <= years.min() <= years.max() <= 9999 or not (are_years(years) or year.key in ("year", "yr")):
        return []
    if not block.names and set(np.diff(years)) not in ({1}, {-1}):
        return []
    last = int(np.argmax(years))
    for row in block.short if style.delimiter == SPACES else []:
        if row != last and not block.rows[row][periods[-1].position]:
            raise ReadError(
                f"{style.place(row)} has too few months, and spaces do not show which. Write NA for them."
            )
    order = np.arange(len(years))[:: -1 if years[0] > years[-1] else 1]
    cells = [period.cells[row] for row in order for period in periods]
    lines = np.repeat(block.lines[order], count)
    flat = Column(None, 0, cells, replace(style, lines=lines))
    account.note(f"a year-by-{'month' if count == 12 else 'quarter'} table read row by row")
    if others := [
        column.label for column in columns if column not in (year, *periods) and column.kind != "empty"
    ]:
        account.note(f"{listing(others, 3)} ignored")
    values = numerals.mask_stated(flat.values(account), style.options, account)
    months = np.tile(np.arange(1, 13, 12 // count), len(years))
    time = pd.DatetimeIndex(dates.calendar_dates(np.repeat(years[order], count), months))
    observed = np.flatnonzero(~np.isnan(values))
    kept = slice(observed[0], observed[-1] + 1) if len(observed) else slice(None)
    if unfilled := len(values) - len(values[kept]):
        account.note(f"{unfilled} unfilled period(s) at the ends dropped")
    return [Channel(None, 0, lambda account: values[kept], time[kept], lines=lines[kept])]


def _period_columns(columns: list[Column]) -> list[Column]:
    """The twelve columns of months or the four of quarters, if the table has them."""
    if columns[0].name is None:
        return (
            columns[1:13] if len(columns) == 13 or (len(columns) == 14 and _ends_in_summary(columns)) else []
        )
    keys = [column.key.replace(" ", "") for column in columns]
    months = [dates.month_number(key) or dates.season_month(key.upper()) or key.lstrip("m0") for key in keys]
    for start in range(1, len(columns)):
        if [key[::3] if len(key) == 6 else key for key in keys[start : start + 12]] == _MONTH_PAIRS:
            return columns[start : start + 12]
        if [str(month) for month in months[start : start + 12]] == [str(month) for month in range(1, 13)]:
            return columns[start : start + 12]
        if [key.replace("qtr", "q") for key in keys[start : start + 4]] == ["q1", "q2", "q3", "q4"]:
            return columns[start : start + 4]
    return []


def _ends_in_summary(columns: list[Column]) -> bool:
    """Whether the last of a year's cells is mostly the mean or the total of the twelve before it."""
    if any(column.kind != "number" for column in columns):
        return False
    *months, summary = (column.numbers(Account()) for column in columns[1:])
    mean, slack = np.mean(months, axis=0), _SUMMARY_TOLERANCE * np.std(months, axis=0)
    return any(np.mean(np.abs(summary / count - mean) <= slack) > _SUMMARY_SHARE for count in (1, 12))


def _stacked(data: list[Column], labels: list[Column], stamps: pd.Index, account: Account) -> list[Channel]:
    """Series stacked in one column, told apart by text or codes in others."""
    keys: list[Column] = []
    groups = np.zeros(len(stamps), dtype="int64")
    for label in labels:
        finer = pd.factorize(groups * len(stamps) + pd.factorize(np.array(label.cells, dtype=object))[0])[0]
        if finer.max() > groups.max():
            keys, groups = [*keys, label], finer
        if keys and pd.MultiIndex.from_arrays([groups, stamps]).is_unique:
            break
    else:
        return []
    if np.median(np.bincount(groups)) < 3 or stamps.duplicated().mean() < REPEATED_SHARE:
        return []  # a repeated stamp and a column of remarks
    data = [column for column in data if not column.is_constant and column not in keys]
    check_size((groups.max() + 1) * len(data), MAX_COLUMNS, "series")
    account.note(f"rows grouped by {listing([key.label for key in keys])}")
    parsed = cache(lambda column: column.values(account))

    def loader(column: Column, rows: np.ndarray) -> Callable[[Account], np.ndarray]:
        return lambda _: parsed(column)[rows]

    channels: list[Channel] = []
    for rows in pd.Series(groups).groupby(groups).indices.values():
        group = " ".join(str(key.cells[rows[0]]).removesuffix(".0") for key in keys)
        for column in data:
            name = group if len(data) == 1 else f"{group} {column.name or column.position}"
            lines = None if column.style.lines is None else column.style.lines[rows]
            channels.append(
                Channel(name, len(channels), loader(column, rows), stamps[rows], None, column.units, lines)
            )
    return channels

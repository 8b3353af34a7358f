"""The index of a series in memory as time, read as a file's column would be."""

import contextlib
import re
import warnings

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import PACKAGE
from lsb_bayes.data.axes import known_unit
from lsb_bayes.data.grids import DAY, SECONDS_IN, TICKS_PER_SECOND, natural_unit
from lsb_bayes.data.parsing import dates
from lsb_bayes.data.parsing.coded_times import compact_dates, dotted_months
from lsb_bayes.data.parsing.columns import Column, Style
from lsb_bayes.data.parsing.contents import Account, Options, ReadError, ReadWarning, quoted
from lsb_bayes.data.parsing.time_columns import index_time, looks_like_time

_IN_ORDER = "The labels are not numbers or dates, so the values were taken in order, evenly spaced."
_CONVERT = (
    "Convert the index with pandas.to_datetime(index, format=...), or pass the values alone to take them in "
    "order."
)
_UNEVEN_RATIO = 1.5  # of the longest step to the shortest: more than jitter would give
_MAX_CODE = 1e14  # the longest coded date, yyyymmddhhmmss, has 14 digits

type Labels = tuple[pd.Index | None, str | None, list[str]]


def time_labels(index: pd.Index, unit: str | None) -> Labels:
    """An index as numbers or dates (None if it does not tell the time), its unit, and notes."""
    if isinstance(index, pd.MultiIndex):
        changing = [level for level in range(index.nlevels) if len(index.unique(level)) > 1]
        if len(changing) != 1:
            return _from_text(index, unit)
        index = index.get_level_values(changing[0])
    if isinstance(index, pd.CategoricalIndex) or index.dtype == object:
        index = pd.Index(list(index), name=index.name, tupleize_cols=False)
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index, pd.PeriodIndex):
        return pd.DatetimeIndex(index.to_timestamp(), freq=None), None, []
    if index.dtype.kind == "M" and index.inferred_type != "date":
        return pd.DatetimeIndex(index), None, []
    if index.dtype.kind == "m":
        seconds = np.asarray(pd.TimedeltaIndex(index) / pd.Timedelta(1, "s"))
        steps = np.abs(np.diff(seconds))
        unit = natural_unit(float(steps[steps > 0].min())) if (steps > 0).any() else "second"
        return pd.Index(seconds / SECONDS_IN[unit]), unit, []
    if index.inferred_type in ("integer", "floating", "mixed-integer-float", "decimal"):
        return _from_numbers(index, unit)
    return _from_cftime(index) if hasattr(index[0], "calendar") else _from_text(index, unit)


def _from_numbers(index: pd.Index, stated_unit: str | None) -> Labels:
    plain = index.dtype.kind == "f" and isinstance(index.dtype, np.dtype)
    whole = index.inferred_type == "integer" and not index.hasnans
    labels = index if plain else index.astype("int64" if whole else "float64")
    unit = stated_unit or known_unit(index.name)
    if whole and unit in (None, "sample") and labels.equals(pd.RangeIndex(len(labels))):
        return None, unit, []
    # Evenly spaced numbers stay numbers; codes such as 202012 and 2020.12 jump at each month or year.
    if stated_unit is None and unit in (None, "hour", "day", "month", "year") and np.isfinite(labels).all():
        numbers = labels.to_numpy()
        steps = np.abs(np.diff(numbers))
        if steps.max() > _UNEVEN_RATIO * steps.min() and numbers.max() < _MAX_CODE:
            coded = dotted_months(numbers) if (numbers % 1).any() else compact_dates(numbers.astype("int64"))
            if coded is not None:
                return coded, None, [f"Labels such as {numbers[0]} were read as dates."]
    return labels, unit, []


def _from_cftime(index: pd.Index) -> Labels:
    """A climate model's dates: as ordinary dates if that keeps them evenly spaced, else as days."""
    first = min(index)
    elapsed = np.array([(stamp - first).total_seconds() for stamp in index])
    fields = [
        (t.year, t.month, t.day, 3600 * t.hour + 60 * t.minute + t.second, t.microsecond) for t in index
    ]
    year, month, day, second, microsecond = np.array(fields).T
    monthly = pd.Index(12 * year + month).is_unique
    if monthly and not 1 <= year.min() <= year.max() <= 9999:
        return pd.Index(12 * year + month - 1), "month", ["Time counts months from the year 0."]
    starts = dates.calendar_dates(year, month)
    if monthly:
        day = np.minimum(day, pd.DatetimeIndex(starts).days_in_month.fillna(1).to_numpy("int64"))
    stamps = dates.with_seconds(
        dates.calendar_dates(year, month, day), second + microsecond / TICKS_PER_SECOND["us"]
    )
    if not stamps.hasnans and (
        monthly or np.abs((stamps - stamps.min()).total_seconds() - elapsed).max() < 1
    ):
        return stamps, None, []
    return (
        pd.Index(elapsed / DAY),
        "day",
        [f"Time counts days from {first} in the {first.calendar} calendar."],
    )


def _from_text(index: pd.Index, unit: str | None) -> Labels:
    style = Style(Options())
    columns = [
        Column(str(name or ""), level, _cells(index.get_level_values(level)), style, unit or "")
        for level, name in enumerate(index.names)
    ]
    if len(columns) == 1:
        cells = list(columns[0].cells)
        with contextlib.suppress(ValueError):  # what pandas wrote, it reads quickly and to the nanosecond
            if re.match(r"\d{4}-\d\d-\d\d(?!/)", cells[0]):
                return pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601")), None, []
            if re.match(r"-?\d+ days?\b", cells[0]):
                return time_labels(pd.to_timedelta(cells), None)
    account = Account()
    try:
        stamps = index_time(columns, account)
    except ReadError as error:
        cause = re.split(r"\. (?:Correct|Pass) ", str(error))[0]  # the advice that follows is about files
        raise ValueError(f"Cannot read the index as time: {cause}. {_CONVERT}") from None
    if stamps is None:
        for column in columns:
            if column.kind == "text" and looks_like_time(column):
                message = f"{quoted(column.sample[0])} is no known form of date. {_IN_ORDER} {_CONVERT}"
                warnings.warn(message, ReadWarning, skip_file_prefixes=(PACKAGE,))
        return None, None, [_IN_ORDER]
    labels, unit, notes = time_labels(stamps, None)
    return labels, unit, [f"{choice[0].upper()}{choice[1:]}." for choice in account.choices] + notes


def _cells(level: pd.Index) -> list[str]:
    if isinstance(level, pd.PeriodIndex):
        level = level.to_timestamp()
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in level)
    return [" ".join(text.split()) for text in texts]

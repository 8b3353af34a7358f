"""Finding the samples that a label, a list of labels or a slice of them means."""

import contextlib
import datetime
import re
import warnings
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import PACKAGE, whole_number
from lsb_bayes.data.axes import unit_of_axis
from lsb_bayes.data.grids import DAY, HOUR, SECONDS_IN, Grid, localised
from lsb_bayes.data.parsing.dates import named_period


class Stamped(Protocol):
    """The time axis of a `Series`, which is all that a lookup needs."""

    @property
    def time(self) -> pd.Index: ...
    @property
    def grid(self) -> Grid: ...
    @property
    def time_units(self) -> str: ...
    @property
    def dated(self) -> bool: ...
    def future(self, steps: int) -> pd.Index: ...
    def __len__(self) -> int: ...


def positions(series: Stamped, time: Any) -> np.ndarray:
    """Indices of the samples nearest to a label or labels, or of all those in a slice.

    `Series.positions` describes the labels.
    """
    if isinstance(time, slice):
        return _between(series, time)
    first, last = _extents(series, time)
    wanted, ends, have = (_elapsed(series, labels) for labels in (first, last, series.time))
    slack = 0.5 * (have[-1] - have[0]) / max(len(series) - 1, 1)
    found = np.searchsorted((have[1:] + have[:-1]) / 2, wanted)
    inside = (wanted >= have[0] - slack) & (wanted <= have[-1] + slack)
    if (edges := _period_edges(series)) is not None:
        covered = (ends - wanted > 27 * DAY) | bool(series.grid.period)  # other dates go to the nearest stamp
        covering = np.searchsorted(_elapsed(series, edges), wanted, "right") - 1
        found = np.where(covered, covering, found)
        inside = np.where(covered, (covering >= 0) & (covering < len(series)), inside)
    following = np.searchsorted(have, wanted)
    holds_a_sample = (ends - wanted > HOUR) & (following < np.searchsorted(have, ends, "right"))
    found, inside = np.where(holds_a_sample, following, found), inside | holds_a_sample
    if not inside.all():
        raise ValueError(f"time {first[int(np.argmin(inside))]} is outside {_span(series)}.")
    return found


def _elapsed(series: Stamped, labels: pd.Index) -> np.ndarray:
    """Labels as floats: dates become seconds since the first sample."""
    return np.asarray((labels - series.time[0]) / pd.Timedelta(1, "s") if series.dated else labels, float)


def _period_edges(series: Stamped) -> pd.Index | None:
    """The T + 1 bounds of the periods that the samples stand for, if the stamps start or end periods."""
    time, grid = series.time, series.grid
    if grid.period or grid.anchor in ("1", "first weekday"):
        return time.append(series.future(1))
    if grid.anchor in ("end", "last weekday"):
        return grid.stamps(time[:1], np.array([-1])).append(time)
    return None


def _span(series: Stamped) -> str:
    units = "" if series.dated else f" ({series.time_units})"
    return f"the series, which runs from {series.time[0]} to {series.time[-1]}{units}"


def _between(series: Stamped, span: slice) -> np.ndarray:
    """Indices of the samples in a slice of labels, including the whole of both ends."""
    stride = None if span.step is None else whole_number(span.step, "The slice's step", 1)
    chosen = np.ones(len(series), dtype=bool)
    if span.start is not None:
        start = _extents(series, span.start)[0][0]
        if series.grid.period:  # a period that is under way at the start counts
            chosen &= series.time[1:].append(series.future(1)) > start
        else:
            chosen &= series.time >= start
    if span.stop is not None:
        chosen &= series.time <= _extents(series, span.stop)[1][0]
    if not chosen.any():
        raise ValueError(f"time from {span.start} to {span.stop} is outside {_span(series)}.")
    return np.flatnonzero(chosen)[::stride]


def _extents(series: Stamped, time: Any) -> tuple[pd.Index, pd.Index]:
    """The first and last instant of each label, as numbers or dates like the series' own."""
    if np.ndim(time) > 1:
        raise ValueError("time must be one label, a list of labels or a slice.")
    if np.ndim(time) == 0:
        time = [np.asarray(time)[()] if hasattr(time, "shape") else time]
    if series.dated and isinstance(time, list | tuple | np.ndarray):
        time = [str(one) if _is_whole_days(one) else one for one in time]
    labels = pd.Index(time.to_index() if hasattr(time, "to_index") else time)
    if labels.empty:
        raise ValueError("time is empty: give at least one label, or None for all.")
    if not series.dated:
        numbers = _numbers(series, labels)
        return numbers, numbers
    if labels.dtype.kind in "iufbm":
        raise TypeError(f"time must be dates, such as '{series.time[0]}', not {labels[0]}.")
    zone = series.time.tz
    if labels.dtype.kind == "M":
        instants = _in_zone(pd.DatetimeIndex(labels), zone)
        return instants, instants
    extents = [_extent(label, series.grid.period) for label in labels]
    first = [_in_zone(pd.DatetimeIndex([start]), zone)[0] for start, _ in extents]
    last = [_in_zone(pd.DatetimeIndex([end]), zone, early=start == end)[0] for start, end in extents]
    return pd.DatetimeIndex(first), pd.DatetimeIndex(last)


def _is_whole_days(label: Any) -> bool:
    if isinstance(label, np.datetime64):
        return np.datetime_data(label.dtype)[0] in ("Y", "M", "D")
    return type(label) is datetime.date


def _numbers(series: Stamped, labels: pd.Index) -> pd.Index:
    unit = unit_of_axis(series.time_units)
    if labels.inferred_type == "string":  # such as "1960" or "2h"
        with contextlib.suppress(ValueError):
            labels = pd.to_timedelta(labels) if labels[0][-1:].isalpha() else labels.astype(float)
    if labels.dtype.kind == "m" and unit in SECONDS_IN:
        return labels / pd.Timedelta(SECONDS_IN[unit], "s")
    if labels.dtype.kind not in "iuf":
        raise TypeError(f"time must be numbers within {_span(series)}, not {labels[0]!r}.")
    return labels


def _extent(label: Any, period: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last instant of a label such as "1960", "1960Q1" or "1960-03-31 10:00"."""
    if isinstance(label, pd.Period):
        return label.start_time, label.end_time
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label), pd.Timestamp(label)
    text, zone = str(label).strip(), None
    try:
        if (named := named_period(text)) is None:
            named, zone = pd.Period(text), pd.Timestamp(text).tz if re.search(r":|\dT", text) else None
        unit = named.freqstr[0]  # empty text gives NaT, which has none
    except (ValueError, AttributeError) as error:
        raise ValueError(f"Cannot read time {text!r:.60} as dates like '2020-03-31' or '2020Q1'.") from error
    if unit == period[:1] == "Q":  # a financial year's quarters go by its own numbers
        named = pd.Period(year=named.year, quarter=named.quarter, freq=period)
    elif unit == period[:1] == "Y":
        named = pd.Period(year=named.year, month=1, freq=period)
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d", text) and named.month != named.day <= 12:
        message = f"time {text!r} was read as {named.strftime('%d %B %Y')}. Write it year first to be sure."
        warnings.warn(message, skip_file_prefixes=(PACKAGE,))
    return named.start_time.tz_localize(zone), named.end_time.tz_localize(zone)


def _in_zone(dates: pd.DatetimeIndex, zone: datetime.tzinfo | None, early: bool = True) -> pd.DatetimeIndex:
    if dates.tz is None:
        return localised(dates, zone, early)
    return dates.tz_localize(None) if zone is None else dates.tz_convert(zone)

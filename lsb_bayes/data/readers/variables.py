"""Named arrays as series, each with the rate and the times that stand nearest to it."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import PER_SECOND
from lsb_bayes.data.grids import DAY
from lsb_bayes.data.parsing.coded_times import STEP_TOLERANCE, UNIX_START, counted_dates
from lsb_bayes.data.parsing.contents import (
    MAX_COLUMNS,
    Account,
    Channel,
    Options,
    ReadError,
    check_size,
    held,
    quoted,
)
from lsb_bayes.data.readers.typed_tables import frame_channels

Key = tuple[str | int, ...]  # fields and positions: ("data", "trial", 0) is named data.trial[0]

RATE_NAME = re.compile(r"(.*\.)?(fs|sr|srate|sfreq|fsample|samp(le|ling)?_?(rate|freq|frequency))", re.I)
TIME_NAME = re.compile(r"(.*\.)?(t|times?|t_?(axis|vec)|timestamps?|dates?|datenums?|years?)", re.I)
# Structures that describe the data beside them, and the rest of what FieldTrip and EEGLAB keep.
_HEADER = re.compile(r"hdr|head(er)?|info|par(am(eter)?s?)?|meta(data)?|settings|cfg|config", re.I)
_BOOKKEEPING = re.compile(r"cfg|hdr|(sample|trial)info|elec|grad|ica[a-z]+|(ur)?(event|chanlocs)|epoch|etc")
_FEWEST_VALUES = 8  # a shorter vector is a setting
_DATENUM_1970 = 719_529
_MINUTE_TOLERANCE = 1e-3  # minutes: day numbers in double precision give a step only roughly


def variable_channels(
    variables: dict[Key, np.ndarray], options: Options, account: Account, datenums: bool = False
) -> list[Channel]:
    """The series among arrays. With `datenums`, times may be MATLAB's days since the year 0."""
    arrays = {key: a.squeeze() for key, a in variables.items() if a.dtype.kind in "iufM" and a.size}
    rates = [key for key, array in arrays.items() if array.ndim == 0 and RATE_NAME.fullmatch(_field(key))]
    times = _time_keys(arrays, options)
    data = [key for key, a in arrays.items() if a.ndim in (1, 2, 3) and a.dtype.kind != "M"]
    lengths = {length for key in data if key not in times for length in arrays[key].shape}
    times = {key: length for key, length in times.items() if length in lengths}
    data = [key for key in data if key not in times]
    occupied = {key[:n] for key in data if arrays[key].size >= _FEWEST_VALUES for n in range(len(key))}
    rates_near, times_near = _finder(rates, occupied), _finder(list(times), occupied)

    @cache
    def stamps_of(key: Key, fs: float | None) -> pd.Index | None:
        return _stamps(_field(key), arrays[key], fs, datenums, account)

    # What cell and structure arrays hold beside a plain series is mostly its events and settings.
    lists = {key[:n] for key in arrays for n, part in enumerate(key) if isinstance(part, int)}
    listed = {key: any(key[: n + 1] in lists for n in range(len(key))) for key in data}
    channels: list[Channel] = []
    longest = max((max(arrays[key].shape) for key in data if not listed[key]), default=0)
    for key in sorted(data, key=listed.__getitem__):
        array, rate_keys = arrays[key], rates_near(key)
        is_alone = len(key) == len(rates) == 1  # a plain variable, and the file's only rate
        rate = next(iter(rate_keys or (rates if is_alone else [])), None)
        fs = None if rate is None else float(arrays[rate])
        fitting = times if isinstance(options.time, str) else times_near(key)
        time = next((other for other in fitting if times[other] in array.shape), None)
        if array.ndim == 3 and time is None:
            continue
        stamps = None if time is None or options.time is False else stamps_of(time, fs)
        tells_rate = stamps is not None and (stamps.name == "second" or stamps.dtype.kind == "M")
        if rate and time and tells_rate and _scope(rate) != _scope(time) == _scope(key):
            rate = fs = None  # its own times win over a rate stated further off
        rivals = [k for k in rate_keys if rate and _scope(k) == _scope(rate) and arrays[k] != fs]
        series = time_last(array, times[time] if time else None, account)
        aside = (listed[key] and series.shape[-1] <= longest) or (
            time is None and bool(times) and any(_BOOKKEEPING.fullmatch(str(part)) for part in key)
        )
        for index in np.ndindex(series.shape[:-1]):
            load = _loader(series[index], rate, is_sure=bool(rate_keys) and not rivals)
            minor = aside or series.shape[-1] < _FEWEST_VALUES
            channels.append(Channel(name_of(key + index), len(channels), load, stamps, fs, minor=minor))
    return channels


def name_of(key: Key) -> str:
    """An array's name, with positions counted from 0."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


def time_last(array: np.ndarray, length: int | None, account: Account) -> np.ndarray:
    """An array with time as its last axis. Time is the axis of that `length`, or else the longest."""
    axis = array.shape.index(length or max(array.shape))
    check_size(array.size // array.shape[axis], MAX_COLUMNS, "series")
    if axis:
        account.note("each row of a matrix taken as a series")
    return np.moveaxis(array, axis, -1)


def _scope(key: Key) -> Key:
    """The structure of which an array, or the cell array that holds it, is a field."""
    return _scope(key[:-1]) if isinstance(key[-1], int) else key[:-1]


def _field(key: Key) -> str:
    return str(key[len(_scope(key))])


def _cell(key: Key) -> Key:
    return key[len(_scope(key)) + 1 :]


def _time_keys(arrays: dict[Key, np.ndarray], options: Options) -> dict[Key, int]:
    """The vectors of times, the first in each structure, and their lengths."""
    vectors = {key: array for key, array in arrays.items() if array.ndim == 1}
    if options.time is not None and options.time is not False:
        if named := {key: len(array) for key, array in vectors.items() if name_of(key) == options.time}:
            return named
        raise ReadError(f"time={options.time!r} is not the name of a vector in the file.")
    first: dict[tuple[Key, Key, int], Key] = {}
    for key, array in vectors.items():
        is_temperature = _field(key) == "T" and not pd.Index(array.astype(float)).is_monotonic_increasing
        if TIME_NAME.fullmatch(_field(key)) and not is_temperature:
            first.setdefault((_scope(key), _cell(key), len(array)), key)
    return {key: len(vectors[key]) for key in first.values()}


def _finder(keys: list[Key], occupied: set[Key]) -> Callable[[Key], list[Key]]:
    """A function that lists those of `keys` that apply to an array, the nearest first.

    One applies within its own structure. It also applies around that structure if this is a header: named
    as one, or not `occupied` by series. One in a cell applies to the same cell of the other fields.
    """
    within = defaultdict(list)
    for key in sorted(keys, key=len):
        scope = _scope(key)
        within[scope, _cell(key)].append(key)
        while (
            scope and isinstance(scope[-1], str) and (scope not in occupied or _HEADER.fullmatch(scope[-1]))
        ):
            scope = scope[:-1]
            within[scope, _cell(key)].append(key)

    def near(key: Key) -> list[Key]:
        scope = _scope(key)
        cells = dict.fromkeys([_cell(key), ()])
        return [k for n in range(len(scope), -1, -1) for cell in cells for k in within[scope[:n], cell]]

    return near


def _loader(values: np.ndarray, rate: Key | None, is_sure: bool) -> Callable[[Account], np.ndarray]:
    def load(account: Account) -> np.ndarray:
        if rate and is_sure:
            account.note(f"rate from {quoted(name_of(rate))}")
        elif rate:
            account.doubt(
                f"rate from {quoted(name_of(rate))}, which may be another series' (if so, pass fs=)"
            )
        return held(values)(account)

    return load


def _stamps(
    name: str, times: np.ndarray, fs: float | None, datenums: bool, account: Account
) -> pd.Index | None:
    """Time stamps from a vector of times, whose unit the sampling rate may reveal."""
    if times.dtype.kind != "M":
        step = float(np.median(np.abs(np.diff(times.astype(float)))))
        # A rate shows the unit of the times: EEGLAB's are milliseconds.
        fitting = (n for n in PER_SECOND.values() if fs and abs(step * fs / n - 1) < STEP_TOLERANCE)
        per_second = next(fitting, None)
        whole_minutes = abs(step * DAY / 60 - round(step * DAY / 60)) < _MINUTE_TOLERANCE
        could_be_days = not per_second or (per_second == 1 and whole_minutes)
        if datenums and could_be_days and 600_000 < times.min() < times.max() < 800_000:  # 1642 to 2190
            account.note(f"time from {quoted(name)}, read as MATLAB's day numbers")
            return counted_dates(times, DAY, -_DATENUM_1970 * DAY)
        if per_second and per_second > 1 and times.max() < UNIX_START * per_second:
            unit = "milliseconds" if per_second == PER_SECOND["ms"] else "microseconds"
            account.note(f"time from {quoted(name)}, in {unit}")
            return pd.Index(times / per_second, name="second")
    frame = pd.DataFrame({name: times, "": np.zeros(len(times))})
    return frame_channels(frame, Options(time=0), account)[0].time

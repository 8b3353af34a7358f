"""`read` and `read_all`: checking the options, and choosing among a file's series."""

import dataclasses
import numbers
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import PACKAGE
from lsb_bayes.data.axes import check_fs
from lsb_bayes.data.gathering import gather
from lsb_bayes.data.parsing.contents import (
    Account,
    Channel,
    Options,
    ReadError,
    ReadWarning,
    listing,
    quoted,
)
from lsb_bayes.data.readers.formats import read_channels
from lsb_bayes.data.readers.labelling import as_array, describe
from lsb_bayes.data.readers.netcdf_trials import read_trials

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": "\n"}


def read(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    fs: float | None = None,
    *,
    channels: Iterable[str | int] | str | None = None,
    time: str | int | bool | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    skip: int = 0,
    table: int = 0,
    sheet: str | int | None = None,
    across: bool = False,
) -> xr.DataArray:
    """Read one series from a text, xlsx, Parquet, netCDF, NumPy, MAT, audio, EEG or seismic file.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path
        The file. Its format is told from its contents; text may be compressed.
    column
        The name of a column, channel or variable, or its position from 0 among all the file's columns.
    fs
        Samples per unit of time. It wins over the file's own rate.
    channels
        Several names or positions, or "all", in place of `column`. The result is then over `channel` × `time`.
        "all" leaves out counters, triggers and the like, and says so.
    time
        The column of times, or False to take the rows in order as evenly spaced.
    dayfirst
        Whether 01/02/2020 is the first of February.
    timezone
        The zone of the file's clock, such as "Europe/Paris". It settles the hour that autumn repeats.
        Times that the file gives in UTC or another zone are converted to it.
    decimal
        The decimal mark, "." or ",".
    delimiter
        One character, or "tab", "space" or "none".
    encoding
        Such as "cp1251" or "shift_jis".
    missing
        More marks for a missing value. Numbers here, or [], stop codes such as -999 being detected;
        "" makes empty lines gaps.
    skip
        Lines to ignore at the top.
    table, sheet
        Which of several tables in a file (from 0), and which sheet of a workbook.
    across
        Whether all the cells, row after row, are one series.

    Returns
    -------
    xarray.DataArray
        Floats over `time`, NaN where missing. ``attrs["description"]`` says what was read and every choice
        made; `units` and `fs` are there when known, and `start_time` for a seismic recording. A netCDF variable
        that is also over `trial` keeps that dimension, its coordinates, and any `channel`.

    Examples
    --------
    >>> read("prices.csv", column="Close").attrs["description"]  # doctest: +SKIP
    """
    options = checked_options(
        time=time, dayfirst=dayfirst, timezone=timezone, decimal=decimal, delimiter=delimiter,
        encoding=encoding, missing=missing, skip=skip, table=table, sheet=sheet, across=across,
    )  # fmt: skip
    if column is not None and not _is_name_or_position(column):
        raise TypeError(f"column must be a name or a position from 0, not {column!r}.")
    fs = None if fs is None else check_fs(fs)
    file, account = as_path(path), Account()
    asked = asked_for(column, channels)
    trials = read_trials(file, asked, fs, options)
    # channels="all" has always made channels of the rows of a lone variable.
    if trials is not None and (asked != "all" or "channel" in trials.dims):
        return trials
    if channels is not None:
        return _read_several(file, asked, fs, options)
    try:
        channel = choose(read_channels(file, options, account), column, account)
        array = as_array(file, channel, fs, options, account)
        if np.isnan(array.values).all():
            raise ReadError(f"every value in column {quoted(channel.label)} is missing.")
    except ReadError as error:
        raise ReadError(f"Cannot read {file}: {error}") from error.__cause__
    warn(file, account.doubts)
    return array


def asked_for(column: Any, channels: Any) -> Any:
    """A list of names or positions, "all", or None if there is no choice."""
    if channels is None:
        return None if column is None else [column]
    if column is not None:
        raise ValueError("Give column= for one series or channels= for several, not both.")
    asked = [channels] if isinstance(channels, str) or not isinstance(channels, Iterable) else list(channels)
    if not asked or not all(map(_is_name_or_position, asked)):
        raise TypeError(f"channels must be 'all', or a list of names or positions from 0, not {asked!r}.")
    return "all" if isinstance(channels, str) and channels == "all" else asked


def _read_several(file: Path, asked: Any, fs: float | None, options: Options) -> xr.DataArray:
    everything = asked == "all"
    shared, accounts, arrays = Account(), {}, {}
    try:
        found = read_channels(file, options, shared)
        chosen = likely(found) if everything else [choose(found, one, shared) for one in asked]
        for channel in chosen:
            if channel.label in arrays:
                raise ReadError(f"the channel {quoted(channel.label)} is duplicated.")
            accounts[channel.label] = Account()
            arrays[channel.label] = as_array(file, channel, fs, options, accounts[channel.label])
        series = gather(arrays if len(arrays) > 1 else arrays[channel.label])
    except ValueError as error:
        raise ReadError(
            f"Cannot read {file}: {str(error).replace('column=', 'channel ')}"
        ) from error.__cause__
    if everything:
        others = [one for one in found if not any(one is taken for taken in chosen)]
        _say_left_out(others, lambda one: one.label, shared.doubt)
    warn(file, shared.doubts + [doubt for account in accounts.values() for doubt in account.doubts])
    for choice in dict.fromkeys(choice for account in accounts.values() for choice in account.choices):
        owners = [quoted(label) for label, account in accounts.items() if choice in account.choices]
        shared.note(choice if len(owners) == len(accounts) else f"{choice} in {listing(owners, 3)}")
    array = series.to_dataarray()
    array = array if "channel" in array.dims else array.expand_dims(channel=list(arrays))
    if "fs" not in arrays[channel.label].attrs:
        del array.attrs["fs"]
    if starts := {one.start for one in chosen if one.start}:
        array.attrs["start_time"] = max(starts)  # `gather` keeps the time that they share
    start = channel.start if len(starts) == 1 else None
    whole = dataclasses.replace(channel, name=None, position=0, units=series.units, start=start)
    said = describe(file, whole, series, shared)
    return array.assign_attrs(description=f"the channels {listing(list(map(quoted, arrays)))} of {said}")


def likely(channels: list[Channel]) -> list[Channel]:
    """The channels that are read when none is named."""
    signals = [channel for channel in channels if not channel.aside] or channels
    return [channel for channel in signals if not channel.minor] or signals


def _say_left_out(others: list[Channel], name: Callable[[Channel], str], say: Callable[[str], None]) -> None:
    if minor := [name(channel) for channel in others if not channel.aside]:
        say(f"constant, counting, empty or very short column(s) {listing(minor)} passed over")
    if aside := [f"{quoted(channel.label)} ({channel.aside})" for channel in others if channel.aside]:
        say(f"the channel(s) {listing(aside)} left out (to read one, give its name)")


def read_all(
    path: str | os.PathLike[str], fs: float | None = None, **options: Any
) -> dict[str, xr.DataArray]:
    """Every data column or channel of a file, by name (by position, if it has none).

    Takes the options of `read`. A column that cannot be read is left out, with a warning that says why.

    Examples
    --------
    >>> list(read_all("night.edf"))  # doctest: +SKIP
    ['Fpz-Cz', 'Pz-Oz']
    """
    found = read_each(path, fs, **options)
    failures = {label: why for label, why in found.items() if isinstance(why, ReadError)}
    left_out = [
        f"column {quoted(label)} was left out: {str(why).rstrip('.')}" for label, why in failures.items()
    ]
    warn(as_path(path), left_out)
    return {label: array for label, array in found.items() if not isinstance(array, ReadError)}


def read_each(
    path: str | os.PathLike[str], fs: float | None = None, **options: Any
) -> dict[str, xr.DataArray | ReadError]:
    """Every data column or channel of a file by name, with a `ReadError` for each that cannot be read."""
    checked = checked_options(**options)
    fs = None if fs is None else check_fs(fs)
    file, shared = as_path(path), Account()
    arrays, doubts, failures = {}, [], {}
    try:
        channels = read_channels(file, checked, shared)
        repeats = Counter(channel.label for channel in channels)
        for channel in channels:
            label = channel.label + (f" ({channel.position})" if repeats[channel.label] > 1 else "")
            account = Account(shared.choices.copy())
            try:
                arrays[label] = as_array(file, channel, fs, checked, account).rename(label)
            except ReadError as error:
                failures[label] = error
            doubts += account.doubts
        if not arrays:
            raise next(iter(failures.values()))
    except ReadError as error:
        raise ReadError(f"Cannot read {file}: {error}") from error.__cause__
    warn(file, shared.doubts + doubts)
    return {**arrays, **failures}


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not a {type(path).__name__}.")
    if re.match(r"\w{3,}://", str(path)):
        raise ReadError(f"Cannot read {path}: only local files are read. Download it first.")
    return Path(os.path.expanduser(path))


def warn(file: Path, doubts: list[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(f"{file.name}: {doubt}.", ReadWarning, skip_file_prefixes=(PACKAGE,))


def checked_options(**given: Any) -> Options:
    known = [field.name for field in dataclasses.fields(Options) if field.name != "labels"]
    if unknown := [name for name in given if name not in known]:
        raise TypeError(f"There is no option {unknown[0]!r}. Choose from {', '.join(known)}.")
    given = {name: value for name, value in given.items() if value is not None}
    if isinstance(given.get("delimiter"), str):
        given["delimiter"] = _DELIMITER_NAMES.get(given["delimiter"], given["delimiter"])
    if "missing" in given:
        marks = given["missing"]
        several = isinstance(marks, Iterable) and not isinstance(marks, str)
        given["missing"] = tuple(str(mark).strip() for mark in (marks if several else [marks]))
    count = (lambda v: type(v) is int and v >= 0, "a whole number from 0")
    switch = (lambda v: isinstance(v, bool), "True or False")
    rules = {
        "time": (lambda v: v is False or type(v) in (str, int), "a column's name or position, or False"),
        "decimal": (lambda v: v in (".", ","), "'.' or ','"),
        "delimiter": (_is_delimiter, "one character, or tab, space or none"),
        "timezone": (_is_zone, "a time zone's name, such as 'Europe/Paris'"),
        "encoding": (lambda v: isinstance(v, str), "a name such as 'cp1251'"),
        "sheet": (lambda v: type(v) in (str, int), "a sheet's name or position"),
        "dayfirst": switch, "across": switch, "skip": count, "table": count,
    }  # fmt: skip
    for name, (is_valid, expected) in rules.items():
        if name in given and not is_valid(given[name]):
            raise ValueError(f"{name} must be {expected}, not {given[name]!r}.")
    return Options(**given)


def _is_name_or_position(column: object) -> bool:
    return isinstance(column, str | numbers.Integral) and not isinstance(column, bool)


def _is_delimiter(text: object) -> bool:
    return isinstance(text, str) and len(text) == 1 and text not in '"\r'


def _is_zone(name: object) -> bool:
    try:
        return isinstance(name, str) and pd.Timestamp("2020-01-01", tz=name).tz is not None
    except (KeyError, ValueError, OSError):
        return False


def choose(channels: list[Channel], column: str | int | None, account: Account) -> Channel:
    """The channel that `column` names or counts to. Without `column`, the only one that holds data."""

    def choices(among: list[Channel]) -> str:
        return listing([f"{c.position} {quoted(c.name)}" if c.name else str(c.position) for c in among])

    if column is None:
        if len(among := likely(channels)) > 1:
            bare = all(channel.name is None and channel.time is None and not channel.fs for channel in among)
            advice = (
                ", or pass across=True if the rows continue one series"
                if bare and "text" in account.choices
                else ""
            )
            raise ReadError(
                f"it has several columns of data: {choices(among)}. Choose one with column={advice}."
            )
        others = [channel for channel in channels if channel is not among[0]]
        _say_left_out(others, lambda channel: choices([channel]), account.note)
        return among[0]
    wanted = " ".join(str(column).split())
    matches = [[channel for channel in channels if str(channel.position) == wanted]]
    if isinstance(column, str):
        names = [" ".join((channel.name or "").split()) for channel in channels]
        matches[:0] = [
            [channel for channel, name in zip(channels, names, strict=True) if name and same(name)]
            for same in (
                lambda name: name == wanted,
                lambda name: name.casefold() == wanted.casefold(),
                lambda name: re.sub(r" ?[(\[].*", "", name).casefold() == wanted.casefold(),
                lambda name: name.partition(", ")[0].casefold() == wanted.casefold(),
            )
        ]
        matches.append([channel for channel in channels if wanted in channel.aliases])
    found = next(filter(None, matches), [])
    if len(found) > 1:
        raise ReadError(f"column={column!r} could be any of {choices(found)}. Give its position instead.")
    if not found:
        raise ReadError(
            f"column={column!r} is not one of its columns of data, which are {choices(channels)}. If it "
            "was taken as the time, name another with time=."
        )
    return found[0]

"""`read` and `read_all`: choosing among a file's series, and saying what was read."""

import dataclasses
import numbers
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import PACKAGE
from lsb_bayes.data.axes import check_fs
from lsb_bayes.data.gathering import gather
from lsb_bayes.data.parsing.contents import (
    TOO_LARGE,
    Account,
    Channel,
    Options,
    ReadError,
    ReadWarning,
    check_size,
    library_warnings,
    listing,
    quoted,
)
from lsb_bayes.data.parsing.numerals import mask_stated
from lsb_bayes.data.readers.formats import read_channels
from lsb_bayes.data.series import MAX_LENGTH, Series, label_values
from lsb_bayes.data.timeline import IrregularStamps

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
    """Read one series from a text, xlsx, Parquet, netCDF, NumPy, MAT, audio, EDF or seismic file.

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
        made; `units` and `fs` are there when known.

    Examples
    --------
    >>> read("prices.csv", column="Close").attrs["description"]  # doctest: +SKIP
    """
    options = _checked_options(
        time=time, dayfirst=dayfirst, timezone=timezone, decimal=decimal, delimiter=delimiter,
        encoding=encoding, missing=missing, skip=skip, table=table, sheet=sheet, across=across,
    )  # fmt: skip
    if isinstance(column, bool) or not isinstance(column, str | numbers.Integral | None):
        raise TypeError(f"column must be a name or a position from 0, not {column!r}.")
    fs = None if fs is None else check_fs(fs)
    file, account = _as_path(path), Account()
    if channels is not None:
        if column is not None:
            raise ValueError("Give column= for one series or channels= for several, not both.")
        return _read_several(file, channels, fs, options)
    try:
        channel = _choose(read_channels(file, options, account), column, account)
        array = _finish(file, channel, fs, options, account)
        if np.isnan(array.values).all():
            raise ReadError(f"every value in column {quoted(channel.label)} is missing.")
    except ReadError as error:
        raise ReadError(f"Cannot read {file}: {error}") from error.__cause__
    _warn(file, account.doubts)
    return array


def _read_several(file: Path, asked: Any, fs: float | None, options: Options) -> xr.DataArray:
    everything = isinstance(asked, str) and asked == "all"
    asked = [asked] if isinstance(asked, str) or not isinstance(asked, Iterable) else list(asked)
    if not asked or any(
        isinstance(one, bool) or not isinstance(one, str | numbers.Integral) for one in asked
    ):
        raise TypeError(f"channels must be 'all', or a list of names or positions from 0, not {asked!r}.")
    shared, doubts, arrays = Account(), [], {}
    try:
        found = read_channels(file, options, shared)
        likely = [one for one in found if not one.minor] or found
        for channel in likely if everything else [_choose(found, one, shared) for one in asked]:
            if channel.label in arrays:
                raise ReadError(f"the channel {quoted(channel.label)} is duplicated.")
            account = Account(shared.choices.copy())
            arrays[channel.label] = _finish(file, channel, fs, options, account)
            doubts += account.doubts
        array = gather(arrays if len(arrays) > 1 else arrays[channel.label]).to_dataarray()
    except ValueError as error:
        raise ReadError(
            f"Cannot read {file}: {str(error).replace('column=', 'channel ')}"
        ) from error.__cause__
    if everything and (others := [one.label for one in found if one not in likely]):
        shared.doubt(f"constant, counting, empty or very short column(s) {listing(others)} passed over")
    _warn(file, shared.doubts + doubts)
    array = array if "channel" in array.dims else array.expand_dims(channel=list(arrays))
    if "fs" not in arrays[channel.label].attrs:
        del array.attrs["fs"]
    said = re.sub(r" of column ('.*?'|\d+)(?=[,;])", "", arrays[channel.label].attrs["description"], count=1)
    return array.assign_attrs(description=f"the channels {listing(list(map(quoted, arrays)))} of {said}")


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
    _warn(_as_path(path), left_out)
    return {label: array for label, array in found.items() if not isinstance(array, ReadError)}


def read_each(
    path: str | os.PathLike[str], fs: float | None = None, **options: Any
) -> dict[str, xr.DataArray | ReadError]:
    """As `read_all`, with the error in place of each column that cannot be read."""
    checked = _checked_options(**options)
    fs = None if fs is None else check_fs(fs)
    file, shared = _as_path(path), Account()
    arrays, doubts, failures = {}, [], {}
    try:
        channels = read_channels(file, checked, shared)
        repeats = Counter(channel.label for channel in channels)
        for channel in channels:
            label = channel.label + (f" ({channel.position})" if repeats[channel.label] > 1 else "")
            account = Account(shared.choices.copy())
            try:
                arrays[label] = _finish(file, channel, fs, checked, account).rename(label)
            except ReadError as error:
                failures[label] = error
            doubts += account.doubts
        if not arrays:
            raise next(iter(failures.values()))
    except ReadError as error:
        raise ReadError(f"Cannot read {file}: {error}") from error.__cause__
    _warn(file, shared.doubts + doubts)
    return {**arrays, **failures}


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not a {type(path).__name__}.")
    if re.match(r"\w{3,}://", str(path)):
        raise ReadError(f"Cannot read {path}: only local files are read. Download it first.")
    return Path(os.path.expanduser(path))


def _warn(file: Path, doubts: list[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(f"{file.name}: {doubt}.", ReadWarning, skip_file_prefixes=(PACKAGE,))


def _checked_options(**given: Any) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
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


def _is_delimiter(text: object) -> bool:
    return isinstance(text, str) and len(text) == 1 and text not in '"\r'


def _is_zone(name: object) -> bool:
    try:
        return isinstance(name, str) and pd.Timestamp("2020-01-01", tz=name).tz is not None
    except (KeyError, ValueError, OSError):
        return False


def _choose(channels: list[Channel], column: str | int | None, account: Account) -> Channel:
    def choices(among: list[Channel]) -> str:
        return listing([f"{c.position} {quoted(c.name)}" if c.name else str(c.position) for c in among])

    if column is None:
        likely = [channel for channel in channels if not channel.minor] or channels
        if len(likely) > 1:
            bare = all(channel.name is None and channel.time is None and not channel.fs for channel in likely)
            advice = (
                ", or pass across=True if the rows continue one series"
                if bare and "text" in account.choices
                else ""
            )
            raise ReadError(
                f"it has several columns of data: {choices(likely)}. Choose one with column={advice}."
            )
        if others := [channel for channel in channels if channel is not likely[0]]:
            account.note(f"constant, counting, empty or very short column(s) {choices(others)} passed over")
        return likely[0]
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


def _finish(
    file: Path, channel: Channel, fs: float | None, options: Options, account: Account
) -> xr.DataArray:
    """Parse a channel and put it on its grid of time."""
    try:
        with library_warnings(account):
            values = mask_stated(channel.load(account), options, account)
    except ReadError:
        raise
    except MemoryError:
        raise ReadError(TOO_LARGE) from None
    except Exception as error:  # recordings are decoded only now
        raise ReadError(f"column {quoted(channel.label)} is damaged ({quoted(error, 200)}).") from error
    check_size(len(values), MAX_LENGTH, "values in a series")
    if len(values) < 2:
        raise ReadError(f"column {quoted(channel.label)} has fewer than two values.")
    if (infinite := np.isinf(values)).any():
        index = int(np.argmax(infinite))
        place = f"position {index}" if channel.lines is None else f"line {channel.lines[index]}"
        raise ReadError(
            f"{place} is infinite. Correct it, or pass missing='{values[index]}' to make it a gap."
        )
    if options.timezone is not None:
        channel = dataclasses.replace(channel, time=_in_zone(channel.time, options.timezone))
        account.note(f"times in {options.timezone}")
    if channel.fs is not None:
        try:
            own_rate = check_fs(channel.fs, "its sampling rate")
        except (TypeError, ValueError) as error:
            if fs is None:
                raise ReadError(f"{error} Give the rate with fs=.") from None
        else:
            account.note(
                "rate from the file" if fs is None else f"fs= replaces the file's rate of {own_rate:g}"
            )
            fs = fs or own_rate
    series = _on_grid(values, channel, fs, account)
    if len(series) > 2 * len(values):
        account.doubt("skipped stamps make over half the series gaps (to join the rows, pass time=False)")
    array = series.to_dataarray().rename(channel.name or file.name.partition(".")[0] or None)
    if fs is None and series.frequency_units != "Hz":
        del array.attrs["fs"]  # the stamps say it, and go on saying it if the series is resampled
    if channel.units:
        array.attrs["units"] = str(channel.units)
    for note in series.notes:
        account.note(note[0].lower() + note[1:].rstrip("."))
    array.attrs["description"] = _description(file, channel, series, account)
    return array


def _in_zone(time: pd.Index | None, zone: str) -> pd.DatetimeIndex:
    if not isinstance(time, pd.DatetimeIndex):
        raise ReadError("timezone= was given, but it has no dates.")
    if time.tz is not None:
        return time.tz_convert(zone)
    backwards = time[0] > time[-1]
    try:
        return time.tz_localize(zone, ambiguous=np.asarray(time.duplicated() == backwards))
    except Exception as error:  # pandas 2 raises pytz's own errors
        raise ReadError(f"it has a time that the clocks in {zone} skipped. Check timezone=.") from error


def _on_grid(values: np.ndarray, channel: Channel, fs: float | None, account: Account) -> Series:
    if channel.time is None:
        return label_values(values, None, fs)
    try:
        return label_values(values, pd.Series(values, channel.time), fs)
    except IrregularStamps as error:
        if channel.fs is not None:  # a recorder's stamps often show when samples arrived
            account.doubt("the time stamps are uneven, so the rows were taken in order at the stated rate")
            return label_values(values, None, fs)
        cause = str(error).partition(". ")[0].rstrip(".")
        if (lines := channel.lines) is not None:
            cause = re.sub(r"at position (\d+)", lambda match: f"at line {lines[int(match[1])]}", cause)
        zone = "name its timezone= if the clocks went back, " if error.clocks_went_back else ""
        raise ReadError(
            f"{cause[0].lower()}{cause[1:]}. Correct the file, {zone}or pass time=False to take the rows in "
            "order as evenly spaced."
        ) from None


def _description(file: Path, channel: Channel, series: Series, account: Account) -> str:
    absent = int(np.isnan(series.values).sum())
    facts = [f"{len(series):,} values" + (f" ({absent:,} missing)" if absent else "")]
    if channel.name or channel.position:
        facts[0] += f" of column {quoted(channel.name) if channel.name else channel.position}"
    if channel.units:
        facts.append(f"in {quoted(channel.units)}")
    if channel.time is not None:
        ends = series.time[[0, -1]]
        facts.append(
            "from {} to {}".format(*(ends.astype(str) if series.dated else (f"{e:.10g}" for e in ends)))
        )
    if series.frequency_units == "Hz":
        facts.append(f"at {series.fs:g} Hz")
    elif series.frequency_units == "cycles per sample":
        facts.append("with no sampling rate")
    else:
        facts.append(f"{series.fs:g} {series.frequency_units.removeprefix('cycles ')}")
    line = f"{file.name}: {', '.join(facts)}; {'; '.join(account.choices)}."
    return "".join(character if character.isprintable() else " " for character in line)

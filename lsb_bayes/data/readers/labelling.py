"""From a file's channel to a DataArray: its values, its grid of time, and a line that says what was read."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes.data.axes import check_fs
from lsb_bayes.data.irregular import are_irregular
from lsb_bayes.data.parsing.contents import (
    TOO_LARGE,
    Account,
    Channel,
    Options,
    ReadError,
    check_length,
    held,
    library_warnings,
    listing,
    quoted,
)
from lsb_bayes.data.parsing.numerals import mask_stated
from lsb_bayes.data.parsing.packets import come_in_packets, sample_numbers
from lsb_bayes.data.series import MIN_OBSERVED, Series, label_values
from lsb_bayes.data.timeline import IrregularStamps


def as_array(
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
    check_length(len(values))
    if len(values) < 2:
        raise ReadError(f"column {quoted(channel.label)} has fewer than two values.")
    if (infinite := np.isinf(values)).any():
        index = int(np.argmax(infinite))
        place = f"position {index}" if channel.lines is None else f"line {channel.lines[index]}"
        raise ReadError(
            f"{place} is infinite. Correct it, or pass missing='{values[index]}' to make it a gap."
        )
    if options.timezone is not None:
        channel = dataclasses.replace(channel, time=in_zone(channel.time, options.timezone))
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
    if len(series.measured) > 2 * len(values):
        account.doubt("skipped stamps make over half the series gaps (to join the rows, pass time=False)")
    array = series.to_dataarray().rename(channel.name or file.name.partition(".")[0] or None)
    if fs is None and (series.irregular or series.frequency_units != "Hz"):
        del array.attrs["fs"]  # the stamps say it, and go on saying it if the series is resampled
    if channel.units:
        array.attrs["units"] = str(channel.units)
    if channel.start:
        array.attrs["start_time"] = channel.start
    speed = series.fs / (channel.fs or series.fs)  # fs= may have replaced the file's rate
    if channel.joins:
        array.attrs["joins"] = [float(at / speed) for at in channel.joins]
        account.note(
            f"cut or paused in {len(channel.joins):,} place(s), first at {channel.joins[0] / speed:g} s"
        )
    if channel.lowpass and channel.lowpass * speed < series.fs / 2:
        array.attrs["lowpass"] = channel.lowpass * speed
    array.attrs["description"] = describe(file, channel, series, account)
    return array


def in_zone(time: pd.Index | None, zone: str) -> pd.DatetimeIndex:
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
        return label_values(values, pd.Series(values, channel.time), fs, irregular=False)
    except IrregularStamps as error:
        if (series := _without_events(values, channel.time, fs, account)) is not None:
            return series
        if fs is not None and (numbers := sample_numbers(channel.time, fs, account)) is not None:
            account.note(f"time counts from the first stamp, {channel.time[0]}")
            spaced = np.full(numbers[-1] + 1, np.nan)
            spaced[numbers] = values
            return label_values(spaced, None, fs)
        if channel.fs is not None:
            account.doubt(
                "the time stamps are uneven, so the rows were taken in order at the stated rate, which closes "
                "up any lost samples"
            )
            return label_values(values, None, fs)
        if are_irregular(channel.time) and not come_in_packets(channel.time):
            return _at_own_times(values, channel.time, fs, account)
        cause = str(error).partition(". ")[0].rstrip(".")
        if (lines := channel.lines) is not None:
            cause = re.sub(r"at position (\d+)", lambda match: f"at line {lines[int(match[1])]}", cause)
        zone = "name its timezone= if the clocks went back, " if error.clocks_went_back else ""
        rate = (
            "give fs= if the stamps show when samples arrived"
            if fs is None
            else f"check fs={fs:g}, which they do not fit"
        )
        raise ReadError(
            f"{cause[0].lower()}{cause[1:]}. Correct the file, {rate}, {zone}or pass time=False to take the "
            "rows in order as evenly spaced."
        ) from None


def _at_own_times(values: np.ndarray, time: pd.Index, fs: float | None, account: Account) -> Series:
    if fs is not None:
        account.doubt(f"the stamps do not keep to fs={fs:g}, which is only the rate of the model's grid")
    elif not time.is_unique:
        account.doubt(
            "values that share a stamp were taken as measured at that one time (give fs= if the stamps show when "
            "samples arrived, or pass time=False to take the rows in order)"
        )
    try:
        return label_values(values, pd.Series(values, time), fs)
    except ValueError as error:
        raise ReadError(str(error)) from None


def _without_events(values: np.ndarray, time: pd.Index, fs: float | None, account: Account) -> Series | None:
    """The series less the rows that have no reading and are off the readings' grid, if that makes it regular."""
    empty = np.isnan(values)
    if not empty.any() or (~empty).sum() < MIN_OBSERVED:
        return None
    try:
        readings = label_values(values[~empty], pd.Series(values, time)[~empty], fs, irregular=False)
        # Empty rows on the grid stay, even at the ends, so that the columns keep one length.
        reach = np.arange(-empty.sum(), len(readings) + empty.sum())
        on_grid = time.isin(readings.time) | time.isin(readings.grid.stamps(readings.time[:1], reach))
        kept = ~empty | (on_grid & ~time.isin(time[~empty]) & ~time.duplicated())
        series = label_values(values[kept], pd.Series(values, time)[kept], fs, irregular=False)
    except IrregularStamps:
        return None
    account.note(f"{(~kept).sum():,} row(s) off the grid with no reading, such as events, passed over")
    return series


def described_trials(source: str, series: Series, fs: float | None, account: Account) -> xr.DataArray:
    """Trials as an array, with a line that says what was read."""
    array = series.to_dataarray()
    if fs is None and series.frequency_units != "Hz":
        del array.attrs["fs"]
    if series.trial_labels:
        account.choices.insert(0, f"labelled by {listing(list(map(quoted, series.trial_labels)))}")
    whole = Channel(series.name, 0, held(series.values), series.time, units=series.units)
    runs = "".join(f"{len(one):,} {dim}s of " for dim, one in series.labels.items())
    return array.assign_attrs(description=describe(Path(source), whole, series, account, runs))


def describe(file: Path, channel: Channel, series: Series, account: Account, runs: str = "") -> str:
    """One line that says what was read, and every choice made."""
    for note in series.notes:
        account.note_sentence(note)
    uneven, series = series.irregular is not None, series.measured
    absent = int(np.isnan(series.values).sum())
    facts = [f"{runs}{len(series):,} values" + (f" ({absent:,} missing)" if absent else "")]
    if channel.name or channel.position:
        facts[0] += f" of column {quoted(channel.name) if channel.name else channel.position}"
    if channel.units:
        facts.append(f"in {quoted(channel.units)}")
    if channel.time is not None:
        ends = series.time[[0, -1]]
        facts.append(
            "from {} to {}".format(*(ends.astype(str) if series.dated else (f"{e:.10g}" for e in ends)))
        )
    if uneven:
        facts.append("at irregular times")
    elif series.frequency_units == "Hz":
        facts.append(f"at {series.fs:g} Hz")
    elif series.frequency_units == "cycles per sample":
        facts.append("with no sampling rate")
    else:
        facts.append(f"{series.fs:g} {series.frequency_units.removeprefix('cycles ')}")
    if channel.start:
        facts.append(f"starts at {channel.start}")
    line = f"{file.name}: {', '.join(facts)}; {'; '.join(account.choices)}."
    return "".join(character if character.isprintable() else " " for character in line)

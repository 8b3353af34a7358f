"""Labelled trials from files: a netCDF file, a long table, or many files whose names hold the labels."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes.data.gathering import gather
from lsb_bayes.data.parsing.contents import Account, Options, ReadError, listing, quoted
from lsb_bayes.data.parsing.numerals import mask_stated
from lsb_bayes.data.readers import reading
from lsb_bayes.data.readers.formats import read_channels
from lsb_bayes.data.readers.labelling import described_trials, in_zone
from lsb_bayes.data.readers.netcdf_trials import read_trials
from lsb_bayes.data.readers.tables import LABEL, as_label

_BIDS = {"subject": "sub", "session": "ses"}


def labels_in_name(file: Path, pattern: str | None, wanted: Sequence[str]) -> dict[str, str]:
    """From a pattern for the end of its path, such as "{subject}/{condition}.csv"; else from key-value pairs."""
    if pattern is None:
        pairs = dict(re.findall(r"(?:^|_)([A-Za-z]+)-([^_.]+)", file.name))
        return pairs | {name: pairs[key] for name, key in _BIDS.items() if name in wanted and key in pairs}
    pieces = re.split(r"\{(\w+)\}", pattern.replace("\\", "/").removeprefix("./"))
    if len(pieces) == 1:
        raise ValueError(f'--names must have each label in braces, as in "{{subject}}.csv", not {pattern!r}.')
    fields = list(dict.fromkeys(pieces[1::2]))

    def match(wildcard: str) -> dict[str, str] | None:
        regex = "".join(
            re.escape(piece).replace(r"\*", "[^/]*") if i % 2 == 0
            else f"(?P=_{piece})" if piece in pieces[1:i:2] else f"(?P<_{piece}>{wildcard})"
            for i, piece in enumerate(pieces)
        )  # fmt: skip
        found = re.search(f"(?:^|/){regex}$", file.absolute().as_posix())
        return found and {name: found[f"_{name}"] for name in fields}

    if (shortest := match("[^/]+?")) is None:
        raise ValueError(f"The name {file} does not match --names {pattern}.")
    if shortest != (longest := match("[^/]+")):
        raise ValueError(f"--names {pattern} fits {file} in two ways: {shortest} and {longest}. Rename it.")
    return shortest


def _long_table(
    file: Path, asked: Any, fs: float | None, options: Options, labels: Sequence[str]
) -> xr.DataArray | list[str]:
    """Its trials; or, if it lacks a column for one of the labels, the names of the columns that it has."""
    account = Account()
    try:
        found = read_channels(file, dataclasses.replace(options, labels=tuple(labels)), account)
        names = [one.name for one in found if one.name]
        if set(labels) - {"trial", *names} or not set(labels) & set(names):
            return names
        frame = pd.DataFrame(
            {one.label: one.load(account) for one in found if one.aside == LABEL}, dtype="category"
        )
        if not (data := [one for one in found if one.aside != LABEL]):
            raise ReadError("no column of numbers changes within a trial.")
        rows = np.ones(len(frame), bool)
        if "channel" in frame and isinstance(asked, list) and {*asked} <= {*frame["channel"].astype(str)}:
            rows, asked = frame["channel"].astype(str).isin(asked).to_numpy(), None
        chosen = (
            reading.likely(data)
            if asked == "all"
            else [reading.choose(data, one, account) for one in asked or [None]]
        )
        for one in chosen:
            frame[one.label] = mask_stated(one.load(account), options, account)
        if (time := chosen[0].time) is not None:
            time = time if options.timezone is None else in_zone(time, options.timezone)
            frame.index = time.rename(f"time ({time.name})" if time.name else "time")
        frame.attrs["units"] = chosen[0].units if len({one.units for one in chosen}) == 1 else None
        series = gather(frame[rows], fs := fs or chosen[0].fs, labels=labels)
    except ValueError as error:
        raise ReadError(f"Cannot read {file}: {error}") from error.__cause__
    reading.warn(file, account.doubts)
    notes = tuple(note for note in series.notes if time is None or not note.endswith("taken as the time."))
    return described_trials(file.name, dataclasses.replace(series, notes=notes), fs, account)


def _no_label(name: str, file: Path, there: list[str]) -> ValueError:
    return ValueError(
        f"The label {name!r} is not in {file}, which has {listing(list(map(quoted, there))) or 'none'}. A label is "
        f"a column, a coordinate, or a part of many files' names: as in {name}-a_run-1.csv, or as "
        f'--names "{{{name}}}_{{run}}.csv" says.'
    )


def read_study(
    paths: Sequence[str],
    labels: Sequence[str],
    pattern: str | None = None,
    column: str | None = None,
    fs: float | None = None,
    channels: Any = None,
    **given: Any,
) -> xr.DataArray:
    """The trials of all the files. A label that is not in a file's name must be in the file."""
    files, options, arrays = list(map(reading.as_path, paths)), reading.checked_options(**given), []
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("A file is given twice, so its data would count twice.")
    asked, distinct = reading.asked_for(column, channels), len({one.name for one in files}) == len(files)
    for file in files:
        named = labels_in_name(file, pattern, labels) | {"file": file.name if distinct else str(file)}
        named = named if len(files) > 1 else {}
        array: xr.DataArray | list[str] = []
        if inside := [name for name in labels if name not in named]:
            trials = read_trials(file, asked, fs, options, inside)
            array = _long_table(file, asked, fs, options, inside) if trials is None else trials
        there = (
            array if isinstance(array, list) else [str(n) for n in array.coords if "trial" in array[n].dims]
        )
        if unknown := [name for name in inside if name not in ("trial", *there)]:
            raise _no_label(unknown[0], file, [*named, *there])
        if isinstance(array, list):
            array = reading.read(file, column, fs, channels=channels, **given)
        if len(files) == 1:
            return array
        if "joins" in array.attrs:
            reading.warn(file, ["it was cut or paused, and as a trial its parts are taken as one recording"])
        own = {
            name: as_label(text) for name, text in named.items() if name not in (*array.coords, *array.dims)
        }
        arrays.append(array.assign_coords(own))
    try:
        series = gather(arrays, labels=["file"])
    except ValueError as error:
        raise ReadError(f"Cannot join the files: {error}") from None
    account = Account([f"the first is {arrays[0].attrs['description'].rstrip('.')}"])
    return described_trials(f"{len(files)} files", series, arrays[0].attrs.get("fs"), account)

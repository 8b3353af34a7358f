"""netCDF files, and the calendars of climate models."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes.core.axes import unit_of_axis
from lsb_bayes.core.readers.contents import (
    MAX_COLUMNS,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_size,
    held,
    quoted,
)
from lsb_bayes.core.readers.dates import calendar_dates, with_seconds
from lsb_bayes.core.series import MAX_LENGTH
from lsb_bayes.core.timeline import DAY, SECONDS_IN
from lsb_bayes.workflows.readers.arrays import RATE_NAME, TIME_NAME

_DAYS_IN_YEAR = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}


def read_netcdf(path: Path, options: Options, account: Account) -> list[Channel]:
    """The variables that run along time, one series for each station or channel."""
    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    opening: dict[str, Any] = {"engine": engine, "decode_times": False, "create_default_indexes": False}
    with xr.open_dataset(path, **opening) as dataset:
        wanted = [name for name, array in dataset.data_vars.items() if array.dtype.kind in "iuf"]
        bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
        grids = [name for name in wanted if sum(size > 1 for size in dataset[name].shape) > 2]
        dataset = dataset[[name for name in wanted if name not in bounds and name not in grids]]
        check_size(sum(array.size for array in dataset.variables.values()), MAX_VALUES, "values")
        check_size(max(dataset.sizes.values(), default=0), MAX_LENGTH, "values in a series")
        dataset = dataset.load().squeeze()
    dimension = options.time if isinstance(options.time, str) else _time_dimension(dataset)
    if dimension not in dataset.dims:
        advice = "Select one place from its grid with xarray." if grids else "Name its dimension with time=."
        raise ReadError(f"it has no series along {quoted(dimension)}. {advice}")
    stamps = None
    if dimension in dataset.coords and options.time is not False:
        stamps = _stamps(dataset[dimension].variable, account)
        account.note(f"time from {quoted(dimension)}")
    channels: list[Channel] = []
    for name, array in dataset.data_vars.items():
        if dimension not in array.dims:
            continue
        rates = [v for key, v in (dataset.attrs | array.attrs).items() if RATE_NAME.fullmatch(key)]
        fs = float(rates[-1]) if rates and isinstance(rates[-1], int | float | np.number) else None
        matrix = array.transpose(..., dimension)
        check_size(matrix.size // matrix.shape[-1], MAX_COLUMNS, "series")
        labels = [name] if array.ndim == 1 else [f"{name}[{key}]" for key in matrix[matrix.dims[0]].values]
        for label, values in zip(labels, np.atleast_2d(matrix.values), strict=True):
            channels.append(
                Channel(str(label), len(channels), held(values), stamps, fs, array.attrs.get("units"))
            )
    return channels


def _time_dimension(dataset: xr.Dataset) -> Any:
    def rank(name: Any) -> tuple[bool, int]:
        since = " since " in str(dataset[name].attrs.get("units"))
        return since or bool(TIME_NAME.fullmatch(str(name))), dataset.sizes[name]

    return max(dataset.dims, key=rank, default="time")


def _stamps(time: xr.Variable, account: Account) -> pd.Index:
    units = str(time.attrs.get("units", ""))
    unit = unit_of_axis(units.partition(" since ")[0])
    if " since " not in units:
        return pd.Index(time.values, name=unit or None)
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            return xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="us").decode(time).to_index()
    except (ValueError, OverflowError):
        origin = re.search(r" since (\d{1,4})-(\d\d?)-(\d\d?)", units)
    if origin and unit in SECONDS_IN and len(time) > 1 and np.isfinite(time.values).all():
        calendar = str(time.attrs.get("calendar", "standard")).lower()
        year, month, day = map(int, origin.groups())
        dates = _unusual_dates(time.values.astype(float), unit, calendar, year, month, day)
        if dates is not None and not dates.hasnans:
            account.note(f"{quoted(units)} in the {quoted(calendar)} calendar read as dates")
            return dates
    account.doubt(f"time kept as {quoted(units)}, which are not dates of the ordinary calendar")
    return pd.Index(time.values, name=unit or None)


def _unusual_dates(
    counts: np.ndarray, unit: str, calendar: str, year: int, month: int, day: int
) -> pd.DatetimeIndex | None:
    """Dates for months of any calendar, and for counts from a day before the Gregorian reform."""
    days = counts * SECONDS_IN[unit] / DAY
    if unit == "month":
        months = counts
    elif calendar in _DAYS_IN_YEAR and 28 <= np.median(np.abs(np.diff(days))) <= 31:
        months = (day - 1 + days) / _DAYS_IN_YEAR[calendar] * 12
    elif calendar in ("standard", "gregorian") and year < 1582 and unit != "year":
        julian_lag = year // 100 - year // 400 - 2
        origin = calendar_dates(np.array([year]), np.array([month]), np.array([day]))
        return with_seconds(origin, (days + julian_lag) * DAY)
    else:
        return None
    count = np.floor(12 * year + month - 1 + months + 0.15).astype("int64")  # at a month's start or middle
    return pd.DatetimeIndex(calendar_dates(count // 12, count % 12 + 1, np.ones_like(count)))

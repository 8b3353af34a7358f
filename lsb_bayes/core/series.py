"""The one form that every input takes: checked values on a regular grid of time."""

from __future__ import annotations

import dataclasses
import json
import numbers
import sys
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsb_bayes.core import axes
from lsb_bayes.core.checks import whole_number
from lsb_bayes.core.timeline import MAX_LENGTH, SECONDS_IN, Grid, regularise

if TYPE_CHECKING:
    import xarray as xr

MIN_OBSERVED = 8


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """A series ready to model. Make one with `as_series`.

    Attributes
    ----------
    values
        Read-only float64, shape (T,). NaN is missing.
    time
        T rising labels: numbers, or dates with their time zone. Periods become their first instants, and
        durations become numbers of `time_units`.
    fs
        Samples per unit of time: frequencies run from 0 to fs / 2, in `frequency_units`.
    name, units
        What was measured and in what, if known.
    time_units, frequency_units
        For axes, such as "s" and "Hz", or "months" and "cycles per month".
    notes
        A sentence for each change made to the input.
    grid
        The rule that continues `time`.
    """

    values: np.ndarray
    time: pd.Index
    fs: float
    name: str | None
    units: str | None
    time_units: str
    frequency_units: str
    notes: tuple[str, ...]
    grid: Grid

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Series({self.name or 'unnamed'}: {len(self)} values, {self.time[0]} to {self.time[-1]})"

    @property
    def dated(self) -> bool:
        """Whether `time` holds dates rather than numbers."""
        return isinstance(self.time, pd.DatetimeIndex)

    @property
    def observed(self) -> int:
        """How many values are not missing."""
        return int(np.isfinite(self.values).sum())

    def future(self, steps: int) -> pd.Index:
        """The `steps` stamps that follow the last."""
        return self.grid.stamps(self.time[-1:], np.arange(1, whole_number(steps, "steps", 1, MAX_LENGTH) + 1))

    def positions(self, time: Any) -> np.ndarray:
        """Indices, shape (n,), of the samples nearest to a label or labels, or of all those in a slice.

        Labels are numbers or dates, as `self.time` is; dates may be strings. A slice includes both ends.
        """
        if isinstance(time, slice):
            return self._positions_between(time)
        labels = self._labels(time)
        if self.dated:
            wanted, have = (
                np.asarray((t - self.time[0]) / pd.Timedelta(1, "s")) for t in (labels, self.time)
            )
        else:
            wanted, have = labels.to_numpy(float), self.time.to_numpy(float)
        slack = 0.5 * (have[-1] - have[0]) / max(len(self) - 1, 1)
        inside = (wanted >= have[0] - slack) & (wanted <= have[-1] + slack)
        if not inside.all():
            raise ValueError(f"time {labels[int(np.argmin(inside))]} is outside {self._span()}.")
        return np.searchsorted((have[1:] + have[:-1]) / 2, wanted)

    def head(self, n: int) -> Series:
        """The first `n` samples."""
        n = whole_number(n, "n", 1, len(self))
        return dataclasses.replace(self, values=self.values[:n], time=self.time[:n])

    def with_values(self, values: Any) -> Series:
        """Other values, shape (T,), at the same times."""
        new = _as_floats(values)
        if len(new) != len(self):
            raise ValueError(f"Expected {len(self)} values, one for each time, not {len(new)}.")
        return dataclasses.replace(self, values=_frozen(new))

    def time_coordinate(self, time: pd.Index | None = None) -> xr.Variable:
        """`time` (by default every stamp) as an xarray coordinate; numbers carry their units."""
        import xarray as xr

        attrs = {} if self.dated else {"units": self.time_units}
        return xr.Variable("time", self.time if time is None else time, attrs)

    def to_dataarray(self) -> xr.DataArray:
        """A copy as a DataArray over `time`, with `fs` and `units` among its attributes."""
        import xarray as xr

        attrs = {"fs": self.fs} | ({"units": self.units} if self.units else {})
        coords = {"time": self.time_coordinate()}
        return xr.DataArray(self.values.copy(), coords, "time", name=self.name, attrs=attrs)

    def to_dataset(self) -> xr.Dataset:
        """Plain numbers and text that netCDF stores exactly; `from_dataset` undoes it."""
        import xarray as xr

        fields = ("fs", "name", "units", "time_units", "frequency_units", "notes")
        facts = {field: getattr(self, field) for field in fields} | {"grid": dataclasses.asdict(self.grid)}
        if self.dated:
            facts |= {"resolution": self.time.unit, "zone": axes.zone_name(self.time)}
        stamps = self.time.asi8 if self.dated else self.time.to_numpy()
        variables = {"value": ("position", self.values.copy()), "stamp": ("position", stamps)}
        return xr.Dataset(variables, attrs={"series": json.dumps(facts)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Series:
        """The series that `to_dataset` stored."""
        facts = json.loads(dataset.attrs["series"])
        time = pd.Index(dataset["stamp"].to_numpy(), name="time")
        if "resolution" in facts:
            time = pd.DatetimeIndex(time.to_numpy().astype(f"M8[{facts.pop('resolution')}]"), name="time")
            if zone := facts.pop("zone"):
                time = time.tz_localize("UTC").tz_convert(zone)
        facts |= {"notes": tuple(facts["notes"]), "grid": Grid(**facts["grid"])}
        return cls(_frozen(np.array(dataset["value"], dtype=float)), time, **facts)

    def _span(self) -> str:
        units = "" if self.dated else f" ({self.time_units})"
        return f"the series, which runs from {self.time[0]} to {self.time[-1]}{units}"

    def _positions_between(self, span: slice) -> np.ndarray:
        # pandas takes "2020" as the whole year, so date strings go to it as they are.
        start, stop = (
            end if end is None or (self.dated and isinstance(end, str)) else self._labels(end)[0]
            for end in (span.start, span.stop)
        )
        stride = None if span.step is None else whole_number(span.step, "The slice's step", 1)
        try:
            found = np.arange(len(self))[self.time.slice_indexer(start, stop)][::stride]
        except (TypeError, KeyError) as error:
            raise ValueError(f"Cannot read {span} as dates: write them like '2020-03-31'.") from error
        if not len(found):
            raise ValueError(f"time from {span.start} to {span.stop} is outside {self._span()}.")
        return found

    def _labels(self, time: Any) -> pd.Index:
        """Labels of the same kind as `self.time`."""
        if np.ndim(time) > 1:
            raise ValueError("time must be one label, a list of labels or a slice.")
        if np.ndim(time) == 0:
            time = [np.asarray(time)[()] if hasattr(time, "shape") else time]
        labels = pd.Index(time.to_index() if hasattr(time, "to_index") else time)
        if labels.empty:
            raise ValueError("time is empty: give at least one label, or None for all.")
        if not self.dated:
            unit = axes.unit_of_axis(self.time_units)
            if labels.dtype.kind == "m" and unit in SECONDS_IN:
                return labels / pd.Timedelta(SECONDS_IN[unit], "s")
            if labels.dtype.kind not in "iuf":
                raise TypeError(f"time must be numbers within {self._span()}, not {labels[0]!r}.")
            return labels
        if labels.dtype.kind in "iufbm":
            raise TypeError(f"time must be dates, such as '{self.time[0]}', not {labels[0]}.")
        if isinstance(labels, pd.PeriodIndex):
            labels = labels.to_timestamp()
        try:
            dates = pd.DatetimeIndex(labels)
        except ValueError as error:
            raise ValueError(f"Cannot read time as dates like '2020-03-31': {error}") from error
        if dates.tz is not None:
            return dates.tz_localize(None) if self.time.tz is None else dates.tz_convert(self.time.tz)
        summer = np.ones(len(dates), dtype=bool)
        return dates.tz_localize(self.time.tz, ambiguous=summer, nonexistent="shift_forward")


def as_series(y: Any, fs: float | None = None) -> Series:
    """Check a list, array, pandas Series or DataArray, and put it on a regular grid of time.

    Parameters
    ----------
    y
        One-dimensional real numbers. NaN, None and masked entries are missing. The caller's data is copied.
    fs
        Samples per unit of time. It wins over ``y.attrs["fs"]``, which wins over the step of the labels.
        Without labels, time is t / fs from 0 and fs is 1.

    Examples
    --------
    >>> series = as_series([3, 1, 4, 1, 5, 9, 2, 6], fs=4)
    >>> series.future(2).tolist(), series.frequency_units
    ([2.0, 2.25], 'Hz')
    """
    fs = None if fs is None else axes.check_fs(fs)
    if isinstance(y, Series):
        if fs is None:
            return y
        return dataclasses.replace(as_series(y.to_dataarray(), fs), notes=y.notes)
    values = _as_floats(y)
    check_values(values)
    return label_values(values, y, fs)


def label_values(values: np.ndarray, y: Any, fs: float | None) -> Series:
    """`values` on the grid of the labels of `y`, with its name and units. The values are not checked."""
    index, unit, name, attrs = _labelling(y)
    stated = fs is not None
    if fs is None and attrs.get("fs") is not None:
        fs = axes.check_fs(attrs["fs"], 'attrs["fs"]')
    labels, unit, notes = (None, None, []) if index is None else axes.time_labels(index, unit)
    if labels is None:
        in_samples = fs is None or (unit == "sample" and fs == 1 and not stated)
        fs = fs or 1.0
        time = pd.RangeIndex(len(values), name="time")
        if fs != 1:
            time = pd.Index(np.arange(len(values)) / fs, name="time", copy=False)
        grid = Grid("number", 1 / fs)
        time_units, frequency_units = axes.axis_units("sample" if in_samples else "second")
    else:
        time, values, grid, changes = regularise(labels, values, MAX_LENGTH)
        fs, time_units, frequency_units, remarks = axes.rate_and_units(grid, unit, fs)
        notes = notes + changes + remarks
    units = str(attrs.get("units") or "") or None
    name = None if name is None else str(name)
    return Series(_frozen(values), time, fs, name, units, time_units, frequency_units, tuple(notes), grid)


def check_values(values: np.ndarray) -> None:
    """Refuse values that no model can describe."""
    if not len(values):
        raise ValueError("The series is empty.")
    finite = np.isfinite(values)
    observed = values if finite.all() else values[finite]
    if len(observed) < len(values) and (infinite := np.isinf(values)).any():
        raise ValueError(
            f"The series has an infinite value at position {int(np.argmax(infinite))}. "
            "Replace it with NaN to treat it as missing."
        )
    if not len(observed):
        raise ValueError(f"All {len(values)} values of the series are missing.")
    if len(observed) < MIN_OBSERVED:
        raise ValueError(
            f"The series is too short: {len(observed)} observed values, and it needs {MIN_OBSERVED}."
        )
    if observed.min() == observed.max():
        raise ValueError(f"The series is constant: every value is {observed[0]:g}.")


def _labelling(y: Any) -> tuple[pd.Index | None, str | None, Any, Mapping[Any, Any]]:
    """The labels of `y`, their unit, its name and its attributes."""
    if isinstance(y, pd.Series):
        return y.index, None, y.name, y.attrs
    xarray = sys.modules.get("xarray")  # a DataArray cannot exist before xarray is imported
    if xarray is None or not isinstance(y, xarray.DataArray):
        return None, None, None, {}
    for key in ("time", y.dims[0]):
        if key in y.coords and y.coords[key].ndim == 1:
            unit = str(y.coords[key].attrs.get("units") or "").partition(" since ")[0]
            index = (
                y.coords[key].variable.to_index().set_names(key) if key not in y.indexes else y.indexes[key]
            )
            return index, axes.unit_of_axis(unit) or None, y.name, y.attrs
    return None, None, y.name, y.attrs


def _as_floats(y: Any) -> np.ndarray:
    """A float64 copy of one-dimensional real numbers, with NaN for every kind of missing value."""
    if y is None or isinstance(y, str | bytes) or hasattr(y, "__fspath__"):
        raise TypeError(
            f"The series must be numbers, not {y!r:.60}. To read a file, use lsb_bayes.read(path)."
        )
    shape = getattr(y, "shape", None)
    if shape is None:
        if isinstance(y, Mapping | set | frozenset) or not isinstance(y, Sized):
            kind = type(y).__name__
            raise TypeError(f"The series must be a list, array, pandas Series or DataArray, not a {kind}.")
        shape = (len(y),)
    _check_shape(shape)
    if isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray) and y.dtype.kind in "iufb":
        return y.to_numpy(dtype=float, na_value=np.nan, copy=True)
    try:
        array = np.asarray(y)
    except ValueError as error:
        raise ValueError("The series must be one-dimensional, but some of its entries are lists.") from error
    _check_shape(array.shape)
    if array.dtype.kind == "O":
        array = _objects_as_floats(array)
    if array.dtype.kind == "c":
        raise TypeError("The series is complex. Model its real part, imaginary part or modulus.")
    if array.dtype.kind in "UST" and len(array):
        raise TypeError("The series holds text, not numbers. Convert it, with pandas.to_numeric for one.")
    if array.dtype.kind not in "iufb" and len(array):
        raise TypeError(f"The series holds {array.dtype} values, not real numbers.")
    values = np.array(array, dtype=float)
    if np.ma.isMaskedArray(y):
        values[np.ma.getmaskarray(y)] = np.nan
    return values


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 1:
        advice = "Choose one column, or use fit_many for all." if shape else "Give a list or an array."
        raise ValueError(f"The series must be one-dimensional, but its shape is {tuple(shape)}. {advice}")
    if shape[0] > MAX_LENGTH:
        raise ValueError(
            f"The series is too long: {shape[0]:,} values, and the limit is {MAX_LENGTH:,}. "
            "Analyse a part, or resample it."
        )


def _objects_as_floats(array: np.ndarray) -> np.ndarray:
    values = np.full(len(array), np.nan)
    for position, item in enumerate(array):
        if isinstance(item, numbers.Real | Decimal | np.bool_):
            values[position] = np.inf if isinstance(item, int) and item.bit_length() > 1023 else float(item)
        elif item is not None and item is not pd.NA and item is not np.ma.masked:
            kind = "text" if isinstance(item, str) else f"a {type(item).__name__} value"
            raise TypeError(f"The series has {kind} at position {position}, {item!r:.40}, not a real number.")
    return values


def _frozen(values: np.ndarray) -> np.ndarray:
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values

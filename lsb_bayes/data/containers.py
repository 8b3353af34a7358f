"""Taking apart the objects that hold a series: arrays, pandas, xarray, ObsPy and MNE."""

import math
import numbers
import sys
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import unit_of_axis
from lsb_bayes.data.timeline import MAX_LENGTH

SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s²"}  # displacement, velocity and acceleration
FIFF_UNITS = {1: "m", 3: "s", 6: "mol", 107: "V", 110: "S", 112: "T", 114: "°C", 201: "T/m"}


@dataclass(frozen=True)
class Parts:
    """A series' values, not yet checked, and all that its container says about them."""

    values: Any
    index: pd.Index | None = None
    name: Any = None
    attrs: Mapping[Any, Any] = field(default_factory=dict)  # "fs" and "units" are read
    time_unit: str | None = None
    notes: tuple[str, ...] = ()


def is_instance(y: Any, module: str, name: str) -> bool:
    """`isinstance` without an import: no object of a class exists before its module is loaded."""
    return isinstance(y, getattr(sys.modules.get(module), name, ()))


def take_apart(y: Any) -> Parts:
    """The parts of anything that holds one series."""
    if isinstance(y, Parts):
        return y
    if is_instance(y, "obspy", "Stream"):
        y = _only_trace(y)
    if is_instance(y, "obspy", "Trace"):
        return _trace_parts(y)
    if is_instance(y, "mne.io", "BaseRaw"):
        _check_one(y.ch_names, "Raw", "raw.copy().pick(name)")
        return raw_channels(y)[0]
    if is_instance(y, "xarray", "Dataset"):
        _check_one(list(y.data_vars), "Dataset", "dataset[name]")
        (variable,) = y.data_vars.values()
        y = variable.assign_attrs({"fs": y.attrs.get("fs")} | variable.attrs)
    if is_instance(y, "xarray", "DataArray"):
        return _dataarray_parts(y.squeeze() if y.ndim > 1 else y)
    if isinstance(y, pd.DataFrame):
        _check_one(list(y.columns), "DataFrame", "frame[name]")
        return Parts(y.iloc[:, 0], y.index, y.columns[0] or None, y.attrs)
    return Parts(y, y.index, y.name, y.attrs) if isinstance(y, pd.Series) else Parts(y)


def _check_one(names: list[Any], holder: str, choice: str) -> None:
    if not names:
        raise ValueError(f"The {holder} is empty.")
    if len(names) > 1:
        raise ValueError(
            f"The series must be one-dimensional, but the {holder} holds {len(names)}: {names!r:.200}. "
            f"Choose one with {choice}, or use fit_many for all."
        )


def _dataarray_parts(y: Any) -> Parts:
    along = [key for key, coord in y.coords.items() if coord.ndim == y.ndim == 1]
    dated = [key for key in along if y[key].dtype.kind == "M"]
    key = next((key for key in ("time", *y.dims, *dated) if key in along), None)
    if key is None:
        return Parts(y, None, y.name, y.attrs)
    index = y.indexes[key] if key in y.indexes else y[key].variable.to_index().set_names(key)
    unit = str(y[key].attrs.get("units") or "").partition(" since ")[0]
    return Parts(y, index, y.name, y.attrs, unit_of_axis(unit) or None)


def _only_trace(stream: Any) -> Any:
    """The stream's one channel, with gaps between its segments."""
    _check_one(sorted({trace.id for trace in stream}), "Stream", "stream.select(id=name)")
    if len(stream) == 1:
        return stream[0]
    span = max(trace.stats.endtime for trace in stream) - min(trace.stats.starttime for trace in stream)
    _check_shape((int(span * stream[0].stats.sampling_rate),))
    stream = stream.copy()
    for trace in stream:
        trace.data = trace.data.astype(float)
    try:
        return stream.merge()[0]
    except Exception as error:  # ObsPy raises the base class
        raise ValueError(f"The Stream's segments cannot be joined, so choose one. {error}") from error


def _trace_parts(trace: Any) -> Parts:
    stats = trace.stats
    units = stats.get("units") or stats.get("unit")
    if not units and not stats.get("processing"):  # ObsPy integrates without updating SAC's header
        units = SAC_UNITS.get(stats.get("sac", {}).get("idep"))
    notes = [f"Time counts from {stats.starttime}."] if stats.starttime.timestamp else []
    if masked := np.ma.count_masked(trace.data):
        notes.append(f"{masked:,} samples in breaks, or in overlaps that disagree, were made gaps.")
    attrs = {"fs": stats.sampling_rate, "units": units}
    return Parts(trace.data, None, trace.id.strip(".") or None, attrs, notes=tuple(notes))


def raw_channels(raw: Any) -> list[Parts]:
    """Each channel of an MNE Raw in SI units, masked where an annotation calls it bad."""
    _check_shape((raw.n_times,))
    fs, marks, channels = raw.info["sfreq"], raw.annotations, []
    starts = marks.onset - raw.first_time
    spans = np.rint(fs * np.column_stack([starts, starts + marks.duration])).clip(0).astype(int)
    for values, channel in zip(raw.get_data(), raw.info["chs"], strict=True):
        name, bad = channel["ch_name"], np.zeros(raw.n_times, dtype=bool)
        for (start, stop), text, names in zip(spans, marks.description, marks.ch_names, strict=True):
            if text.upper().startswith("BAD") and (not names or name in names):
                bad[start:stop] = True
        notes = [f"{bad.sum():,} samples annotated as bad were made gaps."] if bad.any() else []
        if name in raw.info["bads"]:
            notes.append("The recording marks this channel as bad.")
        attrs = {"fs": fs, "units": FIFF_UNITS.get(channel["unit"])}
        channels.append(Parts(np.ma.array(values, mask=bad), None, name, attrs, notes=tuple(notes)))
    return channels


def as_floats(y: Any) -> np.ndarray:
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
    array = array.ravel()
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
        values[np.ma.getmaskarray(y).ravel()] = np.nan
    return values


def _check_shape(shape: tuple[int, ...]) -> None:
    length = math.prod(shape)
    if length not in shape:  # a single row or column will do
        advice = (
            "Choose one column, name the axes with dims=, or use fit_many for all."
            if shape
            else "Give a list or an array."
        )
        raise ValueError(f"The series must be one-dimensional, but its shape is {tuple(shape)}. {advice}")
    if length > MAX_LENGTH:
        raise ValueError(
            f"The series is too long: {length:,} values, and the limit is {MAX_LENGTH:,}. "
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

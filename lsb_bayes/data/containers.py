"""Taking apart the objects that hold a series: arrays, pandas, xarray, ObsPy and MNE."""

import numbers
from collections.abc import Mapping, Sized
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import unit_of_axis
from lsb_bayes.data.parts import Parts, check_shape, is_instance
from lsb_bayes.data.recordings import is_mne, mne_channels, stream_channels, trace_parts


def take_apart(y: Any) -> Parts:
    """The parts of anything that holds one series."""
    if isinstance(y, Parts):
        return y
    if is_instance(y, "obspy", "Stream"):
        _check_one(sorted({trace.id for trace in y}), "Stream", "stream.select(id=name)")
        return stream_channels(y)[0]
    if is_instance(y, "obspy", "Trace"):
        return trace_parts(y)
    if is_mne(y):
        _check_one(y.ch_names, "recording", "raw.copy().pick(name)")
        return mne_channels(y)[0]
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


def with_masks(y: Any) -> Any:
    """A list of masked arrays, however deeply nested, as one. NumPy would drop their masks."""
    if isinstance(y, list | tuple) and y and np.ndim(y[0]):
        rows = list(map(with_masks, y))
        return np.ma.stack(rows) if any(map(np.ma.isMaskedArray, rows)) else y
    return y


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
    check_shape(shape)
    if isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray) and y.dtype.kind in "iufb":
        return y.to_numpy(dtype=float, na_value=np.nan, copy=True)
    try:
        array = np.asarray(y := with_masks(y))
    except ValueError as error:
        raise ValueError("The series must be one-dimensional, but some of its entries are lists.") from error
    check_shape(array.shape)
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


def _objects_as_floats(array: np.ndarray) -> np.ndarray:
    values = np.full(len(array), np.nan)
    for position, item in enumerate(array):
        if isinstance(item, numbers.Real | Decimal | np.bool_):
            values[position] = np.inf if isinstance(item, int) and item.bit_length() > 1023 else float(item)
        elif item is not None and item is not pd.NA and item is not np.ma.masked:
            kind = "text" if isinstance(item, str) else f"a {type(item).__name__} value"
            raise TypeError(f"The series has {kind} at position {position}, {item!r:.40}, not a real number.")
    return values

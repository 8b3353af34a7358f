"""Files of named arrays: NumPy, MATLAB and netCDF."""

import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes.core.axes import unit_of_axis
from lsb_bayes.workflows.readers.contents import (
    MAX_COLUMNS,
    MAX_FILE_BYTES,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_size,
    held,
    quoted,
)
from lsb_bayes.workflows.readers.typed_tables import frame_channels

_RATE_NAME = re.compile(
    r"(.*\.)?(fs|sr|srate|sfreq|fsample|samp(le|ling)?_?(rate|freq|frequency))", re.IGNORECASE
)
_TIME_NAME = re.compile(r"(.*\.)?(t|times?|t_?(axis|vec)|timestamps?|dates?|years?)", re.IGNORECASE)


def read_npy(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series in one NumPy array."""
    with path.open("rb") as file:
        _check_npy_header(file)
    array = np.load(path, allow_pickle=False)
    if array.dtype.names:
        return frame_channels(pd.DataFrame(array), options, account)
    array = array.squeeze()
    if array.ndim not in (1, 2) or array.dtype.kind not in "iufb":
        raise ReadError(
            f"it holds {array.dtype} of shape {array.shape}, not real numbers in 1 or 2 dimensions."
        )
    if array.ndim == 1:
        return [Channel(None, 0, held(array))]
    return frame_channels(pd.DataFrame(_time_first(array, account).astype(float)), options, account)


def read_npz(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series in an archive of NumPy arrays."""
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MAX_FILE_BYTES, "bytes unpacked")
        for name in archive.namelist():
            with archive.open(name) as member:
                _check_npy_header(member)
    with np.load(path, allow_pickle=False) as arrays:
        return _variable_channels(dict(arrays), options, account)


def _check_npy_header(file: Any) -> None:
    formats = np.lib.format
    read_header = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ReadError("it holds pickled Python objects, which are never loaded. Save an array of numbers.")
    check_size(math.prod(shape), MAX_VALUES, "values")
    check_size(math.prod(shape) * dtype.itemsize, MAX_FILE_BYTES, "bytes unpacked")


def read_mat(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series among a MATLAB file's variables and the fields of its structures."""
    import h5py
    from scipy.io import loadmat

    if not h5py.is_hdf5(path):
        _check_mat_size(path)
        with path.open("rb") as file:
            return _variable_channels(dict(_flattened(loadmat(file, simplify_cells=True))), options, account)
    found = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and name[0] != "#" and item.attrs.get("MATLAB_class") != b"char":
            found[name.replace("/", ".")] = item

    with h5py.File(path) as store:  # version 7.3
        store.visititems(collect)
        numeric = {
            name: item for name, item in found.items() if item.dtype.kind in "iuf" and not item.external
        }
        check_size(sum(item.size for item in numeric.values()), MAX_VALUES, "values")
        return _variable_channels({name: item[()] for name, item in numeric.items()}, options, account)


def _check_mat_size(path: Path) -> None:
    """Count what the compressed variables unpack to, without keeping it."""
    compressed, total = 15, 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            stream = zlib.decompressobj()
            while kind == compressed and (chunk := file.read(min(end - file.tell(), 1 << 15))):
                total += len(stream.decompress(chunk))
                check_size(total, MAX_FILE_BYTES, "bytes unpacked")
            file.seek(end)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)


def _time_first(matrix: np.ndarray, account: Account, length: int | None = None) -> np.ndarray:
    """A matrix with time down its rows: the axis of the given length, else the longer one."""
    along_rows = matrix.shape[1] == length != matrix.shape[0] or (
        length not in matrix.shape and matrix.shape[1] > matrix.shape[0]
    )
    check_size(matrix.shape[0 if along_rows else 1], MAX_COLUMNS, "series")
    if along_rows:
        account.note("each row of a matrix taken as a series")
    return matrix.T if along_rows else matrix


def _variable_channels(variables: dict[str, np.ndarray], options: Options, account: Account) -> list[Channel]:
    arrays = {name: array.squeeze() for name, array in variables.items() if array.dtype.kind in "iufM"}
    fs = None
    for name, array in arrays.items():
        if array.ndim == 0 and _RATE_NAME.fullmatch(name):
            fs = float(array)
            account.note(f"rate from {quoted(name)}")
    arrays = {name: array for name, array in arrays.items() if array.ndim in (1, 2) and array.size}
    times = [name for name, array in arrays.items() if array.ndim == 1 and _TIME_NAME.fullmatch(name)]
    if options.time is not None and options.time is not False:
        if options.time not in arrays or arrays[str(options.time)].ndim != 1:
            raise ReadError(f"time={options.time!r} is not the name of a vector in the file.")
        times = [str(options.time)]
    times = times[:1] if len(arrays) > 1 else []
    stamps = None
    if times and options.time is not False:
        vector = arrays[times[0]]
        frame = pd.DataFrame({times[0].rpartition(".")[2]: vector, "": np.zeros(len(vector))})
        stamps = frame_channels(frame, Options(time=0), account)[0].time
    channels: list[Channel] = []
    for name, array in arrays.items():
        if name in times or array.dtype.kind == "M":
            continue
        matrix = (
            array[:, None]
            if array.ndim == 1
            else _time_first(array, account, len(arrays[times[0]]) if times else None)
        )
        time = stamps if stamps is not None and len(stamps) == len(matrix) else None
        for index, values in enumerate(matrix.T):
            label = name if array.ndim == 1 else f"{name}[{index}]"
            channels.append(Channel(label, len(channels), held(values), time, fs, minor=len(values) < 8))
    return channels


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
        dataset = dataset.load().squeeze()
    dimension = options.time if isinstance(options.time, str) else _time_dimension(dataset)
    if dimension not in dataset.dims:
        advice = "Select one place from its grid with xarray." if grids else "Name its dimension with time=."
        raise ReadError(f"it has no series along {quoted(dimension)}. {advice}")
    stamps = None
    if dimension in dataset.coords and options.time is not False:
        stamps = _netcdf_time(dataset[dimension].variable, account)
        account.note(f"time from {quoted(dimension)}")
    channels: list[Channel] = []
    for name, array in dataset.data_vars.items():
        if dimension not in array.dims:
            continue
        rates = [v for key, v in (dataset.attrs | array.attrs).items() if _RATE_NAME.fullmatch(key)]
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
        return since or bool(_TIME_NAME.fullmatch(str(name))), dataset.sizes[name]

    return max(dataset.dims, key=rank, default="time")


def _netcdf_time(time: xr.Variable, account: Account) -> pd.Index:
    units = str(time.attrs.get("units", ""))
    if " since " in units:
        try:
            return xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="us").decode(time).to_index()
        except (ValueError, OverflowError):
            account.doubt(f"time kept as {quoted(units)}, which are not dates of the ordinary calendar")
    return pd.Index(time.values, name=unit_of_axis(units.partition(" since ")[0]) or None)

"""Files of named arrays: NumPy and MATLAB."""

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

from lsb_bayes.core.readers.contents import (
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
from lsb_bayes.core.series import MAX_LENGTH
from lsb_bayes.workflows.readers.typed_tables import frame_channels

RATE_NAME = re.compile(
    r"(.*\.)?(fs|sr|srate|sfreq|fsample|samp(le|ling)?_?(rate|freq|frequency))", re.IGNORECASE
)
TIME_NAME = re.compile(r"(.*\.)?(t|times?|t_?(axis|vec)|timestamps?|dates?|years?)", re.IGNORECASE)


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
    check_size(max(shape, default=0), MAX_LENGTH, "values in a series")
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
        longest = max((max(item.shape, default=0) for item in numeric.values()), default=0)
        check_size(longest, MAX_LENGTH, "values in a series")
        return _variable_channels({name: item[()] for name, item in numeric.items()}, options, account)


def _check_mat_size(path: Path) -> None:
    """Count what the compressed variables unpack to, without keeping it."""
    compressed, total = 15, 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            stream, is_first = zlib.decompressobj(), True
            while kind == compressed and (chunk := file.read(min(end - file.tell(), 1 << 15))):
                data = stream.decompress(chunk)
                if is_first and len(data) >= 8:  # an honest variable states its size, which is quicker
                    check_size(
                        total + struct.unpack_from(f"{order}II", data)[1], MAX_FILE_BYTES, "bytes unpacked"
                    )
                total, is_first = total + len(data), False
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
        if array.ndim == 0 and RATE_NAME.fullmatch(name):
            fs = float(array)
            account.note(f"rate from {quoted(name)}")
    arrays = {name: array for name, array in arrays.items() if array.ndim in (1, 2) and array.size}
    times = [name for name, array in arrays.items() if array.ndim == 1 and TIME_NAME.fullmatch(name)]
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

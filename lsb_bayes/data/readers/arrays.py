"""NumPy's files: one array, or an archive of named ones."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.parsing.contents import (
    MAX_FILE_BYTES,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_length,
    check_size,
    held,
)
from lsb_bayes.data.readers.typed_tables import frame_channels
from lsb_bayes.data.readers.variables import time_last, variable_channels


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
    return frame_channels(pd.DataFrame(time_last(array, None, account).T.astype(float)), options, account)


def read_npz(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series in an archive of NumPy arrays."""
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MAX_FILE_BYTES, "bytes unpacked")
        for name in archive.namelist():
            with archive.open(name) as member:
                _check_npy_header(member)
    with np.load(path, allow_pickle=False) as arrays:
        return variable_channels(
            {tuple(name.split(".")): array for name, array in arrays.items()}, options, account
        )


def _check_npy_header(file: Any) -> None:
    formats = np.lib.format
    read_header = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ReadError("it holds pickled Python objects, which are never loaded. Save an array of numbers.")
    check_size(math.prod(shape), MAX_VALUES, "values")
    check_length(max(shape, default=0))
    check_size(math.prod(shape) * dtype.itemsize, MAX_FILE_BYTES, "bytes unpacked")

"""MATLAB files: the arrays inside their structures, structure arrays and cell arrays."""

import itertools
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lsb_bayes.data.parsing.contents import (
    MAX_FILE_BYTES,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_length,
    check_size,
)
from lsb_bayes.data.readers.eeg import read_eeglab
from lsb_bayes.data.readers.variables import Key, variable_channels

_MAX_ITEMS = 1_000_000
_EEGLAB_FIELDS = {"data", "nbchan", "pnts", "srate"}
_OBJECTS = "its MATLAB objects (such as table, datetime or string) cannot be read: save them as plain arrays"


def read_mat(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series among a MATLAB file's variables."""
    import h5py
    from scipy.io import loadmat

    if h5py.is_hdf5(path):
        with h5py.File(path) as store:
            variables = _load_hdf5(store, account)
    else:
        _check_mat_size(path)
        with path.open("rb") as file:
            variables = loadmat(file, simplify_cells=True)
        if "__function_workspace__" in variables:
            account.doubt(_OBJECTS)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    if channels := _eeglab_channels(path, variables, account):
        return channels
    channels = variable_channels(dict(_flattened(variables, ())), options, account, datenums=True)
    if not channels and _OBJECTS in account.doubts:
        raise ReadError(f"{_OBJECTS}.")
    return channels


def _eeglab_channels(path: Path, variables: dict[str, Any], account: Account) -> list[Channel]:
    """The channels of an EEGLAB dataset; none if the file is to be read as plain arrays."""
    dataset = variables.get("EEG", variables)
    if not isinstance(dataset, dict) or not set(dataset) >= _EEGLAB_FIELDS:
        return []
    embedded = isinstance(dataset["data"], np.ndarray) and dataset["data"].size > 0
    if embedded and path.suffix.lower() != ".set":
        return []
    try:
        if (epochs := int(np.squeeze(dataset.get("trials", 1)))) > 1:
            raise ReadError(
                f"it holds {epochs:,} epochs, not one recording. Load them with mne.read_epochs_eeglab, "
                "whose result can be fitted as trials."
            )
        return read_eeglab(path, "data" if dataset is variables else "EEG.data", account)
    except Exception as error:  # MNE has many errors for a dataset that is not quite as EEGLAB saves it
        if not embedded:
            raise
        account.doubt(f"read as plain arrays, without channel names or units: {str(error).rstrip('.')}")
        return []


def _flattened(value: Any, key: Key) -> Iterator[tuple[Key, np.ndarray]]:
    """Every array. Cells or records that hold single numbers make vectors."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel(order="F"))
    if hasattr(value, "_fieldnames"):  # SciPy leaves the structures of a matrix as objects
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, (*key, name))
    elif isinstance(value, list):
        found = [pair for index, item in enumerate(value) for pair in _flattened(item, (*key, index))]
        yield from found
        if all(array.size <= 1 for _, array in found):
            columns: dict[Key, np.ndarray] = {}
            for inner, array in found:
                if array.size and array.dtype.kind in "iuf":
                    column = key + inner[len(key) + 1 :]
                    if column not in columns:
                        columns[column] = np.full(len(value), np.nan)
                    columns[column][int(inner[len(key)])] = array.item()
            yield from columns.items()
    elif isinstance(value, np.ndarray | np.number | int | float):
        yield key, np.asarray(value)


def _load_hdf5(store: Any, account: Account) -> dict[str, Any]:
    """The variables of a version 7.3 file, in the form that SciPy gives to those of earlier ones."""
    import h5py

    items, total = itertools.count(1), 0

    def load(item: Any) -> Any:
        nonlocal total
        check_size(next(items), _MAX_ITEMS, "variables, fields and cells")
        if "MATLAB_object_decode" in item.attrs:
            account.doubt(_OBJECTS)
        if {"MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
            return None
        if isinstance(item, h5py.Group):
            own = [n for n in item if n[0] != "#" and isinstance(item.get(n, getlink=True), h5py.HardLink)]
            fields = {name: load(item[name]) for name in own}
            # A structure array keeps each field as references with no class of their own.
            bare = [
                n for n in own if isinstance(item[n], h5py.Dataset) and "MATLAB_class" not in item[n].attrs
            ]
            if own and bare == own and all(isinstance(field, list) for field in fields.values()):
                return [dict(zip(own, record, strict=True)) for record in zip(*fields.values(), strict=True)]
            return fields
        if item.external or item.is_virtual or item.attrs.get("MATLAB_class") in (b"char", "char"):
            return None
        total += item.size
        check_size(total, MAX_VALUES, "values")
        check_length(max(item.shape, default=0))
        if h5py.check_ref_dtype(item.dtype):
            cells = [load(store[reference]) for reference in np.ravel(item[()])]
            return cells[0] if len(cells) == 1 else cells
        return np.transpose(item[()]) if item.dtype.kind in "iuf" else None

    return load(store)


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

"""The many forms that a set of series takes, as one dict by name."""

import dataclasses
import numbers
import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes.batch.covariates import explained
from lsb_bayes.data import alignment, recordings
from lsb_bayes.data.gathering import timed
from lsb_bayes.data.parts import is_instance
from lsb_bayes.data.readers import ReadError, read
from lsb_bayes.data.readers.frames import long_table
from lsb_bayes.data.readers.reading import read_each
from lsb_bayes.data.series import MIN_OBSERVED

type Named = dict[
    Hashable, Any
]  # a value is a series as the user gave it, or the error that reading it raised


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _distinct(pairs: Iterable[tuple[Hashable, Any]]) -> Named:
    """A name that is repeated gets its position after it."""
    pairs = [(name.item() if isinstance(name, np.number | np.str_) else name, one) for name, one in pairs]
    repeats, named = Counter(name for name, _ in pairs), dict[Hashable, Any]()
    for position, (name, one) in enumerate(pairs):
        while repeats[name] > (name is pairs[position][0]) or name in named:
            name = f"{name} ({position})"
        named[name] = one
    return named


def _time_axis(array: Any, axis: int | str | None) -> int:
    dims = list(getattr(array, "dims", ()))
    if axis is not None:
        if axis in dims:
            return dims.index(axis)
        if isinstance(axis, bool) or not isinstance(axis, numbers.Integral) or not -2 <= int(axis) < 2:
            raise ValueError(
                f"axis is the axis of time: {', '.join(map(repr, [*dims, 0]))} or 1, not {axis!r}."
            )
        return int(axis) % 2
    if dated := [i for i, dim in enumerate(dims) if dim == "time" or array[dim].dtype.kind in "Mm"]:
        return dims.index("time") if "time" in dims else dated[-1]
    rows, columns = array.shape
    if rows < columns or columns < MIN_OBSERVED:
        return int(rows < columns)
    raise ValueError(
        f"Say which axis of this {rows} × {columns} array is time: axis=0 for {columns} series of {rows} "
        f"values, or axis=1 for {rows} series of {columns}."
    )


def _split(array: Any, axis: int | str | None) -> list[tuple[Hashable, Any]]:
    if array.ndim != 2:
        raise ValueError(
            f"The array must have two axes, not shape {array.shape}. For one series, use Model or auto."
        )
    across = 1 - _time_axis(array, axis)
    if not isinstance(array, xr.DataArray):
        return list(
            enumerate(np.moveaxis(np.asarray(array) if isinstance(array, np.matrix) else array, across, 0))
        )
    dim = array.dims[across]
    return [
        (name, array.isel({dim: i}, drop=True).rename(None)) for i, name in enumerate(array.get_index(dim))
    ]


def _variables(dataset: xr.Dataset, axis: int | str | None) -> Iterable[tuple[Hashable, Any]]:
    rate = {"fs": dataset.attrs["fs"]} if "fs" in dataset.attrs else {}
    for name, variable in dataset.items():
        variable = variable.assign_attrs(rate | variable.attrs)
        if variable.ndim == 2:
            yield from ((f"{name}:{label}", one) for label, one in _split(variable, axis))
        else:
            yield name, variable


def _of_recording(recording: Any, asked: Sequence[Any]) -> Named:
    """Each channel that MNE would analyse, or that is asked for. Of Epochs, each epoch of each."""
    left = set(recordings.passed_over(recording)) - set(asked)
    channels = [one for one in recordings.mne_channels(recording) if one.name not in left]
    if channels[0].values.ndim == 1:
        return {one.name: one for one in channels}
    return {
        f"{one.name}:{trial}" if len(channels) > 1 else trial: dataclasses.replace(one, values=values)
        for one in channels
        for trial, values in enumerate(one.values)
    }


def _attempt(reader: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A file's faults belong to its series. Any other error is in the options, and stops the batch."""
    try:
        return reader(*arguments, **options)
    except (ReadError, OSError, ImportError) as error:
        return error


def file_columns(
    path: Any, columns: Sequence[Any] | None, options: Mapping[str, Any], covariates: Sequence[Any] = ()
) -> Named | Exception:
    """The series of one file, or why it cannot be read."""
    if columns is not None:
        found = {column: _attempt(read, path, column, **options) for column in columns}
    else:
        found = _attempt(read_each, path, **options)
    if not covariates or isinstance(found, Exception):
        return found
    return _attempt(_with_own_covariates, found, path, covariates, options)


def _with_own_covariates(
    found: Named, path: Any, covariates: Sequence[Any], options: Mapping[str, Any]
) -> Named:
    """A column goes by many names, such as its position, so the series are told from them by their descriptions."""
    table = [read(path, column, **options) for column in covariates]
    names = [
        one.name if repr(one.name) in one.description else f"column {given}"
        for given, one in zip(covariates, table, strict=True)
    ]
    taken = {one.description for one in table}
    others = {name: one for name, one in found.items() if getattr(one, "description", None) not in taken}
    try:
        return explained(others, dict(zip(names, table, strict=True)))
    except ValueError as error:
        raise ReadError(f"Cannot use {path}: {error}") from None


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(one for one in path.iterdir() if one.is_file() and not one.name.startswith("."))


def read_files(
    paths: Iterable[Any],
    columns: Sequence[Any] | None,
    options: Mapping[str, Any],
    skip: Callable[[Path], bool],
    covariates: Sequence[Any] = (),
) -> Named:
    """The columns of one file by their names; those of several as "file", or "file:column" if it has more."""
    given = [Path(path).expanduser() if "://" not in str(path) else path for path in paths]
    if len(given) == 1 and not os.path.isdir(given[0]):
        if isinstance(found := file_columns(given[0], columns, options, covariates), Exception):
            raise found
        return found
    listed = (file for path in given for file in (_files_in(path) if isinstance(path, Path) else [path]))
    files = [file for file in dict.fromkeys(listed) if not skip(Path(file))]
    uses = Counter(name for file in files for name in {Path(file).stem, Path(file).name})
    pairs: list[tuple[Hashable, Any]] = []
    for file in files:
        name = next((one for one in (Path(file).stem, Path(file).name) if uses[one] == 1), str(file))
        found = file_columns(file, columns, options, covariates)
        parts = {"": found} if isinstance(found, Exception) else found
        pairs += [(name if len(parts) == 1 else f"{name}:{label}", one) for label, one in parts.items()]
    return _distinct(pairs)


def as_names(names: Any) -> list[Any]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def gather(
    series: Any,
    axis: int | str | None,
    columns: Any,
    read_options: Mapping[str, Any],
    skip: Callable[[Path], bool],
    covariates: Sequence[Any] = (),
) -> tuple[Named, bool]:
    """The series by name, and whether those names are mere positions."""
    columns = None if columns is None else as_names(columns)
    if _is_path(series):
        series = [series]
    if recordings.is_mne(series):
        series = _of_recording(series, [*(columns or ()), *covariates])
    if is_instance(series, "polars", "DataFrame"):
        series = alignment.as_frame(series, "series")[0]
    if isinstance(series, pd.DataFrame):
        series = long_table(series, read_options.get("fs")) or timed(series)[0]
    if isinstance(series, pd.Series) or not isinstance(series, Iterable) or isinstance(series, bytes):
        raise TypeError(
            "series must be a dict, DataFrame, Dataset, 2-D array, Stream, Raw, list of series or file, "
            f"not a {type(series).__name__}. For one series, use Model or auto."
        )
    if axis is not None and not isinstance(series, np.ndarray | xr.DataArray | xr.Dataset):
        raise ValueError(
            "axis is for arrays. In a DataFrame each column is a series, and in a list each item."
        )

    by_position, from_files = False, False
    if isinstance(series, xr.Dataset):
        pairs = list(_variables(series, axis))
    elif isinstance(series, Mapping | pd.DataFrame):
        from_files = any(_is_path(one) for _, one in series.items())
        pairs = [
            (name, _attempt(read, one, **read_options) if _is_path(one) else one)
            for name, one in series.items()
        ]
    elif isinstance(series, np.ndarray | xr.DataArray):
        pairs = _split(series, axis)
        by_position = [name for name, _ in pairs] == list(range(len(pairs)))
    else:
        items = list(series)
        if items and all(map(_is_path, items)):
            return read_files(
                sorted(items) if isinstance(series, set) else items, columns, read_options, skip, covariates
            ), False
        if any(isinstance(item, numbers.Number) or _is_path(item) for item in items):
            raise TypeError("A list must hold only series or only files. For one series, use Model or auto.")
        names: list[Any] = [getattr(item, "name", None) for item in items]
        by_position = None in names or len(set(names)) < len(names)
        pairs = list(zip(range(len(items)) if by_position else names, items, strict=True))

    if read_options.keys() - {"fs"} and not from_files:
        raise ValueError("read_options is for files, and these series are already in memory.")
    named = _distinct(pairs)
    for option, wanted in (("columns", columns or ()), ("covariates", covariates)):
        if unknown := [name for name in wanted if name not in named]:
            raise ValueError(
                f"{option} names {unknown[0]!r}, which is not among the series: {list(named)!r:.300}."
            )
    chosen = named if columns is None else {column: named[column] for column in columns}
    if failed := [named[name] for name in covariates if isinstance(named[name], Exception)]:
        raise failed[0]
    return explained(
        chosen, {name: named[name] for name in covariates}
    ) if covariates else chosen, by_position

"""Taking in what holds several channels or trials: tables, labelled arrays, MNE and ObsPy objects."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.data import axes, recordings
from lsb_bayes.data.clocks import in_step
from lsb_bayes.data.containers import as_floats, take_apart, with_masks
from lsb_bayes.data.long_tables import of_long_table
from lsb_bayes.data.parts import Parts, check_total, is_instance
from lsb_bayes.data.series import Label, Series, as_series, check_values, label_values, with_history
from lsb_bayes.data.trial_labels import DIMS, along_trial, of_kept, plain
from lsb_bayes.data.trials import Held, of_recordings, padded

__all__ = ["DIMS", "check_alike", "gather", "timed"]

_TIME_NAMES = ("time", "date", "datetime", "timestamp")
_RAGGED = "The channels or trials have different lengths. Pad the short ones with NaN."


def _labels(given: Sequence[Any], what: str) -> tuple[Label, ...]:
    whole = all(isinstance(one, Integral) for one in given)
    labels = tuple(int(one) if whole else str(one) for one in given)
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        if what == "trial":  # such as the condition of each
            return tuple(range(len(labels)))
        raise ValueError(f"The channel name {repeated[0]!r} is duplicated. Drop one, or rename it.")
    return labels


def timed(frame: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A table with its column of times, if it has one, as its index; and a note of that."""
    stamps = [
        name for name, one in frame.items() if one.dtype.kind in "Mm" or str(name).lower() in _TIME_NAMES
    ]
    if stamps and frame.columns.is_unique and frame.shape[1] > 1:
        return frame.set_index(stamps[0]), (f"The column {stamps[0]!r} is taken as the time.",)
    return frame, ()


def _of_frame(frame: pd.DataFrame) -> Held:
    frame, notes = timed(frame)
    return Held(
        [(name, Parts(one, frame.index, name, frame.attrs)) for name, one in frame.items()], notes=notes
    )


def _of_dataarray(array: Any) -> Held | None:
    labels = {name: one.to_numpy() for name, one in array.coords.items() if one.dims == ("trial",)}
    array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1 and dim != "channel"])
    if not {"channel", "trial"} & set(array.dims):
        return None
    if len(others := [dim for dim in array.dims if dim not in DIMS[:2]]) != 1:
        raise ValueError(
            f"The dimensions must be time with channel, trial or both, not {array.dims}. "
            "Rename them, or pass dims=."
        )
    array = array.transpose(*(dim for dim in DIMS[:2] if dim in array.dims), *others)
    each = (
        [array.isel(channel=i) for i in range(array.sizes["channel"])] if "channel" in array.dims else [array]
    )
    channels = []
    for i, one in enumerate(each):
        parts = take_apart(one.isel(trial=0, missing_dims="ignore"))
        has_units = "units" in one.coords and "units" not in labels
        attrs = {**parts.attrs, **({"units": one["units"].item()} if has_units else {})}
        name = one["channel"].item() if "channel" in one.coords else i if len(each) > 1 else array.name
        channels.append((name, dataclasses.replace(parts, values=one.to_numpy(), attrs=attrs, name=name)))
    trials = array["trial"].to_numpy().tolist() if "trial" in array.dims else ()
    return Held(channels, trials, array.name, labels=labels)


def _of_recording(recording: Any, asked: Sequence[str]) -> Held:
    channels, left = recordings.mne_channels(recording), recordings.passed_over(recording)
    note = (
        f"Bad channels, triggers and those not of the brain are left out: {', '.join(left)}. "
        "To keep one, change its type with set_channel_types."
    )
    kept, notes = [(one.name, one) for one in channels if one.name not in left], (note,) * bool(left)
    if channels[0].values.ndim == 1:
        return Held(kept, notes=notes)
    labels = recordings.epoch_labels(recording)
    conditions = [str(one) for one in dict.fromkeys(plain(labels["condition"])) if one is not None]
    if len(conditions) > 1 and "condition" not in asked:
        notes += (
            f'The conditions {", ".join(conditions):.200} are pooled. To compare them, pass by="condition".',
        )
    return Held(kept, recording.selection.tolist(), notes=notes, labels=labels)


def _as_trials(held: Held) -> Held:
    """What was taken for channels."""
    names, each = zip(*held.channels, strict=True)
    return Held([(None, padded(each, names))], names, notes=held.notes)


def _are_dataarrays(y: Any) -> bool:
    return (
        isinstance(y, list | tuple) and bool(y) and all(is_instance(one, "xarray", "DataArray") for one in y)
    )


def _of_dataarrays(arrays: Sequence[Any]) -> Held:
    """A trial for each, or for each of its own trials. Their scalar coordinates are the labels."""
    each = [
        one
        for array in arrays
        for one in (array.transpose("trial", ...) if "trial" in array.dims else [array])
    ]
    facts = [{name: one.values[()] for name, one in array.coords.items() if not one.ndim} for array in each]
    labels = {
        name: [one.get(name) for one in facts] for name in dict.fromkeys(n for one in facts for n in one)
    }
    names = labels.get("file") or [one.name for one in each]
    distinct = None not in names and len(set(names)) == len(names)
    held = [_held(one) or Held([(one.name, take_apart(one))]) for one in each]
    return of_recordings(held, names if distinct else range(len(each)), labels)


def _items(y: Any) -> Held | None:
    """Those of a list of labelled series, such as pandas' or ObsPy's."""
    if not isinstance(y, list | tuple) and not is_instance(y, "obspy", "Stream"):
        return None
    each = list(map(take_apart, y)) if all(np.ndim(one) == 1 for one in y) else []
    if not each or not all(one.index is not None or one.attrs for one in each):
        return None
    names = [one.name for one in each]
    distinct = None not in names and len(set(names)) == len(names)
    return Held(list(zip(names if distinct else range(len(each)), each, strict=True)))


def _as_dataarray(y: Any, names: tuple[str, ...]) -> Any:
    import xarray as xr

    try:
        shape = np.shape(y := with_masks(y))
    except ValueError:
        raise ValueError(_RAGGED) from None
    if len(shape) != len(names):
        raise ValueError(f"dims names {len(names)} axes, but the shape is {shape}.")
    if not isinstance(y, xr.DataArray):
        return xr.DataArray(y, dims=names)
    if set(y.dims) == set(names) and y.dims != names:
        raise ValueError(f"dims={names} contradicts the array's own dimensions {y.dims}. Leave it out.")
    return y.rename({old: new for old, new in zip(y.dims, names, strict=True) if old != new})


def _is_ragged(y: Any) -> bool:
    try:
        return isinstance(y, list | tuple) and len({np.shape(one) for one in y}) > 1
    except ValueError:  # the channels within a trial differ
        return False


def _with_dims(y: Any, dims: Any) -> Any:
    """`dims` only names the axes. What a container says of its times, rate and units still holds."""
    names = (dims,) if isinstance(dims, str) else tuple(dims) if isinstance(dims, Sequence) else ()
    if "time" not in names or len(set(names) & set(DIMS)) < len(names):
        raise ValueError(
            f"dims must name each axis once, as time, channel or trial, with time among them; not {dims!r}."
        )
    is_stream, held = is_instance(y, "obspy", "Stream"), None
    if recordings.is_mne(y) or is_instance(y, "xarray", "Dataset") or (is_stream and "trial" not in names):
        return y
    if len(names) == 1 and np.ndim(y) == 1 and not is_instance(y, "xarray", "DataArray"):
        return y
    if names[0] == "trial" and _is_ragged(y) and not (len(names) == 2 and _items(y)):
        return _of_dataarrays([_as_dataarray(one, names[1:]) for one in y])
    if names[0] == "trial" and _are_dataarrays(y) and all(set(one.dims) == set(names[1:]) for one in y):
        return _of_dataarrays(y)
    if len(names) == 2 and isinstance(y, pd.DataFrame):
        held = _of_frame(y if names[0] == "time" else y.T)
    elif len(names) == 2 and names[1] == "time":
        held = _held(y) if isinstance(y, dict) else _items(y)
    if held is None:
        return _as_dataarray(y, names)
    return _as_trials(held) if "trial" in names else held


def _is_series(y: Any) -> bool:
    return recordings.is_mne(y) or bool(np.ndim(y))


def _held(y: Any, labels: Sequence[str] = ()) -> Held | None:
    """None for what can hold only one series."""
    if isinstance(y, Held):
        return y
    if labels and isinstance(y, pd.DataFrame | pd.Series) and (held := of_long_table(y, labels)):
        return held
    if labels and _are_dataarrays(y):
        return _of_dataarrays([along_trial(one, labels) for one in y])
    y = along_trial(y, labels)
    if is_instance(y, "xarray", "Dataset") and len(y.data_vars) == 1:
        (variable,) = y.data_vars.values()
        y = variable.assign_attrs({"fs": y.attrs.get("fs")} | variable.attrs)
    if isinstance(y, pd.DataFrame) and y.shape[1] > 1:
        return _of_frame(y)
    if is_instance(y, "xarray", "DataArray") and y.ndim > 1 and y.size:
        return _of_dataarray(y)
    if is_instance(y, "xarray", "Dataset") and len(y.data_vars) > 1:
        array = y.to_dataarray("channel")
        units = [str(one.attrs.get("units") or "") for one in y.data_vars.values()]
        rate = next(filter(None, (one.attrs.get("fs") for one in (y, *y.data_vars.values()))), None)
        return _of_dataarray(array.assign_coords(units=("channel", units)).assign_attrs(fs=rate))
    if recordings.is_mne(y):
        return _of_recording(y, labels)
    if is_instance(y, "obspy", "Stream") and len({trace.id for trace in y}) > 1:
        return Held([(one.name, one) for one in recordings.stream_channels(y)])
    if isinstance(y, dict) and len(y) > 1 and all(map(_is_series, y.values())):
        return Held([(name, take_apart(one)) for name, one in y.items()])
    return None


def _runs(parts: Parts, trials: int, fs: float | None) -> tuple[Series, Array]:
    """One channel's first run as a series, and all its runs at those times."""
    rows = [as_floats(row) for row in (parts.values if trials else [parts.values])]
    first = label_values(rows[0], parts, fs)
    return first, first.in_order(np.array(rows))


def check_alike(series: Mapping[Label, Series]) -> None:
    """Refuse channels that are not on one grid."""
    (name, first), *others = series.items()
    for other, one in others:
        pair = f"The channels {name!r} and {other!r}"
        if not np.isclose(one.fs, first.fs, rtol=1e-9):
            raise ValueError(
                f"{pair} have different rates, {first.fs:g} and {one.fs:g}. Resample them to one."
            )
        if len(one) != len(first):
            raise ValueError(
                f"{pair} have different lengths, {len(first)} and {len(one)}. Cut them alike, or pad with NaN."
            )
        if not one.measured.time.equals(first.measured.time):
            raise ValueError(f"{pair} are at different times. Align them, in a DataFrame for one.")


def gather(y: Any, fs: float | None = None, dims: Any = None, labels: Sequence[str] = ()) -> Series:
    """A `Series` from anything that holds one, or several channels or trials.

    `labels` are the names that must tell trials apart: the columns of a long table, or an array's dimensions.

    >>> gather(np.arange(40.0).reshape(20, 2) ** 2, dims=("time", "channel")).shape_in_words
    '2 channels of 20 values'
    """
    if isinstance(y, Series) and y.labels:
        if fs is None:
            return y
        y = y.to_dataarray()
    y = y if dims is None else _with_dims(y, dims)
    if (held := _held(y, labels)) is None:
        return as_series(y, fs)
    check_total(sum(np.size(parts.values) for _, parts in held.channels))
    fs = None if fs is None else axes.check_fs(fs)
    names, firsts, runs = _labels([name for name, _ in held.channels], "channel"), {}, []
    channels = in_step(dict(zip(names, (parts for _, parts in held.channels), strict=True)))
    for name, parts in channels.items():
        try:
            firsts[name], values = _runs(parts, len(held.trials), fs)
            check_values(values.ravel())
        except (TypeError, ValueError) as error:
            if len(names) == 1:
                raise
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"Channel {name!r}: {error}") from None
        runs.append(values)
    check_alike(firsts)
    cube, first = np.stack(runs, 1), firsts[names[0]]
    notes = dict.fromkeys([*held.notes, *(note for one in firsts.values() for note in one.notes)])
    kept = np.isfinite(cube).any((1, 2))
    if not kept.all():
        notes[f"{(~kept).sum()} trials with no values are left out."] = None
    trials = tuple(label for label, keep in zip(_labels(held.trials, "trial"), kept, strict=False) if keep)
    units = tuple(one.units or "" for one in firsts.values())
    facts: dict[str, Any] = {"trials": trials if len(trials) > 1 else (), "notes": tuple(notes)}
    facts["trial_labels"] = of_kept(held.labels, kept)
    if len(names) > 1:
        facts |= {"channels": names, "channel_units": units, "name": held.name and str(held.name)}
        facts["units"] = first.units if len(set(units)) == 1 else None
    series = dataclasses.replace(first, **facts).holding(cube[kept].ravel())
    return with_history(series, channels[names[0]].attrs)

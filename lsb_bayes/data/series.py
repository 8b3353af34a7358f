"""The one form that every input takes: checked values on a regular grid of time."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import whole_number
from lsb_bayes.data import axes, lookup
from lsb_bayes.data.containers import as_floats, take_apart
from lsb_bayes.data.grids import Grid
from lsb_bayes.data.history import History
from lsb_bayes.data.irregular import Irregular, are_irregular, grid_for, places_on, times_on
from lsb_bayes.data.parsing.labels import time_labels
from lsb_bayes.data.parts import check_shape, check_total
from lsb_bayes.data.timeline import MAX_LENGTH, REVERSED, IrregularStamps, regularise

if TYPE_CHECKING:
    import xarray as xr

MIN_OBSERVED = 8
_LABELS = ("trials", "channels", "channel_units")

type Label = int | str


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """A series ready to model. Make one with `as_series`.

    Attributes
    ----------
    values
        Read-only float64, with NaN for missing values. A run is one channel in one trial. This array, like any other
        with an entry for each value, has the runs end to end: by trial, and within a trial by channel.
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
    trials, channels
        Their labels; empty where there is only one. The series' length is that of one run.
    trial_labels
        By name, such as "subject", a value for each trial. None is a missing one.
    history
        What is known to have been done to the values: a baseline correction, joins, or a filter.
    irregular
        The values at their own times, if those fit no grid. `time` is then the grid that the process runs on, and
        `values` has the mean of those that are nearest to each of its times. See `measured`.
    given_rows
        If the input was reversed or had stamps missing: its row for each time of `measured`, or -1.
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
    trials: tuple[Label, ...] = ()
    channels: tuple[Label, ...] = ()
    channel_units: tuple[str, ...] = ()
    history: History = History()
    trial_labels: Mapping[str, tuple[Label | None, ...]] = dataclasses.field(default_factory=dict)
    irregular: Irregular | None = None
    given_rows: np.ndarray | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"trial_labels": {}} | state)  # a pickle of an earlier release has none

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"Series({self.name or 'unnamed'}: {self.shape_in_words}, {self.time[0]} to {self.time[-1]})"

    @property
    def dated(self) -> bool:
        """Whether `time` holds dates rather than numbers."""
        return isinstance(self.time, pd.DatetimeIndex)

    @property
    def measured(self) -> Series:
        """The values at their own times: most often the series itself. Results for each value are shaped as this."""
        if self.irregular is None:
            return self
        return dataclasses.replace(
            self, values=self.irregular.values, time=self.irregular.time, irregular=None
        )

    @property
    def places(self) -> np.ndarray:
        """The steps of the grid from its start to each time of `measured`."""
        return np.arange(float(len(self))) if self.irregular is None else self.irregular.places

    def with_irregular(self, irregular: Irregular) -> Series:
        irregular = dataclasses.replace(irregular, values=_frozen(irregular.values))
        return dataclasses.replace(self, values=_frozen(irregular.binned(len(self))), irregular=irregular)

    def holding(self, values: np.ndarray) -> Series:
        """With these as the measured values."""
        if self.irregular is None:
            return dataclasses.replace(self, values=_frozen(values))
        return self.with_irregular(dataclasses.replace(self.irregular, values=values))

    def in_order(self, given: np.ndarray) -> np.ndarray:
        """What has an entry for each row of the input, along its last axis, at the times of `measured`."""
        return (
            given
            if self.given_rows is None
            else np.where(self.given_rows < 0, np.nan, given[..., self.given_rows])
        )

    @property
    def observed(self) -> int:
        """How many values are not missing."""
        return int(np.isfinite(self.measured.values).sum())

    @property
    def cube(self) -> np.ndarray:
        """The values, shaped (trial, channel, time)."""
        return self.values.reshape(len(self.trials) or 1, len(self.channels) or 1, -1)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The free levels that its history calls for, shaped as `cube`; most often zero. Models see what is left."""
        free = self.history.offsets(self.cube)
        return np.broadcast_to(0.0 if free is None else free, self.cube.shape)

    @property
    def levelled(self) -> np.ndarray:
        """`cube` less the `offsets`."""
        return self.cube - self.offsets if self.offsets.any() else self.cube

    @property
    def shape_in_words(self) -> str:
        counts = {"trials": len(self.trials), "channels": len(self.channels), "values": len(self.measured)}
        return " of ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    @property
    def labels(self) -> dict[str, list[Label]]:
        """The coordinates beside time."""
        return {dim: list(one) for dim, one in (("trial", self.trials), ("channel", self.channels)) if one}

    @property
    def mixed_units(self) -> dict[str, Any]:
        """A coordinate for each channel's units, where they are not all the same."""
        differ = any(self.channel_units) and not self.units
        return {"units": ("channel", list(self.channel_units))} if differ else {}

    def units_of(self, channel: int) -> str:
        return self.channel_units[channel] if self.channels else self.units or ""

    @property
    def outline(self) -> Series:
        """One run that is missing only where every run is. Tables of covariates are aligned on it."""
        if not self.labels:
            return self
        values = np.where(np.isfinite(self.measured.cube).any((0, 1)), 0.0, np.nan)
        return dataclasses.replace(
            self.holding(values), trials=(), channels=(), channel_units=(), trial_labels={}
        )

    def of_trials(self, which: np.ndarray) -> Series:
        """The trials at these positions."""

        def picked(labels: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(labels[i] for i in which)

        series = self.holding(self.measured.cube[which].ravel())
        if len(which) == 1:
            history = dataclasses.replace(self.history, baselined=False)
            alone = dataclasses.replace(series, trials=(), trial_labels={}, history=history)
            vars(alone)["offsets"] = self.offsets[which]
            return alone
        labels = {name: picked(own) for name, own in self.trial_labels.items()}
        series = dataclasses.replace(series, trials=picked(self.trials), trial_labels=labels)
        vars(series)["offsets"] = self.offsets[which]
        return series

    @property
    def trial_coords(self) -> dict[str, Any]:
        """`trial_labels` as coordinates along `trial`."""
        return {name: ("trial", list(own)) for name, own in self.trial_labels.items()}

    def labelled(self, values: np.ndarray, **named: Any) -> xr.DataArray:
        """An array with an entry for each value, over `time` and any `trial` and `channel`."""
        import xarray as xr

        coords: dict[str, Any] = {**self.labels, "time": self.time_coordinate()}
        shaped = np.reshape(values, [*map(len, coords.values())])
        return xr.DataArray(shaped, coords | self.trial_coords, list(coords), **named)

    def index_of(self, chosen: np.ndarray) -> tuple[str, dict[str, Any]]:
        """The dimension and the coordinates of the values that a mask picks."""
        *which, at = np.unravel_index(np.flatnonzero(chosen), [*map(len, self.labels.values()), len(self)])
        if not which:
            return "time", {"time": self.time_coordinate(self.time[at])}
        labels = {dim: np.array(one)[i] for (dim, one), i in zip(self.labels.items(), which, strict=True)}
        labels["time"] = self.time[at] if self.dated and self.time.tz else self.time[at].to_numpy()
        return "value", {dim: ("value", one) for dim, one in labels.items()} | {
            "value": np.flatnonzero(chosen)
        }

    def future(self, steps: int) -> pd.Index:
        """The `steps` stamps that follow the last."""
        return self.grid.stamps(self.time[-1:], np.arange(1, whole_number(steps, "steps", 1, MAX_LENGTH) + 1))

    def positions(self, time: Any) -> np.ndarray:
        """Indices, shape (n,), of the samples nearest to a label or labels, or of all those in a slice.

        Labels are numbers or dates, as `self.time` is. A day, month, quarter or year, such as "1960Q1", means
        its first sample, or else the sample that stands for it. A slice includes the whole of both ends.
        """
        return lookup.positions(self, time)

    def head(self, n: int) -> Series:
        """The first `n` samples."""
        n = whole_number(n, "n", 1, len(self))
        values = _frozen(self.cube[..., :n].ravel())
        head = dataclasses.replace(
            self, values=values, time=self.time[:n], history=self.history.head(n), given_rows=None
        )
        return head if self.irregular is None else head.with_irregular(self.irregular.up_to(n - 1))

    def followed_by(self, values: np.ndarray, time: pd.Index | None = None) -> Series:
        """The series with more values, run after run, at the stamps that follow. An irregular one takes a `time`."""
        more = values.reshape(*self.cube.shape[:2], -1)
        if self.irregular is not None:
            time = self.irregular.time.append(self.future(more.shape[2]) if time is None else time).rename(
                "time"
            )
            places = places_on(self.grid, self.time[0], time)
            check_shape((length := int(np.ceil(places[-1])) + 1,))
            longer = dataclasses.replace(self, time=times_on(self.grid, time, length), given_rows=None)
            return longer.with_irregular(
                Irregular(time, np.dstack([self.measured.cube, more]).ravel(), places)
            )
        check_shape((len(self) + more.shape[2],))
        check_total(self.values.size + more.size)
        time = self.grid.declared_on(self.time.append(self.future(more.shape[2])))
        return dataclasses.replace(
            self, values=_frozen(np.dstack([self.cube, more]).ravel()), time=time, given_rows=None
        )

    def with_values(self, values: Any) -> Series:
        """Other values, run after run, at the same times. They need no free levels."""
        new = as_floats(values)
        if len(new) != len(self.measured.values):
            raise ValueError(
                f"Expected {len(self.measured.values)} values, one for each time, not {len(new)}."
            )
        history = dataclasses.replace(self.history, baselined=False, joins=())
        return dataclasses.replace(self.holding(new), history=history)

    def time_coordinate(self, time: pd.Index | None = None) -> xr.Variable:
        """`time` (by default every stamp) as an xarray coordinate; numbers carry their units."""
        import xarray as xr

        attrs = {} if self.dated else {"units": self.time_units}
        return xr.Variable("time", self.time if time is None else time, attrs)

    def to_dataarray(self) -> xr.DataArray:
        """A copy as a DataArray, with `fs` and `units` among its attributes."""
        attrs = {"fs": self.fs} | ({"units": self.units} if self.units else {})
        attrs |= self.history.attrs(self.time, self.fs)
        array = self.measured.labelled(self.measured.values.copy(), name=self.name, attrs=attrs)
        return array.assign_coords(self.mixed_units)

    def to_dataset(self) -> xr.Dataset:
        """Plain numbers and text that netCDF stores exactly; `from_dataset` undoes it."""
        import xarray as xr

        if self.irregular is not None:
            dataset = self.measured.to_dataset()
            return dataset.assign_attrs(grid_length=len(self))
        fields = ("fs", "name", "units", "time_units", "frequency_units", "notes")
        facts = {field: getattr(self, field) for field in fields} | {"grid": dataclasses.asdict(self.grid)}
        if not self.grid.period:
            del facts["grid"]["period"]  # batches know a finished series by this text
        if self.history != History():
            facts["history"] = dataclasses.asdict(self.history)
        if self.dated:
            facts |= {"resolution": self.time.unit, "zone": axes.zone_name(self.time)}
        stamps = self.time.asi8 if self.dated else self.time.to_numpy()
        variables: dict[str, Any] = {"value": ("position", self.values.copy()), "stamp": ("position", stamps)}
        attrs = {"series": json.dumps(facts)}
        if self.labels:
            variables["value"] = ("position", "run"), self.values.reshape(-1, len(self)).T.copy()
            attrs["panel"] = json.dumps({name: getattr(self, name) for name in _LABELS})
        if self.trial_labels:
            attrs["trial_labels"] = json.dumps(self.trial_labels)
        return xr.Dataset(variables, attrs=attrs)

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
        if history := facts.get("history"):
            marks = tuple(map(tuple, history.get("annotations", ())))
            facts["history"] = History(**history | {"joins": tuple(history["joins"]), "annotations": marks})
        time = facts["grid"].declared_on(time)
        facts |= {name: tuple(one) for name, one in json.loads(dataset.attrs.get("panel", "{}")).items()}
        labels = json.loads(dataset.attrs.get("trial_labels", "{}"))
        facts["trial_labels"] = {name: tuple(own) for name, own in labels.items()}
        series = cls(_frozen(np.array(dataset["value"], dtype=float).T.ravel()), time, **facts)
        if "grid_length" not in dataset.attrs:
            return series
        on_grid = dataclasses.replace(
            series, time=times_on(series.grid, time, int(dataset.attrs["grid_length"]))
        )
        return on_grid.with_irregular(Irregular(time, series.values, places_on(series.grid, time[0], time)))


def as_series(y: Any, fs: float | None = None) -> Series:
    """Check a series, and put it on a regular grid of time.

    Parameters
    ----------
    y
        One series of real numbers: a list, array, pandas Series or DataArray, a table of one column, or one
        channel as an ObsPy Trace or Stream or an MNE Raw. NaN, None and masked entries are missing. The
        caller's data is copied.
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
    if isinstance(y, Series) and y.labels:
        y = y.to_dataarray()
    if isinstance(y, Series):
        if fs is None:
            return y
        rated = as_series(y.to_dataarray(), fs)
        return (
            rated
            if y.irregular
            else dataclasses.replace(rated, notes=y.notes, grid=y.grid if y.dated else rated.grid)
        )
    parts = take_apart(y)
    values = as_floats(parts.values)
    check_values(values)
    return with_history(label_values(values, parts, fs), parts.attrs)


def with_history(series: Series, attrs: Mapping[Any, Any]) -> Series:
    """With what its container's attributes, and its values, show was done to it."""
    if series.irregular is not None:
        return series
    history = History.read(attrs, series.cube, series.time, series.fs)
    cube, notes = history.parted(series.cube)
    return dataclasses.replace(
        series, values=_frozen(cube.ravel()), notes=(*series.notes, *notes), history=history
    )


def _at_own_times(
    labels: pd.Index, fs: float | None
) -> tuple[pd.Index, np.ndarray, Grid, list[str], Irregular]:
    """As `regularise` for the rows of stamps that fit no grid; and where they lie on the one that is chosen."""
    rows = np.arange(len(labels))[:: 1 if labels.is_monotonic_increasing else -1]
    stamps = labels[rows].rename("time")
    grid, time = grid_for(stamps, fs)
    repeated = f", and {count:,} of them repeat" if (count := len(stamps) - stamps.nunique()) else ""
    notes = [
        *[REVERSED] * bool(rows[0]),
        f"The times are irregular{repeated}: each value is taken at its own.",
    ]
    return time, rows, grid, notes, Irregular(stamps, rows, places_on(grid, stamps[0], stamps))


def label_values(values: np.ndarray, y: Any, fs: float | None, irregular: bool = True) -> Series:
    """`values` on the grid of the labels of `y`, with its name and units. The values are not checked.

    Labels that fit no grid are refused, unless they may be `irregular` and look so.
    """
    parts = take_apart(y)
    index, unit, name, attrs = parts.index, parts.time_unit, parts.name, parts.attrs
    stated = fs is not None
    if fs is None and attrs.get("fs") is not None:
        fs = axes.check_fs(attrs["fs"], 'attrs["fs"]')
    labels, unit, notes = (None, None, []) if index is None else time_labels(index, unit)
    rows, between = None, None
    if labels is None:
        in_samples = fs is None or (unit == "sample" and fs == 1 and not stated)
        fs = fs or 1.0
        time = pd.RangeIndex(len(values), name="time")
        if fs != 1:
            time = pd.Index(np.arange(len(values)) / fs, name="time", copy=False)
        grid = Grid("number", 1 / fs)
        time_units, frequency_units = axes.axis_units("sample" if in_samples else "second")
    else:
        try:
            time, rows, grid, changes = regularise(labels, np.arange(float(len(values))), MAX_LENGTH)
            rows = np.nan_to_num(rows, nan=-1).astype(int)
        except IrregularStamps:
            if not (irregular and are_irregular(labels)):
                raise
            (time, rows, grid, changes, between), unit = _at_own_times(labels, fs), unit or axes.UNKNOWN_UNIT
        if isinstance(index, pd.PeriodIndex) and between is None:
            grid = dataclasses.replace(grid, period=index.freqstr)
        fs, time_units, frequency_units, remarks = axes.rate_and_units(grid, unit, fs)
        notes = notes + changes + remarks
    units = str(attrs.get("units") or "") or None
    name = None if name is None else str(name)
    said = (*parts.notes, *notes)
    rows = None if rows is None or np.array_equal(rows, np.arange(len(values))) else rows
    series = Series(
        values,
        time,
        fs,
        name,
        units,
        time_units,
        frequency_units,
        said,
        grid,
        irregular=between,
        given_rows=rows,
    )
    return series.holding(series.in_order(values))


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


def _frozen(values: np.ndarray) -> np.ndarray:
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values

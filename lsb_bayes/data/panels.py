"""Several channels, several trials or both, on one grid of time."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data.series import Series

if TYPE_CHECKING:
    import xarray as xr

type Label = int | str

_OWN_FIELDS = ("trials", "channels", "channel_units")


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Series):
    """`values` has every run end to end, by trial and then by channel, and so does any array with an entry for each
    value. Its length is that of one run. `trials` or `channels` is empty where there is only one.
    """

    trials: tuple[Label, ...] = ()
    channels: tuple[Label, ...] = ()
    channel_units: tuple[str, ...] = ()

    @classmethod
    def of(cls, like: Series, cube: Array, **facts: Any) -> Panel:
        """Values shaped (trial, channel, time), at the times of `like`."""
        values = np.array(cube, float).ravel()
        values.flags.writeable = False
        return cls(**_fields(like, **facts, values=values))

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"Panel({self.shape_in_words})"

    @property
    def cube(self) -> Array:
        """The values, shaped (trial, channel, time)."""
        return self.values.reshape(len(self.trials) or 1, len(self.channels) or 1, -1)

    @property
    def shape_in_words(self) -> str:
        counts = {"trials": len(self.trials), "channels": len(self.channels), "values": len(self)}
        return " of ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    @property
    def labels(self) -> dict[str, list[Label]]:
        """The coordinates beside time."""
        return {dim: list(one) for dim, one in (("trial", self.trials), ("channel", self.channels)) if one}

    def single(self, values: Array) -> Series:
        """One plain series at these times."""
        return Series(**_fields(self, values=values))

    @property
    def outline(self) -> Series:
        """A series that is missing only at the times at which every run is."""
        return self.single(np.where(np.isfinite(self.cube).any((0, 1)), 0.0, np.nan))

    def with_values(self, values: Any) -> Panel:
        if np.shape(values) != self.values.shape:
            raise ValueError(f"Expected {len(self.values)} values, one for each time of each run.")
        return Panel.of(self, values, **{name: getattr(self, name) for name in _OWN_FIELDS})

    def labelled(self, values: Array, **named: Any) -> xr.DataArray:
        """An array with an entry for each value, over `trial`, `channel` and `time`."""
        import xarray as xr

        coords: dict[str, Any] = {**self.labels, "time": self.time_coordinate()}
        return xr.DataArray(np.reshape(values, [*map(len, coords.values())]), coords, list(coords), **named)

    def index_of(self, chosen: Array) -> tuple[str, dict[str, Any]]:
        *which, at = np.unravel_index(np.flatnonzero(chosen), [*map(len, self.labels.values()), len(self)])
        coords: dict[str, Any] = {
            dim: np.array(one)[i] for (dim, one), i in zip(self.labels.items(), which, strict=True)
        }
        time = self.time[at].tz_localize(None) if self.dated else self.time[at]
        coords = {dim: ("value", one) for dim, one in (coords | {"time": time.to_numpy()}).items()}
        return "value", coords | {"value": np.flatnonzero(chosen)}

    def to_dataarray(self) -> xr.DataArray:
        attrs = {"fs": self.fs} | ({"units": self.units} if self.units else {})
        array = self.labelled(self.values.copy(), name=self.name, attrs=attrs)
        return array.assign_coords(self.mixed_units)

    @property
    def mixed_units(self) -> dict[str, Any]:
        """A coordinate for each channel's units, where they are not all the same."""
        differ = any(self.channel_units) and not self.units
        return {"units": ("channel", list(self.channel_units))} if differ else {}

    def to_dataset(self) -> xr.Dataset:
        dataset = self.outline.to_dataset()
        dataset["value"] = ("position", "run"), self.values.reshape(-1, len(self)).T.copy()
        return dataset.assign_attrs(panel=json.dumps({name: getattr(self, name) for name in _OWN_FIELDS}))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Series:
        """The panel, or the plain series, that `to_dataset` stored."""
        if "panel" not in dataset.attrs:
            return Series.from_dataset(dataset)
        facts = {name: tuple(one) for name, one in json.loads(dataset.attrs["panel"]).items()}
        return cls.of(Series.from_dataset(dataset.isel(run=0)), dataset["value"].to_numpy().T, **facts)


def _fields(series: Series, **others: Any) -> dict[str, Any]:
    return {field.name: getattr(series, field.name) for field in dataclasses.fields(Series)} | others

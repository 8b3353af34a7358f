"""The series that inference sees: without its outliers, transformed, differenced, and scaled to unit variance."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data import transforms
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.transforms import Transform


@dataclass(frozen=True)
class Observations:
    """What a likelihood scores.

    `x` has stand-ins at the positions `gaps`. The error of the stand-in at g enters x[g + k] times taps[k], and g
    is negative for a gap among the values that the first difference uses up.
    """

    x: Array
    gaps: Array
    taps: Array

    @property
    def seen(self) -> Array:
        seen = np.ones(len(self.x), bool)
        seen[self.gaps[self.gaps >= 0]] = False
        return seen

    def with_values(self, x: Array) -> "Observations":
        return dataclasses.replace(self, x=x)


@dataclass(frozen=True, eq=False)
class ModelledSeries:
    """The map from the user's `values` to `x`, and back. Arrays over time keep the user's length and positions."""

    values: Array
    centred: bool
    transform: Transform = None
    difference: tuple[int, ...] = ()
    outliers: tuple[int, ...] = ()
    skipped: tuple[tuple[int, int], ...] = ()
    floor: Floor | None = None

    @cached_property
    def kept(self) -> Array:
        """`values`, with NaN at outliers and in the stretches that are skipped."""
        if not self.outliers and not self.skipped:
            return self.values
        values = self.values.copy()
        values[list(self.outliers)] = np.nan
        for start, stop in self.skipped:
            values[start:stop] = np.nan
        return values

    @cached_property
    def floored(self) -> Array:
        """`kept`, with the floor's noise, which never takes a value out of the transform's range."""
        if self.floor is None:
            return self.kept
        values = self.floor.added_to(self.kept)
        if self.transform is None:
            return values
        transforms.transformed(self.kept, self.transform)  # refuses the user's own values, if it must
        return np.abs(values)

    @cached_property
    def levels(self) -> Array:
        """The transformed series before any difference, with NaN wherever a value is not kept."""
        return transforms.transformed(self.floored, self.transform)

    @cached_property
    def start(self) -> int:
        """The first position that is scored. Differences use up the values before it, or they are skipped."""
        late = self.difference or (self.skipped and self.skipped[0][0] == 0)
        return int(np.isfinite(self.levels).argmax()) + sum(self.difference) if late else 0

    @cached_property
    def seen(self) -> Array:
        """Which values are scored."""
        seen = np.isfinite(self.levels)
        seen[: self.start] = False
        return seen

    @cached_property
    def observed(self) -> int:
        return int(self.seen.sum())

    @property
    def has_gaps(self) -> bool:
        return bool(len(self.observations.gaps))

    def _differences(self, levels: Array) -> Array:
        return transforms.differenced(levels[self.start - sum(self.difference) :], self.difference)

    def padded(self, scored: Array) -> Array:
        """An array over the positions from `start`, with NaN before."""
        return np.r_[np.full(self.start, np.nan), scored] if self.start else scored

    @cached_property
    def units(self) -> tuple[float, float]:
        """The centre and the scale that standardise the modelled series."""
        values = self._differences(self.levels)
        if np.isfinite(values).sum() < 3:  # gaps spoil every difference
            values = self._differences(self.filled)
        largest = np.nanmax(np.abs(values)) or 1.0  # squares of the raw values might overflow
        values = values / largest
        return float(self.centred * largest * np.nanmean(values)), float(largest * np.nanstd(values))

    def in_same_units(self, values: Array) -> "ModelledSeries":
        """Other values, standardised as these are."""
        other = dataclasses.replace(self, values=values, floor=None)
        vars(other)["units"] = self.units
        return other

    def _standardised(self, levels: Array) -> Array:
        centre, scale = self.units
        return (self._differences(levels) - centre) / scale

    @cached_property
    def x(self) -> Array:
        """The modelled series, standardised; NaN wherever a value that it needs is missing."""
        return self.padded(self._standardised(self.levels))

    @cached_property
    def filled(self) -> Array:
        """`levels`, with straight lines for stand-ins across the gaps."""
        known = np.flatnonzero(np.isfinite(self.levels))
        return np.interp(np.arange(len(self.levels)), known, self.levels[known])

    @cached_property
    def observations(self) -> Observations:
        used = sum(self.difference)
        gaps = np.flatnonzero(np.isnan(self.levels[self.start - used :])) - used
        x = self._standardised(self.filled) if len(gaps) else self.x[self.start :]
        return Observations(x, gaps, transforms.taps_of(self.difference))

    def log_slopes(self) -> Array:
        """What turns the log density of each value of x into that of the user's value; NaN if it is not scored."""
        slopes = transforms.log_slope(np.where(self.seen, self.floored, np.nan), self.transform)
        return np.where(self.seen, slopes - np.log(self.units[1]), np.nan)

    def following(self, x: Array, levels: Array) -> Array:
        """The transformed values that follow `levels` and give the standardised `x`, along the last axes."""
        centre, scale = self.units
        return transforms.undifferenced(centre + scale * x, self.difference, levels)

    def held(self, paths: Array, luck: Array) -> Array:
        """Paths that first stay in the skipped run in which the series ends, if it does.

        Nothing tells how far into a run we are, so one of n values lasts h more with the chance n / (n + h).
        `luck` is a uniform number for each path.
        """
        length = len(self.values)
        run = next((length - start for start, stop in self.skipped if start < length <= stop), 0)
        stays = luck[:, None] < run / (run + np.arange(1, paths.shape[1] + 1))
        return np.where(stays, self.values[-1], paths)

    def restored(self, x: Array) -> Array:
        """A whole series in the user's units from x[start:], with the user's own values before that."""
        if not self.start:
            return transforms.untransformed(self.following(x, self.levels), self.transform)
        rest = transforms.untransformed(self.following(x, self.filled[: self.start]), self.transform)
        return np.r_[self.values[: self.start], rest]

"""The series that inference sees: without its outliers, transformed, differenced, and scaled to unit variance."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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


def without_sinusoids(values: Array, frequencies: Sequence[float]) -> Array:
    """Less the sinusoids at these cycles per sample that fit best."""
    if not len(frequencies) or np.isnan(values).all():
        return values
    angles, seen = 2 * np.pi * np.outer(np.arange(len(values)), frequencies), np.isfinite(values)
    waves = np.hstack([np.ones((len(values), 1)), np.cos(angles), np.sin(angles)])
    return values - waves[:, 1:] @ np.linalg.lstsq(waves[seen], values[seen])[0][1:]


@dataclass(eq=False)
class Run:
    """One channel in one trial: the map from the user's `values` to `x`, and back.

    Arrays over time keep the user's length and positions. `units` are the centre and the scale that standardise the
    channel. A run `in_step` with other channels is scored from the same time as they are, whatever its gaps.
    """

    values: Array
    transform: Transform = None
    difference: tuple[int, ...] = ()
    outliers: tuple[int, ...] = ()
    skipped: tuple[tuple[int, int], ...] = ()
    floor: Floor | None = None
    hum: tuple[float, ...] = ()
    number: int = 0
    in_step: bool = False
    units: tuple[float, float] = (0.0, 1.0)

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
        """`kept`, less the hum and with the floor's noise. Neither takes a value out of the transform's range."""
        values = without_sinusoids(self.kept, self.hum)
        values = self.floor.added_to(values, self.number) if self.floor else values
        if self.transform is None or values is self.kept:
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
        if self.in_step:
            return sum(self.difference)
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

    def differences(self, levels: Array) -> Array:
        return transforms.differenced(levels[self.start - sum(self.difference) :], self.difference)

    def padded(self, scored: Array) -> Array:
        """An array over the positions from `start`, with NaN before."""
        return np.r_[np.full(self.start, np.nan), scored] if self.start else scored

    def _standardised(self, levels: Array) -> Array:
        centre, scale = self.units
        return (self.differences(levels) - centre) / scale

    @cached_property
    def x(self) -> Array:
        """The modelled series, standardised; NaN wherever a value that it needs is missing."""
        return self.padded(self._standardised(self.levels))

    @cached_property
    def filled(self) -> Array:
        """`levels`, with straight lines for stand-ins across the gaps."""
        known = np.flatnonzero(np.isfinite(self.levels))
        if not len(known):
            return np.full(len(self.levels), self.units[0])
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


def _units(runs: Sequence[Run], centred: bool) -> tuple[float, float]:
    """The centre and the scale that standardise one channel's runs."""
    values = end_to_end(run.differences(run.levels) for run in runs)
    if np.isfinite(values).sum() < 3:  # gaps spoil every difference
        values = end_to_end(run.differences(run.filled) for run in runs)
    largest = np.nanmax(np.abs(values), initial=0) or 1.0  # squares of the raw values might overflow
    values = values / largest
    return float(centred * largest * np.nanmean(values)), float(largest * np.nanstd(values))


def end_to_end(arrays: Iterable[Array]) -> Array:
    """Joined, without a copy if there is only one."""
    first, *others = arrays
    return np.concatenate([first, *others]) if others else first


def _of_every_run(name: str) -> Any:
    return cached_property(lambda self: end_to_end(getattr(run, name) for run in self.runs))


@dataclass(frozen=True, eq=False)
class Modelled:
    """All the runs of a `cube` shaped (trial, channel, time). Each channel is standardised alike in every trial.

    The arrays are those of `Run`, end to end. `outliers` and `skipped` are positions in such an array.
    """

    cube: Array
    centred: bool
    transform: Transform = None
    difference: tuple[int, ...] = ()
    outliers: tuple[int, ...] = ()
    skipped: tuple[tuple[int, int], ...] = ()
    floor: Floor | None = None
    hum: tuple[float, ...] = ()
    given_units: tuple[Array, Array] | None = None

    kept, floored, levels, filled, seen, x = map(
        _of_every_run, ["kept", "floored", "levels", "filled", "seen", "x"]
    )

    def _run(self, number: int) -> Run:
        _, count, length = self.cube.shape
        first = number * length
        outliers = tuple(at - first for at in self.outliers if at // length == number)
        skipped = tuple(
            (start - first, stop - first) for start, stop in self.skipped if start // length == number
        )
        floor, values = self.floor and self.floor.of(number % count), self.cube[divmod(number, count)]
        return Run(
            values, self.transform, self.difference, outliers, skipped, floor, self.hum, number, count > 1
        )

    @cached_property
    def runs(self) -> list[Run]:
        trials, count, _ = self.cube.shape
        runs = list(map(self._run, range(trials * count)))
        for k in range(count):
            given = self.given_units and (self.given_units[0][k], self.given_units[1][k])
            units = given or _units(runs[k::count], self.centred)
            for run in runs[k::count]:
                run.units = units
        return runs

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """Each channel's centre, and its scale."""
        centres, scales = np.transpose([run.units for run in self.runs[: self.cube.shape[1]]])
        return centres, scales

    def in_same_units(self, values: Array) -> "Modelled":
        """Other values, standardised as these are."""
        cube = values.reshape(self.cube.shape)
        return dataclasses.replace(self, cube=cube, floor=None, hum=(), given_units=self.units)

    def of_trials(self, trials: Array, cut: bool = True) -> "Modelled":
        """Some of the trials, treated and standardised as here; if `cut`, up to their last value that is scored."""
        count, seen = self.cube.shape[1], self.shaped(self.seen)[trials].any((0, 1))
        stop, runs = np.flatnonzero(seen)[-1] + 1 if cut else len(seen), list[Run]()
        for whole in (self.runs[trial * count + k] for trial in trials for k in range(count)):
            runs.append(dataclasses.replace(whole, values=whole.values[:stop], number=len(runs)))
            vars(runs[-1]).update(kept=whole.kept[:stop], floored=whole.floored[:stop])
        part = Modelled(self.cube[trials, :, :stop], self.centred, self.transform, self.difference)
        vars(part)["runs"] = runs
        return part

    def shaped(self, values: Array) -> Array:
        """An array with an entry for each value, over (trial, channel, time)."""
        return values.reshape(self.cube.shape)

    def by_run(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """What `function` gives for each run's part of these arrays, end to end."""
        return end_to_end(map(function, *(one.reshape(len(self.runs), -1) for one in arrays)))

    @cached_property
    def start(self) -> int:
        """The first time at which any run is scored."""
        return min(run.start for run in self.runs)

    @cached_property
    def observed(self) -> int:
        return int(self.seen.sum())

    @cached_property
    def ranks(self) -> Array:
        """At each time, how many of those before it have a value in any run."""
        return np.r_[0, np.isfinite(self.shaped(self.kept)).any((0, 1)).cumsum()[:-1]]

    @cached_property
    def has_gaps(self) -> bool:
        return any(run.has_gaps for run in self.runs)

    def log_slopes(self) -> Array:
        return end_to_end(run.log_slopes() for run in self.runs)

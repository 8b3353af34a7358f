"""Values whose times fit no grid: telling them from a mistyped stamp, and choosing a grid for their process."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.data.grids import SECONDS_IN, Grid, natural_unit
from lsb_bayes.data.timeline import MAX_LENGTH, MAX_STRETCH, IrregularStamps, regularise

_MOST_SLIPS = 3  # stamps: if the rest lie on a grid, these were mistyped
_MOST_REPEATS = 0.05  # the same for the share of stamps that repeat, as when the clocks go back
_LEAST_TIMES = 8
# However closely the stamps cluster, a chosen grid has at most so many times for each, or else so many in all.
_FINEST, _AFFORDABLE = 4, 5000
_PARTS, _STEPS_IN_PART = 5, 40  # the most parts in which the spacing is taken, and the fewest steps in each
_ROUNDING = 1e-7  # of a step


@dataclass(frozen=True, eq=False)
class Irregular:
    """The `values`, run after run, at their own rising `time`. `places` count the steps of the grid to each time."""

    time: pd.Index
    values: Array
    places: Array

    @property
    def cells(self) -> Array:
        """The nearest time of the grid to each."""
        return np.rint(self.places).astype(int)

    def binned(self, length: int) -> Array:
        """Each run's mean near each time of the grid, or NaN."""
        runs = self.values.reshape(-1, len(self.time))
        seen = np.isfinite(runs)
        where = (length * np.arange(len(runs))[:, None] + self.cells)[seen]
        counts, sums = (np.bincount(where, one, length * len(runs)) for one in (None, runs[seen]))
        return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)

    def up_to(self, place: float) -> "Irregular":
        kept = self.places <= place
        values = self.values.reshape(-1, len(kept))[:, kept].ravel()
        return replace(self, time=self.time[kept], values=values, places=self.places[kept])


def elapsed(stamps: pd.Index, origin: object) -> Array:
    """In the labels' own unit, or in seconds."""
    since = stamps - origin
    return np.asarray(since / pd.Timedelta(1, "s") if isinstance(stamps, pd.DatetimeIndex) else since, float)


def places_on(grid: Grid, origin: object, stamps: pd.Index) -> Array:
    places = elapsed(stamps, origin) / grid.step
    return np.where(np.abs(places - np.rint(places)) < _ROUNDING, np.rint(places), places)


def times_on(grid: Grid, stamps: pd.Index, length: int) -> pd.Index:
    """Those of a grid that starts with the stamps, and may be finer than their resolution."""
    if isinstance(stamps, pd.DatetimeIndex):
        return grid.stamps(stamps[:1].as_unit("ns" if stamps.unit == "ns" else "us"), np.arange(length))
    return grid.stamps(stamps[:1].astype(float), np.arange(length))


def _nearly_regular(stamps: pd.Index, slips: int) -> bool:
    """Whether so few can be taken out to leave a grid. A slip is noticed at itself, or at the next stamp."""
    try:
        regularise(stamps, np.zeros(len(stamps)), MAX_LENGTH)
    except IrregularStamps as error:
        suspects = (error.position, error.position - 1) if slips else ()
        return any(_nearly_regular(stamps.delete(at), slips - 1) for at in suspects)
    return True


def _in_another_zone(seconds: Array) -> bool:
    """Whether steps are whole days but for the hour of summer time."""
    hours = np.abs(seconds - SECONDS_IN["day"] * np.rint(seconds / SECONDS_IN["day"])) / SECONDS_IN["hour"]
    return bool(np.isin(hours, (0, 1)).all() and 0 < hours.mean() < 0.5)


def are_irregular(stamps: pd.Index) -> bool:
    """Whether stamps that fit no grid are the times of an irregular record, and not a regular one's with a fault."""
    if stamps.hasnans or not (stamps.is_monotonic_increasing or stamps.is_monotonic_decreasing):
        return False
    distinct = stamps.unique().sort_values()
    if len(distinct) < _LEAST_TIMES or (stamps.dtype.kind == "f" and np.isinf(stamps).any()):
        return False
    steps = np.diff(elapsed(distinct, distinct[0]))
    if steps.sum() > MAX_STRETCH * (steps.sum() - steps.max()):
        # So long a pause is a mistyped year, unless an irregular record stands on each side of it.
        cut = int(steps.argmax()) + 1
        return are_irregular(distinct[:cut]) and are_irregular(distinct[cut:])
    if isinstance(stamps, pd.DatetimeIndex) and _in_another_zone(steps):
        return False
    return len(distinct) < (1 - _MOST_REPEATS) * len(stamps) or not _nearly_regular(distinct, _MOST_SLIPS)


def grid_for(stamps: pd.Index, fs: float | None) -> tuple[Grid, pd.Index]:
    """A grid that spans the rising stamps, and its times. Its rate is `fs`, or else the stamps' usual one where
    they are sparsest: curves can be compared over time only at frequencies that the whole record resolves.
    """
    dated, steps = isinstance(stamps, pd.DatetimeIndex), np.diff(elapsed(stamps.unique(), stamps[0]))
    parts = np.array_split(steps, int(np.clip(len(steps) // _STEPS_IN_PART, 1, _PARTS)))
    usual = max(*map(np.median, parts), steps.sum() / max(_FINEST * len(steps), _AFFORDABLE))
    unit = SECONDS_IN[natural_unit(usual).replace("week", "day")] if dated else 1.0
    step = unit * float(f"{usual / unit:.2g}")
    if fs is not None:
        step = (SECONDS_IN[natural_unit(step)] if dated else 1.0) / fs
    grid = Grid("elapsed" if dated else "number", step)
    length = np.ceil(places_on(grid, stamps[0], stamps[-1:])[0]) + 1
    if not _LEAST_TIMES <= length <= MAX_LENGTH and fs is not None:
        raise ValueError(
            f"With fs={fs:g} these irregular times span a grid of {length:,.0f} steps, and it needs {_LEAST_TIMES} to "
            f"{MAX_LENGTH:,}. Leave fs out to have it chosen from their spacing."
        )
    return grid, times_on(grid, stamps, int(length))

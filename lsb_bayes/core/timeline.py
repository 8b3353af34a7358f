"""Regular grids of time stamps: finding the one that stamps lie on, filling it and continuing it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

MAX_LENGTH = 20_000_000
DAY = 86_400.0
SECONDS_IN = {
    "second": 1.0, "minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY,
    "month": 365.25 * DAY / 12, "quarter": 365.25 * DAY / 4, "year": 365.25 * DAY,
}  # fmt: skip
WEEKDAYS = "1111100"
JITTER = 0.01  # of a step: how far a clock may wander from its grid
MAX_STRETCH = 10  # a grid this many times longer than its stamps means a mistyped stamp, not gaps
MONTH_ANCHORS = ("end", "first weekday", "last weekday")


@dataclass(frozen=True)
class Grid:
    """A rule that gives each stamp from the one before.

    `step` counts, by `kind`: the labels' own unit ("number"), elapsed seconds ("elapsed"), seconds on the
    local clock, which summer time does not shift ("clock"), working days ("weekday") or months ("month").
    `anchor` is the week's mask of working days from Monday, or the day of the month.
    """

    kind: Literal["number", "elapsed", "clock", "weekday", "month"]
    step: float
    anchor: str = ""

    def natural_rate(self) -> tuple[float, str]:
        """Samples per natural unit of a grid of dates, and that unit."""
        if self.kind == "weekday":
            return 1.0, "weekday"
        if self.kind == "month":
            months, unit = next(
                u for u in [(12, "year"), (3, "quarter"), (1, "month")] if self.step % u[0] == 0
            )
            return months / self.step, unit
        unit = natural_unit(self.step)
        return float(f"{SECONDS_IN[unit] / self.step:.15g}"), unit

    def stamps(self, origin: pd.Index, ticks: np.ndarray) -> pd.Index:
        """The stamps `ticks` steps after the single stamp in `origin`."""
        if self.kind == "number":
            whole = origin.dtype.kind == "i" and float(self.step).is_integer()
            return pd.Index(origin[0] + ticks * (int(self.step) if whole else self.step), name="time")
        if self.kind == "elapsed":
            return pd.DatetimeIndex(origin[0] + _durations(ticks * self.step, origin.unit), name="time")
        clock = origin.tz_localize(None).to_numpy()[0]
        day = clock.astype("M8[D]")
        if self.kind == "clock":
            local = clock + _durations(ticks * self.step, origin.unit).to_numpy()
        elif self.kind == "weekday":
            local = np.busday_offset(day, ticks, weekmask=self.anchor) + (clock - day)
        else:
            months = day.astype("M8[M]") + (ticks * int(self.step)).astype("m8[M]")
            local = _day_in_month(months, self.anchor) + (clock - day)
        summer = np.ones(len(ticks), dtype=bool)
        stamps = pd.DatetimeIndex(local, name="time")
        return stamps.tz_localize(origin.tz, ambiguous=summer, nonexistent="shift_forward")


@dataclass(frozen=True)
class Placement:
    """Where stamps lie on a grid: `ticks` counts steps from the first; `note` reports any slack allowed."""

    grid: Grid
    ticks: np.ndarray
    note: str = ""


class IrregularStamps(ValueError):
    """Stamps that lie on no regular grid. `position` counts from 0 in the order given."""

    def __init__(self, message: str, position: int = 0, clocks_went_back: bool = False) -> None:
        super().__init__(message)
        self.position = position
        self.clocks_went_back = clocks_went_back  # a likely cause: a small hour twice, with no time zone


def natural_unit(seconds: float) -> str:
    """The unit in which a step of so many seconds is best counted."""
    if seconds >= SECONDS_IN["week"] and seconds % SECONDS_IN["week"] == 0:
        return "week"
    return next((unit for unit in ("day", "hour", "minute") if seconds >= SECONDS_IN[unit]), "second")


def regularise(
    stamps: pd.Index, values: np.ndarray, max_length: int
) -> tuple[pd.Index, np.ndarray, Grid, list[str]]:
    """Put numeric or date stamps in rising order on a full grid, with NaN where one was skipped.

    Returns the grid's stamps, the values on it, the grid, and a note of each change made.
    """
    if stamps.dtype.kind == "f" and np.isinf(stamps).any():
        stamps = stamps.where(np.isfinite(stamps))
    if stamps.hasnans:
        position = int(np.argmax(stamps.isna()))
        raise IrregularStamps(f"The time stamp at position {position} is missing: fill or drop it.", position)
    backwards = _check_order(stamps)
    notes = ["The order was reversed, so that time runs forwards."] if backwards else []
    rising, values = (stamps[::-1], values[::-1]) if backwards else (stamps, values)

    def refuse(index: int, cause: str) -> IrregularStamps:
        position = len(stamps) - 1 - index if backwards else index
        # Local midnights in another zone jump by an hour with summer time.
        in_utc = str(getattr(stamps, "tz", None)) == "UTC"
        zone = "use tz_convert if it is regular in local time, " if in_utc else ""
        return IrregularStamps(
            f"The time stamps are irregular at position {position}: {rising[index]} follows "
            f"{rising[index - 1]}, {cause}. Correct the stamp, {zone}resample to a regular grid, or "
            "pass the values alone to treat them as evenly spaced.",
            position,
        )

    placed = _place_dates(rising) if isinstance(rising, pd.DatetimeIndex) else _place_numbers(rising)
    if isinstance(placed, int):
        raise refuse(placed, "which is off the grid of the other stamps")
    length = int(placed.ticks[-1]) + 1
    if length > min(MAX_STRETCH * len(rising), max_length):
        cause = f"and the gaps would stretch {len(rising):,} values to {length:,}"
        raise refuse(int(np.argmax(np.diff(placed.ticks))) + 1, cause)
    if placed.note:
        notes.append(placed.note)
    if rising.dtype.kind != "M":
        rising = rising.astype("float64" if rising.dtype.kind == "f" else "int64")
    if length == len(rising):
        return rising.rename("time"), values, placed.grid, notes

    filled = np.full(length, np.nan)
    filled[placed.ticks] = values
    skipped = np.ones(length, dtype=bool)
    skipped[placed.ticks] = False
    new_ticks = np.flatnonzero(skipped)
    both = rising.append(placed.grid.stamps(rising[:1], new_ticks))
    time = both[np.argsort(np.concatenate([placed.ticks, new_ticks]))].rename("time")
    count = len(new_ticks)
    notes.append(
        "1 skipped stamp was made a gap." if count == 1 else f"{count:,} skipped stamps were made gaps."
    )
    return time, filled, placed.grid, notes


def _check_order(stamps: pd.Index) -> bool:
    """Refuse repeated or shuffled stamps; say whether they run backwards."""
    if not stamps.is_unique:
        position = int(np.argmax(stamps.duplicated()))
        first = int(np.argmax(stamps == stamps[position]))
        stamp = stamps[position]
        autumn = isinstance(stamp, pd.Timestamp) and stamp.tz is None and 1 <= stamp.hour <= 3
        advice = ", or if the clocks went back, use tz_localize(zone, ambiguous='infer')" if autumn else ""
        raise IrregularStamps(
            f"Duplicate time stamp at position {position}: {stamp} is also at position {first}. "
            f"Keep one value for each stamp{advice}.",
            position,
            autumn,
        )
    rises = np.asarray(stamps[1:] > stamps[:-1])
    backwards = bool(rises.mean() < 0.5)
    if (rises == backwards).any():
        position = int(np.argmax(rises == backwards)) + 1
        raise IrregularStamps(
            f"The time stamps are out of order at position {position}: {stamps[position]} follows "
            f"{stamps[position - 1]}. Correct the stamp, or sort by time.",
            position,
        )
    return backwards


def _place_numbers(stamps: pd.Index) -> Placement | int:
    """Place numeric labels, or give the index of the first that is off the grid."""
    labels = stamps.to_numpy()
    offsets = labels.astype(float) - float(labels[0]) if labels.dtype.kind == "f" else labels - labels[0]
    precision = float(np.spacing(np.abs(labels).max())) if labels.dtype.kind == "f" else 0.0
    return _place_offsets(offsets.astype(float), "number", precision)


def _place_offsets(
    offsets: np.ndarray, kind: Literal["number", "elapsed"], precision: float
) -> Placement | int:
    """Place rising offsets from 0, allowing for their rounding and for a little jitter."""
    steps = np.diff(offsets)
    guess = float(np.quantile(steps, 0.25, method="lower"))
    single = float(np.mean(steps[np.abs(steps - guess) < 0.45 * guess]))
    counts = np.maximum(np.rint(steps / single), 1)
    ticks = np.concatenate([[0], np.cumsum(counts)])
    if ticks[-1] > 2**53:
        return int(np.argmax(steps)) + 1
    centred = ticks - ticks.mean()
    step = float(centred @ (offsets - offsets.mean()) / (centred @ centred))
    error = float(np.abs(offsets - offsets.mean() - step * centred).max())
    allowed = max(JITTER * step, 2 * precision)
    if error > allowed:
        allowed = max(allowed, 0.75 * _rounding(offsets, step, precision))
    if error > min(allowed, 0.4 * step):
        usual = float(np.median(steps[counts == 1]))
        slips = np.abs(steps - counts * usual)
        return int(np.argmax(slips >= min(2 * allowed, slips.max()))) + 1
    step = _simplest(step, max(2 * error / offsets[-1], 1e-13))
    note = f"Stamps up to {error / step:.1%} of a step off the grid were taken as evenly spaced."
    return Placement(Grid(kind, step), ticks.astype(np.int64), note if error > 1e-3 * step else "")


def _rounding(offsets: np.ndarray, step: float, precision: float) -> float:
    """The decimal place to which the offsets were rounded, if it is well under a step, else 0."""
    for digits in range(10):
        scaled = offsets * 10.0**digits
        if np.abs(scaled - np.rint(scaled)).max() < 1e-4 + 2 * precision * 10.0**digits:
            return 10.0**-digits if 10.0**-digits < step / 2.5 else 0.0
    return 0.0


def _simplest(step: float, tolerance: float) -> float:
    """The step or rate of fewest digits within a relative tolerance: 1/256, not 0.00390624."""
    for digits in range(1, 14):
        options = float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")
        best = min(options, key=lambda option: abs(option - step))
        if abs(best - step) <= tolerance * step:
            return best
    return step


def _place_dates(stamps: pd.DatetimeIndex) -> Placement | int:
    """Place dates on a calendar grid if one fits, else on a grid of elapsed time."""
    clock = stamps.tz_localize(None).to_numpy()
    days = clock.astype("M8[D]")
    faults = []
    if (np.diff(days).astype(int) > 0).all():
        for place in (_place_months, _place_days):
            placed = place(days, (clock - days) / np.timedelta64(1, "s"))
            if isinstance(placed, Placement):
                return placed
            if placed is not None:
                faults.append(placed)
    for local, axis in enumerate([stamps] if stamps.tz is None else [stamps, stamps.tz_localize(None)]):
        if not axis.is_unique or not axis.is_monotonic_increasing:
            continue
        offsets = np.asarray((axis - axis[0]) / pd.Timedelta(1, "s"))
        placed = _place_offsets(offsets, "elapsed", float(np.spacing(offsets[-1])))
        if isinstance(placed, Placement):
            return Placement(Grid("clock", placed.grid.step), placed.ticks, placed.note) if local else placed
        faults.append(placed)
    return faults[0]


def _whole_ticks(counts: np.ndarray) -> tuple[int, np.ndarray] | int:
    """The commonest step of rising integers and their ticks, or the index of the first off that grid."""
    steps = np.diff(counts)
    sizes, frequency = np.unique(steps, return_counts=True)
    step = int(sizes[np.argmax(frequency)])
    if frequency[0] >= 0.25 * len(steps):  # with many gaps, the true step need not be the commonest
        step = int(sizes[0])
    off = steps % step != 0
    return int(np.argmax(off)) + 1 if off.any() else (step, (counts - counts[0]) // step)


def _place_months(days: np.ndarray, seconds: np.ndarray) -> Placement | int | None:
    """Place one stamp a month or fewer; None if they are not like that."""
    months = days.astype("M8[M]")
    if (np.diff(months).astype(int) == 0).any():
        return None
    usual_day = int(np.median((days - months).astype(int))) + 1
    anchors = [str(usual_day), *MONTH_ANCHORS, "30", "29"]
    slips = [np.abs((days - _day_in_month(months, anchor)).astype(int)) for anchor in anchors]
    best = int(np.argmin([slip.sum() for slip in slips]))
    if slips[best].any() and np.ptp(np.diff(days).astype(int)) == 0:
        return None  # every 28 or 30 days
    if slips[best].max() > 3:  # mid-month stamps and last trading days wander by less
        return max(int(np.argmax(slips[best] > 3)), 1)
    found = _whole_ticks(months.astype(int))
    if isinstance(found, int):
        return found
    note = "Stamps on slightly different days of the month were taken as evenly spaced."
    return Placement(Grid("month", found[0], anchors[best]), found[1], note if slips[best].any() else "")


def _place_days(days: np.ndarray, seconds: np.ndarray) -> Placement | int | None:
    """Place stamps at one time of day, give or take summer time; None if they are not like that."""
    times_of_day = np.unique(seconds)
    if len(times_of_day) > 1 and np.diff(times_of_day).tolist() != [3600.0]:
        return None
    found = _whole_ticks(days.astype(int))
    if isinstance(found, int):
        return found
    step, ticks = found
    note = "Stamps an hour apart in time of day were taken as evenly spaced." if len(times_of_day) > 1 else ""
    if step == 1:
        used = np.bincount((days.astype(int) + 3) % 7, minlength=7) > 0  # 1970 began on a Thursday
        mask = "".join("01"[int(day)] for day in used)
        if not used[5:].any() and ticks[-1] >= 7:
            mask = WEEKDAYS
        if mask == WEEKDAYS or (5 <= used.sum() < 7 and ticks[-1] >= 56):
            return Placement(Grid("weekday", 1, mask), np.busday_count(days[0], days, weekmask=mask), note)
    return Placement(Grid("clock", step * DAY), ticks, note)


def _day_in_month(months: np.ndarray, anchor: str) -> np.ndarray:
    first = months.astype("M8[D]")
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    if anchor == "end":
        return last
    if anchor == "first weekday":
        return np.busday_offset(first, 0, roll="forward")
    if anchor == "last weekday":
        return np.busday_offset(last, 0, roll="backward")
    return np.minimum(first + np.timedelta64(int(anchor) - 1, "D"), last)


def _durations(seconds: np.ndarray, unit: str) -> pd.TimedeltaIndex:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[unit]
    whole = np.floor(seconds)
    counts = whole.astype(np.int64) * per_second + np.rint((seconds - whole) * per_second).astype(np.int64)
    return pd.TimedeltaIndex(counts.astype(f"m8[{unit}]"))

"""Regular grids of time stamps: finding the one that stamps lie on, and filling it."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from lsb_bayes.data.grids import DAY, DAY_NAMES, HOUR, SECONDS_IN, TICKS_PER_SECOND, Grid, day_in_month
from lsb_bayes.data.offsets import offset_text

MAX_LENGTH = 20_000_000
WEEKDAYS = "1111100"
JITTER = 0.01  # of a step: how far a clock may wander from its grid
MAX_STRETCH = 10  # a grid this many times longer than its stamps means a mistyped stamp, not gaps
REVERSED = "The order was reversed, so that time runs forwards."
MONTH_ANCHORS = ("end", "first weekday", "last weekday")
_SINGLE_STEP_SHARE = 0.25  # however many gaps there are, this share of the steps is assumed to span none
_SAME_STEP = 0.45  # relative: under a half, so that a double step is never averaged with the single ones
_MAX_SLIP = 0.4  # of a step: any further off the grid, and a stamp could belong to the next point
_NOTED_SLIP = 1e-3  # of a step: stamps nearer than this to the grid are not worth a note
_ROUNDING_SLIP = 0.75  # of the last decimal place: a half for rounding, and more for the fitted grid's error
_ON_DECIMAL_PLACE = 1e-4  # of a decimal place: a number this near to a multiple of it was rounded to it
_MIN_PLACES_PER_STEP = 2.5  # rounding excuses uneven stamps only if a step is this many of the last place
_SAME_WEEKDAY_SHARE = 0.8  # monthly stamps so often on one weekday may follow a rule such as "third Friday"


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
    notes = [REVERSED] if backwards else []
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

    if isinstance(rising, pd.DatetimeIndex):
        placed = _place_declared(rising) or _place_dates(rising)
    else:
        placed = _place_numbers(rising)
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


def grid_length(stamps: pd.Index, max_length: int) -> float:
    """The length of the regular grid that the stamps lie on, or infinity if none fits within `max_length`."""
    if len(stamps) < 2:
        return np.inf
    try:
        return len(regularise(stamps, np.zeros(len(stamps)), max_length)[0])
    except IrregularStamps:
        return np.inf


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
    guess = float(np.quantile(steps, _SINGLE_STEP_SHARE, method="lower"))
    single = float(np.mean(steps[np.abs(steps - guess) < _SAME_STEP * guess]))
    counts = np.maximum(np.rint(steps / single), 1)
    ticks = np.concatenate([[0], np.cumsum(counts)])
    if ticks[-1] > 2**53:
        return int(np.argmax(steps)) + 1
    centred = ticks - ticks.mean()
    step = float(centred @ (offsets - offsets.mean()) / (centred @ centred))
    error = float(np.abs(offsets - offsets.mean() - step * centred).max())
    allowed = max(JITTER * step, 2 * precision)
    if error > allowed:
        allowed = max(allowed, _ROUNDING_SLIP * _rounding(offsets, step, precision))
    if error > min(allowed, _MAX_SLIP * step):
        usual = float(np.median(steps[counts == 1]))
        slips = np.abs(steps - counts * usual)
        return int(np.argmax(slips >= min(2 * allowed, slips.max()))) + 1
    step = _simplest(step, max(2 * error / offsets[-1], 1e-13))
    note = f"Stamps up to {error / step:.1%} of a step off the grid were taken as evenly spaced."
    return Placement(Grid(kind, step), ticks.astype(np.int64), note if error > _NOTED_SLIP * step else "")


def _rounding(offsets: np.ndarray, step: float, precision: float) -> float:
    """The decimal place to which the offsets were rounded, if it is well under a step, else 0."""
    for digits in range(10):
        scale, place = 10.0**digits, 10.0**-digits
        scaled = offsets * scale
        if np.abs(scaled - np.rint(scaled)).max() < _ON_DECIMAL_PLACE + 2 * precision * scale:
            return place if place < step / _MIN_PLACES_PER_STEP else 0.0
    return 0.0


def _simplest(step: float, tolerance: float) -> float:
    """The step or rate of fewest digits within a relative tolerance: 1/256, not 0.00390624."""
    for digits in range(1, 14):
        options = float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")
        best = min(options, key=lambda option: abs(option - step))
        if abs(best - step) <= tolerance * step:
            return best
    return step


def _place_declared(stamps: pd.DatetimeIndex) -> Placement | None:
    """Place dates by their `freq`, if they have one and keep to it."""
    if stamps.freq is None:
        return None
    grid = _declared_grid(stamps.freq, stamps[0].tz_localize(None), zoned=stamps.tz is not None)
    follows = grid.stamps(stamps[-2:-1], np.array([1]))[0] == stamps[-1]
    return Placement(grid, np.arange(len(stamps))) if follows else None


def _declared_grid(offset: pd.DateOffset, start: pd.Timestamp, zoned: bool) -> Grid:
    """A pandas offset as one of the plain kinds of grid where it is one."""
    name = type(offset).__name__
    if name in ("Day", "Week"):
        return Grid("clock", offset.n * SECONDS_IN[name.lower()])
    if isinstance(offset, pd.offsets.Tick):
        seconds = offset.nanos / TICKS_PER_SECOND["ns"]
        return Grid("elapsed" if zoned or seconds % DAY else "clock", seconds)
    if offset == pd.offsets.BusinessDay():
        return Grid("weekday", 1, WEEKDAYS)
    if match := re.fullmatch("(B|Business)?(Month|Quarter|HalfYear|Year)(Begin|End)", name):
        months = {"Month": 1, "Quarter": 3, "HalfYear": 6, "Year": 12}[match[2]]
        anchors = ("first weekday", "last weekday") if match[1] else ("1", "end")
        return Grid("month", offset.n * months, anchors[match[3] == "End"])
    run = pd.date_range(start, periods=26, freq=offset, unit=start.unit)
    return Grid("offset", (run[-1] - run[1]).total_seconds() / 24, offset_text(offset))


def _place_dates(stamps: pd.DatetimeIndex) -> Placement | int:
    """Place dates on a calendar grid if one fits, else on a grid of elapsed time."""
    clock = stamps.tz_localize(None).to_numpy()
    days = clock.astype("M8[D]")
    faults = []
    if (np.diff(days).astype(int) > 0).all():
        seconds = (clock - days) / np.timedelta64(1, "s")
        for place in (_place_months, _place_parts_of_months, partial(_place_days, seconds=seconds)):
            placed = place(days)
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
    if frequency[0] >= _SINGLE_STEP_SHARE * len(
        steps
    ):  # with many gaps, the true step need not be the commonest
        step = int(sizes[0])
    off = steps % step != 0
    return int(np.argmax(off)) + 1 if off.any() else (step, (counts - counts[0]) // step)


def _place_months(days: np.ndarray) -> Placement | int | None:
    """Place stamps that are a whole number of months apart.

    Returns the index of the first stamp off that grid if there is one, or None if they are not monthly at all.
    """
    months = days.astype("M8[M]")
    if (np.diff(months).astype(int) == 0).any():
        return None
    usual_day = int(np.median((days - months).astype(int))) + 1
    anchors = [str(usual_day), *MONTH_ANCHORS, "30", "29"]
    weekdays = np.bincount(_weekdays(days))
    on_one_weekday = weekdays.max() > _SAME_WEEKDAY_SHARE * len(days)
    if on_one_weekday and (np.diff(days) % np.diff(days).min()).astype(int).any():
        anchors += [f"{DAY_NAMES[weekdays.argmax()]} {week}" for week in (1, 2, 3, 4, -1)]
    slips = [np.abs((days - day_in_month(months, anchor)).astype(int)) for anchor in anchors]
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


def _place_parts_of_months(days: np.ndarray) -> Placement | None:
    """Place stamps on the same two or three days of each month, or return None."""
    months = days.astype("M8[M]")
    numbers = (days - months).astype(int) + 1
    at_end = days == day_in_month(months, "end")
    # The end of a short month also stands for a 30th, so the other stamps say which is meant.
    anchors = [str(number) for number in np.unique(numbers[~at_end])]
    if at_end.any() and not {"28", "29", "30"} & set(anchors):
        anchors.append("end")
    if len(anchors) not in (2, 3):
        return None
    matches = np.array([days == day_in_month(months, anchor) for anchor in anchors])
    ticks = (months - months[0]).astype(int) * len(anchors) + matches.argmax(0)
    each_is_usual = matches.mean(1).min() > 0.5 / len(anchors)
    if not (matches.any(0).all() and each_is_usual and np.median(np.diff(ticks)) < 2 and np.ptp(ticks) > 5):
        return None
    return Placement(Grid("month", 1 / len(anchors), ",".join(anchors)), ticks - ticks[0])


def _place_days(days: np.ndarray, seconds: np.ndarray) -> Placement | int | None:
    """Place stamps that share a time of day, to within the hour of summer time.

    Returns the index of the first stamp off that grid if there is one, or None if the times of day differ.
    """
    times_of_day = np.unique(seconds)
    if len(times_of_day) > 1 and np.diff(times_of_day).tolist() != [HOUR]:
        return None
    found = _whole_ticks(days.astype(int))
    if isinstance(found, int):
        return found
    step, ticks = found
    note = "Stamps an hour apart in time of day were taken as evenly spaced." if len(times_of_day) > 1 else ""
    if step == 1:
        used = np.bincount(_weekdays(days), minlength=7) > 0
        mask = "".join("01"[int(day)] for day in used)
        if not used[5:].any() and ticks[-1] >= 7:
            mask = WEEKDAYS
        if mask == WEEKDAYS or (5 <= used.sum() < 7 and ticks[-1] >= 56):
            return Placement(Grid("weekday", 1, mask), np.busday_count(days[0], days, weekmask=mask), note)
    return Placement(Grid("clock", step * DAY), ticks, note)


def _weekdays(days: np.ndarray) -> np.ndarray:
    return (days.astype(int) + 3) % 7  # from Monday; 1970 began on a Thursday

"""Separate recordings as trials: on one axis of time, and padded to one length."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import unit_of_axis
from lsb_bayes.data.containers import as_floats
from lsb_bayes.data.parts import Parts, check_total
from lsb_bayes.data.series import Series, label_values
from lsb_bayes.data.timeline import JITTER


@dataclass(frozen=True)
class Held:
    """Each channel's parts, whose values are shaped (T,) or, if there are `trials`, (trials, T)."""

    channels: list[tuple[Any, Parts]]
    trials: Sequence[Any] = ()
    name: Any = None
    notes: tuple[str, ...] = ()
    labels: Mapping[Any, Any] = field(default_factory=dict)  # by name, a value for each trial


def _places(series: list[Series], staggered: bool) -> np.ndarray | None:
    """Where each trial starts on the axis of the earliest, or None if they share no axis."""
    starts = [one.time[0] for one in series]
    if len(set(starts)) == 1:
        return np.zeros(len(series), int)
    if not staggered or max(starts) >= min(one.time[-1] for one in series):
        return None
    # Either a few trials lack their first rows, or time counts from an event in each.
    if 2 * max(Counter(starts).values()) <= len(starts) and (series[0].dated or max(starts) > 0):
        return None
    time = series[starts.index(min(starts))].time
    places = time.get_indexer(starts, "nearest", tolerance=JITTER * (time[1] - time[0]))
    return places if places.min() >= 0 else None


def padded(each: Sequence[Parts], names: Sequence[Any], staggered: bool = False) -> Parts:
    """A row for each trial. Those recorded at different times count from their own starts.

    With `staggered`, trials that are plainly on one axis keep it, though some start late.
    """
    rows, first, series = [as_floats(one.values) for one in each], each[0], []
    attrs = {key: first.attrs.get(key) for key in ("fs", "units")}
    for name, row, one in zip(names, rows, each, strict=True):
        try:
            if len(row) < 2:
                raise ValueError("It has fewer than two values. Check its labels, or drop it.")
            series.append(label_values(row, one, None))
        except ValueError as error:
            raise ValueError(f"Trial {name}: {error}") from None
        if not np.isclose(series[-1].fs, series[0].fs) or series[-1].dated != series[0].dated:
            raise ValueError(
                f"The trials {names[0]} and {name} have different rates, {series[0].fs:g} and "
                f"{series[-1].fs:g} {series[-1].frequency_units}. Resample them to one."
            )
    if all(one.index is not None and one.index.equals(first.index) for one in each):
        return Parts(np.array(rows), first.index, None, attrs, first.time_unit)
    places = _places(series, staggered)
    starts = np.zeros(len(rows), int) if places is None else places
    lengths = starts + list(map(len, series))
    check_total(len(rows) * (length := int(lengths.max())))
    values = np.full((len(rows), length), np.nan)
    for row, start, stop, own in zip(values, starts, lengths, series, strict=True):
        row[start:stop] = own.values
    notes = ["The shorter trials end in gaps."] * bool(lengths.min() < length)
    if any(len(own) > len(row) for own, row in zip(series, rows, strict=True)):
        notes.append("Skipped stamps were made gaps.")
    lead = series[np.lexsort((-lengths, starts))[0]]
    if places is None:
        time = pd.Index(np.arange(length) / lead.fs)
        notes.append("The trials start at different times, so each counts from its own start.")
    else:
        time = lead.time.append(lead.future(length - len(lead))) if length > len(lead) else lead.time
    index = None if all(one.index is None for one in each) else time
    unit = None if index is None else unit_of_axis(lead.time_units)
    return Parts(values, index, None, attrs, unit, tuple(notes))


def of_recordings(recordings: Sequence[Held], names: Sequence[Any], labels: Mapping[Any, Any]) -> Held:
    """Recordings of the same channels as trials. Those channels may be in any order."""
    each, channels = [dict(one.channels) for one in recordings], []
    for name, one, held in zip(names, each, recordings, strict=True):
        if len(held.channels) != len(each[0]) or (len(one) > 1 and one.keys() != each[0].keys()):
            raise ValueError(
                f"The trials {names[0]} and {name} have different channels, "
                f"{list(each[0])!r:.200} and {[key for key, _ in held.channels]!r:.200}."
            )
    for channel in each[0]:
        runs = [one[channel] if len(one) > 1 else next(iter(one.values())) for one in each]
        if len(units := {str(one.attrs["units"]) for one in runs if one.attrs.get("units")}) > 1:
            raise ValueError(f"The trials have different units, {sorted(units)}. Convert them to one.")
        parts, name = padded(runs, names), channel if all(channel in one for one in each) else None
        edges = [one.attrs["lowpass"] for one in runs if one.attrs.get("lowpass")]
        attrs = {**parts.attrs, "lowpass": min(edges, default=())}
        attrs["baseline_corrected"] = any(one.attrs.get("baseline_corrected") for one in runs)
        channels.append((name, replace(parts, name=name, attrs=attrs)))
    return Held(channels, names, labels=labels)

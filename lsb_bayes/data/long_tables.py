"""A long table as trials: which columns are labels, time and values, and which rows belong together."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import known_unit
from lsb_bayes.data.containers import as_floats
from lsb_bayes.data.parsing.labels import time_labels
from lsb_bayes.data.parsing.time_columns import names_time
from lsb_bayes.data.parts import Parts, check_total
from lsb_bayes.data.series import MIN_OBSERVED
from lsb_bayes.data.trial_labels import DIMS, plain
from lsb_bayes.data.trials import Held, padded

_NAME_IT = "Name it in by= or pool=, or number the trials in a column called trial."


def _flat(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Any]]:
    """With the index as columns, but for mere row numbers; and the names of those columns."""
    levels = {}
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        name = level.name or ("time" if level.dtype.kind in "fMm" or _is_dated(level) else None)
        if name is not None and name not in frame.columns:
            levels[name] = level.array
    flat = pd.concat([pd.DataFrame(levels, range(len(frame))), frame.reset_index(drop=True)], axis=1)
    if not flat.columns.is_unique:
        raise ValueError(f"The column {flat.columns[flat.columns.duplicated()][0]!r} is duplicated.")
    return flat.infer_objects(), list(levels)


def _is_dated(column: Any) -> bool:
    return column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype)


def _numbered(frame: pd.DataFrame, keys: list[Any]) -> np.ndarray:
    """Each row's combination of these columns, counted in order of appearance."""
    return np.asarray(frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup())


def _changing(frame: pd.DataFrame, groups: np.ndarray) -> list[Any]:
    return [name for name, count in frame.groupby(groups).nunique().max().items() if count > 1]


def _time_column(frame: pd.DataFrame, changing: list[Any]) -> Any:
    """A date that is the same all through a trial is only a label, as is a reaction time."""
    likely = [name for name in changing if str(name).lower() == "time"]
    likely += [name for name in changing if _is_dated(frame[name])]
    likely += [n for n in changing if names_time(str(n)) or (len(str(n)) > 1 and known_unit(n))]
    return likely[0] if likely and len(changing) > 1 else None


def _in_blocks(trial: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """Without times, each unbroken block of rows is a trial: these, and each row's place in its own."""
    rows = pd.DataFrame({"trial": trial, "channel": channel})
    rows["new"] = rows.groupby("channel")["trial"].diff().ne(0)
    rows["block"] = rows.groupby(["trial", "channel"])["new"].cumsum()
    places = rows.groupby(["trial", "block", "channel"]).cumcount()
    if places.groupby(blocks := _numbered(rows, ["trial", "block"])).max().median() + 1 < MIN_OBSERVED:
        raise ValueError(
            f"The table has no column of times, and most trials have under {MIN_OBSERVED} rows together. "
            "Add a column called time, or keep each trial's rows together."
        )
    return blocks, pd.Index(places.to_numpy(), name="sample")


def _stamps(column: pd.Series) -> pd.Index:
    """Numbers, named for their unit, or dates."""
    if column.isna().any():
        raise ValueError(f"Row {column.isna().argmax()} has no {column.name}. Fill it in, or drop the row.")
    codes, distinct = pd.factorize(column, sort=pd.api.types.is_numeric_dtype(column))
    unit = known_unit(re.split(r"[\W_]+", str(column.name).strip(")] "))[-1])
    stamps, unit, notes = time_labels(pd.Index(distinct, name=unit), None)
    if stamps is None and notes:
        raise ValueError(f"The column {column.name!r} must hold numbers or dates, not {distinct[0]!r:.40}.")
    return pd.Index(codes, name=unit or "sample") if stamps is None else stamps[codes].rename(unit)


def _is_steplike(column: pd.Series, trial: np.ndarray) -> bool:
    """Whether it holds each value for one long stretch of a trial, as a subject's number does."""
    steps = column.groupby(trial).diff().ne(0).sum()
    return bool(steps == column.groupby(trial).nunique().sum() and steps * MIN_OBSERVED <= len(column))


def _values(frame: pd.DataFrame, changing: list[Any], trial: np.ndarray, timed: bool) -> list[Any]:
    """Those of the columns that change within a trial that are measurements."""
    numeric = [name for name in changing if frame[name].dtype.kind in "iuf"]
    for name in () if timed else changing:  # with times, repeats would show that recordings were joined
        if name not in numeric or (len(numeric) > 1 and _is_steplike(frame[name], trial)):
            raise ValueError(
                f"The column {name!r} changes within a trial, and looks like a label. {_NAME_IT} Or drop it."
            )
    counters = [name for name in numeric if frame[name].groupby(trial).diff().dropna().eq(1).all()]
    return [name for name in numeric if name not in (*counters, "index", "Unnamed: 0")]  # pandas' row numbers


def of_long_table(table: pd.DataFrame | pd.Series, labels: Sequence[str]) -> Held | None:
    """A trial for each combination of the labels. None if no column tells trials apart."""
    frame, levels = _flat(pd.DataFrame(table))
    if unknown := [name for name in labels if name != "trial" and (name not in frame or name in DIMS)]:
        there = [name for name in frame if name not in DIMS[1:]]
        raise ValueError(f"The table has no label {unknown[0]!r}. Choose from its columns: {there!r:.300}.")
    if not (keys := [name for name in dict.fromkeys([*labels, "trial"]) if name in frame]):
        return None
    if frame.empty:
        raise ValueError("The table is empty.")
    within = [*keys, *["channel"] * ("channel" in frame)]
    for name in within:
        distinct = frame[name].drop_duplicates()
        if None in (given := plain(distinct)):
            raise ValueError(
                f"Row {distinct.index[given.index(None)]} has no {name}. Fill it in, or drop the row."
            )
    trial, notes = _numbered(frame, keys), []
    channel, channels = pd.factorize(frame["channel"] if "channel" in frame else np.zeros(len(frame)))
    changing = _changing(frame, _numbered(frame, within))
    if (time := _time_column(frame, changing)) is None:
        count, (trial, stamps) = trial.max(), _in_blocks(trial, channel)
        changing = _changing(frame, trial * len(channels) + channel)
        notes += ["Rows that have the same labels but lie apart are separate trials."] * int(
            trial.max() > count
        )
    else:
        stamps = _stamps(frame[time])
        notes.append(f"The column {time!r} is taken as the time.")
    firsts = frame.groupby(trial).first()
    names = [", ".join(f"{key}={one}" for key, one in row.items()) for row in firsts[keys].to_dict("records")]
    if len(names) == 1:
        raise ValueError(f"The table has only one trial, {names[0]}, so there is nothing to compare or pool.")

    cells = pd.DataFrame({"trial": trial, "time": stamps, "channel": channel})
    if (again := cells.duplicated()).any():
        row = again.argmax()
        hints = [
            n
            for n in changing
            if frame[n].dtype.kind != "f" and not cells.assign(_=frame[n]).duplicated().any()
        ]
        raise ValueError(
            f"The {time} {frame[time][row]} is repeated within the trial {names[trial[row]]}, so a label is "
            f"probably missing{f', such as {hints[0]!r}' if hints else ''}. {_NAME_IT}"
        )
    columns = _values(frame, [name for name in changing if name != time], trial, time is not None)
    if not (columns := [name for name in columns if name not in levels]):
        raise ValueError(f"No column of numbers changes within a trial: {list(frame)!r:.300}.")
    steady = frame.columns.difference(_changing(frame, trial), sort=False)
    if left := [name for name in frame if name not in (*steady, *columns, time, "channel")]:
        notes.append(f"These columns are neither values nor labels, and are left out: {left!r:.200}.")

    # For each trial and time, the row of each channel; -1 where there is none.
    rows = cells.reset_index().pivot(index=["trial", "time"], columns="channel", values="index").sort_index()
    times, attrs = rows.index.get_level_values("time").rename(stamps.name), table.attrs
    spans = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows.index.codes[0])) + 1)
    each = [Parts(span, None if time is None else times[span], None, attrs) for span in spans]
    parts = padded(each, [f"({name})" for name in names], staggered=True)
    check_total(parts.values.size * len(channels) * len(columns))
    picked = np.vstack([rows.fillna(-1), [-1] * len(channels)])[
        np.nan_to_num(parts.values, nan=-1).astype(int)
    ]
    found: list[tuple[Any, Parts]] = []
    for column in columns:
        values = np.append(as_floats(frame[column]), np.nan)[picked.astype(int)]
        for i, one in enumerate(plain(channels)):
            own = column if "channel" not in frame else one if len(columns) == 1 else f"{one} {column}"
            found.append((own, replace(parts, values=values[..., i], name=own)))
    trials = plain(firsts["trial"]) if "trial" in frame else range(len(names))
    return Held(found, trials, notes=tuple(notes), labels={name: firsts[name] for name in steady})

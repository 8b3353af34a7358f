"""Tables that go with a series, such as covariates or new values: their numbers, and which row is at which time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.data.grids import TICKS_PER_SECOND
from lsb_bayes.data.parsing.labels import time_labels
from lsb_bayes.data.parts import is_instance
from lsb_bayes.data.series import Series
from lsb_bayes.data.timeline import JITTER, MAX_LENGTH

_SAME_TIME = 3 * JITTER  # of a step: both clocks may wander, and so may the stamp that the future counts from
_STEP_MARGIN = 1.5  # calendar steps vary in length, so a count from their mean may fall short
_NUMBERS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty")


def as_frame(table: Any, what: str) -> tuple[pd.DataFrame, bool]:
    """Any table or column as a DataFrame, and whether it came with an index. Unnamed columns are a RangeIndex."""
    if is_instance(table, "xarray", "Dataset"):
        table = table.to_dataframe()[list(table.data_vars)]
    elif is_instance(table, "xarray", "DataArray") and table.ndim in (1, 2):
        table = (table.transpose("time", ...) if "time" in table.dims else table).to_pandas()
    elif is_instance(table, "polars", "DataFrame"):
        table = table.to_dict(as_series=False)
    if isinstance(table, pd.Series | pd.DataFrame):
        return pd.DataFrame(table), True
    if isinstance(table, Mapping):
        columns = {
            name: one if isinstance(one, pd.Series) else np.atleast_1d(one) for name, one in table.items()
        }
        return pd.DataFrame(columns), any(isinstance(one, pd.Series) for one in columns.values())
    if isinstance(table, str) or callable(table) or table is None:
        raise TypeError(f"{what} must be a DataFrame, a Series or an array, not {table!r:.80}.")
    if np.ndim(table) > 2:
        raise ValueError(f"{what} must have a row for each time, not shape {np.shape(table)}.")
    return pd.DataFrame(table if np.ma.isMaskedArray(table) else np.atleast_1d(table)), False


def numbers_of(frame: pd.DataFrame) -> Array:
    """A table's values as a new array of floats, with NaN where missing."""
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) not in _NUMBERS:
            raise TypeError(
                f"The column {name!r} holds {column.dtype}, not numbers. Make dates the index with set_index, "
                "and turn categories into columns with pandas.get_dummies(drop_first=True)."
            )
    return np.column_stack([column.to_numpy(float, na_value=np.nan) for _, column in frame.items()])


def counts_rows(index: pd.Index | None) -> bool:
    """Whether an index is absent or just 0, 1, 2, .., and so may say nothing about time."""
    return index is None or (index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index))))


def times_of(index: pd.Index, series: Series, what: str) -> pd.Index | None:
    """An index as times of the same kind as the series', or None if it is of another kind."""
    plain = index.dtype.kind in "iuf" and (not series.dated or len(index) == 1)
    labels = index if plain else time_labels(index, None)[0]
    if labels is None or isinstance(labels, pd.DatetimeIndex) != series.dated:
        return None
    if series.dated and (labels.tz is None) != (series.time.tz is None):
        raise ValueError(
            f"Only one of the series and {what} has a time zone. Set the other's with tz_localize."
        )
    if labels.hasnans:
        raise ValueError(f"A row of {what} has no time.")
    if not labels.is_unique:
        raise ValueError(f"The time {labels[labels.duplicated()][0]} is in {what} more than once.")
    return labels


def rows_at(labels: pd.Index, times: pd.Index, series: Series) -> Array:
    """The position in `labels` of each of `times`, or -1 where none is near enough."""
    order, tolerance = labels.argsort(), _SAME_TIME * (series.time[1] - series.time[0])
    if series.dated:
        tolerance = min(tolerance, pd.Timedelta(hours=12))  # 31 December is not the next year
        labels, times = (one.tz_convert(None) if one.tz else one for one in (labels, times))
        unit = max(labels.unit, times.unit, key=TICKS_PER_SECOND.__getitem__)
        labels, times = labels.as_unit(unit), times.as_unit(unit)
    found = labels[order].get_indexer(times, method="nearest", tolerance=tolerance)
    return np.where(found < 0, -1, order[found])


def steps_to(series: Series, last: Any) -> int:
    """How many steps past the end of the series reach the time `last`, or a few more."""
    span, step = last - series.time[-1], (series.time[-1] - series.time[0]) / (len(series) - 1)
    return int(np.clip(_STEP_MARGIN * (span / step) + 10, 1, MAX_LENGTH))


def numeric_copy(table: Any, what: str) -> Any:
    """Of an array, a table or a DataArray of numbers, with any labels."""
    try:
        if is_instance(table, "xarray", "DataArray") or isinstance(table, pd.Series | pd.DataFrame):
            return table.astype(float).copy(deep=True)
        return np.ma.array(table, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be a number, or one for each value, not {table!r:.80}.") from None


def tells_time(index: pd.Index | None, series: Series) -> bool:
    """Whether an index has times of the same kind as the series'."""
    labels = None if counts_rows(index) else time_labels(index, None)[0]
    return labels is not None and isinstance(labels, pd.DatetimeIndex) == series.dated


def _by_label(values: Array, index: pd.Index, series: Series, what: str) -> Array | None:
    """Labelled rows at the series' own times; None if the labels do not tell the time."""
    if not tells_time(index, series):
        return None
    time, labels = series.measured.time, pd.Index(time_labels(index, None)[0])
    for step in (1, -1):  # times that repeat can be matched in no other way
        if len(labels) == len(time) and (labels[::step] == time).all():
            return values[..., ::step]
    if not (series.dated or time[0] or labels.min() <= time[-1]):  # the series came as a plain array
        return None
    rows = rows_at(times_of(index, series, what), time, series.measured if time.is_unique else series)
    return np.where(rows < 0, np.nan, values[..., rows])


def for_each_value(table: Any, series: Series, what: str) -> Array:
    """A table with a number for each value, shaped as `series.measured.cube`. Runs may share theirs."""
    shape, index = series.measured.cube.shape, None
    if isinstance(table, pd.DataFrame):
        table = table.rename(columns=str)
        names = list(map(str, series.channels or series.trials))
        table = table[names] if names and set(names) <= set(table) else table
    if isinstance(table, pd.Series | pd.DataFrame):
        values, index = table.to_numpy().T, table.index
    elif is_instance(table, "xarray", "DataArray"):
        table = table.sel({dim: own for dim, own in series.labels.items() if dim in table.indexes})
        table = table.transpose("trial", "channel", ..., missing_dims="ignore")
        values, index = table.to_numpy(), table.indexes.get(table.dims[-1])
    else:
        values = table.T if table.ndim == 2 and table.shape[1] == shape[1] != shape[2] else table
    rows = shape[2] if series.given_rows is None else int(series.given_rows.max()) + 1
    placed = None if index is None else _by_label(values, index, series, what)
    if placed is None:
        placed = series.in_order(values) if values.shape[-1] == rows else values
    if placed.ndim == 2 and not series.channels:
        placed = placed[:, None]
    try:
        return np.array(np.broadcast_to(placed, shape))
    except ValueError:
        raise ValueError(
            f"{what} must be one number, or one for each value of the series ({series.shape_in_words}); "
            f"not shape {np.shape(table)}."
        ) from None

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

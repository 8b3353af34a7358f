"""A long table in memory, read by the same rules as one in a file."""

from pathlib import Path
from typing import Any

import pandas as pd

from lsb_bayes.data.parsing.contents import Account, Options, ReadError
from lsb_bayes.data.readers.labelling import as_array
from lsb_bayes.data.readers.typed_tables import frame_channels


def long_table(frame: pd.DataFrame, fs: float | None) -> dict[str, Any]:
    """The series that are stacked in its rows, or why one cannot be read. Empty if its rows are not stacked."""
    index = frame.index
    if index.nlevels > 1 or index.name or not (index.is_unique or index.dtype.kind in "iu"):
        return _stacked(frame.reset_index(allow_duplicates=True), fs)
    # Row numbers that start again for each series are its times, unless it has others.
    return _stacked(frame, fs) or (
        {} if index.is_unique else _stacked(frame.reset_index(names="time", allow_duplicates=True), fs)
    )


def _stacked(frame: pd.DataFrame, fs: float | None) -> dict[str, Any]:
    if frame.shape[1] < 3 or all(one.is_unique for _, one in frame.items() if one.dtype.kind != "f"):
        return {}
    options, found = Options(missing=()), dict[str, Any]()
    try:
        channels = frame_channels(frame, options, Account())
    except ReadError:
        return {}
    for channel in (one for one in channels if one.time is not None and len(one.time) < len(frame)):
        try:
            found[channel.label] = as_array(Path("table"), channel, fs, options, Account())
        except ReadError as error:
            found[channel.label] = error
    return found

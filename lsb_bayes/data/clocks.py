"""Channels whose times count from different instants, as seismometers' do."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.containers import as_floats
from lsb_bayes.data.parts import Parts

_IN_STEP = 0.01  # of a sample. Any more shows as a lag, and so as a link, between channels that are alike


def in_step(channels: Mapping[Any, Parts]) -> Mapping[Any, Parts]:
    """Cut to the time that they share, if each has a `start_time` and they have one rate."""
    each = list(channels.values())
    if len(each) < 2 or not all(one.attrs.get("start_time") and one.attrs.get("fs") for one in each):
        return channels
    if not np.allclose([one.attrs["fs"] for one in each], fs := each[0].attrs["fs"], rtol=1e-9):
        return channels
    starts = [
        pd.to_datetime(one.attrs["start_time"], utc=True)
        + pd.Timedelta(seconds=0 if one.index is None else one.index[0])
        for one in each
    ]
    early = fs * np.array([(max(starts) - start) / pd.Timedelta(seconds=1) for start in starts])
    skips, values = early.round().astype(int), [as_floats(one.values) for one in each]
    if len(set(map(len, values))) == 1 and np.abs(early).max() <= _IN_STEP:
        return channels
    names, worst = list(channels), int(np.abs(early - skips).argmax())
    if (off := abs(early - skips)[worst]) > _IN_STEP:
        raise ValueError(
            f"The channels {names[worst]!r} and {names[early.argmin()]!r} start at different times, with their "
            f"samples {off:.2g} of a step apart, which would pass for a link. Put them on one clock, as with "
            f"ObsPy's stream.interpolate({fs:g}, starttime=...)."
        )
    if (length := min(len(one) - skip for one, skip in zip(values, skips, strict=True))) < 1:
        raise ValueError("The channels start at different times, and one ends before another starts.")
    note = f"The channels are cut to the {length:,} samples that they share. Time counts from {max(starts)}."
    return {
        name: replace(
            one,
            values=own[skip : skip + length],
            index=None,
            notes=(*(said for said in one.notes if not said.startswith("Time counts")), note),
        )
        for (name, one), own, skip in zip(channels.items(), values, skips, strict=True)
    }

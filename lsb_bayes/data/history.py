"""What is on record about a recording: above all what was done to it, which would pass for its own dynamics."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.data import levels
from lsb_bayes.data.rounding import last_digit

_LEAST_RUNS = 4  # in fewer, sums could agree by chance
_ROUNDING = 1e-5  # of a sum of single-precision values, as a share of their usual size
_FALSE_ALARMS = 1e-6
_LEAST_PIECE = 8  # a shorter piece between joins has no level of its own
_LEAST_GAP, _GAP_SHARE = 4, 0.1  # at a join: in values, and the most as a share of the usual piece


def _has_baseline(cube: Array) -> bool:
    """Whether every run sums to zero over the same stretch of time."""
    runs = cube.reshape(-1, cube.shape[2])
    runs = runs[np.isfinite(runs).all(1) & runs.any(1)]
    if len(cube) < 2 or len(runs) < _LEAST_RUNS:
        return False
    sizes = np.abs(runs).mean(1, keepdims=True)
    tolerance = np.sqrt(runs.shape[1]) * max(
        _ROUNDING, last_digit(runs[:, :: 1 + runs.size // 100_000]) / sizes.min()
    )
    if min(tolerance, 1) ** len(runs) * runs.shape[1] ** 2 > _FALSE_ALARMS:
        return False
    runs = runs[:, runs.any(0)] / sizes
    sums = np.pad(runs.cumsum(1), ((0, 0), (1, 0)))
    neighbours = sums[:, np.argsort(np.sqrt(np.arange(len(sums)) + 2) @ sums)]
    return bool((np.abs(np.diff(neighbours)).max(0) < tolerance).any())


def _annotations(text: Any, time: pd.Index, fs: float) -> tuple[tuple[str, int, int], ...]:
    """From JSON that lists each one's text, onset and duration. Another program's attribute of that name is ignored."""
    try:
        marks = [(str(name), float(onset), float(lasts)) for name, onset, lasts in json.loads(text)]
        edges = np.reshape([(onset, onset + lasts) for _, onset, lasts in marks], (-1, 2))
        ends = np.searchsorted(time, edges - 0.5 / fs).tolist()
    except (TypeError, ValueError):
        return ()
    return tuple(
        (mark[0], start, stop) for mark, (start, stop) in zip(marks, ends, strict=True) if start < stop
    )


@dataclass(frozen=True)
class History:
    """A baseline correction and joins call for free levels, and a filter for a noise floor.

    Attributes
    ----------
    baselined
        Whether each trial has had a level of its own subtracted.
    joins
        The first samples of recordings that were put after others.
    lowpass
        The edge of a low-pass filter, in cycles per sample, if one is on record.
    annotations
        Each one's text, its first sample, and the sample after its last.
    """

    baselined: bool = False
    joins: tuple[int, ...] = ()
    lowpass: float | None = None
    annotations: tuple[tuple[str, int, int], ...] = ()

    @classmethod
    def read(cls, attrs: Mapping[Any, Any], cube: Array, time: pd.Index, fs: float) -> "History":
        """From a container's `baseline_corrected`, `joins` (times), `lowpass` and `annotations`; and the values."""
        joins, lowpass = (
            pd.to_numeric(np.ravel(attrs.get(key, ())), "coerce") for key in ("joins", "lowpass")
        )
        edge = float(lowpass[0]) / fs if len(lowpass) else 0
        usable = len(joins) and len(cube) == 1 and time.dtype.kind in "iuf"
        starts = np.unique(np.searchsorted(time, joins - 0.5 / fs)) if usable else ()
        return cls(
            len(cube) > 1 and bool(attrs.get("baseline_corrected") or _has_baseline(cube)),
            tuple(int(start) for start in starts if 0 < start < len(time)),
            edge if 0 < edge < 0.5 else None,
            _annotations(attrs.get("annotations"), time, fs),
        )

    def attrs(self, time: pd.Index, fs: float) -> dict[str, Any]:
        """What `read` takes."""
        marks = [(text, float(time[start]), (stop - start) / fs) for text, start, stop in self.annotations]
        known = {
            "baseline_corrected": int(self.baselined),
            "joins": [float(time[start]) for start in self.joins],
            "lowpass": self.lowpass and self.lowpass * fs,
            "annotations": marks and json.dumps(marks),
        }
        return {name: value for name, value in known.items() if value}

    def head(self, count: int) -> "History":
        marks = tuple(
            (text, start, min(stop, count)) for text, start, stop in self.annotations if start < count
        )
        return replace(self, joins=tuple(start for start in self.joins if start < count), annotations=marks)

    def _pieces(self, cube: Array) -> tuple[list[Array], Array]:
        """The parts between joins, of which a very short one goes with the one before; and their lengths."""
        ends = np.diff([0, *self.joins, cube.shape[2]]) >= _LEAST_PIECE
        pieces = np.split(cube[0], np.array([0, *self.joins])[ends][1:], axis=1)
        return pieces, np.array([one.shape[1] for one in pieces])

    def parted(self, cube: Array) -> tuple[Array, list[str]]:
        """The values with a gap at each join, too long for one side to predict the other; and notes for the user."""
        if not self.joins:
            return cube, ["Each trial was baseline-corrected, so its level is free."] * self.baselined
        (pieces, lengths), cube = self._pieces(cube), cube.copy()
        gap = max(_LEAST_GAP, levels.memory(pieces, 1 + int(_GAP_SHARE * np.median(lengths))))
        for start in self.joins:
            if np.isfinite(cube[..., start - 1 : start + 1]).any():
                cube[..., max(0, start - gap // 2) : start + gap - gap // 2] = np.nan
        return cube, [
            f"The recording starts anew at {len(self.joins)} join{'s' * (len(self.joins) > 1)}: each part has its "
            "own level, and the values around a join are left out."
        ]

    def offsets(self, cube: Array) -> Array | None:
        """The free levels to subtract from values shaped (trial, channel, time), if there are any."""
        if self.baselined:
            evoked = np.ma.masked_invalid(cube).mean(0).filled(np.nan)
            return levels.free_levels(list(cube - evoked))[..., None]
        if self.joins:
            pieces, lengths = self._pieces(cube)
            return np.repeat(levels.free_levels(pieces).T, lengths, axis=1)[None]
        return None

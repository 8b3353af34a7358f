"""Channels and trials as inference sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data.modelled import ModelledSeries


def _joined(name: str) -> cached_property:
    return cached_property(lambda self: np.concatenate([getattr(run, name) for run in self.runs]))


@dataclass(frozen=True, eq=False)
class ModelledTrials(ModelledSeries):
    """`count` runs of one series, standardised alike. Arrays over time have the runs end to end."""

    count: int = 1

    @cached_property
    def _apart(self) -> list[ModelledSeries]:
        return [
            ModelledSeries(row, self.centred, self.transform, self.difference)
            for row in self.values.reshape(self.count, -1)
        ]

    @cached_property
    def units(self) -> tuple[float, float]:
        pooled = np.concatenate([run._differences(run.filled)[run.seen[run.start :]] for run in self._apart])
        return ModelledSeries(pooled, self.centred).units

    @cached_property
    def runs(self) -> list[ModelledSeries]:
        for run in self._apart:
            vars(run)["units"] = self.units
        return self._apart

    x, seen, filled = _joined("x"), _joined("seen"), _joined("filled")

    @cached_property
    def start(self) -> int:
        return sum(self.difference)

    @property
    def has_gaps(self) -> bool:
        return any(run.has_gaps for run in self.runs)

    def log_slopes(self) -> Array:
        return np.concatenate([run.log_slopes() for run in self.runs])


@dataclass(frozen=True, eq=False)
class ModelledChannels:
    """The user's `cube`, shaped (trial, channel, time), with each channel scaled to unit variance.

    `x` and `filled` are shaped (time, channel, trial), so that the past of each time is one block of memory.
    """

    cube: Array
    centred: bool

    start = 0

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """Each channel's centre and scale."""
        each = [ModelledSeries(one.ravel(), self.centred).units for one in self.cube.swapaxes(0, 1)]
        return np.array(each)[:, 0], np.array(each)[:, 1]

    def in_same_units(self, values: Array) -> "ModelledChannels":
        """Other values, standardised as these are."""
        other = ModelledChannels(values.reshape(self.cube.shape), self.centred)
        vars(other)["units"] = self.units
        return other

    @cached_property
    def x(self) -> Array:
        centre, scale = self.units
        return np.ascontiguousarray((self.cube.T - centre[:, None]) / scale[:, None])

    def restored(self, x: Array) -> Array:
        """The inverse of `x`, in the order of the user's values."""
        centre, scale = self.units
        return (centre[:, None] + scale[:, None] * x).T.ravel()

    @cached_property
    def missing(self) -> Array:
        return np.isnan(self.x)

    @cached_property
    def filled(self) -> Array:
        """`x`, with straight lines for stand-ins across the gaps."""
        filled, time = np.nan_to_num(self.x), np.arange(len(self.x))
        for k, r in np.argwhere(self.missing.any(0) & ~self.missing.all(0)):
            known = ~self.missing[:, k, r]
            filled[:, k, r] = np.interp(time, time[known], filled[known, k, r])
        return filled

    @cached_property
    def seen(self) -> Array:
        return np.isfinite(self.cube).ravel()

    @cached_property
    def observed(self) -> int:
        return int(self.seen.sum())

    @property
    def has_gaps(self) -> bool:
        return self.observed < self.cube.size

    @cached_property
    def innovation_sd(self) -> Array:
        """What a short autoregression leaves of each channel by itself: the scale of a link's coefficients."""
        lags, sds = min(4, len(self.x) // 8), []
        for runs in self.filled.swapaxes(0, 1):
            rows = np.lib.stride_tricks.sliding_window_view(runs - runs.mean(), lags + 1, 0).reshape(
                -1, lags + 1
            )
            sds.append(np.linalg.cholesky(rows.T @ rows / len(rows) + 1e-12 * np.eye(lags + 1))[-1, -1])
        return np.array(sds)

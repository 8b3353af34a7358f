"""One finding, and the table of them all."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes.data.series import Series
from lsb_bayes.results.changes.wording import when

type Kind = Literal["jump", "bend", "drift"]
type What = Literal["level", "slope", "amplitude", "spectrum", "memory"]

LEAST_LISTED = 0.05


@dataclass(frozen=True, eq=False)
class Change:
    """`chances[i]` is the probability that it is real and at the sample `first + i`. A drift spreads its own evenly
    over its span. `size` is a sentence without its time, as in "The level rose by 3 (2 to 4)".
    """

    kind: Kind
    what: What
    first: int
    chances: Array
    size: str

    @classmethod
    def drift(cls, what: What, first: int, last: int, probability: float, size: str) -> "Change":
        count = last - first + 1
        return cls("drift", what, first, np.full(count, probability / count), size)

    @property
    def probability(self) -> float:
        return min(float(self.chances.sum()), 1.0)

    @property
    def samples(self) -> tuple[int, int, int]:
        """The median and the 95% interval; for a drift, the middle and the ends."""
        last = len(self.chances) - 1
        if self.kind == "drift":
            return self.first + last // 2, self.first, self.first + last
        shares = np.cumsum(self.chances) / self.chances.sum()
        at, lower, upper = (self.first + np.searchsorted(shares, [0.5, 0.025, 0.975])).tolist()
        return at, lower, upper

    def text(self, series: Series) -> str:
        at, lower, upper = self.samples
        if self.kind == "drift":
            return f"{self.size} gradually, from {when(series, lower)} to {when(series, upper)}."
        doubt = f" (between {when(series, lower)} and {when(series, upper)})" if lower < upper else ""
        return f"{self.size} at {when(series, at)}{doubt}."


@dataclass(frozen=True, eq=False)
class Changes:
    """All that was found in a series. `trend` is the smooth course of its level in words, if it has one."""

    series: Series
    found: tuple[Change, ...]
    trend: str = ""

    def listed(self, least: float = LEAST_LISTED) -> list[Change]:
        """Likeliest first, and in the order of time where they are as good as equally likely."""
        kept = (one for one in self.found if one.probability >= least)
        return sorted(kept, key=lambda one: (-round(one.probability, 4), one.samples[0]))

    def table(self) -> pd.DataFrame:
        rows = self.listed()
        samples = np.array([one.samples for one in rows], int).reshape(-1, 3)

        def words(column: Iterable[str]) -> pd.Series:
            return pd.Series(list(column), dtype=str)

        return pd.DataFrame(
            {
                "kind": words(one.kind for one in rows),
                "what": words(one.what for one in rows),
                **{
                    name: self.series.time[at]
                    for name, at in zip(("time", "lower", "upper"), samples.T, strict=True)
                },
                "probability": np.array([round(one.probability, 4) for one in rows], float),
                "text": words(one.text(self.series) for one in rows),
            }
        )

    def break_probability(self) -> xr.DataArray:
        none = np.ones(len(self.series))
        for one in self.found:
            if one.kind != "drift":
                none[one.first : one.first + len(one.chances)] *= 1 - one.chances.clip(0, 1)
        attrs = {"long_name": "probability that a new state starts"}
        return xr.DataArray(
            1 - none, {"time": self.series.time_coordinate()}, "time", "break_probability", attrs
        )

"""One finding, and the table of them all."""

from collections.abc import Iterable
from dataclasses import dataclass, field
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
    """A jump, a bend or a drift.

    Attributes
    ----------
    samples
        The first sample of the new state with its 95% interval, or a drift's middle and ends.
    size
        A sentence without its time, as in "The level rose by 3 (2 to 4)".
    chances
        For a break, the probability that it is real and at each sample, from the sample `first`.
    rank
        Its place among those that are as likely, before their times decide.
    """

    kind: Kind
    what: What
    samples: tuple[int, int, int]
    probability: float
    size: str
    first: int = 0
    chances: Array = field(default_factory=lambda: np.zeros(0))
    rank: int = 0

    @classmethod
    def drift(cls, what: What, first: int, last: int, probability: float, size: str) -> "Change":
        return cls("drift", what, ((first + last) // 2, first, last), min(probability, 1.0), size)

    @classmethod
    def abrupt(cls, what: What, first: int, chances: Array, size: str, length: int) -> "Change":
        """A break that could be anywhere is no finding, so only the chance that it is near its time counts: within a
        twentieth of the series' `length`, or 5 samples.
        """
        totals, reach, each = np.r_[0, np.cumsum(chances)], max(5, length // 20), np.arange(len(chances))
        starts, ends = totals[(each - reach).clip(0)], totals[(each + reach + 1).clip(max=len(chances))]
        best = int((ends - starts).argmax())
        levels = [(starts[best] + ends[best]) / 2, 0.025 * totals[-1], 0.975 * totals[-1]]
        at, lower, upper = np.searchsorted(totals[1:], levels).tolist()
        samples = first + at, first + min(lower, at), first + max(upper, at)
        kind: Kind = "bend" if what == "slope" else "jump"
        return cls(kind, what, samples, min(float(ends[at] - starts[at]), 1.0), size, first, chances)

    def text(self, series: Series) -> str:
        at, lower, upper = self.samples
        if self.kind == "drift":
            return f"{self.size} gradually, from {when(series, lower)} to {when(series, upper)}."
        doubt = f" (between {when(series, lower)} and {when(series, upper)})" if lower < upper else ""
        return f"{self.size} at {when(series, at)}{doubt}."


@dataclass(frozen=True, eq=False)
class Changes:
    """All that was found in a series. `trend` is the smooth course of its level in words, if it has one.

    `remark` is a sentence on what is too much to list.
    """

    series: Series
    found: tuple[Change, ...]
    trend: str = ""
    remark: str = ""

    def listed(self, least: float = LEAST_LISTED) -> list[Change]:
        """Likeliest first, and in the order of time where they are as good as equally likely."""
        kept = (one for one in self.found if one.probability >= least)
        return sorted(kept, key=lambda one: (-round(one.probability, 4), one.rank, one.samples[0]))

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
            none[one.first : one.first + len(one.chances)] *= 1 - one.chances.clip(0, 1)
        attrs = {"long_name": "probability that a new state starts"}
        return xr.DataArray(
            1 - none, {"time": self.series.time_coordinate()}, "time", "break_probability", attrs
        )

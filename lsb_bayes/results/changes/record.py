"""One finding, and the table of them all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from lsb_bayes.core.bases import Basis
from lsb_bayes.core.curves import Curve
from lsb_bayes.data.series import Series
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.events import reach
from lsb_bayes.results.changes.wording import lowered, when

type Kind = Literal["jump", "bend", "drift", "burst"]
type What = Literal["level", "slope", "effect", "season", "amplitude", "spectrum", "memory", "link", "power"]
type Period = tuple[int, int]  # its first and its last sample

LEAST_LISTED = 0.05
OF_A_MOMENT = ("level", "effect", "season")  # the others are measured over a period


class Weigher(Protocol):
    """The probability of some of one structure's terms, which takes more fits than results may make."""

    def against(self, smaller: Specification) -> float:
        """That of what the structure has and the `smaller` one lacks."""

    def of_terms(self, terms: Iterable[tuple[str, Basis]]) -> float:
        """That of these terms of these curves or blocks, given all the rest."""


def part_of(series: Series, curve: Curve) -> str:
    """The channel or the link that a curve belongs to, or nothing if the series has no channels."""
    if not series.channels:
        return ""
    if not curve.is_link:
        return str(series.channels[curve.channel])
    return f"{series.channels[curve.source]} {'→' if curve.lag else '↔'} {series.channels[curve.channel]}"


@dataclass(frozen=True, eq=False)
class Change:
    """A jump, a bend, a drift or a burst.

    Attributes
    ----------
    what
        "power" stands for the amplitude, the spectrum or the memory, until its size tells which.
    samples
        The first sample of the new state with its 95% interval; a drift's middle and ends; or a burst's start and ends.
    before, after
        The periods whose difference is its size.
    sentence
        Without its time, as in "The level rose by 3 (2 to 4)".
    size
        The estimate and the 95% interval.
    sure_of_kind
        False for a drift that could as well be a jump.
    rank
        Its place among those that are as likely, before their times decide.
    curves
        Where there are channels, the curves of the one channel or link that it is of.
    subject
        The covariate or the season that it is of, as `Basis.subject` names it.
    """

    kind: Kind
    what: What
    samples: tuple[int, int, int]
    probability: float
    before: Period = (0, 0)
    after: Period = (0, 0)
    sentence: str = ""
    size: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    sure_of_kind: bool = True
    rank: int = 0
    curves: tuple[Curve, ...] = ()
    subject: str = ""

    @classmethod
    def drift(cls, what: What, first: int, last: int, probability: float, length: int) -> "Change":
        width = min(reach(length), (last - first + 1) // 4 + 1) - 1 if what not in OF_A_MOMENT else 0
        periods = (first, first + width), (last - width, last)
        return cls("drift", what, ((first + last) // 2, first, last), min(probability, 1.0), *periods)

    @property
    def of_mean(self) -> bool:
        return self.what in (*OF_A_MOMENT, "slope")

    @property
    def sort(self) -> tuple[bool, str]:
        """Findings of one sort part the series into states."""
        return self.of_mean, self.subject

    @property
    def channel(self) -> int:
        return self.curves[0].channel if self.curves else 0

    def text(self, series: Series) -> str:
        if self.curves and self.what != "link":
            return f"In {series.channels[self.channel]}, {lowered(replace(self, curves=()).text(series))}"
        at, lower, upper = (when(series, sample) for sample in self.samples)
        if self.kind == "burst":
            return f"{self.sentence} briefly, from {lower} to {upper}."
        if self.kind == "drift":
            how = " gradually," if self.sure_of_kind else ", gradually or in a step,"
            return f"{self.sentence}{how} from {lower} to {upper}."
        return f"{self.sentence} at {at}" + (f" (between {lower} and {upper})." if lower != upper else ".")


@dataclass(frozen=True, eq=False)
class Changes:
    """All that was found in a series, likeliest first. `trend` is the smooth course of its level in words, if that is
    a trait of the series. `remark` is a sentence on what is too much to list.
    """

    series: Series
    found: tuple[Change, ...]
    trend: str = ""
    remark: str = ""

    def listed(self, least: float = LEAST_LISTED) -> list[Change]:
        """Likeliest first, and in the order of time where they are as good as equally likely."""
        kept = (one for one in self.found if one.probability >= least)
        return sorted(kept, key=lambda one: (-round(one.probability, 4), one.rank, one.samples[0]))


def table(series: Series, rows: Sequence[Change]) -> pd.DataFrame:
    samples = np.array([one.samples for one in rows], int).reshape(-1, 3)
    sizes = np.array([one.size for one in rows], float).reshape(-1, 3)

    def words(column: Iterable[str]) -> pd.Series:
        return pd.Series(list(column), dtype=str)

    return pd.DataFrame(
        {
            "kind": words(one.kind for one in rows),
            "what": words(one.what for one in rows),
            **{name: series.time[at] for name, at in zip(("time", "lower", "upper"), samples.T, strict=True)},
            "probability": np.array([round(one.probability, 4) for one in rows], float),
            "text": words(one.text(series) for one in rows),
            **dict(zip(("size", "size_lower", "size_upper"), sizes.T, strict=True)),
            **({"channel": words(part_of(series, one.curves[0]) for one in rows)} if series.channels else {}),
        }
    )

"""A period of a series: one stretch of its time, or several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.data.series import Series


@dataclass(frozen=True, eq=False)
class Period:
    """Some `samples` of a series, in order; and the `name` of its annotation, if it is one.

    It is in the trials that have these `labels`.
    """

    series: Series
    samples: Array
    name: str = ""
    labels: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, series: Series, given: Any, argument: str) -> "Period":
        """From a slice or a pair (start, stop), a list of those, a mask over time, or an annotation's name.

        Or from a dict of labels, whose "time" is any of those.
        """
        if isinstance(given, Mapping):
            labels = {name: one for name, one in given.items() if name != "time"}
            return replace(cls.of(series, given.get("time", slice(None)), argument), labels=labels)
        if isinstance(given, str) and series.history.annotations:
            return cls(series, _annotated(series, given), given)
        if _is_mask(given):
            return cls(series, _masked(series, given, argument))
        many = isinstance(given, list | tuple) and all(isinstance(one, slice | list | tuple) for one in given)
        spans = [_as_slice(one, argument) for one in (given if many and given else [given])]
        return cls(series, np.unique(np.concatenate([series.positions(span) for span in spans])))

    @property
    def stretches(self) -> Array:
        """The first and the last sample of each, shaped (n, 2)."""
        cuts = np.flatnonzero(np.diff(self.samples) > 1)
        return np.column_stack([self.samples[np.r_[0, cuts + 1]], self.samples[np.r_[cuts, -1]]])

    @property
    def ends(self) -> list[Any]:
        """Their times, as numbers or text: first, last, first, last and so on."""
        times = self.series.time[self.stretches.ravel()]
        return list(times.astype(str)) if self.series.dated else times.tolist()

    def __str__(self) -> str:
        which = [str(one) if _is_word(one) else f"{name} {one}" for name, one in self.labels.items()]
        return ", ".join(which if which and len(self.samples) == len(self.series) else [*which, self._when()])

    def _when(self) -> str:
        if self.name:
            return self.name
        first, *_, last = self.ends if self.series.dated else (f"{end:.7g}" for end in self.ends)
        span = f"{first} to {last}" + ("" if self.series.dated else f" {self.series.time_units}").rstrip()
        return span if (count := len(self.stretches)) == 1 else f"{count} stretches from {span}"


def _is_word(level: Any) -> bool:
    """Whether a level makes sense without the name of its label."""
    return isinstance(level, str) and level not in ("True", "False") and not level.lstrip("-")[:1].isdigit()


def _as_slice(span: Any, argument: str) -> slice:
    if isinstance(span, tuple | list) and len(span) == 2:
        return slice(*span)
    if not isinstance(span, slice):
        raise TypeError(
            f"{argument} must be a period in the series' own time, slice(start, stop), not {span!r:.100}. It may also "
            "be a list of slices, a boolean array over time, the name of one of a recording's annotations, or a dict "
            'of labels such as {"condition": "rest"}.'
        )
    return span


def _is_mask(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(one, bool | np.bool_) for one in given)
    return pd.api.types.is_bool_dtype(getattr(given, "dtype", float)) and np.ndim(given) > 0


def _masked(series: Series, mask: Any, argument: str) -> Array:
    """A mask with times of its own must have the series' times, or it would be laid over the wrong ones."""
    if np.shape(mask) != (len(series),):
        raise ValueError(
            f"{argument} must have one entry for each of the {len(series)} times, not {np.shape(mask)}."
        )
    index = mask.get_index(mask.dims[0]) if hasattr(mask, "get_index") else getattr(mask, "index", None)
    if isinstance(index, pd.DatetimeIndex) and series.dated and (index != series.time).any():
        raise ValueError(f"{argument} has other dates than the series. Reindex it, or pass its values alone.")
    if not len(samples := np.flatnonzero(pd.Series(np.asarray(mask), dtype="boolean").fillna(False))):
        raise ValueError(f"{argument} is False at every time, so it holds no samples.")
    return samples


def _annotated(series: Series, name: str) -> Array:
    marks = series.history.annotations
    if not (own := [np.arange(start, stop) for text, start, stop in marks if text == name]):
        names = listed(map(repr, dict.fromkeys(text for text, *_ in marks)), 12)
        raise ValueError(f"No annotation that lasts is called {name!r}. The recording has {names}.")
    return np.unique(np.concatenate(own))

"""Other measured series as a basis."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases.base import MAX_BASIS_SIZE, Basis, Constant
from lsb_bayes.data import alignment
from lsb_bayes.data.irregular import places_on
from lsb_bayes.data.parsing.labels import time_labels
from lsb_bayes.data.series import Series


def _numbered(first: int, count: int) -> tuple[str, ...]:
    return tuple(f"x{first + i + 1}" for i in range(count))


@dataclass(frozen=True, repr=False, eq=False, init=False)
class Covariates(Basis):
    """The constant and the columns of `table`: a DataFrame, Series, DataArray, dict of columns or (T, k) array.

    Rows are matched to the series by their dates or numeric labels, in any order. Rows past its end serve
    forecasts; otherwise pass `forecast(steps, covariates=future)`. An array needs one row for each value, in
    order. A covariate may be missing only where the series is. Coefficients keep the columns' names (x1, x2, ..
    if there are none) and units, and the prior depends on neither the units nor the order of the columns.
    At irregular times, the rows are joined by straight lines on the grid of the process.

    >>> Covariates({"rain": [3, 0, 5]}).matrix(3).tolist()
    [[1.0, 3.0], [1.0, 0.0], [1.0, 5.0]]
    """

    values: Array
    names: tuple[str, ...]
    index: pd.Index | None

    regressor = True

    def __init__(self, table: Any) -> None:
        frame, indexed = alignment.as_frame(table, "The table of Covariates")
        if frame.empty:
            raise ValueError("The table of Covariates is empty.")
        count = whole_number(frame.shape[1], "The number of covariates (columns)", 1, MAX_BASIS_SIZE - 1)
        names = (
            _numbered(0, count) if alignment.counts_rows(frame.columns) else tuple(map(str, frame.columns))
        )
        if len(set(names)) < count:
            raise ValueError(f"Each covariate needs its own name, not {', '.join(names)}.")
        vars(self).update(
            values=alignment.numbers_of(frame), names=names, index=frame.index if indexed else None
        )
        if np.isinf(self.values).any():
            raise ValueError(
                f"The covariate {names[np.isinf(self.values).any(0).argmax()]!r} has infinite values."
            )

    def __len__(self) -> int:
        return 1 + len(self.names)

    def __repr__(self) -> str:
        return f"Covariates({', '.join(self.names)})"

    def __hash__(self) -> int:
        return hash(self.names)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Covariates)
            and self.names == other.names
            and np.array_equal(self.values, other.values, equal_nan=True)
            and (other.index is None if self.index is None else self.index.equals(other.index))
        )

    def _with(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed

    @property
    def unnamed(self) -> bool:
        return all(name[:1] == "x" and name[1:].isdigit() for name in self.names)

    def labels(self) -> list[str | None]:
        return [f"column {name}" if name.isdigit() else name for name in self.names]

    def ranks(self) -> Array:
        return np.ones(len(self.names), int)

    def departures(self, u: Array) -> Array:
        if len(self.values) < len(u) or np.isnan(self.values[: len(u)]).any():
            raise ValueError(f"{self!r} needs {len(u)} rows without missing values.")
        return self.values[: len(u)]

    def beside(self, terms: Sequence[Basis]) -> Basis:
        place = next(i for i, term in enumerate(terms) if term is self)
        taken = [name for term in terms[:place] if isinstance(term, Covariates) for name in term.names]
        if not (shared := [name for name in self.names if name in taken]):
            return self
        if self.unnamed:
            return self._with(names=_numbered(len(taken), len(self.names)))
        raise ValueError(f"The covariate {shared[0]!r} is in the sum twice.")

    @property
    def carriers(self) -> tuple[Self, ...]:
        return tuple(
            self._with(values=self.values[:, [i]], names=(name,)) for i, name in enumerate(self.names)
        )

    def positions(self, other: Basis) -> list[int]:
        own, wanted = self.carriers, other.carriers if isinstance(other, Covariates) else ()
        return [own.index(one) for one in wanted] if all(one in own for one in wanted) else []

    def among(self, terms: Sequence[Basis]) -> Basis:
        """A sum numbers its unnamed columns anew."""
        columns = [one for term in terms if isinstance(term, Covariates) for one in term.carriers]
        renamed = (one for one in columns if one == self._with(names=one.names))
        return self if self in columns else next(renamed, self)

    def resized(self, length: int, new: int) -> Basis:
        """A column that has not yet moved, such as a later intervention, says nothing and is left out."""
        kept = np.ptp(self.values[:new], axis=0) > 0
        names = tuple(name for name, keep in zip(self.names, kept, strict=True) if keep)
        return self._with(values=self.values[:, kept], names=names) if names else Constant()

    def starting_with(self, series: Series, values: Array) -> Self:
        """These covariates with other `values`, whose rows are the series' times and then those that follow."""
        more = len(values) - len(series)
        return self._with(
            values=values, index=series.time.append(series.future(more)) if more else series.time
        )

    def at(self, times: pd.Index, series: Series) -> Array:
        """The rows at some times on the grid of `series`, with NaN where there is none."""
        labels = self._times(times, series)
        if labels is None and len(self.values) != len(times):
            raise ValueError(
                f"{self!r} has {len(self.values)} rows for the {len(times)} times from {times[0]} to {times[-1]}, "
                "and no index of such times to match them by. Give it one row for each, or that index."
            )
        if labels is None:
            return self.values.copy()
        rows = alignment.rows_at(labels, times, series)
        if ((labels > times[0]) & (labels < times[-1])).sum() > 2 * len(times):
            raise ValueError(
                f"{self!r} has several rows for each step of the series. Resample it to those steps."
            )
        return np.where(rows[:, None] < 0, np.nan, self.values[rows])

    def _times(self, times: pd.Index, series: Series) -> pd.Index | None:
        """The rows' times, or None if they can only be taken in order."""
        if self.index is None:
            return None
        in_samples = not series.dated and series.grid.step == 1
        if alignment.counts_rows(self.index) and (len(self.index) == len(times) or not in_samples):
            return None
        labels = alignment.times_of(self.index, series, repr(self))
        unlabelled = not series.dated and series.time[0] == 0
        if labels is not None and unlabelled and times is series.time and labels.min() > times[-1]:
            return None  # the series came as a plain array
        return labels

    def _on_grid(self, series: Series) -> "Covariates":
        """Rows at irregular times, as the values have, joined by straight lines at the times of the grid."""
        index, own = self.index, series.measured.time
        if index is not None and index.is_unique and series.time.isin(index).all():
            return self
        if len(self.values) == len(own) and not alignment.tells_time(index, series):
            places, values = series.places, series.in_order(self.values.T)
        elif index is not None and alignment.tells_time(index, series):
            places, values = (
                places_on(series.grid, series.time[0], time_labels(index, None)[0]),
                self.values.T,
            )
        else:
            return self
        table = pd.DataFrame(values.T).groupby(places).mean()
        steps = np.arange(max(len(series), int(places.max()) + 1))
        lines = table.reindex(table.index.union(steps)).interpolate("index").loc[steps].to_numpy()
        return self.starting_with(series, lines)

    def aligned(self, series: Series) -> Basis:
        if series.irregular is not None and (on_grid := self._on_grid(series)) is not self:
            return on_grid.aligned(series)
        values, needed = self.at(series.time, series), np.isfinite(series.values)
        for name, column in zip(self.names, values.T, strict=True):
            known = np.isfinite(column)
            if (lacking := needed & ~known).any():
                raise ValueError(
                    f"The covariate {name!r} is missing at {lacking.sum()} of the series' times, first at "
                    f"{series.time[lacking][0]}. Fill it in, set the series to NaN there, or check that both have "
                    "the same index."
                )
            if not np.ptp(column[needed]):
                raise ValueError(f"The covariate {name!r} is constant, and the basis already has a constant.")
            column[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), column[known])
        labels = self._times(series.time, series)
        if labels is not None and (later := int((labels > series.time[-1]).sum())):
            values = np.vstack([values, self.at(series.future(later), series)])
        return self.starting_with(series, values)

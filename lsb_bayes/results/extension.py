"""A fit carried on to a longer series, without another search."""

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, Seed
from lsb_bayes.data import alignment
from lsb_bayes.data.series import Series
from lsb_bayes.inference.estimate import Estimate, Options
from lsb_bayes.inference.estimate import estimate as fit_model
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.averaging import Member
from lsb_bayes.results.forecasting.future import refuse_unused, with_future
from lsb_bayes.results.search import Search


def _following(series: Series, new: Any) -> Array:
    """The new values at the times that follow the series, with NaN at any that their labels skip."""
    frame, indexed = alignment.as_frame(new, "new")
    if frame.empty or frame.shape[1] != 1:
        raise ValueError(f"new must be one series of one or more values, not shape {frame.shape}.")
    values, end = alignment.numbers_of(frame)[:, 0], series.time[-1]
    if not indexed or alignment.counts_rows(frame.index):
        if np.array_equal(values[: len(series)], series.values, equal_nan=True):
            raise ValueError("new starts with the fitted series itself. Pass only the values that follow it.")
        return values
    if (labels := alignment.times_of(frame.index, series, "new")) is None:
        raise ValueError(f"new is not indexed by times like the series' ({end}). Pass its values alone.")
    if labels.min() <= end:
        raise ValueError(f"new starts at {labels.min()}, but must follow the series, which ends at {end}.")
    if labels.min() - end > end - series.time[0]:
        raise ValueError(f"new starts at {labels.min()}, longer after the series ends ({end}) than it lasts.")
    times = series.future(alignment.steps_to(series, labels.max()))
    rows = alignment.rows_at(labels, times, series)
    if (rows >= 0).sum() != len(values):
        raise ValueError(
            f"The times of new are not on the series' steps, which go on {times[0]}, {times[1]}, ..."
        )
    return np.where(rows < 0, np.nan, values[rows])[: np.flatnonzero(rows >= 0)[-1] + 1]


@dataclasses.dataclass(frozen=True)
class _Extension:
    """The longer `series`, and the user's table of covariates at its new times."""

    series: Series
    covariates: Any

    def _ready(self, spec: Specification) -> Specification:
        needed = np.isfinite(self.series.values[len(spec.series) :])
        return with_future(spec, len(needed), self.covariates, needed)

    def spec(self, spec: Specification) -> Specification:
        return self._ready(spec).resized(self.series)

    def fitted(
        self, spec: Specification, estimate: Estimate, options: Options
    ) -> tuple[Specification, Estimate]:
        before = self._ready(spec)
        longer = before.resized(self.series)
        start = longer.coordinates.continued(before.coordinates, estimate.theta)
        return longer, fit_model(longer, options, [start])

    def member(self, member: Member) -> tuple[Specification, Estimate]:
        """Members only lend their draws, so the normal approximation is enough."""
        method = "mle" if member.estimate.method == "mle" else "map"
        options = Options.build(method, member.estimate.seed, progressbar=False)
        return self.fitted(member.spec, member.estimate, options)


def extend(
    spec: Specification,
    estimate: Estimate,
    search: Search | None,
    new: Any,
    covariates: Any,
    random_seed: Seed,
    progressbar: bool,
) -> tuple[Specification, Estimate, Search | None]:
    refuse_unused([spec], covariates)
    extension = _Extension(spec.series.followed_by(_following(spec.series, new)), covariates)
    chains, draws = (None, 1000) if estimate.draws is None else estimate.draws.shape[:2]
    seed = estimate.seed if random_seed is None else random_seed
    longer, found = extension.fitted(
        spec, estimate, Options.build(estimate.refit_method, seed, draws, chains, progressbar)
    )
    if search is None:
        return longer, found, None

    def carried(members: tuple[Member, ...]) -> tuple[Member, ...]:
        """A member that the new values rule out, as a zero does a log, gives its weight to the others."""
        kept = []
        for one in members:
            with suppress(ValueError):
                own, refitted = (longer, found) if one.estimate is estimate else extension.member(one)
                kept.append(dataclasses.replace(one, spec=own, estimate=refitted))
        total = sum(one.weight for one in kept)
        return tuple(dataclasses.replace(one, weight=one.weight / total) for one in kept)

    sets: dict[str, Any] = {
        name: carried(value)
        for name, value in vars(search).items()
        if isinstance(value, tuple) and value and isinstance(value[0], Member)
    }
    note = f" The search saw only the first {len(spec.series)} values."
    reason = search.reason if "The search saw only" in search.reason else search.reason + note
    tested = longer if search.tested is spec else extension.spec(search.tested)
    return longer, found, dataclasses.replace(search, reason=reason, tested=tested, **sets)

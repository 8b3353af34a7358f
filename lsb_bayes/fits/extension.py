"""A fit carried on to a longer series, without another search."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array, Seed
from lsb_bayes._support.printing import listed
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.bases import Breaks
from lsb_bayes.core.observation import Observation
from lsb_bayes.data import alignment
from lsb_bayes.data.grouping import Grouping
from lsb_bayes.data.series import Series
from lsb_bayes.data.trial_labels import plain
from lsb_bayes.inference.changepoints.climb import weigh
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import Options
from lsb_bayes.inference.estimate import estimate as fit_model
from lsb_bayes.inference.fitting import placing_of, posterior
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.modelling.building import resized
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import Family, families, starts_of
from lsb_bayes.posterior.members import Member, reweighted
from lsb_bayes.posterior.search import Search
from lsb_bayes.results.forecasting.future import refuse_unused, with_future


def _as_columns(series: Series, new: Any) -> tuple[pd.DataFrame, bool]:
    """A column for each run, and whether the rows have labels."""
    labels = series.labels
    shape = tuple(map(len, labels.values()))
    if labels and isinstance(new, pd.DataFrame | Mapping):
        frame, indexed = alignment.as_frame(new, "new")
        last, times = list(labels)[-1], {"time": frame.index.rename("time")} if indexed else {}
        new = xr.DataArray(alignment.numbers_of(frame), {last: list(frame.columns)} | times, ("time", last))
    if not labels:
        frame, indexed = alignment.as_frame(new, "new")
    elif isinstance(new, xr.DataArray):
        if set(new.dims) != {*labels, "time"} or any(
            set(new.get_index(dim)) != set(own) for dim, own in labels.items()
        ):
            raise ValueError(
                f"new must be over time and the fit's own {listed(f'{dim}s' for dim in labels)}: {labels!r:.200}."
            )
        new = new.sel(labels)
        for name, own in series.trial_labels.items():
            if name in new.coords and plain(np.ravel(new[name])) != own:
                raise ValueError(
                    f"new has its trials in another order: their {name!r} differs from the fit's."
                )
        rows = new.transpose("time", *labels).to_numpy().reshape(new.sizes["time"], -1)
        frame, indexed = pd.DataFrame(rows, new.get_index("time")), "time" in new.indexes
    elif np.shape(new)[:-1] == shape:
        frame, indexed = (
            pd.DataFrame(np.ma.filled(np.ma.array(new, float), np.nan).reshape(math.prod(shape), -1).T),
            False,
        )
    else:
        raise ValueError(
            f"new must be shaped {(*shape, 'steps')}, with time last as in fit.series, and not {np.shape(new)}."
        )
    if frame.empty or frame.shape[1] != math.prod(shape):
        raise ValueError(f"new must be one series of one or more values, not shape {frame.shape}.")
    return frame, indexed


def _following(series: Series, frame: pd.DataFrame, indexed: bool) -> tuple[Array, pd.Index | None]:
    """The row of the new values for each time that follows the series, or -1 at any that their labels skip; and
    those times, if they are irregular.
    """
    values, end = alignment.numbers_of(frame), series.measured.time[-1]
    rows_after = pd.RangeIndex(len(series), len(series) + len(frame))  # of a table that was cut in two
    numbered = frame.index.dtype.kind in "iu" and frame.index.equals(rows_after) and series.time[0] == 0
    if not indexed or numbered or alignment.counts_rows(frame.index):
        if series.irregular:
            raise ValueError("The series' times are irregular, so new must be indexed by its own times.")
        if np.array_equal(values[: len(series)].T.ravel(), series.values, equal_nan=True):
            raise ValueError("new starts with the fitted series itself. Pass only the values that follow it.")
        return np.arange(len(values)), None
    if (labels := alignment.times_of(frame.index, series, "new")) is None:
        raise ValueError(f"new is not indexed by times like the series' ({end}). Pass its values alone.")
    if labels.min() <= end:
        raise ValueError(f"new starts at {labels.min()}, but must follow the series, which ends at {end}.")
    if labels.min() - end > end - series.time[0]:
        raise ValueError(f"new starts at {labels.min()}, longer after the series ends ({end}) than it lasts.")
    if series.irregular:
        return labels.argsort(), labels.sort_values()
    times = series.future(alignment.steps_to(series, labels.max()))
    rows = alignment.rows_at(labels, times, series)
    if (rows >= 0).sum() != len(values):
        raise ValueError(
            f"The times of new are not on the series' steps, which go on {times[0]}, {times[1]}, ..."
        )
    return rows[: np.flatnonzero(rows >= 0)[-1] + 1], None


@dataclasses.dataclass(frozen=True)
class _Extension:
    """The longer `series`, the user's table of covariates at its new times, and what is known of all its values."""

    series: Series
    covariates: Any
    observation: Observation

    @classmethod
    def of(cls, spec: Specification, new: Any, covariates: Any, more: Observation | None) -> "_Extension":
        frame, indexed = _as_columns(spec.series, new)
        (rows, times), shape = _following(spec.series, frame, indexed), spec.series.measured.cube.shape

        def arranged(table: Any) -> Array:
            own = (
                alignment.numbers_of(_as_columns(spec.series, table)[0])
                if np.ndim(table)
                else np.full(frame.shape, table)
            )
            if own.shape != frame.shape:
                raise ValueError(
                    f"observation= needs one number, or one for each of the {len(frame)} new values."
                )
            return np.where(rows[:, None] < 0, np.nan, own[rows]).T.reshape(*shape[:2], -1)

        if more is None and spec.observation.per_value is not None:
            raise ValueError(
                f"This model has {spec.observation!r}, so pass observation= with those of the new values."
            )
        series = spec.series.followed_by(arranged(new), times)
        spec.observation.check(series.measured.values)
        return cls(series, covariates, spec.observation.followed_by(more, arranged, shape).aligned(series))

    def _ready(self, spec: Specification) -> Specification:
        needed = np.isfinite(self.series.outline.values[len(spec.series) :])
        if self.observation.per_value is not None:
            spec = dataclasses.replace(spec, observation=spec.observation.knowing(self.observation.per_value))
        return with_future(spec, len(needed), self.covariates, needed) if len(needed) else spec

    def spec(self, spec: Specification) -> Specification:
        return resized(self._ready(spec), self.series)

    def fitted(self, member: Member, options: Options) -> Member:
        """Breaks stay where they were, and the doubt about their places is taken anew."""
        before = self._ready(member.spec)
        longer = resized(before, self.series)
        found = fit_model(
            longer, options, [longer.coordinates.continued(before.coordinates, member.estimate.theta)]
        )
        placing = member.placing and placing_of(Structure(quick_laplace(longer, [found.theta])))[0]
        return dataclasses.replace(member, spec=longer, estimate=found, placing=placing)

    def rival(self, member: Member) -> Member:
        """It only lends its draws, so the normal approximation is enough."""
        method = "mle" if member.estimate.method == "mle" else "map"
        return self.fitted(member, Options.build(method, member.estimate.seed, progressbar=False))


@np.errstate(all="ignore")
def _with_new_breaks(spec: Specification, theta: Array) -> Specification | None:
    """The leader of a free search with one or more further breaks in its level or its curves, if it needs any."""
    own, opened = {family.key for family in families(spec)}, dataclasses.replace(spec, grouping=Grouping())
    for family in (Family.of(spec, [key], Breaks()) for key in ("mean", "sigma")):
        if family.curves and family.key not in own:
            opened = family.put_on(opened, ())
    with limit_threads():
        best = weigh(opened, [theta])[0].spec
    more = len(starts_of(best)) > len(starts_of(spec))
    return dataclasses.replace(best, grouping=spec.grouping) if more else None


def extend(
    members: Sequence[Member],
    search: Search | None,
    new: Any,
    covariates: Any,
    observation: Observation | None,
    random_seed: Seed,
    progressbar: bool,
) -> tuple[tuple[Member, ...], Search | None]:
    spec, estimate = members[0].spec, members[0].estimate
    refuse_unused([spec], covariates)
    extension = _Extension.of(spec, new, covariates, observation)
    chains, draws = (None, 1000) if estimate.draws is None else estimate.draws.shape[:2]
    seed = estimate.seed if random_seed is None else random_seed
    options = Options.build(estimate.refit_method, seed, draws, chains, progressbar)
    if search is None and families(spec):  # the user's own model, in which the new values may hold a break
        return posterior(extension.spec(spec), options), None
    done = {id(estimate): extension.fitted(members[0], options)}

    def carried(some: Sequence[Member]) -> tuple[Member, ...]:
        """A member that the new values rule out, as a zero does a log, gives its weight to the others."""
        kept = []
        for one in some:
            with suppress(ValueError):
                if id(one.estimate) not in done:
                    done[id(one.estimate)] = extension.rival(one)
                kept.append(dataclasses.replace(done[id(one.estimate)], weight=one.weight, starts=one.starts))
        return reweighted(kept)

    longer = carried(members)
    if search is None:
        return longer, None
    forecasters, leader = carried(search.forecasters), longer[0]
    tested = leader.spec if search.tested is spec else extension.spec(search.tested)
    if search.free and (broken := _with_new_breaks(leader.spec, leader.estimate.theta)):
        longer, forecasters, tested = posterior(broken, options), (), broken
    note = f" The search saw only the first {len(spec.series)} values."
    return longer, dataclasses.replace(
        search,
        reason=search.reason if "The search saw only" in search.reason else search.reason + note,
        tested=tested,
        forecasters=forecasters,
        plausible=longer if search.plausible else (),
        odds=None,  # they were of the shorter series
    )

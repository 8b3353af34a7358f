"""The mean, taken apart into its trend, its season and each covariate's effect."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases import Basis, Constant, Covariates
from lsb_bayes.data.modelled import Run
from lsb_bayes.data.transforms import Transform, untransformed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.draws import chosen

_CHUNK_ENTRIES = 2_000_000
_PLUG_INS = 100  # places of the breaks, over which the point estimate is averaged
_MOST_ENTRIES = 300_000_000


def _owners(basis: Basis, by_period: bool) -> Array:
    """The component that each function of the mean belongs to; none for a break, which each draw places anew."""
    owners = ["trend"]
    for term in basis.terms:
        if isinstance(term, Covariates):
            owners += [f"{name} (covariate)" if name in ("trend", "season") else name for name in term.names]
        elif term.season:
            owners += [f"season {term.season}" if by_period else "season"] * (len(term) - 1)
        else:
            owners += ["" if term.movable else "trend"] * (len(term) - 1)
    return np.array(owners)


def _of_breaks(member: Member, name: str, coef: Array, starts: Array, at: Array) -> Array:
    """What one mean's breaks add at these samples, shaped (times, n), from its coefficients (size, n)."""
    total, first = np.zeros((len(at), len(starts))), 0
    for family in families(member.spec):
        own = starts[:, first : first + len(family.starts)] if member.placing else np.array([family.starts])
        first += len(family.starts)
        if name in family.names and family.starts:
            sizes = coef[dict(member.spec.bases[name].slices())[family.term]]
            total += sum(
                family.term.shape(at[:, None] - start) * size
                for start, size in zip(own.T, sizes, strict=True)
            )
    return total


@dataclass(frozen=True)
class _OfRun:
    """One run's mean, whose coefficients `coef` are shaped (size, n). The first `plug_ins` are point estimates."""

    member: Member
    run: Run
    name: str
    coef: Array
    starts: Array
    plug_ins: int

    def parts(self, at: Array, by_period: bool) -> dict[str, Array]:
        """Each component of the transformed series, shaped (times, n)."""
        spec = self.member.spec
        basis = spec.bases.get(self.name, Constant())
        matrix, owners = basis.table_of(len(spec.series)), _owners(basis, by_period)
        names = filter(None, dict.fromkeys(owners.tolist()))
        parts = {name: matrix[at][:, owners == name] @ self.coef[owners == name] for name in names}
        if spec.difference:
            parts["trend"], *season = self._wandering(matrix, owners, at)
            if season:
                name = f"season {max(spec.difference)}" if by_period else "season"
                parts = {"trend": parts["trend"], name: season[0] + parts.pop(name, 0)} | parts
        parts["trend"] += _of_breaks(self.member, self.name, self.coef, self.starts, at)
        return parts

    def _wandering(self, matrix: Array, owners: Array, at: Array) -> Array:
        """The trend and any season of what the regressors and the breaks leave, shaped (1 or 2, times, n)."""
        from lsb_bayes.results.unit_roots import Wandering

        member, count, every = self.member, len(self.starts), np.arange(matrix.shape[0])
        whole_number(
            count * len(every), "Draws times values, to take a differenced series apart,", 1, _MOST_ENTRIES
        )
        wandering, chunks = Wandering(member.spec, member.estimate.theta, self.run), list[Array]()
        rng, scale = np.random.default_rng(member.estimate.seed + 4 + self.run.number), self.run.units[1]
        drifts, regressors = owners == "trend", ~np.isin(owners, ["trend", ""])
        for some in np.array_split(np.arange(count), min(count, 1 + count * len(every) // _CHUNK_ENTRIES)):
            noise = rng.standard_normal((len(some), wandering.equations.shape[0])).T * (some >= self.plug_ins)
            coef = self.coef[:, some]
            known = matrix[:, regressors] @ coef[regressors] + _of_breaks(
                member, self.name, coef, self.starts[some], every
            )
            drift = matrix[:, drifts] @ coef[drifts]
            parts = wandering.split((self.run.levels[:, None] - known) / scale, drift / scale, noise)
            chunks.append(np.array([scale * part[at] for part in parts]))
        return np.concatenate(chunks, axis=2)


def _about_usual_values(parts: dict[str, Array], basis: Basis, coef: Array, length: int) -> dict[str, Array]:
    """With the effect of a covariate that never comes near zero counted from its mean, and the rest in the trend.

    Transformed back, a trend at values that the covariates never take would be nowhere near the series.
    """
    parts, owners = dict(parts), _owners(basis, False)
    for term, part in basis.slices():
        columns = term.values[:length].T if isinstance(term, Covariates) else ()
        for name, column, weight in zip(owners[part], columns, coef[part], strict=False):
            usual = weight * column.mean() * (max(column.min(), -column.max()) > column.std())
            parts["trend"], parts[name] = parts["trend"] + usual, parts[name] - usual
    return parts


def _in_own_units(values: Array, transform: Transform) -> Array:
    """The trend is transformed back. The others share what they together add to it, in proportion to their sizes."""
    if transform is None:
        return values
    trend, added = untransformed(values[0], transform), values[1:].sum(0)
    added = np.where(added == 0, 1e-8, added)
    slope = (untransformed(values[0] + added, transform) - trend) / added
    return np.concatenate([trend[None], slope * values[1:]])


def _names(spec: Specification, by_period: bool) -> set[str]:
    wandering = [f"season {lag}" if by_period else "season" for lag in spec.difference if lag > 1]
    return {*_owners(spec.basis_of("mean"), by_period).tolist(), *wandering} - {""}


def _runs(spec: Specification) -> dict[str, list[Any]]:
    """The coordinates of the runs with components of their own. Trials share theirs, unless those wander."""
    return {dim: labels for dim, labels in spec.series.labels.items() if dim == "channel" or spec.difference}


def _of_members(request: Bands, transformed: bool, by_period: bool) -> Iterator[tuple[dict[str, Array], int]]:
    """Each member's components by name, shaped (times, runs, n); and how many of the n are point estimates."""
    count = math.prod(map(len, _runs(request.spec).values()))
    for member, which in zip(request.members, request.choices(), strict=True):
        spec, centres, each = member.spec, member.plug_ins(_PLUG_INS), []
        thetas, starts = map(np.vstack, zip(centres, chosen(member, which), strict=True))
        coef, means = member.coef(thetas, starts), spec.layout.with_mean(True).names("mean")
        for run, name in zip(spec.data.runs[:count], cycle(means)):
            own = coef.get(name, np.zeros((len(thetas), 1))).T
            parts = _OfRun(member, run, name, own, starts, len(centres[0])).parts(request.at, by_period)
            if spec.transform is not None and not transformed:
                parts = _about_usual_values(parts, spec.basis_of("mean"), own, len(spec.series))
            each.append(
                _in_own_units(np.array(list(parts.values())), None if transformed else spec.transform)
            )
        yield dict(zip(parts, np.stack(each, 2), strict=True)), len(centres[0])


def _alike(request: Bands, by_period: bool) -> Bands:
    """The request with the structures that have the same components as the leader."""
    own = _names(request.spec, by_period), _runs(request.spec)
    return request.only(lambda other: (_names(other, by_period), _runs(other)) == own)


def trend_draws(request: Bands) -> tuple[Bands, list[Array], list[Array]]:
    """The request as `components` takes it, and each of its members' point estimates and draws of the trend.

    They are averaged over the trials, and shaped (times, channels, n).
    """
    request, pairs = _alike(request, False), []
    for parts, count in _of_members(request, False, False):
        by_trial = parts["trend"].reshape(
            len(request.at), -1, request.spec.layout.count, parts["trend"].shape[2]
        )
        pairs.append(np.split(by_trial.mean(1), [count], axis=2))
    return request, [first for first, _ in pairs], [rest for _, rest in pairs]


def components(request: Bands, transformed: bool, by_period: bool) -> xr.Dataset:
    spec = request.spec
    if not spec.layout.has_mean and not spec.difference:
        raise ValueError(
            "This model has no mean, so it has no components. Fit one with mean=Spline(4), for example."
        )
    request = _alike(request.like_the_leader("transform") if transformed else request, by_period)
    whole_number(
        len(request.at) * (request.draws or 1) * spec.layout.count, "Times times draws", 1, _MOST_ENTRIES
    )
    names, plug_ins, drawn = list[str](), [], []
    for parts, count in _of_members(request, transformed, by_period):
        names = names or list(parts)
        values = np.hstack([parts[name] for name in names])
        plug_ins.append(values[..., :count])
        drawn.append(values[..., count:])
    own_units = spec.transform is None or not transformed
    attrs = {"long_name": spec.series.name, "units": spec.series.units if own_units else None}
    result = request.dataset(
        request.of_values(plug_ins, drawn), {"component": names} | _runs(spec), "time", **attrs
    )
    return result.transpose(..., "component", *_runs(spec), "time")

"""The mean, taken apart into its trend, its season and each covariate's effect."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases import Basis, Constant, Covariates, Seasonal
from lsb_bayes.data.transforms import Transform, untransformed
from lsb_bayes.inference.posterior import Member
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.draws import chosen

_CHUNK_ENTRIES = 2_000_000
_PLUG_INS = 100  # places of the breaks, over which the point estimate is averaged
_MOST_ENTRIES = 100_000_000


def _owners(basis: Basis, by_period: bool) -> Array:
    """The component that each function of the mean belongs to; none for a break, which each draw places anew."""
    owners = ["trend"]
    for term in basis.terms:
        if isinstance(term, Covariates):
            owners += [f"{name} (covariate)" if name in ("trend", "season") else name for name in term.names]
        elif isinstance(term, Seasonal):
            owners += [f"season {term.period}" if by_period else "season"] * (len(term) - 1)
        else:
            owners += ["" if term.movable else "trend"] * (len(term) - 1)
    return np.array(owners)


def _of_breaks(member: Member, coef: Array, starts: Array, at: Array) -> Array:
    """What the mean's breaks add at these samples, shaped (times, n), from its coefficients (size, n)."""
    total, first = np.zeros((len(at), len(starts))), 0
    for family in families(member.spec):
        own = starts[:, first : first + len(family.starts)] if member.placing else np.array([family.starts])
        first += len(family.starts)
        if family.of_mean and family.starts:
            sizes = coef[dict(member.spec.bases["mean"].slices())[family.term]]
            total += sum(
                family.term.shape(at[:, None] - start) * size
                for start, size in zip(own.T, sizes, strict=True)
            )
    return total


def _drawn(
    member: Member, thetas: Array, starts: Array, at: Array, plug_ins: int, by_period: bool
) -> dict[str, Array]:
    """Each component of the transformed series, shaped (times, thetas). The first `plug_ins` are point estimates."""
    spec = member.spec
    basis = spec.bases.get("mean", Constant())
    coef = member.coef(thetas, starts).get("mean", np.zeros((len(thetas), 1))).T
    matrix, owners = basis.table_of(len(spec.series)), _owners(basis, by_period)
    parts = {
        name: matrix[at][:, owners == name] @ coef[owners == name]
        for name in dict.fromkeys(owners.tolist())
        if name
    }
    if spec.difference:
        spec.refuse_banded("Taking a differenced series apart")
        trend, *season = _wandering(member, matrix, coef, starts, owners, at, plug_ins)
        parts["trend"] = trend
        if season:
            name = f"season {max(spec.difference)}" if by_period else "season"
            parts = {"trend": trend, name: season[0] + parts.pop(name, 0)} | parts
    parts["trend"] += _of_breaks(member, coef, starts, at)
    return parts


def _wandering(
    member: Member, matrix: Array, coef: Array, starts: Array, owners: Array, at: Array, plug_ins: int
) -> Array:
    """The trend and any season of what the regressors and the breaks leave, shaped (1 or 2, times, thetas)."""
    from lsb_bayes.results.unit_roots import Wandering

    spec, rng, every = member.spec, np.random.default_rng(member.estimate.seed + 4), np.arange(len(matrix))
    wandering, scale, chunks = Wandering(spec, member.estimate.theta), spec.data.units[1], list[Array]()
    drifts, regressors = owners == "trend", ~np.isin(owners, ["trend", ""])
    for some in np.array_split(
        np.arange(len(starts)), min(len(starts), 1 + len(starts) * len(matrix) // _CHUNK_ENTRIES)
    ):
        noise = rng.standard_normal((len(some), wandering.equations.shape[0])).T * (some >= plug_ins)
        known = matrix[:, regressors] @ coef[regressors][:, some] + _of_breaks(
            member, coef[:, some], starts[some], every
        )
        drift = matrix[:, drifts] @ coef[drifts][:, some]
        parts = wandering.split((spec.data.levels[:, None] - known) / scale, drift / scale, noise)
        chunks.append(np.array([scale * part[at] for part in parts]))
    return np.concatenate(chunks, axis=2)


def _in_own_units(values: Array, transform: Transform) -> Array:
    """The trend is transformed back. The others share what they together add to it, in proportion to their sizes."""
    trend, added = untransformed(values[0], transform), values[1:].sum(0)
    added = np.where(added == 0, 1e-8, added)
    slope = (untransformed(values[0] + added, transform) - trend) / added
    return np.concatenate([trend[None], slope * values[1:]])


def _names(spec: Specification, by_period: bool) -> set[str]:
    wandering = [f"season {lag}" if by_period else "season" for lag in spec.difference if lag > 1]
    return {*_owners(spec.bases.get("mean", Constant()), by_period).tolist(), *wandering} - {""}


def _of_members(request: Bands, transformed: bool, by_period: bool) -> Iterator[tuple[dict[str, Array], int]]:
    """Each member's components by name, shaped (times, n); and how many of the n are point estimates."""
    for member, which in zip(request.members, request.choices(), strict=True):
        centres = member.plug_ins(_PLUG_INS)
        thetas, starts = map(np.vstack, zip(centres, chosen(member, which), strict=True))
        parts = _drawn(member, thetas, starts, request.at, len(centres[0]), by_period)
        if member.spec.transform is not None and not transformed:
            parts = dict(
                zip(parts, _in_own_units(np.array(list(parts.values())), member.spec.transform), strict=True)
            )
        yield parts, len(centres[0])


def _alike(request: Bands, by_period: bool) -> Bands:
    """The request with the structures that have the same components as the leader."""
    return request.only(lambda other: _names(other, by_period) == _names(request.spec, by_period))


def trend_draws(request: Bands) -> tuple[Bands, list[Array], list[Array]]:
    """The request as `components` takes it, and each of its members' point estimates and draws of the trend."""
    request = _alike(request, False)
    pairs = [np.split(parts["trend"], [count], axis=1) for parts, count in _of_members(request, False, False)]
    return request, [first for first, _ in pairs], [rest for _, rest in pairs]


def components(request: Bands, transformed: bool, by_period: bool) -> xr.Dataset:
    spec = request.spec
    if not spec.layout.has_mean and not spec.difference:
        raise ValueError(
            "This model has no mean, so it has no components. Fit one with mean=Spline(4), for example."
        )
    request = _alike(request.like_the_leader("transform") if transformed else request, by_period)
    whole_number(len(request.at) * (request.draws or 1), "Times times draws", 1, _MOST_ENTRIES)
    names, plug_ins, drawn = list[str](), [], []
    for parts, count in _of_members(request, transformed, by_period):
        names = names or list(parts)
        values = np.stack([parts[name] for name in names], axis=1)
        plug_ins.append(values[..., :count])
        drawn.append(values[..., count:])
    own_units = spec.transform is None or not transformed
    attrs = {"long_name": spec.series.name, "units": spec.series.units if own_units else None}
    result = request.dataset(request.of_values(plug_ins, drawn), {"component": names}, "time", **attrs)
    return result.transpose(..., "component", "time")

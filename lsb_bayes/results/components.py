"""The mean, taken apart into its trend, its season and each covariate's effect."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.data.transforms import Transform, untransformed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.mean_parts import MOST_ENTRIES, MeanOfRun, owners_of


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
    return {*owners_of(spec.basis_of("mean"), by_period).tolist(), *wandering} - {""}


def _runs(spec: Specification) -> dict[str, list[Any]]:
    """The coordinates of the runs with components of their own. Trials share theirs, unless those wander."""
    return {dim: labels for dim, labels in spec.series.labels.items() if dim == "channel" or spec.difference}


def _of_members(request: Bands, transformed: bool, by_period: bool) -> Iterator[tuple[dict[str, Array], int]]:
    """Each member's components by name, shaped (times, runs, n); and how many of the n are point estimates."""
    count = math.prod(map(len, _runs(request.spec).values()))
    for member, which in zip(request.members, request.choices(), strict=True):
        means, transform = (
            MeanOfRun.each(member, which, count),
            None if transformed else member.spec.link,
        )
        each = [
            (one.parts if transform is None else one.about_usual_values)(request.at, by_period)
            for one in means
        ]
        values = [_in_own_units(np.array(list(parts.values())), transform) for parts in each]
        yield dict(zip(each[0], np.stack(values, 2), strict=True)), means[0].plug_ins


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
        len(request.at) * (request.draws or 1) * spec.layout.count, "Times times draws", 1, MOST_ENTRIES
    )
    names, plug_ins, drawn = list[str](), [], []
    for parts, count in _of_members(request, transformed, by_period):
        names = names or list(parts)
        values = np.hstack([parts[name] for name in names])
        plug_ins.append(values[..., :count])
        drawn.append(values[..., count:])
    own_units = spec.link is None or not transformed
    attrs = {"long_name": spec.series.name, "units": spec.series.units if own_units else None}
    result = request.dataset(
        request.of_values(plug_ins, drawn), {"component": names} | _runs(spec), "time", **attrs
    )
    return result.transpose(..., "component", *_runs(spec), "time")

"""The process itself, given the values: without their error, across their gaps, or as the rate of counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.curves import LINK_LIMIT, Layout
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.latent.density import LatentDensity
from lsb_bayes.likelihood.latent.of_exact import as_measured
from lsb_bayes.modelling.pooled import PooledDensity
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import placed
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.selection import own_thetas
from lsb_bayes.results.bands import MOST_ENTRIES, Bands

_PLUG_INS = 25  # places of the breaks, over which the point estimate is averaged
_LEAST_LOG_SIGMA, _MOST_LOG_SIGMA = -15.0, 10.0


def _linear_in_variance(log_sd: Array, centre: Array) -> Array:
    """A normal draw of a log sd, with its upward error taken on the scale of the variance.

    An sd that may be zero has a vast error in its log, but only downwards: upwards the values rule it out.
    """
    error = log_sd - centre
    return centre + np.where(error > 0, np.log1p(2 * error.clip(0)) / 2, error)


def within_limits(layout: Layout, eta: Array, centre: Array | None) -> Array:
    """Drawn curves, kept to where the values and the recursions allow. `centre` is that of unscreened normals."""
    sigma = layout.part("sigma")
    if centre is not None:
        eta[sigma] = _linear_in_variance(eta[sigma], centre[sigma])
    if not layout.channels:
        layout.shape(eta).clip(-LINK_LIMIT / 2, LINK_LIMIT / 2, out=layout.shape(eta))
    eta[sigma] = eta[sigma].clip(_LEAST_LOG_SIGMA, _MOST_LOG_SIGMA)
    return eta


def _latent(spec: Specification, density: Density) -> LatentDensity:
    return cast(LatentDensity, density) if spec.is_latent else as_measured(density)


def _thetas(member: Member, numbers: Array) -> tuple[Array, Array, int]:
    """Each unit's, shaped (units, n, k); the breaks' starts; and how many of the n are point estimates."""
    spec, estimate = member.spec, member.estimate
    if spec.grouping:
        own = own_thetas(member).mT
        return own[:, np.r_[0, 1 + numbers % (own.shape[1] - 1)]], np.zeros((1 + len(numbers), 0), int), 1
    centres = member.plug_ins(_PLUG_INS)
    thetas, starts = map(np.vstack, zip(centres, member.drawn(numbers), strict=True))
    if estimate.kept is None:
        part = spec.coordinates.constants
        thetas[:, part] = _linear_in_variance(thetas[:, part], estimate.theta[part])
    return thetas[None], starts, len(centres[0])


def _curves(member: Member, thetas: Array, starts: Array) -> Iterator[tuple[int, Array]]:
    """Each draw's position and curves, with those that have the same breaks together."""
    spec, (distinct, which) = member.spec, np.unique(starts, axis=0, return_inverse=True)
    for number, own in enumerate(distinct):
        structure, kept = placed(spec, own) if len(own) else (spec, slice(None))
        centre = structure.design.curves(thetas[0, kept]) if member.estimate.kept is None else None
        for i in np.flatnonzero(which.ravel() == number):
            yield int(i), within_limits(spec.layout, structure.design.curves(thetas[i, kept]), centre)


def _of_member(member: Member, numbers: Array, at: Array) -> list[Array]:
    """The point estimates and the draws, each shaped (times, runs, n)."""
    spec, (thetas, starts, plug_ins) = member.spec, _thetas(member, numbers)
    values = np.empty((*spec.series.cube.shape[:2], len(at), thetas.shape[1]))
    if not (spec.is_latent or np.isnan(spec.data.kept).any()):
        values[:] = spec.series.cube[..., at, None]
        return np.split(values.reshape(-1, *values.shape[2:]).swapaxes(0, 1), [plug_ins], 2)
    whole = cast(PooledDensity, spec.density).shared if spec.grouping else spec.density
    shared, rng = _latent(spec, whole), np.random.default_rng(member.estimate.seed + 5)
    groups = spec.study.trials_of_unit if spec.grouping else [np.arange(len(values))]
    for trials, own in zip(groups, thetas, strict=True):
        for i, eta in _curves(member, own, starts):
            normals = rng.standard_normal((len(trials), 1, eta.shape[1], spec.layout.count)) * (i >= plug_ins)
            free = own[i, spec.coordinates.constants][: len(shared.law.parameters)]
            values[trials, ..., i] = shared.nodes_given_values(eta, free, trials, normals)[:, 0, at].mT
    centres, scales = np.array(shared.data.units)[..., None, None]
    values = untransformed(centres + scales * values, spec.link)
    values += 0 if spec.observation.counts else spec.series.offsets[..., at, None]
    return np.split(values.reshape(-1, *values.shape[2:]).swapaxes(0, 1), [plug_ins], 2)


def signal(request: Bands, time: Any) -> xr.Dataset:
    """A signal is rough, so by default its times are thinned only as far as memory demands."""
    spec, numbers = request.spec, request.numbers()
    each_time = sum(map(len, numbers)) * len(spec.data.runs)
    if time is None or isinstance(time, slice):
        every = np.arange(len(spec.series)) if time is None else spec.series.positions(time)
        request = replace(request, at=every[:: -(-len(every) * each_time // MOST_ENTRIES)])
    whole_number(len(request.at) * each_time, "Times times draws", 1, 2 * MOST_ENTRIES)
    with limit_threads(), np.errstate(all="ignore"):
        parts = [_of_member(*pair, request.at) for pair in zip(request.members, numbers, strict=True)]
    fields, runs = request.of_values(*zip(*parts, strict=True)), spec.series.labels
    name = f"rate of {spec.series.name or 'counts'}" if spec.observation.counts else spec.series.name
    return request.dataset(fields, runs, long_name=name, units=spec.series.units).transpose(
        ..., *runs, "time"
    )

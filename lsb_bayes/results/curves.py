"""Bands for the curves themselves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.posterior.limits import link_moments
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.boundary import NearLimit
from lsb_bayes.results.draws import Quantity, along_width

_SIMULATED, _SIMULATED_LOCAL = 10_000, 2000  # draws behind a simultaneous band


def delta_method(request: Bands) -> Array:
    """Standardised link-scale estimate, sd and limits of each curve, under a normal distribution."""
    spec, estimate = request.spec, request.estimate
    fields = np.empty((4, len(request.at), len(spec.layout.curves)))
    errors = (
        estimate.sample(_SIMULATED_LOCAL if spec.banded else _SIMULATED) - estimate.theta
        if request.simultaneous
        else None
    )
    for j, (name, basis) in enumerate(spec.bases.items()):
        centre, sd = link_moments(spec, name, estimate.theta, estimate.cov, request.at)
        multiple = special.ndtri(request.tails[1])
        if errors is not None and len(basis) > 1:
            some = np.arange(0, len(sd), max(1, len(sd) // max(200, 8 * len(basis))))
            pieces = np.array_split(some, -(-len(some) // 1000))
            strays = [
                np.abs(spec.design.curve(name, errors, request.at[at]) / sd[at]).max(1) for at in pieces
            ]
            multiple = max(multiple, np.quantile(np.max(strays, axis=0), request.ci_prob))
        fields[:, :, j] = centre, sd, centre - multiple * sd, centre + multiple * sd
    fields[2:] = NearLimit.of(spec, estimate).wider(fields[2:].T, fields[:1].T).T
    return fields


def curves(request: Bands, kinds: Sequence[bool]) -> list[xr.Dataset]:
    """The curves with each kind of band, simultaneous or not, from the structures that have the leader's curves."""
    spec, request = request.spec, request.like_the_leader("process", "transform", "difference", "layout")
    layout, (offset, factor) = spec.layout, spec.coordinates.in_units
    groups = {curve.group: (curve, layout.part(curve.group)) for curve in layout.curves}.values()
    centres, scales, sigmas = offset.copy(), factor.copy(), layout.part("sigma")
    centres[sigmas], scales[sigmas] = 0, spec.data.units[1]  # applied after the link, which would overflow

    def natural(eta: Array) -> Array:
        values = np.hstack([curve.value(eta[:, rows]) for curve, rows in groups])
        return along_width(centres, eta) + along_width(scales, eta) * values

    def by_delta_method(one: Bands) -> Array:
        with limit_threads():
            link = delta_method(one)
        slopes = np.hstack([curve.slope(link[0, :, rows]) for curve, rows in groups])
        return np.array([natural(link[0]), scales * link[1] * slopes, natural(link[2]), natural(link[3])])

    def labelled(one: Bands, fields: Array) -> xr.Dataset:
        result = one.dataset(fields, {"curve": list(spec.bases)}).transpose(..., "curve", "time")
        units = [
            spec.series.units_of(one.channel) * (one.group in ("sigma", "mean")) for one in layout.curves
        ]
        return result.assign_coords(units=("curve", units)) if any(units) and spec.link is None else result

    def in_leaders_units(member: Member) -> Quantity:
        own_offset, own_factor = member.spec.coordinates.in_units  # other outliers make them differ a little
        gains, shifts = own_factor / factor, (own_offset - offset) / factor
        return Quantity(lambda eta: eta.T * gains + shifts, len(gains), natural, costly=bool(layout.channels))

    requests = [replace(request, simultaneous=kind) for kind in kinds]
    if request.estimate.is_normal and request.is_plain and request.summarises:
        return [labelled(one, by_delta_method(one)) for one in requests]
    return list(map(labelled, requests, request.of_kinds(request.drawn(in_leaders_units), kinds)))

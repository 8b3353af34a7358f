"""The mean, taken apart into its trend, its season and each covariate's effect."""

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases import Basis, Constant, Covariates, Seasonal
from lsb_bayes.data.transforms import Transform, untransformed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.bands import Bands, spread, straying

_CHUNK_ENTRIES = 2_000_000
_MOST_ENTRIES = 100_000_000


def _owners(basis: Basis, by_period: bool) -> Array:
    """The component that each function of the mean belongs to."""
    owners = ["trend"]
    for term in basis.terms:
        if isinstance(term, Covariates):
            owners += [f"{name} (covariate)" if name in ("trend", "season") else name for name in term.names]
        elif isinstance(term, Seasonal):
            owners += [f"season {term.period}" if by_period else "season"] * (len(term) - 1)
        else:
            owners += ["trend"] * (len(term) - 1)
    return np.array(owners)


def _drawn(request: Bands, thetas: Array, by_period: bool) -> dict[str, Array]:
    """Each component of the transformed series, shaped (times, thetas). The first theta is the estimate."""
    spec = request.spec
    basis = spec.bases.get("mean", Constant())
    coef = spec.coordinates.coef(thetas).get("mean", np.zeros((len(thetas), 1))).T
    matrix, owners = basis.table_of(len(spec.series)), _owners(basis, by_period)
    parts = {
        name: matrix[request.at][:, owners == name] @ coef[owners == name]
        for name in dict.fromkeys(owners.tolist())
    }
    if not spec.difference:
        return parts
    spec.refuse_banded("Taking a differenced series apart")
    rng = np.random.default_rng(request.estimate.seed + 4)
    trend, *season = _wandering(spec, thetas[0], matrix, coef, owners == "trend", request.at, rng)
    parts["trend"] = trend
    if season:
        name = f"season {max(spec.difference)}" if by_period else "season"
        parts = {"trend": trend, name: season[0] + parts.pop(name, 0)} | parts
    return parts


def _wandering(
    spec: Specification,
    theta: Array,
    matrix: Array,
    coef: Array,
    drifts: Array,
    at: Array,
    rng: np.random.Generator,
) -> Array:
    """The trend and any season of what the regressors leave, shaped (1 or 2, times, thetas)."""
    from lsb_bayes.results.unit_roots import Wandering

    wandering, scale, chunks = Wandering(spec, theta), spec.data.units[1], list[Array]()
    for some in np.array_split(
        coef, min(coef.shape[1], 1 + coef.shape[1] * len(matrix) // _CHUNK_ENTRIES), axis=1
    ):
        noise = rng.standard_normal((wandering.equations.shape[0], some.shape[1]))
        if not chunks:
            noise[:, 0] = 0
        left = spec.data.levels[:, None] - matrix[:, ~drifts] @ some[~drifts]
        parts = wandering.split(left / scale, matrix[:, drifts] @ some[drifts] / scale, noise)
        chunks.append(np.array([scale * part[at] for part in parts]))
    return np.concatenate(chunks, axis=2)


def _in_own_units(values: Array, transform: Transform) -> Array:
    """The trend is transformed back. The others share what they together add to it, in proportion to their sizes."""
    trend, added = untransformed(values[0], transform), values[1:].sum(0)
    added = np.where(added == 0, 1e-8, added)
    slope = (untransformed(values[0] + added, transform) - trend) / added
    return np.concatenate([trend[None], slope * values[1:]])


def components(request: Bands, transformed: bool, by_period: bool) -> xr.Dataset:
    spec, estimate = request.spec, request.estimate
    if not spec.layout.has_mean and not spec.difference:
        raise ValueError(
            "This model has no mean, so it has no components. Fit one with mean=Spline(4), for example."
        )
    thetas = np.vstack([estimate.theta, estimate.sample(request.draws)])
    whole_number(len(request.at) * len(thetas), "Times times draws", 1, _MOST_ENTRIES)
    parts = _drawn(request, thetas, by_period)
    values = np.array(list(parts.values()))
    own_units = spec.transform is None or not transformed
    if spec.transform is not None and own_units:
        values = _in_own_units(values, spec.transform)
    values = values.transpose(1, 0, 2)
    median, lower, upper = np.quantile(values[..., 1:], [0.5, *request.tails], axis=-1)
    centre = values[..., 0] if estimate.is_normal else median
    lower, upper = np.minimum(lower, centre), np.maximum(upper, centre)
    if request.simultaneous:
        strays = straying(values[..., 1:], centre, lower, upper)
        widening = np.maximum(np.quantile(strays, request.ci_prob, axis=-1), 1)
        lower, upper = centre + widening * (lower - centre), centre + widening * (upper - centre)
    fields = np.array([centre, spread(values[..., 1:].copy()), lower, upper])
    attrs = {"long_name": spec.series.name, "units": spec.series.units if own_units else None}
    return request.dataset(fields, {"component": list(parts)}, "time", **attrs).transpose("component", "time")

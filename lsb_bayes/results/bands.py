"""Bands over time for anything that follows from the curves, in memory that does not grow with the draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from lsb_bayes._support.checks import Array, positive_number, whole_number
from lsb_bayes._support.threads import in_parallel, limit_threads
from lsb_bayes.core.curves import MEAN, SIGMA
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.health import link_moments
from lsb_bayes.kernels.ranks import neighbours
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.boundary import NearLimit

FIELDS = ("estimate", "sd", "lower", "upper")
MOST_TIMES = 2000
_CHUNK_ENTRIES = 250_000
_MOST_ENTRIES = 50_000_000


def _unchanged(values: Array) -> Array:
    return values


@dataclass(frozen=True)
class Quantity:
    """`of(eta)` takes standardised curves (curves, points) to (points, width), on a scale fit for bands.

    `natural` maps an array whose second axis is the width back to the reported scale, and must be rising.
    `cost` is how many numbers `of` holds for each point. A `joint` quantity's simultaneous band holds over its
    width as well as over time.
    """

    of: Callable[[Array], Array]
    width: int
    natural: Callable[[Array], Array] = _unchanged
    cost: int = 0
    joint: bool = False


@dataclass(frozen=True)
class Bands:
    """A request for bands from one estimate, at the sample positions `at`."""

    spec: Specification
    estimate: Estimate
    at: Array
    ci_prob: float
    simultaneous: bool
    near_limit: NearLimit
    draws: int | None = None

    @classmethod
    def build(
        cls,
        spec: Specification,
        estimate: Estimate,
        ci_prob: float,
        simultaneous: bool,
        time: Any,
        draws: int | None = None,
    ) -> "Bands":
        at = spec.design.samples(MOST_TIMES) if time is None else spec.series.positions(time)
        if isinstance(time, slice) and len(at) > MOST_TIMES and time.step is None:
            at = at[np.linspace(0, len(at) - 1, MOST_TIMES).round().astype(int)]
        draws = None if draws is None else whole_number(draws, "draws", 20, 100_000)
        ci_prob = positive_number(ci_prob, "ci_prob", below=1)
        return cls(spec, estimate, at, ci_prob, bool(simultaneous), NearLimit.of(spec, estimate), draws)

    @property
    def tails(self) -> tuple[float, float]:
        return (1 - self.ci_prob) / 2, (1 + self.ci_prob) / 2

    def _stretch(self, quantity: Quantity, thetas: Array, at: Array) -> tuple[Array, Array]:
        """The four fields over some times, (4, times, width), and how far each draw strays from the band."""
        fields, strays = np.empty((4, len(at), quantity.width)), np.zeros((quantity.width, len(thetas) - 1))
        size = max(
            1, _CHUNK_ENTRIES // (len(thetas) * max(quantity.width, quantity.cost, len(self.spec.bases)))
        )
        columns = np.ascontiguousarray(thetas.T)
        for first in range(0, len(at), size):
            part = slice(first, first + size)
            eta = self.spec.design.curves_by_draw(columns, at[part])
            eta = self.near_limit.wider(eta, eta[..., :1])
            values = quantity.of(eta.reshape(len(eta), -1)).reshape(*eta.shape[1:], -1).transpose(0, 2, 1)
            drawn = values[..., 1:].copy()
            quantiles = _quantiles(drawn, np.array([0.5, *self.tails]))
            centre = values[..., 0] if self.estimate.is_normal else quantiles[..., 0]
            lower, upper = np.minimum(quantiles[..., 1], centre), np.maximum(quantiles[..., 2], centre)
            fields[:, part] = centre, spread(quantity.natural(drawn)), lower, upper
            if self.simultaneous:
                np.maximum(strays, straying(values[..., 1:], centre, lower, upper), out=strays)
        return fields, strays

    def simulated(self, quantity: Quantity) -> Array:
        """The fields, (4, times, width), from draws. A simultaneous band is the pointwise one, widened until it
        holds `ci_prob` of the draws whole.
        """
        whole_number(len(self.at) * quantity.width, "The size of this result", 1, _MOST_ENTRIES)
        thetas = np.vstack([self.estimate.theta, self.estimate.sample(self.draws)])

        def stretch(at: Array) -> tuple[Array, Array]:
            return self._stretch(quantity, thetas, at)

        # Where every basis is flat, as between the jumps of a piecewise fit, one time stands for the whole run.
        moves = np.r_[True, np.abs(np.diff(self.spec.design.matrix[:, self.at])).max(0) > 1e-12]
        with limit_threads():
            parts = in_parallel(stretch, np.array_split(self.at[moves], min(16, -(-moves.sum() // 8))))
        fields = np.concatenate([part for part, _ in parts], axis=1)[:, moves.cumsum() - 1]
        if self.simultaneous:
            strays = np.max([part for _, part in parts], axis=0)
            widening = np.quantile(strays.max(0) if quantity.joint else strays, self.ci_prob, axis=-1)
            fields[2:] = fields[0] + np.maximum(widening, 1) * (fields[2:] - fields[0])
        for row in (0, 2, 3):
            fields[row] = quantity.natural(fields[row])
        return fields

    def dataset(self, fields: Array, coords: dict[str, Any], over: str = "time", **attrs: Any) -> xr.Dataset:
        """The fields as a Dataset over time and the one coordinate in `coords`, if any."""
        series = self.spec.series
        kind = f"simultaneous (over {over})" if self.simultaneous else "pointwise"
        meaning = "confidence" if self.estimate.method == "mle" else "credible"
        about = {
            "band": f"{100 * self.ci_prob:g}% {kind} {meaning} band",
            "ci_prob": self.ci_prob,
            "method": self.estimate.method,
        }
        return band_dataset(
            fields, {"time": series.time_coordinate(series.time[self.at]), **coords}, about, attrs
        )


def band_dataset(
    fields: Array, coords: dict[str, Any], about: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """`attrs` (names and units) go on each variable as well, where xarray's own plots look for them."""
    attrs = {key: value for key, value in attrs.items() if value}
    shaped = fields.reshape(4, *(len(coord) for coord in coords.values()))
    variables = {name: (list(coords), values, attrs) for name, values in zip(FIELDS, shaped, strict=True)}
    return xr.Dataset(variables, coords, about | attrs)


def straying(values: Array, centre: Array, lower: Array, upper: Array) -> Array:
    """By what factor a band must widen to hold each draw at all times. `values` is (times, ..., draws)."""
    away = values - centre[..., None]
    reach = np.where(away < 0, (centre - lower)[..., None], (upper - centre)[..., None])
    return np.divide(np.abs(away), reach, out=np.zeros_like(away), where=reach > 0).max(0)


def _quantiles(values: Array, probabilities: Array) -> Array:
    """As `np.quantile` along the last axis, which the probabilities replace. NaN counts as the largest."""
    ranks, rows = probabilities * (values.shape[-1] - 1), values.reshape(-1, values.shape[-1])
    below = np.minimum(ranks.astype(np.int64), rows.shape[1] - 2)
    if np.isfinite(rows.sum()):
        lower, upper = neighbours(rows, below)
    else:
        lower, upper = np.moveaxis(np.sort(rows)[:, [below, below + 1]], 1, 0)
    return (lower * (1 - (ranks - below)) + upper * (ranks - below)).reshape(*values.shape[:-1], -1)


def spread(values: Array) -> Array:
    """The sd along the last axis of values whose squares might overflow. They are overwritten."""
    size = np.maximum(np.maximum(values.max(-1), -values.min(-1)), 1e-300)
    values *= 1 / size[..., None]
    values -= values.mean(-1, keepdims=True)
    return size * np.sqrt(np.einsum("...i,...i", values, values) / (values.shape[-1] - 1))


def _delta_method(request: Bands) -> Array:
    """Standardised link-scale estimate, sd and limits of each curve, under a normal distribution."""
    spec, estimate = request.spec, request.estimate
    fields = np.empty((4, len(request.at), len(spec.layout.curves)))
    errors = estimate.sample(10_000) - estimate.theta if request.simultaneous else None
    for j, (name, part) in enumerate(spec.design.slices.items()):
        rows = spec.design.rows(name)[:, request.at]
        centre, sd = link_moments(spec, name, estimate.theta, estimate.cov, request.at)
        multiple = special.ndtri(request.tails[1])
        if errors is not None and len(rows) > 1:
            standard = (rows / sd)[:, :: max(1, len(sd) // max(200, 8 * len(rows)))]
            multiple = max(multiple, np.quantile(np.abs(errors[:, part] @ standard).max(1), request.ci_prob))
        fields[:, :, j] = centre, sd, centre - multiple * sd, centre + multiple * sd
    fields[2:] = request.near_limit.wider(fields[2:].T, fields[:1].T).T
    return fields


def curves(request: Bands) -> xr.Dataset:
    spec = request.spec
    (centre, scale), listed = spec.data.units, spec.layout.curves
    in_units = np.array([curve in (SIGMA, MEAN) for curve in listed])
    scales, centres = np.where(in_units, scale, 1.0), [centre if curve == MEAN else 0.0 for curve in listed]

    def natural(eta: Array) -> Array:
        return np.stack(
            [centres[j] + scales[j] * curve.value(eta[:, j]) for j, curve in enumerate(listed)], axis=1
        )

    if request.estimate.is_normal:
        with limit_threads():
            link = _delta_method(request)
        sd = (
            scales * link[1] * np.column_stack([curve.slope(link[0, :, j]) for j, curve in enumerate(listed)])
        )
        fields = np.array([natural(link[0]), sd, natural(link[2]), natural(link[3])])
    else:
        fields = request.simulated(Quantity(np.transpose, len(listed), natural))
    result = request.dataset(fields, {"curve": list(spec.bases)}).transpose("curve", "time")
    if not spec.series.units:
        return result
    return result.assign_coords(units=("curve", np.where(in_units, spec.series.units, "")))

"""Forecasts, with the uncertainty of the curves in their bands."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, Seed, generator, one_of, positive_number, whole_number
from lsb_bayes._support.progress import progress
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member, shares
from lsb_bayes.posterior.selection import own_thetas
from lsb_bayes.results.bands import band_dataset, spread, straying
from lsb_bayes.results.forecasting.by_unit import UnitPaths
from lsb_bayes.results.forecasting.latent import LatentPaths
from lsb_bayes.results.forecasting.paths import Paths
from lsb_bayes.results.forecasting.scalar import ScalarPaths
from lsb_bayes.results.forecasting.vector import VectorPaths

RULES = ("hold", "linear")
_MOST_VALUES = 50_000_000
_PLACES = 32  # sets of places of the breaks, over all the members
_PATHS_PER_DRAW = 6
_MOST_RECORDS, _UPPER_QUARTILE = 10, 0.75


def _kind_for(spec: Specification) -> type[Paths]:
    return LatentPaths if spec.is_latent else VectorPaths if spec.layout.channels else ScalarPaths


def _shocks(paths: int, steps: int, rng: np.random.Generator) -> Array:
    """Standard normals in opposite pairs and, if there are enough, with exactly unit covariance."""
    half = rng.standard_normal(((paths + 1) // 2, steps))
    if len(half) >= 4 * steps:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.stack([half, -half], axis=1).reshape(-1, steps)[:paths]


def _mixture(sources: Sequence[Paths], counts: Array, width: int, rng: np.random.Generator) -> Array:
    """Paths from each source, in random order, within the range that the first one's transform allows.

    Undoing a transform makes rare wild shocks so vast that they would rule any mean of the paths. So paths stop at
    a multiple of the record, or of the step's upper quartile where growth has taken that higher.
    """
    parts = [
        source.drawn(source.like_residuals(_shocks(count, width, rng)), rng, _PATHS_PER_DRAW)
        for source, count in zip(sources, counts, strict=True)
        if count
    ]
    paths, spec = rng.permutation(np.vstack(parts)), sources[0].spec
    if any(source.spec.transform is not None for source in sources):
        records = np.resize(np.nanmax(spec.series.cube, (0, 2)), width)
        usual = np.fmax(records, np.nanquantile(paths, _UPPER_QUARTILE, axis=0))
        paths = np.minimum(paths, _MOST_RECORDS * usual)
    if spec.transform is None:
        return paths
    return np.where(paths > 0, paths, np.nanmin(spec.series.values) / 100)


def forecast(
    members: Sequence[Member],
    steps: int,
    extrapolate: str,
    ci_prob: float,
    simultaneous: bool,
    draws: int,
    random_seed: Seed,
    averaged: bool = False,
) -> xr.Dataset:
    """The mixture of the members' forecasts. The first member names the method, and gives the default seed.

    An `averaged` forecast is `auto`'s, whose shocks follow the residuals.
    """
    spec, estimate = members[0].spec, members[0].estimate
    steps, draws = whole_number(steps, "steps", 1), whole_number(draws, "draws", 20)
    runs, width = spec.series.labels, steps * spec.series.values.size // len(spec.series)
    whole_number(width * draws, "Steps times draws", 1, _MOST_VALUES)
    linear, ci_prob = (
        one_of(extrapolate, "extrapolate", RULES) == "linear",
        positive_number(ci_prob, "ci_prob", 1),
    )
    rng = generator(estimate.seed + 1 if random_seed is None else random_seed)
    time = spec.series.future(steps)
    with progress("Forecasting", None, False):
        if spec.grouping:
            placed = list(members)
            sources: list[Paths] = [
                UnitPaths(one.spec, one.estimate, steps, linear, own_thetas(one), _kind_for(one.spec))
                for one in placed
            ]
        else:
            placed = [
                one for member in members for one in member.fixed_at(math.ceil(_PLACES * member.weight))
            ]
            sources = [_kind_for(one.spec)(one.spec, one.estimate, steps, linear) for one in placed]
        limit = min(1e100 * np.nanmax(np.abs(spec.series.values)), 1e307)
        if averaged:
            paths = _mixture(sources, shares(placed, draws), width, rng)
        elif len(sources) > 1:
            pairs = zip(sources, shares(placed, draws), strict=True)
            paths = rng.permutation(
                np.vstack([one.drawn(_shocks(n, width, rng), rng) for one, n in pairs if n])
            )
        else:
            paths = sources[0].drawn(_shocks(draws, width, rng), rng)
        counts = spec.observation.counts
        offsets = np.tile(spec.series.offsets[..., -1].ravel(), steps) * (not counts)
        paths = np.nan_to_num(paths).clip(-limit, limit) + offsets
        if averaged:  # what has never been negative is taken to be a quantity that cannot be
            paths = paths.clip(
                np.resize(np.where(np.nanmin(spec.series.cube, (0, 2)) < 0, -np.inf, 0), width)
            )
        levels = [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
        centre, lower, upper = np.quantile(paths, levels, 0, method="inverted_cdf" if counts else "linear")
        if estimate.is_normal and not (averaged or counts):
            centre = offsets + sum(
                one.weight * source.central() for one, source in zip(placed, sources, strict=True)
            )
    lower, upper = np.minimum(lower, centre), np.maximum(upper, centre)
    if simultaneous:
        lower, upper = lower - counts / 2, upper + counts / 2  # a count stands for a whole unit
        widening = max(1, np.quantile(straying(paths.T, centre, lower, upper), ci_prob))
        lower, upper = centre + widening * (lower - centre), centre + widening * (upper - centre)
        lower, upper = (np.ceil(lower).clip(0), np.floor(upper)) if counts else (lower, upper)
    fields = np.array([centre, spread(paths.T.copy()), lower, upper])
    over = "simultaneous (over time)" if simultaneous else "pointwise"
    about = {"band": f"{100 * ci_prob:g}% {over} prediction band", "ci_prob": ci_prob}
    about |= {"method": estimate.method, "extrapolate": extrapolate}
    attrs = {"long_name": spec.series.name, "units": spec.series.units}
    result = band_dataset(fields, {"time": spec.series.time_coordinate(time), **runs}, about, attrs)
    like = result["estimate"]
    result = result.assign(draws=(("draw", *like.dims), paths.reshape(-1, *like.shape), like.attrs))
    labels = spec.series.trial_coords.items()
    return result.assign_coords({name: one for name, one in labels if name not in (*result, "draw")})

"""A fit as an ArviZ DataTree."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from lsb_bayes import __version__
from lsb_bayes._support.checks import PACKAGE, Array, Seed, generator, one_of, whole_number
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.saving.netcdf_groups import DataTree

EXTRA_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "replicates", "log_prior")
_SAMPLE = ("chain", "draw")
_MOST_VALUES = 500_000_000


def _dataset(
    variables: dict[str, Any], shape: tuple[int, ...], coords: dict[str, Any] | None = None
) -> xr.Dataset:
    sample = {name: np.arange(size) for name, size in zip(_SAMPLE, shape, strict=False)}
    attrs = {"inference_library": "lsb_bayes", "inference_library_version": __version__}
    return xr.Dataset(variables, sample | (coords or {}), attrs)


def parameters(spec: Specification, theta: Array, tau: Array) -> xr.Dataset:
    variables = {
        name: ((*_SAMPLE, f"{name}_coef"), values) if name in spec.bases else (_SAMPLE, values[..., 0])
        for name, values in spec.coordinates.coef(theta).items()
    }
    coords: dict[str, Any] = {f"{name}_coef": basis.coefficient_names() for name, basis in spec.bases.items()}
    if tau.ndim == 3 and tau.size:
        variables["tau"], coords["tau_curve"] = (
            ((*_SAMPLE, "tau_curve"), tau.copy()),
            list(spec.prior_table.tau_names),
        )
    return _dataset(variables, theta.shape, coords)


def _draws(estimate: Estimate) -> Array:
    """A point estimate counts as one draw."""
    return estimate.theta[None, None] if estimate.draws is None else estimate.draws


class _Pointwise(BackendArray):
    """Each draw's one-step log densities. They outweigh all else in a fit, so they are computed when read."""

    def __init__(self, spec: Specification, draws: Array) -> None:
        self.spec, self.draws, self.dim = spec, draws, spec.series.index_of(spec.data.seen)[0]
        self.shape, self.dtype = (*draws.shape[:2], spec.data.observed), np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._compute
        )

    def _compute(self, key: tuple[Any, ...]) -> Array:
        draws, at = self.draws[key[:2]], np.flatnonzero(self.spec.data.seen)[key[2]]
        whole_number(draws[..., 0].size * at.size, "Draws times values in log_likelihood", 0, _MOST_VALUES)
        result = np.empty(draws.shape[:-1] + at.shape)
        with limit_threads():
            for index in np.ndindex(draws.shape[:-1]):
                result[index] = self.spec.density.pointwise(draws[index])[at]
        return result


class _Lazily(BackendEntrypoint):
    """Opening an array through a backend is xarray's public way to have it read late and then kept."""

    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset(
            {"y": ((*_SAMPLE, filename_or_obj.dim), indexing.LazilyIndexedArray(filename_or_obj))}
        )


def build(spec: Specification, estimate: Estimate) -> xr.DataTree:
    draws, series = _draws(estimate), spec.series
    dim, time = series.index_of(spec.data.seen)
    pointwise = xr.open_dataset(_Pointwise(spec, draws), engine=_Lazily)
    labels = {key: value for key, value in (("long_name", series.name), ("units", series.units)) if value}
    groups = {
        "posterior": parameters(spec, draws, estimate.tau),
        "log_likelihood": _dataset({"y": pointwise["y"].variable}, draws.shape, time),
        "observed_data": _dataset({"y": (dim, series.values[spec.data.seen], labels)}, (), time),
    }
    if estimate.stats:
        groups["sample_stats"] = _dataset(
            {key: (_SAMPLE, one.copy()) for key, one in estimate.stats.items()}, draws.shape
        )
    return DataTree.from_dict(groups)


def is_unread(group: xr.Dataset, spec: Specification, estimate: Estimate) -> bool:
    """Whether `y` is this fit's whole log-likelihood, not yet computed, and so cannot have been edited."""
    if "y" not in group or group["y"].dims != (*_SAMPLE, spec.series.index_of(spec.data.seen)[0]):
        return False
    data: Any = group["y"].variable._data
    while hasattr(data, "array"):  # xarray's wrappers, of which some select
        key = data.key.tuple if hasattr(data, "key") else ()
        if not all(isinstance(one, slice) and one.step in (None, 1) for one in key):
            return False
        data = data.array
    whole = isinstance(data, _Pointwise) and data.shape == group["y"].shape
    return whole and data.spec is spec and np.array_equal(data.draws, _draws(estimate))


def _log_prior(spec: Specification, estimate: Estimate) -> xr.Dataset:
    """The log prior density of each curve's coefficients as written, given tau, and that of tau."""
    table, draws = spec.prior_table, _draws(estimate)
    tau = estimate.tau if estimate.method != "mle" else table.tau_scales
    matrix = spec.coordinates.to_coef[0]
    variables: dict[str, Any] = {
        name: (_SAMPLE, table.log_density(draws, tau, part) - np.linalg.slogdet(matrix[part, part])[1])
        for name, part in spec.coordinates.slices.items()
    }
    if tau.ndim == 3 and tau.size:
        variables["tau"] = (_SAMPLE, table.log_hyperprior(tau).sum(-1))
    return _dataset(variables, draws.shape)


def predictive(
    spec: Specification, theta: Array, rng: np.random.Generator, one_step: bool = False
) -> xr.Dataset:
    whole_number(theta[..., 0].size * spec.data.observed, "Draws times values", 0, _MOST_VALUES)
    seen, draw = spec.data.seen, spec.density.one_step if one_step else spec.density.simulate
    with limit_threads():
        values = np.array([[draw(one, rng)[seen] for one in chain] for chain in theta])
    dim, coords = spec.series.index_of(seen)
    return _dataset({"y": ((*_SAMPLE, dim), values)}, theta.shape, coords)


def extra_groups(
    spec: Specification, estimate: Estimate, groups: Iterable[str], draws: int | None, random_seed: Seed
) -> dict[str, xr.Dataset]:
    wanted = [one_of(group, "group", EXTRA_GROUPS) for group in groups]
    if of_prior := [group for group in wanted if "prior" in group]:
        spec.refuse_banded(f"The group {of_prior[0]!r}")
    posterior = _draws(estimate)[:, : None if draws is None else whole_number(draws, "draws", 1, 1_000_000)]
    if "posterior_predictive" in wanted and posterior.shape != _draws(estimate).shape:
        warnings.warn(
            f"With draws={draws}, posterior_predictive has fewer draws than log_likelihood. "
            "For ArviZ's loo_pit, loo_r2 or loo_metrics, add it without draws=.",
            skip_file_prefixes=(PACKAGE,),
        )
    streams = generator(estimate.seed + 4 if random_seed is None else random_seed).spawn(4)
    theta, tau = spec.prior_table.draw((1, draws or 500), streams[0])
    makers = {
        "prior": lambda: parameters(spec, theta, tau),
        "prior_predictive": lambda: predictive(spec, theta, streams[1]),
        "posterior_predictive": lambda: predictive(spec, posterior, streams[3], one_step=True),
        "replicates": lambda: predictive(spec, posterior, streams[2]),
        "log_prior": lambda: _log_prior(spec, estimate),
    }
    return {group: makers[group]() for group in wanted}

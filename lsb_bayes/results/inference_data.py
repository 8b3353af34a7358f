"""A fit as an ArviZ DataTree."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from lsb_bayes import __version__
from lsb_bayes._support.checks import PACKAGE, Array, Seed, generator, one_of, whole_number
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families, placed, starts_of, times_of
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member, owners
from lsb_bayes.posterior.prior_draws import from_prior
from lsb_bayes.posterior.selection import own_thetas
from lsb_bayes.results import departures
from lsb_bayes.results.netcdf_groups import DataTree

EXTRA_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "replicates", "log_prior")
_SAMPLE = ("chain", "draw")
_MOST_VALUES = 500_000_000


def _dataset(
    variables: dict[str, Any], shape: tuple[int, ...], coords: dict[str, Any] | None = None
) -> xr.Dataset:
    sample = {name: np.arange(size) for name, size in zip(_SAMPLE, shape, strict=False)}
    attrs = {"inference_library": "lsb_bayes", "inference_library_version": __version__}
    return xr.Dataset(variables, sample | (coords or {}), attrs)


def _draws(estimate: Estimate) -> Array:
    """A point estimate counts as one draw."""
    return estimate.theta[None, None] if estimate.draws is None else estimate.draws


def _numbers(estimate: Estimate) -> Array:
    """That of each draw, shaped (chain, draw)."""
    chains, count = _draws(estimate).shape[:2]
    return np.arange(chains * count).reshape(count, chains).T


def _placed_draws(member: Member) -> tuple[Array, Array]:
    """Theta (chain, draw, k) and the breaks' starts (chain, draw, breaks). A point estimate has its likeliest."""
    draws, numbers = _draws(member.estimate), _numbers(member.estimate)
    if member.estimate.draws is None or member.placing is None:
        return draws, np.tile(starts_of(member.spec), (*numbers.shape, 1))
    thetas, starts = member.moved(draws.reshape(numbers.size, -1), numbers.ravel())
    return thetas.reshape(draws.shape), starts.reshape(*numbers.shape, -1)


def _scored_draws(member: Member) -> tuple[Array, Array]:
    """As `_placed_draws`, for the density. With `by` or `pool` a draw has every unit's own theta, end to end."""
    thetas, starts = _placed_draws(member)
    if not member.spec.grouping:
        return thetas, starts
    own = np.vstack(list(own_thetas(member))).T
    chosen = own[None, :1] if member.estimate.draws is None else own[1:][_numbers(member.estimate)]
    return chosen, starts


def _each(
    member: Member, thetas: Array, starts: Array
) -> Iterator[tuple[tuple[int, ...], Specification, Array]]:
    """Each draw's index, structure and theta, with those of one structure together."""
    if member.placing is None or member.spec.grouping:
        yield from ((index, member.spec, thetas[index]) for index in np.ndindex(thetas.shape[:-1]))
        return
    for own in np.unique(starts.reshape(-1, starts.shape[-1]), axis=0):
        spec, kept = placed(member.spec, own)
        for index in map(tuple, np.argwhere((starts == own).all(-1))):
            yield index, spec, thetas[index][kept]


def _of_breaks(members: Sequence[Member], coef: dict[str, Array], starts: Array) -> dict[str, Any]:
    """The times and sizes of the leader's breaks, and the number that each draw of the whole posterior has."""
    spec, variables, present, first = members[0].spec, dict[str, Any](), {}, 0
    for family in families(spec):
        name, own = family.name, starts[..., first : first + len(family.starts)]
        first += len(family.starts)
        if family.starts:
            parts = [
                coef[curve][..., dict(spec.bases[curve].slices())[family.term]] for curve in family.names
            ]
            sizes = np.concatenate(parts, -1).reshape(*own.shape[:-1], -1, own.shape[-1]).mT
            sizes, width = np.where(own[..., None] < len(spec.series), sizes, np.nan), family.term.width
            variables[f"{name}_time"] = (*_SAMPLE, name), *times_of(spec.series, own)
            if family.names == ["mean"] and width == 1:
                variables[f"{name}_size"] = (*_SAMPLE, name), sizes[..., 0]
            else:
                variables[f"{name}_size"] = (*_SAMPLE, name, f"{name}_curve"), sizes
                labels = [curve + f" {i + 1}" * (width > 1) for curve in family.names for i in range(width)]
                variables[f"{name}_curve"] = f"{name}_curve", labels
        present[name] = (own < len(spec.series)).sum(-1)
    numbers = _numbers(members[0].estimate)
    owner = owners([one.weight for one in members], numbers.size)[numbers]
    for name in dict.fromkeys(
        one.name for member in members for one in families(member.spec) if not one.term.count
    ):
        counts = [
            sum(len(one.starts) for one in families(member.spec) if one.name == name) for member in members
        ]
        variables[f"{name}_count"] = (
            _SAMPLE,
            np.where(owner == 0, present.get(name, 0), np.array(counts)[owner]),
        )
    return variables


def parameters(members: Sequence[Member]) -> xr.Dataset:
    """The draws of the leading member."""
    leader, tau = members[0], members[0].estimate.tau
    spec, (thetas, starts) = leader.spec, _placed_draws(leader)
    flat = leader.coef(thetas.reshape(-1, spec.size), starts.reshape(thetas[..., 0].size, -1))
    coef = {name: values.reshape(*thetas.shape[:2], -1) for name, values in flat.items()}
    variables = {
        name: ((*_SAMPLE, f"{name}_coef"), values) if name in spec.bases else (_SAMPLE, values[..., 0])
        for name, values in coef.items()
    }
    coords: dict[str, Any] = {f"{name}_coef": basis.coefficient_names() for name, basis in spec.bases.items()}
    if tau.ndim == 3 and tau.size:
        variables["tau"], coords["tau_curve"] = (
            ((*_SAMPLE, "tau_curve"), tau.copy()),
            list(spec.prior_table.tau_names),
        )
    others = _of_breaks(members, coef, starts) | departures.variables(spec, leader.estimate)
    return _dataset(variables | others, thetas.shape, coords)


class _Pointwise(BackendArray):
    """Each draw's one-step log densities. They outweigh all else in a fit, so they are computed when read."""

    member: Member | None = None  # a pickle of an earlier release has none

    def __init__(self, member: Member) -> None:
        spec, draws = member.spec, _draws(member.estimate)
        self.member, self.spec, self.draws, self.dim = (
            member,
            spec,
            draws,
            spec.series.measured.index_of(spec.density.informative)[0],
        )
        self.shape, self.dtype = (*draws.shape[:2], int(spec.density.informative.sum())), np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._compute
        )

    def _compute(self, key: tuple[Any, ...]) -> Array:
        draws, at = self.draws[key[:2]], np.flatnonzero(self.spec.density.informative)[key[2]]
        whole_number(draws[..., 0].size * at.size, "Draws times values in log_likelihood", 0, _MOST_VALUES)
        result = np.empty(draws.shape[:-1] + at.shape)
        with limit_threads():
            if self.member and (self.member.placing or self.spec.grouping):
                each = _each(self.member, *(one[key[:2]] for one in _scored_draws(self.member)))
            else:
                each = ((index, self.spec, draws[index]) for index in np.ndindex(draws.shape[:-1]))
            for index, spec, theta in each:
                result[index] = spec.density.pointwise(theta)[at]
        return result


class _Lazily(BackendEntrypoint):
    """Opening an array through a backend is xarray's public way to have it read late and then kept."""

    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset(
            {"y": ((*_SAMPLE, filename_or_obj.dim), indexing.LazilyIndexedArray(filename_or_obj))}
        )


def build(members: Sequence[Member]) -> xr.DataTree:
    spec, estimate = members[0].spec, members[0].estimate
    draws, series = _draws(estimate), spec.series.measured
    dim, time = series.index_of(spec.density.informative)
    pointwise = xr.open_dataset(_Pointwise(members[0]), engine=_Lazily)
    labels = {key: value for key, value in (("long_name", series.name), ("units", series.units)) if value}
    groups = {
        "posterior": parameters(members),
        "log_likelihood": _dataset({"y": pointwise["y"].variable}, draws.shape, time),
        "observed_data": _dataset({"y": (dim, series.values[spec.density.informative], labels)}, (), time),
    }
    if estimate.stats:
        groups["sample_stats"] = _dataset(
            {key: (_SAMPLE, one.copy()) for key, one in estimate.stats.items()}, draws.shape
        )
    return DataTree.from_dict(groups)


def is_unread(group: xr.Dataset, spec: Specification, estimate: Estimate) -> bool:
    """Whether `y` is this fit's whole log-likelihood, not yet computed, and so cannot have been edited."""
    if "y" not in group or group["y"].dims != (
        *_SAMPLE,
        spec.series.measured.index_of(spec.density.informative)[0],
    ):
        return False
    data: Any = group["y"].variable._data
    while hasattr(data, "array"):  # xarray's wrappers, of which some select
        key = data.key.tuple if hasattr(data, "key") else ()
        if not all(isinstance(one, slice) and one.step in (None, 1) for one in key):
            return False
        data = data.array
    whole = isinstance(data, _Pointwise) and data.shape == group["y"].shape
    return whole and data.spec is spec and np.array_equal(data.draws, _draws(estimate))


def _log_prior(member: Member) -> xr.Dataset:
    """The log prior density of each curve's coefficients as written, given tau, and that of tau.

    Those of local splines are left out.
    """
    spec, estimate = member.spec, member.estimate
    table, draws = spec.prior_table, _placed_draws(member)[0][..., spec.coordinates.border]
    tau = estimate.tau if estimate.method != "mle" else table.tau_scales
    matrix = spec.coordinates.to_coef[0]
    variables: dict[str, Any] = {
        name: (_SAMPLE, table.log_density(draws, tau, part) - np.linalg.slogdet(matrix[part, part])[1])
        for name, part in spec.dense.coordinates.slices.items()
    }
    if tau.ndim == 3 and tau.size:
        variables["tau"] = (_SAMPLE, table.log_hyperprior(tau).sum(-1))
    return _dataset(variables, draws.shape)


def predictive(
    member: Member, count: int | None, rng: np.random.Generator, one_step: bool = False
) -> xr.Dataset:
    """A series for each of the first `count` draws of each chain."""
    (thetas, starts), seen = (
        (one[:, :count] for one in _scored_draws(member)),
        member.spec.density.informative,
    )
    whole_number(thetas[..., 0].size * member.spec.data.observed, "Draws times values", 0, _MOST_VALUES)
    values = np.empty((*thetas.shape[:2], seen.sum()))
    with limit_threads():
        for index, spec, theta in _each(member, thetas, starts):
            values[index] = (spec.density.one_step if one_step else spec.density.simulate)(theta, rng)[seen]
    values += 0 if member.spec.observation.counts else member.spec.series.measured.offsets.ravel()[seen]
    dim, coords = member.spec.series.measured.index_of(seen)
    return _dataset({"y": ((*_SAMPLE, dim), values)}, thetas.shape, coords)


def extra_groups(
    member: Member, groups: Iterable[str], draws: int | None, random_seed: Seed
) -> dict[str, xr.Dataset]:
    spec, estimate = member.spec, member.estimate
    wanted = [one_of(group, "group", EXTRA_GROUPS) for group in groups]
    of_prior = any(group.startswith("prior") for group in wanted)
    posterior = _draws(estimate)[:, : None if draws is None else whole_number(draws, "draws", 1, 1_000_000)]
    if "posterior_predictive" in wanted and posterior.shape != _draws(estimate).shape:
        warnings.warn(
            f"With draws={draws}, posterior_predictive has fewer draws than log_likelihood. "
            "For ArviZ's loo_pit, loo_r2 or loo_metrics, add it without draws=.",
            skip_file_prefixes=(PACKAGE,),
        )
    streams = generator(estimate.seed + 4 if random_seed is None else random_seed).spawn(4)
    prior = from_prior(spec, draws or 500, streams[0]) if of_prior else member
    makers = {
        "prior": lambda: parameters([prior]),
        "prior_predictive": lambda: predictive(prior, None, streams[1]),
        "posterior_predictive": lambda: predictive(member, draws, streams[3], one_step=True),
        "replicates": lambda: predictive(member, draws, streams[2]),
        "log_prior": lambda: _log_prior(member),
    }
    return {group: makers[group]() for group in wanted}

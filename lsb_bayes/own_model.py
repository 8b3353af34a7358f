"""From the posterior of a PyMC model of one's own to bands, forecasts and a log-likelihood for each time."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import PACKAGE, Array, FitWarning, Seed, generator, whole_number
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.bases import Basis, Tabulated, joined
from lsb_bayes.data.gathering import DIMS, gather
from lsb_bayes.data.modelled import Observations
from lsb_bayes.data.series import Series
from lsb_bayes.fits.drawn_curves import Posterior
from lsb_bayes.graph.curve_ops import CurveLaw
from lsb_bayes.graph.extraction import Observed
from lsb_bayes.graph.vector import density_of
from lsb_bayes.inference.foreign_draws import groups_of, method_of
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.priors import FixedPrior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import sampled
from lsb_bayes.posterior.members import Member

_MOST_VALUES = 200_000_000
_ROUNDING = 1e-10


def _of_channel(parameters: list[Array], channels: tuple[int, ...], index: tuple[int, ...]) -> list[Array]:
    """One channel's curves (curves, T), mean (T,) and constants."""
    return [
        np.broadcast_to(one, (*channels, *one.shape[-axes:]))[index]
        for one, axes in zip(parameters, (2, 1, 1), strict=True)
    ]


def _pointwise(law: CurveLaw, y: Array) -> Callable[[Array, Array, Array], Array]:
    """From one channel's parameters to the log density of each of its values given those before it."""
    likelihood = LevinsonDurbin(law.memory)
    if np.isnan(y).all():
        return lambda *_: y

    def densities(eta: Array, mean: Array, free: Array) -> Array:
        data = Observations(np.nan_to_num(y - mean), np.flatnonzero(np.isnan(y)), np.ones(1))
        pieces = np.array([[0, len(y), 1]]) if law.steady else None
        error, log_var = likelihood.innovations(law.process, eta, data, pieces)
        return law.noise.log_densities(error * np.exp(-log_var / 2), np.array(free)) - log_var / 2

    return densities


def _log_likelihood(observed: Observed, groups: dict[str, xr.Dataset]) -> xr.DataArray:
    data, posterior = observed.data(groups), groups["posterior"]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    whole_number(shape[0] * shape[1] * data.size, "Draws times values", 0, _MOST_VALUES)
    if hasattr(observed.op, "spec"):
        density = observed.op.spec.density
        density = density.of_values(data.to_numpy())
        values = np.array([density.pointwise(theta) for (theta,) in observed.parameters(posterior)])
        values[:, ~density.informative] = np.nan
    elif hasattr(observed.op, "measured"):
        pointwise = observed.op.measured.pointwise
        values = np.array([pointwise(eta, free) for eta, free, _ in observed.parameters(posterior)])
    elif observed.op.law.process.layout.channels:
        density, each = density_of(data.to_numpy(), observed.op.law.process, observed.op.law.noise), []
        for eta, free, _ in observed.parameters(posterior):
            each.append(
                np.where(
                    density.informative, density.log_densities(*density.innovations_under(eta), free), np.nan
                )
            )
        values = np.reshape(each, (-1, *data.shape))
    else:
        channels, values = data.shape[:-1], np.empty((shape[0] * shape[1], *data.shape))
        densities = {
            index: _pointwise(observed.op.law, data.to_numpy()[index]) for index in np.ndindex(channels)
        }
        for row, parameters in zip(values, observed.parameters(posterior), strict=True):
            for index, of_channel in densities.items():
                row[index] = of_channel(*_of_channel(parameters, channels, index))
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], **data.coords}
    result = xr.DataArray(values.reshape(*shape, *data.shape), coords, ("chain", "draw", *data.dims))
    scored = ~np.isnan(values).all(0)
    if scored.all():
        return result
    # ArviZ takes no NaN, so the gaps are left out. Each channel may have its own.
    dim = str(data.dims[0]) if data.ndim == 1 else f"{data.name}_observation"
    result = result.assign_coords({name: result[name] for name in data.dims})
    return result.isel(
        {name: xr.Variable(dim, at) for name, at in zip(data.dims, np.nonzero(scored), strict=True)}
    )


def compute_log_likelihood(
    idata: xr.DataTree, model: Any = None, *, var_name: str | None = None
) -> xr.DataTree:
    """As `pm.compute_log_likelihood`, but with a value for each time, so that `az.loo` works. Returns `idata`.

    Each is the log density of one value given the observed ones before it. They go in `idata.log_likelihood`, for
    each `LocallyStationary` of the model or for `var_name`. Missing values are left out: if there are several
    channels too, the rest lie along one dimension, `<name>_observation`.

    >>> lsb.compute_log_likelihood(idata, model)  # doctest: +SKIP
    >>> az.loo(idata)  # doctest: +SKIP
    """
    if not isinstance(idata, xr.DataTree):
        raise TypeError("idata must be a DataTree, from pm.sample or from an approximation's sample().")
    groups = groups_of(idata)
    with limit_threads():
        found = {one.variable.name: _log_likelihood(one, groups) for one in Observed.all_in(model, var_name)}
    others = groups.get("log_likelihood", xr.Dataset())
    kept = {name: others[name] for name in others if name not in found}
    if len({len(one[dim]) for one in found.values() for dim in one.dims if dim == "time"}) > 1:
        found = {name: one.rename({one.dims[-1]: f"{name}_{one.dims[-1]}"}) for name, one in found.items()}
    idata["log_likelihood"] = xr.DataTree(xr.Dataset(kept | found))
    return idata


def _channel(data: xr.DataArray, labels: dict[str, Any]) -> tuple[int, ...]:
    dims = [str(dim) for dim in data.dims[:-1]]
    if list(labels) == ["channel"] and len(dims) == 1:
        labels = {dims[0]: labels["channel"]}
    if set(labels) != set(dims):
        example = ", ".join(f"{dim}={data[dim].to_numpy().tolist()[0]!r}" for dim in dims)
        raise ValueError(
            f"Choose one series of {data.name}, as in {example}."
            if dims
            else f"{data.name} is one series, so there is no {next(iter(labels))} to choose."
        )
    known = {dim: data[dim].to_numpy().tolist() for dim in dims}
    if unknown := [dim for dim in dims if labels[dim] not in known[dim]]:
        raise ValueError(
            f"There is no {unknown[0]} {labels[unknown[0]]!r}. Choose from {known[unknown[0]][:20]}."
        )
    return tuple(known[dim].index(labels[dim]) for dim in dims)


def _series(data: xr.DataArray, fs: float | None, channels: Sequence[str]) -> Series:
    """On the model's own times, unless they only count the samples."""
    time = data.get_index(data.dims[-1])
    counts = pd.api.types.is_integer_dtype(time) and time.equals(pd.RangeIndex(len(time)))
    coords = ({} if counts else {"time": time.rename("time")}) | (
        {"channel": list(channels)} if channels else {}
    )
    dims = [dim for dim in DIMS if channels or dim != "channel"][-data.ndim :]
    return gather(xr.DataArray(data.to_numpy(), coords, dims, data.name), fs)


def _spanning(curves: Array) -> Basis:
    """The smallest basis that holds every draw of a curve, shaped (draws, T)."""
    _, sizes, directions = np.linalg.svd(curves - curves.mean(1, keepdims=True), full_matrices=False)
    kept = directions[sizes > _ROUNDING * np.linalg.norm(curves)]
    terms = np.array_split(kept, 2 if len(kept) + 1 == curves.shape[1] else 1)  # one term must be short of T
    return joined(Tabulated(np.insert(one.T, 0, 1, axis=1), "Custom(draws)") for one in terms if len(one))


def from_pymc(
    idata: Any,
    model: Any = None,
    *,
    var_name: str | None = None,
    fs: float | None = None,
    draws: int = 1000,
    random_seed: Seed = 0,
    **channel: Any,
) -> Posterior:
    """The posterior of one `LocallyStationary` series, with `curves()`, `spectrum()`, `forecast()`, `plot()` and more.

    Parameters
    ----------
    idata, model
        What `pm.sample` or `pm.fit` gave, and the `pm.Model`. The curves need not have been stored.
    var_name
        Which series, if the model has several.
    fs
        Samples per unit of time. By default the times are the coordinates of the series' last dimension.
    draws
        The most draws to keep, evenly spaced.
    channel
        The label along each dimension but time, such as `subject="A"`; or `channel=0` if it has no name. A VAR needs
        none.

    Examples
    --------
    >>> lsb.from_pymc(idata, model, subject="A").plot()  # doctest: +SKIP
    """
    seed, (observed, *others) = int(generator(random_seed).integers(2**62)), Observed.all_in(model, var_name)
    if others:
        raise ValueError(
            f"The model has several series. Name one, as in var_name={observed.variable.name!r}."
        )
    if hasattr(observed.op, "spec"):
        raise ValueError("This is the PyMC model of a Model, whose from_idata(idata) gives a whole Fit.")
    groups, law = groups_of(idata, seed), observed.op.law
    data, posterior = observed.data(groups), groups["posterior"]
    layout = law.process.layout.with_mean(True)
    whole = layout.channels or not law.observation.is_exact  # whether all the values share the curves
    index = _channel(data[(0,) * (data.ndim - 1)] if whole else data, channel)
    series = _series(data[index], fs, layout.channels)
    each = min(posterior.sizes["draw"], -(-whole_number(draws, "draws", 20) // posterior.sizes["chain"]))
    posterior = posterior.isel(draw=np.linspace(0, posterior.sizes["draw"] - 1, each).astype(int))
    count = posterior.sizes["chain"] * each
    whole_number(
        count * len(series) * len(law.process.curves), "Draws times curves times values", 0, _MOST_VALUES
    )

    def curves_and_constants(parameters: list[Array]) -> tuple[Array, Array]:
        if whole:
            return np.array(parameters[0]), np.array(parameters[1])
        eta, mean, free = _of_channel(parameters, data.shape[:-1], index)
        return np.vstack([eta, mean]), np.array(free)

    eta, free = map(np.array, zip(*map(curves_and_constants, observed.parameters(posterior)), strict=True))
    layout = layout.with_mean(bool(eta[:, layout.part("mean")].any()))
    curves = {name: eta[:, row] for name, row in layout.rows.items()}
    bases, priors = (
        {name: _spanning(one) for name, one in curves.items()},
        dict.fromkeys(curves, FixedPrior()),
    )
    spec = Specification(series, law.process, bases, dict(priors), LevinsonDurbin(law.memory), law.noise)
    if not law.observation.is_exact:
        spec = replace(spec, observation=observed.op.measured.density.measured.observation)
        free = spec.law.link(observed.op.measured.constants.natural(free))
    for name, offset, factor in zip(bases, *spec.coordinates.in_units, strict=True):
        curves[name] = (curves[name] - offset) / factor
    theta = np.hstack([*(curves[name] @ spec.design.rows(name).T / len(series) for name in bases), free])
    if divergent := int(np.sum(groups.get("sample_stats", xr.Dataset()).get("diverging", 0))):
        message = (
            f"{divergent} draws diverged, so the bands may be too narrow. Sample with a higher target_accept."
        )
        warnings.warn(message, FitWarning, skip_file_prefixes=(PACKAGE,))
    return Posterior(Member(spec, sampled(method_of(groups), seed, theta.reshape(-1, each, spec.size)), 1.0))

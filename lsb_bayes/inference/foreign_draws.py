"""Reading what PyMC drew from `model.pymc`, and refusing draws from any other model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.graph import fingerprint
from lsb_bayes.inference.nuts import STATS
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Departures

_SAMPLE = ("chain", "draw")
_LEAST_DRAWS, _VARIATIONAL_DRAWS = 10, 2000
_DEEPEST_TREE = 10  # the limit of the JAX samplers, which do not say when they reach it


@dataclass(frozen=True)
class Drawn:
    """Arrays that start with (chain, draw). `method` is "nuts", "advi", or "mcmc" for any other sampler."""

    theta: Array
    tau: Array
    stats: dict[str, Array]
    method: str
    sampler: str
    departures: Departures = Departures()


def _foreign(cause: str) -> ValueError:
    return ValueError(f"These draws are from another model: {cause}. Sample this model's own `model.pymc`.")


def groups_of(idata: Any, seed: int = 0) -> dict[str, xr.Dataset]:
    """Those of a DataTree, or of draws from a variational approximation. One of them is `posterior`."""
    if hasattr(idata, "groups") and hasattr(idata, "sample") and not isinstance(idata, xr.DataTree):
        idata = idata.sample(_VARIATIONAL_DRAWS, random_seed=seed)
    if not isinstance(idata, xr.DataTree):
        raise TypeError(
            f"idata must be the DataTree from pm.sample, or what pm.fit gives, not {type(idata).__name__}."
        )
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    if not set(_SAMPLE) <= set(groups.get("posterior", xr.Dataset()).dims):
        raise ValueError(
            f"idata needs a posterior group over chain and draw. It has: {', '.join(groups) or 'none'}."
        )
    if (count := groups["posterior"].sizes["draw"]) < _LEAST_DRAWS:
        raise ValueError(
            f"idata has {count} draws in each chain, and needs {_LEAST_DRAWS}. For a mode, use fit('map')."
        )
    return groups


def _check_origin(spec: Specification, groups: dict[str, xr.Dataset]) -> None:
    if "y" in groups.get("observed_data", ()):
        theirs, ours = groups["observed_data"]["y"].to_numpy(), spec.series.measured.values
        if not any(np.array_equal(theirs, one, equal_nan=True) for one in (ours, ours[spec.scored])):
            raise _foreign("it was fitted to another series")
    if fingerprint.NAME in groups.get("constant_data", ()):
        theirs = groups["constant_data"][fingerprint.NAME].to_series()
        for part, number in fingerprint.fingerprint(spec).items():
            if not np.isclose(theirs.get(part, number), number, rtol=1e-9, atol=1e-9):
                raise _foreign(f"it has another {part}")


def _values(spec: Specification, posterior: xr.Dataset) -> tuple[Array, Array]:
    sizes = {name: part.stop - part.start for name, part in spec.coordinates.slices.items()}
    sizes |= {"tau": len(spec.prior_table.tau_names)} if spec.prior_table.tau_names else {}
    if missing := [name for name in sizes if name not in posterior]:
        raise _foreign(f"they lack {listed(missing)}, unless var_names= left that out")
    ours = [str(name) for name in posterior if f"{name}_coef" in posterior.dims and name != "departure"]
    if extra := [name for name in (*ours, "df", "garch_alpha") if name in posterior and name not in sizes]:
        raise _foreign(f"they have {listed(extra)}, which this model lacks")
    values = {}
    for name, size in sizes.items():
        drawn = posterior[name].transpose(*_SAMPLE, ...).to_numpy().astype(float)
        values[name] = drawn.reshape(*drawn.shape[:2], -1)
        if values[name].shape[2] != size:
            raise _foreign(f"{name} has {values[name].shape[2]} values there and {size} here")
        if not np.isfinite(drawn).all():
            raise ValueError(f"Some draws of {name} are not finite.")
    theta = spec.coordinates.from_written(np.dstack([values[name] for name in spec.coordinates.slices]))
    theta[..., spec.coordinates.constants] = theta[..., spec.coordinates.constants].clip(-30, 30)
    return theta, values.get("tau", theta[..., :0])


def _departures(spec: Specification, posterior: xr.Dataset) -> Departures:
    def numbered(name: str) -> Array:
        """With the mean, and then the draws in their order, on the last axis."""
        if name not in posterior:
            raise _foreign(f"they lack {name}, unless var_names= left that out")
        drawn = posterior[name].stack(number=("draw", "chain")).to_numpy()
        return np.concatenate([drawn.mean(-1, keepdims=True), drawn], -1)

    if not spec.grouping:
        if extra := [str(name) for name in posterior if str(name).endswith("_departure")]:
            raise _foreign(f"they have {listed(extra)}, which this model lacks")
        return Departures()
    study, to_theta = spec.study, np.linalg.inv(spec.coordinates.to_departure)
    effects = [
        to_theta @ numbered(f"{one.name}_departure") for one in (study.conditions, *study.strata) if one.name
    ]
    none = [] if spec.grouping.by else [np.zeros_like(effects[0][:1])]
    return Departures((*none, *effects), tuple(numbered(f"{one.name}_spread") for one in study.strata))


def _stats(groups: dict[str, xr.Dataset]) -> dict[str, Array]:
    """Under ArviZ's names, for the draws that the posterior has."""
    theirs, stats = groups.get("sample_stats", xr.Dataset()), {}
    for name, variable in theirs.items():
        if (ours := STATS.get(str(name), str(name))) in STATS.values() and set(variable.dims) == set(_SAMPLE):
            kept = variable.sel({dim: groups["posterior"][dim] for dim in _SAMPLE})
            stats[ours] = kept.transpose(*_SAMPLE).to_numpy().copy()
    if "tree_depth" in stats:
        stats.setdefault("reached_max_treedepth", stats["tree_depth"] >= _DEEPEST_TREE)
    return stats


def method_of(groups: dict[str, xr.Dataset]) -> str:
    """A variational fit gives one chain and no statistics."""
    if len(groups.get("sample_stats", ())):
        return "nuts" if "diverging" in groups["sample_stats"] else "mcmc"
    return "advi" if groups["posterior"].sizes["chain"] == 1 else "mcmc"


def read_draws(spec: Specification, idata: Any, seed: int = 0) -> Drawn:
    groups = groups_of(idata, seed)
    _check_origin(spec, groups)
    sampler = str(groups["posterior"].attrs.get("inference_library", "pymc"))
    values, departures = _values(spec, groups["posterior"]), _departures(spec, groups["posterior"])
    return Drawn(*values, _stats(groups), method_of(groups), sampler, departures)

"""The curves of a `LocallyStationary` series at each draw of a model's posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph import ancestors

from lsb_bayes._support.checks import Array
from lsb_bayes.graph.ops import Tensor


@dataclass(frozen=True)
class Observed:
    """An observed series of ours within a PyMC model. It may have leading axes of channels."""

    model: pm.Model
    variable: Tensor

    @classmethod
    def all_in(cls, model: Any, var_name: str | None) -> list["Observed"]:
        model = pm.Model.get_context(error_if_none=False) if model is None else model
        if not isinstance(model, pm.Model):
            raise TypeError(
                "Give the pm.Model that was sampled as model=, or call this within `with model:`."
            )
        found = [one for one in model.observed_RVs if {"law", "spec"} & vars(one.owner.op).keys()]
        if not (chosen := [cls(model, one) for one in found if var_name in (None, one.name)]):
            named, others = f" named {var_name!r}" if var_name else "", ", ".join(one.name for one in found)
            raise ValueError(
                f"The model has no observed LocallyStationary{named}. It has: {others or 'none'}."
            )
        return chosen

    @property
    def op(self) -> Any:
        return self.variable.owner.op

    def data(self, groups: dict[str, xr.Dataset]) -> xr.DataArray:
        """The values, with time last. `groups` must come from sampling these."""
        values, name = self.model.rvs_to_values[self.variable].eval(mode="FAST_COMPILE"), self.variable.name
        then = groups.get("observed_data", xr.Dataset()).get(name)
        if then is not None and not np.array_equal(then, values, equal_nan=True):
            raise ValueError(f"These draws were fitted to other values of {name} than the model now has.")
        usual = [*(f"{name}_dim_{i}" for i in range(values.ndim - 1)), "time"]
        given = self.model.named_vars_to_dims.get(name, usual)
        dims = [dim or default for dim, default in zip(given, usual, strict=True)]
        coords = {dim: list(labels) for dim in dims if (labels := self.model.coords.get(dim)) is not None}
        return xr.DataArray(np.array(values, float), coords if given is not usual else {}, dims, name)

    def parameters(self, posterior: xr.Dataset) -> Iterator[list[Array]]:
        """The distribution's parameters at each draw, chain after chain."""
        outputs = list(self.op.dist_params(self.variable.owner))
        needed = set(ancestors(outputs, blockers=self.model.basic_RVs))
        free = [one for one in self.model.free_RVs if one in needed]
        if missing := [one.name for one in free if one.name not in posterior]:
            raise ValueError(
                f"These draws are from another model, or var_names= left some out: they lack {missing}."
            )
        draws = [posterior[one.name].transpose("chain", "draw", ...).to_numpy() for one in free]
        for one, drawn in zip(free, draws, strict=True):
            if drawn.shape[2:] != (shape := tuple(one.shape.eval(mode="FAST_COMPILE").tolist())):
                raise ValueError(
                    f"These draws are from another model: {one.name} has shape {drawn.shape[2:]}, not {shape}."
                )
        # A curve may depend on another observed series, which must not be drawn anew.
        observed = {one: self.model.rvs_to_values[one] for one in self.model.observed_RVs if one in needed}
        function = pytensor.function(
            free, outputs, givens=observed, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        for index in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
            yield function(*(drawn[index] for drawn in draws))

"""`LocallyStationary` for values that have errors or are counts, under curves that are arbitrary tensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Constant
from lsb_bayes.core.observation import LogConstants
from lsb_bayes.data.gathering import DIMS, gather
from lsb_bayes.graph.curve_ops import CurveLaw
from lsb_bayes.graph.ops import Loglik, Tensor
from lsb_bayes.graph.vector import stacked
from lsb_bayes.likelihood.latent.density import LatentDensity
from lsb_bayes.likelihood.latent.nodes import ScalarNodes
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.building import specify
from lsb_bayes.modelling.priors import FixedPrior


@dataclass(frozen=True, eq=False)
class Measured:
    """The density of `values` under any curves, the means included, in the values' own units."""

    law: CurveLaw
    values: Array

    @cached_property
    def _scale(self) -> float:
        """One for all the channels, so that it changes no curve but the sigmas and the means."""
        return 1.0 if self.law.observation.counts else float(np.nanstd(self.values))

    @cached_property
    def density(self) -> LatentDensity:
        law, channels = self.law, self.law.process.layout.channels
        dims = [dim for dim in DIMS if channels or dim != "channel"][-self.values.ndim :]
        table = xr.DataArray(self.values, {"channel": list(channels)} if channels else {}, dims)
        series = gather(table, None).with_values(self.values.ravel())
        model = law.process, Constant(), Constant(), FixedPrior(), LevinsonDurbin(law.memory), law.noise
        spec, count = specify(series, *model, observation=law.observation), len(channels) or 1
        density = cast(LatentDensity, replace(spec, units=((0.0,) * count, (self._scale,) * count)).density)
        if isinstance(nodes := density.nodes, ScalarNodes) and not law.steady:
            times = np.arange(len(series))  # nothing is known about how smooth a user's curves are
            vars(density)["nodes"] = replace(nodes, pieces=np.column_stack([times, times + 1, 1 + 0 * times]))
        return density

    @property
    def constants(self) -> LogConstants:
        return cast(LogConstants, self.density.law)

    def _standardised(self, eta: Array) -> Array:
        layout, own = self.density.design.layout, np.array(eta)
        own[layout.part("sigma")] -= np.log(self._scale)
        own[layout.part("mean")] /= self._scale
        return own

    def loglik(self, eta: Array, free: Array, values: Array) -> tuple[float, Array, Array]:
        """With its gradients in the curves and in the constants."""
        same = np.array_equal(values, self.values.ravel(), equal_nan=True)
        density, own = self.density if same else self.density.of_values(values), self._standardised(eta)
        each = (self.density.nodes.loglik(own, free, trial) for trial in density.trials)
        value, eta_bar, free_bar = (np.add.reduce(part) for part in zip(*each, strict=True))
        eta_bar[density.design.layout.part("mean")] /= self._scale
        finite = np.isfinite(value) and np.isfinite(free).all()
        return value + density.log_jacobian if finite else -np.inf, eta_bar, free_bar

    def pointwise(self, eta: Array, free: Array) -> Array:
        return self.density.pointwise_under(self._standardised(eta), free).reshape(self.values.shape)

    def drawn(
        self, eta: Array, free: Array, like: Array, rng: np.random.Generator, size: Any = None
    ) -> Array:
        return self.density.simulate_under(self._standardised(eta), free, rng).reshape(self.values.shape)


class MeasuredLoglik(Loglik):
    """(curves, the observation's constants, values end to end) to the log-likelihood and two gradients."""

    __props__ = ("measured",)
    differentiable, input_kinds = 2, (("float64", 2), ("float64", 1), ("float64", 1))

    def __init__(self, measured: Measured) -> None:
        self.measured = measured

    def compute(self, *inputs: Array) -> Sequence[Any]:
        with np.errstate(all="ignore"):
            return self.measured.loglik(*inputs)


def _linked(law: LogConstants, constants: Mapping[str, Any] | None, prefix: str) -> Tensor:
    """The user's constants on their link scale, or else new variables with `Model`'s priors."""
    names, free = [one.name for one in law.parameters], []
    if constants is not None and set(constants) != set(names):
        raise ValueError(f"This observation needs the constants {names}, not {list(constants)}.")
    for name, unit in zip(names, law.units, strict=True):
        if constants is None:
            free.append(pm.Logistic(f"{prefix}_{name}_link"))
            pm.Deterministic(f"{prefix}_{name}", unit * pt.exp(law.power * free[-1]))
        else:
            free.append(pt.log(pt.as_tensor(constants[name]).astype("float64") / unit) / law.power)
    return pt.stack(free) if free else pt.as_tensor(np.zeros(0))


def measured_variable(
    name: str,
    law: CurveLaw,
    curves: Mapping[str, Tensor],
    constants: Any,
    observed: Array | None,
    **options: Any,
) -> Tensor:
    """`observed` has time last, after any channels of a VAR. Trials come first, and share the curves."""
    layout = law.process.layout.with_mean(True)
    if observed is None or observed.ndim - bool(layout.channels) not in (1, 2):
        shape = "channel, time" if layout.channels else "time"
        raise ValueError(f"observation= needs observed=, an array shaped ({shape}) or (trial, {shape}).")
    measured, eta = Measured(law, observed), stacked(layout, curves, observed.shape[-1])

    def logp(value: Tensor, eta: Tensor, free: Tensor, like: Tensor) -> Tensor:
        return MeasuredLoglik(measured).make_node(eta, free, value.ravel()).outputs[0]

    axes = ",".join("rmn"[-observed.ndim :])
    variable = pm.CustomDist(
        name,
        eta,
        _linked(measured.constants, constants, name),
        pt.zeros(observed.shape),  # PyMC reads a draw's shape from the parameters
        logp=logp,
        random=measured.drawn,
        signature=f"(c,n),(k),({axes})->({axes})",
        observed=pt.as_tensor(observed),
        **options,
    )
    variable.owner.op.law, variable.owner.op.measured = law, measured  # for `from_pymc`
    return variable

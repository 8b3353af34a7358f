"""`LocallyStationary` for a VAR: several channels under curves that are arbitrary tensors."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Constant
from lsb_bayes.core.curves import Layout
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.vector import VAR
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.graph.curve_ops import CurveLaw
from lsb_bayes.graph.ops import Loglik, Tensor
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.likelihood.vector.density import VectorDensity
from lsb_bayes.likelihood.vector.simulation import run_in
from lsb_bayes.modelling.coordinates import check_curve_names


@lru_cache(maxsize=4)
def _density(
    values: bytes, shape: tuple[int, ...], process: VAR, channels: tuple[str, ...], noise: Noise
) -> Density:
    layout, own = process.layout.with_mean(True), (np.zeros(len(channels)), np.ones(len(channels)))
    data = Modelled(np.frombuffer(values).reshape(-1, *shape[-2:]), True, given_units=own)
    design = Design(layout, dict.fromkeys(layout.rows, Constant()), shape[-1])
    return VectorDensity(data, process, noise, LevinsonDurbin(), design)


def density_of(values: Array, process: VAR, noise: Noise) -> Any:
    """For any curves of these channels, in their own units."""
    return _density(values.tobytes(), values.shape, process, process.layout.channels, noise)


class VectorLoglik(Loglik):
    """(curves, the noise's constants, values by trial, channel and time) to the log-likelihood and two gradients."""

    __props__ = ("process", "channels", "noise")
    differentiable, input_kinds = 2, (("float64", 2), ("float64", 1), ("float64", 3))

    def __init__(self, process: VAR, noise: Noise) -> None:
        self.process, self.channels, self.noise = process, process.channels, noise

    def compute(self, *inputs: Array) -> Sequence[Any]:
        eta, free, y = inputs
        value, eta_bar, free_bar = density_of(y, self.process, self.noise).scoring(pad_columns(eta), free)
        return value if np.isfinite(value) else -np.inf, eta_bar[:, : eta.shape[1]].copy(), free_bar


def stacked(layout: Layout, curves: Mapping[str, Tensor], length: int) -> Tensor:
    """Shaped (curves, T). A mean is zero unless it is given."""
    curves = dict.fromkeys(layout.names("mean"), pt.zeros(1)) | dict(curves)
    check_curve_names(curves, layout.rows, "curves")
    if wrong := [
        key for key, one in curves.items() if one.ndim > 1 or one.type.shape[0] not in (1, None, length)
    ]:
        raise ValueError(f"The curve {wrong[0]} needs one value for each of the {length} times, or just one.")
    return pt.stack([curves[key] + pt.zeros(length) for key in layout.rows])


def channels_variable(
    name: str,
    process: VAR,
    curves: Mapping[str, Tensor],
    noise: Noise,
    free: Tensor,
    observed: Any,
    **options: Any,
) -> Tensor:
    """`observed` is shaped (channel, time) or (trial, channel, time)."""
    layout = process.layout.with_mean(True)
    if observed is None or observed.ndim not in (2, 3) or observed.shape[-2] != len(layout.channels):
        raise ValueError(
            f"A VAR needs observed=, shaped (channel, time) or (trial, channel, time), for {process.channels}."
        )
    length = observed.shape[-1]
    eta = stacked(layout, curves, length)

    def logp(value: Tensor, eta: Tensor, constants: Tensor, like: Tensor) -> Tensor:
        return (
            VectorLoglik(process, noise)
            .make_node(eta, constants, value.reshape((-1, len(layout.channels), length)))
            .outputs[0]
        )

    def random(
        eta: Array, constants: Array, like: Array, rng: np.random.Generator, size: Any = None
    ) -> Array:
        trials = int(np.prod(observed.shape[:-2]))
        return run_in(layout, eta, noise, constants, trials, rng).reshape(observed.shape)

    axes = "r,m,n" if observed.ndim == 3 else "m,n"
    variable = pm.CustomDist(
        name,
        eta,
        free,
        pt.zeros(observed.shape),  # PyMC reads a draw's shape from the parameters
        logp=logp,
        random=random,
        signature=f"(c,n),(k),({axes})->({axes})",
        observed=pt.as_tensor(observed),
        **options,
    )
    variable.owner.op.law = CurveLaw(process, None, False, noise)  # for `from_pymc`
    return variable

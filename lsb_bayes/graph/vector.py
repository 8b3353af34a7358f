"""`LocallyStationary` for a VAR: several channels under curves that are arbitrary tensors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian, Noise, StudentT
from lsb_bayes.core.vector import VAR, VectorLayout
from lsb_bayes.data.modelled_panels import ModelledChannels
from lsb_bayes.graph.ops import Loglik, Tensor
from lsb_bayes.likelihood.vector.density import run_in
from lsb_bayes.likelihood.vector.scoring import Scoring, degrees_of_freedom, slots
from lsb_bayes.modelling.coordinates import check_curve_names


@lru_cache(maxsize=4)
def _scoring(values: bytes, shape: tuple[int, ...], order: int, noise: Noise) -> Scoring:
    """In the channels' own units."""
    data = ModelledChannels(np.frombuffer(values).reshape(shape), False)
    vars(data)["units"] = np.zeros(shape[1]), np.ones(shape[1])
    return Scoring(data, order, noise)


class VectorLoglik(Loglik):
    """(curves, the noise's constants, values by trial, channel and time) to the log-likelihood and two gradients."""

    __props__ = ("layout", "noise")
    differentiable, input_kinds = 2, (("float64", 2), ("float64", 1), ("float64", 3))

    def __init__(self, layout: VectorLayout, noise: Noise) -> None:
        self.layout, self.noise = layout, noise

    def compute(self, *inputs: Array) -> Sequence[Any]:
        (eta, free, y), filled, eta_bar = inputs, [], np.empty(inputs[0].shape)
        parts = [(self.layout.parts[name], *one) for name, one in slots(self.layout).items()]
        for rows, blank, places, sign in parts:
            flat = np.tile(blank.ravel(), (eta.shape[1], 1))
            flat[:, places] = sign * eta[rows].T
            filled.append(flat.reshape(-1, *blank.shape))
        scoring = _scoring(y.tobytes(), y.shape, self.layout.order, self.noise)
        with np.errstate(all="ignore"):
            value, bars = scoring(filled[0], filled[1], filled[2], filled[3], free)
        for (rows, _, places, sign), bar in zip(parts, bars, strict=False):
            eta_bar[rows] = sign * bar.reshape(len(bar), -1)[:, places].T
        return value if np.isfinite(value) else -np.inf, eta_bar, bars[-1]


def channels_variable(
    name: str,
    process: VAR,
    curves: Mapping[str, Tensor],
    noise: Noise,
    free: Tensor,
    observed: Any,
    **options: Any,
) -> Tensor:
    """`observed` is shaped (channel, time) or (trial, channel, time). A channel's mean is zero unless it is given."""
    layout = replace(process.layout, means=True)
    if not isinstance(noise, Gaussian | StudentT):
        raise ValueError(f"A VAR takes Gaussian() or StudentT() noise, not {noise!r}.")
    if observed is None or observed.ndim not in (2, 3) or observed.shape[-2] != len(layout.channels):
        raise ValueError(
            f"A VAR needs observed=, shaped (channel, time) or (trial, channel, time), for {process.channels}."
        )
    curves = dict.fromkeys(layout.names("mean"), pt.zeros(1)) | dict(curves)
    check_curve_names(curves, layout.rows, "curves")
    length = observed.shape[-1]
    if wrong := [
        key for key, one in curves.items() if one.ndim > 1 or one.type.shape[0] not in (1, None, length)
    ]:
        raise ValueError(f"The curve {wrong[0]} needs one value for each of the {length} times, or just one.")

    def logp(value: Tensor, eta: Tensor, constants: Tensor, like: Tensor) -> Tensor:
        return (
            VectorLoglik(layout, noise)
            .make_node(eta, constants, value.reshape((-1, len(layout.channels), length)))
            .outputs[0]
        )

    def random(
        eta: Array, constants: Array, like: Array, rng: np.random.Generator, size: Any = None
    ) -> Array:
        trials = int(np.prod(observed.shape[:-2]))
        return run_in(layout, eta, degrees_of_freedom(noise, constants), trials, rng).reshape(observed.shape)

    eta = pt.stack([curves[key] + pt.zeros(length) for key in layout.rows])
    axes = "r,m,n" if observed.ndim == 3 else "m,n"
    return pm.CustomDist(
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

"""Drawing the shocks and the values of several channels."""

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.matrices import LARGEST_RADIUS
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.vector import VectorLayout

_DECAYS = 15  # time constants, after which a start is forgotten


def shocks_from(noise: Noise, normals: Array, free: Array) -> Array:
    """Shocks from standard normals shaped (time, channel, ...). A scale that channels share changes only lengths."""
    if (df := noise.joint_df(free)) == np.inf:
        return noise.from_normals(normals.T.reshape(-1, len(normals)), free).reshape(normals.T.shape).T
    count, squares = normals.shape[1], (normals**2).sum(1, keepdims=True).clip(1e-300)
    share = special.betaincinv(df / 2, count / 2, special.chdtrc(count, squares)).clip(1e-300)
    return normals * np.sqrt((df - 2) * (1 / share - 1) / squares)


def run_in(
    layout: VectorLayout, eta: Array, noise: Noise, free: Array, trials: int, rng: np.random.Generator
) -> Array:
    """Values shaped (trial, channel, time) under the curves `eta`, from the first time's steady state."""
    count, radius = len(layout.channels), min(layout.matrices(eta[:, :1]).radius()[0], LARGEST_RADIUS)
    lead = layout.order * count + int(_DECAYS / (1 - radius))
    model = layout.matrices(np.pad(eta, ((0, 0), (lead, 0)), "edge")).stable()
    shocks = shocks_from(noise, rng.standard_normal((len(model.mean), count, trials)), free)
    return (model.run(shocks, np.zeros((layout.order, count, trials))) + model.mean[..., None])[lead:].T

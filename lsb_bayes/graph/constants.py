"""The noise's constants as tensors, on the natural scale and on the link scale that the kernels take."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lsb_bayes.core.noise import Constants, Noise
from lsb_bayes.core.observation import LogConstants
from lsb_bayes.graph.ops import Tensor
from lsb_bayes.kernels.noise import DF_SCALE
from lsb_bayes.kernels.prior import LOG_GAMMA


def names_of_constants(noise: Constants) -> list[str]:
    return [parameter.name for parameter in noise.parameters]


def natural(noise: Constants, free: Tensor) -> dict[str, Tensor]:
    """As `Constants.natural`, by name."""
    names, constants = names_of_constants(noise), {}
    if isinstance(noise, LogConstants):
        return {name: noise.units[k] * pt.exp(noise.power * free[..., k]) for k, name in enumerate(names)}
    if "df" in names:
        constants["df"] = 2 + DF_SCALE * pt.exp(free[..., 0])
    if "garch_alpha" in names:
        persistence = pt.sigmoid(free[..., -2])
        constants["garch_alpha"] = persistence * pt.sigmoid(free[..., -1])
        constants["garch_beta"] = persistence * pt.sigmoid(-free[..., -1])
    return constants


def linked(constants: Mapping[str, Tensor]) -> Tensor:
    """As `Noise.link`, shaped (..., constants). A value out of range gives NaN, and so a density of zero."""
    free = [pt.log((constants["df"] - 2) / DF_SCALE)] if "df" in constants else []
    if "garch_alpha" in constants:
        alpha, beta = constants["garch_alpha"], constants["garch_beta"]
        free += [pm.math.logit(alpha + beta), pt.log(alpha) - pt.log(beta)]
    return pt.stack(pt.broadcast_arrays(*free), axis=-1) if free else pt.as_tensor(np.zeros(0))


def default_logp(noise: Constants, free: Tensor) -> Tensor:
    """The default log prior of each entry of `free`."""
    of_gamma = pm.logp(pm.Gamma.dist(2, 2), pt.exp(free)) + free
    is_gamma = np.array([parameter.law == LOG_GAMMA for parameter in noise.parameters])
    return pt.where(is_gamma, of_gamma, pm.logp(pm.Logistic.dist(0, 1), free))


def default_variables(noise: Noise, prefix: str) -> dict[str, Tensor]:
    """New variables in the current model, with the default priors."""
    names, constants = names_of_constants(noise), {}
    if "df" in names:
        constants["df"] = 2 + pm.Gamma(f"{prefix}_df_excess", 2, 2 / DF_SCALE)
    if "garch_alpha" in names:
        persistence, share = (pm.Uniform(f"{prefix}_garch_{part}") for part in ("persistence", "share"))
        constants |= {"garch_alpha": persistence * share, "garch_beta": persistence * (1 - share)}
    return {name: pm.Deterministic(f"{prefix}_{name}", value) for name, value in constants.items()}

"""A rough posterior, from which a sampler's coordinates are made."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.modelling.penalties import Penalty

REACH = 3.0  # a tau is described by its quantiles at minus and plus this many normal sd, and by its median


@dataclass(frozen=True)
class Approximation:
    """Theta is about Normal(theta, cov) given `tau`, whose own quantiles are shaped (3, scales)."""

    theta: Array
    cov: Covariance
    tau: Array
    tau_quantiles: Array
    penalties: dict[str, Penalty]  # at which local splines are held


def conditionals(root: Array, prior_precision: Array) -> tuple[Array, Array]:
    """Each entry of a normal given those before it, from its Cholesky factor: the data's precision, and rows.

    Row n times the distance from the mode is the distance of entry n from its conditional mean, times its precision.
    """
    whitening = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    data_precision = np.maximum(np.diag(root) ** -2.0 - prior_precision, 0)
    return data_precision, whitening * (np.diag(root) * (data_precision + prior_precision))[:, None]

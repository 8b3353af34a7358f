"""The PyMC model, in the coordinates that a Laplace approximation suggests."""

from typing import TYPE_CHECKING

import numpy as np

from lsb_bayes._support.threads import limit_threads
from lsb_bayes.inference import costs
from lsb_bayes.inference.laplace import Laplace, laplace, quick_laplace
from lsb_bayes.modelling.approximation import Approximation
from lsb_bayes.modelling.mixture import Mixture
from lsb_bayes.modelling.specification import Specification

if TYPE_CHECKING:
    import pymc as pm


def pymc_model(
    spec: Specification, found: Laplace | None = None, mixture: Mixture | None = None
) -> "pm.Model":
    """Any breaks stay where `spec` has them, unless a `mixture` sums over their places."""
    from lsb_bayes.graph.pymc_model import build

    if found is None:
        with limit_threads():
            found = quick_laplace(spec)
            if not costs.slow_to_optimise(spec, found.theta):
                found = laplace(spec, [found.theta])
    scales = found.scales
    quantiles = np.array([scales.low, scales.median, scales.high])
    return build(spec, Approximation(found.theta, found.cov, scales.tau, quantiles, found.penalties), mixture)

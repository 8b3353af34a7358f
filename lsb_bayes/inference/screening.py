"""Draws of a normal approximation, without those that the values rule out.

Errors or counting may explain all the scatter. The process's sd can then be zero, so its log has a vast sd; but only
downwards, and only while the process stays faint. A normal reaches absurd rates on the other side.
"""

from dataclasses import replace

import numpy as np

from lsb_bayes._support.algebra import cholesky
from lsb_bayes.inference import costs
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.posterior.estimate import Estimate

_LOOSE = 0.3  # the sd of a log sd, from which its tails matter
_TRIES = 5  # for each draw that is wanted
_WORK, _FEWEST_TRIES = 2e8, 200


@np.errstate(all="ignore")
def screened(fit: Laplace, found: Estimate, chains: int, draws: int) -> Estimate:
    """Each draw is kept with a probability of the posterior's density over the normal's, both relative to the mode."""
    spec, sds = fit.spec, np.sqrt(fit.cov.diagonal())
    if not spec.is_latent or spec.grouping or spec.banded:
        return found
    if (
        np.r_[sds[spec.design.levels[spec.layout.part("sigma")]], sds[spec.coordinates.constants]].max()
        < _LOOSE
    ):
        return found
    target, root, rng = fit.target(), cholesky(fit.cov.margin), np.random.default_rng(found.seed)
    affordable = max(int(_WORK / costs.step_cost(spec, fit.theta) / spec.series.values.size), _FEWEST_TRIES)
    top, kept = target(fit.theta)[0], [fit.theta]
    for _ in range(min(_TRIES * chains * draws, affordable)):
        normals = rng.standard_normal(spec.size)
        theta = fit.theta + root @ normals
        if target(theta)[0] - top + normals @ normals / 2 > -rng.exponential():
            kept.append(theta)
        if len(kept) == chains * draws:
            break
    return replace(found, draws=np.resize(kept, (chains, draws, spec.size)), paired=True)

"""Maxima of the likelihood and of the posterior, from starts that the data suggest."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.optimiser import EXACT, ROUGH, Optimum
from lsb_bayes.inference.target import Target
from lsb_bayes.likelihood.scalar.guesses import has_several_modes
from lsb_bayes.modelling.specification import Specification

_FOR_A_START = 0.1  # the tolerance of a climb that only chooses where another begins

_DISTINCT = 0.3  # on the link scale, between two modes


def _following_the_residuals(spec: Specification) -> Array:
    """The model's mode without its local splines, but with each sigma following the size of its residuals."""
    design, theta = spec.design, spec.density.origin()
    theta[spec.coordinates.border] = start = starts(spec.dense, thorough=False)[0]
    squares = spec.data.shaped(np.nan_to_num(spec.dense.density.shocks(start) ** 2, nan=1.0)).mean(0)
    for name, own in zip(spec.layout.names("sigma"), squares, strict=True):
        if name in design.splines:
            local = ndimage.uniform_filter1d(own, max(16, 2 * int(design.splines[name][0].spacing)))
            theta[design.slices[name]] += design.project(name, 0.5 * np.log(local.clip(1e-6)))
    return theta


def starts(spec: Specification, thorough: bool = True) -> list[Array]:
    """Where to climb from: the best few distinct posterior modes with constant curves.

    The mean is kept for a quick start, and where it has a line, a season or covariates, which no dependence mimics.
    """
    if spec.banded:
        return [_following_the_residuals(spec)]
    if spec.grouping:
        return list(spec.density.guesses())
    keeps_mean = not thorough or any(term.regressor or term.continues for term in spec.terms("mean"))
    changing = [name for name in spec.varying if spec.layout[name].group != "mean" or not keeps_mean]
    constant = spec.constant(changing) if changing else spec
    target = Target.posterior(constant, hurried=not thorough)
    found = [
        target.climb(theta, ROUGH if thorough else _FOR_A_START)
        for theta in constant.density.guesses(thorough)
    ]
    distinct: list[Array] = []
    for mode in sorted(found, key=lambda one: -one.value):
        if all(np.abs(mode.theta - other).max() > _DISTINCT for other in distinct):
            distinct.append(mode.theta)
    return [spec.carry(constant, theta) for theta in distinct[:3]]


def maximum_likelihood(spec: Specification, known: Sequence[Array] = (), tolerance: float = EXACT) -> Optimum:
    """The MLE, climbing from the `known` starts, or else from the data's own. `value` is the log-likelihood."""
    candidates = list(known) or starts(spec)
    if spec.banded or (not known and spec.varying and has_several_modes(spec.process)):
        # The prior leads past local maxima at which a curve sticks to its boundary.
        candidates.append(Target.posterior(spec).best_of(candidates, ROUGH).theta)
    found = Target.likelihood(spec).best_of(candidates, tolerance)
    return Optimum(found.theta, float(spec.evaluate(found.theta)[0]), found.converged)

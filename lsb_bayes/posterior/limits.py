"""Where fitted curves come close to the limits of their range."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.modelling.specification import Specification

_TIMES = 200
_EDGE = 6.0  # on the link scale: within half a percent of a bounded curve's limit
_UNDETERMINED = 100.0  # a link-scale sd that only the optimiser's ridge holds in check
# On the link scale: a curve is far from normal where its sd passes the first of a pair, and its size the second.
_WIDELY, _ANYWHERE = (0.35, 1.5), (1.0, 3.0)
_REACHED, _WIDE_SHARE = 3.5, 0.25  # widely also means that its band passes this, at that share of the times


def link_moments(
    spec: Specification, name: str, theta: Array, cov: Covariance, at: Array
) -> tuple[Array, Array]:
    """The mean and sd of one curve on the link scale, at the samples `at`."""
    index, values = spec.design.entries(name, at)
    return (theta[index] * values).sum(1), np.sqrt(cov.variances(index, values).clip(1e-300))


def at_boundary(spec: Specification, theta: Array, cov: Covariance) -> dict[str, bool]:
    """The curves that come close to a limit of their range, and whether the data leave each undetermined there."""
    at = spec.design.samples(_TIMES)
    eta, found = spec.design.curves(theta, at), {}
    for curve, row in zip(spec.layout.shaping, spec.layout.shape(eta), strict=True):
        edge = {"bounded": np.abs(row), "log": -row, "identity": 0 * row}[curve.link] > _EDGE
        if edge.any():
            found[curve.name] = bool(
                (link_moments(spec, curve.name, theta, cov, at[edge])[1] > _UNDETERMINED).any()
            )
    return found


def skewed(spec: Specification, theta: Array, cov: Covariance) -> list[str]:
    """The curves so near a limit, and so loosely determined, that they are far from normal on the link scale."""
    at, names = spec.design.samples(_TIMES), []
    for curve in spec.layout.shaping:
        if curve.link == "bounded":
            eta, sd = np.abs(link_moments(spec, curve.name, theta, cov, at))
            widely = ((sd > _WIDELY[0]) & (eta > _WIDELY[1]) & (eta + 2 * sd > _REACHED)).mean() > _WIDE_SHARE
            if widely or ((sd > _ANYWHERE[0]) & (eta > _ANYWHERE[1])).any():
                names.append(curve.name)
    return names


def radii(spec: Specification, theta: Array, count: int = 200) -> Array:
    """`Process.radius` at evenly spread times."""
    return spec.process.radius(spec.design.curves(theta, spec.design.samples(count)))

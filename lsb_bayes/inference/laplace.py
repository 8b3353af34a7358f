"""The Laplace approximation: a mode, its curvature, and the evidence that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.inference import modes, scales
from lsb_bayes.inference.modes import Target
from lsb_bayes.inference.optimiser import EXACT, ROUGH, Optimum, cholesky, inverse
from lsb_bayes.modelling.specification import Specification

_MOST_ROUNDS = 15


@dataclass(frozen=True)
class Laplace:
    """A normal approximation to the posterior of theta, at the learned scales. `factor` is that of its precision."""

    spec: Specification
    mode: Optimum
    scales: scales.Scales
    factor: Array

    @property
    def theta(self) -> Array:
        return self.mode.theta

    @property
    def dense(self) -> "Laplace":
        """The margin of the coefficients that are not those of local splines."""
        return self

    @cached_property
    def cov(self) -> Array:
        return inverse(self.factor)

    @cached_property
    def log_evidence(self) -> float:
        volume = 0.5 * self.spec.size * np.log(2 * np.pi) - np.log(np.diag(self.factor)).sum()
        unused = np.zeros(self.spec.size)
        for term in self.spec.prior_table.own:  # the mode's value includes their barriers
            volume -= term(self.theta, unused, barrier=True) - term(self.theta, unused)
        return float(
            self.mode.value + volume + self.scales.log_averaging.sum() + self.spec.density.log_jacobian
        )

    def log_odds(self, name: str, term: Basis | None = None) -> float:
        """The log Bayes factor for one curve's changing terms, or for one `term` of it, given all the rest."""
        table, parts = self.spec.prior_table, self.spec.design.parts(name)
        asked = [parts[term]] if term else [part for one, part in parts.items() if one.changes]
        if not asked:
            return 0.0
        groups = [group for part in asked if (group := table.group[part.start]) >= 0]
        if len(groups) == 1:
            return float(self.scales.log_odds[groups[0]])
        at = np.r_[*asked]
        factor = cholesky(self.cov[np.ix_(at, at)])  # the Savage-Dickey ratio, which is exact for normals
        distance, sd = np.linalg.solve(factor, self.theta[at]), table.sd_at(self.scales.tau)[at]
        at_tau = 0.5 * distance @ distance + np.log(np.diag(factor) / sd).sum()
        return float(at_tau + self.scales.log_averaging[groups].sum())

    def tau_for(self, spec: Specification) -> Array:
        """These scales as a start for another model's."""
        known = dict(zip(self.spec.prior_table.tau_names, self.scales.tau, strict=True))
        table = spec.prior_table
        return np.array(
            [known.get(*pair) for pair in zip(table.tau_names, table.tau_scales / 2, strict=True)]
        )


def _banded(spec: Specification, known: Sequence[Array], rough: bool) -> Laplace:
    from lsb_bayes.inference.banded.newton import banded_laplace  # which builds on this module

    return banded_laplace(spec, known, rough=rough)


def quick_laplace(
    spec: Specification,
    known: Sequence[Array] = (),
    tau: Array | None = None,
    hurried: bool = True,
    rival: float = -np.inf,
) -> Laplace:
    """The approximation with the Fisher information for curvature: good enough to rank models, and far cheaper.

    The mode and the scales are updated in turn until the scales settle. If `hurried`, both stop sooner; and
    sooner still if the model is far from reaching a `rival`'s log evidence.
    """
    if spec.banded:
        return _banded(spec, known, rough=True)
    table = spec.prior_table
    settled, tolerance = (0.2, 0.02) if hurried else (0.02, ROUGH)  # in log tau, and in log density
    tau = table.tau_scales if tau is None else tau
    target = replace(Target.posterior(spec, tau, hurried), rival=rival - spec.density.log_jacobian)
    mode = target.best_of(list(known) or modes.starts(spec), tolerance)
    for _ in range(_MOST_ROUNDS):
        precision = target.expected_precision(mode.theta, settled if hurried else 0)
        learned, predicted = scales.update(table, tau, mode.theta, precision)
        if not len(tau):
            break
        moved, tau = np.abs(np.log(learned.tau / tau)).max(), learned.tau
        target = target.at_scales(tau)
        with np.errstate(all="ignore"):
            better = target(predicted)[0] > target(mode.theta)[0]
        lost, mode = not mode.converged, target.climb(predicted if better else mode.theta, tolerance)
        if moved < settled or (lost and not mode.converged):
            break
    return Laplace(spec, mode, learned, cholesky(target.expected_precision(mode.theta)))


def laplace(spec: Specification, known: Sequence[Array] = ()) -> Laplace:
    """The approximation with the Hessian of the exact gradient."""
    if spec.banded:
        return _banded(spec, known, rough=False)
    quick = quick_laplace(spec, known, hurried=False)
    target = Target.posterior(spec, quick.scales.tau)
    mode = target.climb(quick.theta, EXACT)
    expected = target.expected_precision(mode.theta)
    try:
        with np.errstate(all="ignore"):
            factor = np.linalg.cholesky(np.asarray_chkfinite(target.observed_precision(mode.theta, expected)))
    except ValueError:  # not positive definite, so not a maximum
        return Laplace(spec, Optimum(mode.theta, mode.value, False), quick.scales, cholesky(expected))
    return Laplace(spec, mode, quick.scales, factor)


def odds_by_score(spec: Specification, theta: Array) -> dict[str, float]:
    """Each changing curve's log odds by one Newton step from `theta`, at which they are constant: a score test."""
    target = Target.posterior(spec)
    factor = cholesky(precision := target.expected_precision(theta))
    mode = theta + inverse(factor) @ target(theta)[1]
    learned, _ = scales.update(spec.prior_table, spec.prior_table.tau_scales, mode, precision)
    step = Laplace(spec, Optimum(mode, np.nan, False), learned, factor)
    return {name: step.log_odds(name) for name in spec.changing}

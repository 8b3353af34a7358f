"""The Laplace approximation: a mode, its curvature, the learned scales, and the evidence that they imply."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.algebra import cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import steps_taken
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.precision import Covariance
from lsb_bayes.inference import modes, scales
from lsb_bayes.inference.budget import most_steps
from lsb_bayes.inference.optimiser import EXACT, ROUGH, Optimum
from lsb_bayes.inference.smoothing import Evidence, Learned
from lsb_bayes.inference.target import Penalties, Target
from lsb_bayes.modelling.penalties import Penalty
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate

_MOST_ROUNDS, _LOCAL_ROUNDS = 15, 9
_SETTLED, _HURRIED_SETTLED = 0.02, 0.2  # in log tau
_HURRIED = 0.02  # in log density
_LONGEST_CARRIED = 16  # knots, of a penalty's reach: every order allows that


@dataclass(frozen=True)
class Laplace:
    """A normal approximation to the posterior of theta, at the learned `scales` and each local spline's penalty."""

    spec: Specification
    mode: Optimum
    scales: scales.Scales
    cov: Covariance
    learned: dict[str, Learned] = field(default_factory=dict)

    @property
    def theta(self) -> Array:
        return self.mode.theta

    @property
    def penalties(self) -> Penalties:
        return {name: one.penalty for name, one in self.learned.items()}

    @property
    def unsettled(self) -> float:
        """The log evidence that the latest change of the penalties promised: about how far its own may be out."""
        return sum(one.gain for one in self.learned.values())

    def target(self) -> Target:
        return Target.posterior(self.spec).at_scales(self.scales.tau, self.penalties)

    @property
    def dense(self) -> "Laplace":
        """The margin of the coefficients that are not those of local splines."""
        if not self.learned:
            return self
        mode = Optimum(self.theta[self.spec.coordinates.border], np.nan, True)
        return Laplace(self.spec.dense, mode, self.scales, Covariance.of(self.cov.margin))

    @cached_property
    def log_evidence(self) -> float:
        volume, theta = (
            0.5 * (self.spec.size * np.log(2 * np.pi) + self.cov.log_determinant),
            self.dense.theta,
        )
        for term in self.spec.prior_table.own:  # the mode's value includes their barriers
            volume -= term(theta, np.zeros(len(theta)), barrier=True) - term(theta, np.zeros(len(theta)))
        averaging = self.scales.log_averaging.sum() + sum(one.log_averaging for one in self.learned.values())
        return float(self.mode.value + volume + averaging + self.spec.density.log_jacobian)

    def log_odds(self, key: str, term: Basis | None = None) -> float:
        """The log Bayes factor for the changing terms of a curve or a block, or for one `term`, given all the rest."""
        dense, names = self.dense, self.spec.layout.names(key)
        local = [
            self.learned[name].log_odds for name in names if name in self.learned and (not term or term.local)
        ]
        table, parts = (
            dense.spec.prior_table,
            (pair for name in names for pair in dense.spec.design.parts(name).items()),
        )
        if not (asked := [part for one, part in parts if (one == term if term else one.changes)]):
            return sum(local)
        groups = list(dict.fromkeys(group for part in asked if (group := table.group[part.start]) >= 0))
        if len(groups) == 1:
            return sum(local) + float(self.scales.log_odds[groups[0]])
        at = np.r_[*asked]
        factor = cholesky(
            dense.cov.margin[np.ix_(at, at)]
        )  # the Savage-Dickey ratio, which is exact for normals
        distance, sd = np.linalg.solve(factor, dense.theta[at]), table.sd_at(self.scales.tau)[at]
        at_tau = 0.5 * distance @ distance + np.log(np.diag(factor) / sd).sum()
        return sum(local) + float(at_tau + self.scales.log_averaging[groups].sum())

    def scales_for(self, spec: Specification) -> tuple[Array, Penalties]:
        """These scales and penalties as a start for another model's."""
        known, table = (
            dict(zip(self.spec.prior_table.tau_names, self.scales.tau, strict=True)),
            spec.prior_table,
        )
        penalties = {}
        for name, (spline, _) in spec.design.splines.items():
            if (old := self.penalties.get(name)) and spec.priors[name].learned:
                reach = min(
                    old.reach * self.spec.design.splines[name][0].spacing / spline.spacing, _LONGEST_CARRIED
                )
                penalties[name] = Penalty(len(spline) - 1, old.tau, old.order, reach)
        return np.array(
            [known.get(*pair) for pair in zip(table.tau_names, table.tau_scales / 2, strict=True)]
        ), penalties


def _learned(target: Target, theta: Array, cov: Covariance) -> dict[str, Learned]:
    spec, found = target.spec, {}
    if target.penalties:
        # A stiff penalty would read any roughness that the climb has left as a strong pull by the data.
        theta = theta + cov @ target(theta)[1]
    for name, (_, part) in spec.design.splines.items():
        evidence, prior = Evidence.of(target.penalties[name], part, theta, cov), spec.priors[name]
        found[name] = evidence.learn(prior, spec.laws.tau(spec.layout[name], prior))
    return found


def quick_laplace(
    spec: Specification,
    known: Sequence[Array] = (),
    like: Laplace | None = None,
    hurried: bool = True,
    rival: float = -np.inf,
) -> Laplace:
    """The approximation with the Fisher information for curvature: good enough to rank models, and far cheaper.

    The mode and the scales are updated in turn, from those of a fit that is `like` this one, until the scales settle.
    If `hurried`, both stop sooner; and sooner still if the model is far from reaching a `rival`'s log evidence.
    """
    table, border = spec.prior_table, spec.coordinates.border
    settled, tolerance = (_HURRIED_SETTLED, _HURRIED) if hurried else (_SETTLED, ROUGH)
    tau, penalties = like.scales_for(spec) if like else (table.tau_scales, {})
    target = Target.posterior(spec, hurried).at_scales(tau, penalties)
    target = replace(target, rival=rival - spec.density.log_jacobian)
    starts, first_step = list(known) or modes.starts(spec), steps_taken()
    if hurried and not spec.banded:
        target = replace(target, most_steps=most_steps(spec, starts[0]))
    mode = target.best_of(starts, tolerance)
    before: Laplace | None = None
    cov = target.expected_precision(mode.theta, settled * hurried + target.stale).inverse()
    for _ in range(_LOCAL_ROUNDS if target.penalties else _MOST_ROUNDS):
        predicted = mode.theta.copy()
        of_border, predicted[border] = scales.update(table, tau, mode.theta[border], cov.margin)
        learned = _learned(target, mode.theta, cov)
        if not len(tau) and not learned:
            return Laplace(spec, mode, of_border, target.expected_precision(mode.theta).inverse())
        moved, tau = np.abs(np.log(of_border.tau / tau)).max(initial=0), of_border.tau
        target = target.at_scales(tau, {name: one.penalty for name, one in learned.items()})
        with np.errstate(all="ignore"):
            better = len(tau) and target(predicted)[0] > target(mode.theta)[0]
        lost, mode = not mode.converged, target.climb(predicted if better else mode.theta, tolerance)
        gain = sum(one.gain for one in learned.values())
        done = (moved < settled and gain < target.slack) or (lost and not mode.converged)
        done |= steps_taken() - first_step > 2 * target.most_steps
        cov = target.expected_precision(mode.theta, (settled * (not done) + target.stale) * hurried).inverse()
        fit = Laplace(spec, mode, of_border, cov, learned)
        if learned and before and fit.log_evidence < before.log_evidence:
            fit = before  # the penalties have begun to go round in a circle
            break
        if done:
            break
        before = fit
    return _at_the_top(fit) if fit.learned and not hurried else fit


def _at_the_top(fit: Laplace) -> Laplace:
    """Local splines creep, so a rough climb leaves them short of the mode by more than a break may gain."""
    mode = (target := fit.target()).climb(fit.theta, EXACT)
    cov = target.expected_precision(mode.theta).inverse()
    return replace(fit, mode=mode, cov=cov, learned=_learned(target, mode.theta, cov))


def resumed(spec: Specification, estimate: Estimate) -> Laplace:
    """The approximation behind an estimate. Only one that has not kept its penalties must be climbed again."""
    if estimate.penalties is None:
        return quick_laplace(spec, [estimate.theta])
    theta, penalties = estimate.theta, {}
    for (name, (spline, _)), (tau, order, reach) in zip(
        spec.design.splines.items(), estimate.penalties, strict=True
    ):
        penalties[name] = Penalty(len(spline) - 1, tau, int(order), reach)
    target = Target.posterior(spec).at_scales(estimate.tau, penalties)
    of_border = scales.update(
        spec.prior_table, estimate.tau, theta[spec.coordinates.border], estimate.cov.margin
    )[0]
    mode = Optimum(theta, target(theta)[0], True)
    return Laplace(spec, mode, of_border, estimate.cov, _learned(target, theta, estimate.cov))


def carried(spec: Specification, like: Laplace, hurried: bool = True) -> Laplace:
    """`quick_laplace`, from the curves and the scales of another model of the same series."""
    return quick_laplace(spec, [spec.carry(like.spec, like.theta)], like, hurried)


def laplace(spec: Specification, known: Sequence[Array] = (), like: Laplace | None = None) -> Laplace:
    """The approximation with the Hessian of the exact gradient."""
    quick = quick_laplace(spec, known, like, hurried=False)
    mode = (target := quick.target()).climb(quick.theta, EXACT)
    expected = target.expected_precision(mode.theta)
    if (cov := target.observed_covariance(mode.theta, expected)) is None:
        mode, cov = replace(mode, converged=False), expected.inverse()
    return replace(quick, mode=mode, cov=cov)


def odds_by_score(spec: Specification, theta: Array, keys: Iterable[str]) -> dict[str, float]:
    """The log odds that each of these changes, by one Newton step from a `theta` at which none does: a score test."""
    target = Target.posterior(spec)
    cov = target.expected_precision(theta).inverse()
    mode = theta + cov.margin @ target(theta)[1]
    learned, _ = scales.update(spec.prior_table, spec.prior_table.tau_scales, mode, cov.margin)
    step = Laplace(spec, Optimum(mode, np.nan, False), learned, cov)
    return {key: step.log_odds(key) for key in keys if spec.changes(key)}

"""The Laplace approximation for a model with local splines: Newton's method, with the penalties learned in turn."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.inference import modes, scales
from lsb_bayes.inference.banded import steps
from lsb_bayes.inference.banded.algebra import BandedCovariance, BandedPrecision
from lsb_bayes.inference.banded.penalties import Evidence, Learned, Penalty
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.optimiser import ROUGH, Optimum, cholesky
from lsb_bayes.kernels.prior import log_prior
from lsb_bayes.likelihood.stretch_information import Entries
from lsb_bayes.likelihood.stretches import LocalDensity
from lsb_bayes.modelling.coordinates import LocalCoordinates
from lsb_bayes.modelling.prior_table import curvature
from lsb_bayes.modelling.specification import Specification

FLAT = 10.0  # the tau that stands in for no penalty: it only holds what the data leave undetermined
_MOST_ROUNDS, _ROUGH_ROUNDS, _MOST_STEPS, _ROUND_STEPS = 10, 4, 200, 9
_STALE = 0.02  # how far theta may move, in root mean square, before its information is found again

type Penalties = dict[str, Penalty]


@dataclass
class BandedTarget:
    """The log-likelihood plus the priors: `dense` for the border, and `penalties` for the local splines."""

    spec: Specification
    dense: modes.Target
    penalties: Penalties
    executor: Any = None
    _information: tuple[Array, BandedPrecision] | None = field(default=None, init=False)
    _covariance: tuple[Penalties, BandedCovariance] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.design, self.density = cast(LocalDesign, self.spec.design), cast(LocalDensity, self.spec.density)
        self.border = cast(LocalCoordinates, self.spec.coordinates).border
        if self.executor is not None:
            self.density = dataclasses.replace(self.density, executor=self.executor)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        (value, gradient), of_border = self.density.evaluate(theta), np.zeros(len(self.border))
        value += log_prior(theta[self.border], self.dense.sd, self.dense.law, of_border)
        gradient[self.border] += of_border
        for name, (_, part) in self.design.splines.items():
            density, slope = self.penalties[name].log_density(theta[part])
            value += density
            gradient[part] += slope
        return value, gradient

    def _prior_precision(self, theta: Array) -> Iterator[Entries]:
        yield self.border, self.border, curvature(theta[self.border], self.dense.sd, self.dense.law)
        for name, (_, part) in self.design.splines.items():
            lower = self.penalties[name].lower_half
            yield part.start + lower.row, part.start + lower.col, lower.data

    def covariance(self, theta: Array, stale: float = _STALE) -> BandedCovariance:
        """The inverse of minus the Hessian, with the information for the likelihood's part."""
        if self._information is None or np.sqrt(np.mean((theta - self._information[0]) ** 2)) > stale:
            empty = BandedPrecision.zeros(self.design.order, self.border, self.design.bandwidth)
            self._information, self._covariance = (theta, empty.plus(self.density.information(theta))), None
        if self._covariance is None or self._covariance[0] is not self.penalties:
            self._covariance = (
                self.penalties,
                self._information[1].plus(self._prior_precision(theta)).inverse(),
            )
        return self._covariance[1]

    def climb(self, start: Array, tolerance: float, most: int = _MOST_STEPS) -> Optimum:
        return steps.climb(self, self.covariance, start, tolerance, most)

    def evidence(self, theta: Array, cov: BandedCovariance) -> dict[str, Evidence]:
        found = {}
        for name, (_, part) in self.design.splines.items():
            penalty, index = self.penalties[name], np.arange(part.start, part.stop)
            held = sum(
                (2 if lag else 1)
                * penalty.precision.diagonal(lag)
                @ cov.entries(index[lag:], index[: len(index) - lag])
                for lag in range(penalty.order + 1)
            )
            found[name] = Evidence(penalty, theta[part], penalty.count - held)
        return found


@dataclass(frozen=True)
class BandedLaplace(Laplace):
    """`scales` are those of the dense terms. `evidence` and `learned` have an entry for each local spline."""

    factor: BandedCovariance  # type: ignore[assignment]
    evidence: dict[str, Evidence]
    learned: dict[str, Learned]

    @property
    def cov(self) -> BandedCovariance:  # type: ignore[override]
        return self.factor

    @cached_property
    def log_evidence(self) -> float:
        volume = 0.5 * (self.spec.size * np.log(2 * np.pi) + self.cov.log_determinant)
        averaging = self.scales.log_averaging.sum() + sum(one.log_averaging for one in self.learned.values())
        return float(self.mode.value + volume + averaging + self.spec.density.log_jacobian)

    @cached_property
    def dense(self) -> Laplace:
        """The margin of the coefficients that are not local."""
        root, mode = self.cov.spread[self.cov.border], self.theta[self.cov.border]
        factor = cholesky(np.linalg.inv(root @ root.T))
        return Laplace(self.spec.dense, Optimum(mode, np.nan, True), self.scales, factor)

    def log_odds(self, name: str, term: Basis | None = None) -> float:
        if term is not None:
            return self.learned[name].log_odds if term.local else self.dense.log_odds(name, term)
        return self.dense.log_odds(name) + (self.learned[name].log_odds if name in self.learned else 0.0)

    def penalties_for(self, spec: Specification) -> Penalties:
        """These penalties as a start for another model's."""
        penalties, own = first_penalties(spec), cast(LocalDesign, self.spec.design).splines
        for name, (spline, _) in cast(LocalDesign, spec.design).splines.items():
            if name in own and spec.priors[name].learned:
                old = self.learned[name].penalty
                reach = min(old.reach * own[name][0].spacing / spline.spacing, 16)
                penalties[name] = Penalty(len(spline) - 1, old.tau, old.order, reach)
        return penalties


def first_penalties(spec: Specification) -> Penalties:
    penalties = {}
    for name, (spline, _) in cast(LocalDesign, spec.design).splines.items():
        prior, count = spec.priors[name], len(spline) - 1
        penalties[name] = (
            Penalty(count, prior.scale / 2, 2, 1.0) if prior.learned else Penalty(count, prior.scale)
        )
    return penalties


def _start(spec: Specification) -> Array:
    """The model's mode without its local splines, but with sigma following the size of the residuals."""
    design, dense = cast(LocalDesign, spec.design), spec.dense
    theta = spec.coordinates.origin()
    theta[cast(LocalCoordinates, spec.coordinates).border] = start = modes.starts(dense, thorough=False)[0]
    if "sigma" in design.splines:
        squares = np.nan_to_num(dense.density.shocks(start) ** 2, nan=1.0)
        local = ndimage.uniform_filter1d(squares, max(16, 2 * int(design.splines["sigma"][0].spacing)))
        theta[design.slices["sigma"]] += design.project("sigma", 0.5 * np.log(local.clip(1e-6)))
    return theta


def _best(target: BandedTarget, known: Sequence[Array]) -> Array:
    starts = list(known) or [_start(target.spec)]
    return (
        max(starts, key=lambda one: np.nan_to_num(target(one)[0], nan=-np.inf)) if starts[1:] else starts[0]
    )


def _checked(found: Optimum) -> Optimum:
    if not np.isfinite(found.value):
        raise ValueError("The likelihood overflows on this series. Look for a huge outlier or a wrong unit.")
    return found


def banded_laplace(
    spec: Specification,
    known: Sequence[Array] = (),
    penalties: Penalties | None = None,
    rough: bool = False,
    executor: Any = None,
) -> BandedLaplace:
    """The mode and the penalties are updated in turn, until that would gain little evidence.

    A `rough` one is good enough to rank models.
    """
    table, slack = spec.prior_table, (0.5 + 2e-4 * spec.size) * (4 if rough else 1)
    tau, penalties = table.tau_scales, penalties or first_penalties(spec)
    target = BandedTarget(spec, modes.Target.posterior(spec.dense), penalties, executor)
    theta, gain, last = _best(target, known), np.inf, False
    for left in reversed(range(_ROUGH_ROUNDS if rough else _MOST_ROUNDS)):
        limits = (slack / 50, _MOST_STEPS) if last and not rough else (slack / 2, _ROUND_STEPS)
        mode = _checked(target.climb(theta, *limits))
        theta, cov = mode.theta, target.covariance(mode.theta, _STALE / 10 if last else _STALE)
        evidence, root = target.evidence(theta, cov), cov.spread[target.border]
        learned = {name: one.learn(spec.priors[name]) for name, one in evidence.items()}
        dense, _ = scales.update(table, tau, theta[target.border], np.linalg.inv(root @ root.T))
        gain = sum(one.gain for one in learned.values()) + np.sum(np.log(dense.tau / tau) ** 2)
        if last or (rough and gain < slack):
            break
        last, tau = gain < slack or left == 1, dense.tau
        target.dense = modes.Target.posterior(spec.dense, tau)
        target.penalties = {name: one.penalty for name, one in learned.items()}
    return BandedLaplace(spec, mode, dense, cov, evidence, learned)


def flat_target(spec: Specification, executor: Any = None) -> BandedTarget:
    """The likelihood alone, but for the faint ridge that keeps its maximum finite."""
    flat = {name: Penalty(one.count, FLAT) for name, one in first_penalties(spec).items()}
    return BandedTarget(spec, modes.Target.likelihood(spec.dense), flat, executor)


def banded_maximum(spec: Specification, known: Sequence[Array] = (), executor: Any = None) -> Optimum:
    """The MLE. A firm penalty leads the way, past places where a curve would stick to its boundary."""
    target = BandedTarget(spec, modes.Target.posterior(spec.dense), first_penalties(spec), executor)
    start, flat = target.climb(_best(target, known), 1.0).theta, flat_target(spec, executor)
    found = _checked(flat.climb(start, ROUGH / 2))
    return dataclasses.replace(found, value=flat.density.evaluate(found.theta)[0])

"""What a fit climbs: the log-likelihood plus a prior at given scales, with its curvature."""

import dataclasses
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import in_parallel
from lsb_bayes.core.precision import Covariance, Entries, Precision
from lsb_bayes.inference import newton
from lsb_bayes.inference.optimiser import EXACT, ROUGH, Optimum, maximise
from lsb_bayes.kernels.prior import NORMAL, log_prior
from lsb_bayes.modelling.own_priors import OwnTerm
from lsb_bayes.modelling.penalties import FLAT, Penalty
from lsb_bayes.modelling.prior_table import curvature, own_log_prior
from lsb_bayes.modelling.specification import Specification

# Keeps the "MLE" finite where none exists. Where one does, this moves it by a millionth of its variance.
_RIDGE_SD = 1e3
_NEAR = 0.3  # a step in theta over which the information changes too little to mislead a climb
_SMALL_STEP, _LEAST_PRECISION = (
    1e-7,
    1e-2,
)  # for the curvature of a user's own prior, which need not be concave
# Beside delta, an AR root costs in proportion to its memory. The climb stops 5e-4 short of the unit circle.
_LONGEST_MEMORY = 50_000
_SD_SHARE, _LONGEST_DIFFERENCE = 0.01, 1e-3  # the step of a finite difference: in posterior sds, and at most
_STALE = 0.02  # how far local splines may move, in root mean square, before their information is found again
_SLACK, _SLACK_EACH = (
    0.5,
    2e-4,
)  # a gain that matters with local splines: at least, and more for each coefficient
_EXACT_STEPS, _ROUGH_STEPS = 200, 18  # of Newton's method

type Penalties = dict[str, Penalty]


@dataclass(frozen=True)
class Target:
    """`sd`, `law` and `own` are the prior of the border, as in `PriorTable`. Each local spline has a penalty."""

    spec: Specification
    sd: Array
    law: Array
    own: tuple[OwnTerm, ...]
    penalties: Penalties
    slack: float  # with local splines, a gain in log density that is too small to matter
    hurried: bool = False  # whether climbs use the information again between near steps
    rival: float = -np.inf  # as in `maximise`
    most_steps: int = sys.maxsize  # of one climb
    _held: list[Any] = dataclasses.field(default_factory=list)  # the latest theta and its information

    @classmethod
    def likelihood(cls, spec: Specification) -> "Target":
        """With only the faint ridge that keeps its maximum finite."""
        flat = {name: Penalty(len(spline) - 1, FLAT) for name, (spline, _) in spec.design.splines.items()}
        size = len(spec.coordinates.border)
        return cls(spec, np.full(size, _RIDGE_SD), np.full(size, NORMAL), (), flat, 25 * ROUGH)

    @classmethod
    def posterior(cls, spec: Specification, hurried: bool = False) -> "Target":
        table, slack = spec.prior_table, (_SLACK + _SLACK_EACH * spec.size) * (4 if hurried else 1)
        penalties = {name: Penalty.first(spec, name) for name in spec.design.splines}
        return cls(spec, table.sd_at(table.tau_scales), table.law, table.own, penalties, slack, hurried)

    def at_scales(self, tau: Array, penalties: Penalties) -> "Target":
        return dataclasses.replace(
            self, sd=self.spec.prior_table.sd_at(tau), penalties=self.penalties | penalties
        )

    def penalised(self, theta: Array) -> tuple[float, Array]:
        """The log-likelihood plus the log prior of the local splines, and its gradient."""
        value, gradient = self.spec.evaluate(theta)
        for name, penalty in self.penalties.items():
            part = self.spec.design.splines[name][1]
            density, slope = penalty.log_density(theta[part])
            value += density
            gradient[part] += slope
        return value, gradient

    def __call__(self, theta: Array) -> tuple[float, Array]:
        process, design = self.spec.process, self.spec.design
        if (
            process.long_memory
            and process.memory(design.curves(theta, self.spec.design.samples(9))) > _LONGEST_MEMORY
        ):
            return -np.inf, np.zeros_like(theta)
        (value, gradient), border = self.penalised(theta), self.spec.coordinates.border
        slope = gradient[border]
        value += own_log_prior(self.own, theta[border], slope, barrier=True)
        value += log_prior(theta[border], self.sd, self.law, slope)
        gradient[border] = slope
        return value, gradient

    def _border_curvature(self, theta: Array) -> Array:
        precision = curvature(theta, self.sd, self.law)
        for term in self.own:
            for at in range(term.at, term.part.stop):
                here, there, moved = np.zeros(len(theta)), np.zeros(len(theta)), theta.copy()
                moved[at] += _SMALL_STEP
                term(theta, here, barrier=True)
                term(moved, there, barrier=True)
                precision[at] = max((here[at] - there[at]) / _SMALL_STEP, _LEAST_PRECISION)
        return precision

    def _allowed(self, start: Array) -> Array:
        """`start`, with whatever a user's prior rules out moved to that prior's middle."""
        border, start = self.spec.coordinates.border, start.copy()
        for term in self.own:
            if not np.isfinite(term(start[border], np.zeros(len(border)))):
                start[border[term.part]] = term.draw(np.full(term.size, 0.5))
        return start

    def with_prior(self, information: Precision, theta: Array) -> Precision:
        def of_spline(name: str) -> Entries:
            first, (rows, columns, values) = (
                self.spec.design.splines[name][1].start,
                self.penalties[name].lower_half,
            )
            return first + rows, first + columns, values

        precision = information.with_diagonal(self._border_curvature(theta[information.border]))
        return precision.plus(map(of_spline, self.penalties)) if self.penalties else precision

    def _information(self, theta: Array, within: float) -> Precision:
        """It costs many gradients, so the latest is used again if it was taken `within` this of theta."""
        if not self._held or np.linalg.norm(theta - self._held[0]) > within:
            self._held[:] = theta, self.spec.density.information(theta, quick=True)
        return self._held[1]

    @property
    def stale(self) -> float:
        """The distance over which the information on local splines is used again."""
        return _STALE * np.sqrt(self.spec.size - len(self.sd))

    def expected_precision(self, theta: Array, within: float = 0.0) -> Precision:
        """Minus the Hessian, with the Fisher information for the likelihood's part."""
        return self.with_prior(self._information(theta, within + self.stale / 10), theta)

    def observed_covariance(self, theta: Array, expected: Precision) -> Covariance | None:
        """The inverse of minus the Hessian, by central differences of the exact gradient; None if theta is no maximum.

        The steps are small on the `expected` scale. Where the noise may have a kink, they span it: a whole sd.
        """
        density = self.spec.density
        if density.information_is_curvature:
            return (
                expected if self.penalties else self.with_prior(density.information(theta), theta)
            ).inverse()
        sd = np.diag(expected.edge) ** -0.5
        steps = (
            np.minimum(_SD_SHARE * sd, _LONGEST_DIFFERENCE)
            if self.spec.noise.is_smooth
            else np.minimum(sd, 1)
        )

        def column(i: int) -> Array:
            step = np.zeros(len(theta))
            step[i] = steps[i]
            return (self(theta - step)[1] - self(theta + step)[1]) / (2 * steps[i])

        with np.errstate(all="ignore"), suppress(ValueError):
            hessian = np.asarray_chkfinite(in_parallel(column, range(len(theta))))
            return Covariance.from_factor(np.linalg.cholesky((hessian + hessian.T) / 2))
        return None

    def _newton(self, start: Array, tolerance: float) -> Optimum:
        factored: list[Any] = [None, None]

        def covariance(theta: Array) -> Covariance:
            if (information := self._information(theta, self.stale)) is not factored[0]:
                factored[:] = information, self.with_prior(information, theta).inverse()
            return factored[1]

        limits = (self.slack / 50, _EXACT_STEPS) if tolerance < ROUGH else (self.slack / 2, _ROUGH_STEPS)
        return newton.climb(self, covariance, start, *limits)

    def climb(self, start: Array, tolerance: float = EXACT) -> Optimum:
        """By Newton's method where there are local splines, since each stretch of time needs its own step length."""
        if self.penalties:
            return self._newton(self._allowed(start), tolerance)

        def steering(theta: Array) -> Array:
            return self.expected_precision(theta, _NEAR * self.hurried).edge

        return maximise(self, steering, self._allowed(start), tolerance, self.rival, self.most_steps)

    def best_of(self, starts: Sequence[Array], tolerance: float = EXACT) -> Optimum:
        """The highest maximum that these starts lead to."""
        if len(starts) > 1:
            starts = [
                max(
                    (self.climb(start, max(ROUGH, tolerance)) for start in starts),
                    key=lambda found: found.value,
                ).theta
            ]
        found = self.climb(starts[0], tolerance)
        if not np.isfinite(found.value):
            found = self.climb(self.spec.density.origin(), tolerance)
        if not np.isfinite(found.value):
            raise ValueError(
                "The likelihood overflows on this series. Look for a huge outlier or a wrong unit."
            )
        return found

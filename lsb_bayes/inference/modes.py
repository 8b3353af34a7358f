"""Maxima of the likelihood and of the posterior, from starts that the data suggest."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import singledispatch
from itertools import permutations

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import in_parallel
from lsb_bayes.core.factors import partial_autocorrelations
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.core.processes import Process
from lsb_bayes.inference.optimiser import EXACT, ROUGH, Optimum, maximise
from lsb_bayes.kernels import layout
from lsb_bayes.kernels.prior import NORMAL, log_prior
from lsb_bayes.modelling.own_priors import Term
from lsb_bayes.modelling.prior_table import curvature, own_log_prior
from lsb_bayes.modelling.specification import Specification

# Keeps the "MLE" finite where none exists. Where one does, this moves it by a millionth of its variance.
_RIDGE_SD = 1e3
_NEAR = 0.3  # a step in theta over which the information changes too little to mislead a climb
_FOR_A_START = 0.1  # the tolerance of a climb that only chooses where another begins
_SCATTERED_STARTS = 3
_SMALL_STEP, _LEAST_PRECISION = (
    1e-7,
    1e-2,
)  # for the curvature of a user's own prior, which need not be concave
# Beside delta, an AR root costs in proportion to its memory. The climb stops 5e-4 short of the unit circle.
_LONGEST_MEMORY = 50_000


@dataclass(frozen=True)
class Target:
    """The log-likelihood plus independent priors, as in `PriorTable`."""

    spec: Specification
    sd: Array
    law: Array
    own: tuple[Term, ...] = ()
    hurried: bool = False  # whether climbs use the information again between near steps
    rival: float = -np.inf  # as in `maximise`
    _held: list[Array] = dataclasses.field(default_factory=list)  # the latest theta and its information

    @classmethod
    def likelihood(cls, spec: Specification) -> "Target":
        return cls(spec, np.full(spec.size, _RIDGE_SD), np.full(spec.size, NORMAL))

    @classmethod
    def posterior(cls, spec: Specification, tau: Array | None = None, hurried: bool = False) -> "Target":
        table = spec.prior_table
        return cls(spec, table.sd_at(table.tau_scales if tau is None else tau), table.law, table.own, hurried)

    def at_scales(self, tau: Array) -> "Target":
        return dataclasses.replace(self, sd=self.spec.prior_table.sd_at(tau))

    def __call__(self, theta: Array) -> tuple[float, Array]:
        process, design = self.spec.process, self.spec.design
        if (
            process.long_memory
            and process.memory(design.curves(theta, self.spec.design.samples(9))) > _LONGEST_MEMORY
        ):
            return -np.inf, np.zeros_like(theta)
        value, gradient = self.spec.evaluate(theta)
        value += own_log_prior(self.own, theta, gradient, barrier=True)
        return value + log_prior(theta, self.sd, self.law, gradient), gradient

    def prior_precision(self, theta: Array) -> Array:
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
        for term in self.own:
            if not np.isfinite(term(start, np.zeros(len(start)))):
                start = start.copy()
                start[term.part] = term.draw(np.full(term.size, 0.5))
        return start

    def expected_precision(self, theta: Array, within: float = 0.0) -> Array:
        """Minus the Hessian, with the Fisher information for the likelihood's part.

        The information costs many gradients, so the latest is used again if it was taken `within` this of theta.
        """
        if not self._held or np.linalg.norm(theta - self._held[0]) > within:
            self._held[:] = theta, self.spec.data.observed * self.spec.density.fisher(theta, quick=True)
        return self._held[1] + np.diag(self.prior_precision(theta))

    def steering(self, theta: Array) -> Array:
        return self.expected_precision(theta, _NEAR if self.hurried else 0)

    def observed_precision(self, theta: Array, expected: Array) -> Array:
        """Minus the Hessian, by central differences of the exact gradient, in steps that `expected` scales."""
        if self.spec.density.fisher_is_curvature:
            return self.spec.data.observed * self.spec.density.fisher(theta) + np.diag(
                self.prior_precision(theta)
            )
        steps = np.minimum(0.01 / np.sqrt(np.diag(expected)), 1e-3)

        def column(i: int) -> Array:
            step = np.zeros(len(theta))
            step[i] = steps[i]
            return (self(theta - step)[1] - self(theta + step)[1]) / (2 * steps[i])

        hessian = np.array(in_parallel(column, range(len(theta))))
        return (hessian + hessian.T) / 2

    def climb(self, start: Array, tolerance: float = EXACT) -> Optimum:
        return maximise(self, self.steering, self._allowed(start), tolerance, self.rival)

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
            found = self.climb(self.spec.coordinates.origin(), tolerance)
        if not np.isfinite(found.value):
            raise ValueError(
                "The likelihood overflows on this series. Look for a huge outlier or a wrong unit."
            )
        return found


def has_several_modes(process: Process) -> bool:
    """Moving averages fold at the unit circle, and two factors can stand in for each other."""
    return len(process.factors) > 1 or bool(process.shape()[layout.MA_ORDER])


def _periodogram(x: Array) -> Array:
    """A lightly tapered periodogram on an even grid from 0 to pi, padded against wrapping round."""
    edge = np.minimum(np.arange(len(x)) + 0.5, np.arange(len(x))[::-1] + 0.5) / (0.1 * len(x))
    tapered = np.nan_to_num(x) * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    power = np.abs(np.fft.rfft(tapered, 2 ** int(np.ceil(np.log2(len(x) + 512))))) ** 2
    return power + 1e-12 * power.mean() + 1e-300


def autoregressive_order(spec: Specification, most: int) -> int:
    """The order from 1 to `most` that the sample partial autocorrelations favour, by BIC."""
    centred = spec.density.centred(_least_squares_mean(spec))
    kappa = partial_autocorrelations(np.fft.irfft(_periodogram(centred))[: max(most, 1) + 1])
    return 1 + int(
        np.cumsum(spec.data.observed * np.log1p(-(kappa**2)) + np.log(spec.data.observed)).argmin()
    )


def _orders_of_fitting(process: Process) -> Iterator[tuple[int, ...]]:
    """Seasonal factors cannot stand in for the others, so they always go last."""
    seasonal = [j for j, factor in enumerate(process.factors) if factor.lags[0] > 1]
    for order in permutations(j for j in range(len(process.factors)) if j not in seasonal):
        yield *order, *seasonal


def _guesses(spec: Specification, centred: Array, thorough: bool) -> Iterator[Array]:
    """Levels of the process's curves but sigma: each factor in turn fits what the others left of the spectrum."""
    factors, raw = spec.process.factors, _periodogram(centred)
    frequency = np.linspace(0, np.pi, len(raw)).clip(1 / len(centred))
    for order in _orders_of_fitting(spec.process):
        left, levels = raw, {}
        for j in order:
            levels[j] = factors[j].guess(left)
            if j != order[-1]:
                left = left * np.exp(-factors[j].log_power(levels[j][:, None], frequency)[0])
        yield np.concatenate([[], *(levels[j] for j in sorted(levels))])
    if thorough and has_several_modes(spec.process):
        count = len(spec.layout.shaping)
        yield np.zeros(count)
        yield from 1.5 * np.random.default_rng(0).standard_normal((_SCATTERED_STARTS, count))


def _least_squares_mean(spec: Specification) -> Array:
    """Theta for white noise about the mean that fits best."""
    theta = spec.coordinates.origin()
    if "mean" in spec.varying:
        seen, rows = np.isfinite(spec.data.x), spec.design.rows("mean")
        rows = np.tile(rows, len(seen) // len(spec.series))  # for each trial
        ridge = np.eye(len(rows))  # a function may lie wholly within a gap
        theta[spec.design.slices["mean"]] = np.linalg.solve(
            rows[:, seen] @ rows[:, seen].T + ridge, rows[:, seen] @ spec.data.x[seen]
        )
    return theta


def first_guesses(spec: Specification, thorough: bool = False) -> Iterator[Array]:
    """Thetas with the least-squares mean and constant curves besides, with the sigma that suits each."""
    start, sigma = _least_squares_mean(spec), spec.design.slices["sigma"].start
    count = spec.likelihood.share(spec.density.scored.length) * spec.data.observed
    gaussian = spec if spec.noise == Gaussian() else dataclasses.replace(spec, noise=Gaussian())
    for levels in _guesses(spec, spec.density.centred(start), thorough):
        theta = start.copy()
        theta[spec.layout.shape(spec.design.levels)] = levels
        mean_square = 1 + gaussian.evaluate(theta[: gaussian.size])[1][sigma] / count
        theta[sigma] = 0.5 * np.log(mean_square) if 0 < mean_square < np.inf else 0
        yield theta


@singledispatch
def starts(spec: Specification, thorough: bool = True) -> list[Array]:
    """Where to climb from: the best few distinct posterior modes with constant curves.

    The mean is kept for a quick start, and where it has a line, a season or covariates, which no dependence mimics.
    """
    if spec.banded:
        return [spec.carry(spec.dense, theta) for theta in starts(spec.dense, thorough)]
    terms = spec.bases["mean"].terms if spec.layout.has_mean else ()
    keeps_mean = not thorough or any(term.regressor or term.continues for term in terms)
    changing = [name for name in spec.varying if name != "mean" or not keeps_mean]
    constant = spec.constant(changing) if changing else spec
    target = Target.posterior(constant, hurried=not thorough)
    found = [
        target.climb(theta, ROUGH if thorough else _FOR_A_START)
        for theta in first_guesses(constant, thorough)
    ]
    distinct: list[Array] = []
    for mode in sorted(found, key=lambda one: -one.value):
        if all(np.abs(mode.theta - other).max() > 0.3 for other in distinct):
            distinct.append(mode.theta)
    return [spec.carry(constant, theta) for theta in distinct[:3]]


def maximum_likelihood(spec: Specification, known: Sequence[Array] = (), tolerance: float = EXACT) -> Optimum:
    """The MLE, climbing from the `known` starts, or else from the data's own. `value` is the log-likelihood."""
    if spec.banded:
        from lsb_bayes.inference.banded.newton import banded_maximum  # which builds on this module

        return banded_maximum(spec, known)
    candidates = list(known) or starts(spec)
    if not known and spec.varying and has_several_modes(spec.process):
        # The prior leads past local maxima at which a curve sticks to its boundary.
        candidates.append(Target.posterior(spec).best_of(candidates, ROUGH).theta)
    found = Target.likelihood(spec).best_of(candidates, tolerance)
    return Optimum(found.theta, float(spec.evaluate(found.theta)[0]), found.converged)

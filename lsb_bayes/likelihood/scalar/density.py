"""The density of one channel's trials, which share their curves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.factors import partial_autocorrelations
from lsb_bayes.core.noise import Gaussian, noise_information
from lsb_bayes.data.modelled import Observations, Run, end_to_end
from lsb_bayes.kernels.predictors import autoregressive
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Evaluator, pieces_for
from lsb_bayes.likelihood.fisher import fisher, rough_fisher
from lsb_bayes.likelihood.predictors import Predictors, kernels_for
from lsb_bayes.likelihood.scalar.guesses import levels_for, periodogram
from lsb_bayes.likelihood.scalar.stretch import RunStretch, check_local
from lsb_bayes.likelihood.stretch import LEAD, STRETCH, Stretch, laid_out, spans

_LEAD_SEASONS = 64  # in which a seasonal factor forgets its start


@dataclass(frozen=True, eq=False)
class ScalarDensity(Density):
    def check(self) -> None:
        for run in self.data.runs:
            self.likelihood.check(self.process, run.x[run.start :])
            self.likelihood.check_noise(self.noise, run.observations)
        if self.design.splines:
            check_local(self.process, self.likelihood, self.design)

    @cached_property
    def _tails(self) -> dict[int, tuple[Design, Array]]:
        starts = {run.start for run in self.data.runs}
        designs = {at: self.scored if at == self.data.start else self.design.tail(at) for at in starts}
        return {at: (design, pieces_for(self.process, design)) for at, design in designs.items()}

    def tail_of(self, run: Run) -> tuple[Design, Array]:
        """The design from where a run is first scored, and its smooth pieces."""
        return self._tails[run.start]

    def _evaluator(self) -> Evaluator:
        first, *others = (
            self.likelihood.bind(self.process, self.noise, self.tail_of(run)[0], run.observations)
            for run in self.data.runs
        )

        def total(theta: Array) -> tuple[float, Array]:
            values, gradients = zip(*(one(theta) for one in (first, *others)), strict=True)
            return sum(values), np.add.reduce(gradients)

        return total if others else first

    @cached_property
    def _lead(self) -> int:
        """How many observed values before a stretch its predictions need."""
        lags = [one.lags for one in self.process.factors]
        longest = sum(int(one[-1]) for one in lags)
        if kernels_for(self.process.shape()) is autoregressive and not (
            self.noise.is_volatile or self.data.has_gaps
        ):
            return longest
        seasons = _LEAD_SEASONS * max((int(one[0]) for one in lags), default=1)
        return longest + max(LEAD, min(seasons, STRETCH), self.likelihood.predictor_memory or 0)

    def _window(self, data: Observations, seen: Array, start: int, stop: int) -> tuple[int, Observations]:
        """The values from `start` to `stop` after their lead-in, and where that begins. `seen` are positions."""
        rank, used = int(np.searchsorted(seen, start)) - self._lead, len(data.taps) - 1
        while rank > used and used and self._lead and seen[rank] - seen[rank - used] != used:
            rank -= 1  # no difference in the window may reach a gap before it
        first = start if not self._lead else int(seen[rank]) if rank > used else 0
        gaps = data.gaps[(data.gaps >= (first or -used)) & (data.gaps < stop)]
        return first, Observations(data.x[first:stop], gaps - first, data.taps)

    def _stretches(self) -> Iterator[Stretch]:
        for number, run in enumerate(self.data.runs):
            seen = np.flatnonzero(run.observations.seen)
            for start, stop in spans(run.observations.seen):
                first, data = self._window(run.observations, seen, start, stop)
                place = laid_out(self.design, self.noise, run.start + first, start - first, data.seen)
                yield RunStretch(
                    *place, self.process, self.likelihood, data, self.design.shape_changes, number
                )

    def recent(self, run: Run) -> tuple[Design, Observations, Array]:
        """The design, the values and the pieces of as much of a run as its forecast depends on."""
        (design, pieces), data = self.tail_of(run), run.observations
        if self.stretches:
            first, data = self._window(data, np.flatnonzero(data.seen), len(data.x) - 1, len(data.x))
            design = self.design.tail(run.start + first)
            pieces = pieces_for(self.process, design)
        return design, data, pieces

    def _errors(self, eta: Array, own_curves: bool) -> tuple[Array, Array]:
        """Only the design's `own_curves` are known to be smooth on its pieces."""
        errors, log_vars = [], []
        for run in self.data.runs:
            own, data = eta[:, run.start :], run.observations
            pieces = self.tail_of(run)[1] if own_curves or not self.design.shape_changes else None
            centred = data.with_values(data.x - self.design.layout.mean(own))
            error, log_var = self.likelihood.innovations(self.process, own, centred, pieces)
            errors.append(run.padded(error))
            log_vars.append(run.padded(log_var))
        return end_to_end(errors), end_to_end(log_vars)

    def innovations_under(self, eta: Array) -> tuple[Array, Array]:
        return self._errors(eta, own_curves=False)

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        if not self.stretches:
            return self._errors(self.design.curves(theta), own_curves=True)
        whole = np.full((2, len(self.data.runs), self.design.length), np.nan)
        for one, part in zip(self.stretches, self._by_stretch("innovations", theta), strict=True):
            whole[:, cast(RunStretch, one).run, one.first + one.lead : one.first + len(one.counts)] = part
        return whole[0].ravel(), whole[1].ravel()

    def from_normals(self, theta: Array, normals: Array) -> Array:
        def drawn(run: Run, own: Array) -> Array:
            design, pieces = self.tail_of(run)
            eta, shocks = (
                design.curves(theta),
                self.noise.from_normals(own[run.start :], self.constants(theta)),
            )
            return run.restored(
                self.likelihood.simulate(self.process, eta, shocks, pieces) + design.layout.mean(eta)
            )

        return end_to_end(map(drawn, self.data.runs, normals.reshape(len(self.data.runs), -1)))

    def guesses(self, thorough: bool = False) -> Iterator[Array]:
        start, sigma = self.about_mean(), self.design.slices["sigma"].start
        count = self.likelihood.share(self.scored.length) * self.data.observed
        gaussian = self if self.noise.is_gaussian else replace(self, noise=Gaussian())
        for levels in levels_for(self.process, self.centred(start), thorough):
            theta = start.copy()
            theta[self.design.layout.shape(self.design.levels)] = levels
            mean_square = 1 + gaussian.evaluate(theta[: self.design.size])[1][sigma] / count
            theta[sigma] = 0.5 * np.log(mean_square) if 0 < mean_square < np.inf else 0
            yield theta

    def autoregressive_order(self, most: int) -> int:
        covariance, count = np.fft.irfft(periodogram(self.centred(self.about_mean()))), self.data.observed
        kappa = partial_autocorrelations(covariance[: max(most, 1) + 1])
        return 1 + int(np.cumsum(count * np.log1p(-(kappa**2)) + np.log(count)).argmin())

    def mean_regression(self, theta: Array, channel: int, lags: int) -> tuple[Array, Array, Array]:
        """The noise enters by its weights, as in reweighted least squares."""
        error, log_var = self.innovations_under(eta := self.design.curves(theta))
        of_noise = partial(self.noise.weights, free=self.constants(theta))
        weight = np.exp(-log_var) * self.data.by_run(of_noise, error * np.exp(-log_var / 2))
        precision, pull = (
            np.nansum(self.data.shaped(weight * one), (0, 1)) for one in (self.data.seen, error)
        )
        lags *= bool(self.process.factors)
        return precision, pull, self.process.inverse_weights(eta.mean(1, keepdims=True), lags, np.ones(1))[0]

    def log_density_of_head(self, theta: Array, sd: Array, count: int) -> float:
        """A difference learns the level or the season from these values. So that a model with a mean does too, the
        mean's coefficients are integrated over their prior. The other curves, of which so few say little, are held.
        """
        part, free, total = self.design.slices.get("mean", slice(0)), self.constants(theta), 0.0
        whitened = [np.zeros((1 + len(theta[part]), 0))]
        for run in (run for run in self.data.runs if run.start < count):
            design, length = self.tail_of(run)[0], count - run.start
            seen, eta = run.observations.seen[:length], design.curves(theta, slice(length))
            predictors = Predictors(self.process, eta, length, self.likelihood.predictor_memory)
            rows = design.rows("mean")[:, :length] if design.layout.has_mean else ()
            errors, log_var = zip(*map(predictors.errors, [run.observations.x[:length], *rows]), strict=True)
            whitened.append((np.array(errors) * np.exp(-log_var[0] / 2))[:, seen])
            # Where the noise is not normal, its own density of the residuals takes the normal one's place.
            shocks = whitened[-1][0] - theta[part] @ whitened[-1][1:]
            total += (self.noise.log_densities(shocks, free) + (shocks**2 - log_var[0][seen]) / 2).sum()
            total += np.nansum(run.log_slopes()[:count])
        z, effects = np.split(np.hstack(whitened), [1])
        effects *= sd[part, None]
        precision, pull = np.eye(len(effects)) + effects @ effects.T, effects @ z[0]
        squares = z[0] @ z[0] - pull @ np.linalg.solve(precision, pull) + np.linalg.slogdet(precision)[1]
        return float(total - squares / 2)

    def _mean_information(self, theta: Array, quick: bool) -> Array:
        """The finite-sample W'QW per observation of the fullest run: the asymptotic form fails under long memory.

        The `quick` one leaves out the errors at gaps, but predicts the later values as if there were none.
        """
        run = max(self.data.runs, key=lambda run: run.observed)
        (design, pieces), data = self.tail_of(run), run.observations
        eta, rows = design.curves(theta), design.rows("mean")
        parts: Iterator[tuple[Array, Array]]
        if quick:
            memory = self.likelihood.predictor_memory
            parts = map(Predictors(self.process, eta, len(data.x), memory, 0, pieces).errors, rows)
        else:
            innovations = partial(self.likelihood.innovations, self.process, eta)
            parts = (innovations(data.with_values(row), pieces) for row in rows)
        whitened, log_var = np.zeros(rows.shape), np.zeros(0)
        for own, part in zip(whitened, parts, strict=True):
            error, log_var = part
            np.copyto(own, error, where=data.seen)
        variances = np.exp(np.where(data.seen, log_var, 0))
        if self.noise.is_volatile:
            shocks = self.data.shaped(self.shocks(theta))[run.number, 0]
            variances *= self.noise.variances(shocks, self.constants(theta))[run.start : -1]
        whitened *= variances**-0.5
        return whitened @ whitened.T / run.observed

    def _under_noise(self, gaussian: Array, theta: Array, quick: bool) -> Array:
        """The information from what it would be under Gaussian noise."""
        if self.noise.is_gaussian:
            return gaussian
        free, sigma, size = self.constants(theta), self.design.slices["sigma"], len(gaussian)
        factor, joint = noise_information(self.noise, free, quick)
        result = np.zeros((len(theta), len(theta)))
        result[:size, :size] = factor * gaussian
        result[sigma, sigma] = joint[0, 0] / 2 * gaussian[sigma, sigma]
        # A constant is tied to sigma's level alone, as the departures average zero.
        tied = np.array([sigma.start, *range(size, len(theta))])
        result[tied[1:, None], tied], result[tied[0], tied[1:]] = joint[1:], joint[0, 1:]
        return result

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        model, memory = (self.process, self.design, theta), self.likelihood.predictor_memory
        information = rough_fisher(*model, memory) if quick else fisher(*model)
        if self.design.layout.has_mean and (exact_mean or not quick or self.design.has_regressors):
            part = self.design.slices["mean"]
            information[part, part] = self._mean_information(theta, quick and not exact_mean)
        return self._with_quick_swings(self._under_noise(information, theta, quick), theta)

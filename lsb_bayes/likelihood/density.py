"""The density of one series under one model, as a function of theta: its value, residuals, draws and information."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import GARCH, Gaussian, Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import ModelledSeries, Observations
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.likelihood.evaluators import Evaluator, pieces_for
from lsb_bayes.likelihood.fisher import fisher, rough_fisher
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.predictors import Predictors

_IMPOSSIBLE = -1e6  # a log density that rules a value out, and still lets sums keep their digits


@lru_cache(maxsize=4096)
def noise_information(noise: Noise, free: tuple[float, ...]) -> tuple[float, Array]:
    return noise.information(np.array(free))


@dataclass(frozen=True, eq=False)
class Density:
    """Arrays over time have the series' length, with NaN where a value is not scored."""

    data: ModelledSeries
    process: Process
    noise: Noise
    likelihood: Likelihood
    design: Design

    fisher_is_curvature = False  # whether the information can stand for the Hessian at a mode

    @cached_property
    def scored(self) -> Design:
        """The design over the values that differences leave."""
        return self.design.tail(self.data.start)

    @cached_property
    def pieces(self) -> Array:
        return pieces_for(self.process, self.scored)

    @cached_property
    def evaluate(self) -> Evaluator:
        """From theta to the log-likelihood of the standardised series and its gradient."""
        return self.likelihood.bind(self.process, self.noise, self.scored, self.data.observations)

    @cached_property
    def log_jacobian(self) -> float:
        """What turns a log density of the standardised series into one of the series itself."""
        return float(self.likelihood.share(self.scored.length) * np.nansum(self.data.log_slopes()))

    def loglik(self, theta: Array) -> float:
        """In the series' own units."""
        return float(self.evaluate(theta)[0] + self.log_jacobian)

    def constants(self, theta: Array) -> Array:
        return theta[..., self.design.size :]

    def centred(self, theta: Array) -> Array:
        """The standardised series less its mean curve."""
        return self.data.x - self.design.curve("mean", theta) if self.design.layout.has_mean else self.data.x

    def centred_observations(self, eta: Array) -> Observations:
        """Under the curves `eta` of the scored design."""
        return self.data.observations.with_values(self.data.observations.x - self.design.layout.mean(eta))

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        """Prediction errors of the standardised series, and their log variances."""
        eta = self.scored.curves(theta)
        error, log_var = self.likelihood.innovations(
            self.process, eta, self.centred_observations(eta), self.pieces
        )
        return self.data.padded(error), self.data.padded(log_var)

    @cached_property
    def runs(self) -> Sequence["Density"]:
        """The independent runs that share these curves."""
        return [self]

    def innovations_under(self, eta: Array) -> tuple[Array, Array]:
        """As `innovations`, under any curves shaped (curves, T)."""
        eta = eta[:, self.data.start :]
        pieces = None if self.design.shape_changes else self.pieces
        error, log_var = self.likelihood.innovations(
            self.process, eta, self.centred_observations(eta), pieces
        )
        return self.data.padded(error), self.data.padded(log_var)

    def log_densities_under(self, eta: Array, free: Array) -> Array:
        """That of each time's standardised values given those before, summed over the runs; 0 where none is scored."""
        total = np.zeros(eta.shape[1])
        for run in self.runs:
            error, log_var = run.innovations_under(eta)
            own = self.noise.log_densities(error * np.exp(-log_var / 2), free) - log_var / 2
            total += np.where(run.data.seen, np.nan_to_num(own, nan=_IMPOSSIBLE).clip(_IMPOSSIBLE), 0)
        return total

    def shocks(self, theta: Array) -> Array:
        """The errors over their sd, whose law is the noise."""
        error, log_var = self.innovations(theta)
        return error * np.exp(-log_var / 2)

    def residuals(self, theta: Array) -> Array:
        """Independent, with unit variance, if the model is right."""
        return self.noise.standardised(self.shocks(theta), self.constants(theta))

    def normal_scores(self, theta: Array) -> Array:
        """Independent standard normals, if the model is right."""
        return self.noise.to_normals(self.shocks(theta), self.constants(theta))

    def pointwise(self, theta: Array) -> Array:
        """The log density of each value given those before it, in the series' own units."""
        error, log_var = self.innovations(theta)
        of_shocks = self.noise.log_densities(error * np.exp(-log_var / 2), self.constants(theta))
        return of_shocks - log_var / 2 + self.data.log_slopes()

    def one_step(self, theta: Array, rng: np.random.Generator) -> Array:
        """Each value drawn given the observed ones before it, from the density that `pointwise` gives."""
        (error, log_var), free = self.innovations(theta), self.constants(theta)
        sd = np.exp(log_var / 2)
        drawn = self.noise.one_step(rng.standard_normal(len(error)), free, error / sd)
        return untransformed(
            self.data.levels + self.data.units[1] * (sd * drawn - error), self.data.transform
        )

    def from_normals(self, theta: Array, normals: Array) -> Array:
        """A whole series in its own units, driven by a standard normal for each time."""
        eta = self.scored.curves(theta)
        shocks = self.noise.from_normals(normals[self.data.start :], self.constants(theta))
        x = self.likelihood.simulate(self.process, eta, shocks, self.pieces) + self.design.layout.mean(eta)
        return self.data.restored(x)

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Another series from these curves, in the series' own units and with its gaps."""
        values = self.from_normals(theta, rng.standard_normal(self.design.length))
        return np.where(np.isnan(self.data.levels), np.nan, values)

    def _mean_information(self, theta: Array, quick: bool) -> Array:
        """The finite-sample W'QW per observation: the asymptotic form is degenerate under long memory.

        The `quick` one leaves out the errors at gaps, but predicts the later values as if there were none.
        """
        eta, data, rows = self.scored.curves(theta), self.data.observations, self.scored.rows("mean")
        if quick:
            predictors = Predictors(
                self.process, eta, len(data.x), self.likelihood.predictor_memory, 0, self.pieces
            )
            parts = list(map(predictors.errors, rows))
        else:
            parts = [
                self.likelihood.innovations(self.process, eta, data.with_values(row), self.pieces)
                for row in rows
            ]
        whitened = (np.array([error for error, _ in parts]) * np.exp(-parts[0][1] / 2))[:, data.seen]
        if isinstance(self.noise, GARCH):
            variances = self.noise.variances(self.shocks(theta), self.constants(theta))
            whitened /= np.sqrt(variances[self.data.start : -1][data.seen])
        return whitened @ whitened.T / self.data.observed

    def _under_noise(self, gaussian: Array, theta: Array, quick: bool) -> Array:
        """The information from what it would be under Gaussian noise."""
        if self.noise == Gaussian():
            return gaussian
        free, sigma, size = self.constants(theta), self.design.slices["sigma"], len(gaussian)
        factor, joint = noise_information(self.noise, tuple((4 * free).round() / 4 if quick else free))
        result = np.zeros((len(theta), len(theta)))
        result[:size, :size] = factor * gaussian
        result[sigma, sigma] = joint[0, 0] / 2 * gaussian[sigma, sigma]
        # A constant is tied to sigma's level alone, as the departures average zero.
        tied = np.array([sigma.start, *range(size, len(theta))])
        result[tied[1:, None], tied], result[tied[0], tied[1:]] = joint[1:], joint[0, 1:]
        return result

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        """Information per observation in theta. The `quick` one, from few points, is enough to steer a climb."""
        model, memory = (self.process, self.design, theta), self.likelihood.predictor_memory
        information = rough_fisher(*model, memory) if quick else fisher(*model)
        if self.design.layout.has_mean and (exact_mean or not quick or self.design.has_regressors):
            part = self.design.slices["mean"]
            information[part, part] = self._mean_information(theta, quick and not exact_mean)
        return self._under_noise(information, theta, quick)

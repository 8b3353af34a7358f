"""The density of a series under one model, as a function of theta: its value, residuals, draws and information."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.executors import farmed_out
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import GARCH, Constants, Noise, noise_information
from lsb_bayes.core.precision import Precision
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.likelihood.evaluators import Evaluator
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.stretch import Stretch

IMPOSSIBLE = -1e6  # a log density that rules a value out, and still lets sums keep their digits


@dataclass(frozen=True, eq=False)
class Density(ABC):
    """A subclass turns one kind of process's curves into innovations, and all else follows from those.

    An array with an entry for each value has the runs end to end, with NaN where a value is not scored.
    """

    data: Modelled
    process: Process
    noise: Noise
    likelihood: Likelihood
    design: Design

    @abstractmethod
    def check(self) -> None:
        """Refuse what cannot be scored."""

    @abstractmethod
    def innovations_under(self, eta: Array) -> tuple[Array, Array]:
        """Prediction errors of the standardised series under curves shaped (curves, T), and their log variances."""

    @abstractmethod
    def _evaluator(self) -> Evaluator:
        """`evaluate`, for a design without local splines."""

    @abstractmethod
    def _stretches(self) -> Iterable[Stretch]:
        """The parts in which a design with local splines is scored."""

    @abstractmethod
    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        """Information per observation, for a design without local splines. The `quick` one can steer a climb."""

    @abstractmethod
    def from_normals(self, theta: Array, normals: Array) -> Array:
        """A whole series in its own units, driven by a standard normal for each value."""

    @abstractmethod
    def guesses(self, thorough: bool = False) -> Iterator[Array]:
        """Thetas with the least-squares mean, and constant curves that roughly fit what it leaves."""

    @abstractmethod
    def autoregressive_order(self, most: int) -> int:
        """The order from 1 to `most` that least squares favours, by BIC."""

    @abstractmethod
    def mean_regression(self, theta: Array, channel: int, lags: int) -> tuple[Array, Array, Array]:
        """How a change in one channel's mean moves its errors: it passes through a filter of at most `lags`.

        Returns, summed over the trials, the errors' precision at each time and their pull; and that filter.
        """

    def of_trials(self, trials: Array) -> Self:
        """That of some of the trials, in the same coordinates. Any gap that they all end with is cut off."""
        data = self.data.of_trials(trials)
        return replace(self, data=data, design=self.design.head(data.cube.shape[2]))

    def of_values(self, values: Array) -> Self:
        """That of other values at the same times, in the same coordinates."""
        return replace(self, data=self.data.in_same_units(values))

    @property
    def law(self) -> Constants:
        """Whose constants end theta."""
        return self.noise

    @cached_property
    def scored(self) -> Design:
        """The design over the values that differences leave."""
        return self.design.tail(self.data.start)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """A long recording is scored in parts, which can run anywhere. Any other series has none."""
        return list(self._stretches()) if self.design.splines else []

    def _by_stretch(self, method: str, theta: Array) -> list[Any]:
        return farmed_out(_called, [(one, method, theta[one.index]) for one in self.stretches])

    @cached_property
    def evaluate(self) -> Evaluator:
        """From theta to the log-likelihood of the standardised series and its gradient."""

        def summed(theta: Array) -> tuple[float, Array]:
            total, gradient = 0.0, np.zeros(len(theta))
            for stretch, (value, part) in zip(self.stretches, self._by_stretch("score", theta), strict=True):
                total += value
                gradient[stretch.index] += part
            return total, gradient

        return summed if self.stretches else self._evaluator()

    def information(self, theta: Array, quick: bool = False) -> Precision:
        """That of all the values."""
        if not self.stretches:
            return Precision.of(self.data.observed * self.fisher(theta, quick))
        return self.no_information(theta).plus(self._by_stretch("information", theta))

    def _with_quick_swings(self, fisher: Array, theta: Array) -> Array:
        """Under GARCH the information on sigma is taken to be that on its level. On a season it is far more."""
        if not isinstance(self.noise, GARCH):
            return fisher
        free, names = self.constants(theta), self.design.layout.names("sigma")
        for name in names:
            for term in (one for one in self.design.conditioned[name].terms if one.basis.season):
                of_swing = self.noise.information_on_swing(free, term.basis.season or 0)
                more = max(of_swing - noise_information(self.noise, free, True)[1][0, 0], 0) / len(names)
                own = self.design.parts(name)[term.basis]
                fisher[own, own] += more * self.design.conditioned[name].gram[term.part, term.part]
        return fisher

    def no_information(self, theta: Array) -> Precision:
        """Zeros, with the band of the local splines."""
        order, bandwidth = self.design.band
        return Precision.zeros(order, np.r_[self.design.border, self.design.size : len(theta)], bandwidth)

    @property
    def information_is_curvature(self) -> bool:
        """Whether the information stands for the Hessian at a mode, which takes two gradients for each coefficient."""
        return bool(self.stretches)

    @property
    def informative(self) -> Array:
        """Which values have a density that depends on theta."""
        return self.data.seen

    @cached_property
    def log_jacobian(self) -> float:
        """What turns a log density of the standardised series into one of the series itself."""
        return float(self.likelihood.share(self.scored.length) * np.nansum(self.data.log_slopes()))

    def loglik(self, theta: Array) -> float:
        """In the series' own units."""
        return float(self.evaluate(theta)[0] + self.log_jacobian)

    def constants(self, theta: Array) -> Array:
        return theta[..., self.design.size :]

    def origin(self) -> Array:
        """Theta for white noise, with the constants at their usual values."""
        return np.r_[np.zeros(self.design.size), [parameter.start for parameter in self.law.parameters]]

    def about_mean(self) -> Array:
        """The same about the means that fit best by least squares."""
        theta, x = self.origin(), self.data.shaped(self.data.x)
        for k, name in enumerate(self.design.layout.names("mean")):
            rows, counts = self.design.rows(name), np.isfinite(x[:, k]).sum(0)
            if len(rows) > 1:
                ridge = np.eye(len(rows))  # a function may lie wholly within a gap
                solved = np.linalg.solve(rows * counts @ rows.T + ridge, rows @ np.nansum(x[:, k], 0))
                theta[self.design.dense_part(name)] = solved
        return theta

    def centred(self, theta: Array) -> Array:
        """The standardised series less its mean curves."""
        means = [self.design.curve(name, theta) for name in self.design.layout.names("mean")]
        return (self.data.shaped(self.data.x) - (means or 0)).ravel()

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        return self.innovations_under(self.design.curves(theta))

    def log_densities(self, error: Array, log_var: Array, free: Array) -> Array:
        shocks = error * np.exp(-log_var / 2)
        return self.data.by_run(partial(self.noise.log_densities, free=free), shocks) - log_var / 2

    def log_densities_under(self, eta: Array, free: Array) -> Array:
        """That of each time's standardised values given those before, summed over the runs; 0 where none is scored."""
        own = np.nan_to_num(self.log_densities(*self.innovations_under(eta), free), nan=IMPOSSIBLE)
        return self.data.shaped(np.where(self.data.seen, own.clip(IMPOSSIBLE), 0)).sum((0, 1))

    def pointwise(self, theta: Array) -> Array:
        """The log density of each value given those before it, in the series' own units."""
        return self.log_densities(*self.innovations(theta), self.constants(theta)) + self.data.log_slopes()

    def log_density_of_head(self, theta: Array, sd: Array, count: int) -> float:
        """That of the first `count` times. `sd` is the prior's, of each entry of theta."""
        return float(np.nansum(self.data.shaped(self.pointwise(theta))[..., :count]))

    def shocks(self, theta: Array) -> Array:
        """The errors over their sd, whose law is the noise."""
        error, log_var = self.innovations(theta)
        return error * np.exp(-log_var / 2)

    def residuals(self, theta: Array) -> Array:
        """Uncorrelated, with unit variance, if the model is right."""
        return self.data.by_run(
            partial(self.noise.standardised, free=self.constants(theta)), self.shocks(theta)
        )

    def normal_scores(self, theta: Array) -> Array:
        """Independent standard normals, if the model is right."""
        return self.data.by_run(
            partial(self.noise.to_normals, free=self.constants(theta)), self.shocks(theta)
        )

    def _next_shocks(self, normals: Array, shocks: Array, free: Array) -> Array:
        """A new value for each of the `shocks`, given those before it."""
        return self.data.by_run(lambda own, past: self.noise.one_step(own, free, past), normals, shocks)

    def one_step(self, theta: Array, rng: np.random.Generator) -> Array:
        """Each value drawn given the observed ones before it, from the density that `pointwise` gives."""
        error, log_var = self.innovations(theta)
        sd = np.exp(log_var / 2)
        drawn = self._next_shocks(rng.standard_normal(len(error)), error / sd, self.constants(theta))
        moved = self.data.units[1][:, None] * self.data.shaped(sd * drawn - error)
        return untransformed(self.data.levels + moved.ravel(), self.data.transform)

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Another series from these curves, in the series' own units and with its gaps."""
        values = self.from_normals(theta, rng.standard_normal(self.data.cube.size))
        return np.where(np.isnan(self.data.levels), np.nan, values)


def _called(stretch: Stretch, method: str, coef: Array) -> Any:
    return getattr(stretch, method)(coef)

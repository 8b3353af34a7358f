"""The density of values that were measured on a process, which is integrated out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import fft, sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Constants
from lsb_bayes.core.precision import Precision
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.kernels import latent, simulation
from lsb_bayes.kernels.latent.marginal import given_values
from lsb_bayes.kernels.latent.one_step import ERROR, LOG_DENSITY, MEANS, SIGNAL
from lsb_bayes.kernels.noise import recurrence
from lsb_bayes.likelihood.density import IMPOSSIBLE, Density
from lsb_bayes.likelihood.evaluators import Evaluator, pieces_for
from lsb_bayes.likelihood.latent.information import information, predictions
from lsb_bayes.likelihood.latent.measurements import Measurements, Trial
from lsb_bayes.likelihood.latent.nodes import Nodes, ScalarNodes, VectorNodes, limited_memory
from lsb_bayes.likelihood.latent.residuals import quantile_residuals
from lsb_bayes.likelihood.scalar.density import ScalarDensity
from lsb_bayes.likelihood.stretch import Stretch
from lsb_bayes.likelihood.vector.density import VectorDensity

_MOST_ENTRIES = 50_000_000  # of the band
_MOST_DIFFERENCED = 300  # coefficients
_FREQUENCIES = 2048
_SEED = 2_718_281  # of the residuals of counts


@dataclass(frozen=True, eq=False)
class LatentDensity(Density):
    """`data` has a stand-in near each time of the grid, for guesses and units. What is scored is `measured`.

    Innovations, shocks and normal scores are for the times of the grid. Each pools the values nearest to it.
    """

    measured: Measurements

    @cached_property
    def trials(self) -> list[Trial]:
        return self.measured.trials(self.data)

    @cached_property
    def law(self) -> Constants:
        return self.measured.observation.constants(self.design.layout.channels, self.data.units[1])

    @cached_property
    def _plain(self) -> Any:
        """The density of the stand-ins, joined by straight lines, as if they were the process."""
        data = Modelled(self.data.shaped(self.data.filled), self.data.centred, given_units=self.data.units)
        kind = VectorDensity if self.design.layout.channels else ScalarDensity
        return kind(data, self.process, self.noise, self.likelihood, self.design)

    @cached_property
    def nodes(self) -> Nodes:
        if self.design.layout.channels:
            return VectorNodes(self._plain.scoring)
        memory = self.likelihood.predictor_memory or limited_memory(self.process)
        typical, pieces = self._plain.data.runs[0].x, pieces_for(self.process, self.design)
        return ScalarNodes(self.process, self.design.layout, memory, typical, pieces)

    def check(self) -> None:
        lags = (
            self.likelihood.predictor_memory
            or limited_memory(self.process)
            or len(self.design.layout.shaping)
        )
        if self.design.length * lags > _MOST_ENTRIES:
            raise ValueError(
                f"With errors, counts or irregular times, length times lags is limited to {_MOST_ENTRIES:,}. "
                "Use a lower order or a coarser grid, or fit the series in parts."
            )
        if self.design.splines or self.design.layout.channels:
            self._plain.check()

    def of_trials(self, trials: Array) -> Self:
        between = bool((self.measured.places % 1).any())  # a value needs the times on both its sides
        data = self.data.of_trials(trials, cut=not between)
        measured = self.measured.of_trials(trials, length := data.cube.shape[2])
        return replace(self, data=data, design=self.design.head(length), measured=measured)

    def of_values(self, values: Array) -> Self:
        self.measured.observation.check(values)
        return replace(
            self, measured=replace(self.measured, values=values.reshape(self.measured.values.shape))
        )

    def _stretches(self) -> Iterable[Stretch]:
        return ()

    def _evaluator(self) -> Evaluator:
        design, size = self.design, len(self.origin())
        if (
            len(self.trials) == 1
            and not design.splines
            and (one := self.nodes.compiled(design, size, *self.trials))
        ):
            return one

        @np.errstate(all="ignore")
        def evaluate(theta: Array) -> tuple[float, Array]:
            eta, free = design.curves(theta), self.constants(theta)
            each = (self.nodes.loglik(eta, free, trial) for trial in self.trials)
            value, eta_bar, free_bar = (np.add.reduce(part) for part in zip(*each, strict=True))
            return float(value), np.r_[design.pulled_back(eta_bar), free_bar]

        return evaluate

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        return information(self.nodes, self.design, theta, self.trials) / self.data.observed

    def information(self, theta: Array, quick: bool = False) -> Precision:
        if not self.design.splines:
            return super().information(theta, quick)
        lower = sparse.tril(information(self.nodes, self.design, theta, self.trials), format="coo")
        return self.no_information(theta).plus([(lower.row, lower.col, lower.data)])

    @property
    def information_is_curvature(self) -> bool:
        return bool(self.design.splines) or self.design.size > _MOST_DIFFERENCED

    def _by_value(self, parts: Iterable[Array]) -> Array:
        whole = np.full(self.measured.values.size, np.nan)
        for trial, part in zip(self.trials, parts, strict=True):
            whole[trial.index] = part
        return whole

    def _by_time(self, parts: Iterable[Array]) -> Array:
        """The sums of what belongs to each time of each run."""
        cells = np.concatenate([trial.cells for trial in self.trials])
        return np.bincount(cells, np.concatenate(list(parts)), self.data.cube.size)

    @cached_property
    def _counts(self) -> Array:
        """Of the values at each time, or NaN."""
        counts = self._by_time(np.ones(len(trial.nodes)) for trial in self.trials)
        return np.where(counts > 0, counts, np.nan)

    @cached_property
    def informative(self) -> Array:
        return np.isfinite(self._by_value(trial.log_slopes for trial in self.trials))

    @cached_property
    def log_jacobian(self) -> float:
        return float(sum(trial.log_slopes.sum() for trial in self.trials))

    def _each(self, of: Callable[[Trial, Array], Array], eta: Array, free: Array) -> list[Array]:
        """A function of each trial and of its one-step predictions."""
        rows, mean = self.nodes.rows(eta), self.nodes.mean(eta)
        return [of(trial, predictions(rows, mean, free, trial)) for trial in self.trials]

    def _at(self, of: Callable[[Trial, Array], Array], theta: Array) -> list[Array]:
        return self._each(of, self.design.curves(theta), self.constants(theta))

    def _misses(self, trial: Trial, predicted: Array) -> Array:
        """Each value's error on the scale of the signal, and its variance."""
        values, variance = trial.table[latent.VALUE], predicted[SIGNAL] + predicted[ERROR]
        if not self.measured.observation.counts:
            return np.array([values - predicted[MEANS], variance])
        log_rate, sd = self._log_rate(trial, predicted)
        return np.array([(values * np.exp(-log_rate - sd**2 / 2) - 1) / trial.table[latent.SCALE], variance])

    def _log_rate(self, trial: Trial, predicted: Array) -> tuple[Array, Array]:
        scale = trial.table[latent.SCALE]
        return trial.table[latent.KNOWN] + scale * predicted[MEANS], scale * np.sqrt(predicted[SIGNAL])

    def _innovations(self, eta: Array, free: Array) -> tuple[Array, Array]:
        misses = self._each(self._misses, eta, free)
        shocks = self._by_time(error / np.sqrt(variance) for error, variance in misses) / np.sqrt(
            self._counts
        )
        log_var = self._by_time(np.log(variance) for _, variance in misses) / self._counts
        return shocks * np.exp(log_var / 2), log_var

    def innovations_under(self, eta: Array) -> tuple[Array, Array]:
        return self._innovations(eta, self.constants(self.origin()))

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        return self._innovations(self.design.curves(theta), self.constants(theta))

    def log_densities_under(self, eta: Array, free: Array) -> Array:
        each = self._each(lambda _, predicted: predicted[LOG_DENSITY], eta, free)
        own = self._by_time(np.nan_to_num(one, nan=IMPOSSIBLE).clip(IMPOSSIBLE) for one in each)
        return self.data.shaped(own).sum((0, 1))

    def pointwise_under(self, eta: Array, free: Array) -> Array:
        return self._by_value(self._each(lambda trial, own: own[LOG_DENSITY] + trial.log_slopes, eta, free))

    def pointwise(self, theta: Array) -> Array:
        return self.pointwise_under(self.design.curves(theta), self.constants(theta))

    def _scores(self, theta: Array) -> list[Array]:
        natural = self.law.natural(self.constants(theta))
        rng = np.random.default_rng(_SEED + self.measured.first)

        def scores(trial: Trial, predicted: Array) -> Array:
            if not self.measured.observation.counts:
                error, variance = self._misses(trial, predicted)
                return error / np.sqrt(variance)
            counts, size = trial.table[latent.VALUE], 1 / natural[trial.channels] if len(natural) else None
            return quantile_residuals(
                counts, *self._log_rate(trial, predicted), size, rng.random(len(counts))
            )

        return self._at(scores, theta)

    def residuals(self, theta: Array) -> Array:
        return self._by_value(self._scores(theta))

    def normal_scores(self, theta: Array) -> Array:
        return self._by_time(self._scores(theta)) / np.sqrt(self._counts)

    def measure(
        self, signal: Array, known: Any, channels: Array, free: Array, rng: np.random.Generator
    ) -> Array:
        """Values in the series' own units, for a standardised signal in these channels."""
        observation, (centre, scale) = self.measured.observation, (one[channels] for one in self.data.units)
        constant = self.law.natural(free)[channels] if len(free) else None
        if observation.counts:
            return observation.drawn(centre + scale * signal, known, constant, rng)
        if (
            constant is None
        ):  # a known error is in the series' own units, and a learned one in the modelled series'
            return observation.drawn(
                untransformed(centre + scale * signal, self.data.transform), known, None, rng
            )
        return untransformed(
            observation.drawn(centre + scale * signal, known, constant, rng), self.data.transform
        )

    def _measure(self, trial: Trial, signal: Array, free: Array, rng: np.random.Generator) -> Array:
        known = np.broadcast_to(self.measured.observation.known, self.measured.values.shape).flat[trial.index]
        return self.measure(signal, known, trial.channels, free, rng)

    def one_step(self, theta: Array, rng: np.random.Generator) -> Array:
        def drawn(trial: Trial, predicted: Array) -> Array:
            signal = rng.normal(predicted[MEANS], np.sqrt(predicted[SIGNAL]))
            return self._measure(trial, signal, self.constants(theta), rng)

        return self._by_value(self._at(drawn, theta))

    def simulate_under(self, eta: Array, free: Array, rng: np.random.Generator) -> Array:
        rows, mean, parts = self.nodes.rows(eta), self.nodes.mean(eta), []
        for trial in self.trials:
            x, (keep, step) = np.zeros(len(mean)), trial.table[[latent.KEEP, latent.STEP], None]
            simulation.run_forwards(rows / rows[0], rng.standard_normal(len(x)) / rows[0], x, 0)
            steps = rng.normal(0, np.sqrt(2 * step / (rows[:, trial.nodes] ** 2).sum(0)))
            signal = trial.lines(mean + x) + recurrence(steps, keep, 0.0)[0, 1:]
            parts.append(self._measure(trial, signal, free, rng))
        return self._by_value(parts)

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        return self.simulate_under(self.design.curves(theta), self.constants(theta), rng)

    def from_normals(self, theta: Array, normals: Array) -> Array:
        """It takes more random numbers than there are values, so the normals only seed them."""
        return self.simulate(theta, seeded_by(normals))

    def nodes_given_values(self, eta: Array, free: Array, trials: Iterable[int], normals: Array) -> Array:
        """The standardised process of some trials, shaped as the normals that drive it: (trial, n, time, channel)."""
        model = self.nodes.rows(eta), self.nodes.mean(eta), np.array(free)
        pairs = zip(trials, np.ascontiguousarray(normals).reshape(*normals.shape[:2], -1), strict=True)
        return np.reshape(
            [given_values(*model, *self.trials[i].arrays, own) for i, own in pairs], normals.shape
        )

    def guesses(self, thorough: bool = False) -> Iterator[Array]:
        for theta in self._plain.guesses(thorough):
            yield np.r_[theta, self.constants(self.origin())]

    def autoregressive_order(self, most: int) -> int:
        return int(self._plain.autoregressive_order(most))

    def mean_regression(self, theta: Array, channel: int, lags: int) -> tuple[Array, Array, Array]:
        """The pull is exact. The filter is that of the mean spectrum plus the usual error, as if both were steady."""
        from scipy.signal import lfilter

        eta, free, layout = self.design.curves(theta), self.constants(theta), self.design.layout
        slope = sum(
            self.nodes.loglik(eta, free, trial)[1][layout.part("mean")][channel] for trial in self.trials
        )
        weights = self.data.shaped(self._by_time(self._each(lambda _, own: 1 / own[ERROR], eta, free)))[
            :, channel
        ]
        # A time without values shares the weight of the next with any.
        seen = np.flatnonzero(weights.any(0))
        apart, trials = np.diff(seen, prepend=-1), len(weights)
        error = np.interp(np.arange(weights.shape[1]), seen, apart / weights.mean(0)[seen])
        rows = self.nodes.rows(eta)[:: layout.count, channel :: layout.count]
        usual, own = np.median(error), rows[0] ** -2
        power = (
            np.median(own) / np.abs(fft.rfft((rows / rows[0]).mean(1), 2 * _FREQUENCIES)).clip(1e-8) ** 2
            + usual
        )
        cepstrum = fft.irfft(np.log(power))
        whitener = fft.irfft(np.exp(-fft.rfft(np.r_[0, cepstrum[1:_FREQUENCIES]], 2 * _FREQUENCIES)))[:lags]
        variance = max(np.exp(cepstrum[0]) - usual, 0) * own / np.median(own) + error
        return trials / variance, lfilter([1], whitener, np.asarray(slope)[::-1])[::-1], whitener


def seeded_by(normals: Array) -> np.random.Generator:
    return np.random.default_rng(np.array(normals[:4], float).view(np.uint64))

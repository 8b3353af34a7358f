"""The density of several channels under a VAR, as a function of theta. It has the methods of `Density`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Gaussian, Noise, StudentT
from lsb_bayes.core.vector import LARGEST_RADIUS, Matrices, VectorLayout
from lsb_bayes.data.modelled_panels import ModelledChannels
from lsb_bayes.likelihood.vector.gaps import filtered
from lsb_bayes.likelihood.vector.information import Information
from lsb_bayes.likelihood.vector.scoring import Scoring, degrees_of_freedom, slots

_DECAYS = 15  # time constants, after which a start is forgotten
_FINER = 6  # times as many strata for the final information
_MOST_PRODUCTS = 20_000_000
_MOST_DIFFERENCED = 300  # coefficients


class _Field:
    """One group of curves as an array over time, by one product with the functions that they use."""

    def __init__(self, design: Design, rows: slice, blank: Array, places: Array, sign: float) -> None:
        blocks = design.blocks[rows]
        steps = np.concatenate([np.arange(0), *(np.arange(size) for size in blocks[:, 2])])
        self.coefficients = np.repeat(blocks[:, 0], blocks[:, 2]) + steps
        functions = np.where(
            steps, np.repeat(blocks[:, 1], blocks[:, 2]) + steps, 0
        )  # all share the constant
        used = np.union1d(functions, [0])
        self.functions, self.blank, self.sign = design.matrix[used, : design.length], blank, sign
        self.cells = np.searchsorted(used, functions), np.repeat(places, blocks[:, 2])

    def expand(self, theta: Array) -> Array:
        table = np.zeros((len(self.functions), self.blank.size))
        table[0] = self.blank.ravel()
        table[self.cells] = self.sign * theta[self.coefficients]
        return np.dot(self.functions.T, table).reshape(-1, *self.blank.shape)

    def contract(self, bar: Array, gradient: Array) -> None:
        gradient[self.coefficients] = self.sign * (self.functions @ bar.reshape(len(bar), -1))[self.cells]


def shocks_from(normals: Array, df: float) -> Array:
    """Jointly Student-t shocks from standard normals, with the channels on axis 1. Only their length changes."""
    if df == np.inf:
        return normals
    count, squares = normals.shape[1], (normals**2).sum(1, keepdims=True).clip(1e-300)
    share = special.betaincinv(df / 2, count / 2, special.chdtrc(count, squares)).clip(1e-300)
    return normals * np.sqrt((df - 2) * (1 / share - 1) / squares)


def run_in(layout: VectorLayout, eta: Array, df: float, trials: int, rng: np.random.Generator) -> Array:
    """Values shaped (trial, channel, time) under the curves `eta`, from the first time's steady state."""
    count, radius = len(layout.channels), min(layout.matrices(eta[:, :1]).radius()[0], LARGEST_RADIUS)
    lead = layout.order * count + int(_DECAYS / (1 - radius))
    model = layout.matrices(np.pad(eta, ((0, 0), (lead, 0)), "edge")).stable()
    shocks = shocks_from(rng.standard_normal((len(model.mean), count, trials)), df)
    return (model.run(shocks, np.zeros((layout.order, count, trials))) + model.mean[..., None])[lead:].T


@dataclass(frozen=True, eq=False)
class VectorDensity:
    """Results with an entry for each value are in the order of the user's values, with NaN at the gaps."""

    data: ModelledChannels
    noise: Noise
    layout: VectorLayout
    design: Design

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring(self.data, self.layout.order, self.noise)

    @cached_property
    def _fields(self) -> list[_Field]:
        return [
            _Field(self.design, self.layout.parts[name], *one) for name, one in slots(self.layout).items()
        ]

    def evaluate(self, theta: Array) -> tuple[float, Array]:
        """The log-likelihood of the standardised channels, and its gradient."""
        gradient, (phi, mix, log_sigma, mean) = (
            np.empty(len(theta)),
            (one.expand(theta) for one in self._fields),
        )
        with np.errstate(all="ignore"):
            value, bars = self.scoring(phi, mix, log_sigma, mean, self.constants(theta))
            for field, bar in zip(self._fields, bars, strict=False):
                field.contract(bar, gradient)
        gradient[self.design.size :] = bars[-1]
        return value, gradient

    @cached_property
    def log_jacobian(self) -> float:
        return float(-(~self.data.missing).sum((0, 2)) @ np.log(self.data.units[1]))

    def loglik(self, theta: Array) -> float:
        return self.evaluate(theta)[0] + self.log_jacobian

    def constants(self, theta: Array) -> Array:
        return theta[..., self.design.size :]

    def df(self, theta: Array) -> float:
        return degrees_of_freedom(self.noise, self.constants(theta))

    def matrices(self, theta: Array, at: Array | slice = slice(None)) -> Matrices:
        return self.layout.matrices(self.design.curves(theta, at))

    def _predictions(self, theta: Array) -> tuple[Array, Array, dict[int, list[Array]]]:
        """Each value's shock and log sd, given earlier times and channels; and any last windows that hold a gap."""
        scoring, count = self.scoring, len(self.layout.channels)
        phi, mix, log_sigma, mean = (field.expand(theta) for field in self._fields)
        whitener = scoring.whitener(phi, mix, log_sigma)
        shocks, rows, ends = (
            whitener @ scoring.errors(phi, mean, self.data.filled)[0],
            whitener @ phi,
            dict[int, list[Array]](),
        )
        log_sd = -np.log(rows[:, :, -count:].diagonal(0, 1, 2))[..., None] + np.zeros_like(shocks)
        if gaps := scoring.gaps:
            offset = -(whitener @ scoring.errors(phi, mean, np.zeros((*mean.shape, 1)))[0])[..., 0]
            for trial in np.unique(gaps.trial):
                at = gaps.time[gaps.trial == trial]
                errors, variances, *last = filtered(rows, offset, self.data.x[..., trial], at)
                shocks[at, :, trial], log_sd[at, :, trial] = (
                    errors / np.sqrt(variances),
                    np.log(variances) / 2,
                )
                ends |= {int(trial): last} if at[-1] == len(mean) - 1 else {}
        return shocks, log_sd, ends

    def uncertain_ends(self, theta: Array) -> dict[int, list[Array]]:
        """The mean and covariance of the last window, for each trial in which that has a gap."""
        return self._predictions(theta)[2] if self.data.has_gaps else {}

    def _laws(self, shocks: Array, df: float) -> list[tuple[Noise, Array]]:
        """Each channel's law given the shocks of those before it, and its scale, shaped (T, trials)."""
        before = np.cumsum(np.nan_to_num(shocks) ** 2, 1) - np.nan_to_num(shocks) ** 2
        return [
            (Gaussian(), np.ones(shocks.shape[::2]))
            if df == np.inf
            else (StudentT(df + k), np.sqrt((df - 2 + before[:, k]) / (df - 2 + k)))
            for k in range(shocks.shape[1])
        ]

    def residuals(self, theta: Array) -> Array:
        """Uncorrelated over time and between channels, with unit variance, if the model is right."""
        return self._predictions(theta)[0].T.ravel()

    def normal_scores(self, theta: Array) -> Array:
        shocks = self._predictions(theta)[0]
        laws = enumerate(self._laws(shocks, self.df(theta)))
        scores = np.stack([law.to_normals(shocks[:, k] / scale, np.zeros(0)) for k, (law, scale) in laws], 1)
        return np.where(self.scoring.whole[:, None], scores, shocks).T.ravel()

    def pointwise(self, theta: Array) -> Array:
        shocks, log_sd, _ = self._predictions(theta)
        values = Gaussian().log_densities(shocks, np.zeros(0))
        for k, (law, scale) in enumerate(self._laws(shocks, self.df(theta))):
            own = law.log_densities(shocks[:, k] / scale, np.zeros(0)) - np.log(scale)
            values[:, k] = np.where(self.scoring.whole, own, values[:, k])
        return (values - log_sd - np.log(self.data.units[1])[:, None]).T.ravel()

    def one_step(self, theta: Array, rng: np.random.Generator) -> Array:
        shocks, log_sd, _ = self._predictions(theta)
        drawn = rng.standard_normal(shocks.shape)
        for k, (law, scale) in enumerate(self._laws(shocks, self.df(theta))):
            drawn[:, k] = np.where(
                self.scoring.whole, scale * law.from_normals(drawn[:, k], np.zeros(0)), drawn[:, k]
            )
        return self.data.restored(self.data.x + np.exp(log_sd) * (drawn - shocks))

    def from_normals(self, theta: Array, normals: Array) -> Array:
        """Whole trials in their own units, driven by a standard normal for each value."""
        order, normals = self.layout.order, normals.reshape(self.data.cube.shape).T
        x: Array = np.zeros((2 * order, *normals.shape[1:]))
        for t, rows in enumerate(self.scoring.head):
            known = rows @ x[t : t + order + 1].reshape(-1, x.shape[2])
            x[t + order] = np.linalg.solve(rows[:, -len(rows) :], normals[t] - known)
        rest = self.matrices(theta, slice(order, None)).stable()
        past = x[order:] - self.matrices(theta, slice(order)).mean[..., None]
        later = rest.run(shocks_from(normals[order:], self.df(theta)), past) + rest.mean[..., None]
        return self.data.restored(np.concatenate([x[order:], later]))

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        return np.where(
            self.data.seen, self.from_normals(theta, rng.standard_normal(self.data.cube.size)), np.nan
        )

    @cached_property
    def rough_information(self) -> Information:
        edges = np.r_[0, np.cumsum(self.design.strata[1] * self.design.length)].round().astype(int)
        return Information(self.scoring, self.layout, self.design, edges)

    @cached_property
    def _fine_information(self) -> Information:
        rough = self.rough_information
        finer = 1 if len(rough.edges) == 2 else int(np.clip(_MOST_PRODUCTS // rough.products.size, 1, _FINER))
        edges = np.unique(np.linspace(rough.edges[:-1], rough.edges[1:], finer + 1).astype(int))
        return Information(self.scoring, self.layout, self.design, edges)

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        """Information per observed value, given the values that each time is predicted from."""
        return (self.rough_information if quick else self._fine_information)(theta) / self.data.observed

    @property
    def fisher_is_curvature(self) -> bool:
        """It is, in a Gaussian regression. With gaps or t noise it is only near, and serves for a large model."""
        return (self.noise == Gaussian() and not self.data.has_gaps) or self.design.size > _MOST_DIFFERENCED

"""The density of several channels under a VAR. A channel's errors are given those of the channels before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy import linalg

from lsb_bayes._support.algebra import cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian, Noise, StudentT
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.data.modelled import Modelled, end_to_end
from lsb_bayes.kernels import vector
from lsb_bayes.kernels.curves import contract, expand
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Compiled, Evaluator
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.likelihood.stretch import LEAD, Stretch, laid_out, spans
from lsb_bayes.likelihood.vector.gaps import filtered, windows
from lsb_bayes.likelihood.vector.information import Information, lag_places, scored_share
from lsb_bayes.likelihood.vector.scoring import Scoring
from lsb_bayes.likelihood.vector.simulation import shocks_from
from lsb_bayes.likelihood.vector.stretch import VectorStretch

DEPENDENT = 1e-9  # the least eigenvalue of the channels' correlations
_MEMBER = 1e-3  # of the largest weight, from which a channel is part of a combination
_FINER = 6  # times as many strata for the final information
_MOST_PRODUCTS, _MOST_ENTRIES = 20_000_000, 60_000_000
_MOST_DIFFERENCED = 300  # coefficients


def dependence(data: Modelled) -> tuple[float, list[int]]:
    """The least variance of a unit combination of the standardised channels, and those that make it up."""
    rows = data.shaped(data.x).mT.reshape(-1, data.cube.shape[1])
    rows = rows[np.isfinite(rows).all(1)]
    if len(rows) < 2 * rows.shape[1]:
        return 1.0, []
    variances, directions = np.linalg.eigh(np.cov(rows.T))
    weights = np.abs(directions[:, 0])
    return float(variances[0]), np.flatnonzero(weights > _MEMBER * weights.max()).tolist()


@dataclass(frozen=True, eq=False)
class VectorDensity(Density):
    @property
    def layout(self) -> VectorLayout:
        return cast(VectorLayout, self.design.layout)

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring.of(self.layout, self.noise, self.data)

    def of_trials(self, trials: Array) -> Self:
        """Their first values keep the law that all the trials give them."""
        part, whole = super().of_trials(trials), self.scoring
        own = np.s_[: part.scored.length, :, trials]
        vars(part)["scoring"] = replace(
            whole, x=np.ascontiguousarray(whole.x[own]), missing=whole.missing[own]
        )
        return part

    def check(self) -> None:
        layout = self.layout
        if self.likelihood != LevinsonDurbin():
            raise ValueError(f"A VAR has its own likelihood, so leave out likelihood={self.likelihood!r}.")
        if self.design.length * layout.count**2 * (layout.order + 1) > _MOST_ENTRIES:
            raise ValueError(
                f"Length times channels squared times order is above the limit of {_MOST_ENTRIES:,}. "
                "Use a lower order or fewer channels, or fit the recording in parts."
            )
        variance, members = dependence(self.data)
        if variance < DEPENDENT:
            *others, last = (repr(layout.channels[k]) for k in members)
            cause = "a duplicate" if len(others) == 1 else "a combination, as an average reference makes it,"
            raise ValueError(
                f"The channels are linearly dependent: {last} is {cause} of {', '.join(others) or 'a constant'}. "
                f"Drop {last}."
            )
        _ = self.stretches or self.scoring.gaps  # which refuse gaps that would take too long

    def _evaluator(self) -> Evaluator:
        scoring, design = self.scoring, self.scored
        if not scoring.gaps:
            arrays = design.matrix, design.blocks, *scoring.arrays, np.array([scoring.log_head(scoring.x)])
            return Compiled(vector.of_theta, len(self.origin()), arrays, (self.noise.kernel,))

        def evaluate(theta: Array) -> tuple[float, Array]:
            value, eta_bar, free_bar = scoring(
                expand(theta, design.matrix, design.blocks), self.constants(theta)
            )
            return value, np.r_[contract(eta_bar, design.matrix, design.blocks), free_bar]

        return evaluate

    def _stretches(self) -> Iterator[Stretch]:
        counts = scored_share(self.scoring).sum(1)
        lead = self.layout.order + 1 + LEAD * (self.noise.is_volatile or self.data.has_gaps)
        for start, stop in spans(counts > 0):
            first = max(start - lead, 0)
            place = laid_out(
                self.design, self.noise, self.data.start + first, start - first, counts[first:stop]
            )
            yield VectorStretch(*place, self.scoring.cut(first, stop))

    def _flat(self, values: Array) -> Array:
        """From (scored times, channel, trial) to the runs end to end, with NaN wherever a value is not scored."""
        padded = np.pad(values, ((self.data.start, 0), (0, 0), (0, 0)))
        return np.where(self.data.seen, padded.T.ravel(), np.nan)

    def _predictions(self, eta: Array) -> tuple[Array, Array, dict[int, list[Array]]]:
        """Each value's shock and log sd, given earlier times and channels; and any last windows that hold a gap."""
        scoring, eta, ends = self.scoring, eta[:, self.data.start :], dict[int, list[Array]]()
        shocks = scoring.shocks(pad_columns(eta))
        log_sd = eta[self.layout.part("sigma")].T[..., None] + np.zeros_like(shocks)
        log_sd[: self.layout.order] = -np.log(scoring.head[..., -self.layout.count :].diagonal(0, 1, 2))[
            ..., None
        ]
        gaps = scoring.gaps
        for trial in np.unique(gaps.trial).tolist() if gaps else ():
            assert gaps is not None
            at = gaps.time[gaps.trial == trial]
            rows = scoring.gap_rows(self.layout.matrices(eta[:, at]), at)
            errors, variances, *last = filtered(rows, shocks[at, :, trial], scoring.missing[at, :, trial], at)
            shocks[at, :, trial], log_sd[at, :, trial] = errors / np.sqrt(variances), np.log(variances) / 2
            ends |= {trial: last} if at[-1] == len(shocks) - 1 else {}
        return shocks, log_sd, ends

    def innovations_under(self, eta: Array) -> tuple[Array, Array]:
        shocks, log_sd, _ = self._predictions(eta)
        return self._flat(shocks * np.exp(log_sd)), self._flat(2 * log_sd)

    def uncertain_ends(self, theta: Array) -> dict[int, list[Array]]:
        """For each trial whose last window has a gap, the mean and covariance of the errors of its stand-ins."""
        return self._predictions(self.design.curves(theta))[2] if self.data.has_gaps else {}

    @cached_property
    def informative(self) -> Array:
        late = np.arange(self.design.length) >= self.data.start + self.layout.order
        return (self.data.shaped(self.data.seen) & late).ravel()

    def _by_law(
        self, shocks: Array, free: Array, of: Callable[[Noise, Array, Array, int, Array], Array]
    ) -> Array:
        """`of(law, z, constants, run, scale)` for each run, whose shocks are z times that scale under that law.

        Channels that share a scale are each Student-t given those before it.
        """
        z, df = self.data.shaped(shocks), self.noise.joint_df(free)
        squares, whole = np.nan_to_num(z) ** 2, np.pad(self.scoring.whole.T, ((0, 0), (self.data.start, 0)))
        before, found = squares.cumsum(1) - squares, []
        for run, (trial, k) in enumerate(np.ndindex(z.shape[:2])):
            law, constants, scale = self.noise, free, np.ones(1)
            if df < np.inf:
                law, constants, scale = (
                    StudentT(df + k),
                    free[:0],
                    np.sqrt((df - 2 + before[trial, k]) / (df - 2 + k)),
                )
            own = of(law, np.where(whole[trial], z[trial, k] / scale, np.nan), constants, run, scale)
            found.append(np.where(whole[trial], own, of(Gaussian(), z[trial, k], free[:0], run, np.ones(1))))
        return np.concatenate(found)

    def log_densities(self, error: Array, log_var: Array, free: Array) -> Array:
        def of(law: Noise, z: Array, constants: Array, run: int, scale: Array) -> Array:
            return law.log_densities(z, constants) - np.log(scale)

        return self._by_law(error * np.exp(-log_var / 2), free, of) - log_var / 2

    def normal_scores(self, theta: Array) -> Array:
        return self._by_law(
            self.shocks(theta), self.constants(theta), lambda law, z, own, *_: law.to_normals(z, own)
        )

    def _next_shocks(self, normals: Array, shocks: Array, free: Array) -> Array:
        rows = normals.reshape(len(self.data.runs), -1)
        return self._by_law(
            shocks, free, lambda law, z, own, run, scale: scale * law.one_step(rows[run], own, z)
        )

    def from_normals(self, theta: Array, normals: Array) -> Array:
        order, normals = self.layout.order, self.data.shaped(normals).T[self.data.start :]
        x, eta = np.zeros((2 * order, *normals.shape[1:])), self.scored.curves(theta)
        for t, rows in enumerate(self.scoring.head):
            known = rows @ x[t : t + order + 1].reshape(-1, x.shape[2])
            x[t + order] = np.linalg.solve(rows[:, -len(rows) :], normals[t] - known)
        means, shocks = (
            self.layout.means(eta).T[..., None],
            shocks_from(self.noise, normals[order:], self.constants(theta)),
        )
        later = (
            self.layout.matrices(eta[:, order:]).stable().run(shocks, x[order:] - means[:order])
            + means[order:]
        )
        rows = np.concatenate([x[order:], later]).T.reshape(len(self.data.runs), -1)
        return end_to_end(run.restored(row) for run, row in zip(self.data.runs, rows, strict=True))

    def _less_means(self, theta: Array) -> Array:
        means = np.transpose([self.scored.curve(name, theta) for name in self.layout.names("mean")])
        return self.scoring.x - (means[..., None] if means.size else 0)

    @cached_property
    def _about_mean(self) -> Array:
        """`Scoring.x` less the least-squares means."""
        return self._less_means(self.about_mean())

    def _least_squares(self, order: int) -> Array:
        """The Cholesky factor of the mean products of the last `order` + 1 values, oldest first."""
        held = windows(self._about_mean, order)
        return cholesky(np.tensordot(held, held, ([0, 2], [0, 2])) / (held.size / held.shape[1]))

    def guesses(self, thorough: bool = False) -> Iterator[Array]:
        """The likelihood has one mode, and least squares is near it."""
        layout, theta, factor = self.layout, self.about_mean(), self._least_squares(self.layout.order)
        rows = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)[-layout.count :]
        whitener, levels = rows[:, -layout.count :], self.design.levels
        theta[levels[layout.part("ar")]] = -np.linalg.solve(whitener, rows)[:, lag_places(layout)].ravel()
        theta[levels[layout.part("mix")]] = -(whitener / whitener.diagonal())[
            np.tril_indices(layout.count, -1)
        ]
        theta[levels[layout.part("sigma")]] = -np.log(whitener.diagonal())
        yield theta

    def autoregressive_order(self, most: int) -> int:
        count, values = self.layout.count, self.data.observed / self.layout.count
        logs = 2 * np.log(self._least_squares(max(most, 1)).diagonal()).reshape(-1, count).sum(1)[1:]
        return 1 + int(np.argmin(values * logs + np.log(values) * count**2 * np.arange(len(logs))))

    def mean_regression(self, theta: Array, channel: int, lags: int) -> tuple[Array, Array, Array]:
        """Its effect on the other channels' errors is left out."""
        error, log_var = (self.data.shaped(one)[:, channel] for one in self.innovations(theta))
        weight = np.exp(-log_var) * self.data.shaped(self.informative)[:, channel]
        own = self.layout.matrices(self.design.curves(theta).mean(1, keepdims=True)).lags[
            0, :, channel, channel
        ]
        return np.nansum(weight, 0), np.nansum(weight * error, 0), np.r_[1, -own]

    @cached_property
    def _rough(self) -> Information:
        edges = np.r_[0, np.cumsum(self.scored.strata[1] * self.scored.length)].round().astype(int)
        return Information(self.scoring, self.layout, self.scored, edges, self._about_mean)

    @cached_property
    def _fine(self) -> Information:
        edges = self._rough.edges
        finer = 1 if len(edges) == 2 else int(np.clip(_MOST_PRODUCTS // self._rough.products.size, 1, _FINER))
        return replace(
            self._rough, edges=np.unique(np.linspace(edges[:-1], edges[1:], finer + 1).astype(int))
        )

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        """Given the values that each time is predicted from: about their least-squares means, or else theta's own."""
        information = self._rough if quick else self._fine
        if exact_mean:
            information = replace(information, centred=self._less_means(theta))
        return self._with_quick_swings(information(theta) / self.data.observed, theta)

    @property
    def information_is_curvature(self) -> bool:
        """It is, in a Gaussian regression. With gaps or another noise it is only near, and serves for a large model."""
        exact = self.noise.is_gaussian and not self.data.has_gaps
        return exact or self.design.size > _MOST_DIFFERENCED or super().information_is_curvature

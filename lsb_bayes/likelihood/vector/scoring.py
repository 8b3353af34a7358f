"""The log-likelihood of several channels as a function of their matrices over time, with its gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.data.modelled_panels import ModelledChannels
from lsb_bayes.kernels.noise import LARGEST_ETA
from lsb_bayes.likelihood.vector.gaps import Gaps, after_zeros, windows

_LOG_TWO_PI = np.log(2 * np.pi)


def slots(layout: VectorLayout) -> dict[str, tuple[Array, Array, float]]:
    """For each group of curves: the array that it fills at one time, its places in that, and its sign there."""
    count, order = len(layout.channels), layout.order
    target, source, lag = np.indices((count, count, order)).reshape(3, -1)
    phi = np.eye(count, (order + 1) * count, order * count)
    return {
        "ar": (phi, np.ravel_multi_index((target, (order - 1 - lag) * count + source), phi.shape), -1.0),
        "mix": (np.eye(count), np.flatnonzero(np.tri(count, k=-1)), -1.0),
        "sigma": (np.zeros(count), np.arange(count), 1.0),
        "mean": (np.zeros(count), np.arange(count * layout.means), 1.0),
    }


def degrees_of_freedom(noise: Noise, free: Array) -> float:
    """Infinite for Gaussian noise."""
    return float(noise.natural(free)[0]) if len(free) else getattr(noise, "df", np.inf)


def log_t(squares: Array, df: float, count: int) -> Array:
    """The log density of `count` jointly Student-t shocks of unit variance, from the sum of their squares."""
    constant = (
        special.gammaln(count / 2) - special.betaln(df / 2, count / 2) - count / 2 * np.log(np.pi * (df - 2))
    )
    return constant - (df + count) / 2 * np.log1p(squares / (df - 2))


@dataclass(frozen=True, eq=False)
class Scoring:
    """Each time's shocks are `mix @ (phi @ window / sigma)`, where the window holds the values less their mean.

    The first p values of a trial have too short a past. They are scored under the normal law of any p values in a
    row, as the data show it. That has no parameter, so constant curves are those of least squares, and yet all
    orders score the same values. Student-t noise is joint over the channels, and normal wherever a window has a gap.
    """

    data: ModelledChannels
    order: int
    noise: Noise

    @cached_property
    def gaps(self) -> Gaps | None:
        return Gaps(self.data.missing, self.order) if self.data.has_gaps else None

    @cached_property
    def head(self) -> Array:
        """(p, K, (p + 1) K): what turns the windows of the first p times into shocks."""
        order, count = self.order, self.data.x.shape[1]
        rows = np.zeros((order, count, (order + 1) * count))
        if order:
            held = windows(self.data.filled, order - 1)
            moments = np.tensordot(held, held, ([0, 2], [0, 2])) / (held.size / held.shape[1])
            whitener = np.linalg.inv(np.linalg.cholesky(moments + 1e-10 * np.eye(len(moments))))
            for t in range(order):
                rows[t, :, -(t + 1) * count :] = whitener[t * count : (t + 1) * count, : (t + 1) * count]
        return rows

    @cached_property
    def whole(self) -> Array:
        """(T, trials): whether a window is full, and so is scored under the noise's own law."""
        whole = np.ones(self.data.x.shape[::2], bool)
        whole[: self.order] = False
        if self.gaps:
            whole[self.gaps.time, self.gaps.trial] = False
        return whole

    def errors(self, phi: Array, mean: Array, x: Array) -> tuple[Array, Array]:
        """The innovations (T, K, trials), and the windows that gave them. The first p are already shocks."""
        order = self.order
        held = windows(after_zeros(x - mean[..., None], order), order)
        errors = phi @ held
        errors[:order] = self.head @ windows(after_zeros(x[: order + 1], order), order)[:order]
        return errors, held

    def whitener(self, phi: Array, mix: Array, log_sigma: Array) -> Array:
        """That of each time's innovations. It also puts the rows of the first p times into `phi`."""
        whitener = mix * np.exp(-log_sigma)[:, None]
        phi[: self.order], whitener[: self.order] = self.head, np.eye(mix.shape[1])
        return whitener

    def _of_shocks(self, shocks: Array, free: Array) -> tuple[float, Array, Array]:
        """Their log density, and its gradients in the shocks and in `free`."""
        df, count = degrees_of_freedom(self.noise, free), shocks.shape[1]
        if df == np.inf:
            return -0.5 * (np.vdot(shocks, shocks) + shocks.size * _LOG_TWO_PI), -shocks, np.zeros(0)
        squares = (shocks**2).sum(1)
        values = np.where(self.whole, log_t(squares, df, count), -0.5 * (squares + count * _LOG_TWO_PI))
        weights = np.where(self.whole, (df + count) / (df - 2 + squares), 1)
        slopes = (df - 2) * (
            special.psi((df + count) / 2) - special.psi(df / 2) - np.log1p(squares / (df - 2))
        )
        slope = (slopes + weights * squares - count)[self.whole].sum() / 2
        return values.sum(), -weights[:, None] * shocks, np.where(free < LARGEST_ETA / 2, slope, 0)

    def __call__(
        self, phi: Array, mix: Array, log_sigma: Array, mean: Array, free: Array
    ) -> tuple[float, list[Array]]:
        """The value, and its gradient in each argument. All but `free` have time first."""
        order, (_, count, trials), x = self.order, self.data.x.shape, self.data.filled
        whitener, value = self.whitener(phi, mix, log_sigma), 0.0
        errors, held = self.errors(phi, mean, x)
        if gaps := self.gaps:
            at, x = gaps.time, x.copy()
            shocks = (whitener[at] @ errors[at, :, gaps.trial, None])[..., 0]
            corrections, value, rows_bar = gaps.integrate(whitener[at] @ phi[at], shocks)
            x[gaps.places] += corrections
            errors, held = self.errors(phi, mean, x)
        density, shocks_bar, free_bar = self._of_shocks(whitener @ errors, free)
        value += density + trials * (
            np.log(self.head[:, :, -count:].diagonal(0, 1, 2)).sum() - log_sigma[order:].sum()
        )
        errors_bar = whitener.mT @ shocks_bar
        outer = np.matmul if trials > 1 else np.multiply  # BLAS is slow on a column times a row
        phi_bar, whitener_bar = outer(errors_bar, held.mT), outer(shocks_bar, errors.mT)
        if gaps:
            np.add.at(phi_bar, at, whitener[at].mT @ rows_bar)
            np.add.at(whitener_bar, at, rows_bar @ phi[at].mT)
        sigma_bar = -(whitener_bar * whitener).sum(1) - trials
        phi_bar[:order] = whitener_bar[:order] = sigma_bar[:order] = errors_bar[:order] = 0
        held_bar = (errors_bar.sum(2)[:, None] @ phi).reshape(len(x), order + 1, count)
        mean_bar = np.zeros_like(mean)
        for lag in range(order + 1):
            mean_bar[: len(x) - lag] -= held_bar[lag:, order - lag]
        return float(value), [
            phi_bar,
            whitener_bar * np.exp(-log_sigma)[:, None],
            sigma_bar,
            mean_bar,
            free_bar,
        ]

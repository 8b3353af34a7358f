"""The log-likelihood of several channels as a function of their curves, with its gradient."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.matrices import Matrices
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.vector import VectorLayout
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.data.transforms import taps_of
from lsb_bayes.kernels import vector
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.likelihood.evaluators import addresses
from lsb_bayes.likelihood.vector.gaps import WindowGaps, after_zeros, windows


@dataclass(frozen=True, eq=False)
class Scoring:
    """`x` has the modelled values with stand-ins, shaped (time, channel, trial). Where a value is `missing`, the error
    of its stand-in enters x through the `taps` of the differences.

    The first p values of a trial have too short a past. They are scored under the normal law of any p values in a
    row, as the data show it: `head` (p, K, (p + 1) K) turns their windows into shocks. That has no parameter, so
    constant curves are those of least squares, and yet all orders score the same values.
    The noise is taken as normal wherever a window has a gap.
    """

    layout: VectorLayout
    noise: Noise
    x: Array
    missing: Array
    taps: Array
    head: Array

    @classmethod
    def of(cls, layout: VectorLayout, noise: Noise, data: Modelled) -> "Scoring":
        order, count, start = layout.order, layout.count, data.start
        x = np.array([run.observations.x for run in data.runs]).reshape(-1, count, data.cube.shape[2] - start)
        x, head = np.ascontiguousarray(x.T), np.zeros((order, count, (order + 1) * count))
        if order:
            held = windows(x, order - 1)
            moments = np.tensordot(held, held, ([0, 2], [0, 2])) / (held.size / held.shape[1])
            whitener = np.linalg.inv(np.linalg.cholesky(moments + 1e-10 * np.eye(len(moments))))
            for t in range(order):
                head[t, :, -(t + 1) * count :] = whitener[t * count : (t + 1) * count, : (t + 1) * count]
        return cls(layout, noise, x, ~data.shaped(data.seen).T[start:], taps_of(data.difference), head)

    def cut(self, first: int, stop: int) -> "Scoring":
        return replace(self, x=self.x[first:stop], missing=self.missing[first:stop])

    @cached_property
    def gaps(self) -> WindowGaps | None:
        return (
            WindowGaps(self.missing, self.layout.order + len(self.taps) - 1) if self.missing.any() else None
        )

    @cached_property
    def whole(self) -> Array:
        """(T, trials): whether a window is full, and so is scored under the noise's own law."""
        whole = np.ones(self.x.shape[::2], bool)
        whole[: self.layout.order] = False
        if self.gaps:
            whole[self.gaps.time, self.gaps.trial] = False
        return whole

    @cached_property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """As `kernels.vector` takes them: x, whole, sizes and fixed."""
        joint = self.noise.joint_df(np.zeros(len(self.noise.parameters))) < np.inf
        whole = pad_columns(self.whole.T)
        whole[:, len(self.x) :] = 0
        return _by_run(self.x), whole, np.array([self.layout.order, len(self.x), joint]), self.noise.fixed

    def _head_shocks(self, x: Array) -> Array:
        order = self.layout.order
        return self.head @ windows(after_zeros(x[: order + 1], order), order)[:order]

    def log_head(self, x: Array) -> float:
        """The log density of the first p times."""
        shocks, scales = self._head_shocks(x), self.head[..., -self.layout.count :].diagonal(0, 1, 2)
        return float(x.shape[2] * np.log(scales).sum() - (shocks**2 / 2 + HALF_LOG_TWO_PI).sum())

    def shocks(self, eta: Array) -> Array:
        """Those of the values and the stand-ins, shaped as `x`, under padded curves."""
        order, length, trials = self.layout.order, len(self.x), np.split(self.arrays[0], self.x.shape[2])
        shocks = np.array([vector.shocks(eta, one, order, length) for one in trials]).T[:length]
        shocks[:order] = self._head_shocks(self.x)
        return shocks

    def gap_rows(self, model: Matrices, at: Array) -> Array:
        """At these times, what turns a window of the stand-ins' errors into their effect on the shocks."""
        rows, count, used = model.whitener @ model.polynomial, self.layout.count, len(self.taps) - 1
        rows[at < len(self.head)] = self.head[at[at < len(self.head)]]
        widths = (((0, 0), (0, 0), ((used - lag) * count, lag * count)) for lag in range(used + 1))
        return np.sum(
            [tap * np.pad(rows, width) for tap, width in zip(self.taps, widths, strict=True) if tap], 0
        )

    def pulled_back(self, model: Matrices, at: Array, bar: Array) -> Array:
        """The adjoint of `gap_rows`, shaped (times, curves but the means)."""
        count, order, used = self.layout.count, self.layout.order, len(self.taps) - 1
        ends = (slice((used - lag) * count, (used - lag + order + 1) * count) for lag in range(used + 1))
        bar = np.sum([tap * bar[..., own] for tap, own in zip(self.taps, ends, strict=True)], 0)
        bar = bar * (at >= order)[:, None, None]
        of_lags = (model.whitener.mT @ bar)[..., :-count].reshape(len(at), count, order, count)[:, :, ::-1]
        of_whitener = bar @ model.polynomial.mT
        of_mix = (of_whitener * model.whitener.diagonal(0, 1, 2)[:, None])[:, *np.tril_indices(count, -1)]
        return -np.hstack([of_lags.mT.reshape(len(at), -1), of_mix, (of_whitener * model.whitener).sum(1)])

    @np.errstate(all="ignore")
    def __call__(self, eta: Array, free: Array) -> tuple[float, Array, Array]:
        """The value, and its gradients in the padded curves and in the noise's constants."""
        x, (by_run, *others), spread = self.x, self.arrays, 0.0
        if eta.shape != (len(self.layout.curves), by_run.shape[1]):  # the kernels check no index
            raise ValueError(
                f"The curves must be shaped {len(self.layout.curves), by_run.shape[1]}, not {eta.shape}."
            )
        if gaps := self.gaps:
            at, errors = gaps.time, np.zeros(x.shape)
            model, shocks = self.layout.matrices(eta[:, at]), self.shocks(eta)[at, :, gaps.trial]
            errors[gaps.places], spread, rows_bar = gaps.integrate(self.gap_rows(model, at), shocks)
            x = x + through_taps(errors, self.taps)
            by_run = _by_run(x)
        noise = addresses((self.noise.kernel,))
        value, eta_bar, free_bar = vector.of_curves(eta, np.array(free), by_run, *others, noise)
        if gaps:
            np.add.at(eta_bar[: self.layout.part("sigma").stop].T, at, self.pulled_back(model, at, rows_bar))
        return value + spread + self.log_head(x), eta_bar, free_bar


def _by_run(x: Array) -> Array:
    return pad_columns(x.T.reshape(-1, len(x)))


def through_taps(errors: Array, taps: Array) -> Array:
    """Their differences along the first axis, with zeros before them."""
    result = errors.copy()
    for lag in np.flatnonzero(taps)[1:]:
        result[lag:] += taps[lag] * errors[:-lag]
    return result

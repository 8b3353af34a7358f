"""Integrating missing values out of a vector autoregression.

Each time's shocks are `rows @ window`, where the window holds the last p + 1 values, oldest first. So the missing
values are jointly normal, with a banded precision.
"""

import numpy as np
from scipy.linalg import lapack

from lsb_bayes._support.checks import Array, whole_number

_LEAST_BLOCK, _MOST_PAIRS = 24, 30_000_000


def windows(padded: Array, order: int) -> Array:
    """A view, shaped (T, (p + 1) K, trials), of values shaped (p + T, K, trials)."""
    length, count, trials = padded.shape
    flat = padded.reshape(length * count, trials)
    return np.lib.stride_tricks.sliding_window_view(flat, (order + 1) * count, 0)[::count].swapaxes(1, 2)


def after_zeros(values: Array, order: int) -> Array:
    return np.concatenate([np.zeros((order, *values.shape[1:]), values.dtype), values])


def _solved(band: Array, pull: Array) -> tuple[Array, Array, float]:
    """For a block-tridiagonal precision: the solution, the same band of its inverse, and half its log determinant.

    Each block row of `band` has the diagonal block, then the one to its right.
    """
    size, half_log_det, steps = band.shape[1], 0.0, np.zeros_like(band[:, :, : band.shape[1]])
    cov, solution = np.zeros_like(band), pull.copy()
    for i, row in enumerate(band):
        block = row[:, :size]
        if i:
            block = block - band[i - 1, :, size:].T @ steps[i - 1]
            solution[i] -= steps[i - 1].T @ solution[i - 1]
        factor, failed = lapack.dpotrf(block, lower=True)
        half_log_det += np.nan if failed else np.log(factor.diagonal()).sum()
        root = lapack.dtrtri(factor, lower=True)[0]
        cov[i, :, :size] = root.T @ root
        steps[i] = cov[i, :, :size] @ row[:, size:]
    solution = (cov[:, :, :size] @ solution[..., None])[..., 0]
    for i in range(len(band) - 2, -1, -1):
        solution[i] -= steps[i] @ solution[i + 1]
        cov[i, :, size:] = -steps[i] @ cov[i + 1, :, :size]
        cov[i, :, :size] -= cov[i, :, size:] @ steps[i].T
    return solution, cov, half_log_det


class WindowGaps:
    """Where the `missing` values, shaped (T, K, trials), fall in the windows.

    Attributes
    ----------
    time, trial
        The windows that hold any.
    columns
        Their places in each of those windows, padded with other places to one length.
    """

    def __init__(self, missing: Array, order: int) -> None:
        self.count, number = int(missing.sum()), np.zeros(missing.shape, int)
        self.places = tuple(np.nonzero(missing.transpose(2, 0, 1))[axis] for axis in (1, 2, 0))
        number[self.places] = np.arange(1, self.count + 1)
        held = windows(after_zeros(number, order), order)
        self.time, self.trial = np.nonzero(held.any(1))
        held = held[self.time, :, self.trial]
        width = int((held > 0).sum(1).max())
        whole_number(
            len(held) * width**2, "The work that these gaps take (trim the long ones)", 0, _MOST_PAIRS
        )
        self.columns = np.argsort(held == 0, axis=1, kind="stable")[:, :width]
        index = np.take_along_axis(held, self.columns, 1) - 1
        self._real, self._size = index >= 0, max(width, _LEAST_BLOCK)
        self._index = np.where(self._real, index, index[:, :1])
        i, j, size = self._index[:, :, None], self._index[:, None, :], self._size
        self._stored = j // size >= i // size
        self._cells = np.where(
            self._stored, 2 * size * i + j - i // size * size, 2 * size * j + i - j // size * size
        )

    def integrate(self, rows: Array, shocks: Array) -> tuple[Array, float, Array]:
        """From those windows' `rows` (n, K, width) and `shocks` (n, K): what the missing values' means add to their
        stand-ins; what their spread adds to the log density there; and the gradient of that in the rows.
        """
        size, columns = self._size, self.columns[:, None]
        blocks, own = -(-self.count // size), np.take_along_axis(rows, columns, 2) * self._real[:, None]
        band = np.bincount(self._cells.ravel(), (own.mT @ own * self._stored).ravel(), 2 * blocks * size**2)
        band, spare = band.reshape(blocks, size, 2 * size), np.arange(self.count - (blocks - 1) * size, size)
        band[-1, spare, spare] = 1
        pull = np.bincount(self._index.ravel(), (shocks[:, None] @ own).ravel(), blocks * size)
        solution, cov, half_log_det = _solved(band, -pull.reshape(blocks, size))
        rows_bar = np.zeros_like(rows)
        np.put_along_axis(rows_bar, columns, -(own @ cov.ravel()[self._cells]) * self._real[:, None], 2)
        return solution.ravel()[: self.count], self.count * np.log(2 * np.pi) / 2 - half_log_det, rows_bar


def filtered(rows: Array, shocks: Array, missing: Array, times: Array) -> tuple[Array, Array, Array, Array]:
    """The Kalman filter of what one trial's true values add to their stand-ins, at the `times` that feel a gap.

    The true shocks are `shocks + rows @ window`, and the addition is zero unless a value is `missing`; those two are
    shaped (times, K). Returns each value's prediction error and its variance, and the last window's mean and
    covariance.
    """
    count, width = rows.shape[1:]
    errors, variances = np.empty((2, len(times), count))
    mean, cov, last = np.zeros(width), np.zeros((width, width)), -2
    for i, t in enumerate(times):
        follows = t == last + 1
        mean, cov = (
            np.pad(mean[count:] * follows, (0, count)),
            np.pad(cov[count:, count:] * follows, (0, count)),
        )
        for k, at in enumerate(range(width - count, width)):
            weights, gain = -rows[i, k, :at] / rows[i, k, at], 1 / rows[i, k, at]
            mean[at] = weights @ mean[:at] - gain * shocks[i, k]
            cov[at, :at] = cov[:at, at] = cov[:at, :at] @ weights
            cov[at, at] = cov[at, :at] @ weights + gain**2
            errors[i, k], variances[i, k] = -mean[at], cov[at, at]
            if not missing[i, k]:
                step = cov[at] / cov[at, at]
                mean, cov = mean + step * errors[i, k], cov - np.outer(step, cov[at])
        last = t
    return errors, variances, mean, cov

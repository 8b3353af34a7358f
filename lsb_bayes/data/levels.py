"""A free level for each piece of a recording: a trial whose baseline was subtracted, or a part between two joins.

Such values say nothing of the piece's true level. Subtracting any estimate of it leaves a process whose variance
depends on the time. But the generalised least-squares estimate is independent of what it leaves, so putting a draw from
its own law in its place gives the process back. A pilot autoregression, fitted by EM, supplies that law.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsb_bayes._support.checks import Array

_SEED = 1_414_213_562
_MOST_LAGS, _WIDEST = 16, 64  # of the pilot, for one channel and over all
_ROUNDS = 20
_RIDGE = 1e-9  # as a share of the variance
_FORGOTTEN = 0.95  # the share of the variance that can no longer be predicted


def bridged(x: Array) -> Array:
    """With straight lines across the gaps, along the last axis."""
    if x.ndim > 1:
        return np.array([bridged(row) for row in x])
    known = np.flatnonzero(np.isfinite(x))
    return np.interp(np.arange(len(x)), known, x[known]) if len(known) else np.zeros(len(x))


@dataclass(frozen=True)
class _Pilot:
    """Each piece's level and its covariance; and the mean products of a window of values, oldest first."""

    levels: Array
    covariances: Array
    moments: Array

    @classmethod
    def of(cls, pieces: Sequence[Array]) -> "_Pilot":
        """From standardised pieces with no gaps, each shaped (channel, time)."""
        count, shortest = len(pieces[0]), min(one.shape[1] for one in pieces)
        order = min(_MOST_LAGS, max(1, _WIDEST // count), shortest // 4)
        head, spread = order * count, np.tile(np.eye(count), (order + 1, 1))
        products, sums, firsts = np.zeros((len(spread), len(spread))), [], []
        for piece in pieces:
            windows = sliding_window_view(piece.T.ravel(), len(spread))[::count]
            products += np.ascontiguousarray(windows.T) @ windows
            sums.append(windows.sum(0))
            firsts.append(windows[0, :head])
        sizes = np.array([one.shape[1] - order for one in pieces])
        levels, covariances = np.zeros((len(pieces), count)), np.zeros((len(pieces), count, count))
        for _ in range(_ROUNDS):
            cross = spread @ levels.T @ sums
            squares = levels.T * sizes @ levels + np.tensordot(sizes, covariances, 1)
            moments = (products - cross - cross.T + spread @ squares @ spread.T) / sizes.sum()
            whitener = np.linalg.inv(np.linalg.cholesky(moments + _RIDGE * np.eye(len(spread))))
            early, later = np.split(whitener @ spread, [head])
            covariances = np.linalg.inv(early.T @ early + sizes[:, None, None] * (later.T @ later))
            pull = firsts @ whitener[:head, :head].T @ early + sums @ whitener[head:].T @ later
            levels = (covariances @ pull[..., None])[..., 0]
        return cls(levels, covariances, moments)


def _standardised(pieces: Sequence[Array]) -> tuple[list[Array], Array, Array]:
    """The pieces with their gaps bridged, about their own means; those means; and each channel's sd."""
    whole = list(map(bridged, pieces))
    means = np.array([one.mean(1) for one in whole])
    centred = [one - mean[:, None] for one, mean in zip(whole, means, strict=True)]
    sd = np.hstack(centred).std(1)
    sd[sd == 0] = 1
    return [one / sd[:, None] for one in centred], means, sd


def free_levels(pieces: Sequence[Array]) -> Array:
    """What to subtract from pieces shaped (channel, time); shaped (piece, channel), and zero on average."""
    standard, means, sd = _standardised(pieces)
    pilot = _Pilot.of(standard)
    # Saved fits rely on this stream, and NumPy promises never to change RandomState's.
    normals = np.random.RandomState(_SEED).standard_normal((*means.shape, 1))
    levels = means + sd * (pilot.levels - (np.linalg.cholesky(pilot.covariances) @ normals)[..., 0])
    seen = np.array([np.isfinite(one).sum(1) for one in pieces])
    return np.where(seen, levels - (seen * levels).sum(0) / seen.sum(0).clip(1), 0)


def memory(pieces: Sequence[Array], most: int) -> int:
    """The steps, up to `most`, after which every channel's own past no longer predicts it."""
    from scipy import signal

    standard, longest = _standardised(pieces)[0], 1
    for k in range(len(standard[0])):
        moments = _Pilot.of([one[k : k + 1] for one in standard]).moments
        taps = np.linalg.inv(np.linalg.cholesky(moments + _RIDGE * np.eye(len(moments))))[-1, ::-1]
        unpredictable = np.cumsum(signal.lfilter([1], taps, signal.unit_impulse(most)) ** 2)
        longest = max(longest, 1 + int((unpredictable < _FORGOTTEN * moments[-1, -1]).sum()))
    return min(longest, most)

"""Whether a link between channels has a direction in time.

One source that reaches two sensors at once, with unequal noise, makes the cleaner one's past predict the other. Such a
link is there with time reversed too, since the pair's cross-covariances are the same at opposite lags.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from lsb_bayes._support.checks import Array

_LEVEL = 0.01
_MOST_LAGS = 8
_BLOCKS_PER_LAG = 10  # stretches of time, whose spread allows for dependence
_LEAST_SHARE = 0.25  # of a link's statistic, that must be left with time reversed
_RIDGE = 1e-9


def _windows(x: Array, order: int) -> Array:
    """The whole ones of values shaped (trial, channel, time); shaped (window, channel, lag), oldest first."""
    rows = np.moveaxis(sliding_window_view(x, order + 1, 2), 1, 2).reshape(-1, x.shape[1], order + 1)
    return rows[np.isfinite(rows).all((1, 2))]


def _statistics(rows: Array) -> Array:
    """Wald's for each link of a constant VAR, shaped (source, target)."""
    (count, channels, width), now = rows.shape, rows[..., -1]
    past = rows[..., :-1].reshape(count, -1)
    inverse = np.linalg.inv(past.T @ past + _RIDGE * count * np.eye(past.shape[1]))
    weights = inverse @ past.T @ now
    own = np.arange(len(inverse)).reshape(channels, width - 1)
    gains = [(weights[at] * np.linalg.solve(inverse[np.ix_(at, at)], weights[at])).sum(0) for at in own]
    return np.array(gains) / (now - past @ weights).var(0)


def _is_lagged(pair: Array, order: int) -> bool:
    """Hotelling's test that two channels' cross-covariances differ at opposite lags.

    Both pass through one whitening filter, which keeps any symmetry, so that no one band rules the test.
    """
    rows = _windows(pair, order).reshape(-1, order + 1)
    taps = np.r_[-np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0], 1]
    first, second = np.swapaxes(_windows(sliding_window_view(pair, order + 1, 2) @ taps, order), 0, 1)
    lean = first[:, -1:] * second[:, :-1] - second[:, -1:] * first[:, :-1]
    if len(lean) < 2 * (count := _BLOCKS_PER_LAG * max(order, _MOST_LAGS // 2)):
        return True
    blocks = np.array([one.mean(0) for one in np.array_split(lean, count)])
    mean, cov = blocks.mean(0), np.atleast_2d(np.cov(blocks.T))
    ratio = count * mean @ np.linalg.lstsq(cov, mean)[0] * (count - order) / (order * (count - 1))
    return bool(special.fdtrc(order, count - order, ratio) < _LEVEL)


def same_reversed(x: Array, order: int) -> Array:
    """Which links, shaped (source, target), of centred values shaped (trial, channel, time) have no direction."""
    order, count = int(np.clip(min(order, x.shape[2] // 4), 1, _MOST_LAGS)), x.shape[1]
    if len(rows := _windows(x, order)) < 2 * rows[:1].size + _BLOCKS_PER_LAG:
        return np.zeros((count, count), bool)
    forward, backward = _statistics(rows), _statistics(rows[..., ::-1])
    same = (special.chdtrc(order, backward) < _LEVEL) & (backward > _LEAST_SHARE * forward)
    np.fill_diagonal(same, False)
    for pair in np.argwhere(same):
        same[*pair] = not _is_lagged(x[:, pair], order)
    return same

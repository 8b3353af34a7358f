"""Where breaks might be, by dynamic programming on a plain piecewise model. The real model weighs what this proposes.

Adding breaks one at a time can stall, since a few of many jumps explain less than a wandering process does.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases.breaks import LEAST_STATE

_LEVEL_CELLS = 600
_MOST_PRODUCTS = 1_200_000  # entries of the segments' lag moments, which set the cells of an autoregression
_WIDEST = 32  # values in a window of several channels
_FEWEST_CELLS, _MOST_CELLS = 80, 300
_PATIENCE = 4  # counts past the best, after which no more are tried

type Partition = tuple[float, list[int]]  # the gain in log-likelihood, and the first sample of each new state


def cells(length: int, count: int) -> Array:
    return np.unique(np.linspace(0, length, count + 1).astype(int))


def affordable_order(order: int, channels: int) -> int:
    return min(order, max(1, _WIDEST // channels - 1))


def size_of(order: int, channels: int) -> int:
    """The number of parameters of an autoregression."""
    return order * channels**2 + channels * (channels + 1) // 2


def autoregression_costs(x: Array, order: int, edges: Array) -> Array:
    """Minus the log-likelihood of a least-squares autoregression between each two edges; inf where too short.

    `x` is shaped (trial, channel, time).
    """
    channels, width, seen = x.shape[1], (order + 1) * x.shape[1], np.isfinite(x).all(1)
    lagged = sliding_window_view(
        np.pad(np.nan_to_num(x.mT), ((0, 0), (order, 0), (0, 0))), order + 1, axis=1
    ).mT
    parts = [lagged[:, first:stop][seen[:, first:stop]].reshape(-1, width) for first, stop in pairwise(edges)]
    sums = np.cumsum([np.zeros((width, width)), *(part.T @ part for part in parts)], axis=0)
    counts = np.cumsum([0, *map(len, parts)])
    first, stop = np.nonzero(counts - counts[:, None] >= 5 + 3 * width)
    count, products = counts[stop] - counts[first], sums[stop] - sums[first]
    ridge = 1e-9 * products[:, -1:, -1:] + 1e-12 * sums[-1, -1, -1]
    left = np.linalg.cholesky(products + ridge * np.eye(width)).diagonal(0, 1, 2)[:, -channels:] ** 2
    costs = np.full((len(edges), len(edges)), np.inf)
    costs[first, stop] = 0.5 * count * np.log(left / (count[:, None] - order * channels)).sum(1)
    return costs


def _squares(x: Array, edges: Array, sloped: bool) -> Array:
    """The sum of squares about a level or a line between each two edges; inf where too short."""
    seen, time, x = np.isfinite(x), np.linspace(-1, 1, len(x)), np.nan_to_num(x)
    sums = np.pad(np.cumsum([seen, x, x**2, seen * time, seen * time**2, x * time], axis=1), ((0, 0), (1, 0)))
    count, total, squares, *of_time = sums[:, None, edges] - sums[:, edges, None]
    long_enough, count = count >= LEAST_STATE * (1 + sloped), count.clip(1)
    squares -= total**2 / count
    if sloped:
        times, time_squares, products = of_time
        squares -= (products - total * times / count) ** 2 / (time_squares - times**2 / count).clip(1e-14)
    return np.where(long_enough, squares.clip(0), np.inf)


def best_by_count(costs: Array, edges: Array) -> Iterator[tuple[float, list[int]]]:
    """The least total cost with 1, 2, .. breaks, and their places."""
    best, choices = costs[0], []
    while True:
        totals = best[:, None] + costs
        choices.append(totals.argmin(0))
        best = totals[choices[-1], np.arange(len(edges))]
        if not np.isfinite(best[-1]):
            return
        at, starts = len(edges) - 1, []
        for choice in reversed(choices):
            at = choice[at]
            starts.append(int(edges[at]))
        yield float(best[-1]), starts[::-1]


def of_level(x: Array, sloped: bool = False, shortest: float = 0) -> Iterator[Partition]:
    """For 1, 2, .. breaks between levels, or between lines, in white noise shaped (channel, time).

    No state is briefer than `shortest`.
    """
    edges, count = cells(x.shape[1], _LEVEL_CELLS // (1 + sloped)), np.isfinite(x).sum()
    squares = sum(_squares(one - np.nanmean(one), edges, sloped) for one in x)
    squares = np.where(edges - edges[:, None] < shortest, np.inf, squares)
    whole = squares[0, -1] + 1e-300
    for left, starts in best_by_count(squares, edges):
        yield count / 2 * np.log(whole / (left + 1e-12 * whole)), starts


def of_dependence(x: Array, order: int, shortest: float = 0) -> Iterator[Partition]:
    """For 1, 2, .. breaks between autoregressions of the centred runs `x`, shaped (trial, channel, time).

    No state is briefer than `shortest` samples.
    """
    count = np.clip(np.sqrt(2 * _MOST_PRODUCTS) / ((order + 1) * x.shape[1]), _FEWEST_CELLS, _MOST_CELLS)
    edges = cells(x.shape[2], int(min(count, x.size / 4)))
    costs = np.where(edges - edges[:, None] < shortest, np.inf, autoregression_costs(x, order, edges))
    for cost, starts in best_by_count(costs, edges):
        yield costs[0, -1] - cost, starts


def worthwhile(partitions: Iterator[Partition], prices: Array, most: int) -> list[list[int]]:
    """The best partition, if any beats none, at each of these prices for a break. They have at most `most` breaks."""
    nets, found = [np.zeros(len(prices))], [list[int]()]
    for gain, starts in partitions:
        if len(starts) > most:
            break
        nets.append(gain - prices * len(starts))
        found.append(starts)
        # Of many jumps up and down, the first few gain little, so the search goes on while they pay their way.
        if len(starts) > _PATIENCE + 2 * np.argmax(nets, axis=0).max() and (nets[-1] < nets[-3]).all():
            break
    return [found[count] for count in np.unique(np.argmax(nets, axis=0)) if count]


def _log_variance(x: Array, order: int) -> float:
    """Of the errors of a least-squares autoregression, times half the number of values."""
    lagged = sliding_window_view(np.pad(np.nan_to_num(x), (order, 0)), order + 1)[np.isfinite(x)]
    products = lagged.T @ lagged
    left = np.linalg.cholesky(products + (1e-12 * products[-1, -1] + 1e-300) * np.eye(order + 1))[-1, -1]
    return float(len(lagged) * np.log(left))


def gain_beside_lags(x: Array, starts: list[int], sloped: bool, order: int) -> float:
    """What breaks between levels or lines add to the log-likelihood of an autoregression for each row of `x`.

    In white noise, any rhythm or slow wave pays for dozens of breaks. Beside its lags it pays for none.
    """

    def about(values: Array, edges: list[int]) -> Array:
        part, seen = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), np.isfinite(values)

        def mean(of: Array) -> Array:
            return (np.bincount(part, np.where(seen, of, 0)) / np.bincount(part, seen).clip(1))[part]

        time = np.arange(len(values), dtype=float)
        values, time = values - mean(values), time - mean(time)
        return values - sloped * time * mean(values * time) / mean(time**2).clip(1e-9)

    whole, parts = [0, x.shape[1]], [0, *starts, x.shape[1]]
    return sum(_log_variance(about(one, whole), order) - _log_variance(about(one, parts), order) for one in x)

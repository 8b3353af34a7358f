"""Where a series might change abruptly."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.modelling.specification import Specification

_CELLS = 128  # of the grid on which breaks are first placed
_LONGEST_WINDOW = 4000  # the samples by which a break may then move
_MEMORY = 200  # the past values that predict each of those samples


def _segment_costs(x: Array, order: int, edges: Array) -> Array:
    """Minus the log-likelihood of a least-squares autoregression between each two edges; inf where too short."""
    lagged = sliding_window_view(np.r_[np.zeros(order), np.nan_to_num(x)], order + 1)
    seen = np.isfinite(x)
    cells = [lagged[first:stop][seen[first:stop]] for first, stop in pairwise(edges)]
    sums = np.cumsum([np.zeros((order + 1, order + 1)), *(cell.T @ cell for cell in cells)], axis=0)
    counts = np.cumsum([0, *map(len, cells)])
    first, stop = np.nonzero(counts - counts[:, None] >= 12 + 3 * order)
    count, products = counts[stop] - counts[first], sums[stop] - sums[first]
    ridge = 1e-9 * products[:, -1:, -1:] + 1e-12 * sums[-1, -1, -1]
    residual = np.linalg.cholesky(products + ridge * np.eye(order + 1))[:, -1, -1] ** 2
    costs = np.full((len(edges), len(edges)), np.inf)
    costs[first, stop] = 0.5 * count * np.log(residual / (count - order))
    return costs


def partitions(
    x: Array, order: int, most: int, costs_of: Callable[..., Array] = _segment_costs
) -> list[tuple[float, list[int]]]:
    """For 1, 2, .. breaks, the gain in log-likelihood of the best piecewise autoregression, and the positions
    at which its pieces start. Dynamic programming on a coarse grid finds them.
    """
    edges = np.unique(np.linspace(0, len(x), _CELLS + 1).astype(int))
    costs = costs_of(x, order, edges)
    best, choices, found = costs[0], [], []
    for _ in range(most):
        totals = best[:, None] + costs
        choices.append(totals.argmin(0))
        best = totals.min(0)
        if not np.isfinite(best[-1]):
            break
        at, starts = len(edges) - 1, []
        for choice in reversed(choices):
            at = choice[at]
            starts.append(int(edges[at]))
        found.append((float(costs[0, -1] - best[-1]), starts[::-1]))
    return found


def gains_by_bic(found: Sequence[tuple[float, list[int]]], order: int, observed: int) -> Array:
    """The gain of each of `partitions` by a BIC, a little lenient since the prior shrinks the jumps."""
    price = (0.4 * (order + 1) + 0.5) * np.log(observed)
    return np.array([gain - price * len(starts) for gain, starts in found])


def refine(spec: Specification, theta: Array, starts: Sequence[int]) -> tuple[list[int], float]:
    """Move each break to its posterior median, given the fitted curves on its two sides.

    Also returns what the unknown positions cost in log evidence, under a uniform prior.
    """
    length, moved, cost = len(spec.data.x), list(starts), -special.gammaln(len(starts) + 1)
    centred = np.nan_to_num(spec.density.centred(theta))
    for i, start in enumerate(starts):
        before, after = [0, *moved][i], [*moved, length][i + 1]
        first = max(before + (start - before) // 3 + 1, start - _LONGEST_WINDOW)
        stop = min(after - (after - start) // 3, start + _LONGEST_WINDOW)
        past = min(first, _MEMORY)
        sides = []
        for eta in spec.design.curves(theta, np.array([start - 1, start])).T:
            frozen = Predictors(
                spec.process, np.tile(eta[:, None], stop - first), stop - first, _MEMORY, past
            )
            error, log_var = frozen.errors(centred[first - past : stop])
            sides.append(
                -0.5 * (log_var + error**2 * np.exp(-log_var)) * np.isfinite(spec.data.x[first:stop])
            )
        loglik = np.r_[0, np.cumsum(np.nan_to_num(sides[0] - sides[1]))][:-1]
        chosen = int(np.searchsorted(np.cumsum(special.softmax(loglik)), 0.5))
        moved[i] = first + chosen
        cost += np.log(length) + loglik[chosen] - special.logsumexp(loglik)
    return moved, float(cost)

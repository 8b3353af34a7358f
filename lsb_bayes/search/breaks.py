"""The best piecewise autoregressions of a series, or of channels."""

from collections.abc import Callable
from itertools import islice

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.changepoints.partitions import autoregression_costs, best_by_count, cells

_CELLS = 128  # of the grid on which breaks are first placed


def partitions(
    x: Array, order: int, most: int, costs_of: Callable[..., Array] = autoregression_costs
) -> list[tuple[float, list[int]]]:
    """For 1, 2, .. breaks, the gain in log-likelihood and the positions at which the pieces start."""
    edges = cells(len(x), _CELLS)
    costs = costs_of(x, order, edges)
    return [
        (float(costs[0, -1] - cost), starts) for cost, starts in islice(best_by_count(costs, edges), most)
    ]

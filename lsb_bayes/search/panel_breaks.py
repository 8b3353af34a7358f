"""Where several channels might change abruptly, all at once."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Piecewise
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.likelihood.vector.gaps import after_zeros, windows
from lsb_bayes.likelihood.vector.scoring import log_t
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results.averaging import step_heights
from lsb_bayes.search import breaks, policy

_WIDEST = 32  # values in a window of the piecewise autoregression
_REACH = 1000  # the samples by which a break may move
_COEFFICIENT_DRAWS, _QUANTILES = 8, 200  # under which a break's place is weighed, and at which it is kept


def _segment_costs(x: Array, order: int, edges: Array) -> Array:
    """As those of one series, for `x` shaped (time, channel, trial)."""
    held, channels = windows(after_zeros(np.nan_to_num(x), order), order), x.shape[1]
    scored = (
        windows(after_zeros(np.isfinite(x), order), order)[:, -channels:].all(1)
        & (np.arange(len(x)) >= order)[:, None]
    )
    cells = [held[first:stop].mT[scored[first:stop]] for first, stop in pairwise(edges)]
    sums = np.cumsum([np.zeros((held.shape[1],) * 2), *(cell.T @ cell for cell in cells)], axis=0)
    counts = np.cumsum([0, *map(len, cells)])
    first, stop = np.nonzero(counts - counts[:, None] >= 12 + 3 * held.shape[1])
    count, ridge = counts[stop] - counts[first], 1e-10 * np.diag(sums[-1].diagonal() + 1)
    left = np.linalg.cholesky(sums[stop] - sums[first] + ridge).diagonal(0, 1, 2)[:, -channels:] ** 2
    costs = np.full((len(edges), len(edges)), np.inf)
    costs[first, stop] = 0.5 * count * np.log(left / (count[:, None] - order * channels)).sum(1)
    return costs


def suggested(x: Array, order: int, most: int) -> list[list[int]]:
    """For 1, 2, .. breaks, where the pieces of the best piecewise autoregression of `x` start."""
    order = int(np.clip(order, 1, max(1, min(policy.BREAK_ORDERS[1], _WIDEST // x.shape[1] - 1))))
    return [starts for _, starts in breaks.partitions(x, order, most, _segment_costs)]


def steps_at(starts: Sequence[int], length: int) -> Piecewise:
    return Piecewise([round((start + 0.5) / length, len(str(length)) + 1) for start in starts])


def places(spec: VectorSpecification, estimate: Estimate, starts: Sequence[int]) -> Array:
    """`Member.starts`: the posterior of each break given the others, averaged over a few draws of the curves."""
    thetas = estimate.sample(_COEFFICIENT_DRAWS)
    heights = step_heights(spec, np.array(starts), thetas.T)
    edges, found = [spec.data.start, *starts, len(spec.series)], []
    for i, start in enumerate(starts):
        # Each break keeps to its own half of the way to the next, so that no two cross.
        first = edges[i] + 1 if i == 0 else (edges[i] + start) // 2 + 1
        stop = edges[i + 2] if i == len(starts) - 1 else (start + edges[i + 2]) // 2 + 1
        at = np.arange(min(start, max(first, start - _REACH)), min(stop, start + _REACH))
        chances = np.zeros(len(at))
        for theta, height in zip(thetas, heights[i].T, strict=True):
            before = spec.design.curves(theta, at) - height[:, None] * (at >= start)
            old, new = (_log_densities(spec, theta, eta, at[0]) for eta in (before, before + height[:, None]))
            chances += special.softmax(np.r_[0, np.cumsum(old - new)[:-1]])
        ranks = np.searchsorted(chances.cumsum() / chances.sum(), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        found.append([start, *at[ranks]])
    return np.array(found).T.copy()


def refined(fit: Laplace, starts: Sequence[int]) -> tuple[list[int], float]:
    """Each break at its posterior median; and what the breaks and their unknown places cost in log evidence."""
    assert isinstance(fit.spec, VectorSpecification)
    quantiles = places(fit.spec, Estimate("map", 0, fit.theta, fit.cov, ()), starts)[1:]
    moved = quantiles[len(quantiles) // 2]
    of_places = np.log(len(fit.spec.series) * (quantiles == moved).mean(0)).sum() - special.gammaln(
        len(starts) + 1
    )
    return moved.tolist(), float(of_places + policy.BREAK_COST * len(starts))


def _log_densities(spec: VectorSpecification, theta: Array, eta: Array, first: int) -> Array:
    """Of each value from `first` on given those before it, under the curves `eta` in place of theta's own."""
    order, model, df = spec.process.p, spec.layout.matrices(eta), spec.density.df(theta)
    x = after_zeros(spec.data.filled, order)[first : first + eta.shape[1] + order]
    x = x - np.pad(model.mean, ((order, 0), (0, 0)), "edge")[..., None]
    errors = x[order:] - model.stacked @ windows(x, order)[:, : order * x.shape[1]]
    squares = ((model.whitener @ errors) ** 2).sum(1)
    densities = -squares / 2 if df == np.inf else log_t(squares, df, x.shape[1])
    densities += np.log(model.whitener.diagonal(0, 1, 2)).sum(1, keepdims=True)
    return (densities * spec.density.scoring.whole[first : first + len(errors)]).sum(1)

"""Each curve's amount of change, tau, from the evidence under a Gaussian approximation to the likelihood."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.approximation import REACH
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.prior_table import PriorTable

_GRID = np.linspace(-14, 5, 381)  # log(tau / scale)
_GATHERED = 128  # directions
_LEVELS = special.ndtr([-REACH, 0, REACH])
_LOG_HALF_NORMAL = 0.5 * np.log(2 / np.pi) + _GRID - 0.5 * np.exp(2 * _GRID)  # its density in log tau


@dataclass(frozen=True)
class Scales:
    """The posterior of each learned tau, given the others. Every field has one entry for each.

    Attributes
    ----------
    tau
        Where evidence times hyper-prior peaks, on the log scale.
    log_mean, log_sd
        The posterior moments of log tau.
    log_averaging
        What averaging over tau adds to the log evidence at `tau`.
    log_odds
        The log Bayes factor of this curve's changing against its being constant.
    low, median, high
        The quantiles of tau that an `Approximation` holds.
    """

    tau: Array
    log_mean: Array
    log_sd: Array
    log_averaging: Array
    log_odds: Array
    low: Array
    median: Array
    high: Array


@lru_cache(maxsize=64)
def _own_grid(law: Law, scale: float) -> tuple[Array, Array]:
    """As `_GRID` and `_LOG_HALF_NORMAL`, for a user's law: it reaches well into its tails, but not past its limits."""
    low, high = np.log(law.quantile([1e-9, 1 - 1e-9]).clip(1e-300) / scale)
    first, last = np.log(law.edges[[0, -1]].clip(1e-300) / scale)
    margin = min(high - low, 2)
    ends = np.linspace(max(low - margin, first, _GRID[0]), min(high + margin, last, 8), len(_GRID) + 1)
    grid = (ends[:-1] + ends[1:]) / 2
    return grid, law.log_density(scale * np.exp(grid)) + grid + np.log(scale)


def _one_scale(strength: Array, pull: Array, scale: float, law: Law | None) -> tuple[float, ...]:
    """The fields of `Scales` for independent directions with these data precisions and pulls at tau = 1."""

    def log_evidence(log_ratio: Array) -> Array:
        variance = (scale * np.exp(log_ratio))[:, None] ** 2
        return 0.5 * (pull**2 * variance / (1 + variance * strength) - np.log1p(variance * strength)).sum(1)

    grid, log_prior = _own_grid(law, scale) if law else (_GRID, _LOG_HALF_NORMAL)
    density, step = log_evidence(grid) + log_prior, grid[1] - grid[0]
    top = int(np.clip(density.argmax(), 1, len(grid) - 2))
    left, middle, right = density[top - 1 : top + 2]
    peak = grid[top] + step * np.clip(0.5 * (right - left) / max(2 * middle - left - right, 1e-12), -1, 1)
    weights = np.exp(density - density.max())
    log_odds, weights = density.max() + np.log(weights.sum() * step), weights / weights.sum()
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2 + step**2 / 12)
    averaging = log_odds - log_evidence(np.array([peak]))[0]
    shares = np.append(0, weights.cumsum())
    quantiles = np.interp(_LEVELS, shares, np.append(grid[0], grid + step) - step / 2)
    return scale * np.exp(peak), np.log(scale) + mean, sd, averaging, log_odds, *scale * np.exp(quantiles)


class _Revised:
    """A covariance under changes of low rank. They are gathered, since each pass over a large matrix is slow."""

    def __init__(self, matrix: Array, widest: int) -> None:
        self.matrix, self.rank = matrix.copy(), 0
        self.directions, self.sizes = (
            np.empty((_GATHERED + widest, len(matrix))),
            np.empty(_GATHERED + widest),
        )

    def rows(self, part: Array | slice) -> Array:
        directions = self.directions[: self.rank]
        return self.matrix[part] + (directions[:, part].T * self.sizes[: self.rank]) @ directions

    def add(self, directions: Array, sizes: Array) -> None:
        new = slice(self.rank, self.rank + len(sizes))
        self.directions[new], self.sizes[new], self.rank = directions, sizes, new.stop
        if self.rank > _GATHERED:
            directions, self.rank = self.directions[: self.rank], 0
            self.matrix += (directions.T * self.sizes[: len(directions)]) @ directions


def update(table: PriorTable, tau: Array, mode: Array, cov: Array) -> tuple[Scales, Array]:
    """New scales, one curve after another, from the posterior's mode and covariance at `tau`; and the new mode."""
    fields, mode = np.empty((8, len(tau))), mode.copy()
    revised = _Revised(cov, int(np.bincount(table.group + 1)[1:].max(initial=0)))
    for g, scale in enumerate(table.tau_scales):
        members = np.flatnonzero(table.group == g)
        unit, together = table.sd[members], members[-1] - members[0] < len(members)
        part = slice(members[0], members[-1] + 1) if together else members
        rows = revised.rows(part) / unit[:, None]
        # In these directions the prior and the likelihood, with all else integrated out, are both diagonal.
        variance, turn = np.linalg.eigh(rows[:, part] / unit)
        variance = variance.clip(1e-14 * variance[-1] + 1e-300, tau[g] ** 2)
        strength, location = 1 / variance - tau[g] ** -2, turn.T @ (mode[part] / unit)
        fields[:, g] = _one_scale(strength, location / variance, scale, table.tau_laws.get(g))
        new_variance = 1 / (strength + fields[0, g] ** -2)
        regression = (turn / variance).T @ rows
        mode += (location * (new_variance / variance - 1)) @ regression
        revised.add(regression, new_variance - variance)
    return Scales(*fields), mode

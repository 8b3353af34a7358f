"""The evidence by bridge sampling (Meng and Wong, 1996), with the error of Frühwirth-Schnatter (2004)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, special

from lsb_bayes._support.algebra import cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import in_parallel

_BATCH = 100


def _proposal(draws: Array) -> tuple[Array, Array]:
    """A normal's mean and Cholesky factor. Correlations are shrunk by as much as they are noise."""
    mean, sd = draws.mean(0), draws.std(0) + 1e-8
    standard = (draws - mean) / sd
    correlation = standard.T @ standard / len(draws)
    np.fill_diagonal(correlation, 0)
    noise = 2 * len(mean) * (len(mean) - 1) / len(draws)  # doubled for autocorrelation
    kept = max(0.0, 1 - noise / max((correlation**2).sum(), 1e-12))
    return mean, sd[:, None] * cholesky(kept * correlation + np.eye(len(mean)))


def log_evidence(
    density: Callable[[Array], tuple[float, Array]], z: Array, log_density: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the density's integral and its Monte Carlo error, from draws shaped (chain, draw, size).

    The first half of each chain fits the proposal and the second half crosses the bridge.
    """
    from arviz_stats.base import array_stats

    chains, half = len(z), z.shape[1] // 2
    mean, factor = _proposal(z[:, :half].reshape(-1, z.shape[2]))
    kept = z[:, half:].reshape(-1, z.shape[2])
    normals = rng.standard_normal(kept.shape)

    def log_proposal(standard: Array) -> Array:
        return -0.5 * (standard**2).sum(1) - np.log(np.diag(factor) * np.sqrt(2 * np.pi)).sum()

    def evaluate(points: Array) -> list[float]:
        with np.errstate(all="ignore"):
            return [density(point)[0] for point in points]

    batches = np.array_split(mean + normals @ factor.T, -(-len(kept) // _BATCH))
    proposed = np.concatenate(in_parallel(evaluate, batches)) - log_proposal(normals)
    proposed[~np.isfinite(proposed)] = -np.inf
    standard = linalg.solve_triangular(factor, (kept - mean).T, lower=True).T
    sampled = log_density[:, half:].ravel() - log_proposal(standard)

    def imbalance(guess: float) -> float:
        return special.expit(proposed - guess).sum() - special.expit(guess - sampled).sum()

    every = np.concatenate([sampled, proposed[np.isfinite(proposed)]])
    low = every.min() - 800  # far enough for the logistic to underflow, whatever was proposed
    estimate = optimize.brentq(imbalance, low, every.max() + 50, xtol=1e-9, maxiter=2000)
    from_proposal, from_posterior = special.expit(proposed - estimate), special.expit(estimate - sampled)
    with np.errstate(all="ignore"):
        effective = np.fmax(array_stats.ess(from_posterior.reshape(chains, -1), method="mean"), 1)
        variance = from_proposal.var() / from_proposal.mean() ** 2 / len(kept)
        variance += from_posterior.var() / from_posterior.mean() ** 2 / effective
    return float(estimate), float(np.sqrt(np.nan_to_num(variance, nan=1.0)))

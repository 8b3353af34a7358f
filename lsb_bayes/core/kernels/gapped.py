"""The log-likelihood of a series with gaps as one compiled function, for the sampler. `core.gaps` derives it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.jit import inner
from lsb_bayes.core.kernels.lanes import WIDTH
from lsb_bayes.core.kernels.layout import FRACTIONAL, MAX_WEIGHTS, reach_of
from lsb_bayes.core.kernels.weights import banded_inverse, expected_lags, gap_system, transposed_product


@inner
def _solve(matrix: Array, pull: Array) -> float:
    """Replace a band, stored as in `gap_system`, by its Cholesky factor, and `pull` by the solution.

    Returns half the log determinant, which is NaN unless the matrix is positive definite.
    """
    (size, band), half_log_det = matrix.shape, 0.0
    for i in range(size):
        entries = matrix[i, : min(band, size - i)]
        pivot = math.sqrt(entries[0])
        half_log_det += math.log(pivot)
        pull[i] /= pivot
        for k in range(len(entries)):
            entries[k] /= pivot
        for k in range(1, len(entries)):
            pull[i + k] -= entries[k] * pull[i]
            target, source = matrix[i + k], entries[k:]
            for j in range(len(source)):
                target[j] -= source[0] * source[j]
    for i in range(size - 1, -1, -1):
        for k in range(1, min(band, size - i)):
            pull[i] -= matrix[i, k] * pull[i + k]
        pull[i] /= matrix[i, 0]
    return half_log_det


@inner
def _band(gaps: Array, reach: int) -> int:
    """The most gaps that one predictor can reach."""
    band = first = 0
    for last in range(len(gaps)):
        while gaps[last] - gaps[first] > reach:
            first += 1
        band = max(band, last - first + 1)
    return band


def loglik_of_curves(forward: Callable[..., Array], backward: Callable[..., None]) -> Callable[..., Any]:
    """As `curves.loglik_of_curves`, for a series whose values at the positions `gaps` are missing."""

    def loglik(
        eta: Array, shape: Array, pieces: Array, x: Array, gaps: Array, extra: Any
    ) -> tuple[float, Array]:
        count, columns, sigma = len(x), eta.shape[1], shape[: FRACTIONAL + 1].sum()
        has_mean, front = len(eta) > sigma + 1, 2 * WIDTH + sigma
        data, eta_bar = np.zeros(front + count + 3 * WIDTH), np.zeros(eta.shape)
        filled = data[front : front + count]
        for t in range(count):
            filled[t] = 0.0 if math.isnan(x[t]) else x[t] - has_mean * eta[-1, t]
        error, log_var, precision, value = np.zeros(columns), np.zeros(columns), np.empty(count), 0.0
        plan = forward(eta, shape, pieces, data, np.array([front, -1, 0, count]), error, log_var, extra)
        for t in range(count):
            value -= 0.5 * log_var[t] + eta[sigma, t]
            precision[t] = math.exp(-log_var[t] - 2.0 * eta[sigma, t])
        reach = reach_of(shape, plan, 0, columns)
        if not math.isfinite(value) or reach * count > MAX_WEIGHTS:
            return -math.inf, eta_bar

        # With a matrix for data and cotangents of one, `backward` gives the predictors' weights.
        real, log_var_bar, lags = np.zeros(columns), np.zeros(columns), np.array([0, columns, 0, count])
        real[:count].fill(1.0)
        flat_weights, flat_lagged = np.zeros((reach + 1) * columns), np.zeros((reach + 1) * columns)
        weights, lagged = flat_weights.reshape((-1, columns)), flat_lagged.reshape((-1, columns))
        backward(
            eta, shape, plan, flat_lagged, lags, real, log_var_bar, np.zeros(eta.shape), flat_weights, extra
        )

        factor, means = gap_system(weights, precision, error[:count], gaps, _band(gaps, reach))
        value -= _solve(factor, means)
        for i in range(len(gaps)):
            filled[gaps[i]] = means[i]
        error, square = expected_lags(weights, filled, gaps, banded_inverse(factor), precision, lagged)
        for t in range(count):
            value -= 0.5 * precision[t] * error[t] ** 2
            log_var_bar[t], error[t] = 0.5 * (precision[t] * square[t] - 1.0), precision[t] * error[t]
        backward(eta, shape, plan, flat_lagged, lags, real, log_var_bar, eta_bar, data[:0], extra)
        mean_bar = transposed_product(weights, error)
        for t in range(count):
            eta_bar[sigma, t] = 2.0 * log_var_bar[t]
            if has_mean:
                eta_bar[-1, t] = mean_bar[t]
        return value, eta_bar

    return loglik

"""Quick signs that standardised residuals, with NaN at gaps, are not independent normals.

`heaviness` and `clustering` are squared z-scores, or 0 where the sign is the other way.
"""

import numpy as np

from lsb_bayes._support.checks import Array

_DECAYS = (0.0, 0.7, 0.93)
_LONGEST_PULSE = 300


def heaviness(residuals: Array) -> float:
    """Of the excess kurtosis."""
    z = residuals[np.isfinite(residuals)]
    return float(len(z) / 24 * max(np.mean(z**4) / np.mean(z**2) ** 2 - 3, 0) ** 2)


def autocorrelations(values: Array, lags: int) -> Array:
    """At lags 1.., with the gaps at the mean."""
    z = np.nan_to_num(values - np.nanmean(values))
    return np.array([z[lag:] @ z[:-lag] for lag in range(1, lags + 1)]) / (z @ z + 1e-300)


def clustering(residuals: Array) -> float:
    """Of the autocorrelation of their sizes, summed with weights that fall quickly or slowly with the lag."""
    size = np.minimum(np.abs(residuals), 4 * np.nanstd(residuals))
    correlations = autocorrelations(size, min(30, len(size) // 4))
    weights = np.power.outer(_DECAYS, np.arange(len(correlations)))
    return float(
        np.isfinite(size).sum() * max(0, *(weights @ correlations / np.linalg.norm(weights, axis=1))) ** 2
    )


def recurrence(residuals: Array) -> float:
    """How far the autocorrelation of their sizes climbs back after it has fallen, as it does if loud moments recur.

    Under heavy tails it is 0 at every lag, and under GARCH it only falls.
    """
    size = np.minimum(np.abs(residuals), 4 * np.nanstd(residuals))
    correlations = autocorrelations(size, min(_LONGEST_PULSE, len(size) // 8))
    return float(np.max(correlations - np.minimum.accumulate(correlations)))

"""Missing values, integrated out exactly.

With L the predictors' weights, Q = L' diag(1/v) L is the precision of the whole series. The likelihood of
what was seen is the complete one with the gaps at their conditional mean, plus (m/2) log 2 pi, less half of
log det(Q_gaps). Its gradient is the complete likelihood's, averaged over the gaps' conditional distribution.
"""

import numpy as np
from scipy import linalg

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels import weights as kernels
from lsb_bayes.core.kernels.layout import MAX_WEIGHTS
from lsb_bayes.core.predictors import Predictors


class Gaps:
    """A centred series `x`, with NaN at its gaps, under given predictors."""

    def __init__(self, predictors: Predictors, x: Array) -> None:
        self.predictors, self.positions = predictors, np.flatnonzero(np.isnan(x))
        self.zeroed = np.nan_to_num(x)
        self.error, self.log_var, self.plan = predictors.forward(self.zeroed)
        reach = predictors.reach(self.plan)
        if not np.isfinite(self.log_var).all() or reach * len(x) > MAX_WEIGHTS:
            raise linalg.LinAlgError("The predictors are out of range.")
        self.weights = predictors.weights(self.plan)
        within_reach = np.searchsorted(self.positions, self.positions + reach, side="right")
        self.band = int((within_reach - np.arange(len(self.positions))).max())

    def _condition(self) -> tuple[Array, Array]:
        """The series with its gaps at their conditional mean, and the Cholesky band of their precision."""
        matrix, pull = kernels.gap_system(
            self.weights, np.exp(-self.log_var), self.error, self.positions, self.band
        )
        factor = linalg.cholesky_banded(matrix.T, lower=True, check_finite=False)
        filled = self.zeroed.copy()
        filled[self.positions] = linalg.cho_solve_banded((factor, True), pull, check_finite=False)
        return filled, factor

    def loglik(self) -> tuple[float, Array, Array]:
        """The log-likelihood less its constant, and its gradients in the padded curves and in `x`."""
        filled, factor = self._condition()
        precision, lagged = np.exp(-self.log_var), np.zeros_like(self.weights)
        covariance = kernels.banded_inverse(np.ascontiguousarray(factor.T))
        error, square = kernels.expected_lags(
            self.weights, filled, self.positions, covariance, precision, lagged
        )
        value = -0.5 * (self.log_var.sum() + precision @ error**2) - np.log(factor[0]).sum()
        eta_bar = self.predictors.backward(self.plan, lagged, 0.5 * (precision * square - 1))
        return value, eta_bar, kernels.transposed_product(self.weights, -precision * error)

    def innovations(self) -> tuple[Array, Array]:
        """Errors and log variances given the observed past alone; NaN at the gaps."""
        error, var = self.error.copy(), np.exp(self.log_var)
        kernels.filter_gaps(self.weights, self.positions, self.band, error, var)
        return error, np.log(var)

    def expected(self) -> Array:
        """The series with its gaps at their conditional mean."""
        return self._condition()[0]

    def draw(self, rng: np.random.Generator) -> Array:
        """The series with its gaps drawn from their conditional distribution."""
        filled, factor = self._condition()
        normals = rng.standard_normal((len(self.positions), 1))
        filled[self.positions] += linalg.lapack.dtbtrs(factor, normals, uplo="L", trans="T")[0][:, 0]
        return filled


def innovations(predictors: Predictors, x: Array) -> tuple[Array, Array]:
    """Prediction errors of a centred series and their log variances; NaN where it is missing."""
    return Gaps(predictors, x).innovations() if np.isnan(x).any() else predictors.errors(x)

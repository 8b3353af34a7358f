"""A series with missing values under given predictors. `kernels.gaps` has the filter that integrates them out."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels.gaps import filtered
from lsb_bayes.likelihood.evaluators import addresses, steps_for
from lsb_bayes.likelihood.predictors import Predictors


class Gaps:
    """Centred observations, filtered.

    Attributes
    ----------
    error, log_var
        The prediction errors given the observed past alone, and their log variances; NaN at the gaps.
    recent
        The gaps that a prediction past the end can still reach.
    """

    def __init__(self, predictors: Predictors, data: Observations) -> None:
        kernels = addresses(steps_for(predictors.shape, Gaussian(), gaps=True))
        arguments = (
            predictors.flat,
            predictors.shape,
            predictors.pieces,
            np.array(data.x),
            data.gaps,
            data.taps,
        )
        error, var, (mean, cov, _, _), _ = filtered(*arguments, kernels)
        if not (var > 0).all():
            raise np.linalg.LinAlgError("The predictors are out of range.")
        self.error, self.log_var = (
            np.where(data.seen, one[: len(data.x)], np.nan) for one in (error, np.log(var))
        )
        last = np.arange(len(data.gaps))[-len(mean) :]
        slots = last % len(mean)
        self.recent, self._mean, self._cov = data.gaps[last], mean[slots], cov[np.ix_(slots, slots)]

    def corrections(self, normals: Array) -> Array:
        """What the `recent` gaps' true values add to their stand-ins, driven by normals shaped (..., recent)."""
        jitter = 1e-12 * np.diag(np.diag(self._cov))
        return self._mean + normals @ np.linalg.cholesky(self._cov + jitter).T

"""What makes the evidences of models with other differences or outliers comparable: they score the same values."""

import numpy as np
from scipy import special

from lsb_bayes.core.noise import Gaussian
from lsb_bayes.data import transforms
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.modelling.specification import Specification

_LOG_RANGE = 4.0  # an outlier's size is uniform on the log scale, over this many natural logs


def log_density_of_head(fit: Laplace, count: int) -> float:
    """That of the first `count` values, on which every model is conditioned since a difference uses them up.

    A difference learns the level or the season from them. So that a model with a mean does too, the mean's
    coefficients are integrated over their prior. The other curves, of which so few values say little, are held.
    """
    fit = fit.dense
    spec, length = fit.spec, count - fit.spec.data.start
    if length <= 0:
        return 0.0
    design, seen = spec.density.scored, spec.data.observations.seen[:length]
    eta = design.curves(fit.theta, slice(length))
    predictors = Predictors(spec.process, eta, length, spec.likelihood.predictor_memory)
    rows = design.rows("mean")[:, :length] if spec.layout.has_mean else np.zeros((0, length))
    errors, log_var = zip(*map(predictors.errors, [spec.data.observations.x[:length], *rows]), strict=True)
    whitened = (np.array(errors) * np.exp(-log_var[0] / 2))[:, seen]
    z, effects, part = whitened[0], whitened[1:], design.slices.get("mean", slice(0))
    spread = effects.T * spec.prior_table.sd_at(fit.scales.tau)[part]
    cov = np.eye(len(z)) + spread @ spread.T
    squares = z @ np.linalg.solve(cov, z) + np.linalg.slogdet(cov)[1] + len(z) * np.log(2 * np.pi)
    # Where the noise is not normal, its own density of the residuals takes the normal one's place.
    shocks, free = z - fit.theta[part] @ effects, spec.density.constants(fit.theta)
    tails = spec.noise.log_densities(shocks, free).sum() - Gaussian().log_densities(shocks, free).sum()
    return float(tails - (squares + log_var[0][seen].sum()) / 2 + np.nansum(spec.data.log_slopes()[:count]))


def log_density_of_outliers(spec: Specification, first: int) -> float:
    """That of their number, their places and their values, from position `first` on, in the series' own units."""
    at = np.array([one for one in spec.outliers if one >= first], int)
    if not len(at):
        return 0.0
    values, count = spec.series.values, len(at)
    sizes = np.abs(transforms.transformed(values[at], spec.transform) - spec.data.filled[at])
    of_sizes = -np.log(2 * _LOG_RANGE * np.maximum(sizes, spec.data.units[1] / 2))
    of_places = (
        special.gammaln(count + 1) - count * np.log(spec.series.observed) - np.log(count * (count + 1))
    )
    return float(of_places + (of_sizes + transforms.log_slope(values, spec.transform)[at]).sum())

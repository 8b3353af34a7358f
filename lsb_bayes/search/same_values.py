"""What makes the evidences of models with other differences or outliers comparable: they score the same values."""

import numpy as np
from scipy import special

from lsb_bayes.data import transforms
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.likelihood.latent.measurements import HALF
from lsb_bayes.modelling.specification import Specification

_LOG_RANGE = 4.0  # an outlier's size is uniform on the log scale, over this many natural logs


def log_density_of_head(fit: Laplace, count: int) -> float:
    """That of the first `count` times, on which every model is conditioned since a difference uses them up."""
    if count <= fit.spec.data.start:
        return 0.0
    fit = fit.dense
    return fit.spec.density.log_density_of_head(fit.theta, fit.spec.prior_table.sd_at(fit.scales.tau), count)


def log_density_of_outliers(spec: Specification, first: int) -> float:
    """That of their number, their places and their values, from position `first` on, in the series' own units."""
    at = np.array([one for one in spec.outliers if one % len(spec.series) >= first], int)
    if not len(at):
        return 0.0
    values, count = spec.series.values, len(at)
    modelled = values[at]
    if spec.observation.counts:  # the process is the log of the rate, for which the data have stand-ins
        values, modelled = values + HALF, spec.data.cube.ravel()[at]
    sizes = np.abs(transforms.transformed(modelled, spec.link) - spec.data.filled[at])
    of_sizes = -np.log(
        2 * _LOG_RANGE * np.maximum(sizes, spec.data.units[1][at // len(spec.series) % spec.layout.count] / 2)
    )
    of_places = (
        special.gammaln(count + 1) - count * np.log(spec.series.observed) - np.log(count * (count + 1))
    )
    return float(of_places + (of_sizes + transforms.log_slope(values, spec.link)[at]).sum())

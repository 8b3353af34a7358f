"""The yardstick: the paper's EEG model under FixedPrior(0.5), in plain PyMC with no custom Op."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import CubicSpline

ORDER, PACF_SIZE, SIGMA_SIZE, SCALE = 18, 4, 7, 0.5


def departures(length, size):
    """(length, size - 1) natural splines with mean 0 and mean square 1."""
    splines = CubicSpline(np.linspace(0, 1, size), np.eye(size)[:, 1:], bc_type="natural")(
        np.linspace(0, 1, length)
    )
    return np.linalg.qr(splines - splines.mean(0))[0] * np.sqrt(length)


def log_likelihood(x, kappa, log_sigma):
    """`kappa` holds the partial autocorrelations, shaped (time, lag)."""
    lagged = np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(ORDER), x[:-1]], ORDER)[:, ::-1].copy()
    known = np.tri(len(x), ORDER, -1)
    usable = kappa * known
    weights = usable[:, :1]
    for lag in range(1, ORDER):
        newest = usable[:, lag : lag + 1]
        weights = pt.join(1, weights - newest * weights[:, ::-1], newest)
    unexplained = (pt.log1p(-pt.square(kappa[:ORDER])) * (1 - known[:ORDER])).sum(1)
    log_sd = pt.inc_subtensor(log_sigma[:ORDER], -unexplained / 2)
    residual = (x - (weights * lagged).sum(1)) * pt.exp(-log_sd)
    return -(residual @ residual) / 2 - log_sd.sum() - len(x) * np.log(2 * np.pi) / 2


def model(x):
    def change(name, size, *shape):
        normals = pm.Normal(name, 0, SCALE / np.sqrt(size - 1), shape=(size - 1, *shape))
        return departures(len(x), size) @ normals

    with pm.Model() as built:
        eta = pm.Logistic("pacf_level", 0, 1, shape=ORDER) + change("pacf_change", PACF_SIZE, ORDER)
        log_sigma = pm.Normal("sigma_level", np.log(x.std()), 2.5) + change("sigma_change", SIGMA_SIZE)
        kappa = pt.specify_shape(pt.tanh(eta / 2), (len(x), ORDER))
        pm.Potential("series", log_likelihood(x, kappa, log_sigma))
    return built


def posterior(x, seed):
    with model(x):
        return pm.sample(
            chains=2, cores=2, nuts_sampler="nutpie", random_seed=seed, progressbar=False
        ).posterior

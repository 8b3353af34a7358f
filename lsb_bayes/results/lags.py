"""Autocovariances and autoregressive weights over time."""

from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.core.factors import Autoregressive
from lsb_bayes.kernels.predictors.autocovariance import autocovariances
from lsb_bayes.likelihood.predictors import flattened
from lsb_bayes.results.bands import Bands, Quantity
from lsb_bayes.results.spectra import squared_units

_MOST_LAGS = 10_000
_DEFAULT_WEIGHTS = 10


def autocovariance(request: Bands, lags: Any) -> xr.Dataset:
    spec, process = request.spec, request.spec.process
    wanted = range(whole_number(lags, "lags", 0, _MOST_LAGS) + 1) if np.ndim(lags) == 0 else lags
    lags = np.array(
        [whole_number(lag, "A lag", 0, _MOST_LAGS) for lag in np.asarray(wanted).tolist()], np.int64
    )
    if not len(lags):
        raise ValueError("lags is empty.")

    def covariance(eta: Array) -> Array:
        flat = flattened(eta[: len(process.curves)].clip(-LINK_LIMIT, LINK_LIMIT), process.shape())
        unit = autocovariances(flat[:-1, : eta.shape[1]].T.copy(), process.shape(), lags)
        values = np.nan_to_num(unit * np.exp(2 * spec.layout.log_sigma(eta))[:, None]).clip(-1e100, 1e100)
        values[:, lags == 0] = np.log(
            values[:, lags == 0].clip(1e-100)
        )  # so that a variance's band stays positive
        return values

    def natural(values: Array) -> Array:
        values = values.copy()
        values[:, lags == 0] = np.exp(values[:, lags == 0].clip(max=230))
        return values * spec.data.units[1] ** 2

    fields = request.simulated(Quantity(covariance, len(lags), natural))
    return request.dataset(
        fields, {"lag": lags}, long_name="autocovariance", units=squared_units(spec.series)
    )


def ar_coefficients(request: Bands, lags: int | None) -> xr.Dataset:
    process = request.spec.process
    first = process.factors[0] if process.factors else None
    if lags is None and type(first) is Autoregressive:
        quantity = Quantity(lambda eta: first.coefficients(eta[: first.order]).T, first.order)
        name = "AR coefficient"
    else:
        count = _DEFAULT_WEIGHTS if lags is None else whole_number(lags, "lags", 1, 1000)
        # The power series of 1 / transfer, from its values on a circle small enough for no term to wrap round.
        size = 6 * count + 10
        decay = 26 / size
        inside = 2 * np.pi * np.arange(size // 2 + 1) / size - 1j * decay

        def weights(eta: Array) -> Array:
            inverse = np.ones((eta.shape[1], len(inside)), complex)
            for factor, rows in process.split(eta.clip(-LINK_LIMIT, LINK_LIMIT)):
                inverse /= factor.transfer(rows, inside)
            series = np.nan_to_num(np.fft.irfft(inverse, size)[:, 1 : count + 1]).clip(-1e100, 1e100)
            return -series * np.exp(decay * np.arange(1, count + 1))

        quantity, name = Quantity(weights, count, cost=2 * size), "weight of the infinite autoregression"
    return request.dataset(
        request.simulated(quantity), {"lag": np.arange(1, quantity.width + 1)}, long_name=name
    )

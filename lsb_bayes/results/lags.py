"""Autocovariances and autoregressive weights over time."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import PACKAGE, Array, FitWarning, whole_number
from lsb_bayes.core.factors import LagPolynomial
from lsb_bayes.core.processes import Process
from lsb_bayes.data.transforms import taps_of
from lsb_bayes.kernels.layout import AR_ORDER
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.draws import Quantity
from lsb_bayes.results.spectra import Reading

_MOST_LAGS = 10_000
_DEFAULT_WEIGHTS = 10


def autocovariance(reading: Reading, lags: Any) -> xr.Dataset:
    wanted = range(whole_number(lags, "lags", 0, _MOST_LAGS) + 1) if np.ndim(lags) == 0 else lags
    lags = np.array(
        [whole_number(lag, "A lag", 0, _MOST_LAGS) for lag in np.asarray(wanted).tolist()], np.int64
    )
    if not len(lags):
        raise ValueError("lags is empty.")

    reading = replace(reading, request=reading.request.like_the_leader("difference"))
    request, name = reading.request, reading.name("autocovariance")
    if request.spec.difference and not reading.transformed:
        name = "autocovariance of the differences"
        warnings.warn(
            f"Under difference={request.spec.difference} the series has no autocovariance, so this is that of its "
            "differences. transformed=True gives the modelled series' without this warning.",
            FitWarning,
            skip_file_prefixes=(PACKAGE,),
        )

    def natural(values: Array) -> Array:
        values, variances = values.copy(), np.repeat(lags == 0, len(reading.scale))
        values[:, variances] = np.exp(values[:, variances].clip(max=230))
        return values * np.exp(reading.log_square(values))

    def quantity(member: Member) -> Quantity:
        units = reading.units(member)

        def covariance(eta: Array) -> Array:
            values = units.covariances(eta, lags)
            values[..., lags == 0] = np.log(
                values[..., lags == 0].clip(1e-100)
            )  # a variance's band stays positive
            return values

        return units.quantity(covariance, len(lags), natural, modal=True)

    fields = request.over_time(request.drawn(quantity))
    return request.dataset(
        fields, {"lag": lags} | reading.channels, long_name=name, units=reading.squared_units
    )


def _multiplied_out(process: Process, taps: Array, eta: Array) -> Array:
    """The phi of the product of `taps` and the autoregressive polynomials, shaped (points, lags)."""
    product = np.tile(taps, (eta.shape[1], 1))
    for factor, rows in process.split(eta):
        if factor.slot == AR_ORDER:
            before, product = product, np.pad(product, ((0, 0), (0, factor.lags[-1])))
            for lag, phi in zip(factor.lags, cast(LagPolynomial, factor).coefficients(rows), strict=True):
                product[:, lag : lag + before.shape[1]] -= phi[:, None] * before
    return 0 - product[:, 1:]


def _infinite_weights(process: Process, taps: Array, count: int) -> Quantity:
    return Quantity(
        lambda eta: -process.inverse_weights(eta, count, taps)[:, 1:], count, cost=12 * count + 20
    )


def ar_coefficients(reading: Reading, lags: int | None) -> xr.Dataset:
    request, process = (
        reading.request.like_the_leader("process", "transform", "difference"),
        reading.request.spec.process,
    )
    taps = taps_of(() if reading.transformed else request.spec.difference)
    orders = [int(factor.lags[-1]) for factor in process.factors if factor.slot == AR_ORDER]
    if lags is None and orders:
        quantity = Quantity(lambda eta: _multiplied_out(process, taps, eta), sum(orders) + len(taps) - 1)
        name = "AR coefficient"
    else:
        season = max([len(taps) - 1, *(int(factor.lags[0]) for factor in process.factors)])
        count = max(_DEFAULT_WEIGHTS, season + 1) if lags is None else whole_number(lags, "lags", 1, 1000)
        quantity, name = _infinite_weights(process, taps, count), "weight of the infinite autoregression"
    return request.dataset(
        request.over_time(request.drawn(lambda _: quantity)),
        {"lag": np.arange(1, quantity.width + 1)},
        long_name=name,
    )

"""The exponent of a spectrum's background, a power law under its peaks."""

from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.draws import Quantity
from lsb_bayes.results.spectra import Reading, angles_between

_FREQUENCIES = 48
# In log power, how far above the line a frequency keeps a quarter of its weight. It narrows, round by round.
_REACHES = (np.inf, 1.0, 0.6, 0.4, 0.3, 0.2, 0.2, 0.2)


def exponent(log_power: Array, angles: Array) -> Array:
    """Minus the slope of a line on log scales, along the last axis. Values far above the line lose their weight."""
    x = np.log(angles) - np.log(angles).mean()
    powers, above = np.vander(x, 3, increasing=True), np.zeros_like(log_power)
    for reach in _REACHES:
        weights = (1 + (above / reach) ** 2) ** -2
        mass, first, second = np.moveaxis(weights @ powers, -1, 0)
        total, moment = np.moveaxis((weights * log_power) @ powers[:, :2], -1, 0)
        slope = (mass * moment - first * total) / (mass * second - first**2)
        above = (log_power - ((total - slope * first) / mass)[..., None] - slope[..., None] * x).clip(0)
    return -slope


def spectral_slope(reading: Reading, between: Any) -> xr.Dataset:
    request = reading.request
    low, high = angles_between(request.spec.series, between, "between")
    if not low:
        raise ValueError(f"A power law has no value at 0, so between must start above it, not {between!r}.")
    angles = np.geomspace(low, high, _FREQUENCIES)

    def quantity(member: Member) -> Quantity:
        units = reading.units(member)
        return units.quantity(
            lambda eta: exponent(units.log_power(eta, angles), angles)[..., None],
            1,
            np.asarray,
            4 * _FREQUENCIES,
        )

    fields = request.over_time(request.drawn(quantity))
    return request.dataset(fields, reading.channels, long_name=reading.name("spectral exponent"))

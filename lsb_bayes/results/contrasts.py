"""Power in decibels against another period or condition."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import in_parallel, limit_threads
from lsb_bayes.data.periods import Period
from lsb_bayes.results import spectra
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.draws import Draws, difference
from lsb_bayes.results.spectra import Reading


def _in_decibels(sources: list[Draws], joint: bool) -> list[Draws]:
    def natural(log_ratio: Array) -> Array:
        return np.nan_to_num(log_ratio).clip(-1e3, 1e3) * spectra.DECIBELS

    return [replace(one, quantity=replace(one.quantity, natural=natural, joint=joint)) for one in sources]


def _log_means(sources: list[Draws], period: Array, strata: int | None = None) -> list[Array]:
    with limit_threads():
        return in_parallel(lambda source: source.log_mean(period, strata), sources)


def ratio(
    request: Bands, sources: list[Draws], before: Array, after: Array, strata: int | None = None
) -> Array:
    """The fields, (4, 1, width), of the mean power at the samples `after` over that at `before`, in dB."""
    ratios = list(map(difference, _log_means(sources, after, strata), _log_means(sources, before, strata)))
    return request.once(sources, ratios)


def log_power(
    reading: Reading, frequency: Any, bands: Any, joint: bool = True
) -> tuple[list[Draws], dict[str, Any]]:
    """Draws at these frequencies or in these bands, whose differences come out in dB; and their coordinates."""
    sources, coords = (
        spectra.log_density(reading, frequency) if bands is None else spectra.log_band_power(reading, bands)
    )
    return _in_decibels(sources, joint), coords


def _mean_power(
    reading: Reading, period: Period, frequency: Any, bands: Any
) -> tuple[list[Array], list[Draws], dict[str, Any]]:
    """Each member's log mean power in a period, and what `log_power` gave."""
    sources, coords = log_power(
        replace(reading, request=reading.request.selecting(period.labels)), frequency, bands
    )
    return _log_means(sources, period.samples), sources, coords


def contrast(reading: Reading, before: Any, after: Any, bands: Any, frequency: Any) -> xr.Dataset:
    request, series = reading.request, reading.request.spec.series
    first, second = Period.of(series, before, "before"), Period.of(series, after, "after")
    if bands is not None and frequency is not None:
        raise ValueError("Give bands or frequency, not both.")
    below, _, _ = _mean_power(reading, first, frequency, bands)
    above, sources, coords = _mean_power(reading, second, frequency, bands)
    attrs = {
        "long_name": reading.name("change in power"),
        "units": "dB",
        "baseline": str(first),
        "period": str(second),
    }
    return request.labelled(
        request.once(sources, list(map(difference, above, below))),
        coords,
        "frequency" if bands is None else "bands",
        attrs,
    )


def against(reading: Reading, baseline: Any, frequency: Any = None, bands: Any = None) -> xr.Dataset:
    """The spectrum, or the power in `bands`, at each time over its mean in the period `baseline`."""
    request = reading.request
    period = Period.of(request.spec.series, baseline, "baseline")
    sources, coords = log_power(reading, frequency, bands, joint=bands is None)
    means = (
        _mean_power(reading, period, frequency, bands)[0]
        if period.labels
        else _log_means(sources, period.samples)
    )
    sources = [replace(one, offset=mean) for one, mean in zip(sources, means, strict=True)]
    over = "time and frequency" if bands is None else "time"
    attrs = {"long_name": reading.name("change in power"), "units": "dB", "baseline": str(period)}
    return request.dataset(request.over_time(sources), coords, over, **attrs, baseline_ends=period.ends)

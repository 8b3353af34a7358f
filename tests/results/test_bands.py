"""Bands and derived quantities, against their plain definitions."""

import tracemalloc

import numpy as np
import pandas as pd
import plain
import pytest
from samples import CURVES, LINE, QUIET, drifting, steady
from scipy import integrate, signal, stats
from statsmodels.tsa.arima_process import arma2ar

import lsb_bayes as lsb

AT = [0, 150, 399]


@pytest.fixture(scope="module")
def sampled():
    return lsb.Model(drifting(length=400), lsb.AR(2), basis=LINE).fit(random_seed=1, draws=250, **QUIET)


@pytest.fixture(scope="module", params=list(CURVES), ids=repr)
def fitted(request):
    return lsb.Model(drifting(request.param, 400), request.param, basis=LINE).fit("map")


def frozen_at(fit, position):
    """The link-scale curves at one sample, from the coefficients as written."""
    u = (position + 1) / len(fit.series)
    return {name: np.polyval(coef[::-1], u) for name, coef in fit.coef.items() if name != "mean"}


def test_nuts_bands_are_quantiles_of_the_draws(sampled):
    coef = sampled.idata.posterior["pacf1"].to_numpy().reshape(-1, 2)
    draws = np.tanh(coef @ np.vander((np.array(AT) + 1) / 400, 2, increasing=True).T / 2)
    bands = sampled.curves(ci_prob=0.8, time=AT).sel(curve="pacf1")
    expected = np.quantile(draws, [0.5, 0.1, 0.9], axis=0)
    np.testing.assert_allclose([bands.estimate, bands.lower, bands.upper], expected, atol=1e-6)
    np.testing.assert_allclose(bands.sd, draws.std(0, ddof=1), rtol=1e-5)
    assert bands.attrs["band"] == "80% pointwise credible band"


def test_mle_bands_are_the_delta_method_on_the_link_scale():
    fit = lsb.Model(drifting(length=400), lsb.AR(2), basis=LINE).fit("mle")
    w = np.array([1, 151 / 400])
    eta, sd = w @ fit.coef["sigma"], np.sqrt(w @ fit.cov[4:6, 4:6] @ w)
    band = fit.curves(time=150).sel(curve="sigma").isel(time=0)
    expected = np.exp(eta + sd * stats.norm.ppf([0.5, 0.025, 0.975]))
    np.testing.assert_allclose([band.estimate, band.lower, band.upper], expected)
    assert float(band.sd) == pytest.approx(np.exp(eta) * sd)
    assert "confidence" in band.attrs["band"]


def test_a_simultaneous_band_holds_its_share_of_whole_draws(sampled):
    coef = sampled.idata.posterior["sigma"].to_numpy().reshape(-1, 2)
    draws = np.exp(coef @ np.vander(np.arange(1, 401) / 400, 2, increasing=True).T)
    wide, narrow = (sampled.curves(simultaneous=flag).sel(curve="sigma") for flag in (True, False))
    inside = ((wide.lower.to_numpy() <= draws) & (draws <= wide.upper.to_numpy())).all(1)
    assert inside.mean() == pytest.approx(0.95, abs=0.003)
    assert ((wide.lower < narrow.lower) & (narrow.upper < wide.upper)).all()
    assert "simultaneous" in wide.attrs["band"]


def test_a_lines_simultaneous_band_lies_between_the_pointwise_one_and_scheffes():
    fit = lsb.Model(drifting(), lsb.AR(2), basis=LINE, mean=LINE).fit("mle")
    band = fit.curves(simultaneous=True).sel(curve="mean")
    multiple = (band.upper - band.estimate) / band.sd
    assert ((multiple > 2.3) & (multiple < np.sqrt(stats.chi2.ppf(0.95, 2)) + 0.03)).all()


def test_the_spectrum_is_that_of_the_frozen_process(fitted):
    frequency = np.array([0.01, 0.2, 0.5])
    expected = [
        4 * np.pi * np.exp(plain.log_spectrum(frozen_at(fitted, t), 2 * np.pi * frequency)) for t in AT
    ]
    spectrum = fitted.spectrum(frequency, time=AT)
    np.testing.assert_allclose(spectrum.estimate, expected, rtol=1e-8)
    np.testing.assert_allclose(fitted.spectrum(frequency, True, time=AT).upper, 10 * np.log10(spectrum.upper))
    assert np.isfinite(fitted.spectrum(time=AT).upper).all()


def test_autocovariances_are_those_of_the_frozen_process(fitted):
    expected = np.array([plain.autocovariance(frozen_at(fitted, t), 8) for t in AT])
    np.testing.assert_allclose(
        fitted.autocovariance([0, 1, 7], time=AT).estimate, expected[:, [0, 1, 7]], atol=1e-7
    )
    assert fitted.autocovariance(3, time=AT).lag.to_numpy().tolist() == [0, 1, 2, 3]


def test_band_powers_are_integrals_that_add_up_to_the_variance(fitted):
    power = fitted.band_power({"low": (0, 0.13), "high": (0.13, 0.5)}, time=AT, draws=50).estimate
    variance = fitted.autocovariance([0], time=AT, draws=50).estimate[:, 0]
    np.testing.assert_allclose(power.sum("band"), variance, rtol=1e-3)
    high = integrate.quad(
        lambda f: np.exp(plain.log_spectrum(frozen_at(fitted, 0), np.array([f]))[0]), 0.26 * np.pi, np.pi
    )
    assert float(power.sel(band="high")[0]) == pytest.approx(2 * high[0], rel=1e-3)


@pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
def test_a_sharp_moving_peak_is_located_and_integrated():
    y = lsb.simulate(
        lsb.AR(2), {"pacf1": [0.5, 1], "pacf2": -4.5, "sigma": 0}, 2000, basis=LINE, random_seed=1
    )
    fit, at = lsb.Model(y, lsb.AR(2), basis={"pacf1": LINE}).fit("map"), np.arange(7, 2000, 301)
    phi1, phi2 = fit.ar_coefficients(time=at).estimate.to_numpy().T
    expected = np.arccos(phi1 * (phi2 - 1) / (4 * phi2)) / (2 * np.pi)
    np.testing.assert_allclose(fit.peak_frequency(time=at).estimate, expected, atol=2e-5)
    np.testing.assert_allclose(fit.peak_frequency((0.3, 0.4), time=at).estimate, 0.3)
    variance = fit.autocovariance([0], time=at).estimate
    np.testing.assert_allclose(fit.band_power((0, 0.5), time=at, draws=20).estimate, variance, rtol=3e-3)


def test_infinite_autoregressions_match_statsmodels_and_the_binomial_series():
    fit = lsb.Model(drifting(lsb.ARMA(1, 1), 400), lsb.ARMA(1, 1), basis=LINE).fit("map")
    phi, theta = fit.curves(time=150).estimate[:2, 0].to_numpy()
    np.testing.assert_allclose(fit.ar_coefficients(time=150).estimate, [[phi]])
    np.testing.assert_allclose(
        fit.ar_coefficients(6, time=150).estimate[0], -arma2ar([1, -phi], [1, theta], 7)[1:], atol=1e-9
    )
    fit = lsb.Model(drifting(lsb.FD(), 400), lsb.FD(), basis=LINE).fit("map")
    delta, j = float(fit.curves(time=150).estimate[0, 0]), np.arange(1, 11)
    np.testing.assert_allclose(
        fit.ar_coefficients(time=150).estimate[0], -np.cumprod((j - 1 - delta) / j), atol=1e-9
    )


@pytest.mark.parametrize("fs", [1, 250, 0.01])
def test_a_stationary_spectrum_agrees_with_welch(fs):
    y = 7 * steady(lsb.AR(2), 40_000, pacf1=1, pacf2=-0.8)
    frequency, density = signal.welch(y, fs, nperseg=64, detrend=False)
    fit = lsb.Model(y, lsb.AR(2), basis=lsb.Constant(), fs=fs).fit("mle")
    ratio = fit.spectrum(frequency[1:-1], time=0).estimate[0] / density[1:-1]
    np.testing.assert_allclose(ratio, 1, atol=0.12)
    assert float(ratio.mean()) == pytest.approx(1, abs=0.015)


def test_a_band_does_not_depend_on_the_other_times_asked_for(sampled):
    some, every = sampled.spectrum([0.1], time=AT), sampled.spectrum([0.1])
    np.testing.assert_allclose(some.to_dataarray(), every.sel(time=AT).to_dataarray(), rtol=1e-6)


def test_memory_does_not_grow_with_draws_times_time_times_frequency():
    fit = lsb.Model(drifting(length=5000), lsb.AR(2), basis=LINE).fit("map")
    assert fit.curves().sizes["time"] == 2000
    tracemalloc.start()
    fit.spectrum(time=np.arange(400), draws=2000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 129 * 2000 * 8 / 10


def test_dates_zones_and_units_reach_every_result():
    index = pd.date_range("2021-03-20", periods=400, freq="h", tz="Europe/Paris")
    y = pd.Series(drifting(length=400), index, name="flow")
    y.attrs["units"] = "m"
    fit = lsb.Model(y.drop(index[50:55]), lsb.AR(1), basis=LINE).fit("map")
    request = {"time": slice("2021-03-28", "2021-03-28"), "draws": 20}
    day = [fit.spectrum(**request), fit.peak_frequency(**request), fit.band_power((0, 0.1), **request)]
    day += [fit.autocovariance(1, **request), fit.ar_coefficients(**request)]
    assert all(result.indexes["time"].equals(index[192:215]) for result in day)
    assert fit.curves().indexes["time"].equals(index)
    assert np.flatnonzero(fit.residuals().isnull()).tolist() == [50, 51, 52, 53, 54]
    assert fit.forecast(2, draws=20).indexes["time"][0] == index[-1] + pd.Timedelta("1h")
    assert str(fit.idata.observed_data.indexes["time"].tz) == "Europe/Paris"
    assert (day[0].units, day[1].units, day[2].units) == ("m²/(cycles per hour)", "cycles per hour", "m²")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.curves(ci_prob=95), "between 0 and 1"),
        (lambda fit: fit.curves(time=[9999]), "outside"),
        (lambda fit: fit.spectrum([0.7]), "fs/2"),
        (lambda fit: fit.spectrum("alpha"), "must be numbers"),
        (lambda fit: fit.band_power({"a": (0.3, 0.1)}), "low < high"),
        (lambda fit: fit.band_power({}), "empty"),
        (lambda fit: fit.autocovariance([-1]), "at least 0"),
        (lambda fit: fit.autocovariance([0.5]), "whole number"),
        (lambda fit: fit.peak_frequency(0.2), "pair"),
        (lambda fit: fit.forecast(0), "at least 1"),
        (lambda fit: fit.forecast(3, "cubic"), "hold, linear"),
    ],
)
def test_bad_requests_name_their_cause(sampled, call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(sampled)


def test_flat_stretches_get_the_bands_that_each_time_would_alone():
    fit = lsb.Model(drifting(length=400), lsb.AR(2), basis=lsb.Piecewise([0.3])).fit("map")
    together = fit.spectrum([0.1], time=[0, 119, 120, 399, 5]).to_dataarray()
    for i, time in enumerate(together.time):
        np.testing.assert_allclose(together[:, i], fit.spectrum([0.1], time=time).to_dataarray()[:, 0])

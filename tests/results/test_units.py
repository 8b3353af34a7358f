"""Spectra, powers and autocovariances in the series' own units, under transforms and differences."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal
from statsmodels.tsa.arima_process import arma2ar

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
ONCE = {"time": 0, "draws": 20}


def noise(length, ar=(1, -0.6), seed=0):
    return signal.lfilter([1], ar, np.random.default_rng(seed).standard_normal(length))


def fitted(y, process=lsb.AR(1), **options):  # noqa: B008
    return lsb.Model(y, process, basis=lsb.Constant(), **options).fit("map", progressbar=False)


def test_a_differenced_models_spectrum_agrees_with_welch():
    y = signal.lfilter([1], np.convolve([1, -1], [1, 0, 0, 0, -1]), noise(20_000))
    fit = fitted(y, difference=(1, 4), fs=8)
    frequency, density = signal.welch(y, 8, window=("kaiser", 20), nperseg=512, detrend=False)
    clear = np.abs(frequency - 2 * np.round(frequency / 2)) > 0.3
    ratio = fit.spectrum(frequency[clear], **ONCE).estimate[0] / density[clear]
    assert float(np.log(ratio).mean()) == pytest.approx(0, abs=0.05)
    assert float(np.log(ratio).std()) < 0.2
    alone = fitted(np.diff(y)[4:] - np.diff(y)[:-4], fs=8).spectrum(**ONCE)
    np.testing.assert_allclose(fit.spectrum(transformed=True, **ONCE).estimate, alone.estimate, rtol=1e-4)


def test_poles_are_finite_found_and_integrated():
    fit = fitted(signal.lfilter([1], np.r_[1, np.zeros(11), -1], noise(600)), difference=12)
    grid = np.linspace(0, 0.5, 60_001)
    density = fit.spectrum(grid, **ONCE).estimate[0]
    assert float(density[10_000]) == pytest.approx(
        float(density[10_100]), rel=0.03
    )  # 1/12, and fs/2T further
    powers = fit.band_power([(0, 0.5), (0.05, 0.1)], **ONCE).estimate[0]
    parts = [density, density[6000:12_001]]
    np.testing.assert_allclose(powers, [part.integrate("frequency") for part in parts], rtol=1e-3)
    assert fit.peak_frequency((0.03, 0.4), **ONCE).estimate.item() == pytest.approx(1 / 12, abs=1 / 1200)


@pytest.mark.parametrize(
    ("transform", "y", "formula"),
    [
        ("log", np.exp(2 + 0.7 * noise(2000)), lambda m, g: np.exp(2 * m + g[0]) * np.expm1(g)),
        ("sqrt", (7 + noise(2000)) ** 2, lambda m, g: 4 * m**2 * g + 2 * g**2),
        (0.5, (7 + noise(2000)) ** 2, lambda m, g: (1 + m / 2) ** 2 * g + g**2 / 8),
    ],
)
def test_a_transform_is_undone_as_its_closed_form_has_it(transform, y, formula):
    fit = fitted(y, transform=transform)
    modelled = fit.autocovariance(60, transformed=True, **ONCE).estimate[0].to_numpy()
    expected = formula(fit.coef["mean"][0], modelled)
    np.testing.assert_allclose(fit.autocovariance(60, **ONCE).estimate[0], expected, atol=1e-3 * expected[0])
    spectrum = fit.spectrum(**ONCE).estimate[0]
    cosines = np.cos(2 * np.pi * np.outer(spectrum.frequency, np.arange(1, 61)))
    np.testing.assert_allclose(spectrum, 2 * expected[0] + 4 * cosines @ expected[1:], rtol=0.01)
    assert fit.band_power((0, 0.5), **ONCE).estimate.item() == pytest.approx(expected[0], rel=2e-3)


def test_under_a_difference_the_power_follows_the_local_level():
    y = xr.DataArray(np.exp(np.cumsum(0.004 + 0.01 * noise(1000, [1]))), dims="time", attrs={"units": "t"})
    fit, at = fitted(y, lsb.WhiteNoise(), transform="log", difference=1), [100, 500, 900]
    own, modelled = (fit.spectrum([0.2], time=at, draws=20, transformed=flag) for flag in (False, True))
    gain = 4 * np.sin(0.2 * np.pi) ** 2
    np.testing.assert_allclose(
        own.estimate[:, 0], modelled.estimate[:, 0] * y.values[at] ** 2 / gain, rtol=0.05
    )
    assert own.units.startswith("t²")
    assert modelled.units.startswith("units²")
    with pytest.warns(lsb.FitWarning, match="no autocovariance"):
        variance = fit.autocovariance([0], time=at, draws=20)
    np.testing.assert_allclose(variance.estimate[:, 0], (0.01 * y.values[at]) ** 2, rtol=0.15)
    assert "differences" in variance.long_name


@pytest.mark.parametrize("transform", ["log", -1, 2])
@pytest.mark.parametrize("difference", [None, 1])
def test_a_wandering_series_keeps_a_plausible_power(transform, difference):
    y = 1e40 ** (transform == "log") * np.exp(np.cumsum(0.05 * noise(400, [1], seed=3)))
    power = fitted(y, transform=transform, difference=difference).band_power((0, 0.5), time=200, draws=200)
    assert 0.03 < power.estimate.item() / y.var() < 30
    assert power.upper.item() / y.var() < 1000


def test_seasonal_factors_and_differences_are_multiplied_out():
    y = noise(500, np.convolve([1, -0.5], [1, 0, 0, 0, -0.4])).cumsum()
    fit = fitted(y, lsb.SARMA((1, 0), (1, 1), 4), difference=1)
    phi, seasonal, theta = fit.curves(time=0).estimate[:3, 0].to_numpy()
    product = np.convolve([1, -phi], [1, 0, 0, 0, -seasonal])
    whole, moving = np.convolve(product, [1, -1]), [1, 0, 0, 0, theta]
    np.testing.assert_allclose(fit.ar_coefficients(transformed=True, **ONCE).estimate[0], -product[1:])
    np.testing.assert_allclose(fit.ar_coefficients(**ONCE).estimate[0], -whole[1:])
    weights = fit.ar_coefficients(14, **ONCE).estimate[0]
    np.testing.assert_allclose(weights, -arma2ar(whole, moving, 15)[1:], atol=1e-8)
    response = signal.lfilter(moving, product, np.eye(400)[0]) * np.exp(fit.coef["sigma"][0])
    expected = np.correlate(response, response, "full")[399:409]
    np.testing.assert_allclose(
        fit.autocovariance(9, transformed=True, **ONCE).estimate[0], expected, atol=1e-8
    )

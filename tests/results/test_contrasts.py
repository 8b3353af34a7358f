"""Contrasts and baselines, against their plain definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import LINE, QUIET, drifting
from scipy import stats

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
EARLY, LATE, FREQUENCY = slice(0, 149), slice(220, None), [0.0, 0.1, 0.3]
BANDS = {"slow": (0, 0.1), "fast": (0.2, 0.5)}


@pytest.fixture(scope="module")
def fit():
    basis = {"pacf": lsb.Piecewise([0.4], lsb.Spline(3)), "sigma": lsb.Seasonal(5, 1)}
    return lsb.Model(drifting(length=400), lsb.AR(2), basis=basis).fit("map")


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 399), min_size=4, max_size=4))
def test_a_contrast_is_the_ratio_of_the_mean_powers(fit, ends):
    before, after = slice(*sorted(ends[:2])), slice(*sorted(ends[2:]))
    spectrum, power = fit.spectrum(FREQUENCY, draws=20).estimate, fit.band_power(BANDS, draws=20).estimate
    for whole, request in ((spectrum, {"frequency": FREQUENCY}), (power, {"bands": BANDS})):
        first, second = (10 * np.log10(whole.sel(time=span).mean("time")) for span in (before, after))
        np.testing.assert_allclose(
            fit.contrast(before, after, draws=20, **request).estimate, second - first, atol=1e-7
        )
        against = (fit.band_power if "bands" in request else fit.spectrum)(
            **request, baseline=before, draws=20
        )
        np.testing.assert_allclose(against.estimate, 10 * np.log10(whole) - first, atol=1e-7)
        assert against.units == "dB"


def test_nuts_gives_quantiles_of_each_draws_contrast():
    fit = lsb.Model(drifting(length=400), lsb.AR(1), basis=LINE).fit(
        random_seed=1, draws=100, chains=2, **QUIET
    )
    u = np.vander(np.arange(1, 401) / 400, 2, increasing=True).T
    pacf, sigma = (fit.idata.posterior[name].to_numpy().reshape(-1, 2) @ u for name in ("pacf1", "sigma"))
    z = np.exp(2j * np.pi * np.array(FREQUENCY))[:, None, None]
    power = np.exp(2 * sigma) / np.abs(1 - np.tanh(pacf / 2) * z) ** 2
    draws = 10 * np.log10(power[..., 220:].mean(-1) / power[..., :150].mean(-1))
    band, wide = (fit.contrast(EARLY, LATE, frequency=FREQUENCY, simultaneous=flag) for flag in (False, True))
    expected = np.quantile(draws, [0.5, 0.025, 0.975], axis=1)
    np.testing.assert_allclose([band.estimate, band.lower, band.upper], expected, atol=0.01)
    inside = ((wide.lower.to_numpy() <= draws.T) & (wide.upper.to_numpy() >= draws.T)).all(1)
    assert inside.mean() == pytest.approx(0.95, abs=0.011)


def test_the_mle_of_a_variance_ratio_has_the_f_interval():
    y = np.random.default_rng(0).standard_normal(1000) * np.repeat([1, 3], 500)
    series = pd.Series(y, pd.date_range("2020-01-01", periods=1000))
    fit = lsb.Model(series, lsb.WhiteNoise(), basis=lsb.Piecewise([0.5]), mean=None).fit("mle")
    found = fit.contrast(slice(None, "2020-12"), ("2022", "2022"), (0, 0.5), draws=20_000)
    expected = np.mean(y[500:] ** 2) / np.mean(y[:500] ** 2) * stats.f.ppf([0.5, 0.025, 0.975], 500, 500)
    np.testing.assert_allclose(
        [found.estimate, found.lower, found.upper], 10 * np.log10(expected)[:, None], atol=0.03
    )
    assert (found.baseline, found.band.item()) == ("2020-01-01 to 2020-12-31", "0-0.5")
    same = fit.spectrum(baseline=slice("2020-03", "2020-06"), time="2020-09-09", simultaneous=True)
    assert not same.to_dataarray().any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.contrast(3, LATE), "before must be a period"),
        (lambda fit: fit.contrast(EARLY, slice(900, 999)), "series"),
        (lambda fit: fit.contrast(EARLY, LATE, BANDS, frequency=[0.1]), "not both"),
        (lambda fit: fit.spectrum(baseline=True), "baseline must be a period"),
        (lambda fit: fit.band_power(None, baseline=EARLY), "A band"),
        (lambda fit: fit.spectrum(transformed="log"), "True or False"),
    ],
)
def test_bad_requests_name_their_cause(fit, call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(fit)

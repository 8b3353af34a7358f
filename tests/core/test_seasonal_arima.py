"""Seasonal factors, differences, transforms and outliers, against statsmodels and plain definitions."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

PROCESS = lsb.SARMA((1, 0), (0, 1), period=12)
COEF = {"pacf1": [0.8], "seasonal_ma_pacf1": [-1.2], "sigma": [-3.0]}
OPTIONS = {"basis": lsb.Constant(), "transform": "log", "difference": (1, 12)}


def sales(gaps=()):
    y = lsb.simulate(PROCESS, COEF, 200, random_seed=1, **OPTIONS)
    y[list(gaps)] = np.nan
    return y


def theirs(y):
    model = SARIMAX(np.log(y), order=(1, 1, 0), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
    return model.smooth([np.tanh(0.4), np.tanh(-0.6), np.exp(-6)])


@pytest.mark.parametrize("gaps", [(), (40, 41, 100, 195)])
def test_the_likelihood_is_that_of_sarimax_with_the_jacobian(gaps):
    y = sales(gaps)
    expected = theirs(y).llf_obs[13:].sum() - np.nansum(np.log(y[13:]))
    assert lsb.Model(y, PROCESS, mean=None, **OPTIONS).loglik(COEF) == pytest.approx(expected, abs=1e-5)


def test_all_four_factors_multiply_as_in_sarimax():
    y, eta = np.random.default_rng(0).standard_normal(150), np.array([0.5, -0.7, 0.9, 1.1])
    process = lsb.SARMA((1, 1), (1, 1), period=4)
    coef = {curve.name: value for curve, value in zip(process.curves, [*eta, 0.0], strict=True)}
    expected = SARIMAX(y, order=(1, 0, 1), seasonal_order=(1, 0, 1, 4)).loglike([*np.tanh(eta / 2), 1.0])
    assert lsb.Model(y, process, basis=lsb.Constant(), mean=None).loglik(coef) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("gaps", [(), (40, 190, 199)])
def test_forecasts_are_those_of_sarimax_in_the_series_units(gaps):
    y = sales(gaps)
    fit = lsb.Model(y, PROCESS, mean=None, **OPTIONS).fit("mle")
    phi, theta, sigma = fit.curves().estimate[:, 0].to_numpy()
    expected = theirs(y).model.smooth([phi, theta, sigma**2]).get_forecast(24)
    ahead = fit.forecast(24, draws=4000)
    np.testing.assert_allclose(np.log(ahead.estimate), expected.predicted_mean, atol=1e-5)
    np.testing.assert_allclose(np.log(ahead.upper / ahead.lower), 3.92 * expected.se_mean, rtol=0.1)
    assert (ahead["draws"] > 0).all()


def test_outliers_are_found_listed_and_integrated_out(tmp_path):
    clean = lsb.simulate(lsb.AR(1), {"pacf1": 2, "sigma": 0}, 400, basis=lsb.Constant(), random_seed=4)
    y = pd.Series(clean, pd.date_range("2000", periods=400))
    y.iloc[[50, 200, 201, 333]] += [9, -12, -12, 700]
    fit = lsb.Model(y, lsb.AR(1), outliers=True).fit("mle")
    assert fit.outliers.equals(y.index[[50, 200, 201, 333]])
    assert "2000-02-20" in repr(fit)
    assert fit.loglik == pytest.approx(
        lsb.Model(y.mask(y.index.isin(fit.outliers)), lsb.AR(1)).fit("mle").loglik
    )
    assert lsb.Model(y, lsb.AR(1), outliers=list(fit.outliers)).loglik(fit.coef) == pytest.approx(fit.loglik)
    fit.save(tmp_path / "fit.nc")
    assert lsb.load(tmp_path / "fit.nc").outliers.equals(fit.outliers)


@pytest.mark.parametrize("size", [40, 1000])
def test_a_huge_value_in_white_noise_is_an_outlier(size):
    for y in np.random.default_rng(0).standard_normal((10, 300)):
        y[120] = size
        assert 120 in lsb.Model(y, lsb.AR(1), outliers=True).spec.outliers


@pytest.mark.parametrize("kind", ["tidy", "step", "onset"])
def test_a_step_or_an_onset_is_no_outlier(kind):
    found, late = 0, np.arange(400) >= 200
    for seed in range(20):
        y = lsb.simulate(lsb.AR(1), {"pacf1": 1.5, "sigma": 0}, 400, basis=lsb.Constant(), random_seed=seed)
        y = {"tidy": y, "step": y + 15 * late, "onset": y * (1 + 20 * late)}[kind]
        found += len(lsb.Model(y, lsb.AR(1), outliers=True).spec.outliers)
    assert found <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "positive values"),
        ({"transform": "cube"}, "transform"),
        ({"difference": -1}, "lag"),
        ({"difference": 1}, "constant once differenced"),
        ({"difference": 99}, "too short"),
        ({"outliers": np.arange(100) == 3}, "not a mask"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lsb.Model(np.arange(100.0), lsb.AR(1), **options)

import numpy as np
import plain
import pytest
from samples import CURVES, LINE, QUIET, drifting, steady
from scipy import linalg, stats
from statsmodels.tsa.arima.model import ARIMA

import lsb_bayes as lsb
from lsb_bayes.fits.backtest import _crps


@pytest.mark.parametrize("gaps", [[], [5, 1990, 1998, 1999]])
def test_stationary_forecasts_agree_with_statsmodels(gaps):
    y = 10 * steady(lsb.ARMA(1, 1), 2000, pacf1=1.6, ma_pacf1=0.8, mean=5)
    y[gaps] = np.nan
    ours = (
        lsb.Model(y, lsb.ARMA(1, 1), basis=lsb.Constant()).fit("mle").forecast(8, draws=600 if gaps else 2000)
    )
    theirs = ARIMA(y, order=(1, 0, 1)).fit().get_forecast(8)
    np.testing.assert_allclose(ours.estimate, theirs.predicted_mean, atol=0.02)
    np.testing.assert_allclose(ours.sd, theirs.se_mean, rtol=0.08 if gaps else 0.015)
    assert ours.draws.dims == ("draw", "time")


@pytest.mark.parametrize("process", list(CURVES), ids=repr)
def test_a_held_forecast_is_the_conditional_mean_of_the_last_frozen_process(process):
    y = drifting(process, 150)
    fit = lsb.Model(y, process, basis=LINE).fit("map")
    last = {name: coef.sum() for name, coef in fit.coef.items()}
    mean = last.pop("mean")
    covariance = linalg.toeplitz(plain.autocovariance(last, 154))
    expected = mean + covariance[150:, :150] @ np.linalg.solve(covariance[:150, :150], y - mean)
    np.testing.assert_allclose(fit.forecast(4, draws=20).estimate, expected, atol=1e-6)


def test_linear_continues_the_curves_and_hold_does_not():
    y = lsb.simulate(lsb.WhiteNoise(), {"sigma": [0, 1], "mean": [0, 10]}, 1000, basis=LINE, random_seed=1)
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=LINE, mean=LINE).fit("mle")
    for rule, u in (("hold", 1), ("linear", 1.5)):
        last = fit.forecast(500, rule, draws=4000).isel(time=-1)
        assert float(last.estimate) == pytest.approx(fit.coef["mean"] @ [1, u])
        w = np.array([1, u])
        variance = np.exp(2 * fit.coef["sigma"] @ w + 2 * w @ fit.cov[:2, :2] @ w) + w @ fit.cov[2:, 2:] @ w
        assert float(last.sd) == pytest.approx(np.sqrt(variance), rel=0.03)


def test_bands_include_the_uncertainty_of_the_curves():
    y = steady(lsb.WhiteNoise(), 60)
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), mean=lsb.Polynomial(3)).fit("mle")
    last = fit.curves(time=59).isel(time=0)
    expected = np.hypot(last.estimate.sel(curve="sigma"), last.sd.sel(curve="mean"))
    assert float(fit.forecast(1, draws=4000).sd[0]) == pytest.approx(float(expected), rel=0.03)


def test_forecasts_repeat_with_a_seed_and_widen_when_simultaneous():
    fit = lsb.Model(drifting(), lsb.AR(2), basis=LINE).fit(random_seed=1, draws=200, **QUIET)
    one, again, other = (fit.forecast(5, draws=400, random_seed=seed) for seed in (1, 1, 2))
    assert one.identical(again)
    assert not one.equals(other)
    wide = fit.forecast(5, draws=400, random_seed=1, simultaneous=True)
    assert float(
        ((wide.lower <= wide.draws) & (wide.draws <= wide.upper)).all("time").mean()
    ) == pytest.approx(0.95)


def test_crps_matches_the_closed_form_for_a_normal():
    paths = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    expected = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert _crps(paths, np.array([0.7]))[0] == pytest.approx(expected, abs=1e-4)


def test_a_backtest_prefers_the_right_model_and_never_sees_the_future():
    y = drifting(length=500)

    def scores(values, process):
        return lsb.Model(values, process, basis=LINE).fit("mle").backtest(2, 12, **QUIET)

    right = scores(y, lsb.AR(2))
    assert right.crps.mean() < scores(y, lsb.WhiteNoise()).crps.mean()
    changed = scores(np.r_[y[:400], y[400:] + 1], lsb.AR(2))
    assert changed.sel(origin=slice(0, 397)).equals(right.sel(origin=slice(0, 397)))
    first = lsb.Model(y[:350], lsb.AR(2), basis=LINE).fit("mle").forecast(2, draws=20)
    np.testing.assert_allclose(right.error[0], y[350:352] - first.estimate, atol=1e-6)

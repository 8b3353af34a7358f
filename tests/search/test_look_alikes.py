"""Patterns that pass for something else: a link, a season, an outlier or a change."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter, welch

import lsb_bayes as lsb
from lsb_bayes.modelling.ties import interpolated_runs


def auto(y, **options):
    return lsb.auto(y, method="laplace", random_seed=1, progressbar=False, **options)


def laplace(y, process, **options):
    return lsb.Model(y, process, **options).fit("laplace", random_seed=1, progressbar=False)


def red(seed, shape, phi=0.5):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(shape))


def one_source(lag):
    rng = np.random.default_rng(1)
    source = lfilter([1], [1, -1.6, 0.9], rng.standard_normal(2000))
    clean, noisy = rng.standard_normal((2, 2000)) * [[0.3], [3]]
    signals = pd.DataFrame({"A": source + clean, "B": np.roll(source, lag) + noisy})
    return laplace(signals[lag:], lsb.VAR(4), basis=lsb.Constant())


def test_one_source_at_two_sensors_has_no_direction():
    fit = one_source(0)
    with pytest.warns(lsb.FitWarning, match="time reversed"):
        link = fit.connections().set_index(["source", "target"]).loc["A", "B"]
    assert link.same_reversed
    assert link.log_bf10 > 100
    assert "time reversed" in fit.describe()
    assert "No directed link" in fit.describe()


def test_a_lag_of_one_sample_has_a_direction():
    assert "predict the second: A → B" in one_source(1).describe()


@pytest.mark.parametrize("height", [0, 3])
def test_an_evoked_response_that_the_mean_misses_is_named(height):
    peaks = height * np.exp(-0.5 * ((np.arange(100) - [[40], [46]] * np.ones(1)) / 3) ** 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        laplace(red(2, (60, 2, 100)) + peaks, lsb.VAR(3), dims=("trial", "channel", "time"))
    assert any("evoked response" in str(one.message) for one in caught) == bool(height)


@pytest.mark.parametrize("rule", ["MS", "ME", "WOM-3FRI"])
def test_wild_days_of_the_calendar_are_forecast(rule, tmp_path):
    days = pd.date_range("2020-01-02", periods=760)
    special = days.isin(pd.date_range(days[0], days[-1], freq=rule))
    sales = pd.Series(100 + 3 * red(3, 760, 0) + 40 * special, days)
    auto(sales[:700]).save(tmp_path / "fit.nc")
    fit = lsb.load(tmp_path / "fit.nc")
    assert len(fit.outliers) == 0
    np.testing.assert_allclose(fit.forecast(60).estimate, 100 + 40 * special[700:], atol=3)


def test_calendar_refuses_what_it_cannot_place():
    with pytest.raises(ValueError, match="takes days such as"):
        lsb.Calendar(["32"])
    with pytest.raises(ValueError, match="needs a series with dates"):
        lsb.Model(red(4, 100), lsb.AR(1), mean=lsb.Calendar(["1"]))


@pytest.mark.parametrize("decimals", [15, 3])
def test_interpolated_gaps_are_named_and_left_out(decimals):
    values = pd.Series(red(5, 600))
    values[100:140] = values[400:415] = np.nan
    filled = values.interpolate().round(decimals)
    assert interpolated_runs(filled.to_numpy()) == ((100, 140), (400, 415))
    fit = auto(filled)
    assert "exactly straight" in fit.search.reason
    assert fit.stationarity().conclusion != "change"
    with pytest.warns(lsb.FitWarning, match="exactly straight"):
        laplace(filled, lsb.AR(1))


@pytest.mark.parametrize("method", ["pchip", "akima", "cubic"])
def test_curved_interpolation_is_named_too(method):
    values = pd.Series(red(5, 400))
    values[100:130] = values[250:290] = np.nan
    assert interpolated_runs(values.interpolate(method).to_numpy()) == ((100, 130), (250, 290))


def test_a_payday_moves_off_weekends():
    days = pd.date_range("2020", periods=790)
    paid = days.isin([pd.offsets.BDay().rollback(day) for day in days[days.day == 25]])
    fit = auto(pd.Series(red(3, 790, 0) + 40 * paid, days)[:700])
    np.testing.assert_allclose(fit.forecast(90).estimate, 40 * paid[700:], atol=1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(-5, 0), st.floats(0, 0.99), st.sampled_from([100, 3000]))
def test_a_converters_steps_are_not_interpolation(seed, log_step, phi, length):
    step = 10**log_step
    assert interpolated_runs((np.round(red(seed, length, phi) / step) * step).round(6)) == ()


def test_a_rounded_ramp_has_no_season():
    ramp = np.round(2 * (np.linspace(0, 10, 600) + 0.12 * red(6, 600, 0))) / 2
    fit = auto(ramp)
    assert "season" not in fit.describe()
    assert (fit.changes()["probability"] < 0.5).all()


def test_a_fixed_difference_keeps_the_season():
    t = np.arange(200)
    y = np.exp(0.01 * t + 0.02 * red(7, 200, 1) + 0.15 * np.sin(np.pi * t / 6) + 0.02 * red(8, 200, 0))
    assert "a season of 12" in auto(y, transform="log", difference=1).describe()


def test_what_was_never_negative_is_not_forecast_so():
    falling = (np.linspace(40, 1, 120) + red(9, 120, 0)).clip(0.1)
    assert auto(falling).forecast(24).lower.min() >= 0
    assert auto(falling - 2).forecast(24).lower.min() < -2


def test_an_uncentred_covariate_leaves_the_trend_among_the_data():
    price = pd.DataFrame({"price": 5 + 0.3 * red(10, 200)})
    y = np.exp(8 - 0.2 * price["price"] + 0.05 * red(11, 200))
    fit = laplace(y, lsb.AR(1), basis=lsb.Constant(), mean=lsb.Covariates(price), transform="log")
    trend = fit.components().estimate.sel(component="trend")
    assert trend.mean().item() == pytest.approx(y.median(), rel=0.02)
    assert f"{fit.summary().loc['mean[price]'].iloc[0]:+.2f}"[:4] in fit.describe()
    assert "for price" in fit.describe()


def test_the_spectrum_is_welchs_but_twice_it_at_the_ends():
    y = red(12, 40_000, 0)
    frequency, density = welch(y, nperseg=16, detrend=False)
    ours = laplace(y, lsb.WhiteNoise(), basis=lsb.Constant()).spectrum(frequency).estimate.isel(time=0)
    np.testing.assert_allclose(ours / density, [2, *[1] * 7, 2], rtol=0.06)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_season_is_found_in_any_units(scale):
    y = 3 * np.sin(2 * np.pi * np.arange(210) / 7) + np.random.default_rng(0).standard_normal(210)
    fit = lsb.auto(scale * y, method="map", progressbar=False)
    assert [term.season for term in fit.spec.terms("mean") if term.season] == [7]

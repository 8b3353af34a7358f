"""What `auto` says of effects and seasons, and the words in which it says things."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lsb_bayes as lsb

MONTHS, T = pd.date_range("2000", periods=240, freq="MS"), np.arange(240)
QUIET = {"random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")


def noise(seed, length=240, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(length))


def likely(fit):
    return fit.changes().query("probability >= 0.5")


@pytest.mark.parametrize(("size", "delay", "said"), [(1 / 3, 0, "shrank to 3"), (1, 2, "later")])
def test_a_season_that_changes_is_found(size, delay, said):
    cycle = np.where(T < 130, np.sin(np.pi * T / 6), size * np.sin(np.pi * (T - delay) / 6))
    fit = lsb.auto(pd.Series(5 + 0.3 * cycle + 0.03 * noise(1), MONTHS), method="laplace", **QUIET)
    (found,) = likely(fit).itertuples()
    assert found.what == "season"
    assert abs(MONTHS.get_loc(found.time) - 130) <= 6
    assert said in fit.describe()
    assert "a changing season" in fit.stationarity().verdict
    assert fit.stationarity().conclusion != "change"
    np.testing.assert_allclose(fit.forecast(12).estimate, 5 + 0.3 * cycle[-12:], atol=0.03)


def test_a_steady_season_and_effect_get_no_finding():
    x = pd.Series(noise(2), MONTHS, name="x")
    y = 2 * x + np.sin(np.pi * T / 6) + noise(3, phi=0.5)
    assert likely(lsb.auto(y, mean=lsb.Seasonal(12) + lsb.Covariates(x), method="laplace", **QUIET)).empty


def test_a_level_that_moves_is_not_an_effect():
    x = 20 + noise(4)
    fit = lsb.auto(x + 3 * (T > 120) + 0.3 * noise(5), mean=lsb.Covariates(x), method="laplace", **QUIET)
    assert "effect" not in set(likely(fit).what)


def test_the_slope_of_food_on_the_market_fell():
    if not (path := Path(os.environ.get("LSB_BAYES_DATA", ""), "textbook", "capm.csv")).is_file():
        pytest.skip("LSB_BAYES_DATA does not hold textbook/capm.csv")
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    fit = lsb.auto(table["food"], mean=lsb.Covariates(table["market"]), method="laplace", **QUIET)
    effect = fit.effects().estimate[0].to_series()
    assert effect[:"1998"].mean() == pytest.approx(0.89, abs=0.1)
    assert effect["2001"].max() < 0.5
    assert "The effect of market fell" in fit.describe()


def test_weekends_have_their_own_day():
    hours = pd.date_range("2024", periods=5 * 168, freq="h")
    truth = 15 * np.exp(-((hours.hour - np.where(hours.day_of_week < 5, 8, 13)) ** 2) / 4).to_numpy()
    fit = lsb.auto(pd.Series(truth + noise(6, len(hours)), hours)[:-168], method="laplace", **QUIET)
    assert np.std(fit.forecast(168).estimate - truth[-168:]) < 0.7


def test_words_suit_the_series():
    def said(y, **options):
        return lsb.Model(y, lsb.AR(1), basis=lsb.Breaks(1), **options).fit("map", **QUIET).describe()

    halving = noise(7, 800) * np.repeat([1, 0.5], 400)
    in_quarters = said(pd.Series(halving, pd.period_range("1800Q1", periods=800, freq="Q")))
    assert "The sd halved" in in_quarters
    assert "at 1900Q1" in in_quarters or "at 1899Q4" in in_quarters
    assert "dB" not in in_quarters
    assert re.search(r"The amplitude fell by (5\.[5-9]|6\S*) dB", said(halving, fs=100))
    assert "lag-1 autocorrelation rose from 0.2" in said(np.r_[noise(8, 4000, 0.25), noise(9, 4000, 0.8)])


def test_a_burst_does_not_lead():
    y = noise(10, 1000) * np.repeat([1, 8, 1, 3], [200, 25, 475, 300])
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Breaks()).fit("map", **QUIET)
    assert likely(fit).sort_values("time").kind.tolist() == ["burst", "jump"]
    assert fit.describe().index("at sample 70") < fit.describe().index("briefly")


@pytest.mark.parametrize("searched", [False, True])
def test_a_slope_can_change_about_a_covariates_usual_value(searched):
    x = noise(11)
    y, covariate = np.where(T < 120, 1, 2) * x + 0.3 * noise(12), lsb.Covariates(x + 10)
    if searched:
        fit = lsb.auto(y, mean=covariate, method="laplace", **QUIET)
    else:
        fit = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=covariate * lsb.Breaks() + lsb.Breaks()).fit(
            "map"
        )
    assert set(likely(fit).what) == {"effect", "level"}
    np.testing.assert_allclose(fit.effects(time=[60, 180]).estimate[0], [1, 2], atol=0.1)


def test_a_season_that_moved_is_found_without_dates():
    y = 0.3 * np.sin(np.pi * (T - 2 * (T >= 120)) / 6) + 0.03 * noise(13)
    assert "The season of 12 samples moved" in lsb.auto(y, method="laplace", **QUIET).describe()

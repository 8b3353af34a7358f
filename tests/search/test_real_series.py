"""auto on series as people bring them, and verdicts that do not rest on a failed assumption."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import lsb_bayes as lsb
from lsb_bayes.data.series import as_series
from lsb_bayes.inference.hypotheses import diagnostics
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.search import periods
from lsb_bayes.search.same_values import log_density_of_head

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

T = np.arange(360)
X = signal.lfilter([1], [1, -0.5], np.random.default_rng(5).standard_normal(len(T)))
SEASON = 3 * np.sin(np.pi * T / 6) + np.cos(np.pi * T / 3)


def auto(y, **options):
    return lsb.auto(y, **{"method": "laplace", "random_seed": 1, "progressbar": False} | options)


def with_noise(noise, length=600, seed=0):
    coef = {"pacf1": 1, "sigma": 0}
    return lsb.simulate(lsb.AR(1), coef, length, basis=lsb.Constant(), noise=noise, random_seed=seed)


@pytest.mark.parametrize(
    ("y", "named"),
    [
        (X + 100, []),
        (X + T / 30, ["a trend"]),
        (X + SEASON, ["steady season of 12"]),
        (X.cumsum(), ["unit root"]),
        (X.reshape(-1, 12).cumsum(0).ravel(), ["seasonal unit root at lag 12"]),
        (np.exp(X / 10 + T / 90), ["a trend"]),
        (X + 10 * np.isin(T, [40, 200, 300]), ["3 outliers"]),
        (with_noise(lsb.StudentT(3)), ["heavy tails"]),
        (with_noise(lsb.GARCH(alpha=0.25, beta=0.65)), ["volatility clustering"]),
    ],
)
def test_untidiness_is_named_and_is_not_change(y, named):
    test = auto(y).stationarity()
    assert test.conclusion != "change"
    assert len(test.steady) == len(named)
    assert all(words in test.verdict for words in named)


def test_change_is_found_under_growth_a_season_and_outliers():
    x = lsb.simulate(
        lsb.AR(1), {"pacf1": [-1, 3], "sigma": 0}, len(T), basis=lsb.Polynomial(1), random_seed=2
    )
    y = pd.Series(
        np.exp((x + SEASON + 12 * (T == 100)) / 10 + T / 90), pd.date_range("1990", periods=len(T), freq="MS")
    )
    fit = auto(y)
    assert (fit.transform, list(fit.outliers)) == ("log", [y.index[100]])
    assert fit.stationarity().conclusion == "change"


def test_what_is_given_is_not_searched():
    fixed = {"transform": None, "difference": None, "noise": lsb.Gaussian(), "outliers": False, "period": 1}
    table = auto(np.exp((X + SEASON)[:120] / 5 + T[:120] / 40), **fixed).search.table.dropna()
    assert set(table["transform"]) == set(table["difference"]) == {""}
    assert set(table["noise"]) == {"Gaussian()"}
    assert not (table["mean"] + table["process"]).str.contains("Seasonal|SARMA").any()


def test_forecasts_average_over_forms_stay_positive_and_are_saved(tmp_path):
    whole = np.exp((X.cumsum() / 8 + SEASON)[:192] / 5)
    fit = auto(whole[:180], period=12)
    ahead = fit.forecast(12)
    assert len(fit.search.forecasters) > 2
    assert sum(member.weight for member in fit.search.forecasters) == pytest.approx(1)
    assert (ahead["draws"] > 0).all()
    assert np.corrcoef(ahead["estimate"], whole[180:])[0, 1] > 0.95
    fit.save(tmp_path / "fit.nc")
    assert lsb.load(tmp_path / "fit.nc").forecast(12).equals(ahead)


@pytest.mark.parametrize("length", [15, 25])
def test_a_short_rising_series_is_forecast_to_rise(length):
    y = 50 + 2 * T[:length] + X[:length]
    assert auto(y).forecast(5)["estimate"][-1] == pytest.approx(50 + 2 * (length + 4), abs=6)


@pytest.mark.parametrize(
    ("freq", "expected"),
    [
        ("MS", [12]),
        ("QS", [4]),
        ("YS", []),
        ("D", [7, 365.25]),
        ("B", [5, 260.892857]),
        ("h", [24, 168]),
        ("W", [52.178571]),
    ],
)
def test_the_period_comes_from_the_dates(freq, expected):
    length = 200 if freq == "YS" else 800
    y = pd.Series(np.resize(X, length), pd.date_range("1900", periods=length, freq=freq))
    assert periods.of_dates(as_series(y)) == pytest.approx(expected)


@pytest.mark.parametrize("period", [4, 7, 12, 24, 52])
def test_the_period_comes_from_the_values(period):
    pattern = np.random.default_rng(period).standard_normal(period)
    assert periods.of_values(X + 2 * pattern[T % period]) == [period]
    assert periods.of_values(X) == []


@pytest.mark.parametrize("period", [0, 1.5, 1000, "12"])
def test_a_bad_period_is_refused(period):
    with pytest.raises((ValueError, TypeError), match="period"):
        auto(X, period=period)


def test_the_first_values_have_their_marginal_density():
    spec = lsb.Model(X, lsb.AR(1), basis=lsb.Constant()).spec
    fit = quick_laplace(spec)
    coef, lags = spec.coordinates.coef(fit.theta), np.abs(T[:5, None] - T[:5])
    phi, variance = np.tanh(coef["pacf1"][0] / 2), np.exp(2 * coef["sigma"][0])
    cov = variance * phi**lags / (1 - phi**2) + 100 * X.var()
    assert log_density_of_head(fit, 5) == pytest.approx(
        stats.multivariate_normal.logpdf(X[:5] - X.mean(), cov=cov)
    )


@pytest.mark.parametrize("noise", [lsb.StudentT(3), lsb.GARCH(alpha=0.15, beta=0.8)], ids=repr)
def test_a_gaussian_model_withholds_change_that_the_noise_explains(noise):
    tests = [
        lsb.Model(with_noise(noise, seed=seed), lsb.AR(1)).fit("map").stationarity() for seed in range(10)
    ]
    assert sum(test.p_value < 0.05 for test in tests) >= 4
    assert sum(test.conclusion == "change" for test in tests) <= 1
    assert all("pass for change" in test.verdict for test in tests if test.withheld)


def test_real_change_outlasts_the_correction():
    y = with_noise(lsb.StudentT(3)) * np.linspace(1, 4, 600)
    test = lsb.Model(y, lsb.AR(1)).fit("map").stationarity()
    assert test.conclusion == "change"
    assert "outlasts" in test.verdict


def test_a_seasonal_variance_stays_in_the_null():
    y = X * np.exp(SEASON / 4)
    test = (
        lsb.Model(y, lsb.AR(1), basis={"sigma": lsb.Spline(4) + lsb.Seasonal(12, 2)})
        .fit("map")
        .stationarity()
    )
    assert (test.df, test.steady) == (3, ("a seasonal variance",))
    assert test.conclusion != "change"


def test_the_autocorrelation_check_knows_which_lags_a_fit_absorbs():
    fit = lsb.Model(X, lsb.SARMA((1, 0), (1, 0), 12), basis=lsb.Constant()).fit("mle")
    phi = float(fit.curves().estimate[0, 0])
    absorbed = np.diag(diagnostics._absorbed(fit.spec, fit.estimate.theta, 14))
    np.testing.assert_allclose(absorbed[:11], (1 - phi**2) * phi ** (2 * np.arange(11)), atol=1e-4)
    assert absorbed[11] > 0.9


@pytest.mark.slow
def test_kobe_passes_its_checks():
    checks = auto(lsb.datasets.load("kobe")).diagnose()
    assert checks["autocorrelation"].ok
    assert checks["variance"].ok


def test_a_season_does_not_win_by_the_process_that_comes_with_it(eeg):
    plain = {"basis": lsb.Constant(), "noise": lsb.Gaussian(), "outliers": False}
    table = lsb.auto(eeg, method="laplace", random_seed=1, progressbar=False, **plain).search.table
    assert table["mean"][0] == "Constant()"

"""Covariates: matching them to a series, regression with ARIMA errors, and their future."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import lsb_bayes as lsb

RNG = np.random.default_rng(0)
DATES = pd.date_range("2000-01-01", periods=132, freq="MS")
ALL = pd.DataFrame({"rain": RNG.gamma(2, 30, 132), "heat": RNG.normal(15, 5, 132)}, DATES)
PAST, FUTURE = ALL[:120], ALL[120:]
MEAN = 3 + 0.05 * ALL.rain - 0.4 * ALL.heat
Y = (MEAN + 0.3 * RNG.standard_normal(132))[:120]


def model(table, y=Y, **options):
    return lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=lsb.Covariates(table), **options)


@pytest.fixture(scope="module")
def fit():
    return model(PAST).fit("laplace", random_seed=1, draws=20)


JITTERED = np.arange(120) * 0.5 + RNG.uniform(-0.002, 0.002, 120)


@pytest.mark.parametrize(
    ("y", "table"),
    [
        (Y, ALL.sample(frac=1, random_state=1)),
        (Y, pd.concat([FUTURE.shift(-132, "MS"), PAST])),
        (Y, PAST.to_period()),
        (Y, PAST.set_axis(PAST.index.strftime("%Y-%m-%d"))),
        (Y, PAST.set_axis(PAST.index.as_unit("s"))),
        (Y, PAST.to_numpy()),
        (Y, PAST.to_numpy().tolist()),
        (Y, PAST.reset_index(drop=True).astype("Float64")),
        (Y, dict(PAST.items())),
        (Y, xr.DataArray(PAST.T, dims=("name", "time"))),
        (Y, PAST.to_xarray()),
        (Y.tz_localize("UTC"), PAST.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        (Y.to_numpy(), PAST),
        (Y.to_numpy(), ALL.reset_index(drop=True)),
        (Y.to_numpy(), PAST.reset_index(drop=True)[::-1]),
        (Y.to_numpy(), PAST.set_axis(range(1900, 2020))),
        (Y.set_axis(range(1900, 2020)), ALL.set_axis(range(1900, 2032))[::-1]),
        (Y.set_axis(JITTERED), PAST.set_axis(np.arange(120) * 0.5)[::-1]),
        (Y.set_axis(pd.to_timedelta(range(120), "s")), PAST.set_axis(pd.to_timedelta(range(120), "s"))[::-1]),
    ],
)
def test_rows_are_matched_to_the_series(y, table):
    spec = model(table, y).spec
    np.testing.assert_array_equal(spec.bases["mean"].matrix(120)[:, 1:], PAST)
    assert spec.bases["mean"].aligned(spec.series) == spec.bases["mean"]


@pytest.mark.parametrize(
    ("table", "error", "words"),
    [
        (PAST[1:], ValueError, "missing at 1 of the series' times, first at 2000-01-01"),
        (PAST.shift(1, "ME"), ValueError, "missing at 120"),
        (PAST.assign(heat=PAST.heat.shift()), ValueError, "'heat' is missing"),
        (ALL.to_numpy(), ValueError, "132 rows for the 120 times"),
        (PAST.to_numpy().T, ValueError, "2 rows for the 120 times"),
        (pd.concat([PAST, PAST[:1]]), ValueError, "more than once"),
        (PAST.resample("D").ffill(), ValueError, "Resample"),
        (PAST.tz_localize("UTC"), ValueError, "time zone"),
        (PAST.assign(one=1), ValueError, "'one' is constant"),
        (PAST.assign(twice=2 * PAST.rain), ValueError, "linearly dependent"),
        (PAST.assign(heat=np.inf), ValueError, "infinite"),
        (PAST.set_axis(["a", "a"], axis=1), ValueError, "own name"),
        (PAST.assign(kind="wet"), TypeError, "get_dummies"),
        (PAST.reset_index(), TypeError, "set_index"),
        (PAST[[]], ValueError, "empty"),
        ("rain.csv", TypeError, "DataFrame"),
    ],
)
def test_a_bad_table_is_refused(table, error, words):
    with pytest.raises(error, match=words):
        model(table)


def test_a_covariate_may_be_missing_where_the_series_is():
    gaps = DATES[[5, 50]]
    full, holed = (model(table, Y.drop(gaps), difference=1) for table in (PAST, PAST.drop(gaps)))
    coef = {"pacf1": 0.2, "sigma": 0, "mean": [0, 0.05, -0.4]}
    assert holed.loglik(coef) == pytest.approx(full.loglik(coef))


def test_coefficients_keep_their_names(fit):
    assert fit.summary().loc["mean[heat]", "estimate"] == pytest.approx(-0.4, abs=0.02)
    assert float(fit.idata.posterior["mean"].sel(mean_coef="rain").mean()) == pytest.approx(0.05, abs=0.003)
    assert "Covariates(rain, heat)" in str(fit)
    assert repr(lsb.Covariates([1, 2]) + lsb.Covariates([2, 1])) == "Covariates(x1) + Covariates(x2)"


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(-9, 9), st.floats(-1e3, 1e3))
def test_the_prior_ignores_units_and_order(fit, power, shift):
    other = model(PAST.assign(rain=10**power * (PAST.rain + shift))[["heat", "rain"]]).fit("map")
    assert other.log_evidence == pytest.approx(fit.log_evidence, abs=1e-3)


@pytest.mark.parametrize(
    "future",
    [
        FUTURE,
        ALL[::-1],
        FUTURE[["heat", "rain"]].assign(note="a"),
        FUTURE.to_numpy(),
        FUTURE.reset_index(drop=True),
    ],
)
def test_forecasts_take_the_future(fit, future):
    np.testing.assert_allclose(fit.forecast(12, covariates=future, draws=20).estimate, MEAN[120:], atol=0.3)


@pytest.mark.parametrize(
    ("future", "words"),
    [
        (None, "not known at 2010-01-01.*covariates="),
        (FUTURE[:5], "not known at 2010-06-01"),
        (PAST[:12], "not known at 2010-01-01"),
        (FUTURE.rain, "lacks heat"),
        (FUTURE.rain.to_numpy(), "a column for each of rain, heat"),
        (ALL.to_numpy(), "132 rows for the 12 times"),
    ],
)
def test_a_forecast_without_its_future_is_refused(fit, future, words):
    with pytest.raises(ValueError, match=words):
        fit.forecast(12, covariates=future)


def test_a_table_that_runs_on_holds_the_future_even_when_saved(fit, tmp_path):
    whole = model(ALL).fit("laplace", random_seed=1, draws=20)
    whole.save(tmp_path / "fit.nc")
    expected = fit.forecast(12, covariates=FUTURE, draws=20)
    for one in (whole, lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(whole))):
        assert one.basis == whole.basis
        xr.testing.assert_allclose(one.forecast(12, draws=20), expected)
    wetter = whole.forecast(1, covariates=FUTURE.to_numpy()[0] + [100, 0], draws=20)
    assert float(wetter.estimate[0] - expected.estimate[0]) == pytest.approx(5, abs=0.2)


def test_a_backtest_knows_the_covariates_and_waits_for_a_late_event():
    late = model(PAST.assign(event=np.arange(120) > 110)).fit("map")
    assert float(np.abs(late.backtest(2, 4).error).max()) < 1


@pytest.mark.parametrize(("difference", "d", "seasonal_d"), [(None, 0, 0), (1, 1, 0), ((1, 12), 1, 1)])
def test_regression_with_arima_errors_agrees_with_statsmodels(difference, d, seasonal_d):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    basis = {"mean": lsb.Covariates(ALL)}
    coef = {"pacf1": 1, "sigma": -1, "mean": [0.1, 0.05, -0.4]}
    y = pd.Series(
        lsb.simulate(lsb.AR(1), coef, 120, basis=basis, difference=difference, random_seed=1), Y.index
    )
    fit = model(ALL, y, difference=difference).fit("mle")
    np.testing.assert_allclose(fit.coef["mean"][1:], [0.05, -0.4], rtol=0.05)
    (drift, *slopes), phi = fit.coef["mean"], np.tanh(fit.coef["pacf1"][0] / 2)
    parameters = [drift * (1 - phi), *slopes, phi, np.exp(2 * fit.coef["sigma"][0])]
    options = {"order": (1, d, 0), "seasonal_order": (0, seasonal_d, 0, 12), "trend": "c"}
    theirs = SARIMAX(y, PAST, simple_differencing=True, **options)
    assert fit.loglik == pytest.approx(theirs.loglike(np.array(parameters)), abs=1e-6)
    assert fit.loglik > theirs.fit(disp=False, maxiter=200).llf - 1e-3
    ahead = SARIMAX(y, PAST, **options).filter(parameters).forecast(12, exog=FUTURE)
    np.testing.assert_allclose(fit.forecast(12, draws=20).estimate, ahead, atol=1e-3)

"""Carrying a fit on to a longer series."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import lsb_bayes as lsb
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.search import Search

RNG = np.random.default_rng(0)
T = np.arange(200)
DATES = pd.date_range("2000-01-01", periods=200, freq="MS")
RAIN = pd.Series(RNG.gamma(2, 1, 200), DATES, name="rain")
Y = (20 + 0.02 * T + np.sin(2 * np.pi * T / 12) + RAIN + 0.3 * RNG.standard_normal(200)).rename("flow")


def fitted(y, rain=RAIN, method="map", **options):
    mean = lsb.Trend() + lsb.Seasonal(12, 2) + lsb.Covariates(rain)
    model = lsb.Model(y, lsb.AR(1), mean=mean, **{"basis": lsb.Spline(3)} | options)
    return model.fit(method, random_seed=1, draws=200, chains=2, progressbar=False)


@pytest.fixture(scope="module")
def fit():
    return fitted(Y[:160])


@pytest.mark.parametrize("method", ["mle", "map", "laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_it_is_the_fit_of_the_longer_series(method):
    options = {"method": method, "transform": "log", "difference": 1, "outliers": [DATES[7]]}
    longer = fitted(Y[:160], RAIN[:160], **options).extend(Y[160:], covariates=RAIN[160:])
    whole = fitted(Y, **options)
    assert longer.series.identical(whole.series)
    assert (longer.method, longer.basis, list(longer.outliers)) == (method, whole.basis, [DATES[7]])
    assert longer.idata.posterior.sizes == whole.idata.posterior.sizes
    difference = (longer.summary() - whole.summary()).estimate / whole.summary().sd
    assert difference.abs().max() < (0.4 if method == "nuts" else 0.02)


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (Y.iloc[160], Y[:161]),
        (Y[160:161], Y[:161]),
        (Y[160:165].tolist(), Y[:165]),
        (Y[160:165].reset_index(drop=True), Y[:165]),
        (Y[160:165].to_xarray(), Y[:165]),
        (Y[160:165].to_period()[::-1], Y[:165]),
        (Y.iloc[[161, 164]], Y[:165].mask(np.isin(T[:165], [160, 162, 163]))),
    ],
)
def test_new_values_take_their_times(fit, new, expected):
    series = fit.extend(new).series
    np.testing.assert_array_equal(series, expected)
    assert series.indexes["time"].equals(expected.index)
    assert len(fit.series) == 160


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ([], "one or more values"),
        (np.ones((3, 2)), "one series"),
        ([np.inf], "infinite"),
        (Y[150:], "must follow the series"),
        (Y.to_numpy(), "Pass only the values that follow"),
        (Y[160:].shift(10, "D"), "not on the series' steps"),
        (Y[160:].shift(300, "MS"), "longer after"),
        (Y[160:].set_axis(T[160:]), "not indexed by times"),
        (np.full(41, 20.0), "'rain' is not known at 2016-09-01"),
    ],
)
def test_bad_values_are_refused(fit, new, words):
    with pytest.raises(ValueError, match=words):
        fit.extend(new)


def test_breaks_keep_their_samples():
    fit = fitted(Y[:100], basis={"sigma": lsb.Piecewise([0.29, 0.5]) + lsb.Seasonal(12, 1)})
    longer = fit.extend(Y[100:133]).extend(Y[133:])
    np.testing.assert_array_equal(longer.basis["sigma"].matrix(200)[:100], fit.basis["sigma"].matrix(100))


def test_the_start_is_the_earlier_fit(fit):
    longer = fit.extend(Y[160:162]).spec
    start = longer.coordinates.continued(fit.spec.coordinates, fit.estimate.theta)
    before = fit.spec.coordinates.eta(fit.estimate.theta)
    np.testing.assert_allclose(longer.coordinates.eta(start)[:, :160], before, atol=0.01)


@pytest.mark.slow
def test_a_search_stays_usable(tmp_path):
    y = lsb.datasets.load("nile")
    fit = lsb.auto(y[:300], method="laplace", random_seed=1, progressbar=False)
    longer = fit.extend(y[300:320])
    longer.save(tmp_path / "fit.nc")
    longer = lsb.load(tmp_path / "fit.nc")
    assert longer.process == fit.process
    assert longer.forecast(2).time.values.tolist() == y.time[320:322].values.tolist()
    assert {
        len(one.series) for one in (longer.search.tested, *(m.spec for m in longer.search.forecasters))
    } == {320}
    assert longer.stationarity().statistic != fit.stationarity().statistic


def test_a_member_that_the_new_values_rule_out_is_dropped(fit):
    logged = fitted(Y[:160], transform="log")
    members = tuple(Member(one.spec, one.estimate, 0.5) for one in (fit, logged))
    both = lsb.Fit(fit.spec, fit.estimate, Search(pd.DataFrame(), "", fit.spec, forecasters=members))
    assert [one.weight for one in both.extend([25.0]).search.forecasters] == [0.5, 0.5]
    assert [(one.spec.transform, one.weight) for one in both.extend([0.0]).search.forecasters] == [(None, 1)]


def test_a_skipped_run_at_the_end_goes_on():
    spec = fitted(Y[:160].mask(T[:160] >= 140, 22.0)).spec
    spec = dataclasses.replace(spec, skipped=((10, 20), (140, 160)))
    assert spec.resized(spec.series.followed_by(np.array([22, 22, 23, 22]))).skipped == ((10, 20), (140, 162))


def test_the_rest_of_a_numbered_table_follows_whatever_the_rate():
    table = pd.DataFrame(np.random.default_rng(1).standard_normal((260, 2)), columns=["A", "B"])
    fit = lsb.Model(table[:200], lsb.VAR(1), basis=lsb.Constant(), fs=100).fit("map")
    np.testing.assert_array_equal(fit.extend(table[200:]).series.T, table)

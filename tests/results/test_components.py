"""Trend, season and covariates' effects."""

import numpy as np
import pandas as pd
import pytest

import lsb_bayes as lsb
from lsb_bayes.results.unit_roots import Wandering, nearest_variances

RNG = np.random.default_rng(0)
T = np.arange(240)
RAIN = pd.Series(RNG.gamma(2, 1, 240), name="rain")
TRUTH = {"trend": 10 + 0.02 * T, "season": 2 * np.sin(2 * np.pi * T / 12), "rain": 0.7 * RAIN.to_numpy()}
Y = sum(TRUTH.values()) + 0.3 * RNG.standard_normal(240)
MEAN = lsb.Spline(3) + lsb.Seasonal(12, 2) + lsb.Covariates(RAIN)


def fitted(y, mean=MEAN, process=None, method="map", **options):
    model = lsb.Model(y, process or lsb.AR(1), basis=lsb.Constant(), mean=mean, **options)
    return model.fit(method, random_seed=1, draws=200, chains=2, progressbar=False)


@pytest.mark.parametrize("method", ["mle", "map", "laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_components_are_the_terms_and_add_up_to_the_mean(method):
    fit = fitted(Y, method=method)
    parts, wide = fit.components(), fit.components(0.99, simultaneous=True)
    assert (parts.estimate.dims, parts.component.values.tolist()) == (("component", "time"), list(TRUTH))
    truth = np.array(list(TRUTH.values()))
    assert ((wide.lower <= truth) & (truth <= wide.upper)).all()
    assert (parts.upper - parts.lower < np.minimum(0.6, wide.upper - wide.lower)).all()
    np.testing.assert_allclose(
        parts.estimate.sum("component"), fit.curves().estimate.sel(curve="mean"), atol=0.02
    )
    np.testing.assert_allclose(
        parts.sd.sel(component="rain"), RAIN * fit.summary().sd["mean[rain]"], rtol=0.1
    )
    np.testing.assert_allclose(fit.components(time=[3, 9]).upper, parts.upper[:, [3, 9]])


def test_under_a_transform_they_are_in_the_series_units():
    fit = fitted(np.exp(Y / 5), transform="log")
    own, logs = fit.components().estimate, fit.components(transformed=True).estimate
    np.testing.assert_allclose(logs, np.array(list(TRUTH.values())) / 5, atol=0.06)
    np.testing.assert_allclose(own[0], np.exp(logs[0]))
    np.testing.assert_allclose(own.sum("component"), np.exp(logs.sum("component")))


def test_seasons_are_one_component_or_several():
    fit = fitted(Y, lsb.Seasonal(12, 1) + lsb.Seasonal(7))
    apart = fit.components(by_period=True).estimate
    assert apart.component.values.tolist() == ["trend", "season 12", "season 7"]
    np.testing.assert_allclose(apart[1:].sum("component"), fit.components().estimate.sel(component="season"))
    with pytest.raises(ValueError, match="no mean"):
        fitted(Y - Y.mean(), None).components()


def test_a_wandering_trend_and_season_are_found_with_honest_bands():
    rng, covered = np.random.default_rng(1), []
    for _ in range(4):
        trend = 0.01 * rng.standard_normal(240).cumsum().cumsum()
        season = TRUTH["season"] + np.diff(0.05 * rng.standard_normal((21, 12)).cumsum(0).ravel())[:240]
        y = trend + season + TRUTH["rain"] + 0.3 * rng.standard_normal(240)
        y[[40, 41, 239]] = np.nan
        fit = fitted(y, lsb.Covariates(RAIN), lsb.SARMA((0, 2), (0, 1), 12), difference=(1, 12))
        parts, truth = fit.components(draws=300), np.array([trend, season, TRUTH["rain"]])
        assert np.abs(parts.estimate - truth).mean() < 0.12
        covered.append(((parts.lower <= truth) & (truth <= parts.upper))[:2].mean())
    assert 0.85 < np.mean(covered) < 0.995


def test_a_local_level_is_smoothed_as_by_statsmodels():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = 0.3 * RNG.standard_normal(240).cumsum() + RNG.standard_normal(240)
    y[100:104] = np.nan
    fit = fitted(y, None, lsb.MA(1), "mle", difference=1)
    level, _, irregular = nearest_variances(fit.spec, fit.estimate.theta) * fit.spec.data.units[1] ** 2
    theirs = UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(disp=False)
    np.testing.assert_allclose([irregular, level], theirs.params, rtol=0.01)
    trend = fit.components().sel(component="trend")
    np.testing.assert_allclose(trend.estimate, theirs.level.smoothed, atol=0.01)
    np.testing.assert_allclose(trend.sd, np.sqrt(theirs.level.smoothed_cov), rtol=0.08)


def test_a_drift_is_shared_out_over_a_seasonal_difference():
    fit = fitted(Y, lsb.Constant(), difference=12)
    line = (0.5 * T + TRUTH["season"])[:, None]
    trend, season = Wandering(fit.spec, fit.estimate.theta, fit.spec.data.runs[0]).split(
        line, np.full((240, 1), 6.0), 0
    )
    np.testing.assert_allclose(np.hstack([trend, season]).T, [0.5 * T, TRUTH["season"]], atol=1e-4)

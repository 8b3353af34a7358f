"""Products of terms, held to regressions that are written out by hand."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import lsb_bayes as lsb
from lsb_bayes._support.described import parse
from lsb_bayes.core.bases import Basis
from lsb_bayes.inference.changepoints import carried
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.modelling.structure import families

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(RNG.normal(1, 1, (212, 2)), columns=["rain", "heat"])
RAIN, HEAT = TABLE[:200].to_numpy().T
NOISE, T = lfilter([0.3], [1, -0.5], RNG.standard_normal(200)), np.arange(200)


def fitted(y, mean, method="map", process=None, **options):
    model = lsb.Model(y, process or lsb.AR(1), **{"basis": lsb.Constant()} | options, mean=mean)
    return model.fit(method, random_seed=1, progressbar=False)


@pytest.mark.parametrize("difference", [None, 1])
def test_a_linear_effect_is_statsmodels_interaction(difference):
    y = (1 + T / 100) * RAIN - HEAT + (NOISE.cumsum() if difference else NOISE)
    fit = fitted(y, lsb.Covariates(TABLE) * lsb.Trend(), "mle", difference=difference)
    columns = np.column_stack([TABLE, TABLE * np.arange(212)[:, None] / 200])
    theirs = sm.tsa.SARIMAX(y, columns[:200], order=(1, difference or 0, 0), trend="c").fit(
        disp=False, maxiter=500
    )
    effects = theirs.params[1:3, None] + theirs.params[3:5, None] * T / 200
    np.testing.assert_allclose(fit.effects().estimate, effects, atol=3e-3)
    np.testing.assert_allclose(fit.forecast(12).estimate, theirs.forecast(12, exog=columns[200:]), atol=0.02)
    assert fit.loglik == pytest.approx(theirs.llf, abs=0.01)


@pytest.mark.parametrize(
    "course", [lsb.Spline(4), lsb.Breaks(), lsb.Piecewise(at=[120]), lsb.Spline(every=5)]
)
def test_components_and_forecasts_use_the_same_effects(course, tmp_path):
    fitted(np.where(T < 120, 2, 1) * RAIN + NOISE, lsb.Covariates(TABLE) * course).save(tmp_path / "fit.nc")
    fit = lsb.load(tmp_path / "fit.nc")
    effect = fit.effects().estimate.sel(covariate="rain")
    np.testing.assert_allclose(effect[[40, 180]], [2, 1], atol=0.2)
    np.testing.assert_allclose(fit.components().estimate.sel(component="rain"), effect * RAIN, atol=1e-9)
    dry, wet = (fit.forecast(3, covariates={"rain": [rain] * 3, "heat": [0] * 3}).estimate for rain in (0, 1))
    np.testing.assert_allclose(wet - dry, effect[-1].item(), atol=0.01)
    found = fit.changes().iloc[0]
    assert (found.what, found["size"]) == ("effect", pytest.approx(-1, abs=0.4))
    assert "effect of rain fell" in found.text
    assert "heat" not in " ".join(fit.changes().query("probability > 0.5").text)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 20), st.booleans())
def test_the_scan_is_the_products_written_out(seed, width, lags, sloped):
    rng, length = np.random.default_rng(seed), 15
    functions, rows = rng.standard_normal((length, width)), rng.standard_normal((length, 2))
    taps, weights = rng.uniform(0.1, 1, lags), rng.random(length)
    crossed, own = carried.products(functions, sloped, taps, weights, rows)
    for start in range(length):
        shape = (lsb.Bends if sloped else lsb.Breaks).shape(np.arange(length) - start)
        columns = lfilter(taps, [1], functions * shape[:, None], axis=0)
        np.testing.assert_allclose(crossed[start], rows.T @ columns, atol=1e-9)
        np.testing.assert_allclose(own[start], columns.T * weights @ columns, atol=1e-8)


@pytest.mark.parametrize("difference", [None, 1])
def test_a_places_profile_is_the_evidence_of_a_fit_there(difference):
    y = np.where(T < 100, 0.5, 0.1) * np.sin(np.pi * T / 3) + (NOISE.cumsum() if difference else NOISE)
    mean = lsb.Seasonal(6) * lsb.Breaks(1, starts=(100,))
    spec = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=mean, difference=difference).spec
    (family,), here = families(spec), quick_laplace(spec)
    (profile,) = Structure(here).profiles(family)
    for start in (96, 99, 103):
        gain = quick_laplace(family.put_on(spec, [start])).log_evidence - here.log_evidence
        assert profile.logs[start - profile.at[0]] == pytest.approx(gain, abs=0.3, rel=0.1)


def test_a_season_says_how_it_changed():
    months = pd.date_range("2000", periods=200, freq="MS")
    y = np.where(T < 120, 3 * np.sin(np.pi * T / 6), 1.5 * np.sin(np.pi * (T - 2) / 6)) + NOISE
    fit = fitted(pd.Series(y, months), lsb.Seasonal(12) * lsb.Breaks())
    found = fit.changes().iloc[0]
    assert (found.kind, found.what) == ("jump", "season")
    assert "halved" in found.text
    assert float(re.search(r"moved (\S+) months \(.*\) later at 20", found.text)[1]) == pytest.approx(
        2, abs=0.35
    )
    np.testing.assert_allclose(
        fit.forecast(12).estimate, 1.5 * np.sin(np.pi * np.arange(198, 210) / 6), atol=0.3
    )
    assert fit.idata["posterior"]["mean_season_12_break_size"].shape[-2:] == (1, 11)


def test_two_seasons_together_take_any_weekly_pattern():
    basis = lsb.Seasonal(24) * lsb.Seasonal(168) + lsb.Seasonal(168)
    assert len(basis) == np.linalg.matrix_rank(basis.matrix(168)) == 168


def test_sums_keep_one_copy_of_a_carrier():
    season = lsb.Seasonal(12)
    both = season * (lsb.Spline(3) + lsb.Breaks())
    assert season + season * lsb.Spline(3) + lsb.Breaks() * season == both == parse(repr(both), Basis)
    assert season * lsb.Constant() == season
    unnamed = lsb.Covariates(RAIN) * lsb.Trend() + lsb.Covariates(HEAT) * lsb.Trend()
    assert [term.subject for term in unnamed.terms] == ["", "x1", "", "x2"]


@pytest.mark.parametrize("first", [lsb.Spline(3), lsb.Breaks(), lsb.Seasonal(4) * lsb.Trend()])
def test_a_product_needs_a_carrier(first):
    with pytest.raises(TypeError, match="Cannot multiply"):
        first * lsb.Spline(4)


def test_effects_need_covariates_and_follow_a_transform():
    with pytest.raises(ValueError, match="no covariates"):
        fitted(NOISE, lsb.Constant()).effects()
    fit = fitted(np.exp(3 + 0.2 * (RAIN - 1) + NOISE / 10), lsb.Covariates(RAIN - 1), transform="log")
    np.testing.assert_allclose(fit.effects(transformed=True).estimate, 0.2, atol=0.01)
    np.testing.assert_allclose(fit.effects().estimate, 0.2 * np.exp(3), rtol=0.05)


@pytest.mark.parametrize("course", [lsb.Spline(3), lsb.Breaks()])
def test_each_channel_has_its_own_effect(course):
    frame = pd.DataFrame({"A": RAIN + NOISE[::-1], "B": np.where(T < 100, 2, 1) * RAIN + NOISE})
    fit = fitted(frame, lsb.Covariates(TABLE["rain"]) * course, process=lsb.VAR(1))
    np.testing.assert_allclose(fit.effects(time=[30, 170]).estimate[0], [[1, 1], [2, 1]], atol=0.2)
    assert fit.changes().query("probability > 0.5")[["what", "channel"]].to_numpy().tolist() == [
        ["effect", "B"]
    ]


@pytest.mark.parametrize("course", [lsb.Spline(3), lsb.Breaks()])
def test_extend_and_backtest_carry_a_product(course):
    y = (np.where(T < 100, 2, 1) if course.movable else 2 - T / 200) * RAIN + NOISE
    fit = fitted(y[:180], lsb.Covariates(TABLE["rain"]) * course).extend(y[180:])
    assert fit.effects(time=199).estimate.item() == pytest.approx(1, abs=0.25)
    assert fit.backtest(origins=4).error.std() < 0.6


@pytest.mark.parametrize("course", [lsb.Spline(3), lsb.Breaks(1)])
def test_a_seasonal_sigma_can_change(course):
    t = np.arange(1200)
    log_sigma = np.where(t < 600, 0.8, 0) * np.cos(np.pi * t / 6)
    y = np.exp(log_sigma) * np.random.default_rng(2).standard_normal(1200)
    fit = fitted(y, None, process=lsb.WhiteNoise(), basis=lsb.Seasonal(12, 1) * course)
    early, late = np.log(fit.curves(time=[120, 126, 1080, 1086]).estimate[0].to_numpy()).reshape(2, 2)
    assert (early[0] - early[1], late[0] - late[1]) == pytest.approx((1.6, 0), abs=0.4)
    assert fit.changes().probability[0] > 0.9


def test_simulate_follows_a_product():
    basis = {"mean": lsb.Covariates(RAIN) * lsb.Breaks(starts=(50,))}
    y = lsb.simulate(lsb.WhiteNoise(), {"sigma": [-20], "mean": [3, 1, 2]}, 200, basis=basis)
    np.testing.assert_allclose(y, 3 + np.where(T < 50, 1, 3) * RAIN, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
@pytest.mark.parametrize("course", [lsb.Spline(4), lsb.Breaks(1)])
def test_nuts_agrees_with_laplace(course, sampler):
    y = np.where(T < 100, 1.4, 1) * RAIN + NOISE
    model = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=lsb.Covariates(RAIN) * course)
    normal = model.fit("laplace", random_seed=1).effects(time=[20, 180])
    sampled = model.fit(chains=2, random_seed=1, sampler=sampler).effects(time=[20, 180])
    assert (abs(sampled.estimate - normal.estimate) < 0.3 * normal.sd).all()
    np.testing.assert_allclose(sampled.sd, normal.sd, rtol=0.2)


def test_a_jump_inside_a_gap_has_its_whole_size():
    y = np.where((T < 80) | (T > 120), np.where(T < 100, 1, 2) * RAIN + NOISE, np.nan)
    found = fitted(y, lsb.Covariates(RAIN) * lsb.Breaks()).changes().iloc[0]
    assert 0.7 < found.size_lower < 1 < found.size_upper < 1.3


def test_a_hump_is_a_rise_and_a_fall():
    found = fitted(
        (1 + 2 * np.sin(np.pi * T / 200)) * RAIN + NOISE, lsb.Covariates(RAIN) * lsb.Spline(5)
    ).changes()
    np.testing.assert_allclose(found.sort_values("time")["size"], [2, -2], atol=0.4)


def test_under_a_log_a_finding_is_of_the_coefficient():
    y = np.exp(T / 50 + np.where(T < 100, 0.4, 0.2) * RAIN + NOISE / 10)
    found = fitted(y, lsb.Trend() + lsb.Covariates(RAIN) * lsb.Breaks(), transform="log").changes()
    (row,) = found.query("what == 'effect' and probability > 0.5").itertuples()
    assert row.size == pytest.approx(-0.2, abs=0.03)
    assert "on the log fell" in row.text


def test_a_break_may_lie_anywhere_between_two_promotions():
    promotion = 1.0 * (T % 10 == 0)
    fit = fitted(np.where(T < 120, 2, 5) * promotion + NOISE, lsb.Covariates(promotion) * lsb.Breaks(1))
    np.testing.assert_allclose(fit.break_probability()[111:121], 0.1, atol=0.02)

"""Seasonal, Trend and sums of bases."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import lsb_bayes as lsb
from lsb_bayes._support.described import parse
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.conditioning import condition
from lsb_bayes.data.transforms import differenced
from lsb_bayes.inference.laplace import laplace

T = np.arange(264)
SEASON = 5 * np.cos(2 * np.pi * T / 12) + 3 * (T % 12 == 3)
NOISE = np.random.default_rng(0).standard_normal(len(T))


def model(y, mean, **options):
    return lsb.Model(y, lsb.AR(1), mean=mean, **{"basis": lsb.Constant()} | options)


@pytest.mark.parametrize("period", [2, 3, 4, 7, 12, 24])
def test_a_short_whole_period_can_take_any_pattern(period):
    matrix = lsb.Seasonal(period).matrix(3 * period)
    assert matrix.shape[1] == np.linalg.matrix_rank(matrix) == period
    np.testing.assert_allclose(matrix[period:], matrix[:-period], atol=1e-12)


def test_a_shared_harmonic_belongs_to_the_shorter_season():
    day, week = lsb.Seasonal(24, 3), lsb.Seasonal(168)
    for both in (day + week, week + day):
        assert len(both) == np.linalg.matrix_rank(both.matrix(700)) == len(day) + len(week) - 1 - 2
    assert (day + week).terms[1] + lsb.Constant() == week


def test_a_sum_is_a_value():
    basis = lsb.Spline(6) + lsb.Seasonal(365.25, 3) + lsb.Piecewise([0.5])
    assert parse(repr(basis), Basis) == basis == pickle.loads(pickle.dumps(basis))
    assert len({basis, lsb.Spline(6) + (lsb.Seasonal(365.25, 3) + lsb.Piecewise([0.5]))}) == 1
    assert lsb.Constant() + lsb.Seasonal(12.0) == lsb.Seasonal(12)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: lsb.Seasonal(1), ValueError, "at least 2"),
        (lambda: lsb.Seasonal(12, 7), ValueError, "harmonics"),
        (lambda: lsb.Seasonal("12"), TypeError, "period"),
        (lambda: lsb.Spline(3) + 1, TypeError, "must be a basis"),
        (lambda: lsb.Trend() + lsb.Trend(), ValueError, "twice"),
        (lambda: parse("Spline(3) + 1", Basis), ValueError, "must be a basis"),
        (lambda: lsb.Piecewise([0.5], lsb.Seasonal(4)), TypeError, "Add the terms"),
        (lambda: model(NOISE, lsb.Trend() + lsb.Spline(4)), ValueError, "already holds a straight line"),
        (lambda: model(NOISE, lsb.Seasonal(12), difference=(1, 12)), ValueError, "removes all or part"),
    ],
)
def test_bad_input_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(4.5, 30).filter(lambda p: abs(p - round(p)) > 0.05), st.sampled_from([(), (1,), (1, 3)]))
def test_the_conditioned_rows_are_the_written_ones_now_and_later(period, lags):
    basis, length, steps = lsb.Trend() + lsb.Seasonal(period, 2), 100, 7
    written = np.column_stack([np.arange(1, 108) ** 0, np.arange(1, 108) / 100, basis.matrix(107)[:, 2:]])
    written[sum(lags) :, 2:] = differenced(written[:, 2:], lags)
    found = condition(basis, length, lags)
    rows = np.hstack([found.rows, found.ahead(steps, False)])
    np.testing.assert_allclose(rows.T[sum(lags) :], written[sum(lags) :] @ found.to_written, atol=1e-9)


def test_the_prior_decays_by_harmonic_and_ignores_the_order_of_terms():
    one, other = lsb.Spline(4) + lsb.Seasonal(12), lsb.Seasonal(12) + lsb.Spline(4)
    spec = model(SEASON + NOISE, one).spec
    sd = spec.prior_table.sd[spec.design.parts("mean")[lsb.Seasonal(12)]]
    assert (sd[0:10:2] == sd[1:10:2]).all()
    assert (np.diff(sd[::2]) < 0).all()
    assert spec.prior_table.tau_names == ("mean", "mean: Seasonal(12)")
    swapped = model(SEASON + NOISE, other).spec
    assert laplace(spec).log_evidence == pytest.approx(laplace(swapped).log_evidence, abs=0.01)


@pytest.mark.parametrize("prior", [lsb.AdaptivePrior(), lsb.FixedPrior()])
def test_a_trend_and_a_season_go_on_unshrunk(prior):
    mean = 0.1 * T + SEASON
    fit = model((mean + 0.3 * NOISE)[:240], lsb.Trend() + lsb.Seasonal(12), prior=prior).fit("map")
    np.testing.assert_allclose(fit.forecast(24).estimate, mean[240:], atol=0.3)


def test_a_spline_holds_or_goes_on_beside_a_season():
    fit = model(0.1 * T + SEASON + 0.1 * NOISE, lsb.Spline(3) + lsb.Seasonal(12)).fit("map")
    for rule, rise in (("hold", 0), ("linear", 1.2)):
        ahead = fit.forecast(36, rule, draws=20).estimate.to_numpy()
        np.testing.assert_allclose(ahead[24:] - ahead[12:24], rise, atol=0.05)


def test_a_season_in_sigma_goes_on_and_is_no_change():
    sd = np.exp(np.cos(2 * np.pi * T / 12))
    basis = {"sigma": lsb.Spline(3) + lsb.Seasonal(12, 2)}
    fit = lsb.Model(sd * NOISE, lsb.WhiteNoise(), basis=basis).fit("map")
    np.testing.assert_allclose(fit.forecast(12).sd, sd[:12], rtol=0.3)
    assert fit.spec.changing == ["sigma"]
    assert (fit.spec.steady().changing, fit.spec.steady().bases["sigma"]) == ([], lsb.Seasonal(12, 2))
    found = laplace(fit.spec)
    assert found.log_odds("sigma") < 0 < found.log_odds("sigma", lsb.Seasonal(12, 2))


@pytest.mark.parametrize("prior", [lsb.AdaptivePrior(), lsb.FixedPrior()])
def test_the_odds_of_several_terms_are_a_ratio_of_evidences(prior):
    y = SEASON + NOISE + 0.002 * T + 0.2 * (T > 100)
    mean = lsb.Trend() + lsb.Seasonal(12) + lsb.Piecewise([0.38])
    spec = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), mean=mean, prior=prior).spec
    found = laplace(spec)
    expected = found.log_evidence - laplace(spec.steady()).log_evidence
    assert found.log_odds("mean") == pytest.approx(expected, abs=0.7)  # a Wald form, so a little eager


def test_the_evidence_for_a_season_is_that_of_quadrature():
    y = (0.4 * np.cos(2 * np.pi * T / 12) + NOISE)[:200]
    spec = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), mean=lsb.Seasonal(12, 3)).spec
    found, table, rows = laplace(spec), spec.prior_table, spec.design.rows("mean")

    def density(tau):
        cov = (rows.T * table.sd_at(np.array([tau]))[1:] ** 2) @ rows + np.exp(2 * found.theta[0]) * np.eye(
            200
        )
        return stats.multivariate_normal.logpdf(
            spec.data.x, cov=stats.Covariance.from_cholesky(np.linalg.cholesky(cov))
        )

    taus = np.linspace(0, 3, 100)
    ratios = np.exp([density(tau) - density(0) for tau in taus]) * stats.halfnorm.pdf(
        taus, scale=table.tau_scales[0]
    )
    assert found.log_odds("mean", lsb.Seasonal(12, 3)) == pytest.approx(
        np.log(integrate.trapezoid(ratios, taus)), abs=0.1
    )


def test_curves_carry_over_to_a_larger_sum():
    small = model(SEASON + NOISE, lsb.Seasonal(12, 2) + lsb.Trend()).spec
    large = small.with_bases({"mean": lsb.Spline(9) + lsb.Seasonal(12)})
    theta = np.random.default_rng(1).standard_normal(small.size)
    np.testing.assert_allclose(
        large.design.curves(large.carry(small, theta)), small.design.curves(theta), atol=1e-9
    )


def test_the_basis_check_sees_a_trend_beside_a_season():
    y = SEASON + NOISE + 2 * np.sin(T / 40)

    def passes(mean):
        fit = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), mean=mean).fit("map")
        return next(one.ok for one in fit.diagnose().findings if one.check == "basis")

    assert passes(lsb.Spline(7) + lsb.Seasonal(12))
    assert not passes(lsb.Trend() + lsb.Seasonal(12))


def test_a_frozen_custom_column_warns_and_is_saved_in_its_sum(tmp_path):
    custom = lsb.Custom(lambda u: np.column_stack([u**0, np.cos(40 * u)]))
    fit = model(NOISE, lsb.Seasonal(4, 1) + custom + lsb.Seasonal(12, 4)).fit("map")
    with pytest.warns(lsb.FitWarning, match="freezes"):
        fit.forecast(2, draws=20)
    with pytest.raises(ValueError, match="no values past the end"):
        fit.extend([1.0])
    fit.save(tmp_path / "fit.nc")
    assert str(lsb.load(tmp_path / "fit.nc")) == str(fit)

"""Missing values are integrated out: the result is the Gaussian marginal of the values that were seen."""

import numpy as np
import plain
import pytest
import specs
from hypothesis import given
from scipy import linalg
from specs import FAMILIES, LINE, REFERENCE, loglik, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes.likelihood.gaps import Gaps
from lsb_bayes.likelihood.predictors import Predictors

every_family = pytest.mark.parametrize("process", FAMILIES, ids=repr)
GAPS = [0, 1, 17, 18, 19, 30, 32, 59]


@every_family
def test_reference_values(process):
    case, x = REFERENCE["cases"][repr(process)], np.array(REFERENCE["x"])
    x[REFERENCE["gaps"]] = np.nan
    spec = specify(x, process)
    assert loglik(spec, spec.coordinates.theta(case["coef"])) == pytest.approx(
        case["loglik_with_gaps"], abs=1e-7
    )


@specs.quick(70)
@given(specs.specs(gaps=True), specs.seeds)
def test_random_models_match_the_dense_marginal(spec, seed):
    theta = random_theta(spec, seed, level=0.5)
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-7)
    specs.assert_gradient(spec, theta)


@every_family
def test_a_gap_far_longer_than_the_memory(process):
    spec = specify(noise(130, gaps=range(20, 105)), process, mean=LINE)
    theta = random_theta(spec)
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-8)


@every_family
def test_innovations_are_those_of_the_observed_past(process):
    spec = specify(noise(60, gaps=GAPS), process, mean=LINE)
    theta, seen = random_theta(spec), np.isfinite(spec.data.x)
    curves = dict(zip(spec.bases, spec.design.curves(theta), strict=True))
    root = linalg.cholesky(plain.implied_covariance(curves)[np.ix_(seen, seen)], lower=True)
    whitened = linalg.solve_triangular(root, (spec.data.x - curves["mean"])[seen], lower=True)
    error, log_var = spec.density.innovations(theta)
    np.testing.assert_allclose(error[seen], np.diag(root) * whitened, atol=1e-7)
    np.testing.assert_allclose(log_var[seen], 2 * np.log(np.diag(root)), atol=1e-7)
    assert np.isnan(error[GAPS]).all()
    assert np.isnan(log_var[GAPS]).all()


@every_family
def test_the_last_gaps_have_the_conditional_mean_and_covariance(process):
    spec = specify(noise(60, gaps=[*GAPS, 57]), process)
    eta, seen, x = spec.design.curves(random_theta(spec)), spec.data.seen, spec.data.runs[0].observations
    covariance = plain.implied_covariance(dict(zip(spec.bases, eta, strict=True)))
    gaps = Gaps(Predictors(process, eta, 60), x)
    recent = gaps.recent
    assert set(recent) >= ({57, 59} if process.factors else {59})
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen][:, recent]).T
    centre = gaps.corrections(np.zeros(len(recent)))
    spread = gaps.corrections(np.eye(len(recent))) - centre
    np.testing.assert_allclose(x.x[recent] + centre, gain @ x.x[seen], atol=1e-7)
    expected = covariance[np.ix_(recent, recent)] - gain @ covariance[seen][:, recent]
    np.testing.assert_allclose(spread.T @ spread, expected, atol=1e-6)


@pytest.mark.parametrize("process", [lsb.MA(1), lsb.ARMA(2, 1)], ids=repr)
def test_a_few_gaps_under_a_constant_moving_average_with_a_long_reach(process):
    spec = specify(noise(150, gaps=[0, 70, 71, 149]), process, {"sigma": LINE}, LINE)
    theta = random_theta(spec)
    theta[spec.design.slices["ma_pacf1"]] = 3
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-9)
    specs.assert_gradient(spec, theta)


@specs.quick(30)
@given(specs.specs(gaps=True), specs.seeds)
def test_wild_coefficients_give_a_number_or_a_refusal_but_no_exception(spec, seed):
    value, gradient = spec.evaluate(random_theta(spec, seed, level=4, change=2))
    assert not np.isfinite(value) or np.isfinite(gradient).all()
    assert value != np.inf


def test_exact_long_memory_names_its_limit():
    with pytest.raises(ValueError, match="memory=200"):
        specify(noise(11_000, gaps=[5]), lsb.FD())

"""Exact ARFIMA and FEXP on series long enough for the linear-time recursion."""

import numpy as np
import plain
import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st
from specs import CONSTANT, LINE, assert_gradient, loglik, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes.likelihood.predictors import Predictors

products = st.one_of(
    st.builds(lsb.ARFIMA, st.sampled_from([1, 2, 15, 16]), st.integers(0, 2)),
    st.builds(lsb.ARFIMA, st.integers(0, 1), st.sampled_from([1, 12, 13])),
    st.builds(lsb.FEXP, st.integers(1, 3), st.sampled_from(["identity", "log"])),
)


def assert_plain_innovations(spec, theta, times, tolerance):
    curves = dict(zip(spec.bases, spec.design.curves(theta), strict=True))
    x = spec.density.centred(theta)
    expected = np.array([plain.innovation(x, plain.at(curves, t), t) for t in times]).T
    np.testing.assert_allclose(
        np.array(spec.density.innovations(theta))[:, times], expected, rtol=0, atol=tolerance
    )


@specs.quick(25)
@given(products, st.integers(128, 170), specs.means, specs.seeds)
def test_random_models_match_the_plain_recursion(process, length, mean, seed):
    many = len(process.curves) > 6
    basis = {"delta": LINE} if many else lsb.Piecewise([0.8], LINE)
    spec = specify(noise(length, seed), process, basis, mean)
    theta = random_theta(spec, seed, level=0.25 if many else 0.7)
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-8)
    assert_gradient(spec, theta)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("curve", "level"), [("delta", 0), ("delta", 9), ("pacf1", 6), ("ma_pacf1", 8)])
def test_near_the_boundaries_and_without_long_memory(curve, level, sign):
    spec = specify(noise(300), lsb.ARFIMA(1, 1), CONSTANT, CONSTANT)
    theta = random_theta(spec, level=0.3)
    theta[spec.design.slices[curve].start] = sign * level
    assert_plain_innovations(spec, theta, [0, 1, 2, 16, 17, 150, 299], 1e-8)
    assert_gradient(spec, theta, 1e-5)


@pytest.mark.parametrize("process", [lsb.ARFIMA(2, 1), lsb.FEXP(2)], ids=repr)
@pytest.mark.parametrize("delta", [-5, 1, 5])
def test_the_sum_of_exponentials_holds_at_long_lags(process, delta):
    spec = specify(noise(12_000), process, CONSTANT)
    theta = random_theta(spec, level=0.5)
    theta[spec.design.slices["delta"].start] = delta
    assert_plain_innovations(spec, theta, [1000, 11_999], 1e-9)


@pytest.mark.parametrize("memory", [None, 150])
def test_the_gradient_keeps_its_digits_where_the_variance_is_huge(memory):
    """Delta is within 1e-5 of a half, and the first value is as large as that implies."""
    y = noise(200) + 300
    spec = specify(y, lsb.ARFIMA(1, 1), CONSTANT, None, lsb.LevinsonDurbin(memory))
    theta = np.array([1.0, 1.0, 12.0, np.log(3 / spec.data.units[1][0])])
    expected = plain.numerical_gradient(lambda at: spec.evaluate(at)[0], theta, 1e-3)
    np.testing.assert_allclose(
        spec.evaluate(theta)[1], expected, rtol=0, atol=2e-3
    )  # the differences' own noise is 5e-4


@pytest.mark.parametrize("process", [lsb.ARFIMA(2, 1), lsb.FEXP(2)], ids=repr)
@pytest.mark.parametrize(("known", "count"), [(0, 1), (0, 150), (1, 3), (140, 10)])
def test_held_curves_continue_a_series_as_the_plain_predictors_do(process, known, count):
    spec = specify(noise(150), process, LINE)
    eta = spec.design.curves(random_theta(spec))[:, : known + count]
    eta[:-1] = eta[:-1, :1]  # sigma goes on changing
    past, normals = spec.data.x[:known], np.random.default_rng(1).standard_normal(count)
    x = Predictors(process, eta[:, known:], count, None, known).simulate(normals, past)
    lower, var = plain.predictor_matrix(dict(zip(spec.bases, eta, strict=True)))
    np.testing.assert_allclose((lower @ np.r_[past, x] / np.sqrt(var))[known:], normals, rtol=0, atol=1e-9)

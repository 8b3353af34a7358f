"""Families: their curves, spectra, autocovariances and arguments."""

import numpy as np
import plain
import pytest
import specs
from hypothesis import given
from specs import FAMILIES

import lsb_bayes as lsb
from lsb_bayes.core import factors
from lsb_bayes.core.curves import MEAN, by_curve
from lsb_bayes.core.factors import Autoregressive, Cepstral, Fractional, MovingAverage
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.predictors.autocovariance import autocovariances

FREQUENCY = np.linspace(0.01, np.pi, 23)


def random_point(process, seed):
    """Link-scale values as an array and by name, and whether cepstra have the log link."""
    eta = 0.6 * np.random.default_rng(seed).standard_normal((len(process.curves), 1))
    log_link = getattr(process, "link", None) == "log"
    eta -= 1.5 * log_link
    return eta, {curve.name: row[0] for curve, row in zip(process.curves, eta, strict=True)}, log_link


@specs.quick(60)
@given(specs.processes, specs.seeds)
def test_spectrum_transfer_and_autocovariance(process, seed):
    eta, named, log_link = random_point(process, seed)
    expected = np.log(2 * np.pi) + plain.log_spectrum(named, FREQUENCY, log_link)
    np.testing.assert_allclose(process.log_power(eta, FREQUENCY)[0], expected, atol=1e-9)
    np.testing.assert_allclose(2 * np.log(np.abs(process.transfer(eta, FREQUENCY)[0])), expected, atol=1e-9)
    found = autocovariances(eta[:-1].T.copy(), process.shape(), np.arange(30))[0] * np.exp(2 * eta[-1])
    np.testing.assert_allclose(found, plain.autocovariance(named, 30, log_link), atol=1e-9 * found[0])


@specs.quick(40)
@given(specs.processes, specs.seeds)
def test_pull_back_is_the_gradient_of_the_log_transfer(process, seed):
    eta = random_point(process, seed)[0]
    weight = np.exp(1j * np.arange(len(FREQUENCY)))[None]
    centre = process.transfer(eta, FREQUENCY)
    expected = plain.numerical_gradient(
        lambda at: (weight * np.log(process.transfer(at[:, None], FREQUENCY) / centre)).real.sum(), eta[:, 0]
    )
    np.testing.assert_allclose(process.pull_back(eta, FREQUENCY, weight)[:, 0], expected, atol=1e-6)


def test_signs_agree_with_statsmodels():
    from statsmodels.tsa.arima_process import ArmaProcess

    eta = np.array([[0.9], [-0.7], [1.1], [0.4], [0.0]])
    (ar, ar_rows), (ma, ma_rows) = lsb.ARMA(2, 2).split(eta)
    theirs = ArmaProcess.from_coeffs(ar.coefficients(ar_rows)[:, 0], ma.coefficients(ma_rows)[:, 0])
    found = autocovariances(eta[:-1].T.copy(), lsb.ARMA(2, 2).shape(), np.arange(9))[0]
    np.testing.assert_allclose(found, theirs.acovf(9), atol=1e-12)
    np.testing.assert_allclose(factors.partial_autocorrelations(found), theirs.pacf(9)[1:], atol=1e-12)
    np.testing.assert_allclose(np.sort(ar.poles(ar_rows)[0]), np.sort(1 / theirs.arroots))
    np.testing.assert_allclose(np.sort(ma.zeros(ma_rows)[0]), np.sort(1 / theirs.maroots))
    assert lsb.MA(1).factors[0].coefficients(eta[:1]) == pytest.approx(np.tanh(0.45))


@pytest.mark.parametrize("process", [lsb.AR(3), lsb.MA(2), lsb.EXP(2), lsb.FD()], ids=repr)
def test_a_factor_guesses_its_own_spectrum(process):
    eta = random_point(process, 1)[0]
    spectrum = np.exp(process.log_power(eta, np.linspace(1e-6, np.pi, 513))[0])
    np.testing.assert_allclose(process.factors[0].guess(spectrum), eta[:-1, 0], atol=0.01)


def test_curves_come_in_order_and_stay_inside_their_range():
    curves = lsb.ARFIMA(2, 1).curves
    assert [curve.name for curve in curves] == ["pacf1", "pacf2", "ma_pacf1", "delta", "sigma"]
    for curve in (*curves, MEAN):
        assert (np.abs(curve.value(np.array([-1e4, 1e4]))) < curve.bound).all()
        expected = plain.numerical_gradient(curve.value, np.array([0.8]))[0]
        np.testing.assert_allclose(curve.slope(np.array([0.8])), expected, rtol=1e-8)


def test_the_most_specific_key_wins():
    curves = lsb.AR(2).curves
    assert by_curve(curves, {"pacf2": 2, "pacf": 1}, 0) == {"pacf1": 1, "pacf2": 2, "sigma": 0}
    with pytest.raises(ValueError, match=r"Unknown curve 'pacf3'.*pacf, pacf1, pacf2, sigma"):
        by_curve(curves, {"pacf3": 1}, 0)


def test_families_are_values():
    assert len({*FAMILIES, lsb.AR(np.int64(3)), lsb.MA(3)}) == len(FAMILIES) + 1
    assert lsb.ARFIMA(1, 4).equation() == (
        "(1 - phi1(u) B) (1 - B)^delta(u) (x[t] - mean(u)) = "
        "(1 + theta1(u) B + ... + theta4(u) B^4) sigma(u) e[t]"
    )


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: lsb.AR(-1), ValueError, "order p of AR must be at least 0"),
        (lambda: lsb.MA(1.5), TypeError, "whole number"),
        (lambda: lsb.ARMA(True, 1), TypeError, "whole number"),
        (lambda: lsb.AR(10**6), ValueError, "above the limit"),
        (lambda: lsb.EXP(1, "logit"), ValueError, "identity, log"),
        (lambda: lsb.LevinsonDurbin(0), ValueError, "memory must be at least 1"),
        (lambda: specs.specify(specs.noise(30), lsb.AR), TypeError, r"such as AR\(2\)"),
        (lambda: specs.specify(specs.noise(30), lsb.AR(20)), ValueError, "too short"),
    ],
)
def test_refusals(make, error, message):
    with pytest.raises(error, match=message):
        make()


def _product(*factors):
    return type("_Product", (Process,), {"compose": lambda self: factors})()


@pytest.mark.parametrize(
    "factors",
    [(Autoregressive(1), Cepstral(2)), (Autoregressive(1), MovingAverage(2), Cepstral(1), Fractional())],
    ids=len,
)
def test_a_new_product_of_factors_needs_no_other_code(factors):
    process, rng, line = _product(*factors), np.random.default_rng(0), lsb.Polynomial(1)
    x, coef = rng.standard_normal(40), {curve.name: rng.normal(0, 0.5, 2) for curve in process.curves}
    model = lsb.Model(x, process, basis=line, mean=None)
    curves = {name: line.matrix(40) @ values for name, values in coef.items()}
    assert model.loglik(coef) == pytest.approx(plain.loglik(x, curves), abs=1e-6)
    theta, evaluate = model.spec.coordinates.theta(coef), model.spec.evaluate
    expected = plain.numerical_gradient(lambda at: evaluate(at)[0], theta)
    np.testing.assert_allclose(evaluate(theta)[1], expected, atol=1e-4)


def test_factors_out_of_order_are_refused():
    with pytest.raises(TypeError, match="in the order"):
        _ = _product(Cepstral(1), Autoregressive(1)).factors

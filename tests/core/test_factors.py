"""Every Levinson-Durbin recursion agrees with the first, and a new polynomial factor is one class."""

from dataclasses import dataclass

import numpy as np
import plain
import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.sarimax import SARIMAX

import lsb_bayes as lsb
from lsb_bayes.core.factors import Autoregressive, MovingAverage, partial_autocorrelations
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.predictors import levinson
from lsb_bayes.kernels.predictors.autocovariance import autocovariances

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")


@specs.quick(25)
@given(st.integers(1, 12), specs.seeds)
def test_the_scalar_step_ups_agree_with_the_vectorised_one(order, seed):
    eta = np.random.default_rng(seed).standard_normal(order)
    kappa, phi = np.tanh(eta / 2), Autoregressive(order).coefficients(eta[:, None])[:, 0]
    np.testing.assert_allclose(phi, plain.step_up(kappa), atol=1e-12)

    predictor = np.empty(2 * levinson._PAD + order + 1)
    levinson._step_up(np.r_[0, kappa], order, predictor)
    np.testing.assert_allclose(predictor[levinson._PAD :][: order + 1], np.r_[1, -phi], atol=1e-12)

    # The autocovariance of an AR runs the recursion backwards, and a first guess runs it forwards again.
    covariance = autocovariances(eta[None], lsb.AR(order).shape(), np.arange(order + 1))[0]
    lags = np.arange(1, order + 1)
    np.testing.assert_allclose(
        covariance[np.abs(lags[:, None] - lags)] @ phi, covariance[1:], atol=1e-9 * covariance[0]
    )
    np.testing.assert_allclose(partial_autocorrelations(covariance), kappa, atol=1e-7)


@dataclass(frozen=True)
class Echo(MovingAverage):
    group, symbol = "echo", "g"


@dataclass(frozen=True, repr=False)
class Echoing(Process):
    """An autoregression and a moving average, heard again after three samples."""

    p: int

    def compose(self):
        return Autoregressive(self.p), MovingAverage(1), Echo(1, spacing=3)


def test_a_new_polynomial_factor_has_the_right_likelihood_and_gradient():
    y, eta = specs.noise(90, gaps=[20, 21]), np.array([0.7, -0.5, 1.1])
    coef = {"pacf1": eta[0], "ma_pacf1": eta[1], "echo1": eta[2], "sigma": 1.0}
    theirs = SARIMAX(y, order=(1, 0, 1), seasonal_order=(0, 0, 1, 3)).loglike([*np.tanh(eta / 2), np.exp(2)])
    assert lsb.Model(y, Echoing(1), basis=lsb.Constant(), mean=None).loglik(coef) == pytest.approx(theirs)
    spec = specs.specify(y, Echoing(1))
    specs.assert_gradient(spec, specs.random_theta(spec))


def test_a_new_polynomial_factor_needs_nothing_but_its_class(tmp_path):
    true = {"pacf1": 1.0, "ma_pacf1": 1.0, "echo1": [-2, 4], "sigma": 0}
    y = lsb.simulate(Echoing(1), true, 400, basis=specs.LINE, random_seed=1)
    bases = [lsb.Constant(), {"echo": specs.LINE}]
    fit = lsb.select(y, [Echoing(1), lsb.AR(1)], bases, progressbar=False).best
    np.testing.assert_allclose(fit.coef["echo1"], true["echo1"], atol=1)
    assert "(1 + g1(u) B^3)" in repr(fit)
    assert fit.stationarity().conclusion == "change"
    assert fit.diagnose()["autocorrelation"].ok
    assert np.isfinite(fit.spectrum(time=[0], draws=20).upper).all()
    fit.save(tmp_path / "fit.nc")
    assert lsb.load(tmp_path / "fit.nc").forecast(3, draws=20).identical(fit.forecast(3, draws=20))

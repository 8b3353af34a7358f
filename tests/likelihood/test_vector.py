"""The likelihood of a VAR, and of trials, against plain definitions."""

import numpy as np
import pytest
from coupled_samples import chain
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lsb_bayes as lsb

DIMS = ("trial", "channel", "time")


def _model(seed, order, missing, noise, shape=(2, 2, 30)):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(shape) < missing, np.nan, rng.standard_normal(shape))
    spec = lsb.Model(y, lsb.VAR(order), basis=lsb.Spline(2), mean=lsb.Spline(2), noise=noise, dims=DIMS).spec
    return spec, 0.1 * rng.standard_normal(spec.size)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 1000), st.integers(0, 2), st.sampled_from([0, 0.1, 0.4]))
def test_it_is_the_normal_density_of_what_it_simulates(seed, order, missing):
    spec, theta = _model(seed, order, missing, lsb.Gaussian())
    size, seen = spec.series.values.size, spec.data.seen
    mean = spec.density.from_normals(theta, np.zeros(size))
    root = np.array([spec.density.from_normals(theta, one) - mean for one in np.eye(size)])[:, seen]
    dense = stats.multivariate_normal(mean[seen], root.T @ root).logpdf(spec.series.values[seen])
    assert spec.density.loglik(theta) == pytest.approx(dense, abs=1e-7)


@pytest.mark.parametrize("noise", [lsb.Gaussian(), lsb.StudentT(), lsb.StudentT(5)])
@pytest.mark.parametrize("missing", [0, 0.15])
def test_the_gradient_and_the_pointwise_terms(noise, missing):
    spec, theta = _model(1, 2, missing, noise, (2, 3, 60))
    slopes = [
        spec.evaluate(theta + step)[0] - spec.evaluate(theta - step)[0] for step in 1e-6 * np.eye(spec.size)
    ]
    np.testing.assert_allclose(spec.evaluate(theta)[1], np.array(slopes) / 2e-6, atol=1e-5)
    assert np.nansum(spec.density.pointwise(theta)) == pytest.approx(spec.density.loglik(theta))


@pytest.mark.parametrize("noise", [lsb.Gaussian(), lsb.StudentT()])
def test_the_information_is_the_curvature_on_a_long_series(noise):
    coef = {
        "ar1[A->B]": [0.5, -0.4],
        "ar1[A->A]": 0.6,
        "mix[A,B]": [1, 0.5],
        "sigma[A]": [0, 1],
        "sigma[B]": 0,
    }
    coef |= {"df": 6} if noise.parameters else {}
    y = lsb.simulate(lsb.VAR(1), coef, 15_000, basis=lsb.Spline(2), noise=noise, random_seed=1)
    fit = lsb.Model(
        y, lsb.VAR(1), basis=lsb.Spline(2), mean=lsb.Trend(), noise=noise, dims=("time", "channel")
    ).fit("map")
    spec, theta = fit.spec, fit.estimate.theta
    hessian = np.array(
        [spec.evaluate(theta - h)[1] - spec.evaluate(theta + h)[1] for h in 1e-5 * np.eye(spec.size)]
    )
    ratios = np.linalg.eigvals(
        np.linalg.solve(spec.data.observed * spec.density.fisher(theta), hessian / 2e-5)
    )
    np.testing.assert_allclose(ratios.real, 1, atol=0.1)


def test_constant_curves_agree_with_statsmodels():
    from statsmodels.tsa.api import VAR

    y = chain() * [1, 1e9, 1e-3] + [0, 3e9, 0]
    fit, theirs = lsb.Model(y, lsb.VAR(2), basis=lsb.Constant()).fit("mle"), VAR(y / y.std()).fit(2)
    ours = fit.ar_coefficients(time=0).estimate[0].transpose("lag", "target", "source")
    np.testing.assert_allclose(
        ours * (y.std().to_numpy() / y.std().to_numpy()[:, None]), theirs.coefs, atol=1e-6
    )
    ahead = theirs.forecast((y / y.std()).to_numpy()[-2:], 4)
    np.testing.assert_allclose(fit.forecast(4).estimate / y.std().to_numpy(), ahead, atol=1e-5)
    test = theirs.test_causality("A", ["C"], kind="wald")
    row = fit.connections().set_index(["source", "target"]).loc["C", "A"]
    assert row["p_value"] == pytest.approx(stats.f.sf(test.test_statistic / 2, 2, theirs.df_resid), rel=1e-3)


@pytest.mark.parametrize("process", [lsb.AR(2), lsb.ARMA(1, 1), lsb.EXP(1), lsb.FD()])
@pytest.mark.parametrize("difference", [None, 1])
def test_trials_add_their_log_likelihoods(process, difference):
    y = np.random.default_rng(0).standard_normal((3, 80)) + np.arange(3)[:, None]
    y[0, :4] = y[1, 30:35] = np.nan
    options = {"basis": lsb.Spline(2), "mean": lsb.Spline(2), "difference": difference}
    coef = {curve.name: [0.3, -0.2] for curve in process.curves} | {"mean": [1, 0.5]}
    together = lsb.Model(y, process, dims=("trial", "time"), **options).loglik(coef)
    assert together == pytest.approx(sum(lsb.Model(row, process, **options).loglik(coef) for row in y))

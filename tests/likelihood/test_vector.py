"""The likelihood of a VAR, and of trials, against plain definitions."""

import numpy as np
import pytest
from coupled_samples import chain
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lsb_bayes as lsb

DIMS = ("trial", "channel", "time")


def _model(seed, order, missing, noise, shape=(2, 2, 30), **options):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(shape) < missing, np.nan, rng.standard_normal(shape))
    options = {"basis": lsb.Spline(2), "mean": lsb.Spline(2)} | options
    spec = lsb.Model(y, lsb.VAR(order), noise=noise, dims=DIMS, **options).spec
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


@pytest.mark.parametrize("noise", [lsb.Gaussian(), lsb.StudentT(), lsb.GARCH()], ids=repr)
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    "options", [{}, {"difference": 1}, {"difference": (1, 4)}, {"basis": lsb.Spline(every=40)}], ids=str
)
def test_the_same_with_differences_volatility_and_local_splines(noise, missing, options):
    spec, theta = _model(2, 1, missing, noise, (2, 2, 100), **options)
    direction = np.random.default_rng(0).standard_normal(spec.size)
    ends = [spec.evaluate(theta + step * direction)[0] for step in (-1e-6, 1e-6)]
    assert spec.evaluate(theta)[1] @ direction == pytest.approx(np.diff(ends)[0] / 2e-6, 1e-5)
    assert np.nansum(spec.density.pointwise(theta)) == pytest.approx(spec.density.loglik(theta))


def test_the_kernel_is_the_plain_sum_over_times():
    spec, theta = _model(3, 2, 0, lsb.Gaussian(), (1, 3, 50))
    eta, y = spec.coordinates.eta(theta), spec.series.cube[0]
    model, centred = spec.layout.matrices(eta), (y - eta[spec.layout.part("mean")]).T
    plain = [
        stats.multivariate_normal(
            model.lags[t, 0] @ centred[t - 1] + model.lags[t, 1] @ centred[t - 2],
            model.root[t] @ model.root[t].T,
        ).logpdf(centred[t])
        for t in range(2, 50)
    ]
    pointwise = spec.data.shaped(spec.density.pointwise(theta))[0]
    np.testing.assert_allclose(pointwise.sum(0)[2:], plain)
    assert pointwise.sum() == pytest.approx(spec.density.loglik(theta))


def test_a_difference_is_the_model_of_the_differences():
    y = np.random.default_rng(0).standard_normal((1, 2, 60)).cumsum(2)
    options = {"basis": lsb.Constant(), "dims": DIMS}
    fits = lsb.Model(y, lsb.VAR(0), difference=1, **options), lsb.Model(np.diff(y), lsb.VAR(0), **options)
    assert fits[0].fit("mle").loglik == pytest.approx(fits[1].fit("mle").loglik)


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

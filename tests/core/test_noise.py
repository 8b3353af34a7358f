"""Student-t and GARCH noise against SciPy, the arch package and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

NOISES = [
    lsb.StudentT(),
    lsb.StudentT(4),
    lsb.GARCH(),
    lsb.GARCH(lsb.StudentT()),
    lsb.GARCH(lsb.StudentT(), 0.1, 0.8),
]
CLUSTERED = lsb.GARCH(lsb.StudentT(6), 0.12, 0.8)


def series(length, noise=CLUSTERED, seed=0):
    coef = {"pacf1": 1.0, "sigma": 0.5}
    return lsb.simulate(lsb.AR(1), coef, length, basis=lsb.Constant(), noise=noise, random_seed=seed)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-3, 16))
def test_t_noise_is_scipys_density(log_excess):
    y, df = series(50), 2 + np.exp(log_excess)
    model = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), noise=lsb.StudentT())
    expected = stats.t.logpdf(y, df, 0.3, 2 * np.sqrt(1 - 2 / df)).sum()
    assert model.loglik({"sigma": np.log(2), "mean": 0.3, "df": df}) == pytest.approx(expected, abs=1e-6)


def test_the_t_mle_is_scipys():
    y = stats.t.rvs(4, 3, 2, size=2000, random_state=1)
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), noise=lsb.StudentT()).fit("mle")
    df, centre, scale = stats.t.fit(y)
    assert fit.summary().loc["df", "estimate"] == pytest.approx(df, rel=1e-3)
    assert fit.loglik == pytest.approx(stats.t.logpdf(y, df, centre, scale).sum(), abs=1e-4)


def test_garch_is_the_arch_packages():
    from arch import arch_model

    y = lsb.simulate(
        lsb.WhiteNoise(), {"sigma": 0.5}, 3000, basis=lsb.Constant(), noise=CLUSTERED, random_seed=2
    )
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), noise=lsb.GARCH(lsb.StudentT())).fit("mle")
    theirs = arch_model(y, dist="t").fit(
        disp="off", backcast=np.exp(2 * fit.coef["sigma"][0]), cov_type="classic"
    )
    ours = fit.summary().loc[["garch_alpha", "garch_beta", "df"]]
    names = ["alpha[1]", "beta[1]", "nu"]
    np.testing.assert_allclose(ours["estimate"], theirs.params[names], rtol=0.02)
    np.testing.assert_allclose(ours["sd"], theirs.std_err[names], rtol=0.05)
    assert fit.loglik == pytest.approx(theirs.loglikelihood, abs=0.02)


@pytest.mark.parametrize("noise", NOISES, ids=repr)
@pytest.mark.parametrize("gaps", [[], [0, 7, 8, 50]])
@pytest.mark.parametrize("process", [lsb.AR(2), lsb.SARMA((1, 0), (0, 1), 4), lsb.FD()], ids=repr)
def test_the_gradient_and_the_pointwise_terms_match_the_value(noise, gaps, process):
    y = series(80)
    y[gaps] = np.nan
    spec = lsb.Model(y, process, basis=lsb.Spline(3), noise=noise).spec
    theta = spec.density.origin() + 0.2 * np.random.default_rng(1).standard_normal(spec.size)
    steps = 1e-5 * np.eye(spec.size)
    slopes = [(spec.evaluate(theta + step)[0] - spec.evaluate(theta - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(spec.evaluate(theta)[1], slopes, rtol=1e-5, atol=1e-4)
    assert np.nansum(spec.density.pointwise(theta)) == pytest.approx(spec.density.loglik(theta), abs=1e-7)


@pytest.mark.parametrize("noise", [lsb.StudentT(), lsb.GARCH(lsb.StudentT())], ids=repr)
def test_the_fisher_matrix_is_the_average_curvature(noise):
    coef = {"pacf1": 1.0, "sigma": 0.5, "df": 6, "garch_alpha": 0.1, "garch_beta": 0.8}
    coef = {name: coef[name] for name in list(coef)[: 2 + len(noise.parameters)]}
    y = lsb.simulate(lsb.AR(1), coef, 200_000, basis=lsb.Constant(), noise=noise, random_seed=3)
    spec = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=None, noise=noise).spec
    theta, steps = spec.coordinates.theta(coef), 1e-4 * np.eye(spec.size)
    hessian = (
        np.array([spec.evaluate(theta - step)[1] - spec.evaluate(theta + step)[1] for step in steps]) / 2e-4
    )
    scale = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    np.testing.assert_allclose(len(y) * spec.density.fisher(theta) / scale, hessian / scale, atol=0.12)


@pytest.mark.parametrize("method", ["mle", "map", "laplace", "nuts"])
def test_the_constants_are_reported_and_saved(method, tmp_path):
    model = lsb.Model(series(1500), lsb.AR(1), basis=lsb.Spline(2), noise=lsb.GARCH(lsb.StudentT()))
    fit = model.fit(method, random_seed=1, draws=300, chains=2)
    table = fit.summary(0.999).loc[["df", "garch_alpha", "garch_beta"]]
    assert ((table["lower"] < [6, 0.12, 0.8]) & (table["upper"] > [6, 0.12, 0.8])).all()
    assert fit.idata.posterior["df"].dims == ("chain", "draw")
    assert list(fit.curves().curve) == ["pacf1", "sigma", "mean"]
    assert model.loglik(fit.coef) == pytest.approx(fit.loglik)
    fit.save(tmp_path / "fit.nc")
    assert lsb.load(tmp_path / "fit.nc").forecast(3).equals(fit.forecast(3))


def test_a_garch_forecast_is_wider_after_a_shock():
    y = series(600)
    shocked = np.r_[y[:-1], y[-1] + 20]
    fits = [
        lsb.Model(one, lsb.AR(1), basis=lsb.Constant(), noise=CLUSTERED).fit("mle") for one in (y, shocked)
    ]
    calm, wild = (fit.forecast(1) for fit in fits)
    assert wild.upper - wild.lower > 2 * (calm.upper - calm.lower)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lsb.StudentT(2), "above 2"),
        (lambda: lsb.GARCH(lsb.GARCH()), "Gaussian"),
        (lambda: lsb.GARCH(alpha=0.1), "both"),
        (lambda: lsb.GARCH(alpha=0.5, beta=0.5), "alpha . beta"),
        (lambda: lsb.Model(series(99), lsb.AR(1), noise="t"), "noise must be"),
        (lambda: lsb.Model(series(99), lsb.AR(1), noise=CLUSTERED, likelihood=lsb.Whittle()), "is Gaussian"),
        (lambda: series(99, lsb.StudentT()), "lacks df"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()

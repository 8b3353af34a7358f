"""The tools around `LocallyStationary`: ready priors, per-time log-likelihoods, bands and forecasts."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from specs import LINE, noise

import lsb_bayes as lsb

BASIS, TIME = lsb.Spline(3), pd.date_range("2020-01", periods=90, freq="MS")
Y = np.array([noise(90, 1, gaps=[0, 40, 89]), noise(90, 2)])


@pytest.fixture(scope="module", autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def fits():
    options = {"basis": {"pacf": BASIS}, "noise": lsb.StudentT()}
    return [
        lsb.Model(pd.Series(y, TIME), lsb.AR(1), **options).fit(
            draws=100, chains=2, random_seed=1, progressbar=False
        )
        for y in Y
    ]


@pytest.fixture(scope="module")
def pooled(fits):
    """The two fits as one model of one's own, with their draws for its posterior."""
    with pm.Model(coords={"subject": ["a", "b"], "time": TIME}) as model:
        sizes = {"pacf1": 3, "sigma": 1, "mean": 1, "df": 1}
        free = {name: pm.Normal(name, shape=(2, size)) for name, size in sizes.items()}
        curves = {"pacf1": free["pacf1"] @ BASIS.matrix(90).T, "sigma": free["sigma"], "mean": free["mean"]}
        options = {"noise": lsb.StudentT(), "constants": {"df": free["df"][:, 0]}}
        lsb.LocallyStationary("y", lsb.AR(1), curves, observed=Y, dims=("subject", "time"), **options)
    stacked = {
        name: np.stack([np.atleast_3d(fit.idata.posterior[name]) for fit in fits], 2) for name in sizes
    }
    return model, az.from_dict({"posterior": stacked})


pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning", "error:.*past the end")


def test_the_same_draws_give_the_bands_and_forecasts_of_a_fit(fits, pooled):
    for subject, fit in zip("ab", fits, strict=True):
        posterior = lsb.from_pymc(pooled[1], pooled[0], subject=subject)
        xr.testing.assert_allclose(posterior.curves(), fit.curves(), rtol=1e-7)
        for method, argument in [("spectrum", [0.1, 0.4]), ("band_power", (0.1, 0.2)), ("autocovariance", 2)]:
            found, expected = (getattr(one, method)(argument, time=TIME[::20]) for one in (posterior, fit))
            xr.testing.assert_allclose(found, expected, rtol=1e-6)
        found, expected = (one.forecast(3, "linear", draws=200, random_seed=1) for one in (posterior, fit))
        xr.testing.assert_allclose(found, expected, rtol=1e-6)
    assert len(posterior.plot().axes) > 3
    assert "200 posterior draws" in repr(posterior)


def test_each_time_has_its_log_likelihood(fits, pooled):
    model, idata = pooled[0], pooled[1].copy()
    with model:
        whole = pm.compute_log_likelihood(idata.isel(draw=[0]), progressbar=False).log_likelihood["y"]
        found = lsb.compute_log_likelihood(idata).log_likelihood["y"]
    expected = np.concatenate([fit.idata.log_likelihood["y"] for fit in fits], axis=2)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(found.isel(draw=[0]).groupby("subject").sum(), whole, rtol=1e-10)
    assert az.loo(idata).n_data_points == np.isfinite(Y).sum()


def test_a_rough_curve_keeps_its_draws():
    with pm.Model() as model:
        curves = {"delta": pm.Normal("steps", 0, 0.2, shape=40).cumsum(), "sigma": 1}
        lsb.LocallyStationary("y", lsb.FD(), curves, observed=noise(40))
    steps = np.random.default_rng(0).normal(0, 0.2, (1, 100, 40))
    idata = az.from_dict({"posterior": {"steps": steps}})
    band = lsb.from_pymc(idata, model, fs=10).curves().sel(curve="delta")
    np.testing.assert_allclose(
        band.upper, np.tanh(np.quantile(steps[0].cumsum(1), 0.975, 0) / 2) / 2, rtol=1e-6
    )
    assert band.time[-1] == pytest.approx(3.9)
    found = lsb.compute_log_likelihood(idata, model).log_likelihood["y"]
    assert found[0, 7].sum() == pytest.approx(model.compile_logp(model["y"])({"steps": steps[0, 7]}))


@pytest.mark.parametrize("prior", [lsb.AdaptivePrior(), lsb.FixedPrior(0.3)], ids=repr)
@pytest.mark.parametrize("basis", [lsb.Spline(4), LINE + lsb.Seasonal(4)], ids=repr)
def test_a_ready_prior_is_the_models(basis, prior):
    with pm.Model(coords={"subject": range(600), "time": range(30)}):
        curve = lsb.curve_prior("pacf1", basis, prior=prior, level=0, dims=("subject", "time"))
    ours = np.concatenate([one[:3] for one in pm.draw(curve, 200, random_seed=1)])
    theirs = lsb.Model(noise(30), lsb.AR(1), basis=basis, prior=prior).prior_predictive(2000, random_seed=1)
    expected = theirs.idata.prior["pacf1"][0].values @ basis.matrix(30).T
    expected -= expected.mean(1, keepdims=True)
    for at in (0, 13):
        assert stats.ks_2samp(ours[:, at], expected[:, at]).pvalue > 1e-3
    assert np.sqrt(np.mean(ours**2)) == pytest.approx(np.sqrt(np.mean(expected**2)), rel=0.15)


def test_refusals(pooled):
    model, idata = pooled
    for call, error, message in [
        (lambda: lsb.from_pymc(idata), TypeError, "model="),
        (lambda: lsb.from_pymc(idata, model), ValueError, "as in subject='a'"),
        (lambda: lsb.from_pymc(idata, model, subject="c"), ValueError, "no subject 'c'"),
        (lambda: lsb.from_pymc(idata, model, var_name="x"), ValueError, "named 'x'. It has: y"),
        (
            lambda: lsb.from_pymc(idata.isel(pacf1_dim_1=[0]), model, subject="a"),
            ValueError,
            "pacf1 has shape",
        ),
        (lambda: lsb.compute_log_likelihood(idata, pm.Model()), ValueError, "no observed LocallyStationary"),
    ]:
        with pytest.raises(error, match=message):
            call()
    with pm.Model(coords={"time": range(9)}):
        for options, message in [
            ({}, "number of times"),
            ({"dims": "day"}, "no dimension"),
            ({"dims": "time", "length": 8}, "has 9"),
        ]:
            with pytest.raises(ValueError, match=message):
                lsb.curve_prior("pacf1", LINE, **options)

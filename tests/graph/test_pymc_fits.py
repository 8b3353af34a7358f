"""Fits from PyMC's samplers and from its variational methods."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from specs import LINE

import lsb_bayes as lsb
from lsb_bayes.inference import pymc_sampling
from lsb_bayes.posterior.mixing import Mixing

pytestmark = pytest.mark.filterwarnings("error:.*object mode")
QUIET = {"progressbar": False, "random_seed": 1}
COEF = {"pacf1": [1, 1], "ma_pacf1": 1.2, "sigma": 0}
Y = lsb.simulate(lsb.ARMA(1, 1), COEF, 300, basis=LINE, random_seed=1)
Y[[0, 40, 41, 42, 150, 299]] = np.nan
OPTIONS = {"y": Y, "process": lsb.ARMA(1, 1), "basis": {"pacf": LINE}}


@pytest.fixture(scope="module")
def model():
    return lsb.Model(**OPTIONS)


@pytest.fixture(scope="module")
def ours(model):
    return model.fit(chains=2, **QUIET)


@pytest.fixture(scope="module")
def idata(model):
    return pm.sample(chains=2, cores=1, model=model.pymc, **QUIET)


def assert_agree(fit, other):
    """Means, sd and evidence, within four Monte Carlo errors."""
    draws = [np.concatenate([one.estimate.draws, one.estimate.tau], axis=2) for one in (fit, other)]
    (mean, sd), (other_mean, other_sd) = ((one.mean((0, 1)), one.std((0, 1))) for one in draws)
    error = np.sqrt(sum(1 / Mixing(one).table()[1] for one in draws))
    assert (np.abs(mean - other_mean) < 4 * error * sd).all()
    assert (np.abs(np.log(sd / other_sd)) < 4 * 1.3 * error).all()  # squares mix worse, and have heavy tails
    assert abs(fit.log_evidence - other.log_evidence) < 4 * np.hypot(
        fit.log_evidence_se, other.log_evidence_se
    )


def assert_whole(fit, folder):
    fit.save(folder / "fit.nc")
    loaded = lsb.load(folder / "fit.nc")
    assert repr(loaded) == repr(fit)
    xr.testing.assert_identical(loaded.curves(), fit.curves())
    assert np.isfinite(fit.forecast(3, draws=50).draws).all()
    assert np.isfinite(fit.stationarity().log_bf10)


def test_a_plain_sample_becomes_the_same_fit(model, ours, idata, tmp_path):
    before = idata.copy(deep=True)
    fit = model.from_idata(idata, progressbar=False)
    assert (fit.method, fit.warnings) == ("nuts", ())
    assert_agree(fit, ours)
    np.testing.assert_allclose(fit.idata.posterior["pacf1"], idata.posterior["pacf1"], atol=1e-12)
    np.testing.assert_allclose(fit.idata.posterior["tau"], idata.posterior["tau"], rtol=1e-12)
    assert_whole(fit, tmp_path)
    assert idata.identical(before)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "numpyro", "blackjax"])
def test_every_sampler_agrees(model, ours, sampler, tmp_path):
    fit = model.fit(sampler=sampler, draws=500, tune=300, chains=2, target_accept=0.9, **QUIET)
    assert_agree(fit, ours)
    fit.save(tmp_path / "fit.nc")
    assert f"by {sampler}" in repr(lsb.load(tmp_path / "fit.nc"))


@pytest.mark.slow
def test_advi_gives_a_whole_fit(model, ours, tmp_path):
    approximation = pm.fit(3000, model=model.pymc, **QUIET)
    fit = model.from_idata(approximation, progressbar=False)
    assert (fit.method, fit.warnings) == ("advi", ())
    sd = np.sqrt(np.diag(ours.cov))
    assert (np.abs(fit.summary()["estimate"] - ours.summary()["estimate"]) < 0.3 * sd).all()
    np.testing.assert_allclose(fit.summary()["sd"], sd, rtol=0.25)
    assert_whole(fit, tmp_path)
    fit.report(tmp_path / "report.html")
    assert "ADVI" in (tmp_path / "report.html").read_text()
    assert fit.extend([0.1, 0.2]).method == "laplace"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": Y + 1}, "another series"),
        ({"process": lsb.AR(1)}, "another process"),
        ({"basis": {"pacf": lsb.Spline(2)}}, "another basis"),
        ({"mean": None}, "another"),
        ({"prior": lsb.AdaptivePrior(0.1)}, "another prior"),
        ({"prior": lsb.Priors(level={"sigma": pm.Normal.dist()})}, "another prior"),
        ({"noise": lsb.StudentT(5)}, "another noise"),
        ({"likelihood": lsb.LevinsonDurbin(5)}, "another likelihood"),
        ({"outliers": [7]}, "another set of outliers"),
        ({"difference": 1}, "another difference"),
    ],
)
def test_draws_from_another_model_are_refused(idata, change, cause):
    with pytest.raises(ValueError, match=f"from another model: .*{cause}"):
        lsb.Model(**OPTIONS | change).from_idata(idata)


def bare(posterior):
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"process": lsb.AR(1)}, "they have ma_pacf1"),
        ({"process": lsb.ARMA(2, 1)}, "they lack pacf2"),
        ({"basis": {"pacf": lsb.Spline(3)}}, "pacf1 has 2 values there and 3 here"),
    ],
)
def test_a_bare_posterior_is_checked_by_its_shapes(idata, change, cause):
    with pytest.raises(ValueError, match=cause):
        lsb.Model(**OPTIONS | change).from_idata(bare(idata.posterior.to_dataset()))


def test_draws_that_miss_the_posterior_are_reported(model, idata):
    drawn = idata.posterior.to_dataset()
    assert model.from_idata(bare(drawn), progressbar=False).method == "mcmc"
    narrow = drawn.assign(sigma=0.5 * (drawn["sigma"] + drawn["sigma"].mean()))
    for wrong, advice in [
        (drawn.assign(sigma=drawn["sigma"] + 0.05), "another model"),
        (narrow.isel(chain=[0]), "run it longer"),
    ]:
        with pytest.warns(lsb.FitWarning, match=f"do not follow.*{advice}"):
            model.from_idata(bare(wrong), progressbar=False)


def test_what_is_not_a_posterior_is_refused(model, idata):
    with pytest.raises(TypeError, match="DataTree"):
        model.from_idata({"pacf1": [0, 1]})
    with pytest.raises(ValueError, match=r"needs a posterior.*It has: prior"):
        model.from_idata(xr.DataTree.from_dict({"prior": idata.posterior.to_dataset()}))
    with pytest.raises(ValueError, match="1 draws"):
        model.from_idata(bare(idata.posterior.to_dataset().isel(draw=[0])))


def test_a_sampler_is_checked_before_any_work(model, monkeypatch):
    with pytest.raises(ValueError, match="sampler"):
        model.fit(sampler="stan")
    with pytest.raises(ValueError, match="for method='nuts'"):
        model.fit("mle", sampler="pymc")
    monkeypatch.setattr(pymc_sampling, "version", {"pymc": "6.5.0", "blackjax": "1.7.1"}.get)
    with pytest.raises(ImportError, match="blackjax before"):
        model.fit(sampler="blackjax")
    monkeypatch.setattr(pymc_sampling, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install 'lsb-bayes\[jax\]'"):
        model.fit(sampler="numpyro")


def test_the_log_likelihood_of_each_time_is_the_fits(model, idata):
    few = idata.isel(draw=slice(10))
    expected = model.from_idata(idata, progressbar=False).idata.log_likelihood["y"][:, :10]
    found = lsb.compute_log_likelihood(few, model.pymc).log_likelihood["y"]
    np.testing.assert_allclose(found, expected, atol=1e-10)
    np.testing.assert_array_equal(found["time"], expected["time"])


def test_predictive_sampling_fills_the_gaps(model, idata):
    few, options = (
        idata.isel(draw=slice(40)),
        {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}},
    )
    with model.pymc:
        draws = pm.sample_posterior_predictive(few, random_seed=1, **options).posterior_predictive["y"]
        whole = pm.compute_log_likelihood(few, **options).log_likelihood["y"]
    assert draws.sizes == {"chain": 2, "draw": 40, "time": len(Y)}
    assert np.isfinite(draws).all()
    assert float(draws.std()) == pytest.approx(np.nanstd(Y), rel=0.15)
    coef = {name: few.posterior[name][0, 7].values for name in model.spec.bases}
    assert float(whole[0, 7]) == pytest.approx(model.loglik(coef), rel=1e-10)

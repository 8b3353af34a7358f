"""ArviZ on a fit's idata."""

import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from samples import LINE, QUIET, drifting
from scipy import stats

import lsb_bayes as lsb
from lsb_bayes.results import inference_data

# ArviZ itself still uses a name that xarray is retiring.
pytestmark = pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
Y = drifting(length=200)
Y[[0, 30, 31]] = np.nan


@pytest.fixture(scope="module")
def fit():
    return lsb.Model(Y, lsb.AR(2), basis=LINE).fit(random_seed=1, draws=300, chains=2, **QUIET)


def test_a_pickled_fit_keeps_the_groups_that_were_added():
    fit = lsb.Model(Y, lsb.AR(1), basis=LINE).fit("laplace", random_seed=1, draws=20, **QUIET)
    prior = fit.add_groups("prior", draws=10)["prior"]
    assert pickle.loads(pickle.dumps(fit)).idata["prior"].to_dataset().identical(prior.to_dataset())


def test_groups_have_named_dims(fit):
    assert set(fit.idata.posterior.data_vars) == {"pacf1", "pacf2", "sigma", "mean", "tau"}
    assert fit.idata.posterior["pacf1"].dims == ("chain", "draw", "pacf1_coef")
    assert dict(fit.idata.log_likelihood["y"].sizes) == {"chain": 2, "draw": 300, "time": 197}
    np.testing.assert_array_equal(fit.idata.observed_data["y"], Y[np.isfinite(Y)])
    np.testing.assert_allclose(fit.idata.posterior["sigma"].mean(("chain", "draw")), fit.coef["sigma"])


@pytest.mark.parametrize("method", ["mle", "map", "laplace"])
@pytest.mark.parametrize("likelihood", [lsb.LevinsonDurbin(), lsb.Dense()], ids=repr)
def test_pointwise_terms_add_up_to_the_likelihood(method, likelihood):
    model = lsb.Model(50 * Y[:100], lsb.MA(1), basis=LINE, likelihood=likelihood)
    idata = model.fit(method, draws=10, random_seed=1).idata
    coef = {name: values[0, -1].to_numpy() for name, values in idata.posterior.data_vars.items()}
    assert float(idata.log_likelihood["y"][0, -1].sum()) == pytest.approx(model.loglik(coef))


def test_the_log_likelihood_is_computed_late_and_once(monkeypatch):
    calls, compute = [], inference_data._Pointwise._compute
    monkeypatch.setattr(
        inference_data._Pointwise, "_compute", lambda *args: calls.append(1) or compute(*args)
    )
    idata = lsb.Model(Y, lsb.AR(1)).fit("laplace", draws=20).idata
    assert repr(idata)
    assert not calls
    first = idata.log_likelihood["y"].to_numpy()
    np.testing.assert_array_equal(idata.log_likelihood["y"], first)
    assert len(calls) == 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(idata)).log_likelihood["y"], first)


def test_summary_loo_and_compare(fit):
    theirs = az.summary(fit.idata, var_names=["pacf1"], round_to="none")
    np.testing.assert_allclose(theirs["ess_bulk"], fit.summary()["ess_bulk"][:2])
    white = lsb.Model(Y, lsb.WhiteNoise(), basis=LINE).fit("laplace", random_seed=1, draws=300)
    assert az.loo(fit.idata).elpd == pytest.approx(fit.loglik - 6, abs=3)
    assert list(az.compare({"white": white.idata, "ar": fit.idata}).index) == ["ar", "white"]


def test_further_groups_serve_psense_and_predictive_plots(fit):
    with pytest.warns(UserWarning, match="add it without draws="):
        idata = fit.add_groups(draws=40)
    assert dict(idata.posterior_predictive["y"].sizes) == {"chain": 2, "draw": 40, "time": 197}
    assert float(idata.posterior_predictive["y"].std()) == pytest.approx(np.nanstd(Y), rel=0.15)
    assert np.isfinite(az.psense(idata, var_names=["sigma"])["sigma"]).all()
    for figure in (az.plot_trace_dist(idata, var_names=["mean"]), az.plot_ppc_dist(idata, num_samples=5)):
        assert figure.viz["figure"].item().axes
    plt.close("all")


def test_the_prior_and_its_density_are_as_documented():
    fit = lsb.Model(Y, lsb.AR(1), basis={"pacf1": LINE}, prior=lsb.FixedPrior(0.3)).fit(
        "laplace", random_seed=1
    )
    idata = fit.add_groups("prior", "log_prior", draws=4000)
    u = np.arange(1, 201) / 200
    intercept, slope = idata.prior["pacf1"][0].to_numpy().T
    assert stats.kstest(np.tanh((intercept + slope * u.mean()) / 2), "uniform", (-1, 2)).pvalue > 0.001
    assert (slope * u.std()).std() == pytest.approx(0.3, rel=0.05)
    intercept, slope = idata.posterior["pacf1"][0].to_numpy().T
    expected = stats.logistic.logpdf(intercept + slope * u.mean()) + stats.norm.logpdf(
        slope, 0, 0.3 / u.std()
    )
    np.testing.assert_allclose(idata.log_prior["pacf1"][0], expected)
    expected = stats.norm.logpdf(idata.posterior["mean"][0, :, 0], np.nanmean(Y), 10 * np.nanstd(Y))
    np.testing.assert_allclose(idata.log_prior["mean"][0], expected)
    with pytest.raises(ValueError, match="Unknown group"):
        fit.add_groups("posterior_prediction")


def test_loo_functions_get_one_step_draws():
    y = 50 * lsb.simulate(lsb.AR(1), {"pacf1": 2, "sigma": 0}, 300, basis=lsb.Constant(), random_seed=3)
    y[[0, 100]] = np.nan
    y = pd.Series(y, pd.date_range("2021-10-29", periods=300, freq="h", tz="Europe/Paris"))
    fit = lsb.Model(y, lsb.AR(1), basis=lsb.Constant()).fit("laplace", random_seed=1, draws=500)
    idata = fit.add_groups("posterior_predictive", "replicates")
    np.testing.assert_allclose(
        az.loo_pit(idata)["y"], stats.norm.cdf(fit.residuals().dropna("time")), atol=0.1
    )
    assert az.loo_metrics(idata, round_to="none").mean == pytest.approx(50, rel=0.1)
    assert az.loo_r2(idata, "y", round_to="none").mean == pytest.approx(1 - 50**2 / y.var(), abs=0.08)
    runs = idata.replicates["y"].to_numpy()[0]
    assert np.corrcoef(runs[:, 50], runs[:, 51])[0, 1] == pytest.approx(np.tanh(1), abs=0.1)


def dated_fit():
    y = pd.Series(Y, pd.date_range("2021-10-29", periods=len(Y), freq="h", tz="Europe/Paris"))
    return lsb.Model(y, lsb.AR(1), basis=LINE).fit("laplace", random_seed=1, draws=20)


def test_idata_with_zoned_times_is_written_in_utc(tmp_path):
    fit = dated_fit()
    fit.add_groups("replicates")
    fit.save(tmp_path / "fit.nc")
    for idata in (fit.idata, fit.idata.isel(draw=[0]), lsb.load(tmp_path / "fit.nc").idata):
        idata.to_netcdf(tmp_path / "idata.nc")
        with az.from_netcdf(tmp_path / "idata.nc") as tree:
            written = tree["replicates"]["time"]
            assert written.attrs["time_zone"] == "Europe/Paris"
            assert written.to_index().tz_localize("UTC")[0] == idata["replicates"].indexes["time"][0]
            np.testing.assert_array_equal(tree["log_likelihood"]["y"], idata["log_likelihood"]["y"])
    fit.idata["replicates"].to_netcdf(tmp_path / "one group.nc")


def replace_terms(idata, change):
    idata["log_likelihood"]["y"] = change(idata["log_likelihood"]["y"])


EDITS = {
    "scaled": lambda idata: replace_terms(idata, lambda y: 2 * y),
    "reordered unread": lambda idata: replace_terms(idata, lambda y: y.variable[:, ::-1]),
    "one term": lambda idata: idata["log_likelihood"]["y"].__setitem__((0, 0, 0), 7),
    "in place": lambda idata: idata["log_likelihood"]["y"].values.fill(1),
    "attribute": lambda idata: idata["log_likelihood"]["y"].attrs.update(note="mine"),
    "posterior": lambda idata: idata["posterior"]["sigma"].values.fill(1),
    "removed": lambda idata: idata.__delitem__("log_likelihood"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_save_keeps_an_edit(edit, tmp_path):
    fit = dated_fit()
    EDITS[edit](fit.idata)
    fit.save(tmp_path / "fit.nc")
    assert not fit.idata.identical(dated_fit().idata)
    assert lsb.load(tmp_path / "fit.nc").idata.identical(fit.idata)


def test_save_neither_computes_nor_writes_unedited_terms(monkeypatch, tmp_path):
    read, unread = dated_fit(), dated_fit()
    read.idata.load()
    read.save(tmp_path / "read.nc")
    monkeypatch.delattr(inference_data._Pointwise, "_compute")
    unread.add_groups("prior")
    unread.save(tmp_path / "unread.nc")
    for name in ("read.nc", "unread.nc"):
        with az.from_netcdf(tmp_path / name) as tree:
            assert "log_likelihood" not in tree

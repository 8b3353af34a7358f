"""Awkward series end in finite bands with a warning, or in a refusal that names the cause."""

import warnings

import numpy as np
import pytest
from awkward import awkward_series
from samples import QUIET

import lsb_bayes as lsb

SERIES = awkward_series()
HARMLESS = {"huge offset", "exploding"}  # a changing sigma is what the model is for


def check(name, make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = make()
        except ValueError as error:
            fit, refusal = None, str(error)
        if fit is None:
            assert "predicts part of the series exactly" in refusal or "too short" in refusal
            return
        few = {"time": fit.series.time[:: len(fit.series) // 4], "draws": 20}
        for bands in (fit.curves(simultaneous=True), fit.spectrum(**few), fit.autocovariance(1, **few)):
            assert all(np.isfinite(bands[field]).all() for field in bands)
        test = fit.stationarity(**QUIET)
        assert np.isfinite([test.statistic, test.p_value, test.log_bf10, fit.loglik]).all()
        assert fit.diagnose().findings
    assert {one.category for one in caught} <= {lsb.FitWarning}
    assert caught or name in HARMLESS


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize(("process", "method"), [(lsb.AR(3), "mle"), (lsb.ARMA(1, 1), "laplace")], ids=repr)
def test_a_given_model(name, process, method):
    check(name, lambda: lsb.Model(SERIES[name], process, basis=lsb.Spline(3)).fit(method, **QUIET))


@pytest.mark.parametrize("name", ["random walk", "silence", "very short", "rare counts"])
def test_auto(name):
    check(name, lambda: lsb.auto(SERIES[name], method="laplace", **QUIET))


@pytest.mark.parametrize("name", ["random walk", "clipped", "pure tone"])
def test_nuts(name):
    options = {"draws": 100, "chains": 1, "random_seed": 1, **QUIET}
    check(name, lambda: lsb.Model(SERIES[name], lsb.AR(2), basis=lsb.Spline(2)).fit(**options))


@pytest.mark.parametrize("name", ["kobe", "nile", "sunspots"])
def test_the_shipped_series_raise_no_alarm(name):
    assert not lsb.Model(lsb.datasets.load(name), lsb.AR(2)).fit("map").warnings

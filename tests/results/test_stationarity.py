"""The two tests of stationarity, and the checks of a fit."""

import json

import numpy as np
import pytest
from samples import CURVES, LINE, QUIET, drifting, steady
from scipy import stats

import lsb_bayes as lsb

SIGMA_CHANGES = {"pacf1": 1, "sigma": [0, 1]}
ONLY_SIGMA = lsb.simulate(lsb.AR(1), SIGMA_CHANGES, 800, basis=LINE, random_seed=1)


def fitted(y, process=lsb.AR(1), method="map", **options):  # noqa: B008
    return lsb.Model(y, process, **{"basis": LINE} | options).fit(method, random_seed=1, **QUIET)


@pytest.mark.parametrize("method", ["mle", "map", "laplace", "nuts"])
def test_the_test_compares_the_model_with_its_constant_self(method):
    y = drifting()
    test = fitted(y, lsb.AR(2), method).stationarity(**QUIET)
    full, null = (fitted(y, lsb.AR(2), "mle", basis=basis) for basis in (LINE, lsb.Constant()))
    assert test.statistic == pytest.approx(2 * (full.loglik - null.loglik), abs=1e-6)
    assert (test.df, test.p_value) == (3, pytest.approx(stats.chi2.sf(test.statistic, 3)))
    assert test.log_bf10 == pytest.approx(full.log_evidence - null.log_evidence, abs=0.2)
    assert (test.log_bf10_se > 0) == (method == "nuts")
    assert "not for a unit root" in test.verdict
    assert json.loads(json.dumps(test.to_dict()))["conclusion"] == "change"


def test_a_subset_tells_which_curve_changes():
    fit = fitted(ONLY_SIGMA, mean=LINE)
    assert fit.stationarity().curves == ("pacf1", "sigma")
    assert fit.stationarity("sigma").conclusion == "change"
    assert fit.stationarity(iter(["mean", "pacf1"])).df == 2
    others = [
        fitted(lsb.simulate(lsb.AR(1), SIGMA_CHANGES, 800, basis=LINE, random_seed=seed), mean=LINE)
        for seed in range(7)
    ]
    for curves in ("pacf", ["mean"]):
        assert np.median([one.stationarity(curves).log_bf10 for one in others]) < 0


def test_a_steady_series_is_called_constant():
    test = fitted(steady(lsb.AR(1), 2000, pacf1=1)).stationarity()
    assert test.conclusion == "constant"
    assert "favours constancy" in str(test).replace("\n", " ")


@pytest.mark.parametrize(
    ("options", "curves", "cause"),
    [({}, "delta", "Unknown curve"), ({}, "mean", "mean=Spline"), ({}, [], "empty"),
     ({"basis": lsb.Constant()}, None, "no change to test")],
)  # fmt: skip
def test_what_cannot_be_tested_is_refused(options, curves, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(ONLY_SIGMA, **options).stationarity(curves)


@pytest.mark.parametrize("prior", [lsb.FixedPrior, lsb.AdaptivePrior])
def test_the_sensitivity_is_the_factor_refitted_at_other_scales(prior):
    y = drifting()
    sensitivity = fitted(y, lsb.AR(2), prior=prior(0.5)).stationarity().sensitivity
    for factor in (0.25, 4):
        refitted = fitted(y, lsb.AR(2), prior=prior(0.5 * factor)).stationarity()
        assert sensitivity[factor] == pytest.approx(refitted.log_bf10, abs=0.2)


def test_the_verdict_says_when_the_priors_scale_decides_it():
    def verdict(slope):
        y = lsb.simulate(lsb.AR(1), {"pacf1": 1, "sigma": [0, slope]}, 800, basis=LINE, random_seed=1)
        test = fitted(y).stationarity("sigma")
        return "depends on the prior" in test.verdict, len(
            {np.digitize(v, np.log([1 / 3, 3])) for v in test.sensitivity}
        ) > 1

    results = [verdict(slope) for slope in np.linspace(-0.6, 0.6, 9)]
    assert all(said == flips for said, flips in results)
    assert {said for said, _ in results} == {True, False}


def test_the_bootstrap_agrees_with_the_chi_squared_limit_and_repeats():
    y = steady(lsb.AR(1), 400, pacf1=1)
    y[[7, 100]] = np.nan
    fit = fitted(y)
    test = fit.stationarity(bootstrap=99, **QUIET)
    assert test.p_value == pytest.approx(fit.stationarity().p_value, abs=0.15)
    assert fitted(ONLY_SIGMA).stationarity(bootstrap=19, **QUIET).p_value == 1 / 20
    assert len({fit.stationarity(bootstrap=9, random_seed=4, **QUIET).p_value for _ in range(2)}) == 1


def test_heavy_tails_and_whittle_are_named_in_the_verdict():
    tests = [fitted(np.random.default_rng(seed).standard_t(3, 800)).stationarity() for seed in range(8)]
    eager = [test for test in tests if test.p_value < 0.01]
    assert eager
    assert all("heavy tails" in test.verdict for test in eager)
    assert "pseudo-likelihood" in fitted(ONLY_SIGMA, likelihood=lsb.Whittle()).stationarity().verdict
    assert not fitted(ONLY_SIGMA).stationarity().notes


@pytest.mark.parametrize("process", list(CURVES), ids=repr)
def test_a_right_model_has_white_residuals(process):
    fit = fitted(drifting(process), process)
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.001
    assert len(fit.diagnose().problems) <= 1  # each of the four residual checks errs once in a hundred


def waving(curve, height):
    coef = {"pacf1": 0.5, "sigma": 0, "mean": 0} | {curve: [0, 0, 0, height, 0]}
    return lsb.simulate(lsb.AR(1), coef, 1000, basis=lsb.Fourier(2), random_seed=1)


@pytest.mark.parametrize(
    ("y", "check", "advice"),
    [
        (drifting(lsb.AR(2), 1000), "autocorrelation", "Raise the order"),
        (waving("sigma", 0.4), "variance", "larger basis"),
        (np.random.default_rng(0).standard_t(3, 1000), "tails", "StudentT"),
        (waving("pacf1", 1), "basis", "too small for pacf1"),
        (waving("mean", 0.6), "basis", "mean="),
    ],
    ids=["order", "variance", "tails", "basis", "mean"],
)
def test_diagnose_names_each_fault_and_what_to_try(y, check, advice):
    diagnosis = fitted(y).diagnose()
    assert not diagnosis.ok
    assert advice in diagnosis[check].message
    assert not diagnosis.to_frame().loc[check, "ok"]


def test_diagnose_sends_a_loose_curve_near_its_limit_to_nuts():
    y = lsb.simulate(lsb.AR(1), {"pacf1": [2.9, 1.5], "sigma": 0}, 256, basis=LINE, random_seed=0)
    assert "method='nuts'" in fitted(y).diagnose()["boundary"].message
    assert fitted(y, method="nuts").diagnose()["boundary"].ok

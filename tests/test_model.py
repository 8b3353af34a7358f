"""What a user hands to Model and simulate, and what comes back."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from samples import LINE, QUIET, REFERENCE, drifting, flat

import lsb_bayes as lsb
from lsb_bayes._support.described import parse
from lsb_bayes.core.processes import Process

Y = drifting()


@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_loglik_and_fisher_match_the_reference(name):
    case, process = REFERENCE["cases"][name], parse(name, Process)
    model = lsb.Model(REFERENCE["x"], process, basis=LINE, mean=None)
    assert model.loglik(case["coef"]) == pytest.approx(case["loglik"], abs=1e-8)
    np.testing.assert_allclose(model.fisher(case["coef"]), case["fisher"], atol=1e-4)


@pytest.mark.parametrize("factor", [1e-13, 1e15])
@pytest.mark.parametrize("method", ["mle", "laplace"])
def test_units_change_no_curve_and_no_verdict(factor, method):
    one, other = (lsb.Model(y, lsb.AR(2)).fit(method, random_seed=1) for y in (Y, factor * Y))
    scale = np.array([1, 1, factor, factor])[:, None]
    for field in ("estimate", "sd", "lower", "upper"):
        np.testing.assert_allclose(other.curves()[field] / scale, one.curves()[field], rtol=1e-5, atol=1e-7)
    assert other.stationarity().log_bf10 == pytest.approx(one.stationarity().log_bf10, abs=1e-3)
    assert other.stationarity().statistic == pytest.approx(one.stationarity().statistic, abs=1e-5)
    assert other.loglik == pytest.approx(one.loglik - len(Y) * np.log(factor))


def test_every_kind_of_number_gives_the_same_fit_and_is_left_alone():
    whole = np.round(100 * Y).astype(int)
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    kinds = [whole, whole.astype(np.float32), whole.tolist(), frozen, pd.Series(whole)]
    assert len({lsb.Model(y, lsb.AR(2)).fit("mle").loglik for y in kinds}) == 1
    np.testing.assert_array_equal(whole, np.round(100 * Y))


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([], {}, "empty"),
        (np.ones(50), {}, "constant"),
        (np.r_[Y, np.inf], {}, "infinite"),
        (Y.reshape(2, -1), {}, "one-dimensional"),
        (Y[:12], {}, "too short"),
        (Y, {"basis": {"pacf3": LINE}}, "Unknown curve 'pacf3'"),
        (Y, {"prior": {"delta": lsb.FixedPrior()}}, "Unknown curve 'delta'"),
        (Y, {"basis": 5}, "must be a basis"),
        (Y, {"prior": 0.5}, "prior must be"),
        (Y, {"likelihood": "whittle"}, "likelihood must be"),
    ],
)
def test_bad_models_are_refused_with_the_cause(y, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        lsb.Model(y, lsb.AR(2), **options)


@pytest.mark.parametrize(
    "options", [{"method": "vi"}, {"draws": 0}, {"chains": 1.5}, {"random_seed": "a"}, {"target_accept": 1}]
)
def test_bad_fit_options_are_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        lsb.Model(Y, lsb.AR(1)).fit(**options)


def test_a_model_prints_its_equation_bases_and_priors():
    basis = {"pacf": lsb.Spline(4), "pacf2": lsb.Fourier(1)}
    text = " ".join(
        repr(lsb.Model(Y, lsb.ARMA(2, 1), basis=basis, prior={"pacf2": lsb.FixedPrior(0.2)})).split()
    )
    assert "(1 - phi1(u) B - phi2(u) B^2) (x[t] - mean(u)) = (1 + theta1(u) B)" in text
    assert "pacf1: Spline(4); pacf2: Fourier(1); ma_pacf1, sigma, mean: Constant()" in text
    assert "pacf1: AdaptivePrior(scale=0.5); pacf2: FixedPrior(scale=0.2)" in text


def test_a_name_stays_text_in_a_notebook():
    html = lsb.Model(pd.Series(Y, name="<script>"), lsb.AR(1)).fit("mle")._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_a_prior_does_not_depend_on_how_the_basis_is_written():
    shuffled = lsb.Custom(lambda u: np.column_stack([u**0, 7 * u**2 - 1, 3 - u + u**2]))
    one, other = (lsb.Model(Y, lsb.AR(2), basis=basis).fit("map") for basis in (lsb.Polynomial(2), shuffled))
    assert other.log_evidence == pytest.approx(one.log_evidence, abs=1e-4)
    np.testing.assert_allclose(other.curves().upper, one.curves().upper, atol=1e-5)


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_seed_fixes_the_draws_whatever_the_threads(method, monkeypatch):
    def draws(seed):
        return (
            lsb.Model(Y, lsb.AR(1), basis=LINE)
            .fit(method, random_seed=seed, draws=400, **QUIET)
            .idata.posterior
        )

    first = draws(np.random.default_rng(3))
    monkeypatch.setenv("LSB_BAYES_THREADS", "1")
    np.testing.assert_array_equal(draws(3)["pacf1"], first["pacf1"])
    assert not np.array_equal(draws(4)["pacf1"], first["pacf1"])


def test_models_and_fits_pickle_with_custom_bases():
    model = lsb.Model(Y, lsb.AR(1), basis=lsb.Custom(lambda u: np.column_stack([u**0, u])))
    fit = pickle.loads(pickle.dumps(model)).fit("map")
    np.testing.assert_array_equal(flat(pickle.loads(pickle.dumps(fit)).coef), flat(model.fit("map").coef))


def test_criteria_follow_from_the_loglik_at_coef():
    model = lsb.Model(Y, lsb.AR(2), basis=LINE)
    fit = model.fit("mle")
    assert fit.loglik == pytest.approx(model.loglik(fit.coef))
    assert fit.nic == pytest.approx((7 - fit.loglik) / 600)
    assert fit.bic == pytest.approx(7 * np.log(600) - 2 * fit.loglik)
    assert fit.log_evidence == pytest.approx(model.fit("laplace").log_evidence)
    np.testing.assert_allclose(fit.summary()["sd"], np.sqrt(np.diag(fit.cov)))


def test_simulate_follows_the_plain_difference_equation():
    coef = {"pacf1": [-1, 3], "sigma": [0, 1], "mean": [2, -1]}
    y = lsb.simulate(lsb.AR(1), coef, 50, basis=LINE, random_seed=1)
    u, noise = np.arange(1, 51) / 50, np.random.default_rng(1).standard_normal(50)
    x = y - (2 - u)
    np.testing.assert_allclose(x[1:], np.tanh((3 * u[1:] - 1) / 2) * x[:-1] + (np.exp(u) * noise)[1:])


@pytest.mark.parametrize(
    ("coef", "cause"),
    [({"sigma": 0}, "lacks pacf1"), ({"pacf1": [1, 2, 3], "sigma": 0}, "needs 2"), ([1], "must be a dict")],
)
def test_simulate_refuses_bad_coefficients(coef, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        lsb.simulate(lsb.AR(1), coef, 50, basis=LINE)


def test_an_mle_never_loads_pymc_and_a_second_fit_compiles_nothing():
    script = """
import sys, lsb_bayes as lsb
from numba.core import event
y = lsb.datasets.load("kobe")
lsb.Model(y, lsb.AR(2)).fit("mle").stationarity()
assert not {"pymc", "pytensor", "nutpie"} & set(sys.modules)
lsb.Model(y, lsb.AR(2)).fit(draws=10, tune=10, chains=1)
with event.install_recorder("numba:compile") as compiled:
    lsb.Model(y[:700], lsb.AR(5), basis=lsb.Spline(3), mean=None).fit(draws=10, tune=10, chains=1)
assert not compiled.buffer
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

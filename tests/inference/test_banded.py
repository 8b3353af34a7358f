"""Local splines: each banded or piecewise computation against its dense definition, and fits of long recordings."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, stats

import lsb_bayes as lsb
from lsb_bayes.core.bases import LocalSpline
from lsb_bayes.core.precision import Precision
from lsb_bayes.inference.laplace import laplace, quick_laplace
from lsb_bayes.modelling.penalties import Penalty


def wandering(length, seed, gap=400):
    """An AR(2) whose curves take a new value every `gap` samples, and those curves on the link scale."""
    rng, basis = np.random.default_rng(seed), lsb.Spline(every=gap)
    table = basis.resolve(length).table_of(length)
    levels = {"pacf1": 1.0, "pacf2": -1.5, "sigma": 0.5}
    coef = {name: np.r_[level, rng.normal(0, 0.5, table.shape[1] - 1)] for name, level in levels.items()}
    y = lsb.simulate(lsb.AR(2), coef, length, basis=basis, random_seed=seed)
    return y, np.array([table @ one for one in coef.values()])


@pytest.fixture(scope="module")
def recording():
    return wandering(20_000, 1)


@pytest.fixture(scope="module")
def fit(recording):
    return lsb.Model(recording[0], lsb.AR(2), basis=lsb.Spline(every="2s"), fs=100).fit(
        "laplace", random_seed=1
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(2, 400), st.integers(320, 700))
def test_the_functions_are_scipys_b_splines(spacing, length):
    spline = lsb.Spline(every=spacing).resolve(length)
    knots = spacing * np.arange(-3, spline.intervals + 4)
    plain = interpolate.BSpline(knots, np.eye(len(spline) - 1), 3)(np.arange(length))
    np.testing.assert_allclose(spline.matrix(length)[:, 1:], plain, atol=1e-9)


@pytest.mark.parametrize(
    ("every", "index", "fs", "samples"),
    [
        (2.0, None, 50, 100), ("30s", None, 4, 120), (timedelta(milliseconds=500), None, 100, 50), (25, None, None, 25),
        ("5D", "h", None, 120), ("1h30min", "min", None, 90), ("2 years", "MS", None, 24), (10, "D", None, 10),
    ],
)  # fmt: skip
def test_every_is_in_the_series_own_time(every, index, fs, samples):
    y = np.random.default_rng(0).standard_normal(2400)
    y = pd.Series(y, pd.date_range("1900", periods=len(y), freq=index)) if index else y
    model = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Spline(every=every), fs=fs)
    assert model.spec.bases["sigma"].spacing == pytest.approx(samples, 1e-3)


def test_one_more_knot_changes_neither_the_prior_nor_the_test():
    y = np.random.default_rng(0).standard_normal(3301) * np.exp(
        0.15 * np.sin(np.linspace(0, 20 * np.pi, 3301))
    )
    fewer, more = (
        lsb.Model(y, lsb.AR(1), basis=lsb.Spline(every=every)).fit("map") for every in (103.2, 103.1)
    )
    assert [fit.basis["sigma"].intervals for fit in (fewer, more)] == [32, 33]
    assert fewer.stationarity().log_bf10 == pytest.approx(more.stationarity().log_bf10, abs=0.5)
    assert fewer.stationarity().statistic == pytest.approx(more.stationarity().statistic, abs=5)
    np.testing.assert_allclose(fewer.curves().sd.mean("time"), more.curves().sd.mean("time"), rtol=0.1)


def test_few_knots_are_an_ordinary_spline_where_a_band_will_not_do_or_the_coefficients_say_so():
    y, bases = np.random.default_rng(0).standard_normal(501), (lsb.Spline(every=100), lsb.Spline(6))
    spaced, sized = (lsb.Model(y, lsb.FD(), basis=one).fit("map") for one in bases)
    assert spaced.log_evidence == pytest.approx(sized.log_evidence)
    coef = {"pacf1": np.linspace(0, 1, 6), "sigma": np.linspace(0, -1, 6)}
    np.testing.assert_allclose(
        *(lsb.simulate(lsb.AR(1), coef, 501, basis=one, random_seed=1) for one in bases)
    )
    spaced, sized = (lsb.Model(y, lsb.AR(1), basis=one, mean=None) for one in bases)
    assert spaced.loglik(coef) == pytest.approx(sized.loglik(coef))
    np.testing.assert_allclose(spaced.fisher(coef), sized.fisher(coef))
    fit = spaced.fit("map")
    assert spaced.loglik(fit.coef) == pytest.approx(fit.loglik)
    assert spaced.fisher(fit.coef).shape == fit.cov.shape == (18, 18)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda y: lsb.Spline(4, every=2), "not both"),
        (lambda y: lsb.Spline(every=-1), "every"),
        (lambda y: lsb.Spline(every="soon"), "duration"),
        (lambda y: lsb.Model(y, lsb.AR(1), basis=lsb.Spline(every="2s")), "fs="),
        (lambda y: lsb.Model(y, lsb.AR(1), basis=lsb.Spline(every=0.5)), "at least 2"),
        (lambda y: lsb.Model(y, lsb.AR(1), basis=lsb.Spline(every=20) + lsb.Spline(every=30)), "two splines"),
        (lambda y: lsb.Model(y, lsb.FD(), basis=lsb.Spline(every=20)), "memory=200"),
        (lambda y: lsb.Model(y, lsb.FEXP(1), basis=lsb.Spline(every=20)), "cannot change"),
        (lambda y: lsb.Model(y, lsb.AR(1), basis=lsb.Spline(every=20), likelihood=lsb.Whittle()), "cannot take"),
    ],
)  # fmt: skip
def test_refusals(make, words):
    with pytest.raises(ValueError, match=words):
        make(np.random.default_rng(0).standard_normal(2000))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(4, 150), st.integers(1, 60), st.integers(1, 4), st.integers(0, 99))
def test_banded_algebra_is_the_dense_one(count, width, edge, seed):
    rng, width = np.random.default_rng(seed), min(width, count - 1)
    order, border = np.split(rng.permutation(count + edge), [count])
    position = np.full(count + edge, -1)
    position[order] = np.arange(count)
    near = (np.abs(position - position[:, None]) <= width) | (position < 0) | (position[:, None] < 0)
    matrix = np.tril(rng.standard_normal(near.shape) * near)
    matrix += matrix.T + 4 * np.sqrt(len(near)) * np.eye(len(near)) + 4 * np.eye(len(near))
    rows, columns = np.nonzero(np.tril(matrix))
    cov = Precision.zeros(order, border, width).plus([(rows, columns, matrix[rows, columns])]).inverse()
    plain = np.linalg.inv(matrix)
    np.testing.assert_allclose(cov @ np.eye(len(near)), plain, atol=1e-10)
    np.testing.assert_allclose(cov.entries(rows, columns), plain[rows, columns], atol=1e-10)
    assert cov.log_determinant == pytest.approx(np.linalg.slogdet(plain)[1])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_penalty_is_a_normal_law_whose_curves_depart_by_tau(order):
    penalty, coef = Penalty(203, 0.3, order, 2.5), np.random.default_rng(0).standard_normal(203)
    cov = np.linalg.inv(penalty.precision.toarray())
    assert penalty.log_density(coef)[0] == pytest.approx(stats.multivariate_normal(cov=cov).logpdf(coef))
    table = LocalSpline(5, 5, 1001).matrix(1001)[:, 1:]
    table -= table.mean(0)
    assert np.sqrt(np.mean((table @ cov * table).sum(1))) == pytest.approx(0.3, 0.02)


@pytest.mark.parametrize(
    ("process", "options", "gaps"),
    [
        (lsb.AR(3), {}, False),
        (lsb.WhiteNoise(), {"mean": None}, True),
        (lsb.AR(2), {"noise": lsb.StudentT(), "mean": lsb.Spline(every=90) + lsb.Seasonal(12, 2)}, False),
        (lsb.AR(2), {"difference": 1}, True),
        (lsb.ARMA(1, 1), {"noise": lsb.GARCH()}, False),
    ],
)
def test_stretches_add_up_to_the_whole_likelihood(monkeypatch, recording, process, options, gaps):
    monkeypatch.setattr("lsb_bayes.likelihood.stretch.STRETCH", 1500)
    y, rng = recording[0][:6000].copy(), np.random.default_rng(0)
    if gaps:
        y[rng.random(len(y)) < 0.05] = y[2900:4600] = np.nan
    basis = {curve.name: lsb.Spline(every=150.5) for curve in process.curves} | {
        "sigma": lsb.Spline(every=70)
    }
    spec = lsb.Model(y, process, basis=basis, **options).spec
    theta, direction = (
        spec.density.origin() + rng.normal(0, 0.2, spec.size),
        rng.standard_normal(spec.size),
    )
    assert len(spec.density.stretches) > 2
    assert spec.density.loglik(theta) == pytest.approx(np.nansum(spec.density.pointwise(theta)), 1e-7)
    ends = [spec.evaluate(theta + step * direction)[0] for step in (-1e-5, 1e-5)]
    assert spec.evaluate(theta)[1] @ direction == pytest.approx(np.diff(ends)[0] / 2e-5, 1e-5)


def test_the_covariance_and_the_evidence_are_those_of_the_hessian(recording):
    mean = lsb.Spline(every=200) + lsb.Seasonal(12, 1)
    spec = lsb.Model(recording[0][:8000], lsb.AR(2), basis=lsb.Spline(every=200), mean=mean).spec
    found = laplace(spec)
    target = found.target()
    steps = 1e-5 * np.eye(spec.size)
    hessian = (
        np.array([target(found.theta - step)[1] - target(found.theta + step)[1] for step in steps]) / 2e-5
    )
    ratios = np.sqrt(found.cov.diagonal() / np.diag(np.linalg.inv(hessian)))
    assert np.abs(np.log(ratios)).mean() < 0.04
    assert found.cov.log_determinant == pytest.approx(-np.linalg.slogdet(hessian)[1], abs=4)


def test_bands_cover_the_true_curves_and_agree_with_the_draws(recording, fit):
    at = np.arange(0, 20_000, 25)
    bands = fit.curves(time=at / 100).sel(curve=["pacf1", "pacf2", "sigma"])
    truth = np.vstack([np.tanh(recording[1][:2, at] / 2), np.exp(recording[1][2:, at])])
    assert 0.91 < ((bands.lower < truth) & (truth < bands.upper)).mean() < 0.99
    drawn = np.exp(fit.idata.posterior["sigma"].to_numpy()[0] @ fit.basis["sigma"].table_of(20_000)[at].T)
    np.testing.assert_allclose(drawn.std(0), bands.sd.sel(curve="sigma"), rtol=0.12)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.cov)), fit.summary()["sd"])


def test_an_executor_changes_nothing(recording, fit):
    class Shipping(ThreadPoolExecutor):
        jobs = 0

        def submit(self, function, *arguments):
            self.jobs += 1
            return super().submit(function, *pickle.loads(pickle.dumps(arguments)))

    model = lsb.Model(recording[0], lsb.AR(2), basis=lsb.Spline(every="2s"), fs=100)
    with Shipping(2) as executor:
        split = model.fit("laplace", random_seed=1, executor=executor)
    assert executor.jobs > 5
    np.testing.assert_allclose(split.estimate.theta, fit.estimate.theta, atol=1e-9)


def test_every_method_gives_a_fit(recording, fit, monkeypatch):
    model = lsb.Model(recording[0], lsb.AR(2), basis=lsb.Spline(every="2s"), fs=100)
    monkeypatch.setattr("lsb_bayes.inference.costs._MOST_ASKED", 1)
    with pytest.warns(lsb.FitWarning, match="Laplace"):
        assert model.fit(random_seed=1).log_evidence == fit.log_evidence
    assert model.fit("mle").loglik > fit.loglik == pytest.approx(model.loglik(fit.coef))


def test_it_is_saved_and_forecasts_from_its_last_values(recording, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = lsb.load(tmp_path / "fit.nc")
    assert loaded.spectrum([5.0], time=[3.0, 90.0]).identical(fit.spectrum([5.0], time=[3.0, 90.0]))
    phi = fit.ar_coefficients(time=199.99, draws=20).estimate.to_numpy()[0]
    mean, sigma = fit.curves(time=199.99).estimate.sel(curve=["mean", "sigma"]).to_numpy()[:, 0]
    ahead = loaded.forecast(1)
    assert ahead.estimate.item() == pytest.approx(mean + phi @ (recording[0][:-3:-1] - mean))
    assert ahead.sd.item() == pytest.approx(sigma, 0.1)
    assert len(fit.extend(recording[0][:1000]).basis["sigma"]) == len(fit.basis["sigma"]) + 5


def test_the_tests_tell_change_from_none(recording, fit):
    assert fit.stationarity().conclusion == "change"
    assert fit.diagnose()["basis"].ok
    coarse = lsb.Model(wandering(20_000, 2, 150)[0], lsb.AR(2), basis=lsb.Spline(every=500)).fit("map")
    assert not coarse.diagnose()["basis"].ok
    y = lsb.simulate(lsb.AR(1), {"pacf1": 1, "sigma": 0}, 20_000, basis=lsb.Constant(), random_seed=1)
    steady = lsb.Model(y, lsb.AR(1), basis=lsb.Spline(every=200)).fit("map")
    assert steady.stationarity().conclusion == "constant"
    assert not (steady.changes()["probability"] > 0.5).any()


def test_changes_find_a_burst():
    y = np.random.default_rng(0).standard_normal(20_000)
    y[12_000:14_000] *= 2
    found = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Spline(every=200)).fit("map").changes()
    assert sorted(found["time"][:2]) == pytest.approx([12_000, 14_000], abs=200)


def test_auto_finds_the_order_and_the_spacing():
    y, _ = wandering(24_000, 3)
    fit = lsb.auto(y, random_seed=1)
    assert (fit.process, fit.method) == (lsb.AR(2), "laplace")
    assert {100 <= fit.basis[name].spacing <= 500 for name in ("pacf1", "pacf2", "sigma")} == {True}
    assert "Laplace" in fit.search.reason


def test_auto_chooses_on_a_stretch_and_fits_the_whole(monkeypatch):
    monkeypatch.setattr("lsb_bayes.search.moves.local.PILOT", 8000)
    fit = lsb.auto(wandering(40_000, 4, 250)[0], method="map")
    assert fit.process == lsb.AR(2)
    assert fit.basis["sigma"].length == 40_000
    assert "stretch" in fit.search.reason


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["steady", "clustered", "stepped"])
def test_auto_keeps_local_splines_from_what_only_looks_like_quick_change(kind):
    coef, noise = {"pacf1": 1.0, "sigma": 0.0}, lsb.Gaussian()
    if kind == "clustered":
        coef, noise = coef | {"garch_alpha": 0.08, "garch_beta": 0.91}, lsb.GARCH()
    y = lsb.simulate(lsb.AR(1), coef, 20_000, basis=lsb.Constant(), noise=noise, random_seed=1)
    if kind == "stepped":
        y[7_123:13_456] *= 5
    assert not lsb.auto(y, method="map").spec.banded


def voiced(seed, length=12_000):
    """Like speech: sharp resonances that jump, driven by pulses, with a loudness that spans 50 dB."""
    rng, y = np.random.default_rng(seed), np.zeros(length)
    for start in range(0, length, 600):
        angle, radius, loudness = rng.uniform(0.05, 0.6), rng.uniform(0.9, 0.995), np.exp(rng.uniform(-6, 0))
        for t in range(start, start + 600):
            drive = loudness * (rng.standard_normal() + 15 * (t % 97 == 0))
            y[t] = 2 * radius * np.cos(angle) * y[t - 1] - radius**2 * y[t - 2] + drive
    return y


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [lsb.Gaussian(), lsb.StudentT()], ids=repr)
def test_a_fit_converges_where_the_model_is_far_from_the_truth(seed, noise):
    spec = lsb.Model(voiced(seed), lsb.AR(6), basis=lsb.Spline(every=100), noise=noise).spec
    found, rough = laplace(spec), quick_laplace(spec)
    assert found.mode.converged
    assert found.log_evidence < spec.density.loglik(found.theta)
    assert rough.log_evidence == pytest.approx(found.log_evidence, abs=3 if noise == lsb.Gaussian() else 20)


def test_an_autoregressions_information_is_that_of_its_lagged_values():
    spec = lsb.Model(
        voiced(0, 3000), lsb.AR(1), basis={"pacf": lsb.Spline(every=3), "sigma": lsb.Constant()}
    ).spec
    theta = spec.density.origin() + np.random.default_rng(0).normal(0, 0.3, spec.size)
    information = spec.density.information(theta).toarray()
    index, functions = spec.design.entries("pacf1", np.arange(3000))
    eta, past = spec.design.curves(theta), np.r_[0, spec.density.centred(theta)[:-1]]
    slopes = np.zeros((3000, spec.size))
    np.put_along_axis(
        slopes, index, functions * (past * np.exp(-eta[1]) / 2 / np.cosh(eta[0] / 2) ** 2)[:, None], 1
    )
    part = spec.design.slices["pacf1"]
    expected = (slopes.T @ slopes)[part, part]
    np.testing.assert_allclose(information[part, part], expected, rtol=1e-8, atol=1e-12)


def test_a_model_that_has_released_its_tables_scores_as_before():
    y = np.random.default_rng(0).standard_normal(4000)
    spec = lsb.Model(y, lsb.AR(2), basis=lsb.Spline(every=50)).spec
    theta = np.random.default_rng(1).normal(0, 0.1, spec.size)
    (value, gradient), stretches = spec.evaluate(theta), spec.density.stretches
    spec.release()
    assert spec.density.stretches[0] is not stretches[0]
    np.testing.assert_array_equal(np.r_[*spec.evaluate(theta)], np.r_[value, gradient])

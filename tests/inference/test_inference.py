"""The optimiser, the Laplace approximation, NUTS and the evidence, against independent answers."""

import warnings

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import CURVES, LINE, QUIET, REFERENCE, drifting, flat, steady, true_curves
from scipy import optimize, special, stats
from statsmodels.tsa.arima.model import ARIMA

import lsb_bayes as lsb
from lsb_bayes.inference import bridge, health, optimiser
from lsb_bayes.inference.laplace import laplace
from lsb_bayes.inference.whitening import Whitened
from lsb_bayes.posterior.mixing import Mixing

pytestmark = pytest.mark.filterwarnings("error::lsb_bayes.FitWarning")
PAPER = {"basis": {"pacf": lsb.Spline(4), "sigma": lsb.Spline(7)}, "mean": None}


@pytest.mark.parametrize("process", [lsb.AR(2), lsb.MA(1), lsb.ARMA(1, 1)], ids=repr)
def test_a_stationary_mle_is_that_of_statsmodels(process):
    y = drifting(process)
    fit = lsb.Model(y, process, basis=lsb.Constant()).fit("mle")
    theirs = ARIMA(y, order=(getattr(process, "p", 0), 0, getattr(process, "q", 0))).fit(
        method="innovations_mle"
    )
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)
    assert fit.coef["mean"][0] == pytest.approx(theirs.params[0], abs=1e-3)
    assert np.exp(2 * fit.coef["sigma"][0]) == pytest.approx(theirs.params[-1], rel=1e-3)


@pytest.mark.parametrize("process", list(CURVES), ids=repr)
@pytest.mark.parametrize("likelihood", [lsb.LevinsonDurbin(), lsb.Whittle(), lsb.Dense()], ids=repr)
def test_no_general_optimiser_improves_on_the_mle(process, likelihood):
    spec_length = 120 if likelihood == lsb.Dense() else 300
    model = lsb.Model(drifting(process, spec_length), process, basis={"sigma": LINE}, likelihood=likelihood)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit("mle")
    polished = optimize.minimize(
        lambda theta: tuple(-part for part in model.spec.evaluate(theta)), fit.estimate.theta, jac=True
    )
    assert -polished.fun - model.spec.evaluate(fit.estimate.theta)[0] < 1e-3


def test_several_starts_find_the_higher_of_two_arma_modes():
    for seed in range(6):
        y = steady(lsb.ARMA(2, 2), 300, seed, pacf1=1.2, pacf2=-2.5, ma_pacf1=-0.9, ma_pacf2=1.4)
        with warnings.catch_warnings(action="ignore"):
            ours = lsb.Model(y, lsb.ARMA(2, 2), basis=lsb.Constant()).fit("mle").loglik
            assert ours > ARIMA(y, order=(2, 0, 2)).fit().llf - 1e-3


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.integers(0, 10**6))
def test_the_optimiser_finds_the_top_of_any_quadratic_from_a_poor_curvature(size, seed):
    rng = np.random.default_rng(seed)
    root, top = rng.standard_normal((size + 3, size)), 5 * rng.standard_normal(size)
    precision = root.T @ root

    def objective(theta):
        return -0.5 * (theta - top) @ precision @ (theta - top), precision @ (top - theta)

    found = optimiser.maximise(objective, lambda _: np.diag(np.diag(precision)), np.zeros(size))
    assert found.converged
    assert found.value > -1e-5


def test_the_map_tends_to_the_mle_as_the_prior_flattens():
    y = drifting(length=3000)
    mle = lsb.Model(y, lsb.AR(2), basis=LINE).fit("mle")
    fits = [
        lsb.Model(y, lsb.AR(2), basis=LINE, prior=lsb.FixedPrior(scale)).fit("map")
        for scale in (0.02, 0.2, 200)
    ]
    distances = [np.abs((flat(fit.coef) - flat(mle.coef)) / np.sqrt(np.diag(mle.cov))).max() for fit in fits]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 0.03  # what is left is the levels' own weak prior


@pytest.mark.parametrize(("method", "tolerance"), [("laplace", 0.05), ("nuts", 0.12)])
def test_covariances_tend_to_the_inverse_fisher_matrix(method, tolerance):
    model = lsb.Model(drifting(length=20_000), lsb.AR(2), basis=LINE, prior=lsb.FixedPrior(5))
    fit = model.fit(method, random_seed=1, chains=2, **QUIET)
    expected = np.linalg.inv(model.fisher(fit.coef)) / 20_000
    sd = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(fit.cov / np.outer(sd, sd), expected / np.outer(sd, sd), atol=tolerance)


@pytest.mark.parametrize("case", REFERENCE["posteriors"], ids=["steady", "drifting"])
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_posteriors_match_quadrature(case, method):
    model = lsb.Model(case["x"], lsb.AR(1), basis={"pacf1": LINE}, mean=None, prior=lsb.FixedPrior(0.5))
    fit = model.fit(method, random_seed=1, **QUIET)
    assert fit.log_evidence == pytest.approx(case["log_evidence"], abs=0.1)
    assert fit.stationarity().log_bf10 == pytest.approx(case["log_bf10"], abs=0.1)
    if method == "nuts":
        error = case["slope_sd"] / np.sqrt(fit.summary().loc["pacf1[1]", "ess_bulk"])
        assert fit.coef["pacf1"][1] == pytest.approx(case["slope_mean"], abs=4 * error)
        assert np.sqrt(fit.cov[1, 1]) == pytest.approx(case["slope_sd"], abs=4 * error)
        assert abs(fit.log_evidence - case["log_evidence"]) < 4 * fit.log_evidence_se


@pytest.mark.parametrize("slope", [0.0, 0.8])
def test_the_adaptive_evidence_and_scale_match_quadrature(slope):
    y = lsb.simulate(lsb.WhiteNoise(), {"sigma": [0, slope]}, 200, basis=LINE, random_seed=2)
    u = np.arange(200.0)
    u = (u - u.mean()) / u.std()
    level, tilt = np.log(y.std()) + np.linspace(-0.4, 0.4, 81), np.linspace(-0.6, 0.6, 1200)
    tau = (np.arange(3000) + 0.5) / 1000
    squares = (y**2 * np.exp(-2 * tilt[:, None] * u)).sum(1)
    loglik = -200 * (level[:, None] + 0.5 * np.log(2 * np.pi)) - 0.5 * np.exp(-2 * level[:, None]) * squares
    by_tilt = special.logsumexp(loglik + stats.norm.logpdf(level, np.log(y.std()), 2.5)[:, None], axis=0)
    joint = by_tilt[:, None] + stats.norm.logpdf(tilt[:, None], 0, tau) + stats.halfnorm.logpdf(tau, 0, 0.5)
    expected = special.logsumexp(joint) + np.log(0.01 * (tilt[1] - tilt[0]) * 0.001)

    model = lsb.Model(y, lsb.WhiteNoise(), basis=LINE, mean=None)
    sampled = model.fit(random_seed=1, **QUIET)
    assert sampled.log_evidence == pytest.approx(expected, abs=0.05)
    assert model.fit("laplace").log_evidence == pytest.approx(expected, abs=0.1)
    assert float(sampled.idata.posterior["tau"].mean()) == pytest.approx(
        special.softmax(joint).sum(0) @ tau, abs=0.03
    )


@pytest.mark.parametrize(
    "prior", [lsb.FixedPrior(), lsb.AdaptivePrior(), {"pacf1": lsb.FixedPrior()}], ids=repr
)
def test_the_samplers_gradient_matches_finite_differences(prior):
    density = Whitened(laplace(lsb.Model(drifting(), lsb.AR(2), mean=LINE, prior=prior).spec))
    z = np.random.default_rng(0).standard_normal(density.size)
    np.testing.assert_allclose(
        density(z)[1], plain.numerical_gradient(lambda at: density(at)[0], z), atol=1e-6
    )


def test_bridge_sampling_integrates_a_skewed_density_within_its_own_error():
    def density(z):
        return (2 * z - np.exp(z)).sum(), None  # each integrates to Gamma(2) = 1

    scores = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        z = np.log(rng.gamma(2, size=(2, 500, 6)))
        estimate, error = bridge.log_evidence(density, z, (2 * z - np.exp(z)).sum(2), rng)
        scores.append(estimate / error)
    assert abs(np.mean(scores)) < 0.7
    assert 0.5 < np.std(scores) < 1.6


SLOW_TO_SAMPLE = (lsb.EXP, lsb.ARFIMA, lsb.FEXP)


@pytest.mark.parametrize(
    "process",
    [pytest.param(one, marks=pytest.mark.slow) if isinstance(one, SLOW_TO_SAMPLE) else one for one in CURVES],
    ids=repr,
)
def test_nuts_converges_on_every_family_and_its_bands_hold_the_curves(process):
    length = 400
    fit = lsb.Model(drifting(process, length), process, basis=LINE).fit(random_seed=1, **QUIET)
    bands, truth = (
        fit.curves(ci_prob=0.999, time=np.arange(0, length, 20)),
        true_curves(process, length)[:, ::20],
    )
    assert ((bands.lower <= truth) & (truth <= bands.upper)).all()
    assert fit.log_evidence == pytest.approx(laplace(fit.spec).log_evidence, abs=1.5)


@pytest.mark.parametrize("likelihood", [lsb.Whittle(), lsb.Dense()], ids=repr)
def test_the_other_likelihoods_can_be_sampled(likelihood):
    model = lsb.Model(
        drifting(lsb.MA(1), 80), lsb.MA(1), basis={"sigma": LINE}, mean=None, likelihood=likelihood
    )
    with pytest.warns(lsb.FitWarning, match="more draws"):
        sampled = model.fit(random_seed=1, draws=150, tune=100, chains=1, **QUIET)
    normal = model.fit("map")
    assert np.abs((flat(sampled.coef) - flat(normal.coef)) / np.sqrt(np.diag(sampled.cov))).max() < 1


def test_the_papers_eeg(eeg):
    fit = lsb.Model(eeg, lsb.AR(18), **PAPER).fit("mle")
    test = fit.stationarity()
    assert (fit.loglik, fit.nic) == (pytest.approx(-18181.599, abs=1e-3), pytest.approx(5.07239, abs=1e-5))
    assert (test.statistic, test.df) == (pytest.approx(1404.51, abs=0.01), 60)
    peak = fit.peak_frequency((0.02 * eeg.fs, 0.5 * eeg.fs), time=eeg.time[[0, 2800]]) / eeg.fs
    np.testing.assert_allclose(peak.estimate, [0.10, 0.04], atol=0.005)
    assert peak.lower[0] > peak.upper[1]


@pytest.mark.slow
def test_nuts_on_the_papers_eeg(eeg):
    fit = lsb.Model(eeg, lsb.AR(18), prior=lsb.FixedPrior(), **PAPER).fit(random_seed=1, **QUIET)
    assert not fit.idata.sample_stats["diverging"].any()
    assert fit.summary()["r_hat"].max() <= 1.01


def test_the_nile_has_no_mle_on_five_functions_and_a_posterior_all_the_same():
    nile = lsb.datasets.load("nile")
    still = lsb.Model(nile, lsb.FD(), basis=lsb.Constant()).fit("mle")
    assert float(still.curves().estimate[0, 0]) == pytest.approx(0.393, abs=5e-4)
    with pytest.warns(lsb.FitWarning, match="close to the boundary"):
        four = lsb.Model(nile, lsb.FD(), basis={"delta": lsb.Spline(4)}).fit("mle")
    assert (still.loglik, four.loglik) == pytest.approx((-3757.96, -3744.93), abs=0.01)
    model = lsb.Model(nile, lsb.FD(), basis={"delta": lsb.Spline(5)})
    with pytest.warns(lsb.FitWarning, match="No MLE exists"):
        edge = model.fit("mle")
    for fit in (edge, model.fit(random_seed=1, **QUIET)):
        delta = fit.curves().sel(curve="delta")
        assert ((delta.lower > -0.5) & (delta.upper < 0.5) & np.isfinite(delta.sd)).all()
    assert "No MLE exists" in edge.stationarity().verdict


@pytest.mark.parametrize(
    ("process", "y"),
    [
        (lsb.MA(1), np.diff(np.random.default_rng(1).standard_normal(300))),
        (lsb.FD(), np.diff(np.random.default_rng(1).standard_normal(300))),
        (lsb.EXP(1, link="log"), steady(lsb.AR(1), 300, pacf1=-1)),
    ],
    ids=["ma", "fd", "log cepstrum"],
)
def test_an_mle_on_any_boundary_says_so_and_has_finite_bands(process, y):
    with pytest.warns(lsb.FitWarning, match="boundary"):
        fit = lsb.Model(y, process, basis=lsb.Constant()).fit("mle")
    for bands in (fit.curves(), fit.spectrum(time=[0]), fit.forecast(2, draws=50)):
        assert all(np.isfinite(bands[name]).all() for name in bands)


def test_cancelling_roots_are_reported():
    with warnings.catch_warnings(action="ignore"):
        fit = lsb.Model(steady(lsb.WhiteNoise(), 500), lsb.ARMA(1, 1), basis=lsb.Constant()).fit("map")
    assert any("nearly cancel" in message for message in fit.warnings)


def test_an_optimiser_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(optimiser, "_MOST_STEPS", 4)
    with pytest.warns(lsb.FitWarning) as caught:
        lsb.Model(np.exp(np.linspace(0, 9, 600)) * (drifting() - 3), lsb.AR(2), mean=None).fit("mle")
    assert "did not converge" in str(caught[0].message)


def test_too_few_draws_warn_at_the_users_line():
    with pytest.warns(lsb.FitWarning, match="Use more draws") as caught:
        lsb.Model(drifting(), lsb.AR(2)).fit(draws=30, chains=1, random_seed=1, **QUIET)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("rate", "advice"), [(0.9, "target_accept=0.99,"), (0.99, "target_accept=0.999,")])
def test_divergences_and_disagreeing_chains_are_put_in_words(rate, advice):
    draws = np.random.default_rng(0).standard_normal((2, 500, 1)) + np.array([0, 1])[:, None, None]
    flags = np.arange(1000).reshape(2, 500) < 7
    sampler = {"diverging": flags, "reached_max_treedepth": flags, "acceptance_rate": np.full((2, 500), rate)}
    (found,) = health.of_chains(Mixing(draws), sampler)
    assert advice in found.message
    assert "7 of 1000 draws diverged" in found.message
    assert "R-hat" in found.message


def test_threads_do_not_change_a_long_likelihood(monkeypatch):
    spec = lsb.Model(drifting(length=70_000), lsb.AR(2), basis=LINE).spec
    theta = np.linspace(-0.3, 0.3, spec.size)
    value, gradient = spec.evaluate(theta)
    monkeypatch.setenv("LSB_BAYES_THREADS", "1")
    assert spec.evaluate(theta)[0] == value
    np.testing.assert_array_equal(spec.evaluate(theta)[1], gradient)


def test_a_climb_far_below_a_rival_stops_sooner_and_one_near_it_does_not():
    def objective(theta):
        return -np.sum(theta**4), -4 * theta**3

    def top(rival):
        return optimiser.maximise(objective, lambda _: np.eye(2), np.array([2.0, 1.0]), 1e-6, rival).value

    assert top(0.0) == pytest.approx(0, abs=1e-4)
    assert -3 < top(1000.0) < -1e-3


def test_mixing_is_arviz_s_and_is_judged_on_every_parameter():
    from arviz_stats.base import array_stats

    draws = np.random.default_rng(0).standard_normal((4, 500, 40))
    mixing = Mixing(draws)
    for _ in range(2):  # the second answer is a remembered one
        r_hat, ess = mixing.table()
        np.testing.assert_allclose(r_hat, array_stats.rhat(draws, chain_axis=0, draw_axis=1))
        np.testing.assert_allclose(ess, array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))
    assert mixing.is_enough()
    draws[..., 7] = np.tile(np.sort(draws[0, :250, 7]), 2)  # the halves agree, but the ESS is low
    assert not Mixing(draws).is_enough()


def test_the_samplers_coordinates_shorten_the_way_to_a_scale_of_zero_and_can_be_undone():
    from lsb_bayes.inference.laplace import laplace
    from lsb_bayes.inference.whitening import Whitened

    y = np.random.default_rng(0).standard_normal(400) * np.linspace(1, 4, 400)
    density = Whitened(laplace(lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Spline(6)).spec))
    z = np.random.default_rng(1).standard_normal((3, density.size))
    z[:, -1] = -6, 0, 3
    tau = density.tau(z)
    assert tau[0, 0] < 1e-4 * tau[1, 0] < tau[2, 0] < 10 * tau[1, 0]
    np.testing.assert_allclose(density.z(np.array(list(map(density.theta, z))), tau), z, atol=1e-6)

"""Priors that are PyMC distributions: their tables, and each method under them."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st
from posteriors import assert_same_posterior
from scipy import integrate, special, stats
from specs import CONSTANT, LINE, noise

import lsb_bayes as lsb
from lsb_bayes.cli.main import main
from lsb_bayes.graph.priors import read_priors
from lsb_bayes.modelling.laws import tabulated

QUIET = {"progressbar": False, "random_seed": 1}
Y = lsb.simulate(lsb.AR(1), {"pacf1": [0.6, 0.8], "sigma": 1}, 150, basis=LINE, random_seed=3)


def law_of(dist):
    return lsb.Priors(level={"mean": dist}).laws.entries[0][2]


@pytest.mark.parametrize(
    ("dist", "label", "expected"),
    [
        (pm.Normal.dist(2, 0.1), "Normal(2, 0.1)", stats.norm(2, 0.1)),
        (pm.Normal.dist(1e-13, 3e-14), "Normal(1e-13, 3e-14)", stats.norm(1e-13, 3e-14)),
        (pm.Exponential.dist(4), "Exponential(4)", stats.expon(0, 0.25)),
        (2 + pm.Gamma.dist(2, 0.1), "2 + Gamma(2, 0.1)", stats.gamma(2, 2, 10)),
        (pm.HalfCauchy.dist(1), "HalfCauchy(1)", stats.halfcauchy()),
        (pm.Laplace.dist(1, 2), "Laplace(1, 2)", stats.laplace(1, 2)),
        (pm.Uniform.dist(-1 / 3, 3), "Uniform(-0.333333, 3)", stats.uniform(-1 / 3, 10 / 3)),
        (pm.Beta.dist(0.5, 3), "Beta(0.5, 3)", stats.beta(0.5, 3)),
        (pm.InverseGamma.dist(3, 2), "InverseGamma(3, 2)", stats.invgamma(3, 0, 2)),
        (pm.math.log(pm.Gamma.dist(3, 1)), "log(Gamma(3, 1))", stats.loggamma(3)),
        (
            pm.Truncated.dist(pm.Logistic.dist(), lower=0),
            "TruncatedLogistic(between 0 and inf)",
            stats.halflogistic(),
        ),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_table_is_the_distribution(dist, label, expected):
    law, shares = law_of(dist), np.linspace(0.0013, 0.9987, 40)
    x = expected.ppf(shares)
    assert repr(law) == label
    np.testing.assert_allclose(law.log_density(x), expected.logpdf(x), rtol=0, atol=1e-10)
    np.testing.assert_allclose(law.cdf(x), shares, atol=2e-4)
    np.testing.assert_allclose(expected.cdf(law.quantile(shares)), shares, atol=2e-4)
    if "Inverse" not in label:  # whose density is gone long before its limit
        np.testing.assert_allclose(law.limits, expected.support(), atol=1e-11)


@specs.quick(25)
@given(st.floats(0.3, 300), st.floats(-20, 20), st.floats(0.001, 0.999))
def test_any_gamma_has_its_value_and_slope(shape, log_scale, share):
    gamma, scale = stats.gamma(shape, scale=np.exp(log_scale)), np.exp(log_scale)
    law, x = tabulated("Gamma", gamma.logpdf, gamma.rvs(300, random_state=0)), gamma.ppf(share)
    assert law(x)[0] == pytest.approx(gamma.logpdf(x), abs=1e-9)
    assert x * law(x)[1] == pytest.approx(shape - 1 - x / scale, abs=1e-7)
    assert law(-x)[0] == -np.inf


def test_a_mixture_is_tabulated():
    law = law_of(pm.NormalMixture.dist([0.3, 0.7], [-2, 1], sigma=[0.1, 0.5]))
    x = np.linspace(-3, 3, 50)
    expected = np.log(0.3 * stats.norm.pdf(x, -2, 0.1) + 0.7 * stats.norm.pdf(x, 1, 0.5))
    np.testing.assert_allclose(law.log_density(x), expected, atol=1e-10)


OWN = {
    "smooth": lambda: lsb.Priors(
        level={"pacf": pm.StudentT.dist(4, mu=1, sigma=0.3), "mean": pm.Normal.dist(1, 2)},
        tau=pm.Exponential.dist(4),
        df=pm.Gamma.dist(2, 0.1),
        garch_beta=pm.Beta.dist(8, 2),
    ),
    "limited": lambda: lsb.Priors(
        level={
            "pacf1": pm.Uniform.dist(0.5, 2),
            "pacf2": -pm.HalfNormal.dist(1),
            "sigma": pm.Gamma.dist(2, 1),
        },
        tau={"sigma": pm.Uniform.dist(0.1, 1)},
        df=pm.Uniform.dist(3, 30),
        garch_alpha=pm.Beta.dist(2, 6),
        garch_beta=pm.Beta.dist(6, 2),
    ),
}


@pytest.mark.parametrize(("kind", "gaps"), [("smooth", []), ("limited", [0, 30])], ids=str)
def test_pymc_has_the_density_that_fit_samples(kind, gaps):
    options = {"basis": LINE, "noise": lsb.GARCH(lsb.StudentT()), "prior": OWN[kind]()}
    assert_same_posterior(lsb.Model(noise(80, gaps=gaps), lsb.AR(2), **options).spec)


def test_draws_follow_the_priors_in_the_series_units():
    model = lsb.Model(
        50 + 9 * Y,
        lsb.AR(2),
        basis=CONSTANT,
        mean=CONSTANT,
        noise=lsb.GARCH(lsb.StudentT()),
        prior=OWN["smooth"](),
    )
    prior = model.prior_predictive(3000, random_seed=1).idata.prior
    above_two = stats.gamma(2, scale=10)
    laws = {
        "pacf2": stats.t(4, 1, 0.3).cdf,
        "mean": stats.norm(1, 2).cdf,
        "garch_beta": stats.beta(8, 2).cdf,
        "df": lambda x: 1 - above_two.sf(x) / above_two.sf(2),
        "sigma": stats.norm(np.log(np.std(9 * Y)), 2.5).cdf,
    }
    for name, cdf in laws.items():
        assert stats.kstest(prior[name].values.ravel(), cdf).pvalue > 1e-3


@pytest.mark.parametrize("names", [["garch_alpha"], ["garch_beta"], ["garch_alpha", "garch_beta"]], ids=str)
def test_garch_priors_integrate_to_one_and_match_their_draws(names):
    dists = {"garch_alpha": pm.Beta.dist(2, 4), "garch_beta": pm.Beta.dist(4, 2)}
    prior = lsb.Priors(**{name: dists[name] for name in names})
    table = lsb.Model(
        Y, lsb.WhiteNoise(), basis=CONSTANT, mean=None, noise=lsb.GARCH(), prior=prior
    ).spec.prior_table
    (term,), grid = table.own, np.linspace(-15, 15, 76)
    points = np.stack(np.meshgrid(0, grid, grid), -1).reshape(-1, 3)
    weights = np.exp(table.log_density(points, np.zeros(0), term.part)) * 0.4**2
    assert weights.sum() == pytest.approx(1, abs=1e-3)
    draws = table.draw((20_000,), np.random.default_rng(0))[0]
    np.testing.assert_allclose(
        special.expit(draws[:, 1:]).mean(0), weights @ special.expit(points[:, 1:]), atol=0.006
    )


def quadrature(model, log_prior, low, high):
    """The log evidence, and the mean and sd of pacf1's level, when that and sigma's are all there is."""
    pacf, sigma = np.linspace(low, high, 61), np.linspace(0.6, 1.5, 31)
    density = np.array([[model.loglik({"pacf1": a, "sigma": b}) for b in sigma] for a in pacf])
    density += log_prior(pacf)[:, None] + stats.norm.logpdf(sigma, np.log(Y.std()), 2.5)
    marginal = integrate.simpson(np.exp(density - density.max()), x=sigma)
    mass, first, second = (integrate.simpson(marginal * pacf**power, x=pacf) for power in range(3))
    return np.log(mass) + density.max(), first / mass, np.sqrt(second / mass - (first / mass) ** 2)


def with_level(dist):
    return lsb.Model(Y, lsb.AR(1), basis=CONSTANT, mean=None, prior=lsb.Priors(level={"pacf1": dist}))


@pytest.mark.parametrize("method", ["nuts", "laplace", "map"])
def test_each_method_finds_the_posterior_and_evidence_of_quadrature(method):
    model = with_level(pm.Normal.dist(2, 0.1))
    fit, (evidence, mean, sd) = (
        model.fit(method, **QUIET),
        quadrature(model, stats.norm(2, 0.1).logpdf, 1.2, 2.4),
    )
    assert not fit.warnings
    assert fit.log_evidence == pytest.approx(evidence, abs=0.03)
    assert fit.coef["pacf1"][0] == pytest.approx(mean, abs=0.1 * sd)
    assert np.sqrt(fit.cov[0, 0]) == pytest.approx(sd, rel=0.06)


def test_a_normal_approximation_keeps_inside_a_limit_and_says_when_it_is_near():
    far = with_level(pm.Uniform.dist(-1, 4))
    fit = far.fit("laplace", **QUIET)
    assert not fit.warnings
    assert fit.log_evidence == pytest.approx(
        quadrature(far, stats.uniform(-1, 5).logpdf, 0, 2.4)[0], abs=0.03
    )
    for dist in (pm.Uniform.dist(1.5, 4), pm.Laplace.dist(1.3, 0.02)):
        with pytest.warns(lsb.FitWarning, match="limit or a kink"):
            assert with_level(dist).fit("map").coef["pacf1"][0] > 1.29


@pytest.mark.slow
def test_nuts_keeps_inside_a_limit():
    model = with_level(pm.Uniform.dist(1.5, 4))
    fit, (evidence, mean, sd) = (
        model.fit(**QUIET),
        quadrature(model, stats.uniform(1.5, 2.5).logpdf, 1.5, 2.4),
    )
    assert fit.idata.posterior["pacf1"].min() > 1.5
    assert not fit.warnings
    assert fit.log_evidence == pytest.approx(evidence, abs=0.06)
    assert fit.coef["pacf1"][0] == pytest.approx(mean, abs=0.15 * sd)


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_the_default_written_out_changes_nothing(method):
    written = lsb.Priors(
        level={"pacf": pm.Logistic.dist(), "sigma": pm.Normal.dist(np.log(Y.std()), 2.5)},
        tau=pm.HalfNormal.dist(0.5),
        df=2 + pm.Gamma.dist(2, 0.1),
    )
    assert all(
        law.limits[1] == np.inf and law.limits[0] in (-np.inf, 0, 2) for *_, law in written.laws.entries
    )
    fits = [
        lsb.Model(Y, lsb.AR(1), basis=lsb.Spline(3), noise=lsb.StudentT(), prior=prior).fit(
            method, chains=2, **QUIET
        )
        for prior in (written, lsb.AdaptivePrior())
    ]
    assert fits[0].log_evidence == pytest.approx(fits[1].log_evidence, abs=0.1 if method == "nuts" else 0.005)
    if method == "laplace":
        tests = [fit.stationarity() for fit in fits]
        np.testing.assert_allclose(tests[0].sensitivity, tests[1].sensitivity, atol=0.05)


def test_a_tight_prior_on_tau_is_a_fixed_scale():
    options = {"basis": {"pacf": LINE}, "mean": None}
    tight = lsb.Model(Y, lsb.AR(1), prior=lsb.Priors(tau=pm.LogNormal.dist(np.log(2), 0.003)), **options)
    fixed = lsb.Model(Y, lsb.AR(1), prior=lsb.FixedPrior(2), **options)
    for method in ("laplace", "nuts"):
        ours, expected = (model.fit(method, chains=2, **QUIET).log_evidence for model in (tight, fixed))
        assert ours == pytest.approx(expected, abs=0.05 if method == "nuts" else 0.001)


@pytest.fixture(scope="module")
def conflicted():
    prior = lsb.Priors(level={"pacf1": pm.Normal.dist(2, 0.1)}, tau=pm.Exponential.dist(4))
    return lsb.Model(Y, lsb.AR(1), basis={"sigma": LINE}, prior=prior).fit(chains=2, **QUIET)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ
def test_psense_sees_the_prior(conflicted):
    idata = conflicted.add_groups("log_prior")
    drawn = idata.posterior
    np.testing.assert_allclose(
        idata.log_prior["pacf1"], stats.norm.logpdf(drawn["pacf1"][..., 0], 2, 0.1), atol=1e-9
    )
    np.testing.assert_allclose(
        idata.log_prior["tau"], stats.expon.logpdf(drawn["tau"][..., 0], 0, 0.25), atol=1e-9
    )
    assert az.psense(idata, var_names=["pacf1"])["pacf1"].item() > 0.2


def test_it_is_printed_saved_and_pickled(conflicted, tmp_path):
    conflicted.save(tmp_path / "fit.nc")
    for copy in (lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(conflicted))):
        assert copy.spec.laws == conflicted.spec.laws
        assert "pacf1 Normal(2, 0.1) on the link scale" in repr(copy)
        assert "sigma: AdaptivePrior(tau Exponential(4))" in repr(copy)
    assert b"pymc" not in pickle.dumps(conflicted.spec)


def test_auto_select_and_fit_many_carry_it():
    prior = lsb.Priors(level={"pacf1": pm.Normal.dist(2, 0.01)}, df=pm.Gamma.dist(2, 0.1))
    fits = [
        lsb.auto(Y, method="map", processes=[lsb.AR(1)], prior=prior, difference=None, progressbar=False),
        lsb.select(
            Y, [lsb.AR(1), lsb.AR(2)], CONSTANT, criterion="evidence", prior=prior, progressbar=False
        ).best,
        lsb.fit_many(
            {"y": Y},
            lsb.AR(1),
            method="map",
            prior=prior,
            noise=lsb.StudentT(),
            workers=1,
            test=False,
            progressbar=False,
        ).fits["y"],
    ]
    for fit in fits:
        assert np.mean(2 * np.arctanh(fit.curves().estimate.sel(curve="pacf1"))) == pytest.approx(2, abs=0.03)
    with pytest.raises(ValueError, match="Unknown curve 'pcaf1'"):
        lsb.auto(Y, prior=lsb.Priors(level={"pcaf1": pm.Normal.dist()}))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"tau": pm.Normal.dist(0, 1)},
            ValueError,
            r"Normal\(0, 1\) cannot be the prior for tau: its support is wrong",
        ),
        ({"df": pm.Normal.dist(5, 2)}, ValueError, "must be positive"),
        ({"df": pm.Exponential.dist(1)}, ValueError, "must be above 2, and 86%"),
        ({"garch_alpha": pm.HalfNormal.dist(1)}, ValueError, "between 0 and 1"),
        (
            {"garch_alpha": pm.Uniform.dist(0.6, 1), "garch_beta": pm.Uniform.dist(0.6, 1)},
            ValueError,
            "below 1",
        ),
        ({"df": pm.Poisson.dist(9)}, ValueError, "continuous"),
        ({"tau": pm.HalfNormal.dist([1, 2])}, ValueError, "one number"),
        ({"tau": pm.HalfFlat.dist()}, ValueError, "draw from it"),
        ({"tau": pm.Gamma.dist(0.001, 0.001)}, ValueError, "too extreme"),
        ({"tau": pm.HalfNormal.dist(pm.Exponential.dist(1))}, ValueError, "parameters must be numbers"),
        ({"level": {"pacf1": pm.Normal.dist(0, -1)}}, ValueError, "cannot be the prior for level"),
        ({"tau": 0.5}, TypeError, "must be a PyMC distribution"),
        ({"tau": stats.expon()}, TypeError, "must be a PyMC distribution"),
        ({"level": pm.Normal.dist()}, TypeError, "dict by curve"),
        ({"level": {"pacf2": pm.Normal.dist()}}, ValueError, "Unknown curve 'pacf2'"),
        ({"df": 2 + pm.Exponential.dist(1)}, ValueError, r"Add noise=StudentT\(\)"),
        ({"tau": pm.HalfNormal.dist(), "change": lsb.FixedPrior()}, ValueError, "both set the scale"),
        ({"change": 0.5}, TypeError, "prior must be"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        lsb.Model(Y, lsb.AR(1), prior=lsb.Priors(**arguments))


def test_prior_predictive_gives_the_bands_of_its_draws():
    model = lsb.Model(Y, lsb.AR(1), basis=LINE, prior=lsb.Priors(level={"pacf1": pm.Normal.dist(2, 0.1)}))
    prior = model.prior_predictive(400, random_seed=1)
    pacf, sigma = (prior.idata.prior[name][0].values.sum(1) for name in ("pacf1", "sigma"))  # at u = 1
    power = 2 * np.exp(2 * sigma) / (1 - np.tanh(pacf / 2)) ** 2
    found = prior.curves().sel(curve="pacf1"), prior.spectrum([0]).isel(frequency=0)
    for band, values in zip(found, (np.tanh(pacf / 2), power), strict=True):
        ends = [band[field][-1] for field in ("lower", "estimate", "upper")]
        np.testing.assert_allclose(ends, np.quantile(values, [0.025, 0.5, 0.975]), rtol=0.03)
    assert prior.series(3).sizes == {"draw": 3, "time": len(Y)}
    assert "prior" in prior.plot().get_suptitle()
    assert "400 draws from the prior" in repr(prior)
    with pytest.raises(ValueError, match="draws must be"):
        model.prior_predictive(0)


def test_the_command_line_reads_priors(capsys):
    command = ["analyze", "nile", "--process", "AR(1)", "--method", "map", "--prior"]
    text = "Priors(level={pacf1: Normal(2, sigma=0.1)}, tau=Exponential(4))"
    assert read_priors(text) == lsb.Priors(
        level={"pacf1": pm.Normal.dist(2, 0.1)}, tau=pm.Exponential.dist(4)
    )
    assert not main([*command, text])
    for wrong in (
        "Priors(tau=Normal(0, 1))",
        "Priors(tau=print(1))",
        "Priors(Exponential(4))",
        "Priors(tau=",
    ):
        assert main([*command, wrong]) == 2
        assert "Cannot read" in capsys.readouterr().err

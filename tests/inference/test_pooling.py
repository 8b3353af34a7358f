"""Models with `by` and `pool`: their densities, their estimates and their tests."""

import arviz as az
import numpy as np
import pytest
from scipy import integrate, stats
from study_samples import ALL, REST, TASK, autoregression, fitted, labelled, model, study

import lsb_bayes as lsb
from lsb_bayes.inference.departures import WhitenedStudy
from lsb_bayes.inference.laplace import laplace
from lsb_bayes.modelling.spreads import FREEDOM, Scaled, Spread

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
POOLS = [None, ["subject"], ["subject", "trial"], ["subject", "item"]]


@pytest.mark.parametrize(
    ("process", "channels", "options"),
    [
        (lsb.AR(2), (), {"basis": lsb.Spline(3)}),
        (lsb.ARMA(1, 1), (), {}),
        (lsb.FD(), (), {"noise": lsb.StudentT(8)}),
        (lsb.MA(1), (), {"difference": 1, "mean": None}),
        (lsb.VAR(1), (2,), {}),
    ],
)
def test_the_mle_of_each_condition_is_that_of_its_own_trials(process, channels, options):
    y = study(subjects=2, channels=channels)
    y = y.cumsum("time") if "difference" in options else y
    y[2, ..., 200:] = y[1, ..., 50:53] = np.nan
    fit = fitted(y, process, "mle", pool=None, **options)
    logliks = []
    for name in ("rest", "task"):
        alone = fitted(y[y.condition == name], process, "mle", by=None, pool=None, **options)
        own, sd = fit.sel(condition=name).summary(), alone.summary()["sd"]
        np.testing.assert_allclose(own["estimate"] / sd, alone.summary()["estimate"] / sd, atol=0.05)
        np.testing.assert_allclose(own["sd"], sd, rtol=0.25)  # with gaps, one has the observed information
        logliks.append(alone.loglik)
    assert fit.loglik == pytest.approx(
        sum(logliks), abs=1 if channels else 0.01
    )  # a VAR's first values share a law


def test_the_prior_of_a_block_is_the_normal_averaged_over_an_inverse_wishart():
    rng, sd = np.random.default_rng(0), np.array([0.5, 2.0])
    spread = Spread(Scaled(sd, np.array([0, 1]), np.ones(2), ("a", "b")), [np.arange(2)], first_mean=2)
    covariances = stats.invwishart(FREEDOM + 1, FREEDOM * np.diag(sd**2)).rvs(100_000, rng)
    effects = rng.standard_normal((3, 2)) * sd
    squares = np.einsum("li,nij,lj->n", effects, np.linalg.inv(covariances), effects)
    average = np.mean(np.exp(-squares / 2) / np.linalg.det(2 * np.pi * covariances) ** 1.5)
    assert spread.log_density(effects, np.ones(2))[0] == pytest.approx(np.log(average), abs=0.02)
    drawn = [spread.draw(1, sd, rng)[0, 1] / sd[1] for _ in range(1500)]
    assert stats.kstest(drawn, stats.t(FREEDOM).cdf).pvalue > 0.01


@pytest.mark.parametrize("pool", POOLS)
def test_the_sampled_density_has_its_gradient(pool):
    y = study(subjects=3, length=60, repeats=2)
    spec = model(y, basis={"sigma": lsb.Spline(2)}, mean=None, pool=pool, noise=lsb.StudentT()).spec
    density, rng = WhitenedStudy(laplace(spec)), np.random.default_rng(0)
    z, steps = rng.normal(0, 0.5, density.size), 1e-5 * np.eye(density.size)
    slopes = [(density(z + step)[0] - density(z - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(z)[1], slopes, atol=1e-5)


def test_the_evidence_is_near_the_integral_over_all_departures():
    """Given the mean and the variance of white noise's log sigma, each subject is a one-dimensional integral."""
    rng = np.random.default_rng(0)
    y = rng.standard_normal((8, 200)) * np.exp(rng.normal(0, 0.4, (8, 1)))
    fit = fitted(labelled(y), lsb.WhiteNoise(), by=None, pool="trial", mean=None)
    grid, spreads, scales = np.linspace(-3, 3, 601), np.geomspace(0.02, 20, 120), np.linspace(1e-3, 5, 2000)
    logs = stats.norm.logpdf(y[..., None], 0, y.std() * np.exp(grid)).sum(1)
    kernels = stats.norm.pdf(grid[:, None], grid[::4], spreads[:, None, None])
    joint = (
        (np.exp(logs - logs.max(1, keepdims=True)) @ kernels * 0.01).prod(1)
        @ stats.norm.pdf(grid[::4], 0, 2.5)
        * 0.04
    )
    given_scale = (
        stats.invgamma.pdf(spreads[:, None] ** 2, FREEDOM / 2, scale=FREEDOM * scales**2 / 2)
        * 2
        * spreads[:, None]
    )
    prior = integrate.trapezoid(given_scale * stats.halfnorm.pdf(scales), scales)
    assert fit.log_evidence == pytest.approx(
        np.log(integrate.trapezoid(joint * prior, spreads)) + logs.max(1).sum(), abs=1
    )


def test_the_spreads_are_those_of_the_subjects_and_of_their_effects():
    spreads = fitted(study(subjects=40, length=1000)).summary()["estimate"]
    assert spreads["subject_spread[sigma]"] == pytest.approx(0.4, rel=0.25)
    assert spreads["subject_condition_spread[sigma]"] == pytest.approx(0.15 / np.sqrt(2), rel=0.25)
    assert spreads["subject_condition_spread[pacf1]"] < 0.2 * spreads["subject_spread[pacf1]"]


def test_departures_that_fit_noise_do_not_make_sigma_too_small():
    rng = np.random.default_rng(0)
    waves = np.cos(np.pi * np.outer(np.arange(8), np.linspace(0, 1, 40)))
    y = rng.standard_normal((80, 40)) + 2 * rng.standard_normal((80, 8)) @ waves
    fit = fitted(
        labelled(y), lsb.WhiteNoise(), by=None, pool="trial", mean=lsb.Fourier(5) + lsb.Polynomial(2)
    )
    assert np.exp(fit.coef["sigma"][0]) == pytest.approx(1, abs=0.05)  # the joint mode has 0.85


def test_an_evoked_response_of_varying_size_is_no_link_once_pooled():
    rng, time = np.random.default_rng(0), np.arange(80)
    peaks = np.exp(-((time - np.array([[30], [34]])) ** 2) / 50)
    y = labelled(autoregression(rng, 0.5, 30, 2, 80) + 8 * rng.normal(1, 0.5, (30, 1, 1)) * peaks)
    shared, pooled = (
        fitted(y, lsb.VAR(2), by=None, pool=one, mean=lsb.Spline(16)) for one in (None, "trial")
    )
    assert shared.connections()["p_adjusted"].min() < 1e-6
    assert pooled.connections()["p_adjusted"].min() > 0.05


def ramps(seed, slopes):
    rng = np.random.default_rng(seed)
    y = autoregression(rng, 0.5, len(slopes), 400) * np.exp(np.outer(slopes, np.linspace(-1, 1, 400)))
    return labelled(y, condition=["rest", "task"] * (len(slopes) // 2))


@pytest.mark.parametrize(
    ("slopes", "by", "changes"),
    [
        (np.linspace(-0.5, 0.6, 12), None, False),
        (np.linspace(0.2, 0.6, 12), None, True),
        (np.tile([0.4, -0.4], 6), "condition", True),
    ],
)
def test_change_is_that_of_a_conditions_population(slopes, by, changes):
    fit = fitted(ramps(0, slopes), basis=lsb.Spline(3), by=by, pool="trial")
    assert (fit.stationarity().conclusion == "change") == changes
    assert (fit.stationarity().p_value < 0.05) == changes
    assert (fit.changes()["probability"] > 0.5).any() == (changes and not by)
    if not changes:
        assert fitted(ramps(0, slopes), basis=lsb.Spline(3), by=None, pool=None).stationarity().p_value < 0.05
        assert fit.stationarity(bootstrap=9, random_seed=0, progressbar=False).p_value > 0.1


def test_auto_pools_trials_unless_it_is_told_otherwise():
    rng = np.random.default_rng(0)
    y = labelled(autoregression(rng, 0.6, 10, 150) * np.exp(rng.normal(0, 0.5, (10, 1))), condition="ab" * 5)
    options = {"method": "laplace", "progressbar": False, "processes": [lsb.AR(1), lsb.AR(2)]}
    fit = lsb.auto(y, by="condition", **options)
    assert (fit.spec.grouping.by, fit.spec.grouping.pool, fit.noise) == (
        ("condition",),
        ("trial",),
        lsb.Gaussian(),
    )
    np.testing.assert_array_equal(fit.series, y)
    assert fit.summary().loc["trial_spread[sigma]", "estimate"] > 0.3
    assert "by=['condition']" in repr(fit.model)
    assert not lsb.auto(y, pool=None, noise=lsb.Gaussian(), **options).spec.grouping


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"by": "task"}, "Unknown label 'task'. These trials have: trial, subject, condition, item"),
        ({"condition": ["rest", None] * 6}, {}, "'condition' is missing for trial 1"),
        ({"condition": ["rest"] * 12}, {}, "only one level, 'rest'"),
        ({"condition": np.repeat(list("abcdef"), 2)}, {}, "'condition' is the same thing as 'subject'"),
        ({}, {"pool": "condition"}, "in both by and pool"),
        ({"sigma": [1, 2] * 6}, {"by": "sigma"}, "name of a part of the model"),
        ({"speed": np.linspace(0.1, 2, 12)}, {"by": "speed"}, "is a measurement"),
        ({}, {"by": 3}, "by must be the name of a label"),
    ],
)
def test_bad_labels_are_refused_with_their_cause(change, options, message):
    y = study().assign_coords({name: ("trial", own) for name, own in change.items()})
    with pytest.raises((ValueError, TypeError), match=message):
        model(y, **options)
    with pytest.raises((ValueError, TypeError), match=message):
        lsb.auto(y, **{"by": "condition", "pool": "subject"} | options)


def test_a_dead_trial_is_named():
    y = study()
    y[3] = 0
    with pytest.raises(ValueError, match="Trial 3 has a constant channel"):
        model(y)


@pytest.mark.parametrize("process", [lsb.FD(), lsb.AR(1), lsb.MA(1)])
def test_curves_that_press_on_their_limits_settle(process):
    fit = fitted(study(subjects=4).cumsum("time"), process)
    assert fit.diagnose()["departures"].ok
    assert fit.warnings


def test_one_series_cannot_be_grouped():
    with pytest.raises(ValueError, match="several labelled trials"):
        model(study()[0].to_numpy())


@pytest.mark.slow
def test_nuts_agrees_with_the_same_model_written_by_hand():
    import pymc as pm
    import pytensor.tensor as pt

    y = study(subjects=8, length=400)[[0, 3, 4, 7, 8, 11, 12, 15]]  # each subject in one condition
    y, side = y / np.sqrt((y - y.mean()).var()), np.tile([1, -1], 4)[:, None] / np.sqrt(2)
    ours = model(y, mean=None).fit(draws=500, chains=2, tune=150, random_seed=1, progressbar=False)
    with pm.Model():
        shared = pt.stack([pm.Logistic("pacf1"), pm.Normal("sigma", 0, 2.5)])
        conditions = side * pm.Normal("contrast", 0, [np.pi / np.sqrt(3), 2.5])
        # Bartlett's root of the Wishart precision.
        diagonal = pt.sqrt(pm.ChiSquared("diagonal", np.array([FREEDOM + 1, FREEDOM])))
        root = pt.diag(diagonal) + np.eye(2, k=-1) * pm.Normal("below")
        root = root / (np.sqrt(FREEDOM) * pm.HalfNormal("scale", 1, shape=2))[:, None]
        pm.Deterministic("spread", pt.sqrt(pt.diag(pt.linalg.inv(root @ root.T))))
        own = pm.Flat("own", shape=(8, 2))
        pm.Potential(
            "pooling",
            -(((own - shared - conditions) @ root) ** 2).sum() / 2 + 8 * pt.log(pt.diag(root)).sum(),
        )
        curves = {"pacf1": own[:, :1], "sigma": own[:, 1:]}
        lsb.LocallyStationary("y", lsb.AR(1), curves, observed=y.to_numpy())
        theirs = pm.sample(1500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False).posterior
    posterior = ours.idata.posterior
    pairs = [
        (posterior["pacf1"][..., 0], theirs["pacf1"]),
        (posterior["sigma"][..., 0], theirs["sigma"]),
        (posterior["condition_departure"][..., 0, 1], theirs["contrast"][..., 1] / np.sqrt(2)),
        (np.log(posterior["subject_spread"][..., 1]), np.log(theirs["spread"][..., 1])),
        (
            posterior["sigma"][..., 0]
            + posterior["condition_departure"][..., 0, 1]
            + posterior["subject_departure"][..., 0, 1],
            theirs["own"][..., 0, 1],
        ),
    ]
    for pair in pairs:
        one, other = (np.asarray(draws) for draws in pair)
        error = np.hypot(az.mcse(one), az.mcse(other))
        assert abs(one.mean() - other.mean()) < 4 * error
        assert stats.iqr(one) == pytest.approx(stats.iqr(other), rel=0.2)
    normal = fitted(y, mean=None).contrast(REST, TASK, ALL).to_dataarray()
    np.testing.assert_allclose(
        ours.contrast(REST, TASK, ALL).to_dataarray(), normal, atol=0.35 * normal[1].item()
    )


@pytest.mark.slow
def test_the_pymc_model_is_the_sampled_density_with_named_dimensions():
    import pymc as pm

    written = model(study(subjects=3, length=60, repeats=2), mean=None, pool=["subject", "item"])
    graph, spec = written.pymc, written.spec
    assert graph.named_vars_to_dims["subject_departure"] == ("subject", "coefficient")
    assert graph.coords["subject"] == ("S0", "S1", "S2")
    names = ["theta", *(f"{one.name}_{part}" for one in spec.study.strata for part in ("theta", "scale"))]
    outputs = graph.replace_rvs_by_values([graph[name] for name in [*names, "condition_theta"]])
    terms = graph.logp([graph["y"], *(graph[name] for name in names[1::2])], jacobian=False, sum=False)
    function = graph.compile_fn(
        [*outputs, *terms], inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    rng = np.random.default_rng(0)
    theta, *rest = function(
        {name: one + rng.normal(0, 0.3, one.shape) for name, one in graph.initial_point().items()}
    )
    effects, scales, contrasts, (loglik, *priors) = rest[:8:2], rest[1:8:2], rest[8], rest[9:]
    own = theta + (spec.hierarchy.contrasts @ contrasts)[spec.study.conditions.of_unit]
    for stratum, effect, scale, prior in zip(spec.study.strata, effects, scales, priors, strict=True):
        own += effect[stratum.of_unit]
        assert prior == pytest.approx(spec.hierarchy.spread.log_density(effect, scale)[0])
    assert loglik == pytest.approx(spec.density.loglik(own.ravel()))

    small = model(study(subjects=4, length=100), mean=None, by=None)
    idata = pm.sample(60, tune=60, chains=1, model=small.pymc, random_seed=1, progressbar=False)
    fit, normal = small.from_idata(idata, progressbar=False), small.fit("map")
    np.testing.assert_allclose(fit.idata.posterior["subject_spread"], idata.posterior["subject_spread"])
    np.testing.assert_allclose(
        fit.sel(subject="S1").coef["sigma"], normal.sel(subject="S1").coef["sigma"], atol=0.04
    )
    with pytest.raises(ValueError, match="another model"):
        model(study(subjects=4, length=100), mean=None, by=None, pool=None).from_idata(idata)

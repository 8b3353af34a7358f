"""`Model.pymc` behaves as any PyMC model, with our prior and likelihood."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import specs
from scipy import stats
from specs import CONSTANT, FAMILIES, LINE, REFERENCE, loglik, noise, specify

import lsb_bayes as lsb
from lsb_bayes.graph.pymc_model import build
from lsb_bayes.kernels.prior import LOGISTIC

pytestmark = pytest.mark.filterwarnings("error:.*object mode", "error::pymc.exceptions.ImputationWarning")
QUIET = {"progressbar": False, "random_seed": 1}


@pytest.fixture
def uncompiled():
    """Most of PyMC's time is compiling, which the tests of sampling and of the Ops cover."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def coefficients(model, spec, point):
    outputs = model.replace_rvs_by_values([model[name] for name in spec.bases])
    values = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")(point)
    return dict(zip(spec.bases, values, strict=True))


def log_prior(spec, theta, tau=()):
    table = spec.prior_table
    normal = stats.norm.logpdf(theta, 0, table.sd_at(np.array(tau)))
    return np.where(table.law == LOGISTIC, stats.logistic.logpdf(theta), normal).sum()


MIXED = {"pacf": lsb.FixedPrior(0.3), "sigma": lsb.AdaptivePrior(0.2, decay=1)}
CASES = {
    repr(one): (noise(60), one, lsb.Spline(3), LINE, specs.EXACT, lsb.AdaptivePrior()) for one in FAMILIES
}
CASES |= {
    "constant": (noise(60), lsb.WhiteNoise(), CONSTANT),
    "mixed": (
        noise(60),
        lsb.AR(2),
        {"pacf1": lsb.Fourier(2), "sigma": lsb.Spline(3)},
        LINE,
        specs.EXACT,
        MIXED,
    ),
    "gaps": (noise(60, gaps=[0, 7, 59]), lsb.MA(1), LINE, CONSTANT),
    "tiny": (1e-13 * noise(60), lsb.AR(1), LINE, LINE),
    "huge": (1e15 * noise(60), lsb.AR(1), LINE, LINE),
    "whittle": (noise(60), lsb.AR(1), LINE, LINE, lsb.Whittle()),
    "dense": (noise(60), lsb.FD(), LINE, LINE, lsb.Dense()),
}


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("case", CASES)
def test_prior_likelihood_and_coefficients(case):
    spec, rng = specify(*CASES[case]), np.random.default_rng(0)
    model, table = build(spec), spec.prior_table
    point = {name: 0.5 * rng.standard_normal(start.shape) for name, start in model.initial_point().items()}
    theta = spec.coordinates.theta(coefficients(model, spec, point))
    *priors, likelihood = model.compile_logp(sum=False, jacobian=False)(point)
    assert likelihood == pytest.approx(loglik(spec, theta), rel=1e-10)

    assert model.coords.get("tau_curve", ()) == table.tau_names
    tau = np.exp(point.get("tau_log__", []))
    non_centring = np.log(
        np.delete(table.sd_at(tau), [part.start for part in spec.design.slices.values()])
    ).sum()
    expected = log_prior(spec, theta, tau) + stats.halfnorm.logpdf(tau, 0, table.tau_scales).sum()
    assert sum(map(np.sum, priors)) == pytest.approx(expected + non_centring, rel=1e-7)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("process", "scale", "gaps"),
    [(lsb.AR(2), 1, []), (lsb.AR(2), 1e-13, [3, 4]), (lsb.FD(), 1e15, []), (lsb.MA(1), 1, [])],
    ids=str,
)
def test_find_map_agrees_with_ours(process, scale, gaps):
    y = scale * np.array(REFERENCE["x"])
    y[gaps] = np.nan
    model = lsb.Model(y, process, basis=lsb.Spline(3), prior=lsb.FixedPrior())
    # SciPy's default tolerance is relative to the log density, to which the units add a large constant.
    found = pm.find_MAP(
        model=model.pymc, tol=1e-13, jitter=False, return_inferencedata=True, progressbar=False
    )
    for name, ours in model.fit("map", progressbar=False).coef.items():
        tolerance = 5e-4 * (scale if name == "mean" else 1)
        np.testing.assert_allclose(found.posterior[name].values.ravel(), ours, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "options",
    [{"nuts_sampler": "nutpie"}, {"nuts_sampler": "pymc", "mp_ctx": "spawn"}],
    ids=["nutpie", "spawn"],
)
def test_sampling_finds_the_quadrature_posterior(options):
    expected = REFERENCE["posteriors"][1]
    time = pd.date_range("2024-03-28", periods=150, freq="h", tz="Europe/Paris")
    spec = specify(pd.Series(expected["x"], time), lsb.AR(1), {"pacf": LINE})
    idata = pm.sample(600, tune=300, chains=2, cores=2, model=build(spec), **options, **QUIET)
    slope = idata.posterior["pacf1"].sel(pacf1_coef=1)
    assert float(slope.mean()) == pytest.approx(expected["slope_mean"], abs=0.08)
    assert float(slope.std()) == pytest.approx(expected["slope_sd"], abs=0.08)
    np.testing.assert_array_equal(idata.observed_data["y"], expected["x"])
    assert pd.DatetimeIndex(idata.observed_data["time"], tz="UTC").equals(time.tz_convert("UTC"))


def test_nutpie_and_predictive_sampling_with_gaps():
    time = pd.date_range("2001-01", periods=80, freq="MS")
    spec = specify(pd.Series(1e-13 * noise(80, gaps=[0, 30, 31]), time), lsb.AR(1), CONSTANT, CONSTANT)
    with build(spec):
        idata = pm.sample(60, tune=100, chains=1, **QUIET)
        draws = pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["y"]
        pm.compute_log_likelihood(idata, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
    assert draws.sizes == {"chain": 1, "draw": 60, "time": 80}
    assert float(draws.mean()) == pytest.approx(np.nanmean(spec.series.values), abs=0.4e-13)
    assert float(draws.std()) == pytest.approx(np.nanstd(spec.series.values), rel=0.15, abs=0)
    assert np.isnan(idata.observed_data["y"]).sum() == 3
    theta = spec.coordinates.theta({name: idata.posterior[name][0, 7].values for name in spec.bases})
    assert float(idata.log_likelihood["y"][0, 7]) == pytest.approx(loglik(spec, theta), rel=1e-10)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("process", FAMILIES, ids=repr)
def test_prior_draws_have_standard_innovations(process):
    spec = specify(noise(100), process, LINE, LINE, prior=lsb.AdaptivePrior())
    idata = pm.sample_prior_predictive(20, model=build(spec), random_seed=1)
    centre, scale, residuals = *spec.data.units, []
    for draw in range(20):
        theta = spec.coordinates.theta({name: idata.prior[name][0, draw].values for name in spec.bases})
        x = (idata.prior_predictive["y"][0, draw].values - centre) / scale - spec.design.curves(theta)[-1]
        error, log_var = spec.density.innovations(theta, x)
        residuals.extend(error * np.exp(-log_var / 2))
    assert stats.kstest(residuals, "norm").pvalue > 1e-3
    assert idata.prior["tau"].dims == ("chain", "draw", "tau_curve")


@pytest.mark.usefixtures("uncompiled")
def test_copies_and_other_observations():
    spec = specify(noise(60), lsb.FD(), LINE, CONSTANT)
    model, other = build(spec), noise(60, seed=5)
    point = {name: start + 0.3 for name, start in model.initial_point().items()}
    coef = coefficients(model, spec, point)
    for changed, expected in [
        (cloudpickle.loads(cloudpickle.dumps(model)), spec),
        (model.copy(), spec),
        (pm.observe(model, {"y": other}), spec.with_values(other)),
    ]:
        found = changed.compile_logp(changed["y"])(point)
        assert found == pytest.approx(loglik(expected, expected.theta(coef)), rel=1e-10)
    assert "y ~ LocallyStationary" in model.str_repr()


def test_a_model_built_inside_another_stands_alone():
    with pm.Model() as outer:
        inner = build(specify(noise(30), lsb.AR(1)))
    assert not outer.named_vars
    assert set(inner.named_vars) == {"bounded_level", "level", "departure", "pacf1", "sigma", "y"}

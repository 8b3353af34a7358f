"""`Model.pymc` behaves as any PyMC model, with our prior and likelihood."""

import dataclasses
import itertools

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from posteriors import assert_same_posterior
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.model_graph import ModelGraph
from scipy import stats
from specs import CONSTANT, FAMILIES, LINE, REFERENCE, loglik, noise, specify

import lsb_bayes as lsb
from lsb_bayes.inference.guide import pymc_model as build

pytestmark = pytest.mark.filterwarnings("error:.*object mode", "error::pymc.exceptions.ImputationWarning")
QUIET = {"progressbar": False, "random_seed": 1}


@pytest.fixture
def uncompiled():
    """Most of PyMC's time is compiling, which the tests of sampling and of the Ops cover."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def coefficients(model, spec, point):
    outputs = model.replace_rvs_by_values([model[name] for name in spec.coordinates.slices])
    values = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")(point)
    return dict(zip(spec.coordinates.slices, values, strict=True))


MIXED = {"pacf": lsb.FixedPrior(0.3), "sigma": lsb.AdaptivePrior(0.2, decay=1)}
GAPS = [0, 7, 8, 59]
NOISES = [lsb.Gaussian(), lsb.StudentT(), lsb.StudentT(5), lsb.GARCH(), lsb.GARCH(lsb.StudentT())]
PRIORS = [lsb.AdaptivePrior(), lsb.FixedPrior()]
SALES = np.exp(np.cumsum(0.03 * noise(60)))
SALES[[0, 30]] = np.nan


def case(process, y=None, **options):
    return lsb.Model(noise(60) if y is None else y, process, **{"basis": LINE} | options).spec


def every_family():
    """Each family, noise, prior and kind of series; the slow ones are every other combination of them."""
    kinds = itertools.product(*map(enumerate, ([*FAMILIES, lsb.SARMA((1, 0), (0, 1), 4)], NOISES, PRIORS)))
    for (i, process), (j, law), (k, prior) in kinds:
        if j == i % len(NOISES) and k == i % 2:
            for gaps in ([], GAPS):
                options = {"y": noise(60, gaps=gaps), "noise": law, "prior": prior}
                yield pytest.param(process, options, id=f"{process}-{law}-{prior}-{len(gaps)} gaps")


CASES = [
    *every_family(),
    pytest.param(lsb.WhiteNoise(), {"basis": CONSTANT, "mean": None}, id="constant"),
    pytest.param(
        lsb.AR(2),
        {"basis": {"pacf1": lsb.Fourier(2), "sigma": lsb.Spline(3)}, "mean": LINE, "prior": MIXED},
        id="mixed",
    ),
    pytest.param(lsb.AR(1), {"y": 1e-13 * noise(60), "mean": LINE}, id="tiny"),
    pytest.param(lsb.AR(1), {"y": 1e15 * noise(60), "mean": LINE}, id="huge"),
    pytest.param(lsb.AR(1), {"likelihood": lsb.Whittle()}, id="whittle"),
    pytest.param(lsb.FD(), {"likelihood": lsb.Dense()}, id="dense"),
    pytest.param(
        lsb.MA(1),
        {"y": SALES, "transform": "log", "difference": (1, 4), "outliers": [20], "noise": lsb.StudentT()},
        id="treated",
    ),
]


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(("process", "options"), CASES)
def test_the_density_and_gradient_are_those_that_fit_samples(process, options):
    assert_same_posterior(case(process, **options))


@pytest.mark.usefixtures("uncompiled")
def test_the_variables_keep_their_priors_and_give_the_coefficients():
    spec = case(lsb.AR(1), noise=lsb.GARCH(lsb.StudentT()))
    model = remove_value_transforms(build(spec))
    point = {name: start + 0.1 for name, start in model.initial_point().items()}
    *priors, likelihood = model.compile_logp([*model.free_RVs, model["y"]], sum=False)(point)
    found, coef = (
        dict(zip((one.name for one in model.free_RVs), priors, strict=True)),
        coefficients(model, spec, point),
    )
    assert likelihood == pytest.approx(loglik(spec, spec.coordinates.theta(coef)), rel=1e-10)
    laws = {
        "bounded_level": stats.logistic(),
        "level": stats.norm(0, [2.5, 10]),
        "departure": stats.norm(),
        "tau": stats.halfnorm(0, 0.5),
    }
    for name, law in laws.items():
        np.testing.assert_allclose(found[name], law.logpdf(point[name]))
    excess = coef["df"] - 2
    assert found["noise"][0] == pytest.approx(stats.gamma(2, scale=10).logpdf(excess) + np.log(excess))


@pytest.mark.usefixtures("uncompiled")
def test_samplers_start_at_the_mode():
    model = lsb.Model(np.cumsum(noise(500) - 1.5), lsb.AR(2))
    assert max(np.abs(start).max() for start in model.pymc.initial_point().values()) < 1


def test_the_graph_reads_from_priors_to_curves():
    spec = case(lsb.AR(1), noise=lsb.StudentT())
    model = build(spec)
    parents = ModelGraph(model).make_compute_graph()
    assert parents["theta"] == {"bounded_level", "level", "departure", "tau", "noise"}
    assert all(parents[name] == {"theta"} for name in ("pacf1", "sigma", "mean", "df", "y"))
    assert set(model.named_vars_to_dims) == set(model.named_vars) - {"df"}
    assert "tau ~ HalfNormal(0, " in model.str_repr()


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


@pytest.mark.slow
def test_spawned_chains_find_the_quadrature_posterior():
    options = {"nuts_sampler": "pymc", "mp_ctx": "spawn"}
    expected = REFERENCE["posteriors"][1]
    time = pd.date_range("2024-03-28", periods=150, freq="h", tz="Europe/Paris")
    spec = specify(pd.Series(expected["x"], time), lsb.AR(1), {"pacf": LINE})
    idata = pm.sample(600, tune=300, chains=2, cores=2, model=build(spec), **options, **QUIET)
    slope = idata.posterior["pacf1"].sel(pacf1_coef=1)
    assert float(slope.mean()) == pytest.approx(expected["slope_mean"], abs=0.08)
    assert float(slope.std()) == pytest.approx(expected["slope_sd"], abs=0.08)
    np.testing.assert_array_equal(idata.observed_data["y"], expected["x"])
    assert pd.DatetimeIndex(idata.observed_data["time"], tz="UTC").equals(time.tz_convert("UTC"))


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("process", "options"),
    [
        *((process, {}) for process in FAMILIES),
        (lsb.AR(1), {"noise": lsb.GARCH(lsb.StudentT())}),
        (
            lsb.SARMA((0, 0), (0, 1), 4),
            {"y": SALES[1:30], "transform": "log", "difference": 1, "noise": lsb.StudentT()},
        ),
    ],
    ids=lambda one: repr(one.get("noise", "")) if isinstance(one, dict) else repr(one),
)
def test_prior_draws_have_standard_innovations(process, options):
    spec = case(process, mean=LINE, **options)
    idata, residuals = pm.sample_prior_predictive(20, model=build(spec), random_seed=1), []
    for draw in range(20):
        theta = spec.coordinates.theta(
            {name: idata.prior[name][0, draw].values for name in spec.coordinates.slices}
        )
        data = spec.data.in_same_units(idata.prior_predictive["y"][0, draw].values)
        residuals.extend(dataclasses.replace(spec.density, data=data).normal_scores(theta)[data.start :])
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
        assert found == pytest.approx(loglik(expected, expected.coordinates.theta(coef)), rel=1e-10)
    assert "y ~ LocallyStationary" in model.str_repr()


def test_a_model_built_inside_another_stands_alone():
    with pm.Model() as outer:
        inner = build(specify(noise(30), lsb.AR(1)))
    assert not outer.named_vars
    assert set(inner.named_vars) == {
        "bounded_level",
        "level",
        "departure",
        "theta",
        "fingerprint",
        "pacf1",
        "sigma",
        "y",
    }

"""`LocallyStationary` in models of one's own."""

import cloudpickle
import numpy as np
import pandas as pd
import plain
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from scipy import stats
from specs import FAMILIES, noise

import lsb_bayes as lsb
from lsb_bayes.graph.curve_ops import CurveLaw, centred_loglik

pytestmark = pytest.mark.filterwarnings("error:.*object mode", "error::pymc.exceptions.ImputationWarning")
QUIET = {"progressbar": False, "random_seed": 1}
PYTHON = "FAST_COMPILE"


def rough_curves(process, *shape):
    names = [*(curve.name for curve in process.curves), "mean"]
    return names, 0.6 * np.random.default_rng(0).standard_normal((len(names), *shape))


def logp_and_gradient(process, names, eta, y, mode, **options):
    curves = pt.tensor(shape=(len(names), *[None] * (eta.ndim - 1)))
    series = lsb.LocallyStationary.dist(process, {name: curves[j] for j, name in enumerate(names)}, **options)
    logp = pm.logp(series, y)
    return pytensor.function([curves], [logp, pt.grad(logp.sum(), curves)], mode=mode)


def assert_gradient(function, eta):
    expected = plain.numerical_gradient(lambda at: function(at.reshape(eta.shape))[0].sum(), eta.ravel())
    np.testing.assert_allclose(function(eta)[1].ravel(), expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("process", FAMILIES, ids=repr)
@pytest.mark.parametrize(("memory", "gaps"), [(None, []), (4, []), (None, [0, 8, 9])])
def test_rough_curves_match_the_plain_density(process, memory, gaps):
    (names, eta), y = rough_curves(process, 35), noise(35, gaps=gaps)
    function = logp_and_gradient(process, names, eta, y, PYTHON, memory=memory)
    assert function(eta)[0] == pytest.approx(plain.loglik(y, dict(zip(names, eta, strict=True)), memory))
    assert_gradient(function, eta)


@pytest.mark.parametrize("gaps", [[], [5]])
def test_scalars_broadcast_over_time(gaps):
    process, y = lsb.ARFIMA(1, 1), noise(50, gaps=gaps)
    names, eta = rough_curves(process)
    function = logp_and_gradient(process, names, eta, y, PYTHON, shape=50)
    curves = {name: np.full(50, value) for name, value in zip(names, eta, strict=True)}
    assert function(eta)[0] == pytest.approx(plain.loglik(y, curves))
    assert_gradient(function, eta)


@pytest.mark.parametrize(("process", "gaps"), [(lsb.ARFIMA(1, 0), []), (lsb.AR(2), [3])], ids=str)
def test_channels(process, gaps):
    (names, eta), y = rough_curves(process, 2, 20), np.array([noise(20, 1, gaps), noise(20, 2)])
    function = logp_and_gradient(process, names, eta, y, PYTHON)
    expected = [plain.loglik(y[i], dict(zip(names, eta[:, i], strict=True))) for i in range(2)]
    np.testing.assert_allclose(function(eta)[0], expected)
    assert_gradient(function, eta)


def test_the_compiled_op_agrees_and_checks_lengths():
    process, y, curves = lsb.ARFIMA(1, 0), noise(20), pt.dmatrix()
    names, eta = rough_curves(process, 20)
    logp = centred_loglik(
        CurveLaw(process, None, steady=False), curves, pt.as_tensor(y), np.zeros(0), gaps=False
    )
    function = pytensor.function([curves], [logp, pt.grad(logp, curves)], mode="NUMBA")
    assert function(eta[:-1])[0] == pytest.approx(plain.loglik(y, dict(zip(names[:-1], eta, strict=False))))
    assert_gradient(function, eta[:-1])
    with pytest.raises(ValueError, match="same length"):
        function(eta[:-1, :19])


def test_the_gradient_in_the_series():
    names, eta = rough_curves(lsb.MA(1), 20)
    y, series = pt.dvector(), lsb.LocallyStationary.dist(lsb.MA(1), dict(zip(names, eta, strict=True)))
    logp = pm.logp(series, y)
    assert_gradient(pytensor.function([y], [logp, pt.grad(logp, y)], mode=PYTHON), noise(20))


@pytest.mark.parametrize("process", FAMILIES, ids=repr)
def test_draws_follow_the_density(process):
    names, eta = rough_curves(process, 25)
    curves = dict(zip(names, eta, strict=True))
    draws = pm.draw(
        lsb.LocallyStationary.dist(process, curves, size=80, memory=9), random_seed=1, mode=PYTHON
    )
    lower, var = plain.predictor_matrix(curves, 9)
    residuals = (draws - curves["mean"]) @ lower.T / np.sqrt(var)
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    ("pacf", "mean", "options", "shape"),
    [
        (0.5, 2, {"shape": 7}, (7,)),
        (np.zeros(7), 2, {}, (7,)),
        (np.zeros(7), 2, {"size": (4, 3)}, (4, 3, 7)),
        (np.zeros((3, 1)), 2, {"shape": (3, 7)}, (3, 7)),
        (0, np.full((3, 7), 2), {}, (3, 7)),
        (np.zeros((3, 7)), np.full((2, 1, 1), 2), {}, (2, 3, 7)),
    ],
)
def test_shapes_support_point_and_independent_channels(pacf, mean, options, shape):
    series = lsb.LocallyStationary.dist(lsb.AR(1), {"pacf1": pacf, "sigma": 0, "mean": mean}, **options)
    draw = pm.draw(series, mode=PYTHON)
    assert draw.shape == shape
    assert len(np.unique(draw)) == draw.size
    np.testing.assert_array_equal(support_point(series).eval(mode=PYTHON), np.full(shape, 2.0), strict=True)
    assert pm.logp(series, draw).eval(mode=PYTHON).shape == shape[:-1]
    assert pm.draw(change_dist_size(series, 5, expand=True), mode=PYTHON).shape == (5, *shape)


@pytest.mark.slow
def test_a_covariate_shared_by_channels_is_recovered():
    dose = np.random.default_rng(0).standard_normal(300)
    log_sigma = np.array([[0.0], [1.0]])
    truth = lsb.LocallyStationary.dist(lsb.AR(1), {"pacf1": 0.5 + dose, "sigma": log_sigma})
    y = pm.draw(truth, random_seed=2, mode=PYTHON)
    with pm.Model(coords={"channel": ["left", "right"], "time": range(300)}):
        pacf = pm.Logistic("level") + pm.Normal("effect", 0, 2) * dose
        curves = {"pacf1": pacf, "sigma": pm.Normal("log_sigma", dims="channel")[:, None]}
        lsb.LocallyStationary("y", lsb.AR(1), curves, observed=y, dims=("channel", "time"))
        idata = pm.sample(200, tune=200, chains=1, **QUIET)
        predicted = pm.sample_posterior_predictive(idata, compile_kwargs={"mode": PYTHON}, **QUIET)
        pm.compute_log_likelihood(idata, progressbar=False, compile_kwargs={"mode": PYTHON})
    for name, value in {"level": 0.5, "effect": 1, "log_sigma": log_sigma[:, 0]}.items():
        draws = idata.posterior[name][0].values
        assert (np.abs(draws.mean(0) - value) < 3.5 * draws.std(0)).all()
        assert (draws.std(0) < 0.2).all()
    np.testing.assert_allclose(
        predicted.posterior_predictive["y"].std(("chain", "draw", "time")), y.std(1), rtol=0.1
    )
    assert idata.log_likelihood["y"].sizes == {"chain": 1, "draw": 200, "channel": 2}


def test_a_gaussian_process_prior_and_data_that_change():
    with pytensor.config.change_flags(mode=PYTHON), pm.Model() as model:
        u, y = pm.Data("u", np.linspace(0, 1, 40)[:, None]), pm.Data("data", noise(40))
        curve = pm.gp.HSGP(m=[6], L=[1.5], cov_func=pm.gp.cov.ExpQuad(1, 0.3)).prior("delta", X=u)
        lsb.LocallyStationary("y", lsb.FD(), {"delta": curve, "sigma": 1}, observed=y)
        for length in (40, 25):
            pm.set_data({"u": np.linspace(0, 1, length)[:, None], "data": noise(length)})
            assert pm.sample_prior_predictive(3).prior_predictive["y"].shape == (1, 3, length)
            copy = cloudpickle.loads(cloudpickle.dumps(model))
            expected = stats.norm.logpdf(noise(length), 0, np.e).sum()
            assert copy.compile_logp(copy["y"])(model.initial_point()) == pytest.approx(expected)


@pytest.mark.parametrize(
    "wrap", [np.array, list, pd.Series, np.ma.masked_invalid, lambda y: pd.Series(y, dtype="Float64")]
)
def test_missing_values_are_integrated_out(wrap):
    y = noise(30, gaps=[2, 29])
    with pm.Model() as model:
        lsb.LocallyStationary("y", lsb.AR(1), {"pacf1": 1, "sigma": 0}, observed=wrap(y))
    assert not model.free_RVs
    expected = plain.loglik(y, {"pacf1": np.ones(30), "sigma": np.zeros(30)})
    assert model.logp().eval(mode=PYTHON) == pytest.approx(expected)


NOISES = [
    (lsb.StudentT(), {"df": 4.5}),
    (lsb.StudentT(6), {}),
    (lsb.GARCH(), {"garch_alpha": 0.2, "garch_beta": 0.7}),
    (lsb.GARCH(lsb.StudentT()), {"df": 7.0, "garch_alpha": 0.1, "garch_beta": 0.5}),
]


@pytest.mark.parametrize(("law", "constants"), NOISES, ids=str)
@pytest.mark.parametrize("gaps", [[], [0, 20]], ids=str)
def test_noise_with_tensors_for_constants_equals_the_models(law, constants, gaps):
    y, process = noise(60, gaps=gaps), lsb.SARMA((1, 0), (0, 1), 4)
    model = lsb.Model(y, process, basis=lsb.Constant(), noise=law)
    names, levels = rough_curves(process)
    at, inputs = np.r_[levels, list(constants.values())], pt.dvector()
    named = {name: inputs[i] for i, name in enumerate([*names, *constants])}
    curves, tensors = ({name: named[name] for name in part} for part in (names, constants))
    logp = pm.logp(lsb.LocallyStationary.dist(process, curves, noise=law, constants=tensors, shape=60), y)
    function = pytensor.function([inputs], [logp, pt.grad(logp, inputs)], mode=PYTHON)
    assert function(at)[0] == pytest.approx(model.loglik(dict(zip(named, at, strict=True))), rel=1e-10)
    assert_gradient(function, at)
    if constants:
        assert function(np.r_[at[:-1], 1.5])[0] == -np.inf


def test_each_channel_draws_from_its_own_noise():
    df = np.array([3.0, 40.0])
    series = lsb.LocallyStationary.dist(
        lsb.WhiteNoise(), {"sigma": np.zeros(3000)}, noise=lsb.StudentT(), constants={"df": df}
    )
    draws = pm.draw(series, random_seed=1, mode=PYTHON)
    for draw, own, other in zip(draws, df, df[::-1], strict=True):
        assert stats.kstest(draw, stats.t(own, scale=np.sqrt(1 - 2 / own)).cdf).pvalue > 1e-3
        assert stats.kstest(draw, stats.t(other, scale=np.sqrt(1 - 2 / other)).cdf).pvalue < 1e-3


def test_constants_that_are_not_given_get_the_default_priors():
    with pytensor.config.change_flags(mode=PYTHON), pm.Model():
        lsb.LocallyStationary(
            "y", lsb.WhiteNoise(), {"sigma": 0}, noise=lsb.GARCH(lsb.StudentT()), observed=noise(20)
        )
        prior = pm.sample_prior_predictive(200, random_seed=1).prior
    assert stats.kstest(prior["y_df"][0] - 2, stats.gamma(2, scale=10).cdf).pvalue > 1e-3
    assert stats.kstest((prior["y_garch_alpha"] + prior["y_garch_beta"])[0], "uniform").pvalue > 1e-3


GOOD = {"pacf1": 0, "sigma": 0}


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"curves": GOOD | {"pacf2": 0}}, ValueError, "Unknown curve 'pacf2'.*pacf1, sigma, mean"),
        ({"curves": {"pacf1": 0}}, ValueError, "lacks sigma"),
        ({"curves": [0, 0]}, TypeError, "dict by curve name"),
        ({"curves": GOOD | {"pacf1": np.zeros(9)}}, ValueError, "pacf1 has 9, the series has 10"),
        (
            {"curves": {"pacf1": np.zeros(9), "sigma": np.zeros(8)}, "observed": None},
            ValueError,
            "sigma has 8",
        ),
        ({"curves": GOOD | {"sigma": np.nan}}, ValueError, "sigma must be finite"),
        ({"curves": GOOD | {"sigma": "high"}}, TypeError, "sigma must be a number"),
        ({"observed": None}, ValueError, "length is unknown"),
        ({"observed": [1, np.inf]}, ValueError, "finite values"),
        ({"observed": []}, ValueError, "finite values"),
        ({"curves": GOOD | {"sigma": np.zeros((10, 1))}}, ValueError, "more channel axes"),
        ({"shape": 12}, ValueError, "observed has shape"),
        ({"process": "AR(1)"}, TypeError, "must be a process"),
        ({"noise": "t"}, TypeError, "noise must be"),
        ({"constants": {"df": 4}}, ValueError, r"Gaussian\(\) needs the constants \[\]"),
        ({"noise": lsb.StudentT(), "constants": {"df": 2}}, ValueError, "df above 2"),
        ({"noise": lsb.StudentT(), "curves": GOOD | {"df": 4}}, ValueError, "give them in constants="),
        ({"memory": 0}, ValueError, "memory must be at least 1"),
    ],
)
def test_refusals(arguments, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        lsb.LocallyStationary(
            "y", **{"process": lsb.AR(1), "curves": GOOD, "observed": noise(10)} | arguments
        )

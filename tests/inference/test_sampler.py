"""The compiled density that nutpie calls, held to the one in Python."""

import ctypes

import numpy as np
import pytest
import specs
from hypothesis import given
from specs import FAMILIES, LINE, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.precision import Covariance
from lsb_bayes.inference import nutpie_models, nuts
from lsb_bayes.inference.laplace import Laplace, laplace
from lsb_bayes.inference.optimiser import Optimum
from lsb_bayes.inference.scales import Scales
from lsb_bayes.inference.whitening import Whitened

SHORT = nuts.Settings(draws=30, chains=2, tune=40)
NO_SCALES = Scales(*np.zeros((8, 0)))


def whitened(process, y=None, exact_level=False, **options):
    spec = specify(noise(140) if y is None else y, process, lsb.Spline(3), **options)
    return Whitened(laplace(spec), exact_level)


def call(model, z):
    """As nutpie does: the status, the value and the gradient."""
    gradient, value = np.empty(len(z)), np.empty(1)
    pointers = (one.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for one in (z, gradient, value))
    return model.compiled_logp_func.ctypes(len(z), *pointers, model.user_data.ctypes.data), value[0], gradient


@pytest.mark.parametrize(
    "options",
    [{}, {"mean": LINE, "prior": lsb.AdaptivePrior()}, {"mean": LINE, "exact_level": True}],
    ids=["plain", "adaptive", "exact level"],
)
@pytest.mark.parametrize("process", FAMILIES, ids=repr)
def test_every_family_is_compiled_and_agrees(process, options):
    density = whitened(process, **options)
    model = nutpie_models.compiled(density)
    assert model is not None, "nutpie's class has changed, and sampling has fallen back on Python"
    z = np.random.default_rng(0).uniform(-1, 1, density.size)
    status, value, gradient = call(model, z)
    assert (status, value) == (0, pytest.approx(density(z)[0], rel=1e-13))
    np.testing.assert_allclose(gradient, density(z)[1], rtol=1e-10, atol=1e-12)
    z[-1] = np.nan
    assert call(model, z)[0] > 0


@pytest.mark.parametrize("process", [lsb.AR(2), lsb.FD(), lsb.MA(1)], ids=repr)
def test_the_draws_depend_on_neither_the_route_nor_the_threads(process, monkeypatch):
    density = whitened(process, prior=lsb.AdaptivePrior())
    chains = nuts.sample(density, SHORT, 1, False)
    with limit_threads(1):
        np.testing.assert_array_equal(nuts.sample(density, SHORT, 1, False).theta, chains.theta)
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", lambda: None)  # takes other arguments
    with pytest.warns(RuntimeWarning, match="calls Python instead"):
        np.testing.assert_allclose(nuts.sample(density, SHORT, 1, False).theta, chains.theta, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("nutpie.compile_pymc.CompiledPyMCModel"),
        lambda patch: patch.setattr(
            "nutpie.compile_pymc.CompiledPyMCModel._make_model", lambda self, _: self.new_field
        ),
        lambda patch: patch.setattr(
            "nutpie.compile_pymc._make_c_logp_func", lambda *_: (None, "another signature")
        ),
    ],
    ids=["gone", "new field", "new signature"],
)
def test_a_fit_outlives_a_change_to_nutpies_unpublished_class(change, monkeypatch):
    model = lsb.Model(noise(100), lsb.AR(1), basis=specs.CONSTANT)
    expected = model.fit(random_seed=1, progressbar=False).coef
    change(monkeypatch)
    with pytest.warns(RuntimeWarning, match="calls Python instead"):
        found = model.fit(random_seed=1, progressbar=False).coef
    assert found["pacf1"] == pytest.approx(expected["pacf1"], abs=0.02)


@specs.quick(60)
@given(specs.specs(gaps=True), specs.seeds)
def test_random_models_with_gaps_agree(spec, seed):
    mode = Optimum(random_theta(spec, seed), 0, True)
    density = Whitened(
        Laplace(spec, mode, NO_SCALES, Covariance.of(np.eye(spec.size))),
        spec.layout.has_mean and seed % 2 == 0,
    )
    z = np.zeros(density.size)
    status, value, gradient = call(nutpie_models.compiled(density), z)
    expected = density(z)
    assert (status, value) == (0, pytest.approx(expected[0], rel=1e-10))
    np.testing.assert_allclose(gradient, expected[1], rtol=0, atol=1e-8 * np.abs(expected[1]).max())


@pytest.mark.parametrize("likelihood", [lsb.Whittle(), lsb.Dense()], ids=repr)
def test_the_other_likelihoods_are_left_to_python(likelihood):
    assert nutpie_models.compiled(whitened(lsb.AR(1), noise(60), likelihood=likelihood)) is None

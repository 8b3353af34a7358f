"""The likelihood Ops: compiled and in Python, their gradients, pickling and caching."""

import ctypes
import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import NullTypeGradError
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from specs import CONSTANT, FAMILIES, LINE, loglik, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes.graph import linking, ops
from lsb_bayes.kernels import addresses, jit

pytestmark = pytest.mark.filterwarnings("error:.*object mode")


def graph(spec):
    theta = pt.dvector("theta")
    return theta, ops.series_loglik(spec, theta, pt.as_tensor(spec.series.values))


def value_and_gradient(spec, mode):
    theta, value = graph(spec)
    return pytensor.function([theta], [value, pt.grad(2 * value, theta) / 2], mode=mode)


def assert_agrees(function, spec):
    theta = random_theta(spec)
    value, gradient = function(np.repeat(theta, 2)[::2])  # kernels must not be handed a strided array
    assert value == pytest.approx(loglik(spec, theta), rel=1e-12)
    np.testing.assert_allclose(gradient, spec.evaluate(theta)[1], rtol=1e-9, atol=1e-11)


def likelihood_nodes(function):
    return [node for node in function.maker.fgraph.apply_nodes if isinstance(node.op, ops.Loglik)]


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
@pytest.mark.parametrize(("process", "memory"), [*((one, None) for one in FAMILIES), (lsb.FD(), 9)], ids=str)
@pytest.mark.parametrize("gaps", [[], [0, 9]], ids=str)
def test_every_family_is_one_compiled_call(process, memory, gaps, mode):
    spec = specify(noise(70, gaps=gaps), process, lsb.Spline(3), LINE, lsb.LevinsonDurbin(memory))
    function = value_and_gradient(spec, mode)
    assert_agrees(function, spec)
    (node,) = likelihood_nodes(function)
    assert isinstance(node.op, ops.Native)


@pytest.mark.parametrize("likelihood", [lsb.Whittle(), lsb.Dense()], ids=str)
def test_the_rest_call_python_quietly(likelihood):
    spec = specify(noise(50), lsb.ARMA(1, 1), mean=CONSTANT, likelihood=likelihood)
    function = value_and_gradient(spec, "NUMBA")
    assert_agrees(function, spec)
    assert len(likelihood_nodes(function)) == 1


@pytest.mark.parametrize("gaps", [[], [4]])
def test_functions_pickle(gaps):
    spec = specify(noise(70, gaps=gaps), lsb.MA(2), lsb.Spline(3), LINE)
    assert_agrees(pickle.loads(pickle.dumps(value_and_gradient(spec, "NUMBA"))), spec)


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_out_of_range_is_minus_infinity_and_a_wrong_size_is_refused(mode):
    spec = specify(noise(70), lsb.ARFIMA(1, 1), lsb.Spline(3), LINE)
    function = value_and_gradient(spec, mode)
    assert function(np.r_[30.0, np.zeros(spec.size - 1)])[0] == -np.inf
    for size in (0, 3, spec.size - 1, spec.size + 1):
        with pytest.raises(ValueError, match="one entry for each of the model's coefficients"):
            function(np.zeros(size))


@pytest.mark.parametrize("gaps", [[], [4]])
def test_a_second_derivative_is_refused(gaps):
    theta, value = graph(specify(noise(40, gaps=gaps), lsb.AR(1)))
    with pytest.raises(NullTypeGradError):
        pt.grad(value + pt.grad(value, theta).sum(), theta)


def key_of(spec):
    node = graph(spec)[1].owner
    return numba_funcify_and_cache_key(node.op, node=node)[1]


def test_the_key_leaves_out_length_order_basis_and_data():
    key = key_of(specify(noise(40), lsb.AR(1)))
    assert key_of(specify(noise(90, seed=1), lsb.AR(4), lsb.Spline(4), LINE)) == key
    assert key_of(specify(noise(40), lsb.MA(1))) != key


@pytest.mark.parametrize(("module", "digest"), [(jit, "SOURCE_HASH"), (linking, "_GLUE_HASH")])
def test_edited_source_is_never_served_from_the_cache(module, digest, monkeypatch):
    spec = specify(noise(40), lsb.AR(1))
    key = key_of(spec)
    monkeypatch.setattr(module, digest, f"{getattr(module, digest)} edited")
    assert key_of(spec) != key
    assert_agrees(value_and_gradient(spec, "NUMBA"), spec)


def test_the_kernels_digest_follows_any_edit(tmp_path):
    (tmp_path / "kernel.py").write_text("from helper import a")
    digests = set()
    for value in (1, 2):
        (tmp_path / "helper.py").write_text(f"a = {value}")
        digests.add(jit.source_hash(tmp_path))
    assert len(digests) == 2


def test_packing_keeps_every_bit():
    arrays = [
        np.array([-0.0, np.nan]),
        np.arange(6).reshape(2, 3),
        np.zeros((0, 3), np.int64),
        np.array([2**60 + 1]),
    ]
    packed = addresses.pack(arrays).copy()
    for (address, *shape), expected in zip(addresses.unpack(packed), arrays, strict=True):
        assert tuple(shape[: expected.ndim]) == expected.shape
        assert ctypes.string_at(int(address), expected.nbytes) == expected.tobytes()


@pytest.mark.slow
def test_the_ops_run_under_jax_with_their_own_gradient():
    import jax
    import pymc as pm
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as own:
        curves = {"pacf1": lsb.curve_prior("pacf1", LINE, 40), "sigma": pm.Normal("sigma", shape=(2, 1))}
        y = np.array([noise(40, gaps=[3]), noise(40, 1)])
        lsb.LocallyStationary("y", lsb.AR(1), curves, noise=lsb.StudentT(), observed=y)
    whittle = lsb.Model(noise(60), lsb.AR(1), basis=LINE, likelihood=lsb.Whittle()).pymc
    for model in (own, whittle):
        point = {name: start + 0.2 for name, start in model.initial_point().items()}
        value, gradient = jax.jit(jax.value_and_grad(get_jaxified_logp(model)))(list(point.values()))
        assert value == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(point), rel=1e-12)
        expected = model.compile_dlogp(mode="FAST_COMPILE")(point)
        np.testing.assert_allclose(np.hstack([np.ravel(one) for one in gradient]), expected, rtol=1e-9)

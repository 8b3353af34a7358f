"""Kernels give the same numbers with plain `njit`, and with no compiler at all.

The mode is chosen on import, so each test runs a function of this module in a new process.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import specs

import lsb_bayes as lsb

PLAIN, INTERPRETED = {"LSB_BAYES_PLAIN_NJIT": "1"}, {"NUMBA_DISABLE_JIT": "1"}
MODELS = {
    "AR": (lsb.AR(2), (), lsb.Gaussian()),
    "ARMA": (lsb.ARMA(1, 1), (), lsb.Gaussian()),
    "FD": (lsb.FD(), (), lsb.Gaussian()),
    "EXP": (lsb.EXP(1), (), lsb.Gaussian()),
    "ARFIMA": (lsb.ARFIMA(1, 0), (), lsb.Gaussian()),
    "gaps": (lsb.AR(1), (5, 6, 20), lsb.Gaussian()),
    "StudentT": (lsb.AR(1), (), lsb.StudentT()),
    "GARCH": (lsb.AR(1), (), lsb.GARCH()),
}
# Changes to Numba that break only our pipeline: one as it is imported, the other as it compiles.
CHANGES = {
    "import": "import numba.core.compiler_machinery as m; del m.AnalysisPass",
    "use": "import numba.core.compiler_machinery as m; del m.PassManager.add_pass_after",
}
SERIES = [1.0, 2.0, 3.0]


def elsewhere(environment, function, *arguments, before=""):
    code = f"""{before}
import pickle, sys
from {Path(__file__).stem} import {function.__name__} as function
sys.stdout.buffer.write(pickle.dumps(function(*{arguments!r})))
"""
    here = Path(__file__).parent
    path = os.pathsep.join(map(str, [here, here.parent, *sys.path]))
    inherited = {name: value for name, value in os.environ.items() if name not in PLAIN | INTERPRETED}
    environment = inherited | {"PYTHONPATH": path} | environment
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout), done.stderr.decode()


def assert_same(environment, function, *arguments, tolerance=1e-9):
    found, messages = elsewhere(environment, function, *arguments)
    assert "RuntimeWarning" not in messages
    for one, expected in zip(found, function(*arguments), strict=True):
        np.testing.assert_allclose(one, expected, rtol=tolerance, atol=tolerance)


def model_of(name):
    process, gaps, noise = MODELS[name]
    return lsb.Model(specs.noise(40, gaps=gaps), process, basis=specs.LINE, noise=noise)


def likelihoods(*names):
    results = []
    for name in names:
        spec = model_of(name).spec
        results += spec.evaluate(np.random.default_rng(0).normal(0, 0.3, spec.size))
    return results


def overflows():
    """Whether the likelihood is finite where `math` would raise."""
    spec = model_of("GARCH").spec
    return [np.isfinite(spec.evaluate(np.full(spec.size, far))[0]) for far in (-1e4, 1e4, np.nan)]


def fits(name):
    process, _, noise = MODELS[name]
    model = model_of(name)
    fit = model.fit("laplace", draws=20, random_seed=1)
    return [
        model.fit("mle").loglik,
        fit.spectrum().to_dataarray().to_numpy(),
        fit.forecast(3, random_seed=1).to_dataarray().to_numpy(),
        lsb.simulate(process, fit.coef, 40, basis=specs.LINE, noise=noise, random_seed=1),
    ]


def posterior_means():
    model = lsb.Model(specs.noise(32), lsb.AR(1), basis=lsb.Constant())
    return list(model.fit("nuts", draws=500, tune=200, chains=1, random_seed=1).coef.values())


def pymc_density():
    model = model_of("AR").pymc
    point = model.initial_point()
    return [model.compile_logp()(point), model.compile_dlogp()(point)]


def small_kernel():
    """The result of a kernel that has a piece, whether it came from the cache, and whether `pieces` was used."""
    from lsb_bayes.kernels import jit, layout

    data, _ = layout.pad_series(np.array(SERIES), np.zeros(layout.POLYNOMIALS, np.int64), 0)
    return (
        np.trim_zeros(data).tolist(),
        bool(layout.pad_series.stats.cache_hits),
        "plain" not in jit.SOURCE_HASH,
    )


def intrinsics_left():
    from numba.core.extending import _Intrinsic

    from lsb_bayes.kernels import addresses, arrays, lanes

    names = vars(addresses) | vars(arrays) | vars(lanes)
    return [name for name, value in names.items() if isinstance(value, _Intrinsic)]


def test_the_two_pipelines_keep_separate_caches(tmp_path):
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [elsewhere(folder | mode, small_kernel) for mode in ({}, PLAIN, PLAIN)]
    assert [found for found, _ in runs] == [
        (SERIES, False, True),
        (SERIES, False, False),
        (SERIES, True, False),
    ]
    assert not any("RuntimeWarning" in messages for _, messages in runs)
    # A warm start does not probe, or it would find that it cannot compile.
    assert elsewhere(folder, small_kernel, before=CHANGES["use"])[0] == (SERIES, True, True)


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_numba_gives_one_warning_and_plain_njit(tmp_path, change):
    found, messages = elsewhere({"NUMBA_CACHE_DIR": str(tmp_path)}, small_kernel, before=CHANGES[change])
    assert found == (SERIES, False, False)
    assert messages.count("RuntimeWarning: This Numba") == 1


@pytest.mark.slow
def test_plain_njit_gives_the_same_likelihoods():
    assert_same(PLAIN, likelihoods, *MODELS)


@pytest.mark.slow
def test_plain_njit_gives_the_same_posterior():
    assert_same(PLAIN, posterior_means, tolerance=0.1)


def test_every_intrinsic_is_defined_in_python():
    assert elsewhere(INTERPRETED, intrinsics_left)[0] == []


def test_python_gives_the_same_likelihoods():
    assert_same(INTERPRETED, likelihoods, *MODELS)


def test_python_overflows_as_compiled_code_does():
    assert_same(INTERPRETED, overflows)


@pytest.mark.parametrize(
    "name", ["AR", *(pytest.param(one, marks=pytest.mark.slow) for one in list(MODELS)[1:])]
)
def test_python_gives_the_same_fits(name):
    assert_same(INTERPRETED, fits, name, tolerance=1e-4)


@pytest.mark.slow
def test_python_gives_the_same_posterior():
    assert_same(INTERPRETED, posterior_means, tolerance=0.1)


@pytest.mark.slow
def test_python_gives_pymc_the_same_density():
    assert_same(INTERPRETED, pymc_density)

"""A whitened density as nutpie takes it: compiled where the likelihood is, and a Python function elsewhere."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.whitening import Whitened
from lsb_bayes.kernels import sampler
from lsb_bayes.kernels.addresses import directory
from lsb_bayes.kernels.jit import c_function
from lsb_bayes.kernels.loglik import OF_THETA
from lsb_bayes.likelihood.evaluators import Compiled


def _start(size: int) -> Callable[[int], Array]:
    return lambda chain_seed: np.random.default_rng(chain_seed).uniform(-1, 1, size)


def compiled(density: Whitened) -> Any | None:
    """None for a likelihood in Python, such as Whittle and Dense, or if nutpie has changed this unpublished class."""
    likelihood, size = density.spec.evaluate, density.size
    if not isinstance(likelihood, Compiled):
        return None
    address = OF_THETA.address(likelihood.function)
    parts = (
        *density.arrays,
        density.prior.law,
        density.level,
        address,
        *likelihood.arguments,
        *likelihood.arrays,
    )
    arrays = [np.ascontiguousarray(part) for part in parts]
    logp, expand = c_function(sampler.density, sampler.DENSITY), c_function(sampler.record, sampler.RECORD)
    try:
        from nutpie.compile_pymc import CompiledPyMCModel

        return CompiledPyMCModel(
            compiled_logp_func=logp, compiled_expand_func=expand, initial_point_func=_start(size),
            user_data=directory(arrays), shared_data={str(i): one for i, one in enumerate(arrays)},  # kept alive
            shared_var_keys={}, logp_func=None, expand_func=None, dims={}, _coords={}, reparameterized_names=[],
            _n_dim=size, n_expanded=size, _shapes={"z": (size,)}, shape_info=(["z"], [slice(0, size)], [(size,)]),
        )  # fmt: skip
    except (ImportError, TypeError):
        return None


def interpreted(density: Whitened) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    def logp(z: Array) -> tuple[float, Array]:
        return density(np.array(z))  # a read-only view would make Numba compile each kernel again

    def record(z: Array) -> dict[str, Array]:
        return {"z": np.array(z)}

    size = density.size
    return from_pyfunc(
        size,
        lambda: logp,
        lambda *_: record,
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=_start(size),
    )

"""A whitened density as nutpie takes it: compiled where the likelihood is, and a Python function elsewhere."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from lsb_bayes._support.checks import PACKAGE, Array
from lsb_bayes.inference.whitening import Whitened
from lsb_bayes.kernels import INTERPRETED, sampler
from lsb_bayes.kernels.addresses import directory
from lsb_bayes.kernels.jit import c_function
from lsb_bayes.kernels.loglik import OF_THETA
from lsb_bayes.likelihood.evaluators import Compiled


def _start(size: int) -> Callable[[int], Array]:
    return lambda chain_seed: np.random.default_rng(chain_seed).uniform(-1, 1, size)


def compiled(density: Whitened) -> Any | None:
    """None for what is in Python: Whittle, Dense and a user's own priors. Also if nutpie's class has changed."""
    likelihood, size = density.spec.evaluate, density.size
    if INTERPRETED or not isinstance(likelihood, Compiled) or density.prior.own or density.prior.tau_laws:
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

        model = CompiledPyMCModel(
            compiled_logp_func=logp, compiled_expand_func=expand, initial_point_func=_start(size),
            user_data=directory(arrays), shared_data={str(i): one for i, one in enumerate(arrays)},  # kept alive
            shared_var_keys={}, logp_func=None, expand_func=None, dims={}, _coords={}, reparameterized_names=[],
            _n_dim=size, n_expanded=size, _shapes={"z": (size,)}, shape_info=(["z"], [slice(0, size)], [(size,)]),
        )  # fmt: skip
        _check_signatures()
        model._make_model(np.zeros(size))  # as sampling will, so that any other change shows now
    except Exception as error:  # the class is unpublished, so it may come to fail in any way
        warnings.warn(
            f"This nutpie does not take our compiled density ({type(error).__name__}: {error}), so NUTS calls Python "
            "instead. The draws are as good, but slower. nutpie 0.16 is known to work.",
            RuntimeWarning,
            skip_file_prefixes=(PACKAGE,),
        )
        return None
    return model


def _check_signatures() -> None:
    """Calling a C function with other arguments than it takes would crash, so compare ours with nutpie's own."""
    from nutpie import compile_pymc

    user_data = compile_pymc.make_user_data({}, {})
    theirs = (
        compile_pymc._make_c_logp_func(1, _unused, user_data, [], {})[1],
        compile_pymc._make_c_expand_func(1, 1, _unused, user_data, [], {})[1],
    )
    if theirs != (sampler.DENSITY, sampler.RECORD):
        raise TypeError("its functions take other arguments")


def _unused(position: Array) -> None:
    """nutpie wraps a function in order to say how it would call it."""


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

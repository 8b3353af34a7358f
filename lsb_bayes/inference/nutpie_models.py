"""A whitened density as nutpie takes it: compiled where the likelihood is, and a Python function elsewhere."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsb_bayes.core.checks import Array
from lsb_bayes.core.evaluators import Compiled, ThroughCurves, WithGaps
from lsb_bayes.core.kernels import autoregressive, fractional, sampler
from lsb_bayes.core.kernels.addresses import BACKWARD, FORWARD, address_of, directory
from lsb_bayes.core.kernels.jit import c_function
from lsb_bayes.core.likelihoods import LevinsonDurbin
from lsb_bayes.core.predictors import kernels_for
from lsb_bayes.inference.whitening import Whitened


def _entry(density: Whitened) -> tuple[Callable[..., int], list[int], tuple[Any, ...]] | None:
    """The function that suits the likelihood, the addresses of its kernels, and its constant and arguments."""
    spec = density.spec
    evaluator, kernels = spec.evaluate, kernels_for(spec.process.shape())
    if type(evaluator) is Compiled:  # a subclass spreads a long series over threads of its own
        entry, types = {
            autoregressive.fused: (sampler.autoregressive_density, sampler.FUSED),
            fractional.tabulated: (sampler.tabulated_density, sampler.TABULATED),
        }[evaluator.function]
        return entry, [address_of(evaluator.function, types)], (evaluator.constant, *evaluator.arrays)
    if not isinstance(evaluator, ThroughCurves) or not isinstance(spec.likelihood, LevinsonDurbin):
        return None
    addresses = [address_of(kernels.forward, FORWARD), address_of(kernels.backward, BACKWARD)]
    common = (evaluator.constant, spec.design.matrix, spec.design.blocks)
    if isinstance(evaluator, WithGaps):
        gaps = np.flatnonzero(np.isnan(spec.x))
        return sampler.gapped_density, addresses, (*common, evaluator.shape, *evaluator.arrays, gaps)
    return sampler.general_density, addresses, (*common, *evaluator.arrays)


def _start(size: int) -> Callable[[int], Array]:
    return lambda chain_seed: np.random.default_rng(chain_seed).uniform(-1, 1, size)


def compiled(density: Whitened) -> Any | None:
    """None for Whittle, Dense and a long AR series, or if nutpie has changed this unpublished class."""
    if not (found := _entry(density)):
        return None
    (entry, addresses, arguments), size = found, density.size
    parts = (*density.arrays, density.prior.logistic, density.level, addresses, *arguments)
    arrays = [np.ascontiguousarray(part) for part in parts]
    logp, expand = c_function(entry, sampler.DENSITY), c_function(sampler.record, sampler.RECORD)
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

"""The Ops under JAX: callbacks to the same kernels, with the kernels' own gradient as their rule."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.graph import Apply, Constant
from pytensor.link.jax.dispatch import jax_funcify

from lsb_bayes.graph.ops import Computed, Function, Loglik
from lsb_bayes.graph.transforms import BandedRoot


def _callback(op: Computed, node: Apply) -> Function:
    # A constant, such as the packed series, is kept here: JAX would copy it at each call.
    known = {i: one.data for i, one in enumerate(node.inputs) if isinstance(one, Constant)}

    def compute(passed: dict[int, Any]) -> list[np.ndarray]:
        inputs = {i: np.array(one) for i, one in passed.items()} | known
        return [np.asarray(one) for one in op.compute(*(inputs[i] for i in range(len(inputs))))]

    def call(*inputs: Any) -> Any:
        shapes = op.infer_shape(node, [jnp.shape(one) for one in inputs])
        results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        passed = {i: one for i, one in enumerate(inputs) if i not in known}
        return tuple(jax.pure_callback(compute, results, passed, vmap_method="sequential"))

    return call


@jax_funcify.register(Computed)
def _draw(op: Computed, node: Apply, **kwargs: Any) -> Function:
    call = _callback(op, node)
    return lambda *inputs: call(*inputs)[0]


@jax_funcify.register(Loglik)
def _loglik(op: Loglik, node: Apply, **kwargs: Any) -> Function:
    call = _callback(op, node)
    loglik = jax.custom_jvp(call)

    @loglik.defjvp
    def with_tangents(inputs: Any, tangents: Any) -> Any:
        outputs = call(*inputs)
        slope = sum(jnp.vdot(*pair) for pair in zip(outputs[1:], tangents, strict=False))
        # There is no second derivative, and zero would pass for one.
        return outputs, (slope, *(jnp.full_like(one, jnp.nan) * slope for one in outputs[1:]))

    return loglik


@jax_funcify.register(BandedRoot)
def _linear(op: BandedRoot, node: Apply, **kwargs: Any) -> Function:
    forward, backward = (_callback(one, node) for one in (op, BandedRoot(op.cov, not op.transposed)))
    product = jax.custom_vjp(lambda values: forward(values)[0])
    product.defvjp(lambda values: (forward(values)[0], None), lambda _, cotangent: backward(cotangent))
    return product

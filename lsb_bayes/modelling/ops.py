"""PyTensor Ops for the log-likelihood, with its hand-written gradient, and for draws.

Each likelihood Op returns its value and then its gradient in the leading inputs. Lengths, orders and bases
are inputs and not properties, so one compiled Op serves every model that uses the same kernels.
"""

from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_njit, register_funcify_and_cache_key
from pytensor.tensor.blockwise import Blockwise

from lsb_bayes.core.checks import Array
from lsb_bayes.core.evaluators import Compiled, ThroughCurves, curve_loglik
from lsb_bayes.core.kernels.addresses import BACKWARD, FORWARD, INTEGERS, MATRIX, TABLE, VECTOR, array_type
from lsb_bayes.core.kernels.curves import contract, expand, loglik_of_curves
from lsb_bayes.core.predictors import kernels_for
from lsb_bayes.modelling.linking import Kinds, as_kernel, cache_key, linked, pack, unpacker
from lsb_bayes.modelling.specification import Specification

type Tensor = Any
type Function = Callable[..., Any]


class Computed(Op):
    """An Op that `compute` defines. Unless it is `Native`, compiled graphs call back into Python for it."""

    input_kinds: ClassVar[Kinds]

    def compute(self, *inputs: Array) -> Sequence[Any]:
        raise NotImplementedError

    def new_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(one) for one in inputs]
        if [one.ndim for one in tensors] != [ndim for _, ndim in self.input_kinds]:
            raise TypeError(f"{self} takes these types and dimensions: {self.input_kinds}.")
        tensors = [one.astype(dtype) for one, (dtype, _) in zip(tensors, self.input_kinds, strict=True)]
        return Apply(self, tensors, self.new_outputs(tensors))

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        for storage, result in zip(output_storage, self.compute(*inputs), strict=True):
            storage[0] = np.asarray(result)


class Loglik(Computed):
    """The outputs are a value, then its gradient in each of the first `differentiable` inputs."""

    differentiable: ClassVar[int] = 1

    def new_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        return [pt.dscalar(), *(one.type() for one in inputs[: self.differentiable])]

    def infer_shape(self, node: Apply, input_shapes: Any) -> list[Any]:
        return [(), *input_shapes[: self.differentiable]]

    def pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        refused = [grad_not_implemented(self, i, one) for i, one in enumerate(inputs)]
        if not all(isinstance(one.type, DisconnectedType) for one in cotangents[1:]):
            return refused  # a second derivative: ignoring it would give a wrong one
        return [cotangents[0] * gradient for gradient in outputs[1:]] + refused[self.differentiable :]


class Draw(Computed):
    """The output is a series, driven by the standard normals that come last among the inputs."""

    def new_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        return [inputs[-1].type()]

    def infer_shape(self, node: Apply, input_shapes: Any) -> list[Any]:
        return [input_shapes[-1]]


class Native(Loglik):
    """A likelihood that runs compiled. Its properties are plain values, and decide what is compiled."""

    def native(self) -> Function:
        """`compute` for Numba."""
        raise NotImplementedError


@register_funcify_and_cache_key(Native)
def _compile(op: Native, node: Apply, **kwargs: Any) -> tuple[Function, str]:
    return op.native(), cache_key(str(op))


@register_funcify_and_cache_key(Computed)
def _call_python(op: Computed, node: Apply, **kwargs: Any) -> tuple[Function, None]:
    """PyTensor's own fallback does the same, with a warning that users could do nothing about."""
    kinds = [get_numba_type(one.type) for one in node.outputs]
    result_type = kinds[0] if len(kinds) == 1 else numba.types.Tuple(kinds)

    def compute(inputs: tuple[Array, ...]) -> Any:
        results = tuple(map(np.asarray, op.compute(*inputs)))
        return results[0] if len(kinds) == 1 else results

    def in_python(*inputs: Array) -> Any:
        with numba.objmode(result=result_type):
            result = compute(inputs)
        return result

    return numba_njit(in_python), None


@cache
def linked_loglik(kernels: str) -> Function:
    """`curve_loglik`'s function for compiled callers."""
    module = import_module(kernels)
    loglik = loglik_of_curves(linked(module.forward, FORWARD), linked(module.backward, BACKWARD))
    return as_kernel(loglik, kernels, (MATRIX, INTEGERS, TABLE, VECTOR))


def _through_curves(to_curves: Function, loglik: Function, to_theta: Function) -> Function:
    def function(theta: Array, design: Array, blocks: Array, *arrays: Array) -> tuple[float, Array]:
        value, eta_bar = loglik(to_curves(theta, design, blocks), *arrays)
        return value, to_theta(eta_bar, design, blocks)

    return function


def _on_packed(function: Function, unpack: Function) -> Function:
    def loglik(theta: Array, packed: Array) -> tuple[Array, Array]:
        arguments = unpack(packed)
        value, gradient = function(theta, *arguments[1:])
        # Samplers and optimisers back away from -inf, but not all of them from NaN.
        return np.array(value + arguments[0] if np.isfinite(value) else -np.inf), gradient

    return loglik


class PackedLoglik(Native):
    """(theta, packed) to the Levinson-Durbin log-likelihood and its gradient.

    `packed` holds a constant to add, then the further arguments of the function `fused` in the module
    `kernels`. Without `fused`, they are the design, its blocks and the arguments of `curve_loglik`.
    """

    __props__ = ("kernels", "fused", "kinds")
    input_kinds = (("float64", 1), ("int64", 1))

    def __init__(self, kernels: str, fused: str | None, kinds: Kinds) -> None:
        self.kernels, self.fused, self.kinds = kernels, fused, kinds

    def compute(self, *inputs: Array) -> Sequence[Any]:
        module = import_module(self.kernels)
        function = _through_curves(expand, curve_loglik(module), contract)
        function = getattr(module, self.fused) if self.fused else function
        return _on_packed(function, unpacker(self.kinds))(*map(np.ascontiguousarray, inputs))

    def native(self) -> Function:
        if self.fused:
            kinds = (VECTOR, *(array_type(*kind) for kind in self.kinds[1:]))
            function = linked(getattr(import_module(self.kernels), self.fused), kinds)
        else:
            to_curves = linked(expand, (VECTOR, MATRIX, TABLE))
            to_theta = linked(contract, (MATRIX, MATRIX, TABLE))
            function = numba.njit(_through_curves(to_curves, linked_loglik(self.kernels), to_theta))
        loglik = _on_packed(function, numba.njit(unpacker(self.kinds)))
        kernel = as_kernel(loglik, str(self), (VECTOR, INTEGERS))

        def packed_loglik(theta: Array, packed: Array) -> tuple[Array, Array]:
            return kernel(theta.copy(), packed)

        return numba_njit(packed_loglik)


class SeriesLoglik(Loglik):
    """(theta, y) to the log-likelihood of a series in its own units, in Python: any likelihood, and gaps."""

    __props__ = ("spec",)
    input_kinds = (("float64", 1), ("float64", 1))
    gufunc_signature = "(k),(n)->(),(k)"

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    def __str__(self) -> str:
        return f"SeriesLoglik{{{self.spec.process!r}}}"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        (theta, y), spec = inputs, self.spec
        evaluate, log_jacobian = spec.evaluate, spec.log_jacobian
        if not np.array_equal(y, spec.series.values, equal_nan=True):
            if len(y) != len(spec.series):
                raise ValueError(f"This model is of {len(spec.series)} values, not {len(y)}.")
            centre, scale = spec.units
            spec.likelihood.check(spec.process, y)
            evaluate = spec.likelihood.bind(spec.process, spec.design, (y - centre) / scale)
            log_jacobian = -spec.likelihood.effective_count(y) * np.log(scale)
        value, gradient = evaluate(theta.copy())
        return value + log_jacobian if np.isfinite(value) else -np.inf, gradient


def _compiled_loglik(spec: Specification, theta: Tensor) -> Tensor | None:
    evaluator, kernels = spec.evaluate, kernels_for(spec.process.shape())
    if isinstance(evaluator, Compiled):
        fused, arrays = evaluator.function.__name__, evaluator.arrays
    elif isinstance(evaluator, ThroughCurves) and evaluator.function is curve_loglik(kernels):
        fused, arrays = None, (spec.design.matrix, spec.design.blocks, *evaluator.arrays)
    else:
        return None
    packed, kinds = pack(evaluator.constant + spec.log_jacobian, *arrays)
    theta = pt.specify_shape(theta, (spec.size,))  # the kernels do not check
    # A constant would be compiled in, and be part of the cache's key.
    data = pytensor.shared(packed, borrow=True)
    return PackedLoglik(kernels.__name__, fused, kinds).make_node(theta, data).outputs[0]


def series_loglik(spec: Specification, theta: Tensor, y: Tensor) -> Tensor:
    """The log-likelihood of `y` in its own units: compiled, if `y` is the model's series and has no gaps."""
    own = theta.ndim == 1 and isinstance(y, pt.TensorConstant) and np.array_equal(y.data, spec.series.values)
    compiled = _compiled_loglik(spec, theta) if own else None
    return Blockwise(SeriesLoglik(spec)).make_node(theta, y).outputs[0] if compiled is None else compiled


class SeriesDraw(Draw):
    """(theta, standard normals) to a series in its own units."""

    __props__ = ("spec",)
    input_kinds = (("float64", 1), ("float64", 1))
    gufunc_signature = "(k),(n)->(n)"

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    def __str__(self) -> str:
        return f"SeriesDraw{{{self.spec.process!r}}}"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        (theta, normals), spec = inputs, self.spec
        (centre, scale), eta = spec.units, spec.design.curves(theta)
        x = spec.likelihood.simulate(spec.process, eta, normals, spec.pieces)
        return [centre + scale * x]

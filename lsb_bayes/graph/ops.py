"""PyTensor Ops for the log-likelihood, with its hand-written gradient, and for draws.

Each likelihood Op returns its value and then its gradient in the leading inputs. Lengths, orders and bases
are inputs and not properties, so one compiled Op serves every model that uses the same kernels.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_njit, register_funcify_and_cache_key
from pytensor.tensor.blockwise import Blockwise

from lsb_bayes._support.checks import Array
from lsb_bayes.graph.linking import Names, cache_key, kernels_named, linked, names_of
from lsb_bayes.kernels import INTERPRETED
from lsb_bayes.kernels.addresses import Interface, pack, unpack
from lsb_bayes.kernels.loglik import OF_THETA
from lsb_bayes.likelihood.evaluators import Compiled, addresses
from lsb_bayes.modelling.specification import Specification

type Tensor = Any
type Function = Callable[..., Any]

if INTERPRETED and pytensor.config.linker == "auto":
    pytensor.config.linker = "py"  # its default, Numba, cannot link any graph under NUMBA_DISABLE_JIT


class Computed(Op):
    """An Op that `compute` defines. Unless it is `Native`, compiled graphs call back into Python for it."""

    input_kinds: ClassVar[tuple[tuple[str, int], ...]]  # each input's dtype and number of dimensions

    def compute(self, *inputs: Array) -> Sequence[Any]:
        raise NotImplementedError

    def new_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        """By default one, like the last input."""
        return [inputs[-1].type()]

    def infer_shape(self, node: Apply, input_shapes: Any) -> list[Any]:
        return [input_shapes[-1]]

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


class Native(Loglik):
    """A likelihood that runs compiled. `kernels` names the kernel that it calls, then that kernel's steps."""

    __props__: tuple[str, ...] = ("kernels",)
    interface: ClassVar[Interface]

    def __init__(self, kernels: Names) -> None:
        self.kernels = kernels

    def define(self, call: Function, steps: Function) -> Function:
        """`compute`, in terms that Numba can compile. `steps()` gives the addresses of `kernels`, and
        `call(address, arguments)` runs the first.
        """
        raise NotImplementedError

    def _addresses(self) -> list[int]:
        first, *steps = kernels_named(self.kernels)
        return [self.interface.address(first), *addresses(tuple(steps))]

    def compute(self, *inputs: Array) -> Sequence[Any]:
        first = kernels_named(self.kernels)[0]
        return self.define(lambda _, arguments: first(*arguments), self._addresses)(
            *map(np.ascontiguousarray, inputs)
        )

    def native(self) -> Function:
        # Its fastmath flags can turn `isfinite` into True, so `define` compares with infinity instead.
        return numba_njit(self.define(self.interface.call, linked(self.kernels, self._addresses())))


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


class _LoadJaxOps(GraphRewriter):
    """Changes nothing. It runs only on a graph that is bound for JAX, so that nobody else pays for importing that."""

    def apply(self, fgraph: Any) -> None:
        import_module("lsb_bayes.graph.jax_ops")


optdb.register("load_lsb_bayes_jax_ops", _LoadJaxOps(), "jax", position=0)


class PackedLoglik(Native):
    """(theta, packed) to the value and gradient of a `Compiled` evaluator, whose arrays are packed with
    theta's size and then a constant to add.
    """

    interface = OF_THETA
    input_kinds = (("float64", 1), ("int64", 1))

    def define(self, call: Function, steps: Function) -> Function:
        def packed_loglik(theta: Array, packed: Array) -> tuple[Array, Array]:
            # The kernels check no index. The message is fixed: Numba can lose one that it has to format, as it
            # does `specify_shape`'s, depending on what else the process has compiled.
            if len(theta) != packed[-2]:
                raise ValueError("theta must have one entry for each of the model's coefficients.")
            kernels = np.array(steps())
            value, gradient = call(kernels[0], (theta.copy(), unpack(packed), kernels[1:]))
            value += packed[-1:].view(np.float64)[0]
            # Samplers and optimisers back away from -inf, but not all of them from NaN.
            return np.array(value if value < np.inf else -np.inf), gradient

        return packed_loglik


class SeriesLoglik(Loglik):
    """(theta, y) to the log-likelihood of a series in its own units, in Python: any likelihood, any series."""

    __props__ = ("spec",)
    input_kinds = (("float64", 1), ("float64", 1))
    gufunc_signature = "(k),(n)->(),(k)"

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    def __str__(self) -> str:
        return f"SeriesLoglik{{{self.spec.process!r}}}"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        (theta, y), spec = inputs, self.spec
        density = spec.density
        if not np.array_equal(y, spec.series.measured.values, equal_nan=True):
            if len(y) != spec.series.measured.values.size:
                raise ValueError(f"This model is of {spec.series.measured.values.size} values, not {len(y)}.")
            density = density.of_values(y)
            density.check()
        value, gradient = density.evaluate(theta.copy())
        return value + density.log_jacobian if np.isfinite(value) else -np.inf, gradient


def _compiled_loglik(spec: Specification, evaluator: Compiled, theta: Tensor) -> Tensor:
    arrays = [*evaluator.arrays, np.array([spec.size]), np.array([spec.density.log_jacobian])]
    # A constant would be compiled in, and be part of the cache's key. nutpie compiles anew for each shared variable.
    packed = pytensor.shared(pack(arrays), borrow=True)
    return PackedLoglik(names_of([evaluator.function, *evaluator.steps])).make_node(theta, packed).outputs[0]


def series_loglik(spec: Specification, theta: Tensor, y: Tensor) -> Tensor:
    """The log-likelihood of `y` in its own units: compiled, if `y` is the model's series."""
    own = isinstance(y, pt.TensorConstant) and np.array_equal(
        y.data, spec.series.measured.values, equal_nan=True
    )
    if own and theta.ndim == 1 and isinstance(spec.evaluate, Compiled):
        return _compiled_loglik(spec, spec.evaluate, theta)
    return Blockwise(SeriesLoglik(spec)).make_node(theta, y).outputs[0]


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
        return [self.spec.density.from_normals(*inputs)]

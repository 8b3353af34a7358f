"""Kernels and arrays by their addresses, for compiled code that must not copy them in.

Numba copies a callee into its caller and optimises it again. A call through an address leaves the kernel's code
where it is, so one small caller serves every family.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.jit import helper

type Types = tuple[Any, ...]

DIRECTORY_WIDTH = 5  # an address, and up to four dimensions


def array_type(dtype: str, ndim: int) -> Any:
    """How a kernel takes a tensor: a C-ordered array, or a number if it has no dimensions."""
    scalar = getattr(types, dtype)
    return types.Array(scalar, ndim, "C") if ndim else scalar


VECTOR, MATRIX = array_type("float64", 1), array_type("float64", 2)
INTEGERS, TABLE = array_type("int64", 1), array_type("int64", 2)
# What each family's `forward` and `backward` take: see `layout`.
FORWARD = (MATRIX, INTEGERS, TABLE, VECTOR, INTEGERS, VECTOR, VECTOR)
BACKWARD = (MATRIX, INTEGERS, INTEGERS, VECTOR, INTEGERS, VECTOR, VECTOR, MATRIX, VECTOR)


def address_of(kernel: Any, argument_types: Types) -> int:
    """Where the kernel's code for these types is. It is compiled or loaded if need be."""
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def emit_call(context: Any, builder: Any, function: Any, signature: Any, packed: Any) -> Any:
    """Call a kernel with the tuple `packed`, and pass on any exception."""
    convention, values = context.call_conv, cgutils.unpack_tuple(builder, packed)
    status, result = convention.call_function(
        builder, function, signature.return_type, signature.args, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def caller(result_type: Any, argument_types: Types) -> Callable[..., Any]:
    """For compiled code: `call(address, arguments)`, for any kernel with this signature."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function_type = context.call_conv.get_function_type(result_type, argument_types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        return emit_call(context, builder, function, result_type(*argument_types), values[1])

    def call(typing: Any, address: Any, arguments: Any) -> Any:
        return (result_type(address, arguments), emit) if tuple(arguments) == argument_types else None

    return intrinsic(call)


def directory(arrays: Sequence[Array]) -> Array:
    """A row for each C-ordered array: its address and shape. It is valid while the arrays live."""
    rows = np.zeros((len(arrays), DIRECTORY_WIDTH), np.int64)
    for row, array in zip(rows, arrays, strict=True):
        row[: 1 + array.ndim] = array.ctypes.data, *array.shape
    return rows


def _as_pointer(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), emit


pointer: Callable[..., Any] = intrinsic(_as_pointer)


@helper
def vector_at(row: Array, dtype: Any) -> Array:
    """The array that a row of a `directory` describes."""
    return numba.carray(pointer(row[0]), row[1], dtype)


@helper
def matrix_at(row: Array, dtype: Any) -> Array:
    return numba.carray(pointer(row[0]), (row[1], row[2]), dtype)

"""Kernels and arrays by their addresses, for compiled code that must not copy them in.

Numba copies a callee into its caller and optimises it again. A call through an address leaves the kernel's code
where it is, so one small caller serves every family.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import viewer
from lsb_bayes.kernels.jit import kernel

type Types = tuple[Any, ...]

DIRECTORY_WIDTH = 5  # an address, and up to four dimensions


def array_type(dtype: str, ndim: int) -> Any:
    """How a kernel takes a tensor: a C-ordered array, or a number if it has no dimensions."""
    scalar = getattr(types, dtype)
    return types.Array(scalar, ndim, "C") if ndim else scalar


VECTOR, MATRIX = array_type("float64", 1), array_type("float64", 2)
INTEGERS, TABLE = array_type("int64", 1), array_type("int64", 2)


@cache
def address_of(function: Any, argument_types: Types) -> int:
    """Where the kernel's code for these types is. It is compiled or loaded if need be."""
    function.compile(argument_types)
    compiled = function.overloads[argument_types]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


class Interface:
    """A signature that several kernels share. Compiled code calls any of them as `call(address, arguments)`."""

    def __init__(self, result_type: Any, *argument_types: Any) -> None:
        self.argument_types = argument_types

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            convention, arguments = context.call_conv, cgutils.unpack_tuple(builder, values[1])
            function_type = convention.get_function_type(result_type, argument_types)
            function = builder.inttoptr(values[0], function_type.as_pointer())
            status, result = convention.call_function(
                builder, function, result_type, argument_types, arguments
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        def call(typing: Any, address: Any, arguments: Any) -> Any:
            return (result_type(address, arguments), emit) if tuple(arguments) == argument_types else None

        self.call: Callable[..., Any] = intrinsic(call)

    def address(self, function: Any) -> int:
        return address_of(function, self.argument_types)


def directory(arrays: Sequence[Array]) -> Array:
    """A row for each C-ordered array: its address and shape. It is valid while the arrays live."""
    rows = np.zeros((len(arrays), DIRECTORY_WIDTH), np.int64)
    for row, array in zip(rows, arrays, strict=True):
        row[: 1 + array.ndim] = array.ctypes.data, *array.shape
    return rows


def pack(arrays: Sequence[Array]) -> Array:
    """Arrays of float64 or int64 as one vector that can be copied: their number, a directory of offsets, the data."""
    rows = directory(arrays)
    rows[:, 0] = 8 * np.cumsum([1 + rows.size, *(array.size for array in arrays[:-1])])
    return np.concatenate([[len(rows)], rows.ravel(), *(array.ravel().view(np.int64) for array in arrays)])


@kernel
def unpack(packed: Array) -> Array:
    """The `directory` of what was packed."""
    rows = packed[1 : 1 + packed[0] * DIRECTORY_WIDTH].copy().reshape((-1, DIRECTORY_WIDTH))
    for row in rows:
        row[0] += np.int64(packed.ctypes.data)
    return rows


# The array that a row of a `directory` describes, given its dtype.
vector_at, matrix_at = viewer(1), viewer(2)

"""New arrays for kernels, aligned so that no vector straddles two cache lines.

Numba compiles `np.empty` and `np.zeros` anew for each kind of shape and of caller. These cost it nothing.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.jit import helper

_CACHE_LINE = 64


def _array(context: Any, builder: Any, kind: Any, shape: list[Any], address: Any = None) -> Any:
    """A C-ordered array at an address, or else in new memory."""
    itemsize = size = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
    array, memory, strides = context.make_array(kind)(context, builder), None, list[Any]()
    for length in reversed(shape):
        strides, size = [size, *strides], builder.mul(size, length)
    if address is None:
        memory = context.nrt.meminfo_alloc_aligned(builder, size, _CACHE_LINE)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
    else:
        data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=memory)
    return array


def viewer(ndim: int) -> Callable[..., Any]:
    """For kernels, a function from a row that holds an address and a shape, and a dtype, to the array there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = context.make_array(signature.args[0])(context, builder, values[0]).data
        address, *shape = (builder.load(cgutils.gep(builder, row, i)) for i in range(1 + ndim))
        return _array(context, builder, signature.return_type, shape, address)._getvalue()

    def view(typing: Any, row: Any, dtype: Any) -> Any:
        return types.Array(dtype.dtype, ndim, "C")(types.int64[::1], dtype), emit

    return intrinsic(view)


def _allocator(dtype: Any, cleared: bool) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = _array(context, builder, signature.return_type, cgutils.unpack_tuple(builder, values[0]))
        if cleared:
            cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)
        return array._getvalue()

    def emit_vector(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(context, builder, signature, [cgutils.pack_array(builder, values)])

    def allocate(typing: Any, shape: Any) -> Any:
        if isinstance(shape, types.BaseTuple):
            return types.Array(dtype, len(shape), "C")(types.UniTuple(types.intp, len(shape))), emit
        return types.Array(dtype, 1, "C")(types.intp), emit_vector

    return intrinsic(allocate)


empty, zeros = _allocator(types.float64, False), _allocator(types.float64, True)
integers = _allocator(types.int64, True)


@helper
def filled(length: int, value: float) -> Array:
    result = empty(length)
    for i in range(length):
        result[i] = value
    return result

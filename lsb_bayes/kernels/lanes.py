"""A SIMD value for Numba: WIDTH consecutive sample times, held in vector registers.

A recursion that is independent over time is written once, as scalar code on `Lanes`. Left to itself, LLVM
vectorises such loops only behind run-time alias checks, and never the calls to exp. Loads and stores are
unchecked, unless NUMBA_BOUNDSCHECK is set: callers pad their arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lsb_bayes.kernels.jit import helper

WIDTH = 16

type Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)

# Numba's annotations keep the typing context among an intrinsic's arguments, though callers do not pass it.
_intrinsic: Callable[..., Any] = intrinsic


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with scalars repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INT32(0))
            value = _shuffle(builder, first, [0] * WIDTH)
        vectors.append(value)
    return vectors


def _define_operator(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def typing(context: Any) -> Callable[..., Any]:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(symbol, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (offset, builder.add(offset, offset.type(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@_intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """WIDTH values of a C-ordered array, from a flat offset."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_LANES(array, types.intp), emit) if _is_flat(array) else None


@_intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _LANES), emit) if _is_flat(array) else None


def _lanewise(arity: int, build: Callable[..., Any], result: Any = _LANES) -> Any:
    """An intrinsic of one or two lanes or scalars, from a function that emits its instructions."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature, values))

    def unary(typing: Any, value: Any) -> Any:
        return result(types.unliteral(value)), emit

    def binary(typing: Any, left: Any, right: Any) -> Any:
        return result(types.unliteral(left), types.unliteral(right)), emit

    return intrinsic(unary if arity == 1 else binary)


def _constant(value: float) -> Any:
    return ir.Constant(_VECTOR, [value] * WIDTH)


def _emit_total(builder: Any, vector: Any) -> Any:
    size = WIDTH
    while size > 1:
        size //= 2
        halves = (_shuffle(builder, vector, list(range(first, first + size))) for first in (0, size))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INT32(0))


def _emit_absolute(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64"), [vector]
    )


def _emit_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(r) with |r| <= ln(2)/2, where 13 Taylor terms reach rounding error."""

    def multiply_add(left: Any, right: Any, addend: Any) -> Any:
        return builder.fadd(builder.fmul(left, right, flags=("contract",)), addend, flags=("contract",))

    for comparison, limit in ((">", 700.0), ("<", -700.0)):
        x = builder.select(builder.fcmp_ordered(comparison, x, _constant(limit)), _constant(limit), x)
    # Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits, here with the exponent's bias.
    magic = _constant(1.5 * 2.0**52 + 1023)
    shifted = multiply_add(x, _constant(1 / math.log(2)), magic)
    n = builder.fsub(shifted, magic)
    r = multiply_add(n, _constant(-0.693145751953125), x)  # ln 2, in two parts
    r = multiply_add(n, _constant(-1.4286068203094173e-06), r)
    series = _constant(1 / math.factorial(12))
    for power in range(11, -1, -1):
        series = multiply_add(series, r, _constant(1 / math.factorial(power)))
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * WIDTH))
    return builder.fmul(series, builder.bitcast(exponent, _VECTOR))


splat = _lanewise(1, lambda builder, value: value)
ramp = _lanewise(
    1, lambda builder, first: builder.fadd(first, ir.Constant(_VECTOR, list(map(float, range(WIDTH)))))
)
reverse = _lanewise(1, lambda builder, value: _shuffle(builder, value, list(range(WIDTH))[::-1]))
total = _lanewise(1, _emit_total, types.float64)
absolute = _lanewise(1, _emit_absolute)
exp = _lanewise(1, _emit_exp)
minimum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
maximum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
at_least = _lanewise(2, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), _VECTOR))


@helper
def accumulate(array: Any, offset: int, value: Lanes) -> None:
    store(array, offset, load(array, offset) + value)


@helper
def row(work: Any, index: int) -> Lanes:
    """Row `index` of a workspace shaped (rows, WIDTH)."""
    return load(work, index * WIDTH)


@helper
def set_row(work: Any, index: int, value: Lanes) -> None:
    store(work, index * WIDTH, value)


@helper
def add_row(work: Any, index: int, value: Lanes) -> None:
    accumulate(work, index * WIDTH, value)


@helper
def bounded(eta: Lanes) -> Lanes:
    """tanh(eta / 2), the link of partial autocorrelations."""
    return 1.0 - 2.0 / (exp(eta) + 1.0)


@helper
def workspace(rows: int) -> Any:
    """Zeros shaped (rows, WIDTH), aligned so that no vector straddles two cache lines."""
    memory = np.zeros(rows * WIDTH + 8)
    skip = (-np.int64(memory.ctypes.data) // 8) % 8
    return memory[skip : skip + rows * WIDTH].reshape((rows, WIDTH))

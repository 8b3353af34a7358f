"""A SIMD value for Numba: WIDTH consecutive sample times, held in vector registers.

A recursion that is independent over time is written once, as scalar code on `Lanes`. Left to itself, LLVM
vectorises such loops only behind run-time alias checks, and never the calls to exp. Loads and stores are
unchecked, unless NUMBA_BOUNDSCHECK is set: callers pad their arrays.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lsb_bayes.kernels.arrays import zeros
from lsb_bayes.kernels.jit import helper

WIDTH = 16
LARGEST_EXPONENT = 700.0  # exp overflows a little above it

type Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)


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


def _access(step: int, build: Callable[..., Any], writes: bool) -> Any:
    """An intrinsic of a C-ordered array and an index, which reaches the WIDTH values from `step` times it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        field = partial(context.data_model_manager[signature.args[0]].get, builder, values[0])
        offset = builder.mul(values[1], values[1].type(step))
        if context.enable_boundscheck:
            for end in (offset, builder.add(offset, offset.type(WIDTH - 1))):
                cgutils.do_boundscheck(context, builder, end, field("nitems"))
        address = builder.bitcast(builder.gep(field("data"), [offset]), _VECTOR.as_pointer())
        result = build(builder, address, *values[2:])
        return context.get_dummy_value() if writes else result

    def read(typing: Any, array: Any, index: Any) -> Any:
        return (_LANES(array, types.intp), emit) if _is_flat(array) else None

    def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
        return (types.void(array, types.intp, _LANES), emit) if _is_flat(array) else None

    return intrinsic(write if writes else read)


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _emit_load(builder: Any, address: Any) -> Any:
    return builder.load(address, align=8)


def _emit_store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, address, align=8)


def _emit_add(builder: Any, address: Any, value: Any) -> None:
    _emit_store(builder, address, builder.fadd(_emit_load(builder, address), value, flags=("contract",)))


# The first of each pair takes a flat offset; the second, a row of a workspace shaped (rows, WIDTH).
load, row = (_access(step, _emit_load, writes=False) for step in (1, WIDTH))
store, set_row = (_access(step, _emit_store, writes=True) for step in (1, WIDTH))
accumulate, add_row = (_access(step, _emit_add, writes=True) for step in (1, WIDTH))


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


def _fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(left, right, flags=("contract",)), addend, flags=("contract",))


def _polynomial(builder: Any, x: Any, terms: list[float]) -> Any:
    value = _constant(terms[-1])
    for term in reversed(terms[:-1]):
        value = _fused(builder, value, x, _constant(term))
    return value


def _reduced(builder: Any, x: Any) -> tuple[Any, Any]:
    """2^n and r, such that exp(x) = 2^n exp(r) and |r| <= ln(2)/2."""
    for comparison, limit in ((">", LARGEST_EXPONENT), ("<", -LARGEST_EXPONENT)):
        x = builder.select(builder.fcmp_ordered(comparison, x, _constant(limit)), _constant(limit), x)
    # Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits, here with the exponent's bias.
    magic = _constant(1.5 * 2.0**52 + 1023)
    shifted = _fused(builder, x, _constant(1 / math.log(2)), magic)
    n = builder.fsub(shifted, magic)
    r = _fused(builder, n, _constant(-0.693145751953125), x)  # ln 2, in two parts
    r = _fused(builder, n, _constant(-1.4286068203094173e-06), r)
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * WIDTH))
    return builder.bitcast(exponent, _VECTOR), r


def _emit_exp(builder: Any, x: Any) -> Any:
    """13 Taylor terms reach rounding error."""
    power, r = _reduced(builder, x)
    return builder.fmul(_polynomial(builder, r, [1 / math.factorial(k) for k in range(13)]), power)


def _emit_bounded(builder: Any, x: Any) -> Any:
    """tanh(x / 2) = (exp(x) - 1) / (exp(x) + 1). Padé's exp(r) = (even + odd) / (even - odd) shares the division."""
    power, r = _reduced(builder, x)
    square = builder.fmul(r, r)
    even = _polynomial(builder, square, [1, 5 / 44, 1 / 792, 1 / 665280])
    odd = builder.fmul(r, _polynomial(builder, square, [1 / 2, 1 / 66, 1 / 15840]))
    top, bottom = builder.fadd(even, odd), builder.fsub(even, odd)
    return builder.fdiv(
        _fused(builder, power, top, builder.fneg(bottom)), _fused(builder, power, top, bottom)
    )


splat = _lanewise(1, lambda builder, value: value)
ramp = _lanewise(
    1, lambda builder, first: builder.fadd(first, ir.Constant(_VECTOR, list(map(float, range(WIDTH)))))
)
reverse = _lanewise(1, lambda builder, value: _shuffle(builder, value, list(range(WIDTH))[::-1]))
total = _lanewise(1, _emit_total, types.float64)
absolute = _lanewise(1, _emit_absolute)
exp = _lanewise(1, _emit_exp)
bounded = _lanewise(1, _emit_bounded)  # the link of partial autocorrelations
minimum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
maximum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
at_least = _lanewise(2, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), _VECTOR))


@helper
def workspace(rows: int) -> Any:
    return zeros((rows, WIDTH))

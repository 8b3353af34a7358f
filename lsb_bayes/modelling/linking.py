"""Calls from a PyTensor graph to a kernel that is already compiled.

A graph is cached on disk, so it reaches the kernel's address through a symbol, which each process defines anew.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src

from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels import jit
from lsb_bayes.core.kernels.addresses import address_of, array_type, emit_call

type Kinds = tuple[tuple[str, int], ...]  # each array's dtype and number of dimensions

_PACKAGE = Path(__file__).parents[1]
_GLUE = ("modelling/linking.py", "modelling/ops.py", "modelling/curve_ops.py")
_GLUE_HASH = hashlib.sha256(b"".join((_PACKAGE / name).read_bytes() for name in _GLUE)).hexdigest()

_glue_kernels: dict[str, Any] = {}


def cache_key(label: str) -> str:
    """PyTensor's and Numba's own keys ignore the source of callees: an edit would leave old code running."""
    return hashlib.sha256(f"{label} {jit.SOURCE_HASH} {_GLUE_HASH} {numba.__version__}".encode()).hexdigest()


def _fits(given: Any, wanted: Any) -> bool:
    """A read-only array is laid out as any other, and kernels write only to their callers' own scratch."""
    if not isinstance(given, types.Array) or not given.ndim:
        return bool(given == wanted)
    return given.layout == "C" and array_type(str(given.dtype), given.ndim) == wanted


@cache
def linked(kernel: Any, argument_types: tuple[Any, ...]) -> Callable[..., Any]:
    """A stand-in for `kernel` inside compiled code. Call this before loading cached code that uses it."""
    address, signature = address_of(kernel, argument_types), kernel.overloads[argument_types].signature
    result_type = signature.return_type
    identity = f"{kernel.py_func.__module__} {kernel.py_func.__qualname__} {signature}"
    symbol = f"lsb_bayes_{hashlib.sha256(identity.encode()).hexdigest()}"
    binding.add_symbol(symbol, address)

    def emit(context: Any, builder: Any, _: Any, packed: Any) -> Any:
        function_type = context.call_conv.get_function_type(result_type, argument_types)
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        return emit_call(context, builder, function, signature, packed[0])

    def signature_of(typing: Any, arguments: Any) -> Any:
        fits = len(arguments) == len(argument_types) and all(map(_fits, arguments, argument_types))
        return (result_type(arguments), emit) if fits else None

    call: Callable[..., Any] = intrinsic(signature_of)
    return numba.njit(lambda *arguments: call(arguments))


def as_kernel(
    function: Callable[..., Any], label: str, argument_types: tuple[Any, ...]
) -> Callable[..., Any]:
    """Compile a closure, which `label` identifies, once for this machine; and link to it."""
    key, names = cache_key(label), ", ".join(f"a{i}" for i in range(len(argument_types)))
    if key not in _glue_kernels:
        scope = {"__name__": __name__, "function": numba.njit(function)}
        source = f"def glue_{key}({names}): return function({names})"
        entry = compile_numba_function_src(source, f"glue_{key}", scope, cache_key=key)
        compiled = numba.njit(entry)
        _glue_kernels[key] = jit.with_cache(compiled) if pytensor.config.numba__cache else compiled
    return linked(_glue_kernels[key], argument_types)


def pack(*arrays: Any) -> tuple[Array, Kinds]:
    """Numbers and arrays of float64 or int64 as one vector: nutpie compiles anew for each shared variable.

    It starts with each array's start, stop and shape.
    """
    parts = [np.asarray(one) for one in arrays]
    edges = np.cumsum([sum(2 + part.ndim for part in parts), *(part.size for part in parts)])
    head = [number for i, part in enumerate(parts) for number in (*edges[i : i + 2], *part.shape)]
    packed = np.concatenate([np.array(head, np.int64), *(part.ravel().view(np.int64) for part in parts)])
    return packed, tuple((part.dtype.name, part.ndim) for part in parts)


@cache
def unpacker(kinds: Kinds) -> Callable[[Array], tuple[Any, ...]]:
    """The reverse of `pack`, written out for these kinds so that Numba can compile it."""
    terms, at = [], 0
    for dtype, ndim in kinds:
        start, stop, *shape = (f"packed[{at + i}]" for i in range(2 + ndim))
        flat = f"packed[{start}:{stop}].view(np.{dtype})"
        terms.append(f"{flat}.reshape({', '.join(shape)})" if ndim else f"{flat}[0]")
        at += 2 + ndim
    source = f"def unpack(packed): return ({', '.join(terms)},)"
    return compile_numba_function_src(source, "unpack", {"__name__": __name__, "np": np})

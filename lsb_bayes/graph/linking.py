"""Calls from a PyTensor graph to kernels that are already compiled.

A graph is cached on disk, so it reaches each kernel's address through a symbol, which each process defines anew.
"""

import hashlib
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lsb_bayes.kernels import jit

type Names = tuple[str, ...]

_GLUE_HASH = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in ("linking.py", "ops.py", "curve_ops.py"))
).hexdigest()


def cache_key(label: str) -> str:
    """PyTensor's and Numba's own keys ignore the source of callees: an edit would leave old code running."""
    return hashlib.sha256(f"{label} {jit.SOURCE_HASH} {_GLUE_HASH} {numba.__version__}".encode()).hexdigest()


def names_of(kernels: Sequence[Any]) -> Names:
    """Kernels as text, so that an Op's properties are plain values."""
    return tuple(f"{kernel.py_func.__module__}:{kernel.py_func.__name__}" for kernel in kernels)


def kernels_named(names: Names) -> list[Any]:
    return [getattr(import_module(module), name) for module, name in (one.split(":") for one in names)]


def linked(names: Names, addresses: Sequence[int]) -> Callable[..., Any]:
    """For compiled code, a function that gives the kernels' addresses. Call this before loading cached code."""
    symbols = [f"lsb_bayes_{cache_key(name)}" for name in names]
    for symbol, address in zip(symbols, addresses, strict=True):
        binding.add_symbol(symbol, int(address))

    def emit(context: Any, builder: Any, signature: Any, _: Any) -> Any:
        opaque = ir.FunctionType(ir.VoidType(), [])
        functions = (cgutils.get_or_insert_function(builder.module, opaque, symbol) for symbol in symbols)
        values = [builder.ptrtoint(function, ir.IntType(64)) for function in functions]
        return context.make_tuple(builder, signature.return_type, values)

    def signature_of(typing: Any) -> Any:
        return types.UniTuple(types.int64, len(symbols))(), emit

    return intrinsic(signature_of)

"""What only Numba can run, defined in Python: under NUMBA_DISABLE_JIT=1, a debugger can step through any kernel."""

import ctypes
import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import gammaln

from lsb_bayes._support.checks import Array

# Compiled code gives inf or NaN where `math` raises, and so does a division by one of NumPy's floats.
_MATH = SimpleNamespace(**vars(math))
for _name in ("exp", "log", "log1p", "sqrt", "sin", "cos", "sinh", "cosh", "tanh"):
    setattr(_MATH, _name, getattr(np, _name))
_MATH.atanh, _MATH.lgamma = np.arctanh, gammaln

_KERNELS: dict[int, Callable[..., Any]] = {}


def _helper(function: Any) -> Any:
    function.__globals__["math"] = _MATH
    return function


def _kernel(function: Any) -> Any:
    quiet = np.errstate(all="ignore")(_helper(function))
    quiet.py_func = function
    return quiet


class _Interface:
    def __init__(self, *types: Any) -> None:
        self.call = lambda address, arguments: _KERNELS[address](*arguments)

    def address(self, function: Any) -> int:
        _KERNELS[id(function)] = function
        return id(function)


def _view(ndim: int, row: Array, dtype: Any) -> Array:
    address, *shape = row[: 1 + ndim].tolist()
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, (ctypes.c_char * size).from_address(address))


class _Lanes(np.ndarray):
    """A value, as in compiled code: `a += b` must not change another name for `a`."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


def _lanes(width: int, largest_exponent: float) -> dict[str, Any]:
    def splat(value: Any) -> Array:
        return np.full(width, value, float).view(_Lanes)

    def window(step: int, array: Array, index: int) -> Array:
        if not 0 <= step * index <= array.size - width:
            raise IndexError("These lanes are out of bounds.")
        return array.reshape(-1)[step * index : step * index + width]

    def access(step: int) -> tuple[Any, ...]:
        at = partial(window, step)
        return (
            lambda array, index: at(array, index).copy().view(_Lanes),
            lambda array, index, value: np.copyto(at(array, index), value),
            lambda array, index, value: np.copyto(at(array, index), at(array, index) + value),
        )

    return {
        **dict(zip(("load", "store", "accumulate"), access(1), strict=True)),
        **dict(zip(("row", "set_row", "add_row"), access(width), strict=True)),
        "splat": splat,
        "ramp": lambda first: splat(first + np.arange(width)),
        "reverse": np.flip,
        "total": lambda value: np.asarray(value).sum(),
        "absolute": np.abs,
        "exp": lambda x: np.exp(np.clip(x, -largest_exponent, largest_exponent)),
        "bounded": lambda x: np.tanh(0.5 * x),
        "minimum": lambda a, b: splat(np.where(a > b, b, a)),
        "maximum": lambda a, b: splat(np.where(a < b, b, a)),
        "at_least": lambda a, b: splat(a >= b),
    }


def install() -> None:
    """Replace each module's definitions before the next one imports them."""

    def names(module: str) -> dict[str, Any]:
        return vars(import_module(f"lsb_bayes.kernels.{module}"))

    names("jit").update(kernel=_kernel, helper=_helper, inner=_helper)
    names("arrays").update(empty=np.empty, zeros=np.zeros, integers=partial(np.zeros, dtype=np.int64))
    names("arrays").update(viewer=lambda ndim: partial(_view, ndim))
    names("addresses").update(Interface=_Interface)
    lanes = names("lanes")
    lanes.update(_lanes(lanes["WIDTH"], lanes["LARGEST_EXPONENT"]))

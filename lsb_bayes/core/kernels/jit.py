"""How kernels are compiled and cached."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def source_hash(folder: Path) -> str:
    """A digest of every Python file in `folder`."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


# Numba's cache would not tell kernels with bounds checks from those without.
SOURCE_HASH = source_hash(Path(__file__).parent) + ("_checked" if os.environ.get("NUMBA_BOUNDSCHECK") else "")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk."""
    # Numba watches only a function's own file, so a kernel would outlive an edit to a helper that it calls.
    # The cache file is named after __qualname__: with the hash in it, any edit starts a new one.
    function.__qualname__ += f"_{SOURCE_HASH}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**_OPTIONS)(function)


@cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, for callers in C, and cache as `kernel` does."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.cfunc(signature, error_model="numpy")(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece that only kernels call. It is inlined, and cached as part of them."""
    return numba.njit(forceinline=True, **_INNER_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `helper`, for a piece too large to copy into each caller."""
    return numba.njit(**_INNER_OPTIONS)(function)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("lsb_bayes"):
            self.announced = True
            print("Compiling kernels for this machine. This happens once; they are cached.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add: the work that was asked for goes on."""


@contextmanager
def announce_compiling(enabled: bool = True) -> Iterator[None]:
    """Say so on standard error if a kernel has to be compiled inside this block."""
    if not enabled:
        yield
        return
    with event.install_listener("numba:compile", _Announcer()):
        yield

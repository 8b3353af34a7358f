"""How kernels are compiled and cached."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, ccallback, serialize, sigutils


def source_hash(folder: Path) -> str:
    """A digest of every Python file in `folder` and below it."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


# Numba's cache would not tell kernels with bounds checks from those without.
SOURCE_HASH = source_hash(Path(__file__).parent) + ("_checked" if os.environ.get("NUMBA_BOUNDSCHECK") else "")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


class _CheckedFiles:
    """Numba's cache files with a checksum and their own key: damaged or misplaced machine code would crash."""

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        contents = serialize.dumps((key, code))
        self.files.save(key, (hashlib.sha256(contents).digest(), contents))

    def load(self, key: Any) -> Any:
        digest, contents = self.files.load(key) or (None, b"")
        if digest != hashlib.sha256(contents).digest():
            return None
        saved_key, code = pickle.loads(contents)
        return code if saved_key == key else None


class _OptionalCache(caching.FunctionCache):
    """What cannot be read is compiled again, and what cannot be written stays in memory."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            try:
                super().save_overload(sig, data)
            except Exception:  # perhaps a damaged index, so start a new one
                self.flush()
                super().save_overload(sig, data)


def with_cache(compiled: Any) -> Any:
    """Give a Numba function, before it compiles, a disk cache that is never a reason to fail."""
    with suppress(RuntimeError, OSError, AttributeError):  # no writable folder, or NUMBA_DISABLE_JIT
        compiled._cache = _OptionalCache(compiled.__wrapped__)
    return compiled


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk."""
    # Numba watches only a function's own file, so a kernel would outlive an edit to a helper that it calls.
    # The cache file is named after __qualname__: with the hash in it, any edit starts a new one.
    function.__qualname__ += f"_{SOURCE_HASH}"
    return with_cache(numba.njit(**_OPTIONS)(function))


@cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, for callers in C, and cache as `kernel` does."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    compiled = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), {}, {"error_model": "numpy"}
    )
    with_cache(compiled).compile()
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece that only kernels call. It is inlined, and cached as part of them."""
    return numba.njit(forceinline=True, **_INNER_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `helper`, for a piece too large to copy into each caller."""
    return numba.njit(**_INNER_OPTIONS)(function)

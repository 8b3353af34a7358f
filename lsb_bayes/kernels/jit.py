"""How kernels are compiled and cached."""

import gc
import hashlib
import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, ccallback, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock

from lsb_bayes.kernels.pieces import Pipeline, piece


def source_hash(folder: Path) -> str:
    """A digest of every Python file in `folder` and below it."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


# Numba's cache would not tell kernels with bounds checks from those without.
SOURCE_HASH = source_hash(Path(__file__).parent) + ("_checked" if os.environ.get("NUMBA_BOUNDSCHECK") else "")

_PATIENCE = 60.0  # seconds, after which the other process is taken to be suspended
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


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


@contextmanager
def _turn(compiled: Any) -> Iterator[None]:
    """Wait while another process compiles this function: the rest of its work is less than the whole."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError, AttributeError, TypeError):  # no such locks here, or no cache
            import fcntl

            folder = Path(compiled._cache.cache_path)
            folder.mkdir(parents=True, exist_ok=True)
            name = f"{compiled.__module__}.{compiled.__name__}.lock"
            lock, deadline = stack.enter_context((folder / name).open("a")), time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        if gc.isenabled():  # Numba makes millions of small objects, and each collection would visit them all
            gc.disable()
            stack.callback(gc.enable)
        yield


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk."""
    # Numba watches only a function's own file, so a kernel would outlive an edit to a helper that it calls.
    # The cache file is named after __qualname__: with the hash in it, any edit starts a new one.
    function.__qualname__ += f"_{SOURCE_HASH}"
    compiled = with_cache(numba.njit(pipeline_class=Pipeline, **_OPTIONS)(function))

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, _turn(compiled):
            return type(compiled).compile(compiled, signature)

    compiled.compile = compile_in_turn
    return compiled


@cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, for callers in C, and cache as `kernel` does."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    types = sigutils.normalize_signature(signature)
    compiled = ccallback.CFunc(function, types, {}, {"error_model": "numpy"}, Pipeline)  # type: ignore[arg-type]
    with_cache(compiled).compile()
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece that only kernels call. It is inlined, and cached as part of them."""
    return piece(function, _OPTIONS | {"forceinline": True})


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `helper`, for a piece too large to copy into each caller."""
    return piece(function, _OPTIONS)

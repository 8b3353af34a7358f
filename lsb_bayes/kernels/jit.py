"""How kernels are compiled and cached."""

import gc
import hashlib
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, ccallback, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from lsb_bayes._support.checks import PACKAGE
from lsb_bayes.kernels import INTERPRETED


def source_hash(folder: Path) -> str:
    """A digest of every Python file in `folder` and below it."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = source_hash(Path(__file__).parent)
_PATIENCE = 60.0  # seconds, after which the other process is taken to be suspended
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _probe_once(probe: Callable[..., None]) -> None:
    """A file beside the cached kernels records a pass, so that a warm start compiles nothing."""
    name = f"probed_{_DIGEST}_{numba.__version__}_{llvmlite.__version__}"
    try:
        passed = Path(caching.FunctionCache(probe).cache_path, name)
    except RuntimeError:  # no writable folder
        return probe(_OPTIONS)
    if not passed.exists():
        probe(_OPTIONS)
        with suppress(OSError):
            passed.touch()


def _compilers() -> tuple[dict[str, Any], Callable[..., Any]]:
    """A kernel's further options, and what compiles a piece: those of `pieces` if they work, or else Numba's own."""
    try:
        if os.environ.get("LSB_BAYES_PLAIN_NJIT") != "1" and not INTERPRETED:
            from lsb_bayes.kernels import pieces

            _probe_once(pieces.probe)
            return {"pipeline_class": pieces.Pipeline}, pieces.piece
    except Exception as error:  # those internals are unpublished, so they may come to fail in any way
        warnings.warn(
            f"This Numba does not take our compiler pipeline ({type(error).__name__}: {error}), so kernels use "
            "plain njit instead. The results are the same, but compiling is slower. Numba 0.68 is known to work.",
            RuntimeWarning,
            skip_file_prefixes=(PACKAGE,),
        )
    return {}, lambda function, options: register_jitable(**options)(function)


_PIPELINE, _piece = _compilers()
# Numba's cache would not tell the two pipelines apart, nor kernels with bounds checks from those without.
SOURCE_HASH = _DIGEST + ("" if _PIPELINE else "_plain")
SOURCE_HASH += "_checked" if os.environ.get("NUMBA_BOUNDSCHECK") else ""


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
    compiled = with_cache(numba.njit(**_PIPELINE, **_OPTIONS)(function))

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
    compiled = ccallback.CFunc(function, types, {}, {"error_model": "numpy"}, **_PIPELINE)
    with_cache(compiled).compile()
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a piece that only kernels call. It is inlined, and cached as part of them."""
    return _piece(function, _OPTIONS | {"forceinline": True})


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `helper`, for a piece too large to copy into each caller."""
    return _piece(function, _OPTIONS)
